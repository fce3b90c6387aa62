"""Splits that keep a line, or a real event, whole on one side."""

import hashlib
from dataclasses import dataclass

import numpy as np

from faultcause.datasets.samples import Examples, Texts
from faultcause.datasets.settings import SETTINGS
from faultcause.pipeline.core import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Split:
    """Weights are fitted on `train`, calibration on `validation`, and nothing on `test`."""

    train: Examples
    validation: Examples
    test: Examples


def split_lines(simulated: Examples) -> Split:
    """Split simulated examples so that all events of one line are on one side."""
    fractions = _hash_fractions(simulated.group)
    test, held = (
        fractions < SETTINGS.test_line_share,
        fractions < SETTINGS.test_line_share + SETTINGS.validation_line_share,
    )
    return Split(simulated[~held], simulated[held & ~test], simulated[test])


def held_out_events(labelled: Examples) -> Flags:
    """Which real examples are for testing alone."""
    held = _hash_fractions(labelled.group) < SETTINGS.test_event_share
    for label in np.unique(labelled.label):
        rows = labelled.label == label
        if len(np.unique(labelled.group[rows])) < SETTINGS.least_events_to_test or held[rows].all():
            held[rows] = False
    return held


def grouped_folds(examples: Examples, folds: int, seed: int) -> Integers:
    """Each row's fold. Every group is in one fold, and the folds are stratified by cause."""
    rng = np.random.default_rng(seed)
    fold_of = np.zeros(len(examples), np.int64)
    totals = np.zeros(folds)
    for label in np.unique(examples.label):
        sizes = np.zeros(folds)
        for group in rng.permutation(np.unique(examples.group[examples.label == label])):
            rows, emptiest = examples.group == group, np.lexsort((totals, sizes))[0]
            fold_of[rows] = emptiest
            sizes[emptiest] += rows.sum()
            totals[emptiest] += rows.sum()
    return fold_of


def _hash_fractions(groups: Texts) -> Floats:
    """A number from 0 to 1 that a group's name alone decides.

    So a group stays on its side as data are added, and no model is tested on what an earlier
    one, which it may be compared with or start from, was trained on.
    """
    names, rows = np.unique(groups, return_inverse=True)
    digests = [hashlib.sha256(name.encode()).digest() for name in names.tolist()]
    return np.array([int.from_bytes(digest[:4]) / 2**32 for digest in digests])[rows]
