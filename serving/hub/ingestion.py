"""What relays forward: a verdict first, and then its files. And reading the events that wait."""

import filecmp
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError
from faultcause.serving.delivery import LINE_FILE
from faultcause.serving.hub import fleet, grouping, lines, records, scoring, verdicts
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import EventRow, IncidentRow, RecordRow, RelayRow, now
from faultcause.serving.hub.validation import ConflictError, file_name
from faultcause.serving.storage import move_durably

UPGRADE = "upgrade"  # the `unread` token that the schema's revision gave to every stored event


def receive_verdict(
    hub: Hub,
    relay: str,
    event_id: str,
    verdict: dict[str, Any],
    terminal: str | None,
    series: str | None,
) -> tuple[EventRow, bool]:
    """Keep what a relay forwards, once however often it is sent, and say whether it is new."""
    touched = []
    event = EventRow(id=event_id, sender=relay, from_relay=True, line=verdict["line"])
    event.terminals = {records.EVERY_RECORD: terminal} if terminal else {}
    line_name, line = lines.meant_by(hub, event)
    with hub.database.write() as session:
        stored = session.get(EventRow, event_id)
        if stored:
            _check_sender(stored, relay)
            if stored.verdict != verdict:
                stored.terminals, stored.unread = event.terminals, secrets.token_hex(8)
                set_verdict(stored, verdict, list(hub.folder.event(event_id).files()))
        else:
            event.series = series
            set_verdict(event, verdict, ())
            session.add(event)
            found = [records.stand_in(event, line.line if line else None)]
            touched = grouping.keep_records(hub, session, event, found, line_name, line)
            _note_news(touched)
            touched = _without_those_awaiting(touched)
        if sender := session.get(RelayRow, relay):
            fleet.note_heard(session, sender)
            sender.last_event_at = now()
            if sender.url is None or sender.line is None:
                sender.line = verdict["line"]
            if sender.url is None:  # it cannot be asked, so its events are all that is known
                sender.model = verdict["model"]
    verdicts.score_incidents(hub, touched)
    verdicts.score_incidents(hub, read_event(hub, event_id))
    return hub.database.get(EventRow, event_id), stored is None


def receive_file(hub: Hub, relay: str, event_id: str, sent_name: str, received: Path) -> None:
    """Move one file of a forwarded event into its folder, and use the record once it is whole."""
    name, folder = file_name(sent_name), hub.folder.event(event_id)
    line = scoring.read_line_text(received, name) if name == LINE_FILE else None
    target = folder.line if line else folder.records / name
    with hub.database.write() as session:
        event = existing(session, EventRow, event_id)
        _check_sender(event, relay)
        if len({*folder.files(), name}) > SETTINGS.max_files:
            raise InputError(name, f"an event may have at most {SETTINGS.max_files} files")
        folder.records.mkdir(parents=True, exist_ok=True)
        if _has_been_read(session, event) and _same_content(received, target):
            return  # a relay sends all again after a restart
        move_durably(received, target)
        set_verdict(event, event.verdict, list(folder.files()))
        event.unread = secrets.token_hex(8)
    verdicts.score_incidents(hub, read_event(hub, event_id))


def read_event(hub: Hub, event_id: str) -> list[IncidentRow]:
    """Read an event's files if they are unread, and return the incidents to score now."""
    event = hub.database.get(EventRow, event_id)
    if (token := event.unread) is None:
        return []
    line_name, line = _line_or_none(hub, event)
    with hub.scoring:
        found = records.summarise_or_stand_in(
            hub.folder.event(event_id), event, line.line if line else None
        )
    with hub.database.write() as session:
        event = existing(session, EventRow, event_id)
        if event.unread != token:  # another thread has read it, or will
            return [event.incident] if found[0].name and not event.unread else []
        event.unread = None
        if line and line_name is None:
            line_name = lines.name_of(session, line, None if token == UPGRADE else event.sender)
        touched = grouping.keep_records(hub, session, event, found, line_name, line)
        if token != UPGRADE:
            _note_news(touched)
            return touched if found[0].name else _without_those_awaiting(touched)
        for incident in touched:
            incident.score_at = now()
        if [each.event_ids for each in touched] == [[event.id]] and not touched[0].inputs:
            verdicts.keep_old_verdict(hub, session, touched[0])
        return []


def unread_events(hub: Hub) -> Sequence[str]:
    """New ones first, since their tokens sort before that of an upgrade."""
    query = select(EventRow.id).where(EventRow.unread > "").order_by(EventRow.unread)
    return hub.database.all(query.limit(SETTINGS.jobs_listed))


def set_verdict(event: EventRow, verdict: dict[str, Any], files: Sequence[str]) -> None:
    event.line = verdict["line"]
    event.set_verdict(verdict, [event.id, event.sender, *files])


def _has_been_read(session: Session, event: EventRow) -> bool:
    own = select(RecordRow.id).where(RecordRow.event_id == event.id, RecordRow.name.is_not(None))
    return event.unread is None and session.scalar(own.limit(1)) is not None


def _same_content(one: Path, other: Path) -> bool:
    return other.exists() and filecmp.cmp(one, other, shallow=False)


def _line_or_none(hub: Hub, event: EventRow) -> tuple[str | None, LineText | None]:
    try:
        return scoring.line_of(hub, event)
    except InputError:  # a file that an earlier release took
        return event.line, None


def _note_news(incidents: Sequence[IncidentRow]) -> None:
    for incident in incidents:
        incident.historic = False
        incident.score_at = incident.score_at or now() + SETTINGS.record_wait


def _without_those_awaiting(incidents: Sequence[IncidentRow]) -> list[IncidentRow]:
    """An incident that the hub has scored waits a moment for the record that follows a verdict.

    Otherwise one end's verdict would replace that of all ends until its record came.
    """
    return [incident for incident in incidents if not incident.terminals]


def _check_sender(event: EventRow, relay: str) -> None:
    if not event.from_relay or event.sender != relay:
        raise ConflictError(f"event {event.id}", "belongs to another sender")
