"""What the cause model sees of an incident. Training and scoring both build it here."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.features.inputs import (
        INPUT_NAMES as INPUT_NAMES,
        group_of as group_of,
        model_input as model_input,
        scaled as scaled,
    )
    from faultcause.pipeline.features.matrix import (
        MATRIX_BASES as MATRIX_BASES,
        MATRIX_NAMES as MATRIX_NAMES,
        MATRIX_SHAPE as MATRIX_SHAPE,
        matrix_table as matrix_table,
    )
else:
    __getattr__ = lazy_face(__name__)
