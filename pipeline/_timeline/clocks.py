"""One time axis for every stretch of every end, whatever their clocks say."""

from collections.abc import Sequence
from dataclasses import dataclass

from faultcause.pipeline._incident import faulted_phases
from faultcause.pipeline._timeline.views import View

_HOUR_S = 3600.0
_UNDATED_APART_S = _HOUR_S  # records with no date are taken in the order given, as separate events
_SAME_EVENT_S = 0.25  # drift between records; less than any dead time
_SAME_UNDATED_EVENT_S = 10.0  # their pre-fault lengths are all that differs
_NOTABLE_S = 0.5
_BRIEF_CYCLES = 1.5
_MOST_ANCHORS = 12


@dataclass(frozen=True, eq=False)
class Placed:
    """A view, and the time of its first sample on the common axis."""

    view: View
    zero_s: float


@dataclass(frozen=True)
class _Anchor:
    """Something that happens at every end at once."""

    start_s: float
    stop_s: float
    phases: frozenset[int]  # empty if unknown
    closing: bool
    brief: bool  # a flash that a weak end may well have missed
    sharp: bool  # its start is known to a sample or two
    record: int


def place(views: Sequence[View]) -> tuple[list[Placed], list[str]]:
    """Shift each end so that its faults fall on those of the ends before it."""
    dated = [v.waveforms.start_ns for v in views if v.waveforms.start_ns is not None]
    placed: list[Placed] = []
    known: list[_Anchor] = []
    warnings = []
    for terminal in dict.fromkeys(v.waveforms.terminal for v in views):
        own = [v for v in views if v.waveforms.terminal == terminal]
        all_dated = len(dated) == len(views)
        end = _by_own_clock(own, dated[0] if dated else 0)
        anchors = _anchors(end)
        tolerance_s = _SAME_EVENT_S if all_dated else _SAME_UNDATED_EVENT_S
        shift_s = _best_shift_s(anchors, known, tolerance_s)
        if shift_s is None:
            shift_s = _zone_shift_s(end, placed)
            if any(a.phases and not a.closing for a in anchors) and any(
                k.phases and not k.closing for k in known
            ):
                warnings.append(
                    f"The fault at {terminal} is on other phases and at another time than that at "
                    f"{placed[0].view.waveforms.terminal}, so they are taken as separate faults."
                )
        elif all_dated and abs(shift_s) > _NOTABLE_S:
            warnings.append(
                f"The clock at {terminal} is {_in_words(abs(shift_s))} "
                f"{'behind' if shift_s > 0 else 'ahead of'} that at "
                f"{placed[0].view.waveforms.terminal}; the ends are joined by their waveforms."
            )
        end = [_snapped(one, anchors, known, shift_s, tolerance_s) for one in end]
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
    found = [
        _Anchor(
            one.zero_s + seen.shot.inception_s,
            one.zero_s + seen.shot.steady_until_s,
            frozenset(faulted_phases(seen.shot.fault_type) if seen.certain else ()),
            seen.shot.prefault_until_s is None and seen.shot.inception_s > 0,
            brief=(seen.end_s - seen.shot.inception_s) * seen.shot.frequency_hz < _BRIEF_CYCLES,
            sharp=not seen.shot.gradual and seen.shot.inception_s > 0,
            record=one.view.waveforms.record_index,
        )
        for one in end
        for seen in one.view.sightings
    ]
    return found or [
        _Anchor(time_s, time_s, frozenset(), False, False, False, one.view.waveforms.record_index)
        for one in end
        for before, state in zip(one.view.states, one.view.states[1:], strict=False)
        if before.kind == "live" and state.kind == "open"
        for time_s in [one.zero_s + state.start_s]
    ]


def _shift_s(mine: _Anchor, theirs: _Anchor) -> float:
    """What brings two anchors together: their starts, else the clocks if those allow, else ends."""
    if mine.sharp and theirs.sharp:
        return theirs.start_s - mine.start_s
    zone_s = _whole_hours_s(theirs.stop_s - mine.stop_s)
    gap_s = max(mine.start_s + zone_s - theirs.stop_s, theirs.start_s - mine.stop_s - zone_s)
    return zone_s if gap_s < 0 else theirs.stop_s - mine.stop_s


def _may_be_same(mine: _Anchor, theirs: _Anchor) -> bool:
    """Unlike events are one only if the clocks insist."""
    other_phases = mine.phases and theirs.phases and not mine.phases & theirs.phases
    alike = (mine.closing, mine.brief) == (theirs.closing, theirs.brief) and not other_phases
    return alike or _clock_error_s(_shift_s(mine, theirs)) < _SAME_EVENT_S


def _best_shift_s(
    anchors: Sequence[_Anchor], known: Sequence[_Anchor], tolerance_s: float
) -> float | None:
    """The shift that pairs most faults; of equals, the nearest to the clocks, then the first."""
    pairs = [
        (_shift_s(mine, theirs), mine, theirs)
        for mine in anchors[:_MOST_ANCHORS]
        for theirs in known[: 2 * _MOST_ANCHORS]
    ]
    shifts_s = [shift_s for shift_s, mine, theirs in pairs if _may_be_same(mine, theirs)]
    shifts_s = shifts_s or [
        shift_s for shift_s, a, b in pairs if a.phases & b.phases and a.closing == b.closing
    ]

    def merit(shift_s: float) -> tuple[int, bool, int]:
        paired = {mine for found_s, mine, _ in pairs if abs(found_s - shift_s) < tolerance_s}
        error_s = _clock_error_s(shift_s)
        return len(paired), error_s < _SAME_EVENT_S, -int(min(error_s, 90) // 30)

    return max(shifts_s, key=merit, default=None)


def _clock_error_s(shift_s: float) -> float:
    return abs(shift_s - _whole_hours_s(shift_s))


def _zone_shift_s(end: Sequence[Placed], placed: Sequence[Placed]) -> float:
    """With no event in common, only a difference of time zones can be allowed for."""
    if not placed:
        return 0.0
    mine, theirs = end[0].view.waveforms.utc_offset_s, placed[0].view.waveforms.utc_offset_s
    if mine is not None and theirs is not None and mine != theirs:
        return float(theirs - mine)
    apart_s = placed[0].zero_s - end[0].zero_s
    return _whole_hours_s(apart_s) if abs(apart_s - _whole_hours_s(apart_s)) < 30 else 0.0


def _snapped(
    one: Placed,
    anchors: Sequence[_Anchor],
    known: Sequence[_Anchor],
    shift_s: float,
    tolerance_s: float,
) -> Placed:
    """Clocks drift between records, so each record is fitted by its own first fault."""
    first = next((a for a in anchors if a.record == one.view.waveforms.record_index), None)
    shifts_s = [_shift_s(first, k) for k in known if _may_be_same(first, k)] if first else []
    nearest_s = min(shifts_s, key=lambda found_s: abs(found_s - shift_s), default=shift_s)
    return Placed(
        one.view, one.zero_s + (nearest_s if abs(nearest_s - shift_s) < tolerance_s else shift_s)
    )


def _whole_hours_s(time_s: float) -> float:
    return round(time_s / _HOUR_S) * _HOUR_S


def _in_words(time_s: float) -> str:
    for unit, size_s in (("days", 24 * _HOUR_S), ("h", _HOUR_S), ("min", 60.0)):
        if time_s >= 0.99 * size_s:
            return f"{time_s / size_s:,.1f} {unit}"
    return f"{time_s:.1f} s"
