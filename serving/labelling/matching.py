"""Joins the rows of an outage log to incidents. It reads no file, so any store can use it."""

import math
from bisect import bisect_left, bisect_right, insort
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from faultcause.models import UNKNOWN
from faultcause.pipeline.core import InputError, Line, along_leg, longest_route, route_km
from faultcause.pipeline.formats import (
    LineFinder,
    Outage,
    OutageLog,
    find_end,
    find_span,
    find_tower,
    quote,
)
from faultcause.serving.labelling.causes import OTHER, SKIP, CauseWords
from faultcause.serving.labelling.clocks import Pair, common_offsets, plausible_pairs
from faultcause.serving.labelling.settings import SETTINGS

_SECOND_NS = 10**9
PLANNED, AMBIGUOUS, OUTSIDE = "planned", "ambiguous", "outside the archive's period"
_SKIPPED = {
    SKIP: "no fault on the line",
    UNKNOWN: "unknown cause",
    "": "cause words not known",
    OTHER: "another cause",
}


@dataclass(frozen=True)
class RecordedIncident:
    """An incident with a fault on its own line, as far as matching needs to know it."""

    key: str  # the caller's name for it
    line: str  # the `name` of its line
    time_ns: int  # by the clock of its first end
    terminals: tuple[str, ...] = ()  # the ends that recorded it; the first is that of `time_ns`
    fault_type: str = ""
    origin: str | None = None  # the terminal that the two distances count from
    low_km: float | None = None  # the interval of its location
    high_km: float | None = None
    # The terminal and start of each record. A repeat has its own row, and each end its own clock.
    starts_ns: tuple[tuple[str, int], ...] = ()

    @classmethod
    def of(
        cls,
        key: str,
        line: Line,
        time_ns: int,
        fault_type: str | None,
        interval: tuple[str | None, float | None, float | None],
        records: Sequence[tuple[str, int | None]],
    ) -> "RecordedIncident":
        """From a verdict's origin and interval, and each record's terminal and start in ns."""
        terminals = tuple(end for end in line.terminals if end in dict(records))
        starts_ns = tuple((end, ns) for end, ns in records if end and ns)
        return cls(key, line.name, time_ns, terminals, fault_type or "", *interval, starts_ns)

    @property
    def clock(self) -> str:
        """That of `time_ns`."""
        return next(iter(self.terminals), self.line)

    def times_s(self) -> Iterator[tuple[str, float]]:
        """Each clock and time that a row could mean. Records within a minute or two are one."""
        last = "", -math.inf
        for clock, ns in sorted({(self.clock, self.time_ns), *self.starts_ns}):
            if clock != last[0] or ns / _SECOND_NS - last[1] > SETTINGS.tight_s:
                yield (last := (clock, ns / _SECOND_NS))


@dataclass(frozen=True)
class LabelledFault:
    """A logged fault. It has several incidents only if its ends' clocks kept them apart."""

    incidents: tuple[RecordedIncident, ...]
    outages: tuple[Outage, ...]  # several where the log has a row for each section or tap
    cause: str | None  # None where the log gives a place, but no cause to learn from
    offset_s: float  # the recorder's clock minus the log's
    terminal: str | None = None  # with `distance_km`, the place that the log gives
    distance_km: float | None = None


@dataclass(frozen=True)
class LogMatch:
    faults: tuple[LabelledFault, ...]
    # Whatever gave no label, with a short reason and the details.
    unmatched_outages: tuple[tuple[Outage, str, str], ...]
    unmatched_incidents: tuple[tuple[RecordedIncident, str], ...]
    # Every logged fault of a known cause, as `learn_priors` takes it: the cause, the time by the
    # recorders' clocks, and the line's name. Each is under its first row.
    history: Mapping[int, tuple[str, int, str | None]]
    offsets_s: Mapping[float, int]  # recorders' clocks minus the log's, with the rows of each
    phrases: Mapping[str, int]  # the log's words for causes, with their unplanned rows
    warnings: tuple[str, ...]


def match_log(
    log: OutageLog,
    incidents: Sequence[RecordedIncident],
    lines: Iterable[Line],
    words: CauseWords | None = None,
    *,
    offset_s: float | None = None,
) -> LogMatch:
    """Give incidents the causes and places of a log. Where two could be meant, neither gets one.

    Args:
        log: From `read_outage_log`.
        incidents: Those with a fault on their own line, and a time.
        lines: The lines that the log and the incidents name.
        words: The user's own words for causes.
        offset_s: The recorders' clocks minus the log's, for a log too short to show it.

    Raises:
        InputError: Two lines have one name, or nothing tells whether dates put the day first.
    """
    by_name = unique_lines(lines)
    finder, words = LineFinder(by_name.values()), words or CauseWords()
    join = _Join(log.outages, incidents, finder, words, offset_s)
    warnings = []
    if any(outage.month_first_ns for outage in log.outages):
        turned = [replace(o, time_ns=o.month_first_ns or o.time_ns) for o in log.outages]
        joins = {"day": join, "month": _Join(turned, incidents, finder, words, offset_s)}
        worse, better = sorted(joins, key=lambda first: len(joins[first].pairs))
        join = joins[better]
        if len(join.pairs) <= SETTINGS.date_order_factor * len(joins[worse].pairs):
            cause = "its dates could have the day or the month first; give --date-order dmy or mdy"
            raise InputError(log.source, cause)
        warnings.append(f"Dates were read with the {better} first, which fits the archive.")
    if join.has_candidates and not join.pairs:
        warnings.append(
            "Too few rows agree on an offset between the clocks. If you know it, give --offset."
        )
    faults, refused = join.faults(by_name, warnings)
    return LogMatch(
        tuple(faults),
        tuple(join.unmatched_outages(faults, refused)),
        tuple(join.unmatched_incidents(faults, refused)),
        dict(join.history()),
        common_offsets(pair for pair in join.pairs if pair.row not in refused),
        dict(Counter(p for o in log.outages if not o.planned for p in set(o.causes)).most_common()),
        tuple(warnings),
    )


def unique_lines(lines: Iterable[Line]) -> dict[str, Line]:
    by_name: dict[str, Line] = {}
    for line in lines:
        if (other := by_name.setdefault(line.name, line)) is not line:
            cause = f"{other.source} is also called {quote(line.name)}; give each line its own name"
            raise InputError(line.source, cause)
    return by_name


@dataclass
class _Logged:
    """The rows that one outage has: the same lines at the same time."""

    time_ns: int
    lines: tuple[Line, ...]
    outages: list[Outage]
    causes: set[str]

    @property
    def cause(self) -> str:
        """A row that says nothing yields to one that does; two that disagree are ambiguous."""
        said = self.causes - {UNKNOWN} or {UNKNOWN}
        return next(iter(said)) if len(said) == 1 else AMBIGUOUS


class _Join:
    def __init__(
        self,
        outages: Sequence[Outage],
        incidents: Sequence[RecordedIncident],
        finder: LineFinder,
        words: CauseWords,
        offset_s: float | None,
    ) -> None:
        self.outages, self.incidents, self.offset_s = outages, incidents, offset_s or 0
        merged: dict[tuple[object, ...], _Logged] = {}
        for outage in (outage for outage in outages if not outage.planned):
            lines = finder.find(outage.line)
            key = (outage.time_ns, *([line.name for line in lines] or [outage.line]))
            logged = merged.setdefault(key, _Logged(outage.time_ns, lines, [], set()))
            logged.outages.append(outage)
            logged.causes.add(words.first_cause(outage.causes))
        self.logged = list(merged.values())
        candidates = list(self._candidates(self.offset_s))
        self.has_candidates = bool(candidates)
        self.pairs = plausible_pairs(candidates, offset_s)

    def _candidates(self, offset_s: float) -> Iterable[Pair]:
        by_line: defaultdict[str, list[tuple[float, int, str]]] = defaultdict(list)
        for index, incident in enumerate(self.incidents):
            for clock, time_s in incident.times_s():
                insort(by_line[incident.line], (time_s, index, clock))
        for row, logged in enumerate(self.logged):
            logged_s, reach_s = logged.time_ns / _SECOND_NS, SETTINGS.max_offset_s
            for line in logged.lines:
                times = by_line[line.name]
                start = bisect_left(times, (logged_s + offset_s - reach_s,))
                end = bisect_right(times, (logged_s + offset_s + reach_s,))
                for time_s, index, clock in times[start:end]:
                    yield Pair(row, index, clock, time_s, time_s - logged_s)

    def faults(
        self, lines: Mapping[str, Line], warnings: list[str]
    ) -> tuple[list[LabelledFault], dict[int, str]]:
        """The faults that are certain, and why each other row that has partners was refused."""
        faults, (refused, disputed) = list[LabelledFault](), self._disputes()
        # A disputed incident still counts as a rival of another that the same recorder saw.
        seen = {(p.row, p.clock) for p in self.pairs if p.incident not in disputed}
        for pairs in _tangles([pair for pair in self.pairs if (pair.row, pair.clock) in seen]):
            rows, indices = sorted({p.row for p in pairs}), sorted({p.incident for p in pairs})
            incidents = [self.incidents[index] for index in indices]
            causes = {self.logged[row].cause for row in rows}
            # With a row for each fault and one cause in all, no pairing changes a label.
            if len(rows) < self._fewest_faults(pairs) or len(causes) > 1 or disputed & {*indices}:
                keys = ", ".join(incident.key for incident in incidents)
                refused |= dict.fromkeys(rows, f"it could be any of {keys}")
                continue
            outages = tuple(outage for row in rows for outage in self.logged[row].outages)
            cause = None if causes <= _SKIPPED.keys() else causes.pop()
            fault = LabelledFault(tuple(incidents), outages, cause, pairs[0].offset_s)
            if _are_one_fault(incidents):
                fault = _with_place(fault, lines[incidents[0].line], warnings)
                faults += [fault] if fault.cause or fault.terminal else []
            elif cause:
                faults += [replace(fault, incidents=(incident,)) for incident in incidents]
        return sorted(faults, key=lambda fault: fault.incidents[0].time_ns), refused

    def _disputes(self) -> tuple[dict[int, str], set[int]]:
        """The rows that give one incident different causes, each with that reason; and those."""
        rows_of: defaultdict[int, set[int]] = defaultdict(set)
        for pair in self.pairs:
            rows_of[pair.incident].add(pair.row)
        reasons, disputed = dict[int, str](), set[int]()
        for incident, rows in rows_of.items():
            causes = {self.logged[row].cause for row in rows}
            if len(causes) > 1 or AMBIGUOUS in causes:
                numbers = ", ".join(
                    str(o.row) for r in sorted(rows) for o in self.logged[r].outages
                )
                reasons |= dict.fromkeys(rows, f"rows {numbers} give one incident different causes")
                disputed.add(incident)
        return reasons, disputed

    def _fewest_faults(self, pairs: Sequence[Pair]) -> int:
        """Ends may have seen the same fault, but one end's incidents are different faults."""
        incidents = [self.incidents[index] for index in {pair.incident for pair in pairs}]
        if not all(each.terminals and each.fault_type for each in incidents):
            return len(incidents)
        by_clock = Counter(clock for clock, _ in {(pair.clock, pair.incident) for pair in pairs})
        return max(*by_clock.values(), len({(each.line, each.fault_type) for each in incidents}))

    def unmatched_outages(
        self, faults: Sequence[LabelledFault], refused: Mapping[int, str]
    ) -> list[tuple[Outage, str, str]]:
        labelled = {outage.row for fault in faults if fault.cause for outage in fault.outages}
        left = [(outage, PLANNED, "") for outage in self.outages if outage.planned]
        times_s = [each.time_ns / _SECOND_NS - self.offset_s for each in self.incidents]
        first_s, last_s = min(times_s, default=-math.inf), max(times_s, default=math.inf)
        for row, logged in enumerate(self.logged):
            logged_s, reach_s = logged.time_ns / _SECOND_NS, SETTINGS.max_offset_s
            if logged.cause in _SKIPPED:
                reason = _SKIPPED[logged.cause], "" if logged.lines else "also: line not known"
            elif row in refused:
                reason = AMBIGUOUS, refused[row]
            elif logged.lines and not first_s - reach_s <= logged_s <= last_s + reach_s:
                reason = OUTSIDE, ""
            elif logged.lines:
                reason = "no incident", f"on {' or '.join(line.name for line in logged.lines)}"
            else:
                reason = "line not known", ""
            left += [(outage, *reason) for outage in logged.outages if outage.row not in labelled]
        return sorted(left, key=lambda each: each[0].row)

    def unmatched_incidents(
        self, faults: Sequence[LabelledFault], refused: Mapping[int, str]
    ) -> list[tuple[RecordedIncident, str]]:
        labelled = {incident.key for fault in faults if fault.cause for incident in fault.incidents}
        reasons = {
            pair.incident: AMBIGUOUS
            if pair.row in refused
            else _SKIPPED.get(self.logged[pair.row].cause, AMBIGUOUS)
            for pair in self.pairs
        }
        return [
            (incident, reasons.get(index, "no row fits its line and time"))
            for index, incident in enumerate(self.incidents)
            if incident.key not in labelled
        ]

    def history(self) -> Iterable[tuple[int, tuple[str, int, str | None]]]:
        """Each row takes the offset of the pair that is nearest to it in time."""
        firsts = (pair for pair in self.pairs if pair.clock == self.incidents[pair.incident].clock)
        known = sorted((self.logged[pair.row].time_ns, pair.offset_s) for pair in firsts)
        for logged in self.logged:
            if logged.cause not in (SKIP, UNKNOWN, AMBIGUOUS, ""):
                at = bisect_left(known, (logged.time_ns,))
                around = known[max(at - 1, 0) : at + 1] or [(0, 0.0)]
                offset_s = min(around, key=lambda each: abs(each[0] - logged.time_ns))[1]
                line = logged.lines[0].name if len(logged.lines) == 1 else None
                time_ns = logged.time_ns + round(offset_s) * _SECOND_NS
                yield logged.outages[0].row, (logged.cause, time_ns, line)


def _tangles(pairs: Sequence[Pair]) -> Iterator[list[Pair]]:
    """The groups of pairs that are linked by a common row or a common incident."""
    by_row: defaultdict[int, list[Pair]] = defaultdict(list)
    by_incident: defaultdict[int, list[Pair]] = defaultdict(list)
    for pair in pairs:
        by_row[pair.row].append(pair)
        by_incident[pair.incident].append(pair)
    for first in pairs:
        group, open_pairs = list[Pair](), by_row.pop(first.row, [])
        while open_pairs:
            group.append(pair := open_pairs.pop(0))
            open_pairs += [*by_row.pop(pair.row, ()), *by_incident.pop(pair.incident, ())]
        if group:
            yield list(dict.fromkeys(group))


def _are_one_fault(incidents: Sequence[RecordedIncident]) -> bool:
    """One incident; or several from different ends of one line, that show the same fault."""
    ends = [terminal for incident in incidents for terminal in incident.terminals]
    kinds = {(incident.line, incident.fault_type) for incident in incidents}
    are_known = all(incident.terminals and incident.fault_type for incident in incidents)
    return len(incidents) == 1 or (are_known and len(kinds) == 1 and len(set(ends)) == len(ends))


def _with_place(fault: LabelledFault, line: Line, warnings: list[str]) -> LabelledFault:
    """With the place that the log gives, unless it is unclear or the records refute it."""
    stated = [outage for outage in fault.outages if outage.tower or outage.distance_km is not None]
    if not stated:
        return fault
    outage, incident = stated[0], fault.incidents[0]
    readings = _readings(outage, line)
    fitting = [place for place in readings if _fits(place, incident, line)]
    along_km = [along_leg(line, line.terminals[0], *place) for place in fitting]
    if len(fitting) == 2 and None not in along_km:
        apart_km = abs((along_km[0] or 0) - (along_km[1] or 0))
        fitting = fitting[:1] if apart_km <= SETTINGS.same_place * line.length_km else fitting
    if len({(each.tower, each.distance_km) for each in stated}) > 1:
        why = "other rows give this fault another place"
    elif not readings and outage.distance_km is None:
        why = f"{line.name} has no tower or span {quote(outage.tower)}"
        why = why if line.towers else f"the file of {line.name} lists no towers"
    elif not readings:
        end = f" from {quote(outage.terminal)}" if outage.terminal else ""
        why = f"{line.name} has no place {outage.distance_km:g} km{end}"
    elif not fitting:
        why = "the records put the fault far from there"
    elif len(fitting) > 1:
        why = "it could count from either end; add a column 'From'"
    else:
        return replace(fault, terminal=fitting[0][0], distance_km=fitting[0][1])
    warnings.append(f"The place in row {outage.row} is not used: {why}.")
    return fault


def _readings(outage: Outage, line: Line) -> list[tuple[str, float]]:
    """Each terminal and distance that the row can mean."""
    if tower := find_tower(line, outage.tower):
        return [(tower.terminal, tower.distance_km)]
    if span := find_span(line, outage.tower):
        return [(span[0].terminal, (span[0].distance_km + span[1].distance_km) / 2)]
    ends = [find_end(line, outage.terminal)] if outage.terminal else list(line.terminals)
    km = outage.distance_km
    if km is None:
        return []
    return [(end, km) for end in ends if end and 0 <= km <= route_km(longest_route(line, end))]


def _fits(place: tuple[str, float], incident: RecordedIncident, line: Line) -> bool:
    if incident.origin is None or incident.low_km is None or incident.high_km is None:
        return True
    km, margin_km = (
        along_leg(line, incident.origin, *place),
        SETTINGS.place_tolerance * line.length_km,
    )
    return km is None or incident.low_km - margin_km <= km <= incident.high_km + margin_km
