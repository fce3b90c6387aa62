"""The hub's messages: one for each incident, and after that only a real change or a withdrawal."""

import secrets
import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from sqlalchemy import delete, func, or_, select
from sqlalchemy.orm import Session

from faultcause.serving.delivery import WITHDRAWN, RelayEvent, Route
from faultcause.serving.hub import alarms, lines
from faultcause.serving.hub.grouping import records_of
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.records import without_copies
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import AlarmRow, IncidentRow, MessageRow, OutboxRow, now
from faultcause.serving.hub.verdicts import changes

SENDER = "hub"  # in a message's `relay`


def announce_due(hub: Hub, routes: Sequence[Route]) -> bool:
    """Queue the messages whose wait is over, and say whether any incident was due."""
    due = select(IncidentRow).where(
        IncidentRow.announce_at <= now(), IncidentRow.score_at.is_(None)
    )
    due = due.order_by(IncidentRow.announce_at).limit(SETTINGS.page_rows)
    if hub.database.first(due) is None:  # so that an idle hub never takes the writer's lock
        return False
    with hub.database.write() as session:
        for incident in session.scalars(due).all():
            incident.announce_at = None
            if routes:
                _announce(hub, session, incident, routes)
        _withdraw_spares(session, routes)
    return True


def _announce(hub: Hub, session: Session, incident: IncidentRow, routes: Sequence[Route]) -> None:
    alarm, last = _alarm_to_tell(session, incident), incident.announced
    stage = None if alarm is None else WITHDRAWN if alarm.withdrawn_at else alarm.stage
    if last is None:
        is_news = alarm is not None or incident.fault_type != "none"
    else:
        is_news = bool(changes(last["verdict"], incident.verdict)) or stage not in (
            None,
            last["stage"],
        )
    if not is_news:
        return
    rows = records_of(session, incident.id)
    line = lines.kept_file(hub, incident.line_file).line if incident.line_file else None
    event = RelayEvent(
        id=secrets.token_hex(16),
        number=0,
        relay=SENDER,
        line=incident.line or "",
        terminal=", ".join(sorted({row.terminal for row in rows})),
        record=", ".join(str(row.name) for row in without_copies(rows)),
        scored_ns=time.time_ns(),
        verdict=incident.verdict,
        alarm_id=f"{SENDER}-{alarm.id}" if alarm else None,
        alarm_stage=stage,
        incident=str(incident.id),
        alarm_reason=alarm.withdrawn_reason if alarm else None,
        terminals=line.terminals if line else (),
    )
    _queue(session, event, incident.id, routes)
    incident.announced = {"verdict": incident.verdict, "stage": stage}
    if alarm:
        alarm.announced = alarm.withdrawn_at is None


def _withdraw_spares(session: Session, routes: Sequence[Route]) -> None:
    """If two alarms that the channels know prove to be one, nothing else would end the second."""
    spares = select(AlarmRow).where(AlarmRow.joined_to.is_not(None), AlarmRow.announced)
    for alarm in session.scalars(spares).all():
        alarm.announced = False
        sent = select(MessageRow).where(MessageRow.alarm == f"{SENDER}-{alarm.id}")
        last = session.scalars(sent.order_by(MessageRow.number.desc()).limit(1)).one()
        event = replace(
            _event(last),
            id=secrets.token_hex(16),
            scored_ns=time.time_ns(),
            alarm_stage=WITHDRAWN,
            alarm_reason=f"It is the same theft as alarm {SENDER}-{alarm.joined_to}.",
        )
        _queue(session, event, last.incident_id, routes)


def _queue(session: Session, event: RelayEvent, incident_id: int, routes: Sequence[Route]) -> None:
    message = MessageRow(alarm=event.alarm_id, incident_id=incident_id, fields=asdict(event))
    session.add(message)
    session.flush()
    for route in routes:
        if event.alarm_id or not route.alarms_only:
            session.add(OutboxRow(channel=route.name, number=message.number))


def _alarm_to_tell(session: Session, incident: IncidentRow) -> AlarmRow | None:
    """An alarm that was withdrawn before the channels heard of it is never mentioned."""
    alarm = alarms.alarm_of(session, incident)
    if alarm and (alarm.announced if alarm.withdrawn_at else incident.theft_stage != "none"):
        return alarm
    return None


class MessageOutbox:
    """What each channel has yet to deliver. An entry stays until its message is acknowledged."""

    def __init__(self, hub: Hub) -> None:
        self._database = hub.database

    def due(self, route: Route) -> list[RelayEvent]:
        # A time further off than any pause means that the clock has been set back.
        waits = OutboxRow.due_at.between(now(), now() + SETTINGS.longest_refusal_pause)
        query = select(MessageRow).join(OutboxRow).where(OutboxRow.channel == route.name, ~waits)
        found = self._database.all(query.order_by(OutboxRow.number).limit(route.channel.batch))
        return list(map(_event, found))

    def remove(self, route: Route, events: Sequence[RelayEvent]) -> None:
        """Also removes older messages on the same subject, which would now mislead."""
        with self._database.write() as session:
            for event in events:
                sent = session.get_one(MessageRow, event.number)
                same = MessageRow.alarm.is_(None) & (MessageRow.incident_id == sent.incident_id)
                outdated = select(MessageRow.number).where(
                    MessageRow.number == OutboxRow.number,
                    or_(same, MessageRow.alarm == sent.alarm) if sent.alarm else same,
                )
                mine = OutboxRow.channel == route.name, OutboxRow.number <= sent.number
                session.execute(delete(OutboxRow).where(*mine, outdated.exists()))

    def postpone(self, route: Route, events: Sequence[RelayEvent]) -> None:
        with self._database.write() as session:
            for event in events:
                entry = session.get_one(OutboxRow, (route.name, event.number))
                doublings = 0 if event.alarm_id else min(entry.refusals, 20)
                pause = SETTINGS.first_refusal_pause * 2**doublings
                entry.due_at = now() + min(pause, SETTINGS.longest_refusal_pause)
                entry.refusals += 1

    def is_empty(self, route: Route) -> bool:
        query = select(OutboxRow.number).where(OutboxRow.channel == route.name).limit(1)
        return self._database.first(query) is None

    def waiting(self) -> dict[str, int]:
        counts = select(OutboxRow.channel, func.count()).group_by(OutboxRow.channel)
        with self._database.read() as session:
            return {row[0]: row[1] for row in session.execute(counts)}

    def delivered(self, route: Route) -> list[RelayEvent]:
        """The latest messages and the latest about alarms, oldest first, unless they wait."""
        waiting = select(OutboxRow.number).where(OutboxRow.channel == route.name)
        latest = select(MessageRow).where(MessageRow.number.not_in(waiting))
        latest = latest.order_by(MessageRow.number.desc()).limit(SETTINGS.messages_recalled)
        found = [*self._database.all(latest.where(MessageRow.alarm.is_not(None)))]
        found += [] if route.alarms_only else self._database.all(latest)
        return [_event(row) for _, row in sorted({row.number: row for row in found}.items())]


def _event(message: MessageRow) -> RelayEvent:
    fields: dict[str, Any] = {**message.fields, "number": message.number, "files": ()}
    return RelayEvent(**{**fields, "terminals": tuple(fields["terminals"])})
