"""Places that fault again and again.

`place_counts` counts each well-located fault in two overlapping windows of 2 km, so faults that lie
within 1 km of each other always share a window.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from faultcause.models import UNKNOWN
from faultcause.pipeline.core import Line, Location
from faultcause.pipeline.location import find_site
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import IncidentRow, LabelState, LineRow, PlaceCountRow

WINDOW_KM = 2.0  # cell n reaches from km n - 1 to km n + 1
_STANDING = "unlabelled", "disputed", "confirmed"


@dataclass(frozen=True)
class RepeatPlace:
    line: str
    terminal: str  # that the distances count from
    from_km: float
    to_km: float
    faults: int
    last: datetime | None  # by the recorder's clock
    cause: str  # the commonest label; or else the model's commonest guess
    cause_count: int
    label_state: LabelState  # of those
    may_be_chance: bool  # faults spread evenly along this line would often bunch as much


def repeat_places(hub: Hub, line: str | None = None) -> list[RepeatPlace]:
    """The fullest places of one line or of all, in the whole history.

    A place is left out if it has no more than its share of a busy line's faults.
    """
    query = select(PlaceCountRow).where(PlaceCountRow.count >= SETTINGS.repeat_faults)
    if line is not None:
        query = query.filter_by(line=line)
    query = query.order_by(PlaceCountRow.count.desc()).limit(SETTINGS.windows_examined)
    with hub.database.read() as session:
        windows = _apart(session.scalars(query).all())
        lines = _placed_faults(session, {window.line for window in windows})
        unusual = []
        for window in windows:
            length_km, faults = lines.get(window.line, (None, 0))
            if length_km is None:  # with no length, nothing says what is usual
                unusual.append((window, True))
                continue
            here = binomial_tail(window.count, faults, WINDOW_KM / length_km)
            if here <= SETTINGS.chance_level:
                anywhere = here * math.ceil(length_km)  # a window starts at each km
                unusual.append((window, anywhere > SETTINGS.chance_level))
        unusual.sort(key=lambda pair: pair[1])
        places = [_described(session, *pair) for pair in unusual[: SETTINGS.places_shown]]
    return [place for place in places if place]


def places_along(hub: Hub, line: str) -> list[tuple[str, float]]:
    """The terminal and the km of every well-located fault of a line."""
    query = select(IncidentRow.place_leg, IncidentRow.place_km).filter_by(line=line, joined_to=None)
    with hub.database.read() as session:
        return [(leg, km) for leg, km in session.execute(query) if leg and km is not None]


def towers_around(line: Line, place: RepeatPlace) -> tuple[str, str] | None:
    """The two towers that enclose a place, if the line's file lists them."""
    if place.terminal not in line.terminals:
        return None
    site = find_site(line, Location(place.terminal, "", place.from_km, place.from_km, place.to_km))
    return site.search if site else None


def _apart(windows: Sequence[PlaceCountRow]) -> list[PlaceCountRow]:
    """The fullest first, without those that overlap a fuller one."""
    kept: dict[tuple[str, str, int], PlaceCountRow] = {}
    for window in sorted(windows, key=lambda each: (-each.count, each.line, each.cell)):
        if not any((window.line, window.place_leg, window.cell + s) in kept for s in (-1, 1)):
            kept[window.line, window.place_leg, window.cell] = window
    return list(kept.values())


def _placed_faults(session: Session, lines: set[str]) -> dict[str, tuple[float | None, int]]:
    """Each line's length, and how many of its faults are well located."""
    twice = select(func.sum(PlaceCountRow.count)).where(PlaceCountRow.line == LineRow.name)
    query = select(LineRow.name, LineRow.length_km, twice.scalar_subquery())
    found = session.execute(query.where(LineRow.name.in_(lines)))
    return {name: (length_km, (count or 0) // 2) for name, length_km, count in found}


def binomial_tail(count: int, trials: int, share: float) -> float:
    """The probability that `count` or more of so many faults fall in one share of a line."""
    if share >= 1:
        return 1.0
    log_term, fewer = trials * math.log1p(-share), 0.0
    for k in range(min(count, trials)):
        fewer += math.exp(log_term)
        log_term += math.log((trials - k) / (k + 1) * share / (1 - share))
    return max(1 - fewer, 0.0)


def _described(session: Session, window: PlaceCountRow, may_be_chance: bool) -> RepeatPlace | None:
    km = IncidentRow.place_km
    query = select(km, IncidentRow.time, IncidentRow.best_cause, IncidentRow.label_state)
    query = query.filter_by(line=window.line, place_leg=window.place_leg, joined_to=None)
    faults = session.execute(query.where(km >= window.cell - 1, km < window.cell + 1)).all()
    if not faults:  # they were scored again just now
        return None
    causes = Counter((fault.label_state, fault.best_cause) for fault in faults)
    state, cause = max(
        causes, key=lambda pair: (_STANDING.index(pair[0]), pair[1] != UNKNOWN, causes[pair], pair)
    )
    return RepeatPlace(
        line=window.line,
        terminal=window.place_leg,
        from_km=min(fault.place_km for fault in faults),
        to_km=max(fault.place_km for fault in faults),
        faults=len(faults),
        last=max((fault.time for fault in faults if fault.time), default=None),
        cause=cause,
        cause_count=causes[state, cause],
        label_state=state,
        may_be_chance=may_be_chance,
    )
