"""What a scan found, in sum."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from statistics import median

from faultcause.serving.archive.rows import Row

PLACE_KM = 2.0  # a few spans: what a patrol would cover in one visit
WIDEST_INTERVAL_KM = 10 * PLACE_KM  # a vaguer location would join any place by chance
LEAST_INCIDENTS = 2


@dataclass(frozen=True)
class RepeatPlace:
    """A place where a line faulted in several incidents."""

    line: str
    terminal: str
    distance_km: float
    incidents: int
    causes: Mapping[str, int]


@dataclass(frozen=True)
class ScanSummary:
    """Counts over the whole archive, whether scored now or in an earlier run."""

    records: int
    already_done: int  # records that an earlier run had scored
    incidents: int
    failures: int
    alarms: int
    causes_by_line: Mapping[str | None, Mapping[str, int]]  # of the incidents with a fault
    repeat_places: tuple[RepeatPlace, ...]  # most often first


def summarise(
    rows: Iterable[Row], located: Iterable[Row], records: int, already_done: int
) -> ScanSummary:
    incidents = failures = alarms = 0
    causes: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
    for row in rows:
        if row["error"]:
            failures += 1
            continue
        incidents += 1
        alarms += row["alarm"]
        if row["faults"]:
            causes[row["line"]][row["cause"]] += 1
    by_line = {line: dict(counts.most_common()) for line, counts in causes.items()}
    places = sorted(_repeat_places(located), key=lambda place: -place.incidents)
    return ScanSummary(records, already_done, incidents, failures, alarms, by_line, tuple(places))


def _repeat_places(located: Iterable[Row]) -> Iterator[RepeatPlace]:
    for (line, terminal), near in _neighbours(located):
        if len(near) >= LEAST_INCIDENTS:
            causes = dict(Counter(cause for _, cause in near).most_common())
            yield RepeatPlace(line, terminal, median(km for km, _ in near), len(near), causes)


def _neighbours(
    located: Iterable[Row],
) -> Iterator[tuple[tuple[str, str], list[tuple[float, str]]]]:
    """Runs of faults within one place's length, from rows in order along each line."""
    leg, near = ("", ""), list[tuple[float, str]]()
    for row in located:
        if row["high_km"] - row["low_km"] > WIDEST_INTERVAL_KM:
            continue
        here = (row["line"], row["from"])
        if here != leg or not near or row["distance_km"] - near[0][0] > PLACE_KM:
            yield leg, near
            leg, near = here, []
        near.append((row["distance_km"], row["cause"]))
    yield leg, near
