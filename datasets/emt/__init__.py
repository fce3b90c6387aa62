"""The transient engine and the recorder: circuits and sensors, with no notion of a cause."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.datasets.emt.engine import Solution as Solution, simulate as simulate
    from faultcause.datasets.emt.network import (
        HARMONICS as HARMONICS,
        UNEARTHED_OHM as UNEARTHED_OHM,
        Conduction as Conduction,
        Element as Element,
        End as End,
        FaultSite as FaultSite,
        Network as Network,
        PointOnWave as PointOnWave,
        Pole as Pole,
        Rlc as Rlc,
        Script as Script,
        Switching as Switching,
    )
    from faultcause.datasets.emt.recorder import (
        Capture as Capture,
        CurrentTransformer as CurrentTransformer,
        Recorder as Recorder,
        VoltageTransformer as VoltageTransformer,
        record as record,
    )
else:
    __getattr__ = lazy_face(__name__)
