"""Symmetrical components."""

import numpy as np

from faultcause.pipeline.core import Complexes

BALANCED_SET = np.exp(-2j * np.pi / 3 * np.arange(3))  # unit phasors of phases A, B and C

_TO_PHASES: Complexes = np.array([np.ones(3), BALANCED_SET, BALANCED_SET.conj()]).T
_TO_SEQUENCES: Complexes = np.asarray(_TO_PHASES.conj().T / 3, np.complex128)


def to_sequences(phases: Complexes) -> Complexes:
    """Zero, positive and negative sequence, from phases A, B and C on the first axis."""
    return _on_first_axis(_TO_SEQUENCES, phases)


def from_sequences(by_sequence: Complexes) -> Complexes:
    """Phases A, B and C, from zero, positive and negative sequence on the first axis."""
    return _on_first_axis(_TO_PHASES, by_sequence)


def _on_first_axis(matrix: Complexes, values: Complexes) -> Complexes:
    if values.ndim > 2:
        return _on_first_axis(matrix, values.reshape(3, -1)).reshape(values.shape)
    product: Complexes = matrix.dot(values)
    return product
