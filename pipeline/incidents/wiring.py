"""Wiring errors that show only between terminals: other phase names, and reversed CTs."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import (
    Complexes,
    Fault,
    Line,
    Superimposed,
    TerminalMeasurement,
    Waveforms,
)
from faultcause.pipeline.detection import Detection
from faultcause.pipeline.dsp import to_sequences
from faultcause.pipeline.incidents.settings import SETTINGS


class Renaming(NamedTuple):
    """The rows of one end that are the phases A, B and C of the `reference` end."""

    rows: tuple[int, ...]
    reference: str
    reverse_rotation: bool

    def applied(self, waveforms: Waveforms) -> Waveforms:
        rows, voltages_v, poles_open = list(self.rows), waveforms.voltages_v, waveforms.poles_open
        return replace(
            waveforms,
            currents_a=waveforms.currents_a[rows],
            voltages_v=None if voltages_v is None else voltages_v[rows],
            reactor_a=None if waveforms.reactor_a is None else waveforms.reactor_a[rows],
            poles_open=None if poles_open is None else poles_open[rows],
            reverse_rotation=self.reverse_rotation,
        )


def renamings(fault: Fault, line: Line | None) -> dict[str, Renaming]:
    """By terminal. Every end sees one fault on the same conductors, whatever it calls them."""
    changes = {
        end.waveforms.terminal: end.superimposed
        for end in fault.measurements.values()
        if end.prefault_until_s is not None
        and end.waveforms.whole_phases
        and not (end.gradual or end.settling_s)
    }
    names = [name for name in (line.terminals if line else changes) if name in changes]
    found = {}
    for name in names[1:]:
        reference = changes[names[0]]
        rows = _matching_rows(changes[name], reference)
        if rows and rows != (0, 1, 2):
            found[name] = Renaming(rows, names[0], reference.reverse_rotation)
    return found


def _matching_rows(change: Superimposed, reference: Superimposed) -> tuple[int, ...] | None:
    """Currents and voltages must both agree: a weak end's currents alone may say anything."""
    if change.voltages is None or reference.voltages is None:
        return None
    pairs = ((change.currents, reference.currents), (change.voltages, reference.voltages))
    for steps in range(3):
        if all(_is_alike(np.roll(mine, steps), theirs) for mine, theirs in pairs):
            rows = np.roll(_rotation_order(change), steps)[_rotation_order(reference)]
            return tuple(rows.tolist())
    return None


def _is_alike(mine: Complexes, theirs: Complexes) -> bool:
    """By the angle between the negative and the positive sequence, which names the phases."""
    (_, my_1, my_2), (_, their_1, their_2) = to_sequences(mine), to_sequences(theirs)
    least = SETTINGS.unbalanced_ratio
    unbalanced = abs(my_2) > least * abs(my_1) and abs(their_2) > least * abs(their_1)
    apart_rad = cmath.phase(my_2 * their_1 * (my_1 * their_2).conjugate())
    return bool(unbalanced and abs(apart_rad) < math.radians(SETTINGS.same_phase_deg))


def _rotation_order(change: Superimposed) -> list[int]:
    return [0, 2, 1] if change.reverse_rotation else [0, 1, 2]


def reversed_terminals(
    fault: Fault, line: Line | None, detections: Sequence[Detection]
) -> list[str]:
    """The ends at which a fault's direction contradicts the rest of the evidence."""
    ends = [end for end in fault.measurements.values() if end.prefault_until_s is not None]
    behind = [end for end in ends if end.direction == "reverse"]
    complete = len(ends) == len(line.terminals) if line else len(ends) > 1
    if any(end.gradual for end in ends):
        return []  # its load was never seen undisturbed, and its direction is unsure
    if not complete:
        found = [end for end in behind if _tripped_one_pole(end, detections)]
    elif suspects := _suspects_by_load(ends):
        found = _reversed_by_direction(ends, suspects)
    elif len(behind) == len(ends):  # no fault is behind every end
        found = behind
    else:
        found = behind if suspects is None and not _passes_through(ends) else []
    return [end.waveforms.terminal for end in found]


def with_reversed_currents(waveforms: Waveforms) -> Waveforms:
    """The same segment with its currents the other way."""
    neutral_a, parallel_a = waveforms.neutral_a, waveforms.parallel_neutral_a
    return replace(
        waveforms,
        currents_a=-waveforms.currents_a,
        reactor_a=None if waveforms.reactor_a is None else -waveforms.reactor_a,
        neutral_a=None if neutral_a is None else -neutral_a,
        parallel_neutral_a=None if parallel_a is None else -parallel_a,
    )


def _suspects_by_load(ends: Sequence[TerminalMeasurement]) -> list[TerminalMeasurement] | None:
    """The ends that would each balance the load flow if turned; None if the flow cannot say."""
    loads = [end.load_va for end in ends if end.load_va is not None]
    if len(loads) < len(ends) or not all(end.waveforms.primary for end in ends):
        return None
    watts = np.array([load.real for load in loads])
    flowing = float(np.abs(watts).sum())
    if flowing < SETTINGS.min_power_factor * sum(map(abs, loads)) or not all(
        s.loaded for s in ends
    ):
        return None
    error, errors = abs(watts.sum()), np.abs(watts.sum() - 2 * watts)
    if error < SETTINGS.power_balance_share * flowing:
        # A tee's lightly loaded end shows only in how much better the flow balances once turned.
        better = (errors < SETTINGS.power_balance_share * error) & (
            error > SETTINGS.losses_share * flowing
        )
        return [end for end, is_better in zip(ends, better, strict=True) if is_better]
    return [
        end
        for end, e in zip(ends, errors, strict=True)
        if e < SETTINGS.power_balance_share * flowing
    ] or None


def _reversed_by_direction(
    ends: Sequence[TerminalMeasurement], suspects: Sequence[TerminalMeasurement]
) -> list[TerminalMeasurement]:
    """Which of the ends that the load flow suspects is wrong, by where each sees the fault."""
    behind = [end for end in suspects if end.direction == "reverse"]
    if len(behind) == 1:
        return behind
    sizes_a = [end.added_a for end in ends]
    is_external = len(ends) == 2 and min(sizes_a) > (1 - SETTINGS.through_current_share) * max(
        sizes_a
    )
    if not is_external or any(end.direction is None for end in ends):
        return []  # a tapped load, or the fault's own draw, may be what unbalances the flow
    # An external fault is behind the end whose voltage it moved most.
    return [(min if behind else max)(suspects, key=_dip_v)]


def _dip_v(end: TerminalMeasurement) -> float:
    voltages = end.superimposed.voltages
    return 0.0 if voltages is None else float(np.abs(to_sequences(voltages)[1:]).sum())


def _passes_through(ends: Sequence[TerminalMeasurement]) -> bool:
    """What comes in at the ends that face the fault leaves by those that have it behind them."""
    sizes = [(s.direction, s.added_a) for s in ends]
    if any(direction is None for direction, _ in sizes):
        return True
    net = sum(size if direction == "forward" else -size for direction, size in sizes)
    return abs(net) < SETTINGS.through_current_share * max(size for _, size in sizes)


def _tripped_one_pole(end: TerminalMeasurement, detections: Sequence[Detection]) -> bool:
    """Only a line's own protection opens a single pole, and only for a fault in front of it."""
    detection = next(one for one in detections if one.waveforms is end.waveforms)
    for period in detection.periods:
        if len(period.open_rows) == 1 and abs(period.start_s - end.end_s) < SETTINGS.trip_delay_s:
            middle = detection.dft.window_at((period.start_s + period.stop_s) / 2)
            least, second, _ = np.sort(detection.dft.amps[:, middle])
            faulted = int(np.abs(end.superimposed.currents).argmax())
            return period.open_rows == (faulted,) and second > max(
                10 * least, 4 * detection.breaker.dead_a
            )
    return False
