"""The transient engine and the recorder: circuits and sensors, with no notion of a cause."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.datasets.emt.engine import Transient as Transient, simulate as simulate
    from faultcause.datasets.emt.network import (
        HARMONICS as HARMONICS,
        UNEARTHED_OHM as UNEARTHED_OHM,
        Element as Element,
        End as End,
        Network as Network,
        PointOnWave as PointOnWave,
        Pole as Pole,
        Rlc as Rlc,
        Script as Script,
        Site as Site,
        Spell as Spell,
        Switching as Switching,
    )
    from faultcause.datasets.emt.recorder import (
        Capture as Capture,
        Recorder as Recorder,
        record as record,
    )
    from faultcause.datasets.emt.sensors import (
        CurrentTransformer as CurrentTransformer,
        VoltageTransformer as VoltageTransformer,
    )
else:
    __getattr__ = lazy_face(__name__)
