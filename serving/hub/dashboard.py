"""How often the lines fault: by line, cause and month, and per 100 km a year.

Only faults on a known line count. All is read from the tables of counts, never from the incidents,
so the cost does not grow with the history.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from statistics import NormalDist
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from faultcause.models import FAMILIES, UNKNOWN, family_of
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.listing import unindexed
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import IncidentRow, LineCountRow, LineRow, MonthCountRow
from faultcause.serving.summary import Fields, named_family

_Z_90 = NormalDist().inv_cdf(0.95)
_ON_A_LINE = (MonthCountRow.kind == "fault", MonthCountRow.has_line)


@dataclass(frozen=True)
class Rate:
    """Faults per 100 km a year, with the 90% interval that so many faults allow."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Period:
    """The time that the hub's records cover. A month is given by its first day."""

    first: date
    last: date
    months: int  # without the long gaps that have no record
    is_short: bool  # it lacks some seasons, so a yearly rate is a rough guess


@dataclass(frozen=True)
class CauseCount:
    cause: str  # or a family, where the model names no more than that
    family: str
    confirmed: int  # by a label or a patrol's finding
    in_review: int  # labelled so, against the model
    guessed: int  # by the model alone

    @property
    def faults(self) -> int:
        return self.confirmed + self.in_review + self.guessed


@dataclass(frozen=True)
class LineCount:
    line: str
    faults: int
    length_km: float | None
    rate: Rate | None


@dataclass(frozen=True)
class MonthCount:
    month: date
    by_family: dict[str, int]
    is_covered: bool  # by the hub's records; if not, nobody knows its faults


@dataclass(frozen=True)
class Statistics:
    years: list[int]  # that have records
    period: Period | None
    faults: int
    undated: int  # of those faults; they are in no month and no rate
    left_out: dict[str, int]  # other incidents: "external", "none" and "no_line"
    length_km: float  # of all the hub's lines
    quiet_lines: int  # with no fault
    rate: Rate | None
    by_line: list[LineCount]
    by_cause: list[CauseCount]
    by_month: list[MonthCount]


def statistics(hub: Hub, year: int | None = None) -> Statistics:
    """The counts of one calendar year, by the recorders' clocks, or else of the whole history."""
    month, count = MonthCountRow.month, func.sum(MonthCountRow.count)
    in_year = [month.between(year * 100 + 1, year * 100 + 12)] if year else []
    kinds = MonthCountRow.kind, MonthCountRow.has_line
    causes = MonthCountRow.best_cause, MonthCountRow.label_state
    lengths = select(LineRow.name, LineRow.length_km)
    with hub.database.read() as session:
        covered = _covered_months(session)
        by_kind = session.execute(select(*kinds, count).where(*in_year).group_by(*kinds)).all()
        by_cause = select(*causes, count).where(*_ON_A_LINE, *in_year).group_by(*causes)
        cause_counts = _by_cause(session.execute(by_cause))
        months = [each for each in covered if year in (None, each.year)]
        by_month = _by_month(session, _charted(months, year), covered)
        lengths_km = {row.name: row.length_km for row in session.execute(lengths)}
        by_line = _count_by_line(session, year)

    period = _period(months)
    left_out: Counter[str] = Counter()
    for kind, has_line, number in by_kind:
        if kind != "fault" or not has_line:
            left_out["no_line" if kind == "fault" else kind] += number
    lines = [
        LineCount(name, faults, lengths_km.get(name), rate_of(dated, lengths_km.get(name), period))
        for name, faults, dated in by_line
    ]
    length_km = sum(filter(None, lengths_km.values()))
    rated = sum(dated for name, _, dated in by_line if lengths_km.get(name))
    return Statistics(
        years=sorted({each.year for each in covered}, reverse=True),
        period=period,
        faults=sum(each.faults for each in cause_counts),
        undated=sum(faults - dated for _, faults, dated in by_line),
        left_out=dict(+left_out),
        length_km=length_km,
        quiet_lines=len(lengths_km.keys() - {each.line for each in lines}),
        rate=rate_of(rated, length_km, period),
        by_line=sorted(lines, key=lambda each: (-each.faults, each.line)),
        by_cause=cause_counts,
        by_month=by_month,
    )


@dataclass(frozen=True)
class LineStatistics:
    period: Period | None  # the hub's, since a line with no fault leaves no record
    faults: int
    rate: Rate | None
    by_cause: list[CauseCount]


def line_statistics(hub: Hub, name: str, length_km: float | None) -> LineStatistics:
    causes = IncidentRow.best_cause, IncidentRow.label_state
    counts = (
        select(*causes, func.count(), func.count(IncidentRow.time))
        .filter_by(line=name, joined_to=None)
        .where(unindexed(IncidentRow.kind) == "fault")
        .group_by(*causes)
    )
    with hub.database.read() as session:
        period, found = _period(_covered_months(session)), session.execute(counts).all()
    by_cause = _by_cause((cause, state, faults) for cause, state, faults, _ in found)
    rate = rate_of(sum(dated for *_, dated in found), length_km, period)
    return LineStatistics(period, sum(each.faults for each in by_cause), rate, by_cause)


def line_names(hub: Hub) -> list[str]:
    """The hub's lines, and those that it knows only from a relay's verdicts."""
    names = select(LineRow.name).union(select(LineCountRow.line).where(LineCountRow.count > 0))
    with hub.database.read() as session:
        return sorted(session.scalars(names))


def rate_of(faults: int, length_km: float | None, period: Period | None) -> Rate | None:
    """The interval is that of a Poisson count, by Byar's approximation."""
    if not length_km or period is None:
        return None

    def limit(count: int, z: float) -> float:
        return count * (1 - 1 / (9 * count) + z / (3 * math.sqrt(count))) ** 3 if count else 0.0

    exposure = length_km / 100 * period.months / 12
    counts = faults, limit(faults, -_Z_90), limit(faults + 1, _Z_90)
    return Rate(*(count / exposure for count in counts))


def family_of_best(best_cause: str) -> str:
    return best_cause if best_cause in (*FAMILIES, UNKNOWN) else family_of(best_cause)


def models_answer(cause: Fields) -> tuple[str, float | None]:
    """The cause that a verdict names, or else its family in words, and the probability of that."""
    if cause["label"] == UNKNOWN and (family := named_family(cause)):
        return family, cause.get("families", {}).get(cause["family"])
    return cause["label"], cause["probabilities"].get(cause["label"])


def _by_cause(counts: Iterable[Sequence[Any]]) -> list[CauseCount]:
    """From rows of a cause, a label's state and a count."""
    found = Counter({(cause, state): count for cause, state, count in counts if count})
    states = "confirmed", "disputed", "unlabelled"
    causes = [
        CauseCount(cause, family_of_best(cause), *(found[cause, state] for state in states))
        for cause in {cause for cause, _ in found}
    ]
    return sorted(causes, key=lambda each: (each.cause == UNKNOWN, -each.faults, each.cause))


def _count_by_line(session: Session, year: int | None) -> list[tuple[str, int, int]]:
    """Each line that has faulted, with its faults and how many of them are dated."""
    faults = func.sum(LineCountRow.count)
    query = select(LineCountRow.line, faults, faults.filter(LineCountRow.year > 0))
    if year:
        query = query.where(LineCountRow.year == year)
    found = session.execute(query.group_by(LineCountRow.line).having(faults > 0))
    return [(line, count, dated or 0) for line, count, dated in found]


def _by_month(
    session: Session, months: Sequence[date], covered: Sequence[date]
) -> list[MonthCount]:
    counts = {month.year * 100 + month.month: Counter[str]() for month in months}
    keys = MonthCountRow.month, MonthCountRow.best_cause
    query = select(*keys, func.sum(MonthCountRow.count)).where(*_ON_A_LINE, keys[0].in_(counts))
    for month, cause, count in session.execute(query.group_by(*keys)):
        counts[month][family_of_best(cause)] += count
    return [
        MonthCount(month, dict(+count), month in covered)
        for month, count in zip(months, counts.values(), strict=True)
    ]


def _covered_months(session: Session) -> list[date]:
    """The months with records and the quiet ones between them, oldest first.

    A long gap is not covered. Else one record from a clock that was reset would add decades.
    """
    month = MonthCountRow.month
    query = select(month).distinct().where(month > 0, MonthCountRow.count > 0).order_by(month)
    seen = [_number(date(*divmod(each, 100), 1)) for each in session.scalars(query)]
    covered = set(seen)
    for before, after in pairwise(seen):
        if after - before <= SETTINGS.longest_quiet_months:
            covered.update(range(before, after))
    return [_month(number) for number in sorted(covered)]


def _period(months: Sequence[date]) -> Period | None:
    return Period(months[0], months[-1], len(months), len(months) < 12) if months else None


def _charted(months: Sequence[date], year: int | None) -> list[date]:
    """A year's months; or else the latest, of which none is from a clock set in the future."""
    if year:
        return [date(year, month, 1) for month in range(1, 13)]
    past = [_number(month) for month in months if month <= date.today()]
    if not past:
        return []
    shown = min(max(past[-1] - past[0] + 1, 12), SETTINGS.months_charted)
    return [_month(n) for n in range(max(past[-1] - shown + 1, _number(date.min)), past[-1] + 1)]


def _number(month: date) -> int:
    return 12 * month.year + month.month - 1


def _month(number: int) -> date:
    return date(number // 12, number % 12 + 1, 1)
