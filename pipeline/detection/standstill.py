"""Whether a disturbance is a fault when no healthy cycle comes before it to compare with.

It began as a breaker closed, or before the first sample.
"""

import numpy as np

from faultcause.pipeline.detection.disturbance import DEEP_DIP, DIP, DISPLACED, SURGE, Disturbance
from faultcause.pipeline.detection.inception import starts_dead
from faultcause.pipeline.detection.phase_selection import from_standstill, is_displacement
from faultcause.pipeline.detection.sliding_dft import HOPS

_CLOSING_HOPS = HOPS + 2  # a closing's own surge shows in no more
_LOPSIDED = 1.5  # the greatest phase against the next, beyond any load
_REACTIVE = 0.2  # power factor
_UNBALANCED = 0.2  # another sequence against the positive, beyond any transmission load
_STANDING_UNBALANCE = 0.01  # V2 against V1, which a transmission network keeps under
_HEAVIEST_LOAD_A = 5000.0  # above the rating of a transmission line's switchgear
_RESIDUAL = 0.1  # of the load
_RESIDUAL_OF_FOUR_WIRES = 0.5


def is_fault(found: Disturbance) -> bool:
    """Judged at the disturbance's `peak`."""
    if _is_displaced(found):
        return True
    # A closing in a record's last cycle cannot yet be told from a fault.
    brief = (found.ended or found.first > 0) and found.stop - found.first < _CLOSING_HOPS
    if brief or found.amps.max() < 2 * found.poles.dead_a or found.is_inrush:
        return False
    if found.first == 0 and not starts_dead(found.trace.signals[:3]):
        return _is_under_way(found)
    return (
        _is_closed_onto(found) if found.trace.has_voltages else _is_closed_onto_by_currents(found)
    )


def is_standing_earth_fault(found: Disturbance) -> bool:
    """A residual current from the first sample, on a sound voltage, which was then cut off."""
    residual_a = 3 * abs(found.trace.current_sequences[0, found.peak])
    share = _UNBALANCED if found.three_wire else _RESIDUAL_OF_FOUR_WIRES
    in_service = found.poles.loaded and not found.poles.any_open[found.peak]
    return in_service and found.interrupted and bool(residual_a > share * found.amps.max())


def _is_displaced(found: Disturbance) -> bool:
    """An earth fault on an unearthed system, which may draw no current to speak of."""
    trace, peak = found.trace, found.peak
    if not (trace.has_voltages and found.lasting) or found.poles.is_open[:, peak].all():
        return False
    return bool(found.severity.shift[peak] > 2 * DISPLACED) and is_displacement(
        from_standstill(trace.phasors[:, peak], found.poles.healthy_v, mirrored=False)
    )


def _is_under_way(found: Disturbance) -> bool:
    """A low voltage at the first sample is a fault if the currents agree, and else a VT's error."""
    trace, peak = found.trace, found.peak
    if not trace.has_voltages:
        # A balanced current that falls may as well be a load, so only an unbalanced one counts.
        least, middle, _ = np.sort(found.amps)
        two_phases = bool(found.poles.dead_a < least < middle / (2 * _LOPSIDED))
        return found.ended and (two_phases or _is_lopsided(found))
    # The record may never show the healthy voltage, so compare the phases with each other too.
    volts = trace.volts[:, peak]
    uneven = 1 - DIP - volts[found.carrying].min() / max(volts.max(), 1e-9)
    dip = found.dip_of_carrying and max(found.dip_of_carrying, uneven)
    if dip < DEEP_DIP:
        return (dip > DIP and _is_lopsided(found)) or _is_under_way_near_a_source(found)
    zero_a, positive_a, negative_a = np.abs(trace.current_sequences[:, peak])
    _, positive_v, negative_v = np.abs(trace.voltage_sequences[:, peak])
    unbalanced = max(zero_a, negative_a) > _UNBALANCED * positive_a
    return bool(unbalanced or negative_v < DIP * positive_v or found.prompt)


def _is_under_way_near_a_source(found: Disturbance) -> bool:
    """A strong source holds the voltage up, so the currents must be such as no load draws."""
    if not found.three_wire or found.poles.any_open[found.peak]:
        return False
    if found.amps.min() > _HEAVIEST_LOAD_A:
        return found.tripped
    uneven = found.amps.max() > 2 * _LOPSIDED * found.amps.min()
    return _is_lopsided(found) and (bool(found.tripped and uneven) or _returns_by_earth(found))


def _returns_by_earth(found: Disturbance) -> bool:
    """A residual current that unbalances the voltage, as a CT's error would not."""
    zero_a, _, negative_a = found.trace.current_sequences[:, found.peak]
    _, positive_v, negative_v = found.trace.voltage_sequences[:, found.peak]
    power = negative_v * negative_a.conjugate()
    in_network = abs(power.imag) > abs(power.real)  # the drop is in an inductive source
    felt = abs(negative_v) > _STANDING_UNBALANCE * abs(positive_v)
    return bool(felt and in_network and 3 * abs(zero_a) > abs(negative_a))


def _is_closed_onto(found: Disturbance) -> bool:
    """A fault that a breaker closes onto is tripped again; what passes was the closing itself."""
    dip, surge = found.dip_of_carrying, _is_surge(found)
    if dip > DEEP_DIP:
        return (surge and found.lasting) or not found.passed
    if found.passed or (dip < DIP and not surge and _is_charging(found)):
        return False
    if found.tripped:
        return bool((found.was_open & found.carrying).any()) or surge or _is_lopsided(found)
    if found.ended and found.poles.any_open[found.peak] and not surge:
        return False  # the open phase's beat, coupled into the others
    load_a = found.severity.load_a
    residual = found.severity.earth_a[found.peak] > _RESIDUAL * max(load_a, found.amps.max())
    on_load = bool(residual and found.carrying.all() and load_a)
    return found.lasting and (_is_lopsided(found) or (surge and dip > DIP) or on_load)


def _is_closed_onto_by_currents(found: Disturbance) -> bool:
    if found.passed:
        return _is_surge(found) and _is_lopsided(found)
    return found.tripped or (_is_lopsided(found) and (_is_surge(found) or found.ended))


def _is_surge(found: Disturbance) -> bool:
    return bool(found.amps.max() > (1 + SURGE) * found.severity.load_a > 0)


def _is_lopsided(found: Disturbance) -> bool:
    """One phase carries far more than the others, or two carry a current out and back."""
    least, middle, most = found.trace.phasors[:3, found.peak][np.argsort(found.amps)]
    opposed = abs(middle) > 2 * abs(least) and abs(most + middle) < 0.5 * abs(most)
    return bool(abs(most) > _LOPSIDED * abs(middle) or opposed)


def _is_charging(found: Disturbance) -> bool:
    """The largest current takes no power, as neither the line's capacitance nor a reactor does."""
    row = int(found.amps.argmax())
    current, voltage = found.trace.phasors[row::3, found.peak]
    power = voltage * current.conjugate()
    far_fault = found.tripped and power.imag > 0
    return bool(abs(power.real) < _REACTIVE * abs(power)) and not far_fault
