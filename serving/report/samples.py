"""Packs waveforms of any length into a bounded number of 16-bit values."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from faultcause.pipeline.core import Floats

FULL_SCALE = 32767
LEAD_SHARE = 0.2  # of a detailed window lies before its instant, since what follows matters more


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
        start = min(max(instant - int(LEAD_SHARE * width), 0), samples - width)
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
