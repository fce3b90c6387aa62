"""Making the ends' phasors fit to be compared, or saying why they are not."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import FaultType, Line
from faultcause.pipeline.dsp import LineModel, State
from faultcause.pipeline.location.alignment import align_by_fault, align_by_load, load_mismatch
from faultcause.pipeline.location.measurement import EndPhasors, changes

# Voltage transformers and line data together explain a few per cent, and no more than this.
MOST_LOAD_MISMATCH = 0.15
# A fault serves as its own "load" while it leaves the ends' voltages this close to a sound line's,
# if its unbalanced current then grows by this factor.
WEAK_FAULT_MISMATCH, LEAST_GROWTH = 0.02, 1.5
# Below this share of negative-sequence voltage, a drift of load or frequency since the pre-fault
# window is as large as what the fault does to the positive sequence, which is then left out.
WEAK_UNBALANCE = 0.02
_NO_POSITIVE = np.array([[1.0], [0.0], [1.0]])


class EndsDisagreeError(Exception):
    """The ends' records cannot be of one sound line; the message says why."""


def aligned(
    line: Line, model: LineModel, ends: Mapping[str, EndPhasors], fault_type: FaultType
) -> dict[str, EndPhasors]:
    """The ends on one time reference, once they are seen to belong to one line."""
    if not all(end.prefault for end in ends.values()):
        ends = _from_weak_start(line, model, ends) or ends
    if all(end.prefault for end in ends.values()):
        turned = align_by_load(line, model, ends)
        loads = {name: end.prefault for name, end in turned.items() if end.prefault}
        mismatch = load_mismatch(line, model, loads)
        if not mismatch < MOST_LOAD_MISMATCH:
            raise EndsDisagreeError(
                f"Before the fault the ends' voltages differ by {mismatch:.0%} more than the line "
                "explains; check their scaling and the line file."
            )
        return turned
    if len(ends) > 2:
        raise EndsDisagreeError("The ends of a teed line cannot be aligned without pre-fault load.")
    return align_by_fault(
        line, model, {n: replace(e, prefault=None) for n, e in ends.items()}, fault_type
    )


def _from_weak_start(
    line: Line, model: LineModel, ends: Mapping[str, EndPhasors]
) -> dict[str, EndPhasors] | None:
    """A growing fault that was there from the first sample, with its first window as the load.

    Its growth obeys the same equations, and is free of the standing unbalance that would swamp it.
    """
    first_a, last_a = np.abs([end.fault.current[2, [0, -1]] for end in ends.values()]).sum(axis=0)
    early = {name: replace(end, prefault=end.fault.mean(slice(1))) for name, end in ends.items()}
    loads = {n: e.prefault for n, e in align_by_load(line, model, early).items() if e.prefault}
    weak = load_mismatch(line, model, loads) < WEAK_FAULT_MISMATCH
    return early if weak and last_a > LEAST_GROWTH * first_a else None


def fault_signals(ends: Mapping[str, EndPhasors], fault_type: FaultType) -> dict[str, State]:
    """The part of each end's phasors that the fault alone drives.

    Load says nothing about the place, but carries every error of the instruments and line data.
    """
    signals = changes(ends)
    unbalance = max(
        abs(signals[n].voltage[2]).max() / abs(ends[n].fault.voltage).max() for n in ends
    )
    loaded = all(end.prefault for end in ends.values())
    if fault_type == "ABC" or (loaded and unbalance > WEAK_UNBALANCE):
        return signals
    return {
        name: State(state.voltage * _NO_POSITIVE, state.current * _NO_POSITIVE)
        for name, state in signals.items()
    }
