"""Stores what the workers have scored, many incidents in one transaction.

Old records are not news: no message tells of them, and their alarms need no acknowledging.
"""

import math
import shutil
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import bindparam, select, update
from sqlalchemy.orm import Session

from faultcause.serving.hub import grouping, lines, verdicts
from faultcause.serving.hub.hub import THE_HUB, Hub, journal
from faultcause.serving.hub.imports.jobs import Job
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.imports.tables import FileRow
from faultcause.serving.hub.imports.worker import ScoredRun, StagedEvent
from faultcause.serving.hub.ingestion import set_verdict
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.records import A_WATCHED_FOLDER, AN_IMPORT, fill_row
from faultcause.serving.hub.runs import champion_in
from faultcause.serving.hub.tables import AlarmRow, EventRow, IncidentRow, RecordRow, now
from faultcause.serving.scorer import incident_windows
from faultcause.serving.storage import sync_folder

OLD_ALARM = "It was found among old records, and no message was sent."

_NEIGHBOUR = (
    select(RecordRow.id)
    .where(RecordRow.line == bindparam("line"))
    .where(RecordRow.start_s.between(bindparam("first_s"), bindparam("last_s")))
    .limit(1)
)
_Event = tuple[ScoredRun, StagedEvent]


def keep_runs(job: Job, runs: Sequence[ScoredRun]) -> None:
    """The records' rows change in the same transaction, so each is taken once despite a kill."""
    hub, began = job.hub, now()
    files = {digest: lines.kept_file(hub, digest) for digest in {run.line_file for run in runs}}
    with hub.database.write() as session:
        job.own_row(session).crashes = 0
        new, copies = _new_events(session, runs)
        crowded = _with_neighbours(hub, session, runs, files)
        apart = [(r, each) for r, each in new if id(r) not in crowded and each.id not in copies]
        _add_apart(hub, session, apart, files)
        added = {staged.id for _, staged in apart}
        touched = [
            incident
            for run, staged in new
            if staged.id not in added
            for incident in _add_among_others(hub, session, run, staged, files[run.line_file])
        ]
        _note_outcomes(job, session, runs, new)
        _acknowledge_old_alarms(session, began)
        for _, staged in new:
            target = hub.folder.event(staged.id).path
            if target.exists():  # of a transaction that a kill cut short
                shutil.rmtree(target)
            staged.folder.path.rename(target)
        sync_folder(hub.folder.events)
    for staged in (staged for run in runs for staged in run.events):
        shutil.rmtree(staged.folder.path, ignore_errors=True)
    if touched:
        verdicts.score_incidents(hub, dict.fromkeys(touched))
        with hub.database.write() as session:
            _acknowledge_old_alarms(session, began)


def _new_events(session: Session, runs: Sequence[ScoredRun]) -> tuple[list[_Event], set[str]]:
    """The events with a record that the hub lacks, and the ids of those that also hold a copy."""
    events = [(run, staged) for run in runs for staged in run.events]
    ids = [staged.id for _, staged in events]
    digests = [each.summary.key for _, staged in events for each in staged.found]
    stored = set(session.scalars(select(EventRow.id).where(EventRow.id.in_(ids))))
    query = select(RecordRow.line, RecordRow.digest).where(RecordRow.digest.in_(digests))
    known = {(line, digest) for line, digest in session.execute(query)}
    new, copies = [], set()
    for run, staged in events:
        own = {(run.line, each.summary.key) for each in staged.found}
        if staged.id not in stored and not own <= known:
            new.append((run, staged))
            copies |= {staged.id} if own & known else set()
            stored.add(staged.id)
            known |= own
    return new, copies


def _with_neighbours(
    hub: Hub, session: Session, runs: Sequence[ScoredRun], files: dict[str, LineText]
) -> set[int]:
    """The runs, by `id`, within reach of a stored record or of an earlier run of their line."""
    parameters, crowded = champion_in(hub, session), set()
    reach_s = {key: incident_windows(parameters, file.line).reach_s for key, file in files.items()}
    spans: list[tuple[str, float, float]] = []
    for run in runs:
        starts_s = [each.summary.start_s for staged in run.events for each in staged.found]
        if not starts_s or math.isinf(max(starts_s)):
            continue
        first_s, last_s = min(starts_s), max(starts_s)
        near = {
            "first_s": first_s - reach_s[run.line_file],
            "last_s": last_s + reach_s[run.line_file],
        }
        in_batch = any(
            line == run.line and start_s <= near["last_s"] and end_s >= near["first_s"]
            for line, start_s, end_s in spans
        )
        if in_batch or session.connection().scalar(_NEIGHBOUR, {"line": run.line, **near}):
            crowded.add(id(run))
        spans.append((run.line, first_s, last_s))
    return crowded


def _event_row(staged: StagedEvent) -> EventRow:
    sender = A_WATCHED_FOLDER if _is_news(staged) else AN_IMPORT
    event = EventRow(id=staged.id, sender=sender, from_relay=False)
    event.terminals = {str(each.name): each.summary.terminal for each in staged.found}
    set_verdict(event, staged.scored.verdict, staged.files)
    return event


def _is_news(staged: StagedEvent) -> bool:
    return any(each.is_news for each in staged.queued)


def _add_apart(
    hub: Hub, session: Session, events: Sequence[_Event], files: dict[str, LineText]
) -> None:
    """Nothing that the hub has can belong with these, so each is an incident as it stands."""
    added = []
    for run, staged in events:
        incident = IncidentRow(event_ids=[staged.id], line=run.line, historic=not _is_news(staged))
        incident.set_verdict(staged.scored.verdict, ())
        added.append(incident)
    session.add_all(added)
    session.flush()
    for incident, (run, staged) in zip(added, events, strict=True):
        event = _event_row(staged)
        event.incident = incident
        rows = [
            RecordRow(event=event, event_id=event.id, incident_id=incident.id) for _ in staged.found
        ]
        for row, found in zip(rows, staged.found, strict=True):
            fill_row(row, found, run.line, run.line_file)
        session.add_all([event, *rows])
        _keep_verdict(hub, session, incident, rows, files[run.line_file], staged)


def _keep_verdict(
    hub: Hub,
    session: Session,
    incident: IncidentRow,
    rows: Sequence[RecordRow],
    line: LineText,
    staged: StagedEvent,
) -> None:
    verdicts.keep_first(hub, session, incident, rows, line, staged.scored)
    if not incident.historic:
        incident.announce_at = now() + hub.message_wait


def _add_among_others(
    hub: Hub, session: Session, run: ScoredRun, staged: StagedEvent, line: LineText
) -> list[IncidentRow]:
    """Group an event with its neighbours, and return the incidents that need scoring."""
    session.add(event := _event_row(staged))
    touched = grouping.keep_records(hub, session, event, staged.found, run.line, line)
    for incident in touched:
        others = EventRow.id.in_(incident.event_ids), EventRow.id != event.id
        recent = select(EventRow.id).where(*others, EventRow.received_at > now() - SETTINGS.recent)
        is_live = not incident.historic and session.scalar(recent.limit(1))
        incident.historic = not (_is_news(staged) or is_live)
    own = [each for each in touched if each.event_ids == [event.id] and not each.inputs]
    if len(own) == 1 and len(rows := grouping.records_of(session, own[0].id)) == len(staged.found):
        _keep_verdict(hub, session, own[0], rows, line, staged)
        touched.remove(own[0])
    return touched


def _note_outcomes(
    job: Job, session: Session, runs: Sequence[ScoredRun], new: Sequence[_Event]
) -> None:
    outcomes: list[dict[str, Any]] = []
    imported = {id(staged) for _, staged in new}
    for run in runs:
        for staged in run.events:
            seen = set[str]()
            for each, found in zip(staged.queued, staged.found, strict=True):
                is_new = id(staged) in imported and found.summary.key not in seen
                seen.add(found.summary.key)
                state, is_whole = "imported" if is_new else "known", each.id not in run.truncated
                outcomes.append({"key": each.id, "state": state, "is_whole": is_whole})
        for each, problem in run.problems.items():
            left_out = update(FileRow).where(FileRow.id == each.id)
            problem = problem.removeprefix(f"{each.path}: ")
            session.execute(left_out.values(state="left out", problem=problem))
    if outcomes:
        session.connection().execute(
            update(FileRow).where(FileRow.id == bindparam("key")), outcomes
        )
    row = job.own_row(session)
    row.result = {**row.result, "events": row.result.get("events", 0) + len(new)}


def _acknowledge_old_alarms(session: Session, since: datetime) -> None:
    """An alarm that any live incident shares stays open."""
    live = select(IncidentRow.id).where(IncidentRow.alarm_id == AlarmRow.id, ~IncidentRow.historic)
    query = select(AlarmRow).where(
        AlarmRow.raised_at >= since,
        AlarmRow.acknowledged_at.is_(None),
        AlarmRow.joined_to.is_(None),
        ~live.correlate(AlarmRow).exists(),
    )
    for alarm in session.scalars(query).all():
        alarm.acknowledged_by, alarm.acknowledged_at, alarm.note = THE_HUB, now(), OLD_ALARM
        detail = f"Found a {alarm.stage} theft among old records"
        journal(session, THE_HUB, "alarm_acknowledged", detail, alarm.incident)
