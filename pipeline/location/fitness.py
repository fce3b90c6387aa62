"""Which ends' records can be measured with. A wrong scale would give a confident wrong distance."""

import numpy as np

from faultcause.pipeline.core import Fault, FaultType, Line, TerminalMeasurement, faulted_phases
from faultcause.pipeline.dsp import median

PLAUSIBLE_VOLTAGE = (0.7, 1.3)  # per unit; no line is run outside this
LEAST_BALANCE = 0.75  # between phases; a lost phase leaves 0.58, and an earth fault alone 1
DEAD_CT_SHARE = 0.01  # of the other phases' currents


def fit_shots(fault: Fault, line: Line) -> tuple[dict[str, TerminalMeasurement], tuple[str, ...]]:
    """The shots that give impedances, in the order of the terminals, and why the rest do not."""
    shots = {
        name: fault.measurements[name] for name in line.terminals if name in fault.measurements
    }
    flaws = {name: _flaw(shot, line) for name, shot in shots.items()}
    return (
        {name: shot for name, shot in shots.items() if flaws[name] is None},
        tuple(f"{name} is left out of the location: {why}" for name, why in flaws.items() if why),
    )


def has_loop(shot: TerminalMeasurement, fault_type: FaultType) -> bool:
    """An earth loop needs the zero sequence, which not every set of transformers gives."""
    waveforms = shot.waveforms
    earth_known = waveforms.earth_voltages and waveforms.earth_currents
    return earth_known or len(faulted_phases(fault_type)) > 1


def _flaw(shot: TerminalMeasurement, line: Line) -> str | None:
    waveforms = shot.waveforms
    scales = f"set voltage_scale and current_scale under [channels.{waveforms.terminal}]."
    if waveforms.voltages_v is None:
        return "its record has no voltages."
    if not waveforms.primary:
        return f"its values are not primary; {scales}"
    if shot.fault_type.endswith("G") and not waveforms.whole_phases:
        return "an earth fault needs three CTs and three VTs, or the residual for a missing one."
    swings_a = np.ptp(waveforms.currents_a, axis=1)
    for row in faulted_phases(shot.fault_type):
        if swings_a[row] < DEAD_CT_SHARE * median(swings_a):
            return f"its CT of phase {'ABC'[row]} shows nothing, not even load."
    if shot.prefault_until_s is None or shot.switch_on_to_fault:
        return None
    until_s = shot.prefault_until_s
    cycle = slice(waveforms.index(until_s - waveforms.cycle_s), waveforms.index(until_s))
    between_phases_v = waveforms.voltages_v[:, cycle] - waveforms.voltages_v[[1, 2, 0], cycle]
    pairs_kv = np.sqrt(np.mean(between_phases_v**2, axis=1)) / 1e3
    if pairs_kv.min() < LEAST_BALANCE * pairs_kv.max():
        return "its voltages were unequal before the fault, as with a blown VT fuse."
    kv = float(pairs_kv.mean())
    if PLAUSIBLE_VOLTAGE[0] < kv / line.nominal_kv < PLAUSIBLE_VOLTAGE[1]:
        return None
    return (
        f"it measured {kv:.4g} kV on a {line.nominal_kv:g} kV line; check nominal_kv, or {scales}"
    )
