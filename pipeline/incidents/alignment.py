"""One time axis for every stretch of every end, whatever their clocks say."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from faultcause.pipeline.core import faulted_phases
from faultcause.pipeline.detection import Sighting, View

_HOUR_S = 3600.0
_UNDATED_APART_S = _HOUR_S  # records with no date are taken in the order given, as separate events
_SAME_EVENT_S = 0.25  # drift between records; less than any dead time
_SAME_UNDATED_EVENT_S = 10.0  # their pre-fault lengths are all that differs
_NOTABLE_S = 0.5
_PLAUSIBLE_ERROR_S = 30.0  # of a clock that runs free; a larger error says nothing
_BRIEF_CYCLES = 1.5
_MOST_ANCHORS = 12


@dataclass(frozen=True, eq=False)
class Placed:
    """A view, and the time of its first sample on the common axis."""

    view: View
    zero_s: float

    @property
    def terminal(self) -> str:
        return self.view.waveforms.terminal


@dataclass(frozen=True)
class _Anchor:
    """Something that happens at every end at once: a fault, or just the opening after one."""

    record: int
    start_s: float
    change_s: float  # the first pole opens, which every end feels
    stop_s: float
    phases: frozenset[int] = frozenset()  # empty if unknown
    closing: bool = False
    brief: bool = False  # a flash, which a weak end may well have missed
    sharp: bool = False  # its start is known to a sample or two


@dataclass(frozen=True)
class _Pair:
    """One end's anchor set against an earlier end's."""

    mine: _Anchor
    theirs: _Anchor

    @property
    def shift_s(self) -> float:
        """What brings them together: their starts, else the clocks if those allow, else ends."""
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


def place(views: Sequence[View]) -> tuple[list[Placed], list[str]]:
    """Shift each end so that its faults fall on those of the ends before it; and any warnings."""
    starts_ns = [v.waveforms.start_ns for v in views if v.waveforms.start_ns is not None]
    dated = len(starts_ns) == len(views)
    tolerance_s = _SAME_EVENT_S if dated else _SAME_UNDATED_EVENT_S
    placed: list[Placed] = []
    known: list[_Anchor] = []
    warnings = []
    for terminal in dict.fromkeys(v.waveforms.terminal for v in views):
        own = [v for v in views if v.waveforms.terminal == terminal]
        end = _by_own_clock(own, starts_ns[0] if starts_ns else 0)
        pairs = [
            _Pair(mine, theirs)
            for mine in _anchors(end)[:_MOST_ANCHORS]
            for theirs in known[: 2 * _MOST_ANCHORS]
        ]
        shift_s = _best_shift_s(pairs, tolerance_s)
        if shift_s is None:
            shift_s = _zone_shift_s(end[0], placed[0]) if placed else 0.0
            if any(pair.mine.closing == pair.theirs.closing for pair in pairs):
                warnings.append(
                    f"The fault at {terminal} is on other phases and at another time than that at "
                    f"{placed[0].terminal}, so they are taken as separate faults."
                )
        elif dated and abs(shift_s) > _NOTABLE_S:
            warnings.append(
                f"The clock at {terminal} is {_in_words(abs(shift_s))} "
                f"{'behind' if shift_s > 0 else 'ahead of'} that at {placed[0].terminal}; "
                "the ends are joined by their waveforms."
            )
        end = [_fitted(one, pairs, shift_s, tolerance_s) for one in end]
        placed += end
        known += _anchors(end)
    return placed, warnings


def _by_own_clock(views: Sequence[View], epoch_ns: int) -> list[Placed]:
    starts_ns = [v.waveforms.start_ns for v in views if v.waveforms.start_ns is not None]
    if len(starts_ns) == len(views):
        return [Placed(v, (ns - epoch_ns) / 1e9) for v, ns in zip(views, starts_ns, strict=True)]
    order = sorted({v.waveforms.record_index for v in views})
    return [
        Placed(v, order.index(v.waveforms.record_index) * _UNDATED_APART_S + v.waveforms.offset_s)
        for v in views
    ]


def _anchors(end: Sequence[Placed]) -> list[_Anchor]:
    """An end's faults; or, if it saw none, the moments at which its breaker opened."""
    faults = [_fault_anchor(one, seen) for one in end for seen in one.view.sightings]
    openings = [
        _opening_anchor(one, one.zero_s + state.start_s)
        for one in end
        for before, state in pairwise(one.view.states)
        if (before.kind, state.kind) == ("live", "open")
    ]
    return sorted(faults or openings, key=lambda anchor: anchor.start_s)


def _opening_anchor(one: Placed, time_s: float) -> _Anchor:
    return _Anchor(one.view.waveforms.record_index, time_s, time_s, time_s)


def _fault_anchor(one: Placed, seen: Sighting) -> _Anchor:
    shot = seen.shot
    return _Anchor(
        one.view.waveforms.record_index,
        one.zero_s + shot.inception_s,
        one.zero_s + shot.steady_until_s,
        one.zero_s + seen.end_s,
        frozenset(faulted_phases(shot.fault_type) if seen.certain else ()),
        closing=shot.prefault_until_s is None and shot.inception_s > 0,
        brief=(seen.end_s - shot.inception_s) * shot.frequency_hz < _BRIEF_CYCLES,
        sharp=not shot.gradual and shot.inception_s > 0,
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
            error_s < _SAME_EVENT_S,
            -min(int(error_s // _PLAUSIBLE_ERROR_S), 3),
        )

    # Unlike events are one only if the clocks insist.
    possible = [
        index
        for index, pair in enumerate(pairs)
        if pair.compatible or _clock_error_s(shifts_s[index]) < _SAME_EVENT_S
    ]
    return shifts_s[max(possible, key=merit)] if possible else None


def _zone_shift_s(mine: Placed, theirs: Placed) -> float:
    """With no event in common, only a difference of time zones can be allowed for."""
    my_zone_s, their_zone_s = mine.view.waveforms.utc_offset_s, theirs.view.waveforms.utc_offset_s
    if my_zone_s is not None and their_zone_s is not None and my_zone_s != their_zone_s:
        return float(their_zone_s - my_zone_s)
    apart_s = theirs.zero_s - mine.zero_s
    return _whole_hours_s(apart_s) if _clock_error_s(apart_s) < _PLAUSIBLE_ERROR_S else 0.0


def _fitted(one: Placed, pairs: Sequence[_Pair], shift_s: float, tolerance_s: float) -> Placed:
    """Clocks drift between records, so each record is fitted by a fault of its own."""
    near = [
        pair
        for pair in pairs
        if pair.mine.record == one.view.waveforms.record_index
        and abs(pair.shift_s - shift_s) < tolerance_s
    ]
    best = min(near, key=lambda p: (not p.alike, abs(p.shift_s - shift_s)), default=None)
    return Placed(one.view, one.zero_s + (best.shift_s if best else shift_s))


def _whole_hours_s(time_s: float) -> float:
    return round(time_s / _HOUR_S) * _HOUR_S


def _clock_error_s(shift_s: float) -> float:
    return abs(shift_s - _whole_hours_s(shift_s))


def _in_words(time_s: float) -> str:
    for unit, size_s in (("days", 24 * _HOUR_S), ("h", _HOUR_S), ("min", 60.0)):
        if time_s >= 0.99 * size_s:
            return f"{time_s / size_s:,.1f} {unit}"
    return f"{time_s:.1f} s"
