"""The secondary arc, from the open phase's voltage in a single-pole dead time.

The live phases feed a small current into the fault through their capacitance. An arc turns that
into a distorted voltage that grows as the arc lengthens. When it goes out the phase floats up to a
clean recovery voltage, which beats if there are shunt reactors. A solid fault holds the phase at a
small, steady sine, induced by the load in the other two.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from faultcause.pipeline.core import Flags, Floats, Integers, Line, SecondaryArc
from faultcause.pipeline.detection.breaker_state import LinePeriod
from faultcause.pipeline.detection.fault_detector import Detection
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.detection.sliding_dft import (
    CYCLE,
    NOTCH,
    SAMPLE_RAD,
    SAMPLES,
    STEP,
    SlidingDft,
    first_true,
    notched,
)
from faultcause.pipeline.dsp import apply_kernel, median, phasor_kernel, runs, windows

DeadTime = tuple[Detection, LinePeriod]  # one terminal's breaker, open after a trip


class _Evidence(IntEnum):
    """What a terminal saw, the weakest evidence first."""

    FLOATING = 1
    HELD_DOWN = 2
    ARCING = 3


def secondary_arc(
    dead_times: Sequence[DeadTime], tripped_s: float, reclosed_s: float | None, line: Line | None
) -> SecondaryArc | None:
    """What the terminals saw between two times on the incident's axis; None if none could see."""
    seen = [_at_one_terminal(*dead, tripped_s, reclosed_s, line) for dead in dead_times]
    # If one end floats while the other is held down, the conductor has parted: that is no arc.
    return max(filter(None, seen), key=lambda found: found[0], default=(0, None))[1]


def _at_one_terminal(
    detection: Detection,
    period: LinePeriod,
    tripped_s: float,
    reclosed_s: float | None,
    line: Line | None,
) -> tuple[_Evidence, SecondaryArc] | None:
    dft, breaker, zero_s = detection.dft, detection.breaker, detection.zero_s
    waveforms = dft.waveforms
    visible = dft.has_voltages and waveforms.earth_voltages and waveforms.voltage_side != "bus"
    if len(period.open_rows) != 1 or not visible:
        return None
    fewest = (SETTINGS.arc_ringing_cycles + SETTINGS.min_arc_cycles) * CYCLE
    (row,) = period.open_rows
    live = [other for other in range(3) if other != row]
    until_s = min(period.stop_s, math.inf if reclosed_s is None else reclosed_s - zero_s)
    start = max(dft.window_at(max(tripped_s - zero_s, period.start_s)), 1)  # see `notched`
    stop = dft.window_at(until_s) - 2 * CYCLE
    fully_open = breaker.is_open[:, start:stop].sum(axis=0) > 1
    stop = start + first_true(fully_open, stop - start + CYCLE) - CYCLE
    if stop - start < fewest:
        return None
    own = dft.phasors[3 + row, start:stop] / breaker.healthy_v
    others = dft.phasors[3:, start:stop][live].sum(axis=0) / breaker.healthy_v
    driven = np.abs(own + others) < SETTINGS.bus_voltage_pu
    if driven.mean() > 0.9:
        return None
    first = start + _after_last_opening(dft.amps[live, start:stop], driven, dft.frequency_hz)
    if stop - first < fewest:
        return None
    span = np.arange(first, stop)
    floating = _floats(dft, row, span[-CYCLE:], breaker.healthy_v, line)
    third, even, rough = (found / breaker.healthy_v for found in _distortion(dft, row, span))
    # A CVT's slow swing leaks into phasors half a cycle apart with opposite signs.
    phasors = dft.phasors[3 + row] / breaker.healthy_v
    sizes = np.abs(phasors[span] + phasors[span + CYCLE // 2]) / 2
    delay_s = dft.window_s(first) - (tripped_s - zero_s)
    return _classify(sizes, _arcing(sizes, third, even, rough), floating, delay_s, dft.frequency_hz)


def _arcing(sizes: Floats, third: Floats, even: Floats, rough: Floats) -> Flags:
    """The windows in which an arc distorts the voltage.

    The trip's ringing distorts it too but dies away, and the system's harmonics stay as they are.
    """
    least = max(SETTINGS.min_arc_distortion_pu, SETTINGS.arc_over_noise * median(even))
    distorted = third > least + SETTINGS.arc_third_harmonic * sizes
    sustained = distorted[CYCLE:] & (rough[CYCLE:] > SETTINGS.arc_sustained_share * rough[:-CYCLE])
    begun = CYCLE + first_true(sustained, len(sustained))
    distorted[:begun] = False
    if not distorted.any():
        return distorted
    background = min(third[begun:].min(), median(third[-CYCLE:]))
    risen = third > SETTINGS.min_arc_distortion_pu + 2 * background
    return np.asarray(distorted & risen & (third > 0.3 * third[begun:].max()))


def _classify(
    sizes: Floats, arcing: Flags, floating: bool, delay_s: float, frequency_hz: float
) -> tuple[_Evidence, SecondaryArc] | None:
    """From the open phase's voltage at each window, the first of them `delay_s` after the trip."""
    settled, arc_windows = sizes[SETTINGS.arc_ringing_cycles * CYCLE :], np.flatnonzero(arcing)
    swings = np.ptp(settled) > SETTINGS.min_arc_swing_pu + SETTINGS.arc_swing_share * settled.max()
    arced = len(arc_windows) > CYCLE
    if not (floating or swings or arced):
        enough = len(settled) >= SETTINGS.min_no_arc_cycles * CYCLE
        return (_Evidence.HELD_DOWN, SecondaryArc(False)) if enough else None
    evidence = (
        _Evidence.FLOATING
        if sizes[-1] > SETTINGS.recovery_voltage_pu and not arced
        else _Evidence.ARCING
    )
    if len(arc_windows):
        out = int(arc_windows[-1]) + CYCLE // 2
    else:  # it went out while the line still rang
        out = first_true(sizes > 0.5 * median(settled), 0) + CYCLE // 2
    after = sizes[out + CYCLE :]
    if len(after) < CYCLE or after.max() < SETTINGS.recovery_voltage_pu / 6:
        return evidence, SecondaryArc(True)
    return evidence, SecondaryArc(True, max(delay_s + out / (CYCLE * frequency_hz), 0.0))


def _after_last_opening(live_amps: Floats, driven: Flags, frequency_hz: float) -> int:
    """Windows until the remote end has opened too, which shows as a step in the live phases."""
    early = min(int(SETTINGS.remote_trip_s * frequency_hz * CYCLE), live_amps.shape[1] * 2 // 3)
    amps = live_amps[:, : early + CYCLE]
    steps = np.abs(amps[:, CYCLE:] - amps[:, :-CYCLE]).max(axis=0) > 0.15 * amps[:, CYCLE:].max(
        axis=0
    )
    ends = [stop for flags in (steps, driven[:early]) for _, stop in runs(flags)]
    return max(ends, default=0)


def _distortion(dft: SlidingDft, row: int, span: Integers) -> tuple[Floats, Floats, Floats]:
    """The RMS of a voltage's third harmonic, of its even ones, and of all its distortion."""
    volts = dft.signals[3 + row :, span[0] * STEP - 1 : span[-1] * STEP + SAMPLES + 1]
    cycles = windows(notched(volts[:1])[0], SAMPLES, STEP)
    orders = (3, 4, 6)
    gains = NOTCH - 2 * np.cos(np.array(orders) * SAMPLE_RAD)
    sizes = np.abs(apply_kernel(cycles, phasor_kernel(SAMPLES, SAMPLE_RAD, orders))) / gains
    return sizes[:, 0], sizes[:, 1:].mean(axis=1), np.sqrt(np.square(cycles).mean(axis=1))


def _floats(dft: SlidingDft, row: int, span: Integers, healthy_v: float, line: Line | None) -> bool:
    """Whether the phase follows the other two by more than their current could induce in it."""
    phasors = dft.phasors[:, span]
    live = [other for other in range(3) if other != row]
    reference = np.exp(-1j * np.angle(phasors[3:][live].sum(axis=0)))
    in_phase_v = float((phasors[3 + row] * reference).real.min())
    in_quadrature_a = float((1j * phasors[live].sum(axis=0) * reference).real.mean())
    if line and dft.waveforms.primary:
        millihenries = sum(
            (s.zero.l_mh_per_km - s.positive.l_mh_per_km) * s.length_km for s in line.segments
        )
        induced_v = math.tau * dft.frequency_hz * millihenries / 3e3 * max(in_quadrature_a, 0.0)
    else:
        induced_v = SETTINGS.typical_induction_pu * healthy_v * (in_quadrature_a > 0)
    return in_phase_v - induced_v > SETTINGS.recovery_voltage_pu * healthy_v
