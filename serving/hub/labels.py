"""Labels, and the review of those that the network disagrees with.

A label that the network agrees with is confirmed at once. Any other waits for an administrator,
who corrects the label or finds the network wrong. Either way the pair is then confirmed, and
confirmed pairs are the training data.
"""

from sqlalchemy import select
from sqlalchemy.orm import Session

from faultcause.models import CAUSES
from faultcause.pipeline.core import InputError, unknown_name
from faultcause.serving.hub import journal
from faultcause.serving.hub.errors import ConflictError
from faultcause.serving.hub.events import event_in
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.names import cause_name
from faultcause.serving.hub.tables import Event, UserCause, now


def list_causes(hub: Hub) -> list[str]:
    """The built-in causes, then the users' own."""
    with hub.database.read() as session:
        return _causes(session)


def add_cause(hub: Hub, by: str, typed: str) -> str:
    """Create a cause unless it exists, and give its name as stored."""
    name = cause_name(typed)
    with hub.database.write() as session:
        if name not in _causes(session):
            session.add(UserCause(name=name))
            journal.record(session, by, "cause_created", f"Created the cause {name}")
    return name


def label_event(hub: Hub, by: str, event_id: str, cause: str, note: str = "") -> Event:
    with hub.database.write() as session:
        event, cause = event_in(session, event_id), _known_cause(session, cause)
        if cause == event.label:
            if note and note != event.label_note:
                event.label_note = note
                journal.record(session, by, "noted", f"Noted on the label {cause}", event.id, note)
            return event
        agrees = cause == event.cause
        # Agreeing with the network is not enough to overturn an administrator.
        settled = agrees and event.reviewed_by is None
        event.label, event.labelled_by, event.label_note = cause, by, note
        event.label_state = "confirmed" if settled else "disputed"
        event.network_wrong_at = None
        network = "agrees" if agrees else f"says {event.cause}"
        detail = f"Labelled {cause}; the network {network}"
        journal.record(session, by, "labelled", detail, event.id, note)
        return event


def review_label(hub: Hub, by: str, event_id: str, seen: str, cause: str, note: str = "") -> Event:
    """Settle the disputed label `seen` as `cause`, which may be that label, the network's or
    a third."""
    with hub.database.write() as session:
        event, cause = event_in(session, event_id), _known_cause(session, cause)
        if event.label_state != "disputed" or event.label != seen:
            raise ConflictError(
                f"event {event.id}", f"has no label {seen!r} awaiting review; look at it again"
            )
        network_wrong = cause != event.cause
        if cause == seen:
            action, detail = "label_upheld", f"Upheld the label {cause}"
        else:
            action, detail = "label_corrected", f"Corrected the label from {seen} to {cause}"
            event.labelled_by, event.label_note = by, note
        if network_wrong:
            detail += f"; the network's {event.cause} is wrong, which calls for retraining"
        event.label, event.label_state, event.reviewed_by = cause, "confirmed", by
        event.network_wrong_at = now() if network_wrong else None
        journal.record(session, by, action, detail, event.id, note)
        return event


def withdraw_label(hub: Hub, by: str, event_id: str) -> Event:
    """Take an event out of the queue and the training data, where nobody knows its cause."""
    with hub.database.write() as session:
        event = event_in(session, event_id)
        if event.label is not None:
            detail = f"Withdrew the label {event.label}"
            journal.record(session, by, "label_withdrawn", detail, event.id)
            event.label, event.labelled_by, event.label_note = None, None, ""
            event.label_state, event.reviewed_by, event.network_wrong_at = "unlabelled", by, None
        return event


def _causes(session: Session) -> list[str]:
    return [*CAUSES, *session.scalars(select(UserCause.name).order_by(UserCause.name))]


def _known_cause(session: Session, typed: str) -> str:
    name, known = cause_name(typed), _causes(session)
    if name not in known:
        raise InputError("label", f"{unknown_name('cause', name, known)} (or create it first)")
    return name
