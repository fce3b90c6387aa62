"""RMS phasors from samples. Angles refer to a cosine at the first sample of the stretch."""

from functools import lru_cache

import numpy as np

from faultcause.pipeline.core import Complexes, Floats
from faultcause.pipeline.dsp.arrays import pseudo_inverse

_A = np.exp(2j * np.pi / 3)
_TO_SEQUENCES = np.array([[1, 1, 1], [1, _A, _A**2], [1, _A**2, _A]]) / 3
_TO_PHASES = np.linalg.inv(_TO_SEQUENCES)

# Two decays and a constant span the offsets of X/R from 3 to 50 well inside one per cent.
_OFFSET_DECAY_CYCLES = (0.6, 2.5)


def to_sequences(phases: Complexes) -> Complexes:
    """Zero, positive and negative sequence, from phases A, B and C on the first axis."""
    return np.asarray(_TO_SEQUENCES @ phases.reshape(3, -1)).reshape(phases.shape)


def from_sequences(by_sequence: Complexes) -> Complexes:
    """Phases A, B and C, from zero, positive and negative sequence on the first axis."""
    return (_TO_PHASES @ by_sequence.reshape(3, -1)).reshape(by_sequence.shape)


def fit_phasors(
    signals: Floats, rate_hz: float, frequency_hz: float, starts: list[int], samples: int
) -> Complexes:
    """Phasors free of DC offset and harmonics, on the last axis one for each window start.

    Each is a least-squares fit over `samples` samples, which should cover a cycle or more.
    """
    step_rad = 2 * np.pi * frequency_hz / rate_hz
    first = np.asarray(starts)
    windows = signals[..., first[:, None] + np.arange(samples)]
    parts = windows @ _fundamental_filter(samples, round(step_rad, 9))
    return np.asarray((parts[..., 0] + 1j * parts[..., 1]) * np.exp(-1j * step_rad * first))


@lru_cache(maxsize=64)
def _fundamental_filter(samples: int, step_rad: float) -> Floats:
    """Two columns that give the real and imaginary part of a window's fundamental."""
    angle = step_rad * np.arange(samples)
    cycles = samples * step_rad / (2 * np.pi)
    columns = [np.cos(angle), -np.sin(angle), np.ones(samples)]
    # In little more than a cycle a second decay looks like the fundamental, and amplifies noise.
    decays = _OFFSET_DECAY_CYCLES if cycles >= 1.4 else (1.5,)
    columns += [np.exp(-angle / (2 * np.pi * decay)) for decay in decays]
    for harmonic in (3, 5):
        if harmonic * step_rad < 0.8 * np.pi and samples > len(columns) + 4:
            columns += [np.cos(harmonic * angle), np.sin(harmonic * angle)]
    return np.asarray(pseudo_inverse(np.array(columns).T)[:2].T / np.sqrt(2))
