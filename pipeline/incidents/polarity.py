"""Finding an end whose three CTs are all wired the wrong way round."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import Line, Waveforms
from faultcause.pipeline.dsp import to_sequences
from faultcause.pipeline.incidents.joining import Joined, Seen

_BALANCES = 0.25  # of the power that flows: losses and instrument errors stay below it
_LOSSES = 0.04  # the same, as they usually are
_NOTABLE_LOAD = 0.3  # active against apparent power; less may be all charging and losses
_THROUGH = 0.25  # an external fault's current is the same at both ends, within this
_SOON_S = 0.1


def reversed_terminals(joined: Joined, line: Line | None) -> list[str]:
    """The ends at which a fault's direction cannot be squared with the rest of the evidence."""
    ends = [seen for seen in joined.ends if seen.shot.prefault_until_s is not None]
    behind = [seen for seen in ends if seen.shot.direction == "reverse"]
    complete = len(ends) == len(line.terminals) if line else len(ends) > 1
    if any(seen.shot.gradual for seen in ends):
        return []  # its load was never seen undisturbed, and its direction is faint
    if not complete:
        found = [seen for seen in behind if _tripped_one_pole(seen)]
    elif suspects := _suspects_by_load(ends):
        found = _culprits(ends, suspects)
    elif len(behind) == len(ends):  # no fault is behind every end
        found = behind
    else:
        found = behind if suspects is None and not _passes_through(ends) else []
    return [seen.placed.terminal for seen in found]


def turned_round(waveforms: Waveforms) -> Waveforms:
    """The same stretch with its currents the other way."""
    neutral_a, parallel_a = waveforms.neutral_a, waveforms.parallel_neutral_a
    return replace(
        waveforms,
        currents_a=-waveforms.currents_a,
        neutral_a=None if neutral_a is None else -neutral_a,
        parallel_neutral_a=None if parallel_a is None else -parallel_a,
    )


def _suspects_by_load(ends: Sequence[Seen]) -> list[Seen] | None:
    """The ends that would each balance the load flow if turned; None if the flow cannot say."""
    loads = [seen.sighting.load_va for seen in ends if seen.sighting.load_va is not None]
    if len(loads) < len(ends) or not all(seen.shot.waveforms.primary for seen in ends):
        return None
    watts = np.array([load.real for load in loads])
    flowing = float(np.abs(watts).sum())
    if flowing < _NOTABLE_LOAD * sum(map(abs, loads)) or not all(
        s.placed.view.poles.loaded for s in ends
    ):
        return None
    error, errors = abs(watts.sum()), np.abs(watts.sum() - 2 * watts)
    if error < _BALANCES * flowing:
        # A tee's lightly loaded end shows only in how much better the flow balances once turned.
        better = (errors < _BALANCES * error) & (error > _LOSSES * flowing)
        return [seen for seen, is_better in zip(ends, better, strict=True) if is_better]
    return [seen for seen, e in zip(ends, errors, strict=True) if e < _BALANCES * flowing] or None


def _culprits(ends: Sequence[Seen], suspects: Sequence[Seen]) -> list[Seen]:
    """Which of the ends that the load flow suspects is wrong, by where each sees the fault."""
    behind = [seen for seen in suspects if seen.shot.direction == "reverse"]
    if len(behind) == 1:
        return behind
    sizes_a = [seen.added_a for seen in ends]
    is_external = len(ends) == 2 and min(sizes_a) > (1 - _THROUGH) * max(sizes_a)
    if not is_external or any(seen.shot.direction is None for seen in ends):
        return []  # a tapped load, or the fault's own draw, may be what unbalances the flow
    # An external fault is behind the end whose voltage it moved most.
    return [(min if behind else max)(suspects, key=_dip_v)]


def _dip_v(seen: Seen) -> float:
    voltages = seen.sighting.change.voltages
    return 0.0 if voltages is None else float(np.abs(to_sequences(voltages)[1:]).sum())


def _passes_through(ends: Sequence[Seen]) -> bool:
    """What comes in at the ends that face the fault leaves by those that have it behind them."""
    sizes = [(s.shot.direction, s.added_a) for s in ends]
    if any(direction is None for direction, _ in sizes):
        return True
    net = sum(size if direction == "forward" else -size for direction, size in sizes)
    return abs(net) < _THROUGH * max(size for _, size in sizes)


def _tripped_one_pole(seen: Seen) -> bool:
    """Only a line's own protection opens a single pole, and only for a fault in front of it."""
    view = seen.placed.view
    for state in view.states:
        if len(state.open_rows) == 1 and abs(state.start_s - seen.sighting.end_s) < _SOON_S:
            middle = view.trace.hop_at((state.start_s + state.stop_s) / 2)
            least, second, _ = np.sort(view.trace.amps[:, middle])
            faulted = int(np.abs(seen.sighting.change.currents).argmax())
            return state.open_rows == (faulted,) and second > max(10 * least, 4 * view.poles.dead_a)
    return False
