"""The data of a report's plots, as plain JSON values, so that the hub can store them."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import PurePath
from typing import Any, Literal

import numpy as np

from faultcause.pipeline.core import (
    Analysis,
    CutTest,
    Fault,
    Floats,
    Placement,
    TerminalMeasurement,
    Trip,
    Waveforms,
    iso_time,
)
from faultcause.serving.report.diagram import legs_of
from faultcause.serving.report.settings import SETTINGS

Figures = dict[str, Any]

FIGURES_VERSION = 1  # raise it with any change of their form: stored ones are then made anew

_SEGMENT_KEY = ("record_index", "offset_s", "terminal")

FULL_SCALE = 32767


def figures_of(analysis: Analysis) -> Figures:
    """The waveforms, locator traces, cut test and line drawing of an analysis, as plain JSON."""
    segments = analysis.incident.waveforms
    rows = sum(len(signals) for w in segments for _, _, signals in _quantities(w))
    budget = SETTINGS.waveform_values // max(rows, 1)
    return {
        "waveforms": [_segment(waveforms, analysis, budget) for waveforms in segments],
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


def _segment(waveforms: Waveforms, analysis: Analysis, budget: int) -> dict[str, Any]:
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
    kept = values[:: -(-values.size // SETTINGS.curve_points) or 1]
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in kept]


@dataclass(frozen=True)
class Mark:
    """An instant, or a span if it has an end. Times are in the segment."""

    kind: Literal["fault", "dead", "instant"]
    label: str
    start_s: float
    end_s: float | None = None
    open_ended: bool = False  # the segment ends before the span does


def marks_on(waveforms: Waveforms, analysis: Analysis) -> list[Mark]:
    incident = analysis.incident
    marks = [mark for trip in incident.trips for mark in _trip_marks(trip, waveforms)]
    for energisation in incident.energisations:
        if _same(energisation.waveforms, waveforms):
            marks.append(Mark("instant", "Energised", energisation.closing_s))
    if not marks and waveforms.record_index == 0 and analysis.inception_s is not None:
        marks.append(Mark("instant", "Inception", analysis.inception_s - waveforms.offset_s))
    inside = (mark for mark in marks if 0 <= mark.start_s <= waveforms.duration_s)
    return sorted(inside, key=lambda mark: mark.start_s)


def _trip_marks(trip: Trip, waveforms: Waveforms) -> Iterator[Mark]:
    first = _measurement_on(trip.fault, waveforms)
    again = [m for fault in trip.refaults if (m := _measurement_on(fault, waveforms))]
    if first:
        evolved = f", then {first.evolved_type}" if first.evolved_type else ""
        behind = " behind the relay" if first.direction == "reverse" else ""
        yield _fault_mark(first, f"{first.fault_type} fault{evolved}{behind}")
    for measurement in again:
        yield _fault_mark(measurement, "Reclose onto the fault")
    if first is None or first.clearing_s is None:
        return
    if trip.dead_time_s is not None:
        end_s = again[0].inception_s if again else first.clearing_s + trip.dead_time_s
        label = f"{trip.opened or ''} dead time".strip().capitalize()
        last_s = waveforms.duration_s
        yield Mark("dead", label, first.clearing_s, min(end_s, last_s), bool(end_s > last_s))
    if trip.secondary_arc and trip.secondary_arc.extinguished_after_s is not None:
        out_s = first.clearing_s + trip.secondary_arc.extinguished_after_s
        yield Mark("instant", "Arc out", out_s)


def _measurement_on(fault: Fault, waveforms: Waveforms) -> TerminalMeasurement | None:
    return next((m for m in fault.measurements.values() if _same(m.waveforms, waveforms)), None)


def _same(one: Waveforms, other: Waveforms) -> bool:
    """Not by identity: correcting a reversed CT makes a copy."""
    return all(getattr(one, key) == getattr(other, key) for key in _SEGMENT_KEY)


def _fault_mark(measurement: TerminalMeasurement, label: str) -> Mark:
    clearing_s = measurement.clearing_s
    end_s = measurement.waveforms.duration_s if clearing_s is None else clearing_s
    return Mark("fault", label, measurement.inception_s, end_s, clearing_s is None)


def pack_signals(signals: Floats, instants: Sequence[int], budget: int) -> dict[str, Any]:
    """Rows of samples as about `budget` points each at most, in evenly spaced pieces.

    A long signal keeps every sample around the instants, and elsewhere the lowest and highest of
    each group, so that no peak is lost. A piece is [first sample, step in samples, points].
    """
    samples = signals.shape[1]
    windows = [(0, samples)] if samples <= budget else _windows(instants, samples, budget // 2)
    thinned = samples - sum(stop - start for start, stop in windows)
    group = max(2, -(-4 * thinned // budget))  # two points each, in the other half of the budget
    pieces, parts, position = [], [], 0
    for start, stop in [*windows, (samples, samples)]:
        whole = position + (start - position) // group * group  # the remainder keeps its samples
        for step, first, part in (
            (group / 2, position, _extremes(signals[:, position:whole], group)),
            (1, whole, signals[:, whole:stop]),
        ):
            if part.size:
                pieces.append([first, step, part.shape[1]])
                parts.append(part)
        position = stop
    points = np.nan_to_num(np.concatenate(parts, axis=1), posinf=0, neginf=0)
    scale = float(np.abs(points).max()) / FULL_SCALE or 1.0
    data = np.rint(points / scale).astype("<i2").tobytes()
    return {"pieces": pieces, "scale": scale, "int16": base64.b64encode(data).decode()}


def _windows(instants: Sequence[int], samples: int, budget: int) -> list[tuple[int, int]]:
    """Disjoint spans around the instants that together hold at most `budget` samples."""
    width = budget // max(len(instants), 1)
    windows: list[tuple[int, int]] = []
    for instant in sorted(instants):
        start = min(max(instant - int(SETTINGS.lead_share * width), 0), samples - width)
        if windows and start <= windows[-1][1]:
            windows[-1] = (windows[-1][0], start + width)
        else:
            windows.append((start, start + width))
    return windows


def _extremes(signals: Floats, group: int) -> Floats:
    """The lowest and highest of each group of samples, in the order in which they came."""
    groups = signals.reshape(len(signals), -1, group)
    order = np.sort(np.stack([groups.argmin(axis=2), groups.argmax(axis=2)], axis=2))
    return np.take_along_axis(groups, order, axis=2).reshape(len(signals), -1)
