"""Finding an end that calls the conductors by other names than the first end does."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline.core import Complexes, Line, Waveforms
from faultcause.pipeline.detection import Change
from faultcause.pipeline.dsp import to_sequences
from faultcause.pipeline.incidents.joining import Joined

_UNBALANCED = 0.4  # negative against positive sequence; with less, no phase is singled out
_ALIKE_RAD = math.radians(20)  # the next fault type lies 60° away


@dataclass(frozen=True)
class Renaming:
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
            poles_open=None if poles_open is None else poles_open[rows],
            reverse_rotation=self.reverse_rotation,
        )


def renamings(joined: Joined, line: Line | None) -> dict[str, Renaming]:
    """By terminal. Every end sees one fault on the same conductors, whatever it calls them."""
    changes = {
        seen.placed.terminal: seen.sighting.change
        for seen in joined.ends
        if seen.shot.prefault_until_s is not None
        and seen.shot.waveforms.whole_phases
        and not (seen.shot.gradual or seen.shot.settling_s)
    }
    names = [name for name in (line.terminals if line else changes) if name in changes]
    found = {}
    for name in names[1:]:
        reference = changes[names[0]]
        rows = _matching_rows(changes[name], reference)
        if rows and rows != (0, 1, 2):
            found[name] = Renaming(rows, names[0], reference.mirrored)
    return found


def _matching_rows(change: Change, reference: Change) -> tuple[int, ...] | None:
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
    unbalanced = abs(my_2) > _UNBALANCED * abs(my_1) and abs(their_2) > _UNBALANCED * abs(their_1)
    apart_rad = cmath.phase(my_2 * their_1 * (my_1 * their_2).conjugate())
    return bool(unbalanced and abs(apart_rad) < _ALIKE_RAD)


def _rotation_order(change: Change) -> list[int]:
    return [0, 2, 1] if change.mirrored else [0, 1, 2]
