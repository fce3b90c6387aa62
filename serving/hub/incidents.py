"""Finding incidents, and what people do to them: join, split and score again."""

import secrets
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.incidents import WINDOWS
from faultcause.serving.hub import alarms, findings, grouping, lines, records, verdicts
from faultcause.serving.hub.accounts import Caller
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.listing import EventFilter
from faultcause.serving.hub.records import SummarisedRecord
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import AlarmRow, EventRow, IncidentRow, RecordRow
from faultcause.serving.hub.validation import ConflictError, ForbiddenError

_CURRENT = IncidentRow.joined_to.is_(None)


@dataclass(frozen=True)
class IncidentDetails:
    incident: IncidentRow
    records: Sequence[RecordRow]
    alarm: AlarmRow | None
    settled: bool


def list_incidents(
    hub: Hub, wanted: EventFilter, limit: int | None = None, offset: int = 0
) -> Sequence[IncidentRow]:
    """The latest to arrive first."""
    with hub.database.read() as session:
        query = wanted.applied(session, IncidentRow, select(IncidentRow))
        query = query.order_by(IncidentRow.id.desc())
        return session.scalars(query.limit(limit).offset(offset)).all()


def count_disputed(hub: Hub) -> int:
    """Every page shows this, so it reads one index alone. A joined incident has no label."""
    query = select(func.count()).where(IncidentRow.label_state == "disputed")
    return hub.database.first(query) or 0


def details(hub: Hub, incident_id: int) -> IncidentDetails:
    with hub.database.read() as session:
        incident = existing(session, IncidentRow, incident_id)
        rows, alarm = grouping.records_of(session, incident.id), alarms.alarm_of(session, incident)
        return IncidentDetails(incident, rows, alarm, grouping.is_settled(session, incident))


def line_for_findings(hub: Hub, incident: IncidentRow) -> Line | None:
    """The line whose towers and ends a finding may name."""
    with hub.database.read() as session, suppress(InputError, OSError):
        return findings.line_of(hub, session, incident)
    return None


def id_of_event(hub: Hub, event_id: str) -> int:
    return hub.database.get(EventRow, event_id).incident.id


def nearby(hub: Hub, incident: IncidentRow) -> list[IncidentRow]:
    """Other incidents of its line: the nearest in time, and the latest that have no date."""
    time = IncidentRow.time
    others = select(IncidentRow).where(
        IncidentRow.line == incident.line, IncidentRow.id != incident.id, _CURRENT
    )
    queries = [others.order_by(IncidentRow.id.desc())]
    if incident.time:
        queries = [
            others.where(time >= incident.time).order_by(time),
            others.where(time < incident.time).order_by(time.desc()),
            queries[0].where(time.is_(None)),
        ]
    return [row for q in queries for row in hub.database.all(q.limit(SETTINGS.nearby_incidents))]


def may_be_one_fault(one: IncidentRow, other: IncidentRow) -> bool:
    """Whether two incidents of a line look like one fault's two ends, with one clock wrong.

    Their locations may disagree, since one end alone can place a fault badly.
    """
    if not (one.line and one.time and other.time and one.terminals and other.terminals):
        return False
    return (
        one.kind == other.kind == "fault"
        and one.fault_type == other.fault_type
        and set(one.terminals).isdisjoint(other.terminals)
        and abs(one.time - other.time).total_seconds() <= WINDOWS.max_zone_offset_s
    )


def check_may_change(session: Session, caller: Caller, incident: IncidentRow) -> None:
    if caller.role != "administrator" and grouping.is_settled(session, incident):
        raise ForbiddenError(
            f"incident {incident.id}",
            "is settled, by a confirmed label or an acknowledged alarm; ask an administrator",
        )


def join(hub: Hub, caller: Caller, incident_id: int, other_id: int, note: str = "") -> IncidentRow:
    """Make two incidents of one line one. No later record parts them."""
    with hub.database.write() as session:
        one, other = (existing(session, IncidentRow, key) for key in (incident_id, other_id))
        if one is other:
            return one
        if one.line != other.line:
            raise ConflictError(
                f"incidents {one.id} and {other.id}",
                "are not on one line; first score one of them again with the other's line",
            )
        rows = [row for each in (one, other) for row in _changeable(session, caller, each)]
        detail = f"Joined incidents {one.id} and {other.id}"
        journal(session, caller.name, "joined", detail, one, note)
        _pin(rows)
        touched = _regroup(hub, session, caller, rows)
    verdicts.score_incidents(hub, touched, caller.name)
    return hub.database.get(IncidentRow, incident_id)


def split(
    hub: Hub,
    caller: Caller,
    incident_id: int,
    event_ids: Collection[str] = (),
    record_ids: Collection[int] = (),
    note: str = "",
) -> list[IncidentRow]:
    """Part some events or records from the rest, for good, and return the two incidents.

    The part with the first record keeps the number and the label.
    """
    with hub.database.write() as session:
        incident = existing(session, IncidentRow, incident_id)
        rows, source = _changeable(session, caller, incident), f"incident {incident.id}"
        if {*event_ids} - {*incident.event_ids} or {*record_ids} - {row.id for row in rows}:
            raise ConflictError(source, "does not hold all that was chosen; look at it again")
        chosen = {row.digest for row in rows if row.event_id in event_ids or row.id in record_ids}
        parted = [row for row in rows if row.digest in chosen]  # with their copies
        rest = [row for row in rows if row.digest not in chosen]
        if not (parted and rest):
            raise InputError(source, "choose some of its records to split off, but not all")
        _pin(parted)
        _pin(rest)
        touched = _regroup(hub, session, caller, rows)
        parts = [session.get_one(IncidentRow, part[0].incident_id) for part in (rest, parted)]
        for part, other in (parts, parts[::-1]):
            journal(session, caller.name, "split", f"Split from incident {other.id}", part, note)
    verdicts.score_incidents(hub, touched, caller.name)
    return [hub.database.get(IncidentRow, part.id) for part in parts]


def rescore(hub: Hub, caller: Caller, incident_id: int, line_name: str | None) -> IncidentRow:
    """Score an incident again with the champion, and with one of the hub's lines if it is named."""
    with hub.database.read() as session:
        incident = existing(session, IncidentRow, incident_id)
        rows = _changeable(session, caller, incident)
    if line_name:
        line = lines.known_line(hub, line_name)
        found = {row.id: _on_line(hub, row, line) for row in rows}
        with hub.database.write() as session:
            incident = existing(session, IncidentRow, incident_id)
            rows = _changeable(session, caller, incident)
            if {row.id for row in rows} != found.keys():
                raise ConflictError(f"incident {incident.id}", "has just changed; look at it again")
            line_file = lines.keep_file(hub, line)
            for row in rows:
                records.fill_row(row, found[row.id], line_name, line_file)
            touched = _regroup(hub, session, caller, rows)
            choose_line(session, caller, rows, line_file)
        verdicts.score_incidents(hub, touched, caller.name)
    else:
        verdicts.score_incident(hub, incident.id, caller.name)
    return hub.database.get(IncidentRow, incident_id)


def choose_line(
    session: Session, caller: Caller, rows: Sequence[RecordRow], line_file: str
) -> None:
    """Give the incidents of these records a line file that later arrivals do not change."""
    for incident_id in {row.incident_id for row in rows}:
        incident = session.get_one(IncidentRow, incident_id)
        check_may_change(session, caller, incident)
        incident.chosen_line_file = line_file


def _changeable(session: Session, caller: Caller, incident: IncidentRow) -> list[RecordRow]:
    check_may_change(session, caller, incident)
    rows = grouping.records_of(session, incident.id)
    if not rows:
        raise ConflictError(f"incident {incident.id}", "is still being upgraded; try again soon")
    return rows


def _pin(rows: Sequence[RecordRow]) -> None:
    pin = secrets.token_hex(8)
    for row in rows:
        row.pin = pin


def _regroup(
    hub: Hub, session: Session, caller: Caller, rows: Sequence[RecordRow]
) -> list[IncidentRow]:
    touched = grouping.regroup(hub, session, rows, caller.name)
    if any(row.event.sender != records.AN_IMPORT for row in rows):  # old records are never news
        for incident in touched:
            incident.historic = False
    return touched


def _on_line(hub: Hub, row: RecordRow, line: LineText) -> SummarisedRecord:
    """A record keeps its terminal if the line has it; else its station must name one."""
    if row.name is None:
        return records.stand_in(row.event, line.line)
    named = {row.name: row.terminal if row.terminal in line.line.terminals else None}
    batch = records.summary_of(row).batch
    with hub.scoring:
        return records.summarise_event(hub.folder.event(row.event_id), named, line.line, batch)[0]
