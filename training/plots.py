"""The pictures of an evaluation."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from faultcause.pipeline.core import Flags, Floats
from faultcause.training.metrics import (
    Answers,
    accuracy_by_unknown_share,
    calibration_error,
    confusion,
    reliability,
)

_DPI = 110
_LEAST_IN_BIN = 10  # a point of fewer examples shows only chance


def plot_confusion(answers: Answers, causes: Sequence[str], path: Path) -> None:
    """Each true cause's share of every answer, in per cent."""
    counts = confusion(answers)
    rows = sorted(counts, key=lambda cause: [*causes, cause].index(cause))
    columns = [*rows, *(cause for cause in causes if cause not in rows and cause in answers.guess)]
    table = np.array([[counts[row].get(column, 0) for column in columns] for row in rows])
    shares = 100 * table / table.sum(axis=1, keepdims=True)
    figure = Figure((2.2 + 0.6 * len(columns), 1.8 + 0.55 * len(rows)), layout="constrained")
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=100)
    for (row, column), share in np.ndenumerate(shares):
        if share >= 0.5:
            colour = "white" if share > 55 else "black"
            axes.text(column, row, f"{share:.0f}", ha="center", va="center", color=colour)
    axes.set_xticks(range(len(columns)), columns, rotation=40, ha="right", parse_math=False)
    axes.set_yticks(range(len(rows)), rows, parse_math=False)
    axes.set(xlabel="Likeliest cause", ylabel="True cause")
    axes.set_title(f"Per cent of each cause, {table.sum():,} simulated examples")
    figure.savefig(path, dpi=_DPI)


def plot_reliability(answers: Answers, theft: tuple[Floats, Flags] | None, path: Path) -> None:
    """How often a probability comes true, and what is gained by answering `unknown`."""
    figure = Figure((9.5, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot([0, 1], [0, 1], color="grey", linestyle=":")
    curves: Mapping[str, tuple[Floats, Flags] | None] = {
        "likeliest cause": (answers.confidence, answers.right),
        "theft": theft,
    }
    for name, curve in curves.items():
        if curve:
            said, seen, counts = reliability(*curve)
            shown = counts >= _LEAST_IN_BIN
            label = f"{name} (error {calibration_error(*curve):.3f})"
            left.plot(said[shown], seen[shown], marker="o", label=label)
    left.set(xlabel="Probability given", ylabel="Share that came true", title="Reliability")
    left.legend()

    shares = np.linspace(0, 0.6, 31).tolist()
    right.plot(shares, accuracy_by_unknown_share(answers, shares))
    right.axvline(1 - answers.named.mean(), color="grey", linestyle="--", label="as calibrated")
    right.set(xlabel="Share called unknown", ylabel="Accuracy of the rest", title="Withholding")
    right.legend()
    for axes in (left, right):
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=_DPI)
