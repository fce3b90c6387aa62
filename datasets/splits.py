"""Splits that keep a line, or a real event, whole on one side."""

import hashlib
from dataclasses import dataclass

import numpy as np

from faultcause.datasets.samples import Examples, Texts
from faultcause.pipeline.core import Flags, Floats, Integers

_TEST_LINES, _VALIDATION_LINES = 0.15, 0.15
_TEST_EVENTS = 0.2
# A cause with fewer real events cannot spare one for testing.
_LEAST_EVENTS_TO_TEST = 5


@dataclass(frozen=True, eq=False)
class Split:
    """Weights are fitted on `train`, calibration on `validation`, and nothing on `test`."""

    train: Examples
    validation: Examples
    test: Examples


def split_lines(simulated: Examples) -> Split:
    """Simulated examples by their line."""
    lots = _lots(simulated.group)
    test, held = lots < _TEST_LINES, lots < _TEST_LINES + _VALIDATION_LINES
    return Split(simulated[~held], simulated[held & ~test], simulated[test])


def held_out_events(labelled: Examples) -> Flags:
    """Which real examples are for testing alone."""
    held = _lots(labelled.group) < _TEST_EVENTS
    for label in np.unique(labelled.label):
        rows = labelled.label == label
        if len(np.unique(labelled.group[rows])) < _LEAST_EVENTS_TO_TEST or held[rows].all():
            held[rows] = False
    return held


def grouped_folds(examples: Examples, folds: int, seed: int) -> Integers:
    """Each row's fold. Every group is in one fold, and each cause is dealt out evenly."""
    random = np.random.default_rng(seed)
    fold_of = np.zeros(len(examples), np.int64)
    totals = np.zeros(folds)
    for label in np.unique(examples.label):
        sizes = np.zeros(folds)
        for group in random.permutation(np.unique(examples.group[examples.label == label])):
            rows, emptiest = examples.group == group, np.lexsort((totals, sizes))[0]
            fold_of[rows] = emptiest
            sizes[emptiest] += rows.sum()
            totals[emptiest] += rows.sum()
    return fold_of


def _lots(groups: Texts) -> Floats:
    """A number from 0 to 1 that a group's name alone decides.

    So a group stays on its side as data are added, and no model is tested on what an earlier
    one, which it may be compared with or start from, was trained on.
    """
    names, rows = np.unique(groups, return_inverse=True)
    digests = [hashlib.sha256(name.encode()).digest() for name in names.tolist()]
    return np.array([int.from_bytes(digest[:4]) / 2**32 for digest in digests])[rows]
