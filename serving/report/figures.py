"""The data of a report's plots, as plain JSON values, so that the hub can store them."""

from dataclasses import asdict
from pathlib import PurePath
from typing import Any

import numpy as np

from faultcause.pipeline.core import Analysis, CutTest, Floats, Placement, Waveforms, iso_time
from faultcause.serving.report.geometry import legs_of
from faultcause.serving.report.samples import pack_signals
from faultcause.serving.report.timeline import marks_on

Figures = dict[str, Any]

FIGURES_VERSION = 1  # raise it with any change of their form: stored ones are then made anew
WAVEFORM_VALUES = 720_000  # in a whole report: about 2 MB, which still goes by e-mail
CURVE_POINTS = 1500  # more than a plot has pixels


def figures_of(analysis: Analysis) -> Figures:
    stretches = analysis.incident.waveforms
    rows = sum(len(signals) for w in stretches for _, _, signals in _quantities(w))
    budget = WAVEFORM_VALUES // max(rows, 1)
    return {
        "waveforms": [_stretch(waveforms, analysis, budget) for waveforms in stretches],
        "locators": _locators(analysis.placement),
        "cut": _cut(analysis.cut_test) if analysis.cut_test else None,
        "legs": legs_of(analysis.line) if analysis.line else [],
    }


def _quantities(waveforms: Waveforms) -> list[tuple[str, str | None, Floats]]:
    """Each one's name, its unit if its scale is known, and its samples."""
    given = [("Current", "A", waveforms.currents_a), ("Voltage", "V", waveforms.voltages_v)]
    return [
        (name, unit if waveforms.primary else None, signals)
        for name, unit, signals in given
        if signals is not None
    ]


def _stretch(waveforms: Waveforms, analysis: Analysis, budget: int) -> dict[str, Any]:
    marks = marks_on(waveforms, analysis)
    instants = [waveforms.index(mark.start_s) for mark in marks if mark.kind != "dead"]
    if not instants and waveforms.samples > budget:
        instants = [_sharpest_change(waveforms.currents_a)]
    return {
        "terminal": waveforms.terminal,
        "source": PurePath(waveforms.source).name,
        "start": None if waveforms.start_ns is None else iso_time(waveforms.start_ns),
        "offset_s": float(waveforms.offset_s),
        "rate_hz": float(waveforms.rate_hz),
        "samples": waveforms.samples,
        "thinned": waveforms.samples > budget,
        "phases": ["A", "B", "C"] if len(waveforms.currents_a) == 3 else ["Pole"],
        "marks": [asdict(mark) for mark in marks],
        "quantities": [
            {"name": name, "unit": unit, **pack_signals(signals, instants, budget)}
            for name, unit, signals in _quantities(waveforms)
        ],
    }


def _sharpest_change(signals: Floats) -> int:
    """Where a travelling wave arrived, near enough to choose what to keep in full."""
    return int(np.abs(np.diff(signals, axis=1)).max(axis=0).argmax())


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


def _curve(values: Floats) -> list[float | None]:
    kept = values[:: -(-values.size // CURVE_POINTS) or 1]
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in kept]
