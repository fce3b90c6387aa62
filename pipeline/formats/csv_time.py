"""The time column of a waveform CSV: which it is, its unit, and the steps behind its rounding."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.core import Floats, InputError
from faultcause.pipeline.formats.dates import parse_stamp
from faultcause.pipeline.formats.limits import SHORTEST_STEP_S
from faultcause.pipeline.formats.text import quote

_NAMES = "time|timestamp|datetime|date ?time|t|tiempo|tempo|temps|zeit|tijd|czas|время|时间|時間"
_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "seg", "с", "秒"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds", "мс"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "microseconds", "мкс"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
}
_LABEL = re.compile(rf"[#%\s]*(?:({_NAMES})[\s_/,(\[]*(?:in )?)?({'|'.join(_UNITS_S)})?[\s)\]]*")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d:\d\d(?:[.,]\d+)?")
_SLOWEST_STEP_S = 0.01  # two samples a cycle: a longer step with no unit is not in seconds
_ROUNDING_STEPS = 0.3  # times this near an even grid were rounded, not jittered
_LARGEST_TIME = 1e19  # nanoseconds since 1970 still fit


@dataclass(frozen=True, eq=False)
class TimeAxis:
    time_s: Floats
    start_ns: int | None = None
    utc_offset_s: int | None = None
    warnings: tuple[str, ...] = ()


def time_column(labels: Sequence[str], *, by_name: bool = False) -> int | None:
    """The first column named as a time, or else a first column named only by a unit of time."""
    for index, label in enumerate(labels):
        found = _LABEL.fullmatch(label[:60].casefold())
        if found and (found[1] or (found[2] and index == 0 and not by_name)):
            return index
    return None


def is_clock_time(cell: str) -> bool:
    return ":" in cell and parse_stamp(_dated(cell), month_first=False) is not None


def axis_from_numbers(times: Floats, label: str, source: str) -> TimeAxis:
    if not (np.abs(times) < _LARGEST_TIME).all():
        raise InputError(source, f"the column {quote(label)} has cells that are not times")
    found = _LABEL.fullmatch(label[:60].casefold())
    unit_s = _UNITS_S.get(found[2]) if found else None
    time_s = _evened((times - times[0]) * (unit_s or 1.0), source)
    if unit_s is None and len(times) > 1 and np.median(np.diff(time_s)) > _SLOWEST_STEP_S:
        raise InputError(
            source,
            f"the steps of {quote(label)} are too long to be seconds; "
            "give the unit in its name: time_s, time_ms or time_us",
        )
    return TimeAxis(time_s)


def axis_from_stamps(cells: Sequence[str], source: str) -> TimeAxis:
    """From dates and times. A date that reads two ways gives steps but no start."""
    stamps = [stamp for cell in cells if (stamp := parse_stamp(_dated(cell), month_first=False))]
    if len(stamps) < len(cells):
        raise InputError(source, "its time column mixes clock times with numbers; use one form")
    first, other = stamps[0], parse_stamp(_dated(cells[0]), month_first=True)
    time_s = _evened(np.array([(stamp.time_ns - first.time_ns) / 1e9 for stamp in stamps]), source)
    if _TIME_OF_DAY.fullmatch(cells[0]):
        return TimeAxis(time_s)
    if other and other.time_ns != first.time_ns:
        warning = f"The date in {quote(cells[0])} reads two ways, so the start is unknown."
        return TimeAxis(time_s, warnings=(f"{warning} Write it year first.",))
    return TimeAxis(time_s, first.time_ns, first.utc_offset_s)


def _dated(cell: str) -> str:
    return f"2000-01-01 {cell}" if _TIME_OF_DAY.fullmatch(cell) else cell


def _evened(time_s: Floats, source: str) -> Floats:
    """The even grid that the times were rounded from, or the times themselves if there is none."""
    if len(time_s) < 2:
        return time_s
    index = np.arange(len(time_s)) - (len(time_s) - 1) / 2
    step_s = float(index @ time_s / (index @ index))
    off_grid_s = float(np.abs(time_s - time_s.mean() - step_s * index).max())
    if step_s > SHORTEST_STEP_S and off_grid_s < _ROUNDING_STEPS * step_s:
        whole_hz = max(round(1 / step_s), 1)
        is_whole = abs(1 / whole_hz - step_s) * len(time_s) <= off_grid_s + 1e-9 * step_s
        return np.arange(len(time_s)) / (whole_hz if is_whole else 1 / step_s)
    if len(stalls := np.flatnonzero(np.diff(time_s) <= SHORTEST_STEP_S)):
        raise InputError(
            source,
            f"time does not rise at sample {stalls[0] + 2:,}; "
            "sort the rows, or save the times with more decimals",
        )
    return time_s
