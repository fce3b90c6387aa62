"""Every location method as a function of its own. `analyse` chooses among them."""

from faultcause.pipeline._disconnect.carry import current_along
from faultcause.pipeline._location.loops import FaultLoop
from faultcause.pipeline._location.one_end import (
    dead_line,
    estimated_remote,
    known_source,
    novosel,
    phadke,
    reactance,
    replica_phasor,
    takagi,
)
from faultcause.pipeline._location.two_ends import composite, composite_signal, long_line
from faultcause.pipeline._waves.arrivals import arrival_distance
from faultcause.pipeline._waves.dc_methods import (
    correlation_distance,
    split_waves,
    wave_direction,
    zone_test,
)

__all__ = [
    "FaultLoop",
    "arrival_distance",
    "composite",
    "composite_signal",
    "correlation_distance",
    "current_along",
    "dead_line",
    "estimated_remote",
    "known_source",
    "long_line",
    "novosel",
    "phadke",
    "reactance",
    "replica_phasor",
    "split_waves",
    "takagi",
    "wave_direction",
    "zone_test",
]
