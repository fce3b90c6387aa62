"""How to combine the chosen channels into three phases, given how they turn out to be wired."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.channels.channel_check import ChannelCheck
from faultcause.pipeline.channels.roles import Roles
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import Complexes, Floats
from faultcause.pipeline.dsp import median, to_sequences

Row = dict[int, float]  # a weight for each channel that is part of one signal


class Wiring(NamedTuple):
    """Each signal of the waveforms as a weighted sum of channels."""

    currents: tuple[Row, ...]
    voltages: tuple[Row, ...]
    neutral: Row
    reverse_rotation: bool
    earth_currents: bool
    earth_voltages: bool
    whole_phases: bool
    calibrated: bool  # False if the voltages had to be levelled
    warnings: tuple[str, ...]


def find_wiring(check: ChannelCheck, roles: Roles) -> Wiring:
    """Fill in missing phases, and undo the wiring errors that a balanced load reveals."""
    warnings: list[str] = []
    amps, volts = roles.currents, roles.voltages and _without_flat_phase(check, roles.voltages)
    neutral = {} if roles.neutral is None else {roles.neutral: 1.0}
    currents = (
        _phases(check, amps, roles.neutral, warnings) if amps else [_scaled(neutral, 1 / 3)] * 3
    )
    if roles.second_breaker:
        others = _phases(check, roles.second_breaker, None, warnings)
        currents = [mine | theirs for mine, theirs in zip(currents, others, strict=True)]
    voltages = _phases(check, volts, roles.residual_voltage, warnings) if volts else []
    reverse, calibrated = False, True
    if check.has_cycles and check.is_live(roles.sets[-1]):
        currents = _unreverse(check, currents, "CT", warnings) if amps else currents
        voltages = _unreverse(check, voltages, "VT", warnings)
        levelled = _levelled(check, voltages, currents, warnings) if amps else None
        voltages, calibrated = levelled or voltages, not levelled
        by_current = _is_reverse(check, currents) if amps and check.is_live(amps) else None
        by_voltage = _is_reverse(check, voltages)
        reverse = bool(by_current if by_voltage is None else by_voltage)
        if by_current == (not reverse) and _starts_loaded(row_phasors(check, currents)):
            currents = _in_step(check, currents, voltages, warnings)
        if neutral:
            total = row_phasors(check, currents).sum(axis=0)
            if np.vdot(total, row_phasors(check, [neutral])[0]).real < 0:
                neutral = _scaled(neutral, -1.0)
    if reverse:
        warnings.append("the phases rotate A, C, B")
    earth_currents = bool(neutral) or (amps is not None and not amps.lacks_zero)
    earth_voltages = not (volts and volts.lacks_zero) or roles.residual_voltage is not None
    whole_voltages = earth_voltages or bool(volts and volts.between_phases)
    return Wiring(
        tuple(currents),
        tuple(voltages),
        neutral,
        reverse,
        earth_currents=earth_currents,
        earth_voltages=earth_voltages,
        whole_phases=amps is not None and earth_currents and whole_voltages,
        calibrated=calibrated,
        warnings=tuple(warnings),
    )


def row_phasors(check: ChannelCheck, rows: Sequence[Row]) -> Complexes:
    """The phasors of some signals, as (signals, cycles)."""
    if all(len(row) == 1 and 1 in row.values() for row in rows):  # as nearly always
        return np.array([check.phasors(index) for row in rows for index in row])
    found = np.zeros((len(rows), check.cycles), complex)
    for signal, row in zip(found, rows, strict=True):
        for index, weight in row.items():
            signal += weight * check.phasors(index)
    return found


def _phases(
    check: ChannelCheck, phase_set: PhaseSet, residual: int | None, warnings: list[str]
) -> list[Row]:
    """Three signals to earth. A residual channel is taken to hold the sum of the three."""
    rest = dict.fromkeys(phase_set.present, -1.0)
    total = {} if residual is None else {residual: 1.0}
    if phase_set.between_phases:
        if not total:
            warnings.append("its voltages are between phases, so earth faults cannot be measured")
        ab, bc, ca = (rest if index is None else {index: 1.0} for index in phase_set.members)
        pairs = ((ab, ca), (bc, ab), (ca, bc))
        return [_scaled(_sum(ahead, _scaled(behind, -1), total), 1 / 3) for ahead, behind in pairs]
    members = list(phase_set.members)
    if None in members:
        missing = f"the {phase_set.quantity} of phase {'ABC'[members.index(None)]} is missing"
        basis = "and the residual" if total else "alone, which is wrong in an earth fault"
        warnings.append(f"{missing}; it is made from the other two {basis}")
        if total and residual is not None and _is_opposed(check, phase_set, residual):
            total = _scaled(total, -1.0)
    return [rest | total if index is None else {index: 1.0} for index in members]


def _without_flat_phase(check: ChannelCheck, voltages: PhaseSet) -> PhaseSet:
    """One channel that never moves is not connected: even a solid fault leaves it some noise."""
    flat = [i for i in voltages.present if _is_flat(check.record.analog[i].values)]
    if len(flat) != 1 or None in voltages.members:
        return voltages
    a, b, c = (None if index in flat else index for index in voltages.members)
    return replace(voltages, members=(a, b, c))


def _is_flat(values: Floats) -> bool:
    return bool(values[0] == values[1] and not np.ptp(values))


def _is_opposed(check: ChannelCheck, pair: PhaseSet, residual: int) -> bool:
    """Whether a residual current runs against the measured phase that carries it."""
    if not check.has_cycles or pair.quantity != "current":
        return False
    measured = check.phasors(residual)
    peak = int(np.abs(measured).argmax())
    change = sum(check.phasors(index)[peak] for index in pair.present)
    return bool(abs(change + measured[peak]) < SETTINGS.polarity_error * abs(measured[peak]))


def _unreverse(check: ChannelCheck, rows: list[Row], device: str, warnings: list[str]) -> list[Row]:
    """Turn one phase round if the set is balanced only that way, and never as it stands."""
    if not rows or not _starts_loaded(phasors := row_phasors(check, rows)):
        return rows
    magnitudes, total = np.abs(phasors), phasors.sum(axis=0)
    sizes = magnitudes.min(axis=0)
    balanced = (np.abs(total) < sizes)[sizes > SETTINGS.loaded_share * magnitudes.max()]
    if np.count_nonzero(balanced) > SETTINGS.balanced_cycles_share * len(balanced):
        return rows
    for row in range(3):
        if abs(total[0] - 2 * phasors[row, 0]) < SETTINGS.load_unbalance * sizes[0]:
            warnings.append(f"the {device} of phase {'ABC'[row]} is reversed; that is corrected")
            return [_scaled(found, -1.0 if i == row else 1.0) for i, found in enumerate(rows)]
    return rows


def _levelled(
    check: ChannelCheck, voltages: list[Row], currents: list[Row], warnings: list[str]
) -> list[Row] | None:
    """Voltages of unequal size, yet 120° apart and driving no unequal currents, differ in gain."""
    if not voltages:
        return None
    volts = row_phasors(check, voltages)[:, :2]
    sizes = np.abs(volts[:, 0])
    least, _, most = sorted(sizes.tolist())
    unequal = SETTINGS.least_gain * most < least < (1 - SETTINGS.gain_error) * most
    if not unequal or np.abs(np.abs(volts[:, 1]) / sizes - 1).max() > SETTINGS.gain_error / 2:
        return None
    amps = row_phasors(check, currents)[:, 0]
    even = abs((volts[:, 0] / sizes).sum()) < 2 * SETTINGS.load_unbalance
    zero_v, *others_v = np.abs(to_sequences(volts[:, 0]))
    displaced = 2 * min(others_v) < zero_v
    if not even or displaced or np.abs(amps).min() < SETTINGS.even_load_share * np.abs(amps).max():
        return None
    warnings.append("its voltage channels differ in gain; they are levelled, but give no impedance")
    return [_scaled(row, median(sizes) / size) for row, size in zip(voltages, sizes, strict=True)]


def _is_reverse(check: ChannelCheck, rows: list[Row]) -> bool | None:
    """Whether the first balanced cycles rotate A, C, B; None if there are none."""
    if not rows:
        return None
    zero, positive, negative = np.abs(to_sequences(row_phasors(check, rows)))
    main = np.maximum(positive, negative)
    others = np.maximum(np.minimum(positive, negative), zero / 2)
    clear = np.flatnonzero(
        (others < 2 * SETTINGS.load_unbalance * main) & (main > SETTINGS.loaded_share * main.max())
    )
    if len(clear) < min(2, len(main) - 1):
        return None
    return bool((negative - positive)[clear[:3]].sum() > 0)


def _starts_loaded(phasors: Complexes) -> bool:
    """Three like magnitudes that hold for the first two cycles: only then does wiring show."""
    sizes = np.abs(phasors)
    first = sizes[:, :2]
    return bool(
        first.min() > max(SETTINGS.alike_share * first.max(), SETTINGS.loaded_share * sizes.max())
    )


def _in_step(
    check: ChannelCheck, currents: list[Row], voltages: list[Row], warnings: list[str]
) -> list[Row]:
    """Currents that rotate against the voltages have two leads crossed: uncross the likeliest."""
    amps, volts = row_phasors(check, currents)[:, 0], row_phasors(check, voltages)[:, 0]
    swaps = {"B and C": [0, 2, 1], "A and C": [2, 1, 0], "A and B": [1, 0, 2]}
    pair = max(swaps, key=lambda name: abs(np.vdot(amps[swaps[name]], volts).real))
    warnings.append(f"the currents rotate against the voltages; those of {pair} are swapped")
    return [currents[row] for row in swaps[pair]]


def _scaled(row: Row, factor: float) -> Row:
    return {index: weight * factor for index, weight in row.items()}


def _sum(*rows: Row) -> Row:
    return {index: sum(row.get(index, 0.0) for row in rows) for row in rows for index in row}
