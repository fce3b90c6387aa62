"""The data of a report's plots, as plain JSON values, so that the hub can store them."""

from pathlib import PurePath
from typing import Any

import numpy as np

from faultcause.pipeline.core import Analysis, CutTest, Floats, Placement
from faultcause.pipeline.features import as_phasor_table, choose_window, model_input
from faultcause.serving.report.diagram import legs_of
from faultcause.serving.report.settings import SETTINGS
from faultcause.serving.report.timelines import timelines_of

Figures = dict[str, Any]

FIGURES_VERSION = 3  # raise it with any change of their form: stored ones are then made anew


def figures_of(analysis: Analysis) -> Figures:
    """The waveforms, locator traces, cut test, matrix and line of an analysis, as plain JSON."""
    return {
        "version": FIGURES_VERSION,
        "timelines": timelines_of(analysis),
        "locators": _locators(analysis.placement),
        "cut": _cut(analysis.cut_test) if analysis.cut_test else None,
        "matrix": _matrix(analysis),
        "legs": legs_of(analysis.line) if analysis.line else [],
        "folders": _needless_folders(analysis),
        "recorded_s": _recorded_s(analysis),
    }


def _needless_folders(analysis: Analysis) -> list[str]:
    """The folders that a warning can leave out of a path, and still tell the files apart."""
    paths = {waveforms.source for waveforms in analysis.incident.waveforms}
    paths |= {analysis.line.source} if analysis.line else set()
    names = {path: PurePath(path).name for path in paths}
    folders = {path.removesuffix(name) for path, name in names.items()}
    if len(set(names.values())) < len(paths):
        first = min(folders)
        above = (first[: at + 1] for at, letter in enumerate(first) if letter in "/\\")
        shared = [one for one in above if all(folder.startswith(one) for folder in folders)]
        folders = set(shared[-1:])
    return sorted(filter(None, folders), key=lambda folder: (-len(folder), folder))


def _recorded_s(analysis: Analysis) -> float | None:
    """From the first fault's inception to the last sample at power frequency."""
    ends_s = [zero_s + each.duration_s for each, zero_s in analysis.incident.zeros_s.items()]
    return float(max(ends_s)) if analysis.trips and ends_s else None


def _locators(placement: Placement) -> dict[str, Any]:
    return {
        "steady_s": placement.steady_s and [float(time_s) for time_s in placement.steady_s],
        "traces": [
            {"method": e.method, "time_s": _curve(e.trace_s), "distance_km": _curve(e.trace_km)}
            for e in placement.estimates
            if e.trace_s.size > 1
        ],
    }


def _cut(test: CutTest) -> dict[str, Any]:
    trace = test.trace_objective
    distances_km, objective = trace() if trace else (np.empty(0), np.empty((3, 0)))
    return {
        "terminal": test.terminal,
        "conclusive": bool(test.conclusive),
        "distance_km": _curve(distances_km),
        "objective": [_curve(row) for row in objective],
    }


def _matrix(analysis: Analysis) -> dict[str, Any] | None:
    """The model's matrix by column, with the end, the phases and the bases that it is of."""
    with np.errstate(all="ignore"):  # dead channels give 0/0
        window = choose_window(analysis)
    if window is None:
        return None
    seen = model_input(analysis)
    return {
        "terminal": window.waveforms.terminal,
        "phases": ["ABC"[row] for row in window.order],
        "base_a": seen.features.get("matrix.base_a"),
        "base_v": seen.features.get("matrix.base_v"),
        "columns": {name: _curve(each) for name, each in as_phasor_table(seen.matrix).items()},
    }


def _curve(values: Floats) -> list[float | None]:
    kept = values[:: -(-values.size // SETTINGS.curve_points) or 1]
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in kept]
