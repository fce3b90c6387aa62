"""What the cause model sees of an incident. Training and scoring both build it here."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.features.fault_path import (
        arc_voltage as arc_voltage,
        healthy_peak_v as healthy_peak_v,
    )
    from faultcause.pipeline.features.inputs import (
        INPUT_NAMES as INPUT_NAMES,
        network_input as network_input,
        scaled as scaled,
        topic_of as topic_of,
    )
    from faultcause.pipeline.features.matrix import matrix_table as matrix_table
    from faultcause.pipeline.features.window import scene_of as scene_of
else:
    __getattr__ = lazy_face(__name__)
