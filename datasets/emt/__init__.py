"""The transient engine and the recorder: circuits and sensors, with no notion of a cause."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.datasets.emt.engine import (
        EndSignals as EndSignals,
        Signal as Signal,
        Solution as Solution,
        simulate as simulate,
    )
    from faultcause.datasets.emt.network import (
        HARMONICS as HARMONICS,
        UNEARTHED_OHM as UNEARTHED_OHM,
        Bay as Bay,
        Conduction as Conduction,
        Core as Core,
        Element as Element,
        End as End,
        FaultSite as FaultSite,
        Motor as Motor,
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
        quantised as quantised,
        record as record,
    )
else:
    __getattr__ = lazy_face(__name__)
