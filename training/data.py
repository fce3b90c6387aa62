"""The examples of one training run, split as every stage must split them."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from faultcause.datasets import (
    NO_TIME,
    WHOLE,
    Examples,
    Split,
    held_out_events,
    read_examples,
    split_lines,
)
from faultcause.pipeline.core import InputError
from faultcause.training.settings import SETTINGS

# A sample of the bundled model's own data, so that fine-tuning needs no simulation.
REHEARSAL_PATH = Path(__file__).with_name("rehearsal.parquet")


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Simulated examples split by line, and real ones split by event."""

    simulated: Split
    labelled_train: Examples
    labelled_test: Examples  # whole events only

    def describe(self) -> dict[str, Any]:
        """Sizes and a hash, for the model's provenance."""
        simulated = (self.simulated.train, self.simulated.validation, self.simulated.test)
        labelled = (self.labelled_train, self.labelled_test)
        digests = "".join(part.digest() for part in (*simulated, *labelled))
        return {
            "sha256": hashlib.sha256(digests.encode()).hexdigest(),
            "simulated_events": sum(part.events for part in simulated),
            "simulated_lines": sum(len(np.unique(part.group)) for part in simulated),
            "labelled_events": sum(part.events for part in labelled),
        }


def read_simulated(path: Path) -> Split:
    examples = read_examples(path)
    # The simulator's clocks mean nothing, so no pattern of hours may be applied to them.
    split = split_lines(replace(examples, time_ns=np.full(len(examples), NO_TIME)))
    parts = (split.train, split.validation, split.test)
    if min((~part.faultless).sum() for part in parts) < SETTINGS.least_split_rows:
        raise InputError(
            path,
            "too few events or lines to train on some lines and test on others; "
            "simulate at least 100 events on 40 lines",
        )
    return split


def split_data(simulated: Split, labelled: Examples | None) -> TrainingData:
    labelled = simulated.train[:0] if labelled is None else labelled
    held = held_out_events(labelled)
    return TrainingData(simulated, labelled[~held], labelled[held & (labelled.view == WHOLE)])


def read_data(simulated: Path, labelled: Path | None) -> TrainingData:
    """Read and split the Parquet tables of simulated and of labelled examples.

    Raises:
        InputError: A table cannot be read, or the simulated one is too small to split.
    """
    return split_data(read_simulated(simulated), read_examples(labelled) if labelled else None)
