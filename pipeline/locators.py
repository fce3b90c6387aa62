"""Every location method as a function of its own. `analyse` chooses among them."""

from faultcause.pipeline._location.loops import FaultLoop
from faultcause.pipeline._location.one_end import (
    dead_line,
    estimated_remote,
    known_source,
    novosel,
    phadke,
    reactance,
    takagi,
)
from faultcause.pipeline._location.two_ends import composite, composite_signal, long_line

__all__ = [
    "FaultLoop",
    "composite",
    "composite_signal",
    "dead_line",
    "estimated_remote",
    "known_source",
    "long_line",
    "novosel",
    "phadke",
    "reactance",
    "takagi",
]
