"""A fault recorder behind its instrument transformers and filters: from a solution to a record."""

import cmath
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from faultcause.datasets.emt.engine import Signal, Solution
from faultcause.datasets.emt.kernel import NOT_QUITE_ZERO, StepValues, compiled
from faultcause.datasets.emt.network import HARMONICS, Pole, Script
from faultcause.datasets.emt.settings import SETTINGS
from faultcause.pipeline.core import AnalogChannel, Floats, Record, StatusChannel

# A second-order section in s: the coefficients of s², s and 1 above, then below.
Biquad = tuple[float, float, float, float, float, float]
Taps = tuple[float, ...]
LARGEST_COUNT = 32767  # every channel fits a 16-bit file without loss


@dataclass(frozen=True)
class CurrentTransformer:
    """A core with a sharp knee and a resistive burden."""

    saturating_a: float  # the symmetrical RMS current that just reaches the knee
    remanence: tuple[float, float, float] = (0.0, 0.0, 0.0)  # as shares of the knee flux
    tau_s: float = 3.0  # of the unsaturated secondary loop


@dataclass(frozen=True)
class VoltageTransformer:
    """A transformer that passes no DC and, if capacitive, is a circuit tuned to the system."""

    low_hz: float  # where its magnetising branch resonates or cuts off
    damping: float
    tuning_q: float = 0.0  # 0 for an inductive one; a CVT's transient grows with it

    def sections(self, frequency_hz: float) -> list[Biquad]:
        """Its transfer function, trimmed to be exact at the nominal frequency if it is tuned."""
        omega, low = math.tau * frequency_hz, math.tau * self.low_hz
        at_nominal = -(omega**2) / complex(low**2 - omega**2, 2 * self.damping * low * omega)
        lead_rad = cmath.phase(at_nominal) if self.tuning_q else 0.0
        gain = 1 / (abs(at_nominal) * math.cos(lead_rad))
        high_pass = (gain, 0.0, 0.0, 1.0, 2 * self.damping * low, low**2)
        if not self.tuning_q:
            return [high_pass]
        # Tuned a little low, so that its lag cancels the lead of the magnetising branch.
        detuning = math.tan(lead_rad) / self.tuning_q
        tuned = omega * (math.sqrt(detuning**2 + 4) - detuning) / 2
        width = tuned / self.tuning_q
        return [high_pass, (0.0, width, 0.0, 1.0, width, tuned**2)]


def low_pass(cutoff_hz: float) -> Biquad:
    """A second-order Butterworth filter."""
    omega = math.tau * cutoff_hz
    return (0.0, 0.0, omega**2, 1.0, math.sqrt(2) * omega, omega**2)


def saturated(signal: Signal, ct: CurrentTransformer, frequency_hz: float, step_s: float) -> Signal:
    """The secondary current, in primary amperes."""
    omega = math.tau * frequency_hz
    knee_as = math.sqrt(2) * ct.saturating_a / omega
    remanent_as = knee_as * np.array(ct.remanence)
    flux_as = remanent_as + (signal.steady[0] / (1j * omega)).real
    taus_s = (float(ct.tau_s), SETTINGS.saturated_ct_tau_s)
    values = _magnetise(signal.values, flux_as, remanent_as, knee_as, taus_s, step_s)
    return Signal(values, signal.steady)


def filtered(signal: Signal, sections: list[Biquad], frequency_hz: float, step_s: float) -> Signal:
    """The signal through a chain of filters, each of which starts in its steady state."""
    values, steady = signal.values, signal.steady
    back = np.exp(-1j * math.tau * frequency_hz * step_s * np.outer((0, 1, 2), HARMONICS))
    k = 2 / step_s
    bilinear = np.array([[k * k, -2 * k * k, k * k], [k, 0, -k], [1, 2, 1]])
    for section in sections:
        coefficients = np.reshape(section, (2, 3)) @ bilinear
        coefficients /= coefficients[1, 0]
        above, below = coefficients @ back
        output = steady * (above / below)[:, None]
        past = np.concatenate([back[1:] @ steady, back[1:] @ output]).real
        a, b, c = map(tuple, past.T.tolist())
        values, steady = _biquad(values, tuple(coefficients.ravel().tolist()), (a, b, c)), output
    return Signal(values, steady)


@compiled
def _magnetise(
    primary_a: StepValues,
    flux_as: Floats,
    remanent_as: Floats,
    knee_as: float,
    taus_s: tuple[float, float],
    step_s: float,
) -> StepValues:
    """Flux is the integral of the secondary current, which is what the core does not take."""
    secondary_a = np.empty(primary_a.shape, np.float32)
    core = (knee_as, *taus_s, step_s)
    (a_as, b_as, c_as), (a0_as, b0_as, c0_as) = flux_as, remanent_as
    for step in range(len(primary_a)):
        secondary_a[step, 0], a_as = _core_step(primary_a[step, 0], a_as, a0_as, core)
        secondary_a[step, 1], b_as = _core_step(primary_a[step, 1], b_as, b0_as, core)
        secondary_a[step, 2], c_as = _core_step(primary_a[step, 2], c_as, c0_as, core)
    return secondary_a


@compiled
def _core_step(
    primary_a: float, flux_as: float, remanent_as: float, core: tuple[float, ...]
) -> tuple[float, float]:
    """One phase's secondary current, and its flux a step later."""
    knee_as, tau_s, saturated_tau_s, step_s = core
    now_a = primary_a - (flux_as - remanent_as) / tau_s
    beyond_as = abs(flux_as + step_s * now_a) - knee_as
    if beyond_as > 0:
        now_a -= math.copysign(beyond_as / (saturated_tau_s + step_s), flux_as)
    return now_a, flux_as + step_s * now_a


@compiled
def _biquad(values: StepValues, taps: Taps, past: tuple[Taps, Taps, Taps]) -> StepValues:
    """`past` holds each phase's last two inputs, then its last two outputs."""
    output = np.empty(values.shape, np.float32)
    a, b, c = past
    # The phases go side by side, and in registers, since each step waits for the one before.
    for step in range(len(values)):
        a = _biquad_step(values[step, 0], a, taps)
        b = _biquad_step(values[step, 1], b, taps)
        c = _biquad_step(values[step, 2], c, taps)
        output[step, 0], output[step, 1], output[step, 2] = a[2], b[2], c[2]
    return output


@compiled
def _biquad_step(x: float, past: Taps, taps: Taps) -> Taps:
    (x1, x2, y1, y2), (b0, b1, b2, _, a1, a2) = past, taps
    y = NOT_QUITE_ZERO + b0 * x + b1 * x1 + b2 * x2 - a2 * y2
    return np.float64(x), x1, y - a1 * y1, y1


@compiled
def sampled(values: StepValues, first: float, stride: float, count: int) -> Floats:
    """Interpolate at evenly spaced positions, counted in steps, giving a row for each phase."""
    output = np.empty((3, count))
    for sample in range(count):
        position = first + stride * sample
        step = min(max(int(position), 0), len(values) - 2)
        for phase in range(3):
            before, after = values[step, phase], values[step + 1, phase]
            output[phase, sample] = before + (position - step) * (after - before)
    return output


@dataclass(frozen=True)
class Recorder:
    """The defaults are an ideal device behind ideal instrument transformers."""

    rate_hz: float
    pre_trigger_s: float
    post_trigger_s: float
    voltage_side: Literal["line", "bus"] | None = "line"  # None records currents alone
    ct: CurrentTransformer | None = None
    vt: VoltageTransformer | None = None
    current_gains: tuple[float, float, float] = (1.0, 1.0, 1.0)
    voltage_gains: tuple[float, float, float] = (1.0, 1.0, 1.0)
    cutoff_share: float = 0.4  # of the rate, for the anti-aliasing filter
    cosine_filter: bool = False  # it stores what the relay's one-cycle filter puts out
    noise_a: float = 0.0  # RMS
    noise_v: float = 0.0
    resolution_a: float = 0.0  # the least step; coarser where 16 bits would not hold the peak
    resolution_v: float = 0.0
    neutral: bool = False  # a channel for the residual current
    contacts_lag_s: float | None = None  # of the breaker's auxiliary contacts, if recorded
    clock_error_ns: int = 0
    hum: float = 0.0  # mains pick-up and offset in the wiring, as a multiple of the noise

    def lead_s(self, frequency_hz: float) -> float:
        """How long before the trigger its input must begin."""
        return self.pre_trigger_s + (1.1 / frequency_hz if self.cosine_filter else 0.0)


@dataclass(frozen=True)
class Capture:
    """Which end records a run, and when."""

    end: int
    station: str
    source: str
    nominal_hz: float  # 0 on a DC line
    trigger_s: float  # in the run's time
    zero_ns: int  # the true time at the run's time 0


def record(solution: Solution, script: Script, recorder: Recorder, capture: Capture) -> Record:
    """What a recorder stores of the run of a script, in primary volts and amperes."""
    start_s = capture.trigger_s - recorder.pre_trigger_s
    count = int((recorder.pre_trigger_s + recorder.post_trigger_s) * recorder.rate_hz)
    time_s = np.arange(count) / recorder.rate_hz
    noise = np.random.default_rng([script.seed, capture.end])
    phases = ("A", "B", "C") if capture.nominal_hz else ("DC",)

    def digitise(signal: Signal, sections: list[Biquad]) -> Floats:
        sections = [*sections, low_pass(recorder.cutoff_share * recorder.rate_hz)]
        signal = filtered(signal, sections, solution.frequency_hz, solution.step_s)
        return _sample(signal, solution, recorder, capture.nominal_hz, start_s, count)

    def channel(quantity: str, phase: str, values: Floats) -> AnalogChannel:
        unit, rms, least = ("V", recorder.noise_v, recorder.resolution_v)
        if quantity == "I":
            unit, rms, least = ("A", recorder.noise_a, recorder.resolution_a)
        noisy = values + rms * noise.standard_normal(count, np.float32)
        if recorder.hum:
            orders = np.array([0, 1, 3])
            sizes = rms * recorder.hum * noise.random(3) * (1, 1.4, 0.5)
            angles_rad = np.outer(time_s, math.tau * solution.frequency_hz * orders)
            noisy += np.cos(angles_rad + math.tau * noise.random(3)) @ sizes
        return AnalogChannel(quantity + phase, unit, quantised(noisy, least), phase)

    signals = solution.ends[capture.end]
    analog = []
    if recorder.voltage_side:
        voltages_v = digitise(
            signals.line_v if recorder.voltage_side == "line" else signals.bus_v,
            recorder.vt.sections(capture.nominal_hz) if recorder.vt else [],
        )
        voltages_v *= np.array(recorder.voltage_gains)[:, None]
        analog += [channel("V", phase, voltages_v[row]) for row, phase in enumerate(phases)]
    current = signals.current_a
    if recorder.ct:
        current = saturated(current, recorder.ct, solution.frequency_hz, solution.step_s)
    currents_a = digitise(current, []) * np.array(recorder.current_gains)[:, None]
    analog += [channel("I", phase, currents_a[row]) for row, phase in enumerate(phases)]
    if recorder.neutral:
        analog.append(channel("I", "N", currents_a.sum(axis=0)))

    status: tuple[StatusChannel, ...] = ()
    if recorder.contacts_lag_s is not None:
        seen_s = start_s + time_s - recorder.contacts_lag_s
        status = tuple(_contact(solution, script, Pole(capture.end, p), seen_s) for p in range(3))
    return Record(
        source=capture.source,
        time_s=time_s,
        analog=tuple(analog),
        status=status,
        station=capture.station,
        device="SIMULATED",
        start_ns=(capture.zero_ns + round(start_s * 1e9) + recorder.clock_error_ns) // 1000 * 1000,
        trigger_s=recorder.pre_trigger_s,
        frequency_hz=capture.nominal_hz,
    )


def _sample(
    signal: Signal,
    solution: Solution,
    recorder: Recorder,
    nominal_hz: float,
    start_s: float,
    count: int,
) -> Floats:
    taps = round(recorder.rate_hz / nominal_hz) if recorder.cosine_filter else 1
    stride = 1 / (recorder.rate_hz * solution.step_s)
    first = (start_s - solution.start_s) / solution.step_s - (taps - 1) * stride
    rows = sampled(signal.values, first, stride, count + taps - 1)
    if not recorder.cosine_filter:
        return rows
    weights = 2 / taps * np.cos(math.tau * np.arange(taps) / taps)
    return np.array([np.convolve(row, weights, "valid") for row in rows])


def quantised(values: Floats, least: float) -> Floats:
    """Rounded to a step that is a power of two, which lets the store keep exact integers."""
    step = max(float(np.abs(values).max()) / LARGEST_COUNT, least, 1e-6)
    step = 2.0 ** math.ceil(math.log2(step))
    return np.asarray(np.rint(values / step) * step)


def _contact(solution: Solution, script: Script, pole: Pole, time_s: Floats) -> StatusChannel:
    closed = np.full(len(time_s), pole not in script.open_at_first)
    for switching in solution.switched:
        if switching.pole == pole:
            closed[np.searchsorted(time_s, switching.time_s) :] = switching.closed
    return StatusChannel(f"52A {'ABC'[pole.phase]} CLOSED", closed)
