"""A fault recorder: from one end's primary quantities to the record that an engineer gets."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from faultcause.datasets.emt.engine import Signal, Transient
from faultcause.datasets.emt.network import Pole, Script
from faultcause.datasets.emt.sensors import (
    CurrentTransformer,
    Section,
    VoltageTransformer,
    filtered,
    low_pass,
    sampled,
    saturated,
)
from faultcause.pipeline.core import AnalogChannel, Floats, Record, StatusChannel

LARGEST_COUNT = 32767  # every channel fits a 16-bit file without loss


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


def record(transient: Transient, script: Script, recorder: Recorder, capture: Capture) -> Record:
    """What the recorder stores of a run."""
    start_s = capture.trigger_s - recorder.pre_trigger_s
    count = int((recorder.pre_trigger_s + recorder.post_trigger_s) * recorder.rate_hz)
    time_s = np.arange(count) / recorder.rate_hz
    noise = np.random.default_rng([script.seed, capture.end])
    phases = ("A", "B", "C") if capture.nominal_hz else ("DC",)

    def digitise(signal: Signal, sections: list[Section]) -> Floats:
        sections = [*sections, low_pass(recorder.cutoff_share * recorder.rate_hz)]
        signal = filtered(signal, sections, transient.frequency_hz, transient.step_s)
        return _sample(signal, transient, recorder, capture.nominal_hz, start_s, count)

    def channel(quantity: str, phase: str, values: Floats) -> AnalogChannel:
        unit, rms, least = ("V", recorder.noise_v, recorder.resolution_v)
        if quantity == "I":
            unit, rms, least = ("A", recorder.noise_a, recorder.resolution_a)
        noisy = values + rms * noise.standard_normal(count, np.float32)
        return AnalogChannel(quantity + phase, unit, _quantised(noisy, least), phase)

    signals = transient.ends[capture.end]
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
        current = saturated(current, recorder.ct, transient.frequency_hz, transient.step_s)
    currents_a = digitise(current, []) * np.array(recorder.current_gains)[:, None]
    analog += [channel("I", phase, currents_a[row]) for row, phase in enumerate(phases)]
    if recorder.neutral:
        analog.append(channel("I", "N", currents_a.sum(axis=0)))

    status: tuple[StatusChannel, ...] = ()
    if recorder.contacts_lag_s is not None:
        seen_s = start_s + time_s - recorder.contacts_lag_s
        status = tuple(_contact(transient, script, Pole(capture.end, p), seen_s) for p in range(3))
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
    transient: Transient,
    recorder: Recorder,
    nominal_hz: float,
    start_s: float,
    count: int,
) -> Floats:
    taps = round(recorder.rate_hz / nominal_hz) if recorder.cosine_filter else 1
    stride = 1 / (recorder.rate_hz * transient.step_s)
    first = (start_s - transient.start_s) / transient.step_s - (taps - 1) * stride
    rows = sampled(signal.values, first, stride, count + taps - 1)
    if not recorder.cosine_filter:
        return rows
    weights = 2 / taps * np.cos(math.tau * np.arange(taps) / taps)
    return np.array([np.convolve(row, weights, "valid") for row in rows])


def _quantised(values: Floats, least: float) -> Floats:
    """Rounded to a step that is a power of two, which lets the store keep exact integers."""
    step = max(float(np.abs(values).max()) / LARGEST_COUNT, least, 1e-6)
    step = 2.0 ** math.ceil(math.log2(step))
    return np.asarray(np.rint(values / step) * step)


def _contact(transient: Transient, script: Script, pole: Pole, time_s: Floats) -> StatusChannel:
    closed = np.full(len(time_s), pole not in script.open_at_first)
    for switching in transient.switched:
        if switching.pole == pole:
            closed[np.searchsorted(time_s, switching.time_s) :] = switching.closed
    return StatusChannel(f"52A {'ABC'[pole.phase]} CLOSED", closed)
