"""RMS phasors from samples. Angles refer to a cosine at the first sample."""

import math
from functools import lru_cache

import numpy as np

from faultcause.pipeline.core import Complexes, Floats
from faultcause.pipeline.dsp.arrays import pseudo_inverse

# The window around an edge. Inception is found late in a filtered record.
_BEFORE_EDGE_CYCLES, _EDGE_CYCLES = 0.8125, 2.25


@lru_cache(maxsize=128)
def phasor_kernel(
    samples: int,
    step_rad: float,
    orders: tuple[int, ...] = (1,),
    decays_cycles: tuple[float, ...] = (),
) -> Complexes:
    """The matrix K for which `window @ K` gives the RMS phasor of each harmonic in a window.

    It is a least-squares fit. Over whole cycles and with no decays, that is the DFT.

    Args:
        samples: The length of the window.
        step_rad: The angle of the fundamental from one sample to the next.
        orders: The harmonics to fit, each 1 or more and below half the sample rate.
        decays_cycles: Time constants of DC offsets to reject; `math.inf` is a constant offset.

    Returns:
        A read-only array of shape (samples, orders).
    """
    angle = step_rad * np.arange(samples)
    columns = [part for n in orders for part in (np.cos(n * angle), -np.sin(n * angle))]
    columns += [np.exp(-angle / (math.tau * decay)) for decay in decays_cycles]
    parts = pseudo_inverse(np.array(columns).T)[: 2 * len(orders)] / math.sqrt(2)
    kernel = np.ascontiguousarray(parts.T).view(np.complex128)
    kernel.flags.writeable = False
    return kernel


def apply_kernel(windows: Floats, kernel: Complexes) -> Complexes:
    """`windows @ kernel`, without first copying the real samples into complex ones."""
    parts: Floats = windows @ kernel.view(np.float64)
    return parts.view(np.complex128)


def fit_phasors(
    signals: Floats, rate_hz: float, frequency_hz: float, starts: list[int], samples: int
) -> Complexes:
    """Fundamental phasors, free of decaying DC offset and of the 3rd and 5th harmonics.

    Args:
        signals: Evenly spaced samples on the last axis, in any unit.
        rate_hz: The sample rate.
        frequency_hz: The power frequency.
        starts: The first sample of each window.
        samples: The length of the windows, which should cover a cycle or more.

    Returns:
        RMS phasors in the unit of the signals, one for each start on the last axis.
    """
    step_rad = math.tau * frequency_hz / rate_hz
    first = np.asarray(starts)
    windows = signals.take(first[:, None] + np.arange(samples), axis=-1)
    phasors = apply_kernel(windows, _fundamental_kernel(samples, round(step_rad, 9)))
    return np.asarray(phasors[..., 0] * np.exp(-1j * step_rad * first))


@lru_cache(maxsize=64)
def _fundamental_kernel(samples: int, step_rad: float) -> Complexes:
    # A constant and two decays fit the offsets of X/R from 3 to 50 within one per cent.
    # In little more than a cycle a second decay looks like the fundamental, and amplifies noise.
    decays = (math.inf, 0.6, 2.5) if samples * step_rad / math.tau >= 1.4 else (math.inf, 1.5)
    orders = [1]
    for order in (3, 5):
        if order * step_rad < 0.8 * math.pi and samples > 2 * len(orders) + len(decays) + 4:
            orders.append(order)
    return phasor_kernel(samples, step_rad, tuple(orders), decays)[:, :1].copy()


def edge_spectrum(
    signals: Floats, edge: int, per_cycle: int, orders: tuple[float, ...]
) -> Floats | None:
    """The spectrum of a change from one steady sine to another.

    A notch takes out both sines, which leaves a short pulse. The window is flat over as much as a
    one-cycle filter can spread that pulse.

    Args:
        signals: Samples on the last axis.
        edge: The sample at which the change begins.
        per_cycle: Samples in a cycle of the power frequency.
        orders: Multiples of that frequency.

    Returns:
        The size at each order on the last axis, all to one scale; or None if the signals begin or
        end within the window.
    """
    kernel = _edge_kernel(per_cycle, orders)
    start = edge - round(_BEFORE_EDGE_CYCLES * per_cycle)
    if start < 0 or start + len(kernel) > signals.shape[-1]:
        return None
    return np.abs(apply_kernel(signals[..., start : start + len(kernel)], kernel))


@lru_cache(maxsize=4)
def _edge_kernel(per_cycle: int, orders: tuple[float, ...]) -> Complexes:
    step_rad = math.tau / per_cycle
    taper = np.hanning(per_cycle // 2 + 1)[1 : per_cycle // 4 + 1]
    flat = np.ones(round(_EDGE_CYCLES * per_cycle) - 2 - 2 * len(taper))
    window = np.concatenate([taper, flat, taper[::-1]])
    turns = np.exp(-1j * step_rad * np.outer(orders, np.arange(len(window))))
    notch = (1.0, -2 * math.cos(step_rad), 1.0)
    return np.column_stack([np.convolve(window * turn, notch) for turn in turns])
