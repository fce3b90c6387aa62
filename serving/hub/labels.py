"""Labels, their review, and the labels file that training reads.

A label that the model agrees with is confirmed at once. Any other waits for an administrator,
who corrects the label or finds the model wrong. Either way the label is then confirmed, and
the incidents with confirmed labels are the training data.
"""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from faultcause.models import CAUSES
from faultcause.pipeline.core import InputError, unknown_name
from faultcause.serving.hub.dashboard import models_answer
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.records import without_copies
from faultcause.serving.hub.runs import last_promotion
from faultcause.serving.hub.tables import CauseRow, IncidentRow, MonthCountRow, RecordRow, now
from faultcause.serving.hub.validation import ConflictError, cause_name

_CONFIRMED = IncidentRow.label_state == "confirmed"
_LABEL = ("label", "label_state", "labelled_by", "label_note", "reviewed_by", "network_wrong_at")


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


def label_incident(hub: Hub, by: str, incident_id: int, cause: str, note: str = "") -> IncidentRow:
    with hub.database.write() as session:
        incident, cause = existing(session, IncidentRow, incident_id), _known_cause(session, cause)
        if cause == incident.label:
            if note and note != incident.label_note:
                incident.label_note = note
                journal(session, by, "noted", f"Noted on the label {cause}", incident, note)
            return incident
        agrees = incident.agrees_with(cause)
        # Agreeing with the model is not enough to overturn an administrator, or end a conflict.
        settled = agrees and incident.reviewed_by is None and not incident.other_labels
        incident.label, incident.labelled_by, incident.label_note = cause, by, note
        incident.label_state = "confirmed" if settled else "disputed"
        incident.network_wrong_at = None
        model_says = "agrees" if agrees else f"says {models_answer(incident.verdict['cause'])[0]}"
        detail = f"Labelled {cause}; the model {model_says}"
        journal(session, by, "labelled", detail, incident, note)
        return incident


def review_label(
    hub: Hub, by: str, incident_id: int, seen: str, cause: str, note: str = ""
) -> IncidentRow:
    """Settle the disputed label `seen` as `cause`: that label, the model's cause or a third."""
    with hub.database.write() as session:
        incident, cause = existing(session, IncidentRow, incident_id), _known_cause(session, cause)
        if incident.label_state != "disputed" or incident.label != seen:
            raise ConflictError(
                f"incident {incident.id}",
                f"has no label {seen!r} awaiting review; look at it again",
            )
        _review(session, by, incident, cause, note)
        return incident


def uphold_labels(hub: Hub, by: str, seen: Mapping[int, str]) -> list[int]:
    """Confirm several disputed labels, each by its incident, and return the incidents confirmed.

    One whose label is no longer the one seen, or has been reviewed meanwhile, is left as it is.
    """
    upheld = []
    with hub.database.write() as session:
        for incident_id, label in seen.items():
            incident = existing(session, IncidentRow, incident_id)
            if (incident.label_state, incident.label) == ("disputed", label):
                _review(session, by, incident, label, "")
                upheld.append(incident_id)
    return upheld


def _review(session: Session, by: str, incident: IncidentRow, cause: str, note: str) -> None:
    if cause == incident.label:
        action, detail = "label_upheld", f"Upheld the label {cause}"
    else:
        action, detail = "label_corrected", f"Corrected the label from {incident.label} to {cause}"
        incident.labelled_by, incident.label_note = by, note
    confirm(incident, by, cause)
    if incident.network_wrong_at:
        detail += f"; the model's {incident.cause} is wrong, which calls for retraining"
    journal(session, by, action, detail, incident, note)


def confirm(incident: IncidentRow, by: str, cause: str) -> None:
    """Put an incident into the training data, on an administrator's word."""
    incident.label, incident.label_state, incident.reviewed_by = cause, "confirmed", by
    incident.other_labels = []
    incident.network_wrong_at = None if incident.agrees_with(cause) else now()


def withdraw_label(hub: Hub, by: str, incident_id: int) -> IncidentRow:
    """Take an incident out of the queue and the training data, where nobody knows its cause."""
    with hub.database.write() as session:
        incident = existing(session, IncidentRow, incident_id)
        if incident.label is not None:
            detail = f"Withdrew the label {incident.label}"
            journal(session, by, "label_withdrawn", detail, incident)
            _clear(incident)
            incident.reviewed_by = by
        return incident


def join_labels(kept: IncidentRow, other: IncidentRow) -> str | None:
    """Give one incident the label of another too. If they differ, say so, and ask for a review."""
    first, second = sorted((kept, other), key=_standing, reverse=True)
    values = {name: getattr(first, name) for name in _LABEL}
    values["reviewed_by"] = first.reviewed_by or second.reviewed_by
    others = [*kept.other_labels, *other.other_labels]
    if second.label and (second.label, second.label_note) != (first.label, first.label_note):
        others.append({"label": second.label, "by": second.labelled_by, "note": second.label_note})
    conflict = None
    if second.label and second.label != first.label:
        conflict = f"the labels {first.label} and {second.label} await review"
    if any(each["label"] != first.label for each in others):
        values |= {"label_state": "disputed", "network_wrong_at": None}
    _clear(other)
    for name, value in {**values, "other_labels": others}.items():
        setattr(kept, name, value)
    return conflict


def _standing(incident: IncidentRow) -> tuple[bool, bool, bool]:
    confirmed = incident.label_state == "confirmed"
    return incident.label is not None, confirmed, incident.reviewed_by is not None


def _clear(incident: IncidentRow) -> None:
    incident.label, incident.labelled_by, incident.label_note = None, None, ""
    incident.label_state, incident.network_wrong_at, incident.other_labels = "unlabelled", None, []


def _causes(session: Session) -> list[str]:
    own = session.scalars(select(CauseRow.name).order_by(CauseRow.name))
    return list(dict.fromkeys([*CAUSES, *own]))  # a user's cause may since have been built in


def _known_cause(session: Session, typed: str) -> str:
    name, known = cause_name(typed), _causes(session)
    if name not in known:
        raise InputError("label", f"{unknown_name('cause', name, known)} (or create it first)")
    return name


@dataclass(frozen=True)
class LabelsFile:
    text: str
    left_out: tuple[str, ...]  # a sentence for each incident whose records cannot be listed


def count_by_cause(hub: Hub) -> dict[str, int]:
    cause, total = MonthCountRow.best_cause, func.sum(MonthCountRow.count)
    counts = select(cause, total).filter_by(label_state="confirmed").group_by(cause)
    with hub.database.read() as session:
        found = session.execute(counts.order_by(total.desc(), cause))
        return {label: count for label, count in found if count}


def count_unlearned(hub: Hub) -> int:
    """Incidents on which a review has found the model wrong since the champion was trained."""
    wrong = select(func.count()).where(IncidentRow.network_wrong_at.is_not(None))
    with hub.database.read() as session:
        promotion = last_promotion(session)
        if promotion and promotion.learned_until:
            wrong = wrong.where(IncidentRow.network_wrong_at > promotion.learned_until)
        return session.scalar(wrong) or 0


def confirmed_incidents(hub: Hub) -> Sequence[int]:
    return hub.database.all(select(IncidentRow.id).where(_CONFIRMED).order_by(IncidentRow.id))


def labels_file(hub: Hub, incident_ids: Sequence[int]) -> LabelsFile:
    """An incident is one `event` of the file, which training keeps on one side of every split."""
    text, left_out = io.StringIO(), []
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["record", "label", "event", "line", "terminal"])
    for incident_id in incident_ids:
        with hub.database.read() as session:
            incident = session.get_one(IncidentRow, incident_id)
            own = select(RecordRow).where(RecordRow.incident_id == incident_id)
            rows = without_copies(session.scalars(own))
        if incident.label_state != "confirmed":  # it has changed meanwhile
            continue
        if not rows:
            left_out.append(f"Incident {incident_id} was left out: the hub has no record of it.")
        line = incident.line_file and hub.folder.line_file(incident.line_file)
        for row in rows:
            path = hub.folder.event(row.event_id).records / str(row.name)
            table.writerow([path, incident.label, f"incident {incident_id}", line, row.terminal])
    return LabelsFile(text.getvalue(), tuple(left_out))
