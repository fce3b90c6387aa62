"""A fault's type and direction, from the superimposed currents and voltages.

The positive- and negative-sequence networks are alike, so ΔI2/ΔI1 is the same at every terminal
as in the fault itself. Terminals can therefore be pooled with no common clock.
"""

import cmath
import math
from collections.abc import Collection, Sequence

import numpy as np

from faultcause.pipeline.core import Complexes, Direction, FaultType, Superimposed
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.dsp import BALANCED_SET, to_sequences

# By the angle of ΔI2/ΔI1, in steps of 60° from 0.
_SECTORS: tuple[FaultType, ...] = ("AG", "AB", "BG", "BC", "CG", "CA")
_WITH_EARTH: dict[FaultType, FaultType] = {"AB": "ABG", "BC": "BCG", "CA": "CAG"}
_IN_ACB_ROTATION: dict[FaultType, FaultType] = {
    "BG": "CG", "CG": "BG", "AB": "CA", "CA": "AB", "ABG": "CAG", "CAG": "ABG",
}  # fmt: skip


def select_phases(changes: Sequence[Superimposed]) -> FaultType:
    """The fault type that the terminals show together, each weighted by the size of its change."""
    strongest = max(changes, key=lambda change: np.abs(change.currents).max())
    found = strongest.type_by_samples or _displaced_phase(changes) or _by_sequences(changes)
    return _IN_ACB_ROTATION.get(found, found) if changes[0].reverse_rotation else found


def direction(change: Superimposed) -> Direction | None:
    """Forward if ΔV = −Zs·ΔI, with Zs the impedance of an inductive source behind the relay."""
    if change.voltages is None or is_displacement(change, SETTINGS.displacement_ratio / 4):
        return None
    currents, voltages = to_sequences(change.currents), to_sequences(change.voltages)
    # The negative sequence is free of load and frequency error, but a saturated CT can fake it.
    even_dip = abs(voltages[1]) > max(
        SETTINGS.sequence_dip_pu * abs(change.healthy_v),
        abs(voltages[2]) / SETTINGS.three_phase_ratio,
    )
    unbalanced = abs(currents[2]) > SETTINGS.three_phase_ratio * abs(currents[1]) and not even_dip
    volts, amps = (voltages[2], currents[2]) if unbalanced else (voltages[1], currents[1])
    least_v = SETTINGS.min_directional_dip_pu * abs(change.healthy_v)
    if abs(volts) <= least_v or abs(amps) <= change.noise_a:
        return None
    torque = math.cos(cmath.phase(volts / amps) - math.radians(SETTINGS.source_angle_deg))
    if abs(torque) < SETTINGS.min_torque:
        return None
    return "forward" if torque < 0 else "reverse"


def is_displacement(change: Superimposed, others: float = SETTINGS.displacement_ratio) -> bool:
    """Neutral displacement and little else: an earth fault where earthing is not solid."""
    if change.voltages is None or not change.healthy_v:
        return False
    zero, positive, negative = np.abs(to_sequences(change.voltages))
    return bool(
        zero > SETTINGS.min_displacement_pu * abs(change.healthy_v)
        and max(positive, negative) < others * zero
    )


def without_prefault(phasors: Complexes, healthy_v: float, reverse_rotation: bool) -> Superimposed:
    """An estimate of the superimposed quantities, where no healthy cycle precedes the fault."""
    currents, voltages, reference = phasors[:3], None, 0j
    if len(phasors) > 3:
        zero_v, positive_v, negative_v = to_sequences(phasors[3:]).tolist()
        shift_v = SETTINGS.displacement_ratio * abs(zero_v)
        displaced = shift_v > max(abs(negative_v), SETTINGS.min_displacement_pu * healthy_v)
        reference = positive_v if displaced else cmath.rect(healthy_v, cmath.phase(positive_v))
        voltages = phasors[3:] - reference * BALANCED_SET
    sizes = np.abs(currents)
    least, middle, most = sorted(sizes.tolist())
    zero, positive, negative = to_sequences(currents)
    # The healthy phases carry only load, or charging current.
    if middle < 0.7 * most and 3 * abs(zero) > 0.5 * (most - least):
        currents = currents * (sizes == most)
    elif least < 0.6 * most and abs(negative) > SETTINGS.three_phase_ratio * abs(positive):
        healthy = int(sizes.argmin())
        currents = currents - currents[healthy] / BALANCED_SET[healthy] * BALANCED_SET
    elif abs(zero) > 0.5 * abs(negative) and _is_healthy(voltages, healthy_v):
        currents = 3 * zero * (np.arange(3) == earthed_row(zero, negative))
    return Superimposed(currents, voltages, reference, reverse_rotation, float(least))


def earthed_row(zero_a: complex, negative_a: complex) -> int:
    """The phase of a fault from one phase to earth, by two sequences that load has no part in."""
    return round(-cmath.phase(negative_a * zero_a.conjugate()) / (math.tau / 3)) % 3


def _is_healthy(change_v: Complexes | None, healthy_v: float) -> bool:
    return change_v is not None and bool(abs(to_sequences(change_v)[1]) < 0.1 * healthy_v)


def type_of_rows(rows: Collection[int], *, earthed: bool) -> FaultType:
    """The type of a fault on these phases. One phase alone is always to earth."""
    letters = {"ABC"[row] for row in rows}
    found = next((name for name in _SECTORS if set(name) - {"G"} == letters), None)
    if found is None:
        return "ABC"
    return _WITH_EARTH.get(found, found) if earthed else found


def _displaced_phase(changes: Sequence[Superimposed]) -> FaultType | None:
    """The faulted phase, from the angle of a neutral displacement."""
    measured = [change for change in changes if change.voltages is not None]
    if not measured or not all(map(is_displacement, measured)):
        return None
    # Through a high resistance the shift may lie between two phases; a current is surer.
    with_current = [c for c in changes if abs(to_sequences(c.currents)[2]) > 2 * c.noise_a > 0]
    displaced = max(
        abs(c.voltages.mean() / c.healthy_v) for c in measured if c.voltages is not None
    )
    if with_current and displaced < SETTINGS.full_displacement_pu:
        ratio = _negative_to_positive(np.array([to_sequences(c.currents) for c in with_current]))
        sector = cmath.phase(ratio) / (math.tau / 6)
        if abs(abs(ratio) - 1) < 0.3 and abs(sector - round(sector)) < 0.3:
            found = _SECTORS[round(sector) % 6]
            return _WITH_EARTH.get(found, found)
    shift = sum(
        -complex(change.voltages.sum()) * change.healthy_v.conjugate()
        for change in measured
        if change.voltages is not None
    )
    lag_rad = math.radians(SETTINGS.displacement_lag_deg)
    phase = round(-(cmath.phase(shift) + lag_rad) / (math.tau / 3)) % 3
    return _SECTORS[2 * phase]


def _by_sequences(changes: Sequence[Superimposed]) -> FaultType:
    amps = np.array([to_sequences(change.currents) for change in changes])
    volts = np.array([to_sequences(c.voltages) for c in changes if c.voltages is not None])
    use_voltages = len(volts) and _voltages_are_clearer(changes, amps, volts)
    ratio = _negative_to_positive(volts if use_voltages else amps)
    if abs(ratio) < SETTINGS.three_phase_ratio:
        return "ABC"
    found = _SECTORS[round(cmath.phase(ratio) / (math.tau / 6)) % 6]
    return _WITH_EARTH.get(found, found) if _is_earthed(changes, amps, volts) else found


def _voltages_are_clearer(
    changes: Sequence[Superimposed], amps: Complexes, volts: Complexes
) -> bool:
    """Whether the currents are missing, are mostly load, or come from a saturated CT."""
    healthy_v = max(max(abs(change.healthy_v) for change in changes), 1e-30)
    zero_a, positive_a, _ = np.abs(amps).max(axis=0)
    zero_pu, positive_pu, negative_pu = np.abs(volts).max(axis=0) / healthy_v
    if positive_a <= 1e-6 * zero_a:  # no phase current was recorded
        return True
    # Three CTs never cancel so well: one phase was derived from the other two.
    derived = (np.abs(amps[:, 0]) < 1e-6 * np.abs(amps[:, 1])).any()
    to_earth_pu = max(SETTINGS.earth_voltage_ratio * negative_pu, SETTINGS.min_directional_dip_pu)
    if derived and zero_pu > to_earth_pu:
        return True
    # A weak terminal passes little but the zero sequence.
    if positive_a < SETTINGS.weak_infeed_ratio * zero_a:
        return bool(positive_pu > SETTINGS.sequence_dip_pu / 5)
    balanced_currents = abs(_negative_to_positive(amps)) < SETTINGS.three_phase_ratio
    if balanced_currents and negative_pu > SETTINGS.sequence_dip_pu:
        return True  # the currents are a load's, beside a fault elsewhere
    if positive_pu < SETTINGS.sequence_dip_pu:
        return False
    balanced_voltages = negative_pu < SETTINGS.three_phase_ratio / 2 * positive_pu
    if balanced_voltages or any(change.distorted for change in changes):
        return True
    passive = positive_a < 2 * max(change.load_a for change in changes)
    return bool(passive and "forward" not in map(direction, changes))


def _negative_to_positive(ends: Complexes) -> complex:
    """The least-squares ratio over (ends, sequences)."""
    positive, negative = ends[:, 1], ends[:, 2]
    return complex(
        np.vdot(positive, negative) / max(float(np.vdot(positive, positive).real), 1e-30)
    )


def _is_earthed(changes: Sequence[Superimposed], amps: Complexes, volts: Complexes) -> bool:
    largest_a = sum(float(np.abs(change.currents).max()) for change in changes)
    by_current = 3 * np.abs(amps[:, 0]).sum() > SETTINGS.earth_current_share * largest_a
    if not len(volts):
        return bool(by_current)
    zero_v, _, negative_v = np.abs(volts).sum(axis=0)
    if zero_v < 1e-6 * negative_v:  # voltages between phases hold no zero sequence
        return bool(by_current)
    return bool(
        zero_v
        > (SETTINGS.min_earth_voltage_ratio if by_current else SETTINGS.earth_voltage_ratio)
        * negative_v
    )
