"""Whether a record's values are the primary, instantaneous ones that they should be."""

import math
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.channels.channel_check import Survey
from faultcause.pipeline.channels.overrides import Overrides
from faultcause.pipeline.channels.wiring import Wiring, row_phasors
from faultcause.pipeline.dsp import median

_IN_SERVICE = (0.85, 1.2)  # of the nominal voltage
_SECONDARY_V = (40.0, 140.0)  # to earth: 100/√3 V to 120 V, with a margin
_FILTERED_PER_CYCLE = 8.5  # SEL relays store 4 or 8 filtered samples a cycle
_STEADY = 0.03
_KILO_AMPERES = 100.0  # no line's largest current, in a record worth keeping, is this many amperes


@dataclass(frozen=True)
class Scale:
    """Factors that bring the samples to primary values, as far as those can be known."""

    current: float
    voltage: float
    primary: bool = True
    filtered: bool = False
    warnings: tuple[str, ...] = ()


def find_scale(survey: Survey, wiring: Wiring, overrides: Overrides, per_cycle: float) -> Scale:
    """Compare the healthy voltage with the nominal one, from the line file or the relay."""
    record, line, choice = survey.record, overrides.line, overrides.choice
    current, voltage = choice.current_scale, choice.voltage_scale
    filtered = "SEL" in f"{record.device} {record.station}" and per_cycle < _FILTERED_PER_CYCLE
    nominal_kv = line.nominal_kv if line else record.relay.nominal_kv if record.relay else None
    healthy_v = _healthy_v(survey, wiring)
    if not nominal_kv or healthy_v is None:
        return Scale(current, voltage, filtered=filtered)
    healthy_v *= abs(voltage)
    share = healthy_v * math.sqrt(3) / (nominal_kv * 1e3)
    if _in_service(share):
        return Scale(current, voltage, filtered=filtered)
    if _in_service(share * math.sqrt(2)):
        if _starts_in_a_fault(survey, wiring):
            return Scale(current, voltage, filtered=filtered)
        said = "its samples are scaled to RMS, as in a relay's filtered event; that is undone"
        root = math.sqrt(2)
        return Scale(current * root, voltage * root, filtered=True, warnings=(said,))
    if line is None:
        return Scale(current, voltage, filtered=filtered)
    largest_a = float(np.abs(row_phasors(survey, wiring.currents)).max()) * abs(current)
    secondary = _SECONDARY_V[0] < healthy_v < _SECONDARY_V[1]
    if _in_service(share * 1e3) and largest_a > _KILO_AMPERES:
        said = "its voltages are in kV, though not marked so"
        return Scale(current, voltage * 1e3, filtered=filtered, warnings=(said,))
    said = (
        f"its voltage is {healthy_v * math.sqrt(3):,.0f} V on a {nominal_kv:g} kV line"
        f"{', so it holds secondary values' if secondary else ''}; no impedance can be measured "
        f"without {overrides.entry('current_scale and voltage_scale')}"
    )
    return Scale(current, voltage, primary=False, filtered=filtered, warnings=(said,))


def _in_service(share: float) -> bool:
    return _IN_SERVICE[0] < share < _IN_SERVICE[1]


def _starts_in_a_fault(survey: Survey, wiring: Wiring) -> bool:
    """The largest current comes first and is cut off, so it may be what held the voltage low."""
    amps = np.abs(row_phasors(survey, wiring.currents)).max(axis=0)
    return bool(amps[0] > 0.5 * amps.max() and amps[-1] < 0.2 * amps[0])


def _healthy_v(survey: Survey, wiring: Wiring) -> float | None:
    """The voltage to earth of a balanced first cycle, unless a later one shows that was a fault."""
    if not wiring.voltages or not survey.has_cycles:
        return None
    magnitudes = np.abs(row_phasors(survey, wiring.voltages))
    lowest, highest = magnitudes.min(axis=0), magnitudes.max(axis=0)
    balanced = lowest > (1 - 3 * _STEADY) * highest
    steady = abs(lowest[1] - lowest[0]) < _STEADY * lowest[0]
    if not (balanced[0] and steady) or lowest[0] < 0.8 * median(lowest[lowest >= lowest[0]]):
        return None
    return float(magnitudes[:, 0].mean())
