"""Labels, their review, and the labels file that training reads.

A label that the model agrees with is confirmed at once. Any other waits for an administrator,
who corrects the label or finds the model wrong. Either way the label is then confirmed, and
the events with confirmed labels are the training data.
"""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from faultcause.models import CAUSES
from faultcause.pipeline.core import InputError, unknown_name
from faultcause.serving.hub import scoring
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.runs import last_promotion
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import CauseRow, EventRow, now
from faultcause.serving.hub.validation import ConflictError, cause_name

_CONFIRMED = EventRow.label_state == "confirmed"


def list_causes(hub: Hub) -> list[str]:
    """The built-in causes, then the users' own."""
    with hub.database.read() as session:
        return _causes(session)


def add_cause(hub: Hub, by: str, typed: str) -> str:
    """Create a cause unless it exists, and give its name as stored."""
    name = cause_name(typed)
    with hub.database.write() as session:
        if name not in _causes(session):
            session.add(CauseRow(name=name))
            journal(session, by, "cause_created", f"Created the cause {name}")
    return name


def label_event(hub: Hub, by: str, event_id: str, cause: str, note: str = "") -> EventRow:
    with hub.database.write() as session:
        event, cause = existing(session, EventRow, event_id), _known_cause(session, cause)
        if cause == event.label:
            if note and note != event.label_note:
                event.label_note = note
                journal(session, by, "noted", f"Noted on the label {cause}", event.id, note)
            return event
        agrees = cause == event.cause
        # Agreeing with the model is not enough to overturn an administrator.
        settled = agrees and event.reviewed_by is None
        event.label, event.labelled_by, event.label_note = cause, by, note
        event.label_state = "confirmed" if settled else "disputed"
        event.network_wrong_at = None
        model_says = "agrees" if agrees else f"says {event.cause}"
        detail = f"Labelled {cause}; the model {model_says}"
        journal(session, by, "labelled", detail, event.id, note)
        return event


def review_label(
    hub: Hub, by: str, event_id: str, seen: str, cause: str, note: str = ""
) -> EventRow:
    """Settle the disputed label `seen` as `cause`: that label, the model's cause or a third."""
    with hub.database.write() as session:
        event, cause = existing(session, EventRow, event_id), _known_cause(session, cause)
        if event.label_state != "disputed" or event.label != seen:
            raise ConflictError(
                f"event {event.id}", f"has no label {seen!r} awaiting review; look at it again"
            )
        model_wrong = cause != event.cause
        if cause == seen:
            action, detail = "label_upheld", f"Upheld the label {cause}"
        else:
            action, detail = "label_corrected", f"Corrected the label from {seen} to {cause}"
            event.labelled_by, event.label_note = by, note
        if model_wrong:
            detail += f"; the model's {event.cause} is wrong, which calls for retraining"
        event.label, event.label_state, event.reviewed_by = cause, "confirmed", by
        event.network_wrong_at = now() if model_wrong else None
        journal(session, by, action, detail, event.id, note)
        return event


def withdraw_label(hub: Hub, by: str, event_id: str) -> EventRow:
    """Take an event out of the queue and the training data, where nobody knows its cause."""
    with hub.database.write() as session:
        event = existing(session, EventRow, event_id)
        if event.label is not None:
            detail = f"Withdrew the label {event.label}"
            journal(session, by, "label_withdrawn", detail, event.id)
            event.label, event.labelled_by, event.label_note = None, None, ""
            event.label_state, event.reviewed_by, event.network_wrong_at = "unlabelled", by, None
        return event


def _causes(session: Session) -> list[str]:
    return [*CAUSES, *session.scalars(select(CauseRow.name).order_by(CauseRow.name))]


def _known_cause(session: Session, typed: str) -> str:
    name, known = cause_name(typed), _causes(session)
    if name not in known:
        raise InputError("label", f"{unknown_name('cause', name, known)} (or create it first)")
    return name


@dataclass(frozen=True)
class LabelsFile:
    text: str
    left_out: tuple[str, ...]  # a sentence for each event whose records cannot be listed


def count_by_cause(hub: Hub) -> dict[str, int]:
    counts = select(EventRow.label, func.count()).where(_CONFIRMED).group_by(EventRow.label)
    with hub.database.read() as session:
        found = session.execute(counts.order_by(func.count().desc(), EventRow.label))
        return {str(label): count for label, count in found}


def count_unlearned(hub: Hub) -> int:
    """Events on which a review has found the model wrong since the champion was trained."""
    wrong = select(func.count(EventRow.network_wrong_at))
    with hub.database.read() as session:
        promotion = last_promotion(session)
        if promotion and promotion.learned_until:
            wrong = wrong.where(EventRow.network_wrong_at > promotion.learned_until)
        return session.scalar(wrong) or 0


def confirmed_events(hub: Hub) -> Sequence[EventRow]:
    query = (
        select(EventRow)
        .where(_CONFIRMED)
        .order_by(EventRow.line, EventRow.label, EventRow.time, EventRow.id)
    )
    return hub.database.all(query)


def labels_file(hub: Hub, events: Sequence[EventRow], folder: Path) -> LabelsFile:
    """Also copies each incident's line file into `folder`, so that a run can be repeated."""
    text, left_out = io.StringIO(), []
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["record", "label", "event", "line", "terminal"])
    for first, event in _with_first_of_incident(events):
        try:
            records = scoring.records_in(hub.folder.event(event.id), event.terminals)
            line = scoring.line_of(hub, first)
        except InputError as error:
            left_out.append(f"Event {event.id} was left out: {error}")
            continue
        line_path = None
        if line:
            line_path = folder / f"{hub.folder.event(first.id).path.name}.toml"
            line_path.write_bytes(line.text.encode())
        table.writerows([path, event.label, first.id, line_path, end] for end, path in records)
    return LabelsFile(text.getvalue(), tuple(left_out))


def _with_first_of_incident(events: Sequence[EventRow]) -> Iterator[tuple[EventRow, EventRow]]:
    """Each event after the first of its incident, given events in order of line, label and time."""
    first = events[0]
    for before, event in zip([first, *events], events, strict=False):
        alike = event.line is not None and (event.line, event.label) == (before.line, before.label)
        if not (
            alike
            and event.time
            and before.time
            and event.time - before.time <= SETTINGS.same_incident
        ):
            first = event
        yield first, event
