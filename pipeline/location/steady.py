"""Choosing the interval of a fault in which a locator has settled."""

import numpy as np

from faultcause.pipeline.core import Estimate, Floats
from faultcause.pipeline.dsp import median
from faultcause.pipeline.location.measurement import Windows

# A fault that grows or fades is measured where it draws at least this share of its most.
STRONG_SHARE = 0.5


def steadiest(trace_km: Floats, fault_current_a: Floats) -> slice:
    """The run of windows whose mean is best known, among the strong ones and at least half."""
    strong = np.flatnonzero(fault_current_a >= STRONG_SHARE * fault_current_a.max())
    if len(strong) == 0:
        return slice(0, len(trace_km))
    first, last = int(strong[0]), int(strong[-1]) + 1
    values = trace_km[first:last] - median(trace_km[first:last])
    sums, squares = (np.concatenate([[0.0], np.cumsum(values**power)]) for power in (1, 2))
    starts, ends = np.triu_indices(len(values) + 1, (len(values) + 1) // 2)
    counts = ends - starts
    means = (sums[ends] - sums[starts]) / counts
    variances = (squares[ends] - squares[starts]) / counts - means**2
    # Ties go to the latest run, where transients have died furthest.
    best = len(counts) - 1 - int(np.argmin((variances / counts)[::-1]))
    return slice(first + int(starts[best]), first + int(ends[best]))


def estimate(method: str, trace_km: Floats, windows: Windows, steady: slice) -> Estimate:
    """A method's mean and standard deviation over the steady interval."""
    chosen = trace_km[steady]
    return Estimate(method, float(chosen.mean()), float(chosen.std()), windows.centres_s, trace_km)
