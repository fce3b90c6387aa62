"""A segment's samples and status channels, packed small enough for a page."""

import base64
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from faultcause.pipeline.core import Floats, Waveforms, iso_time
from faultcause.pipeline.dsp import block_means, runs
from faultcause.serving.report.settings import SETTINGS

FULL_SCALE = 32767
BYTES_PER_VALUE = 8 / 3  # 16 bits, in base64
RESIDUAL = "N"


@dataclass(frozen=True, eq=False)
class Shown:
    """A segment as one time axis shows it."""

    waveforms: Waveforms
    zero_s: float  # its first sample, on that axis
    as_waves: bool = False  # for its travelling waves, and not for the power frequency

    @property
    def stop_s(self) -> float:
        return self.zero_s + self.waveforms.duration_s

    @property
    def block(self) -> int:
        """How many samples are averaged into one: a cycle of a wave record would fill the file."""
        if self.as_waves:
            return 1
        per_cycle = self.waveforms.rate_hz * self.waveforms.cycle_s
        blocks = int(per_cycle // SETTINGS.averaged_per_cycle)
        return blocks if blocks >= 8 else 1

    @property
    def samples(self) -> int:
        return self.waveforms.samples // self.block

    @property
    def row_names(self) -> dict[str, list[str]]:
        """By quantity, the phases and the residual, each only if it was measured."""
        waveforms = self.waveforms
        phases = ["A", "B", "C"] if len(waveforms.currents_a) == 3 else ["DC"]
        has_residual = len(phases) == 3 and not self.as_waves
        has_earth_current = waveforms.neutral_a is not None or (
            waveforms.phase_currents and waveforms.earth_currents
        )
        names = {
            "current": phases * waveforms.phase_currents
            + [RESIDUAL] * (has_residual and has_earth_current),
            "voltage": phases + [RESIDUAL] * (has_residual and waveforms.earth_voltages),
        }
        if waveforms.voltages_v is None:
            del names["voltage"]
        return {quantity: rows for quantity, rows in names.items() if rows}

    @property
    def rows(self) -> int:
        return sum(map(len, self.row_names.values()))

    def signals(self, quantity: str) -> Floats:
        """The rows that `row_names` lists."""
        waveforms, names = self.waveforms, self.row_names[quantity]
        phases = waveforms.currents_a if quantity == "current" else waveforms.voltages_v
        assert phases is not None
        phases = block_means(phases, self.block)
        if RESIDUAL not in names:
            return phases
        residual = phases.sum(axis=0)
        if quantity == "current" and not waveforms.earth_currents:
            assert waveforms.neutral_a is not None
            residual = block_means(waveforms.neutral_a, self.block)
        return np.vstack([phases, residual])[-len(names) :]


def shared_out(total: int, wanted: Sequence[int], weights: Sequence[float]) -> list[int]:
    """Shares of a total by weight. What one does not want goes to the others."""
    shares, left, weight_left = [0] * len(wanted), total, sum(weights)
    for index in sorted(range(len(wanted)), key=lambda index: wanted[index] / weights[index]):
        shares[index] = min(wanted[index], round(left * weights[index] / weight_left))
        left, weight_left = left - shares[index], weight_left - weights[index]
    return shares


def pack_segment(shown: Shown, instants_s: Sequence[float], values: int) -> dict[str, Any]:
    """A segment in about `values` numbers, whole around the instants, which are on its axis."""
    waveforms, rate_hz = shown.waveforms, shown.waveforms.rate_hz / shown.block
    zero_s = shown.zero_s + (shown.block - 1) / 2 / waveforms.rate_hz
    budget = max(values // max(shown.rows, 1), 8)
    instants = [round((time_s - zero_s) * rate_hz) for time_s in instants_s]
    instants = [instant for instant in instants if 0 <= instant <= shown.samples]
    units = {"current": "A", "voltage": "V"}
    return {
        "source": PurePath(waveforms.source).name,
        "channels": list(waveforms.channel_names),
        "start": None if waveforms.start_ns is None else iso_time(waveforms.start_ns),
        "recorded_hz": float(waveforms.rate_hz),
        "zero_s": float(zero_s),
        "rate_hz": float(rate_hz),
        "samples": shown.samples,
        "slow_parts": _slow_parts(shown),
        "filtered": bool(waveforms.filtered),
        "reverse_rotation": bool(waveforms.reverse_rotation),
        "whole_phases": bool(waveforms.whole_phases),
        "notes": _notes(shown, is_thinned=shown.samples > budget),
        "quantities": {
            quantity: {
                "unit": units[quantity] if waveforms.primary else None,
                "rows": names,
                "step": float(waveforms.current_step_a) if quantity == "current" else 0.0,
                **pack_signals(shown.signals(quantity), instants, budget),
            }
            for quantity, names in shown.row_names.items()
        },
    }


def _notes(shown: Shown, is_thinned: bool) -> list[str]:
    """What a reader must know before trusting the plots."""
    waveforms = shown.waveforms
    notes = {
        "scale unknown": not waveforms.primary,
        "filtered by the relay, which delays and smooths every change": waveforms.filtered,
        "clipped crests are rebuilt": waveforms.clipped,
        "phase rotation ACB": waveforms.reverse_rotation,
        "no voltages": waveforms.voltages_v is None,
        "no phase currents": not waveforms.phase_currents,
        "a missing phase is made up": waveforms.phase_currents and not waveforms.whole_phases,
        "phase voltages are made from those between phases": not waveforms.earth_voltages,
        f"each {shown.block} samples are averaged": shown.block > 1,
        "away from the marks, only the highs and lows are kept": is_thinned,
    }
    return [note for note, applies in notes.items() if applies]


def _slow_parts(shown: Shown) -> list[list[float]]:
    """The start, end and rate of each part that was recorded more slowly than it is shown."""
    time_s, waveforms = shown.waveforms.status_time_s, shown.waveforms
    if time_s is None or shown.as_waves:
        return []
    time_s = time_s[(time_s >= 0) & (time_s <= waveforms.duration_s)]
    steps_s = np.diff(time_s)
    is_slow = steps_s * waveforms.rate_hz > SETTINGS.slow_step_ratio * shown.block
    return [
        [*(shown.zero_s + time_s[[first, stop]]).tolist(), 1 / float(steps_s[first:stop].max())]
        for first, stop in runs(is_slow)
    ]


def pack_signals(signals: Floats, instants: Sequence[int], budget: int) -> dict[str, Any]:
    """Rows of samples as about `budget` points each at most, in evenly spaced pieces.

    A long signal keeps every sample around the instants, and elsewhere the lowest and highest of
    each group, so that no peak is lost. A piece is [first sample, step in samples, points].
    """
    samples, detailed = signals.shape[1], int(SETTINGS.detail_share * budget)
    windows = [(0, samples)] if samples <= budget else _windows(instants, samples, detailed)
    kept = sum(stop - start for start, stop in windows)
    group = max(2, -(-2 * (samples - kept) // max(budget - kept, 1)))  # two points each
    pieces, parts, position = [], list[Floats](), 0
    for start, stop in [*windows, (samples, samples)]:
        whole = position + (start - position) // group * group
        for first, last, size in (
            (position, whole, group),
            (whole, start, start - whole),
            (start, stop, 1),
        ):
            if last > first:
                part = signals[:, first:last]
                parts.append(part if size <= 2 else _extremes(part, size))
                pieces.append([first, max(size / 2, 1), parts[-1].shape[1]])
        position = stop
    points = np.nan_to_num(np.concatenate(parts, axis=1), posinf=0, neginf=0)
    scale = float(np.abs(points).max()) / FULL_SCALE or 1.0
    data = np.rint(points / scale).astype("<i2").tobytes()
    return {"pieces": pieces, "scale": scale, "int16": base64.b64encode(data).decode()}


def _windows(instants: Sequence[int], samples: int, budget: int) -> list[tuple[int, int]]:
    """The widest disjoint spans around the instants that together hold at most `budget` samples."""

    def around(width: int) -> list[tuple[int, int]]:
        windows: list[tuple[int, int]] = []
        for instant in sorted(instants):
            start = min(max(instant - int(SETTINGS.lead_share * width), 0), samples - width)
            if windows and start <= windows[-1][1]:
                windows[-1] = (windows[-1][0], start + width)
            else:
                windows.append((start, start + width))
        return windows

    too_wide = bisect_right(
        range(budget + 1), budget, key=lambda width: sum(b - a for a, b in around(width))
    )
    return around(too_wide - 1)


def _extremes(signals: Floats, group: int) -> Floats:
    """The lowest and highest of each group of samples, in the order in which they came."""
    groups = signals.reshape(len(signals), -1, group)
    order = np.sort(np.stack([groups.argmin(axis=2), groups.argmax(axis=2)], axis=2))
    return np.take_along_axis(groups, order, axis=2).reshape(len(signals), -1)


def status_changes(shown: Shown) -> list[dict[str, Any]]:
    """The record's status channels that change: each one's first state, and when it flips."""
    time_s = shown.waveforms.status_time_s
    if time_s is None:
        return []
    on_axis_s = shown.zero_s + time_s
    changing = [
        (channel, flips)
        for channel in shown.waveforms.status
        if (flips := np.flatnonzero(channel.values[1:] != channel.values[:-1])).size
    ]
    names = numbered([channel.name or "Status" for channel, _ in changing])
    return [
        {
            "name": name,
            "channel": channel.name,
            "first": bool(channel.values[0]),
            "span_s": on_axis_s[[0, -1]].round(9).tolist(),
            "changes_s": on_axis_s[flips + 1].round(9).tolist(),
        }
        for name, (channel, flips) in zip(names, changing, strict=True)
    ]


def numbered(names: Sequence[str]) -> list[str]:
    """The names, with a number on each that is not the only one of its spelling."""
    counts = Counter(names)
    return [
        f"{name} ({names[: index + 1].count(name)})" if counts[name] > 1 else name
        for index, name in enumerate(names)
    ]


def limit_changes(channels: Sequence[dict[str, Any]]) -> None:
    """Cut the busiest channels short, where they then end, to keep the report's size."""
    wanted = [len(channel["changes_s"]) for channel in channels]
    shares = shared_out(SETTINGS.status_changes, wanted, [1.0] * len(channels))
    for channel, share in zip(channels, shares, strict=True):
        if share < len(channel["changes_s"]):
            channel["span_s"][1] = channel["changes_s"][share]
            channel["changes_s"] = channel["changes_s"][:share]
