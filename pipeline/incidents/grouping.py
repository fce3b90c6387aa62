"""Which records are one incident. `score`, `scan`, the relay and the hub all ask here.

The answer depends only on the set of summaries. It is found in four steps:

1. Each recorder's records are cut into operations: a fault, its dead time and its recloses.
2. Operations of different recorders are paired by their clocks, allowing for time zones.
3. A test energisation joins the fault before it, and so does a repeat at the same place.
4. Records that a person gave together are joined in spite of their clocks, if their faults agree.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product

from faultcause.pipeline.incidents.settings import WINDOWS, IncidentWindows
from faultcause.pipeline.incidents.summary import RecordSummary

_Records = list[RecordSummary]


def group_records(
    summaries: Iterable[RecordSummary], windows: IncidentWindows = WINDOWS
) -> list[tuple[RecordSummary, ...]]:
    """Sort records into incidents. Records of different lines are never one incident.

    A new record can join two incidents, or take a test energisation from an older one. So group
    it anew with all the records of its line that lie within `windows.reach_s` of it.

    Args:
        summaries: In any order, each with a key of its own.
        windows: How far apart the parts of one incident may be.

    Returns:
        The incidents, and the records of each, oldest first. Undated ones come last.
    """
    by_line: defaultdict[str | None, _Records] = defaultdict(list)
    for summary in sorted(summaries, key=_chronological):
        by_line[summary.line].append(summary)
    incidents: list[_Records] = []
    for records in by_line.values():
        dated = [record for record in records if record.start_ns is not None]
        found = _with_follow_ups(_paired(_operations(dated, windows), windows), windows)
        found += [[record] for record in records if record.start_ns is None]
        incidents += _by_batch(found, windows)
    ordered = [tuple(sorted(records, key=_chronological)) for records in incidents]
    return sorted(ordered, key=lambda records: _chronological(records[0]))


def _chronological(record: RecordSummary) -> tuple[float, bool, str, str]:
    return record.start_s, record.shows != "fault", record.terminal, record.key


@dataclass(eq=False)
class _Operation:
    """A fault with its recloses, or some other switching, as one or more recorders saw it."""

    records: _Records
    clocks: set[tuple[str, str]] = field(init=False)

    def __post_init__(self) -> None:
        self.clocks = {record.clock for record in self.records}

    @property
    def faults(self) -> _Records:
        return [record for record in self.records if record.has_fault]

    @property
    def start_s(self) -> float:
        return min(record.start_s for record in self.records)

    @property
    def is_new_fault(self) -> bool:
        """Whether it began on a line in service, and not with a breaker that closed."""
        firsts = {record.clock: record for record in reversed(self.faults)}
        return any(record.shows == "fault" for record in firsts.values())

    @property
    def left_open(self) -> bool:
        lasts = {record.clock: record for record in self.records}
        return all(record.left_open for record in lasts.values())

    def seconds_after(self, earlier: "_Operation") -> float:
        """From the other's last fault to this one's start, on one clock if they share any."""
        mine, theirs = self.records, earlier.faults
        if shared := self.clocks & {record.clock for record in theirs}:
            clock = min(shared)
            mine, theirs = ([r for r in each if r.clock == clock] for each in (mine, theirs))
            return mine[0].start_s - theirs[-1].start_s
        # The other's clocks may be in several zones, and the nearest is most likely this one's.
        lasts = {record.clock: record for record in theirs}.values()
        return min((mine[0].start_s - last.start_s for last in lasts), key=abs)


class _Sets:
    """Disjoint sets of operations."""

    def __init__(self, operations: Iterable[_Operation]) -> None:
        self._members = {operation: [operation] for operation in operations}

    def clocks(self, operation: _Operation) -> set[tuple[str, str]]:
        return {clock for member in self._members[operation] for clock in member.clocks}

    def join(self, one: _Operation, other: _Operation) -> None:
        kept, moved = self._members[one], self._members[other]
        if kept is not moved:
            kept += moved
            self._members.update(dict.fromkeys(moved, kept))

    def records(self) -> list[_Records]:
        sets = [members for operation, members in self._members.items() if members[0] is operation]
        found = [sorted((r for e in each for r in e.records), key=_chronological) for each in sets]
        return sorted(found, key=lambda records: _chronological(records[0]))


def _operations(records: Sequence[RecordSummary], windows: IncidentWindows) -> list[_Operation]:
    runs: list[_Records] = []
    latest: dict[tuple[str, str], _Records] = {}
    for record in records:
        run = latest.get(record.clock)
        if run and _continues(run, record, windows):
            run.append(record)
        else:
            runs.append([record])
            latest[record.clock] = runs[-1]
    return [_Operation(run) for run in runs]


def _continues(run: _Records, record: RecordSummary, windows: IncidentWindows) -> bool:
    """Whether a recorder's next record is more of the same auto-reclose sequence."""
    faults = [each for each in run if each.has_fault]
    # Counted from the last fault, so that a recorder that triggers all day makes no endless run.
    gap_s = record.start_s - (faults[-1] if faults else run[0]).end_s
    if gap_s > windows.reclose_s:
        return False
    if record.shows != "fault" or gap_s <= windows.continuation_s:
        return True
    return any(
        _share_a_phase(each, record) and _may_be_one_place(each, record, windows) for each in faults
    )


def _paired(operations: Sequence[_Operation], windows: IncidentWindows) -> list[_Operation]:
    """The best matches first. Each operation takes at most one from each other recorder."""
    matches = [
        (mismatch, one, other)
        for one, other in _pairs_within(operations, windows.max_zone_offset_s + windows.reclose_s)
        if one.clocks != other.clocks and (mismatch := _clock_mismatch(one, other, windows))
    ]
    sets = _Sets(operations)
    for _, one, other in sorted(matches, key=lambda match: match[0]):
        if not sets.clocks(one) & sets.clocks(other):
            sets.join(one, other)
    return [_Operation(records) for records in sets.records()]


def _clock_mismatch(
    one: _Operation, other: _Operation, windows: IncidentWindows
) -> tuple[int, float] | None:
    """How badly two operations fit as one, as a rank and then seconds; None if they cannot be."""
    found = []
    for mine, theirs in product(one.faults or one.records, other.faults or other.records):
        apart_s = abs(mine.event_s - theirs.event_s)
        alike = mine.has_fault and theirs.has_fault and _share_a_phase(mine, theirs)
        if apart_s <= windows.clock_error_s:  # the ends may name their phases differently
            found.append((0 if alike else 2, apart_s))
        elif alike and windows.is_clock_error(apart_s) and _may_be_one_place(mine, theirs, windows):
            found.append((1, abs(math.remainder(apart_s, windows.zone_step_s))))
    return min(found, default=None)


def _with_follow_ups(operations: Sequence[_Operation], windows: IncidentWindows) -> list[_Records]:
    sets = _Sets(operations)
    last_fault: dict[_Operation, tuple[float, _Operation]] = {}
    for pair in _pairs_within(operations, windows.reach_s):
        for earlier, later in (pair, pair[::-1]):
            gap_s = later.seconds_after(earlier) if earlier.faults else -1.0
            if gap_s < 0:
                continue
            if later.is_new_fault:
                # A fault may hold off for some cycles after a test has energised the line.
                tested = earlier.left_open and not any(each.in_service for each in later.faults)
                limit_s = windows.test_s if tested else windows.repeat_s
                if gap_s <= limit_s and _is_repeat(earlier, later, windows):
                    sets.join(earlier, later)
            elif gap_s < last_fault.get(later, (math.inf,))[0] and not _is_external(earlier):
                last_fault[later] = gap_s, earlier
    followed: set[_Operation] = set()
    for later, (gap_s, earlier) in sorted(last_fault.items(), key=lambda item: item[1][0]):
        limit_s = windows.reclose_s
        if any(record.shows != "no fault" for record in later.records):
            limit_s = windows.lockout_test_s if earlier.left_open else windows.test_s
        elif earlier.left_open and earlier not in followed:
            limit_s = windows.test_s  # a test may draw too little current to be known by itself
        if gap_s <= limit_s:
            sets.join(earlier, later)
        followed.add(earlier)
    return sets.records()


def _pairs_within(
    operations: Sequence[_Operation], most_s: float
) -> Iterator[tuple[_Operation, ...]]:
    """Of operations that are in the order of time."""
    starts_s = [operation.start_s for operation in operations]
    for first, one in enumerate(operations):
        for second in range(first + 1, len(operations)):
            if starts_s[second] - starts_s[first] > most_s:
                break
            yield one, operations[second]


def _is_external(operation: _Operation) -> bool:
    """One end with reversed CTs sees every fault behind it, so all ends must say so."""
    return all(record.external for record in operation.faults)


def _is_repeat(earlier: _Operation, later: _Operation, windows: IncidentWindows) -> bool:
    """At one place, by the ends that locate best; or, with no locations, on the same phases."""
    if _is_external(earlier) != _is_external(later):
        return False
    pairs = list(product(earlier.faults, later.faults))
    located = [(one, other) for one, other in pairs if one.origin and one.origin == other.origin]
    if any(one.origin for one in earlier.faults) != any(other.origin for other in later.faults):
        return True  # a contact too brief to locate, as a thief's first try often is
    if not located:
        return any(one.phases == other.phases for one, other in pairs)
    best = min(
        located, key=lambda p: (p[0].terminal != p[1].terminal, p[0].error_km + p[1].error_km)
    )
    ends = best[0].terminal, best[1].terminal
    # From one end, most of a location's error is the same each time.
    combined = max if ends[0] == ends[1] else sum
    # Any record of those ends will do, so that a late one cannot part what was joined.
    return any(
        abs(one.distance_km - other.distance_km)
        <= windows.same_place_km + combined((one.error_km, other.error_km))
        for one, other in located
        if (one.terminal, other.terminal) == ends
    )


def _by_batch(incidents: Sequence[_Records], windows: IncidentWindows) -> list[_Records]:
    """A person's word stands in for a date that is missing, or a clock that was never set."""
    operations = [_Operation(records) for records in incidents]
    by_batch: defaultdict[str, list[_Operation]] = defaultdict(list)
    for operation in operations:
        for batch in {record.batch for record in operation.records if record.batch is not None}:
            by_batch[batch].append(operation)
    sets, joined = _Sets(operations), set[_Operation]()
    for batch in sorted(by_batch):
        for one, other in combinations(by_batch[batch], 2):
            undated = other.records[0].start_ns is None
            ends = [{terminal for terminal, _ in sets.clocks(each)} for each in (one, other)]
            if other in joined or (ends[0] & ends[1] and not undated):
                continue
            if not (one.faults and other.faults) or any(
                (undated or _share_a_phase(a, b)) and _may_be_one_place(a, b, windows)
                for a, b in product(one.faults, other.faults)
            ):
                sets.join(one, other)
                joined.add(other)
    return sets.records()


def _share_a_phase(one: RecordSummary, other: RecordSummary) -> bool:
    return not (one.phases and other.phases) or bool(set(one.phases) & set(other.phases))


def _may_be_one_place(one: RecordSummary, other: RecordSummary, windows: IncidentWindows) -> bool:
    """False only if the two are far outside each other's intervals."""
    if one.origin is None or one.origin != other.origin:
        return True
    allowed_km = windows.same_place_km + windows.other_place_errors * (
        one.error_km + other.error_km
    )
    return abs(one.distance_km - other.distance_km) <= allowed_km
