"""The secondary arc, from the open phase's voltage in a single-pole dead time.

The live phases feed a small current into the fault through their capacitance. An arc turns that
into a square voltage that grows as the arc lengthens; when it goes out, the phase floats up to a
recovery voltage, which beats if there are shunt reactors. A solid fault holds the phase at a small,
steady sine, induced by the load in the other two.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline._incident import SecondaryArc
from faultcause.pipeline._timeline.clocks import Placed
from faultcause.pipeline._timeline.trace import HOPS
from faultcause.pipeline._timeline.views import State


@dataclass(frozen=True, eq=False)
class DeadTime:
    """One end's breaker standing open after a trip."""

    placed: Placed
    state: State

    @property
    def open_rows(self) -> tuple[int, ...]:
        return self.state.open_rows


def secondary_arc(
    dead_times: Sequence[DeadTime], tripped_s: float, reclosed_s: float | None
) -> SecondaryArc | None:
    for dead in dead_times:
        view = dead.placed.view
        trace = view.trace
        if (
            len(dead.open_rows) != 1
            or not trace.has_voltages
            or view.waveforms.voltage_side == "bus"
        ):
            continue
        until_s = (
            dead.state.stop_s
            if reclosed_s is None
            else min(dead.state.stop_s, reclosed_s - dead.placed.zero_s)
        )
        first, stop = (
            trace.hop_at(tripped_s - dead.placed.zero_s) + HOPS,
            trace.hop_at(until_s) - 2 * HOPS,
        )
        volts = trace.volts[dead.open_rows[0], first:stop] / view.poles.healthy_v
        if len(volts) < 3 * HOPS or volts.min() > 0.8:
            continue
        return SecondaryArc(bool(volts.max() > 1.5 * np.min(volts) + 0.01))
    return None
