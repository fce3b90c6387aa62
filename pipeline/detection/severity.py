"""How far each cycle of a trace is from a healthy one, by size alone so that drift is no matter."""

import math
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.core import Floats
from faultcause.pipeline.detection.breaker_state import Poles
from faultcause.pipeline.detection.sliding_dft import Trace

_RISE = 0.2  # of the load: less is its ordinary wander
_UNBALANCE = 0.03  # of the load: above CT mismatch and what a change of load unbalances
_SHIFT = 0.06  # of the healthy voltage: above tap changes and switched capacitors


@dataclass(frozen=True, eq=False)
class Severity:
    """Departures from the healthy cycle `base`, at every hop."""

    base: int | None  # None if the trace has shown no healthy cycle yet
    load_a: float
    rise_a: Floats  # of the phase that rose most
    earth_a: Floats  # 3·I0
    negative_a: Floats  # √3·I2, which is the current of a fault between two phases
    dip: Floats  # of the lowest voltage, per unit
    shift: Floats  # V0, per unit
    level: Floats  # the greatest of them, each in multiples of the least that is worth a look


def measure(trace: Trace, poles: Poles, base: int | None) -> Severity:
    """An open pole unbalances everything, so near one only a rise of current counts."""
    closed = ~poles.near_open

    def above_base(values: Floats) -> Floats:
        return values if base is None else values - values[..., base, None]

    load_a = 0.0 if base is None else max(float(trace.amps[:, base].max()), poles.load_a)
    zero_a, _, negative_a = np.abs(trace.current_sequences)
    if base is not None and poles.is_open[:, base].sum() == 1:  # the load will swing, and return
        rise_a = trace.amps.max(axis=0) - load_a
    else:
        rise_a = above_base(trace.amps).max(axis=0)
    earth_a = above_base(3 * zero_a)
    negative_a = above_base(math.sqrt(3) * negative_a)
    least_a = max(_UNBALANCE * load_a, 2 * trace.noise_a)
    risen_a = rise_a * (rise_a > max(_RISE * load_a, poles.dead_a))
    # A dead line has no load to rise above, so any phase that it feeds alone is worth a look.
    risen_a = np.maximum(risen_a, trace.amps.max(axis=0) * poles.partly_closed)
    level = np.maximum(risen_a, np.maximum(earth_a, negative_a) * closed) / least_a
    dip = shift = np.zeros(trace.hops)
    if trace.has_voltages:
        volts = np.concatenate((trace.volts, trace.line_volts)) / poles.healthy_v
        dip = (1 - volts if base is None else -above_base(volts)).max(axis=0)
        shift = above_base(np.abs(trace.voltage_sequences[0])) / poles.healthy_v
        level = np.maximum(level, np.maximum(dip, shift) * closed / _SHIFT)
    return Severity(base, load_a, rise_a, earth_a, negative_a, dip, shift, level)
