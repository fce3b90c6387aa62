"""The currents and voltages of one fault at one end, as RMS values at the power frequency."""

import math

import numpy as np

from faultcause.pipeline.core import Complexes, EndMeasurements, Floats, TerminalMeasurement
from faultcause.pipeline.detection import CYCLE, SAMPLES, SETTINGS as DETECTION, Detection
from faultcause.pipeline.dsp import fit_phasors
from faultcause.pipeline.measurements.settings import SETTINGS


def measure_levels(one: Detection, end: TerminalMeasurement) -> EndMeasurements:
    """The load, and the highest currents and lowest voltage until a pole opens at this end."""
    dft, waveforms = one.dft, end.waveforms
    before = None
    if end.prefault_until_s is not None:
        before = np.abs(dft.phasors[:, max(dft.window_at(end.prefault_until_s) - CYCLE - 1, 0)])
    spans = _fault_spans(one, end)
    is_earthed = end.fault_type.endswith("G")
    has_scale, gain = _is_primary(one), _resampling_gain(one)
    has_phases = has_scale and waveforms.phase_currents
    # A saturated CT loses part of the wave, and a burst is no sine wave.
    is_burst = end.superimposed.type_by_samples is not None and not end.openings_s
    is_sine = not (end.saturated or is_burst)

    current_a = residual_a = voltage_pu = load_a = None
    if before is not None and has_phases:
        load_a = float(before[:3].max()) / gain
    if spans and is_sine and has_scale:
        currents = np.concatenate([_fit_currents(one, span) for span in spans], axis=1) / gain
        if has_phases and (waveforms.earth_currents or not is_earthed):
            current_a = float(np.abs(currents).max())
        if waveforms.earth_currents and (has_phases or waveforms.neutral_a is not None):
            residual_a = float(np.abs(currents.sum(axis=0)).max())
    if spans and before is not None and dft.has_voltages:
        was_live = before[3:].min() > DETECTION.dead_voltage_pu * one.breaker.healthy_v
        is_known = (waveforms.earth_voltages and waveforms.whole_phases) or not is_earthed
        if was_live and is_known:
            voltage_pu = min(float((_lowest_v(one, span) / before[3:]).min()) for span in spans)
    return EndMeasurements(waveforms.terminal, current_a, residual_a, voltage_pu, load_a)


def _fault_spans(one: Detection, end: TerminalMeasurement) -> list[range]:
    """The samples of the fault as it began, and after it spread or another end opened.

    A span that is too short to measure is left out.
    """
    dft, cycle_s = one.dft, 1 / end.frequency_hz
    ramp_s = end.waveforms.filtered * DETECTION.relay_filter_cycles * cycle_s
    opened_s = min([end.end_s, *end.openings_s.values()])
    spans = []
    for start_s, stop_s in (
        (end.inception_s + ramp_s, end.steady_until_s),
        (end.steady_until_s + ramp_s + cycle_s / 2, opened_s - ramp_s - cycle_s / 8),
    ):
        span = range(dft.sample_at(start_s) + 1, min(dft.sample_at(stop_s), dft.signals.shape[1]))
        if len(span) >= SETTINGS.min_fit_cycles * SAMPLES:
            spare = max(len(span) - round(SETTINGS.fit_cycles * SAMPLES), 0)
            spans.append(span[min(spare, round(SETTINGS.ringing_cycles * SAMPLES)) :])
    return spans


def _fit_currents(one: Detection, span: range) -> Complexes:
    """Phasors free of the DC offset, in windows that are half a cycle apart."""
    samples = min(len(span), round(SETTINGS.fit_cycles * SAMPLES))
    starts = list(range(span.stop - samples, span.start - 1, -SAMPLES // 2))
    return fit_phasors(one.dft.signals[:3], SAMPLES, 1.0, starts, samples)


def _lowest_v(one: Detection, span: range) -> Floats:
    """Of each phase, over single cycles. A voltage has no offset to remove."""
    step = SAMPLES // CYCLE
    first = math.ceil(span.start / step)
    last = max((span.stop - SAMPLES) // step, first)
    return np.asarray(one.dft.volts[:, min(first, one.dft.windows - 1) : last + 1].min(axis=1))


def _is_primary(one: Detection) -> bool:
    """Without a line file nothing has checked the scale, so the sizes must rule out secondary."""
    breaker = one.breaker
    is_small = breaker.peak_a < SETTINGS.max_secondary_a
    is_small = is_small and breaker.load_a < SETTINGS.max_secondary_load_a
    is_low = breaker.healthy_v < DETECTION.min_primary_v  # or not recorded
    # A transmission line carries more than that, so its CT ratio was left out.
    is_high = breaker.healthy_v > DETECTION.max_four_wire_v
    return one.waveforms.primary and not (is_small and (is_low or is_high))


def _resampling_gain(one: Detection) -> float:
    """Detection averages blocks of samples, which takes up to 0.6% off the fundamental."""
    rate_hz = one.waveforms.rate_hz
    block = 2 * one.dft.first_s * rate_hz + 1  # its first sample is the middle of a block
    half_step_rad = math.pi * one.dft.frequency_hz / rate_hz
    return math.sin(block * half_step_rad) / (block * math.sin(half_step_rad))
