"""Instrument transformers and analogue filters, between the primary circuit and the sampler."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from faultcause.datasets.emt.compiled import NOT_QUITE_ZERO, compiled
from faultcause.datasets.emt.engine import Signal
from faultcause.datasets.emt.kernel import Samples
from faultcause.datasets.emt.network import HARMONICS
from faultcause.pipeline.core import Floats

# A second-order section in s: the coefficients of s², s and 1 above, then below.
Section = tuple[float, float, float, float, float, float]

# A saturated core's inductance over the burden's resistance.
SATURATED_TAU_S = 4e-4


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

    def sections(self, frequency_hz: float) -> list[Section]:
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


def low_pass(cutoff_hz: float) -> Section:
    """A second-order Butterworth filter."""
    omega = math.tau * cutoff_hz
    return (0.0, 0.0, omega**2, 1.0, math.sqrt(2) * omega, omega**2)


def saturated(signal: Signal, ct: CurrentTransformer, frequency_hz: float, step_s: float) -> Signal:
    """The secondary current, in primary amperes."""
    omega = math.tau * frequency_hz
    knee_as = math.sqrt(2) * ct.saturating_a / omega
    remanent_as = knee_as * np.array(ct.remanence)
    flux_as = remanent_as + (signal.steady[0] / (1j * omega)).real
    values = _magnetise(signal.values, flux_as, remanent_as, knee_as, ct.tau_s, step_s)
    return Signal(values, signal.steady)


def filtered(signal: Signal, sections: list[Section], frequency_hz: float, step_s: float) -> Signal:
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
        past = np.concatenate([back[1:] @ steady, back[1:] @ output]).real.copy()
        values, steady = _biquad(values, coefficients, past), output
    return Signal(values, steady)


@compiled
def _magnetise(
    primary_a: Samples,
    flux_as: Floats,
    remanent_as: Floats,
    knee_as: float,
    tau_s: float,
    step_s: float,
) -> Samples:
    """Flux is the integral of the secondary current, which is what the core does not take."""
    secondary_a = np.empty(primary_a.shape, np.float32)
    for step in range(len(primary_a)):
        for phase in range(3):
            was_as = flux_as[phase]
            now_a = primary_a[step, phase] - (was_as - remanent_as[phase]) / tau_s
            beyond_as = abs(was_as + step_s * now_a) - knee_as
            if beyond_as > 0:
                now_a -= math.copysign(beyond_as / (SATURATED_TAU_S + step_s), was_as)
            flux_as[phase] = was_as + step_s * now_a
            secondary_a[step, phase] = now_a
    return secondary_a


@compiled
def _biquad(values: Samples, coefficients: Floats, past: Floats) -> Samples:
    """`past` holds the last two inputs, then the last two outputs."""
    output = np.empty(values.shape, np.float32)
    b0, b1, b2 = coefficients[0, 0], coefficients[0, 1], coefficients[0, 2]
    a1, a2 = coefficients[1, 1], coefficients[1, 2]
    for step in range(len(values)):
        for phase in range(3):
            x, x1, y1 = values[step, phase], past[0, phase], past[2, phase]
            y = NOT_QUITE_ZERO + b0 * x + b1 * x1 + b2 * past[1, phase] - a2 * past[3, phase]
            y -= a1 * y1
            past[0, phase], past[1, phase], past[2, phase], past[3, phase] = x, x1, y, y1
            output[step, phase] = y
    return output


@compiled
def sampled(values: Samples, first: float, stride: float, count: int) -> Floats:
    """Interpolate at evenly spaced positions, counted in steps, giving a row for each phase."""
    output = np.empty((3, count))
    for sample in range(count):
        position = first + stride * sample
        step = min(max(int(position), 0), len(values) - 2)
        for phase in range(3):
            before, after = values[step, phase], values[step + 1, phase]
            output[phase, sample] = before + (position - step) * (after - before)
    return output
