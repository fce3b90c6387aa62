"""Confirming or rejecting, in bulk, what a log proposes. It never overrules a person."""

import secrets
from collections.abc import Callable, Collection

from sqlalchemy import select
from sqlalchemy.orm import Session

from faultcause.serving.hub import findings, grouping, labels
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.imports.jobs import batched, existing_import
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.imports.tables import ImportRow, MatchRow, MatchState
from faultcause.serving.hub.tables import IncidentRow, now
from faultcause.serving.hub.validation import ConflictError

THE_LOG = "the outage log"  # in a label's author; no user's name can hold a space

_Decide = Callable[[Session, ImportRow, MatchRow, IncidentRow], None]


def standing(incident: IncidentRow, match: MatchRow) -> tuple[MatchState, str | None]:
    """Whether a match has something to confirm; and why not, if it is unused."""
    if incident.label is None and incident.reviewed_by:
        return "unused", f"{incident.reviewed_by} rejected or withdrew its label"
    if (
        match.cause
        and incident.label not in (None, match.cause)
        and incident.labelled_by != THE_LOG
    ):
        return (
            "unused",
            f"the log says {match.cause}, but {incident.labelled_by} gave another label",
        )
    has_label = (incident.label, incident.label_state) == (match.cause, "confirmed")
    is_done = (has_label or not match.cause) and not _brings_place(incident, match)
    return "confirmed" if is_done and not match.other_ends else "proposed", None


def _brings_place(incident: IncidentRow, match: MatchRow) -> bool:
    if match.distance_km is None or incident.found_by not in (None, THE_LOG):
        return False
    found = incident.found_leg, incident.found_km, incident.found_tower
    return found != (match.terminal, match.distance_km, match.tower)


def confirm_labels(
    hub: Hub, by: str, import_id: int, incident_ids: Collection[int] | None = None
) -> int:
    """Put the log's causes into the training data, and keep its places as findings.

    Args:
        hub: The hub.
        by: An administrator.
        import_id: Of the log.
        incident_ids: The incidents to confirm; all that the log proposes if None.

    Returns:
        How many were confirmed.

    Raises:
        InputError: The import is no log that has been matched.
    """

    def confirm(session: Session, log: ImportRow, match: MatchRow, incident: IncidentRow) -> None:
        incident = _joined(hub, session, by, incident, match)
        match.state, match.reason = standing(incident, match)
        if match.state == "unused":
            return
        note = f"{log.name}, row {match.rows}: {match.words}"
        if match.cause and (incident.label, incident.label_state) != (match.cause, "confirmed"):
            if incident.label != match.cause:
                incident.labelled_by, incident.label_note = THE_LOG, note
            labels.confirm(incident, by, match.cause)
            journal(session, by, "label_imported", f"Confirmed {match.cause}", incident, note)
        if match.terminal and match.distance_km is not None and _brings_place(incident, match):
            place = findings.FoundPlace(match.terminal, match.distance_km, match.tower)
            findings.set_place(session, THE_LOG, incident, place)
        match.state = "confirmed"

    return _decide(hub, import_id, incident_ids, confirm, "confirmed")


def reject_labels(hub: Hub, by: str, import_id: int, incident_ids: Collection[int]) -> int:
    """Leave these incidents as they are. No log proposes a label for an unlabelled one again."""

    def reject(session: Session, log: ImportRow, match: MatchRow, incident: IncidentRow) -> None:
        if incident.label is None:
            incident.reviewed_by = by
        match.state, match.reason = "unused", f"{by} rejected it"
        detail = f"Rejected row {match.rows} of {log.name}"
        journal(session, by, "label_rejected", detail, incident)

    return _decide(hub, import_id, incident_ids, reject, "unused")


def _decide(
    hub: Hub, import_id: int, wanted: Collection[int] | None, decide: _Decide, aim: MatchState
) -> int:
    """A few at a time, so that a relay's event waits little for the database."""
    proposed = MatchRow.import_id == import_id, MatchRow.state == "proposed"
    with hub.database.read() as session:
        _matched_log(session, import_id)
        rows = session.execute(select(MatchRow.id, MatchRow.incident_id).where(*proposed)).all()
    chosen, count = None if wanted is None else set(wanted), 0
    ids = sorted(key for key, incident_id in rows if chosen is None or incident_id in chosen)
    for some in batched(ids, SETTINGS.records_per_write):
        with hub.database.write() as session:
            log = _matched_log(session, import_id)
            matches = session.scalars(
                select(MatchRow).where(*proposed, MatchRow.id.in_(some))
            ).all()
            own = select(IncidentRow).where(IncidentRow.id.in_([m.incident_id for m in matches]))
            incidents = {each.id: each for each in session.scalars(own)}
            for match in matches:
                incident = existing(session, IncidentRow, incidents[match.incident_id].id)
                decide(session, log, match, incident)
                count += match.state == aim
    return count


def _matched_log(session: Session, import_id: int) -> ImportRow:
    row = existing_import(session, import_id)
    if row.kind != "log" or row.state != "done":
        raise ConflictError(f"import {row.id}", "is not a log whose matching has ended")
    return row


def _joined(
    hub: Hub, session: Session, by: str, incident: IncidentRow, match: MatchRow
) -> IncidentRow:
    """Make the ends of one fault one incident, or training could test on what it had learned."""
    parts = {existing(session, IncidentRow, key) for key in (incident.id, *match.other_ends)}
    match.other_ends = []
    if len(parts) == 1 or {part.line for part in parts} != {incident.line}:
        return incident
    rows = [row for part in parts for row in grouping.records_of(session, part.id)]
    if any(row.pin for row in rows):  # a person has joined or split these
        return incident
    journal(session, by, "joined", "Joined the ends that a log shows to be one fault", incident)
    pin = secrets.token_hex(8)
    for row in rows:
        row.pin = pin
    for each in grouping.regroup(hub, session, rows, by):
        each.score_at = now()
        each.historic = each.historic or now() - each.received_at > SETTINGS.recent
    return existing(session, IncidentRow, incident.id)
