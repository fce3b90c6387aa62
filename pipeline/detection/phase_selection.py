"""A fault's type and direction, from what it added to the currents and voltages.

The positive- and negative-sequence networks are alike, so the ratio of their changes is the same
at every end as in the fault itself. Ends can therefore be pooled with no common clock.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from faultcause.pipeline.core import Complexes, FaultType
from faultcause.pipeline.dsp import to_sequences

Direction = Literal["forward", "reverse"]

ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))

# By the angle of ΔI2/ΔI1, in steps of 60° from 0.
_SECTORS: tuple[FaultType, ...] = ("AG", "AB", "BG", "BC", "CG", "CA")
_WITH_EARTH: dict[FaultType, FaultType] = {"AB": "ABG", "BC": "BCG", "CA": "CAG"}
_MIRRORED: dict[FaultType, FaultType] = {
    "BG": "CG", "CG": "BG", "AB": "CA", "CA": "AB", "ABG": "CAG", "CAG": "ABG",
}  # fmt: skip
_BALANCED = 0.25  # ΔI2/ΔI1 of a three-phase fault through unequal arcs; two to earth give over 0.3
_WEAK = 0.3
_CLEAR_DIP = 0.12  # of a sequence voltage: far above the errors of the VTs
_EARTH_CURRENT = 0.1  # 3·I0 against the phase current: more than CT errors and transposition give
_NO_RESIDUAL = 1e-6  # three CTs never cancel so well: one phase was made from the other two
_EARTH_VOLTAGE = 0.15  # V0 against V2
_NO_EARTH_VOLTAGE = 0.02  # with less, a residual current is a saturating CT's
_DISPLACED = 0.05  # V0 against the healthy voltage
_BESIDE_DISPLACEMENT = 0.4  # V1 and V2 against V0; an earthed system, or a VT's error, gives 1
_FULLY_DISPLACED = 0.6  # then it cannot lie more than 53° from the faulted phase
_DISPLACEMENT_LAG_RAD = math.radians(25)  # amid resistance earthing (0°) and isolated (up to 90°)
_SOURCE_ANGLE_RAD = math.radians(70)
_LEAST_DIP = 0.002  # of the healthy voltage: less has no angle to tell a direction by
_CLEAR_TORQUE = 0.3


@dataclass(frozen=True, eq=False)
class Change:
    """What a disturbance added at one end, as phase phasors in the order of rotation."""

    currents: Complexes
    voltages: Complexes | None
    healthy_v: complex  # phase A's, as it would have been
    mirrored: bool  # ACB: the second row is the station's C
    load_a: float
    noise_a: float = 0.0


def select_phases(changes: Sequence[Change]) -> FaultType:
    """The type that the ends show together, each counting by the size of its change."""
    found = _displaced_phase(changes) or _by_sequences(changes)
    return _MIRRORED.get(found, found) if changes[0].mirrored else found


def direction(change: Change) -> Direction | None:
    """Forward if the change of voltage is the drop of the change of current in a source behind."""
    if change.voltages is None or is_displacement(change, _BESIDE_DISPLACEMENT / 4):
        return None
    currents, voltages = to_sequences(change.currents), to_sequences(change.voltages)
    # The negative sequence owes nothing to load or frequency, but a saturated CT can make it up.
    even_dip = abs(voltages[1]) > max(
        _CLEAR_DIP * abs(change.healthy_v), abs(voltages[2]) / _BALANCED
    )
    unbalanced = abs(currents[2]) > _BALANCED * abs(currents[1]) and not even_dip
    volts, amps = (voltages[2], currents[2]) if unbalanced else (voltages[1], currents[1])
    if abs(volts) <= _LEAST_DIP * abs(change.healthy_v) or abs(amps) <= change.noise_a:
        return None
    torque = math.cos(cmath.phase(volts / amps) - _SOURCE_ANGLE_RAD)
    if abs(torque) < _CLEAR_TORQUE:
        return None
    return "forward" if torque < 0 else "reverse"


def is_displacement(change: Change, others: float = _BESIDE_DISPLACEMENT) -> bool:
    """The star point moved and little else: one phase to earth, on a system not solidly earthed."""
    if change.voltages is None or not change.healthy_v:
        return False
    zero, positive, negative = np.abs(to_sequences(change.voltages))
    return bool(
        zero > _DISPLACED * abs(change.healthy_v) and max(positive, negative) < others * zero
    )


def from_standstill(phasors: Complexes, healthy_v: float, mirrored: bool) -> Change:
    """The change that a fault would have made, where no healthy cycle came before it."""
    currents, voltages, reference = phasors[:3], None, 0j
    if len(phasors) > 3:
        zero_v, positive_v, negative_v = to_sequences(phasors[3:])
        displaced = abs(negative_v) < _BESIDE_DISPLACEMENT * abs(zero_v) > _DISPLACED * healthy_v
        reference = positive_v if displaced else cmath.rect(healthy_v, cmath.phase(positive_v))
        voltages = phasors[3:] - reference * ROTATION
    sizes = np.abs(currents)
    least, middle, most = np.sort(sizes)
    zero, positive, negative = to_sequences(currents)
    # The healthy phases carry only load, or charging current.
    if middle < 0.7 * most and 3 * abs(zero) > 0.5 * (most - least):
        currents = currents * (sizes == most)
    elif least < 0.6 * most and abs(negative) > _BALANCED * abs(positive):
        healthy = int(sizes.argmin())
        currents = currents - currents[healthy] / ROTATION[healthy] * ROTATION
    elif abs(zero) > 0.5 * abs(negative) and _is_healthy(voltages, healthy_v):
        currents = 3 * zero * (np.arange(3) == earthed_row(zero, negative))
    return Change(currents, voltages, reference, mirrored, float(least))


def earthed_row(zero_a: complex, negative_a: complex) -> int:
    """The phase of a fault from one phase to earth, by two sequences that load has no part in."""
    return round(-cmath.phase(negative_a * zero_a.conjugate()) / (math.tau / 3)) % 3


def _is_healthy(change_v: Complexes | None, healthy_v: float) -> bool:
    return change_v is not None and bool(abs(to_sequences(change_v)[1]) < 0.1 * healthy_v)


def _displaced_phase(changes: Sequence[Change]) -> FaultType | None:
    """The phase that the star point moved away from."""
    measured = [change for change in changes if change.voltages is not None]
    if not measured or not all(map(is_displacement, measured)):
        return None
    # Through a high resistance the shift may lie amid two phases; then any current is surer.
    telling = [c for c in changes if abs(to_sequences(c.currents)[2]) > 2 * c.noise_a > 0]
    displaced = max(
        abs(c.voltages.mean() / c.healthy_v) for c in measured if c.voltages is not None
    )
    if telling and displaced < _FULLY_DISPLACED:
        ratio = _negative_to_positive(np.array([to_sequences(c.currents) for c in telling]))
        sector = cmath.phase(ratio) / (math.tau / 6)
        if abs(abs(ratio) - 1) < 0.3 and abs(sector - round(sector)) < 0.3:
            found = _SECTORS[round(sector) % 6]
            return _WITH_EARTH.get(found, found)
    shift = sum(
        -complex(change.voltages.sum()) * change.healthy_v.conjugate()
        for change in measured
        if change.voltages is not None
    )
    phase = round(-(cmath.phase(shift) + _DISPLACEMENT_LAG_RAD) / (math.tau / 3)) % 3
    return _SECTORS[2 * phase]


def _by_sequences(changes: Sequence[Change]) -> FaultType:
    amps = np.array([to_sequences(change.currents) for change in changes])
    volts = np.array([to_sequences(c.voltages) for c in changes if c.voltages is not None])
    use_voltages = len(volts) and _voltages_say_more(changes, amps, volts)
    ratio = _negative_to_positive(volts if use_voltages else amps)
    if abs(ratio) < _BALANCED:
        return "ABC"
    found = _SECTORS[round(cmath.phase(ratio) / (math.tau / 6)) % 6]
    return _WITH_EARTH.get(found, found) if _is_earthed(changes, amps, volts) else found


def _voltages_say_more(changes: Sequence[Change], amps: Complexes, volts: Complexes) -> bool:
    healthy_v = max(abs(change.healthy_v) for change in changes)
    zero_a, positive_a, _ = np.abs(amps).max(axis=0)
    _, positive_v, negative_v = np.abs(volts).max(axis=0)
    zero_v = np.abs(volts[:, 0]).max()
    made_up = (np.abs(amps[:, 0]) < _NO_RESIDUAL * np.abs(amps[:, 1])).any()
    if made_up and zero_v > max(_EARTH_VOLTAGE * negative_v, _LEAST_DIP * healthy_v):
        return True
    if positive_a < _WEAK * zero_a:  # a weak end passes little but the zero sequence
        return bool(positive_v > _CLEAR_DIP / 5 * healthy_v)
    if abs(_negative_to_positive(amps)) < _BALANCED and negative_v > _CLEAR_DIP * healthy_v:
        return True  # the currents are a load's, beside a fault elsewhere
    if positive_v < _CLEAR_DIP * healthy_v:
        return False
    saturated = negative_v < _BALANCED / 2 * positive_v  # if the currents are unbalanced at all
    passive = positive_a < 2 * max(change.load_a for change in changes)
    return bool(saturated or (passive and "forward" not in map(direction, changes)))


def _negative_to_positive(ends: Complexes) -> complex:
    """The least-squares ratio over (ends, sequences)."""
    positive, negative = ends[:, 1], ends[:, 2]
    return complex(
        np.vdot(positive, negative) / max(float(np.vdot(positive, positive).real), 1e-30)
    )


def _is_earthed(changes: Sequence[Change], amps: Complexes, volts: Complexes) -> bool:
    largest_a = sum(float(np.abs(change.currents).max()) for change in changes)
    by_current = 3 * np.abs(amps[:, 0]).sum() > _EARTH_CURRENT * largest_a
    if not len(volts):
        return bool(by_current)
    zero_v, _, negative_v = np.abs(volts).sum(axis=0)
    if zero_v < 1e-6 * negative_v:  # voltages between phases hold no zero sequence
        return bool(by_current)
    return bool(zero_v > (_NO_EARTH_VOLTAGE if by_current else _EARTH_VOLTAGE) * negative_v)
