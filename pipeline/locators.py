"""Every location method as a function of its own. `analyse` chooses among them."""

from faultcause.pipeline.location import (
    FaultLoop,
    composite,
    composite_signal,
    dead_line,
    estimated_remote,
    known_source,
    long_line,
    novosel,
    phadke,
    reactance,
    replica_phasor,
    takagi,
)
from faultcause.pipeline.open_conductor import current_along
from faultcause.pipeline.travelling_wave import (
    arrival_distance,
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
