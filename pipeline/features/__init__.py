"""What the cause model sees of an incident. Training and scoring both build it here."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.features.inputs import (
        INPUT_NAMES as INPUT_NAMES,
        RETIRED_NAMES as RETIRED_NAMES,
        ModelInput as ModelInput,
        before_test as before_test,
        group_of as group_of,
        model_input as model_input,
        scaled as scaled,
    )
    from faultcause.pipeline.features.matrix import (
        MATRIX_BASES as MATRIX_BASES,
        MATRIX_NAMES as MATRIX_NAMES,
        MATRIX_SHAPE as MATRIX_SHAPE,
        as_phasor_table as as_phasor_table,
        matrix_table as matrix_table,
    )
    from faultcause.pipeline.features.uncertainty import feature_table as feature_table
    from faultcause.pipeline.features.window import choose_window as choose_window
else:
    __getattr__ = lazy_face(__name__)
