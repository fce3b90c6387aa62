"""One time axis for every segment of every terminal, whatever their clocks say."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from faultcause.pipeline.core import TerminalMeasurement, faulted_phases
from faultcause.pipeline.detection import Detection
from faultcause.pipeline.incidents.settings import SETTINGS, WINDOWS

_HOUR_S = 3600.0


class _Anchor(NamedTuple):
    """Something that happens at every end at once: a fault, or just the opening after one."""

    record: int
    start_s: float
    change_s: float  # the first pole opens, which every terminal sees
    stop_s: float
    phases: frozenset[int] = frozenset()  # empty if unknown
    closing: bool = False
    brief: bool = False  # a self-clearing fault, which a weak terminal may have missed
    sharp: bool = False  # its start is known to a sample or two


class _Pair(NamedTuple):
    """An anchor of one terminal, and one of a terminal that is aligned already."""

    mine: _Anchor
    theirs: _Anchor

    @property
    def shift_s(self) -> float:
        """The shift that joins their starts. If these are rough, the clocks or ends decide."""
        mine, theirs = self.mine, self.theirs
        if mine.sharp and theirs.sharp:
            return theirs.start_s - mine.start_s
        zone_s = _whole_hours_s(theirs.stop_s - mine.stop_s)
        if mine.start_s + zone_s < theirs.stop_s and theirs.start_s < mine.stop_s + zone_s:
            return zone_s
        if mine.start_s == mine.stop_s or theirs.start_s == theirs.stop_s:
            return theirs.stop_s - mine.stop_s
        return theirs.change_s - mine.change_s

    @property
    def alike(self) -> bool:
        return self.compatible and self.mine.brief == self.theirs.brief

    @property
    def compatible(self) -> bool:
        mine, theirs = self.mine, self.theirs
        other_phases = mine.phases and theirs.phases and not mine.phases & theirs.phases
        return mine.closing == theirs.closing and not other_phases


def align(detections: Sequence[Detection]) -> tuple[list[Detection], list[str], list[str]]:
    """Shift each terminal in time so that its faults meet those of the terminals before it.

    Also returns warnings about the clocks, and doubts where the terminals' faults do not meet.
    """
    starts_ns = [d.waveforms.start_ns for d in detections if d.waveforms.start_ns is not None]
    dated = len(starts_ns) == len(detections)
    tolerance_s = SETTINGS.clock_drift_s if dated else SETTINGS.undated_offset_s
    aligned: list[Detection] = []
    known: list[_Anchor] = []
    warnings, doubts = [], []
    for terminal in dict.fromkeys(d.waveforms.terminal for d in detections):
        own = [d for d in detections if d.waveforms.terminal == terminal]
        end = _by_own_clock(own, starts_ns[0] if starts_ns else 0)
        pairs = [
            _Pair(mine, theirs)
            for mine in _anchors(end)[: SETTINGS.max_anchors]
            for theirs in known[: 2 * SETTINGS.max_anchors]
        ]
        shift_s = _best_shift_s(pairs, tolerance_s)
        if shift_s is None:
            shift_s = _zone_shift_s(end[0], aligned[0]) if aligned else 0.0
            if any(pair.mine.closing == pair.theirs.closing for pair in pairs):
                doubts.append(
                    f"The fault at {terminal} is on other phases and at another time than that at "
                    f"{aligned[0].terminal}, so they are taken as separate faults."
                )
        elif dated and abs(shift_s) > SETTINGS.notable_clock_error_s:
            warnings.append(
                f"The clock at {terminal} is {_in_words(abs(shift_s))} "
                f"{'behind' if shift_s > 0 else 'ahead of'} that at {aligned[0].terminal}; "
                "the ends are joined by their waveforms."
            )
        end = [_fitted(one, pairs, shift_s, tolerance_s) for one in end]
        aligned += end
        known += _anchors(end)
    return aligned, warnings, doubts


def _by_own_clock(detections: Sequence[Detection], epoch_ns: int) -> list[Detection]:
    """One terminal's segments on one axis: that of its best recorder, if it has several."""
    starts_ns = [d.waveforms.start_ns for d in detections if d.waveforms.start_ns is not None]
    dated = len(starts_ns) == len(detections)
    if dated:
        timed = [d.at((ns - epoch_ns) / 1e9) for d, ns in zip(detections, starts_ns, strict=True)]
    else:
        timed = _in_likely_order(detections)
    end: list[Detection] = []
    for device in dict.fromkeys(d.waveforms.device for d in sorted(timed, key=_poorness)):
        own = [d for d in timed if d.waveforms.device == device]
        # Unlike two ends, two recorders at one end may well have seen different tries of a thief.
        pairs = [
            pair
            for mine in _anchors(own)[: SETTINGS.max_anchors]
            for theirs in _anchors(end)[: SETTINGS.max_anchors]
            if (pair := _Pair(mine, theirs)).compatible
            and (not dated or WINDOWS.is_clock_error(pair.shift_s))
        ]
        shift_s = _best_shift_s(pairs, SETTINGS.clock_drift_s) or 0.0
        end += [_fitted(one, pairs, shift_s, SETTINGS.clock_drift_s) for one in own]
    return end


def _poorness(one: Detection) -> tuple[bool, bool, bool, float]:
    waveforms = one.waveforms
    return (
        not one.measurements,
        waveforms.voltages_v is None,
        waveforms.filtered,
        -waveforms.rate_hz,
    )


def _in_likely_order(detections: Sequence[Detection]) -> list[Detection]:
    """Undated records, far apart: first those with a fault in service, then the others."""
    tripped = {
        d.waveforms.record_index
        for d in detections
        if any(not each.switch_on_to_fault for each in d.measurements)
    }
    records = dict.fromkeys(d.waveforms.record_index for d in detections)
    order = sorted(records, key=lambda record: record not in tripped)
    return [
        d.at(
            order.index(d.waveforms.record_index) * SETTINGS.undated_apart_s + d.waveforms.offset_s
        )
        for d in detections
    ]


def _anchors(end: Sequence[Detection]) -> list[_Anchor]:
    """An end's faults; or, if it saw none, the moments at which its breaker opened."""
    faults = [_fault_anchor(one, seen) for one in end for seen in one.measurements]
    openings = [
        _opening_anchor(one, one.zero_s + period.start_s)
        for one in end
        for before, period in pairwise(one.periods)
        if (before.kind, period.kind) == ("live", "open")
    ]
    return sorted(faults or openings, key=lambda anchor: anchor.start_s)


def _opening_anchor(one: Detection, time_s: float) -> _Anchor:
    return _Anchor(one.waveforms.record_index, time_s, time_s, time_s)


def _fault_anchor(one: Detection, measurement: TerminalMeasurement) -> _Anchor:
    return _Anchor(
        one.waveforms.record_index,
        one.zero_s + measurement.inception_s,
        one.zero_s + measurement.steady_until_s,
        one.zero_s + measurement.end_s,
        frozenset(faulted_phases(measurement.fault_type) if measurement.certain else ()),
        closing=measurement.prefault_until_s is None and measurement.inception_s > 0,
        brief=(measurement.end_s - measurement.inception_s) * measurement.frequency_hz
        < SETTINGS.self_clearing_cycles,
        sharp=not measurement.gradual and measurement.inception_s > 0,
    )


def _best_shift_s(pairs: Sequence[_Pair], tolerance_s: float) -> float | None:
    """The shift that pairs most faults; of equals, the nearest to the clocks, then the first."""
    shifts_s = [pair.shift_s for pair in pairs]

    def merit(index: int) -> tuple[int, bool, bool, int]:
        shift_s = shifts_s[index]
        near = (p for p, s in zip(pairs, shifts_s, strict=True) if abs(s - shift_s) < tolerance_s)
        error_s = _clock_error_s(shift_s)
        return (
            len({pair.mine for pair in near}),
            pairs[index].alike,
            error_s < SETTINGS.clock_drift_s,
            -min(int(error_s // WINDOWS.clock_error_s), 3),
        )

    # Unlike events are joined only if the clocks agree.
    possible = [
        index
        for index, pair in enumerate(pairs)
        if pair.compatible or _clock_error_s(shifts_s[index]) < SETTINGS.clock_drift_s
    ]
    return shifts_s[max(possible, key=merit)] if possible else None


def _zone_shift_s(mine: Detection, theirs: Detection) -> float:
    """With no event in common, only a difference of time zones can be allowed for."""
    my_zone_s, their_zone_s = mine.waveforms.utc_offset_s, theirs.waveforms.utc_offset_s
    if my_zone_s is not None and their_zone_s is not None and my_zone_s != their_zone_s:
        return float(their_zone_s - my_zone_s)
    apart_s = theirs.zero_s - mine.zero_s
    return _whole_hours_s(apart_s) if _clock_error_s(apart_s) < WINDOWS.clock_error_s else 0.0


def _fitted(
    one: Detection, pairs: Sequence[_Pair], shift_s: float, tolerance_s: float
) -> Detection:
    """Clocks drift between records, so each record is fitted by a fault of its own."""
    near = [
        pair
        for pair in pairs
        if pair.mine.record == one.waveforms.record_index
        and abs(pair.shift_s - shift_s) < tolerance_s
    ]
    best = min(near, key=lambda p: (not p.alike, abs(p.shift_s - shift_s)), default=None)
    return one.at(one.zero_s + (best.shift_s if best else shift_s))


def _whole_hours_s(time_s: float) -> float:
    return round(time_s / _HOUR_S) * _HOUR_S


def _clock_error_s(shift_s: float) -> float:
    return abs(shift_s - _whole_hours_s(shift_s))


def _in_words(time_s: float) -> str:
    for unit, size_s in (("days", 24 * _HOUR_S), ("h", _HOUR_S), ("min", 60.0)):
        if time_s >= 0.99 * size_s:
            return f"{time_s / size_s:,.1f} {unit}"
    return f"{time_s:.1f} s"
