"""Keeps each incident's verdict that of all its records.

Scoring is slow, so it runs outside the writing transaction. Its result is kept only if the
incident's inputs are still the same; otherwise it is done again.
"""

import hashlib
import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from faultcause.models import UNKNOWN
from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import format_line
from faultcause.serving.hub import alarms, lines, scoring
from faultcause.serving.hub.alarms import STAGES
from faultcause.serving.hub.features import Features, features_version
from faultcause.serving.hub.grouping import is_settled, records_of
from faultcause.serving.hub.hub import THE_HUB, Hub, journal
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.records import in_order, without_copies
from faultcause.serving.hub.scoring import Scored
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import (
    EventRow,
    FeaturesRow,
    IncidentRow,
    LineRow,
    RecordRow,
    now,
)
from faultcause.serving.storage import storable
from faultcause.serving.summary import is_located

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Inputs:
    rows: Sequence[RecordRow]
    line: LineText | None

    @property
    def digest(self) -> str:
        records = [row.digest for row in without_copies(self.rows)]
        stand_ins = [row.event.verdict for row in self.rows if row.name is None]
        text = json.dumps([records, stand_ins, self.line and self.line.digest], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def score_incidents(
    hub: Hub, incidents: Iterable[IncidentRow], asked_by: str | None = None
) -> None:
    for incident in incidents:
        score_incident(hub, incident.id, asked_by)


def score_incident(hub: Hub, incident_id: int, asked_by: str | None = None) -> None:
    """Score an incident if its inputs have changed, or if a person asks."""
    while True:
        with hub.database.read() as session:
            incident = session.get_one(IncidentRow, incident_id)
            if incident.joined_to is not None:
                return
            inputs = _inputs(hub, session, incident)
        due = asked_by is not None or inputs.digest != incident.inputs
        scored = _verdict_of(hub, inputs) if due and inputs.rows else None
        with hub.database.write() as session:
            incident = session.get_one(IncidentRow, incident_id)
            present = _inputs(hub, session, incident)
            if incident.joined_to is not None or present.digest != inputs.digest:
                continue
            if scored and (asked_by is not None or present.digest != incident.inputs):
                _keep(hub, session, incident, present, scored, asked_by)
            elif not scored and present.rows and present.digest != incident.inputs:
                continue
            incident.score_at = None
            incident.set_verdict(incident.verdict, _words(present.rows))
            return


def keep_first(
    hub: Hub,
    session: Session,
    incident: IncidentRow,
    rows: Sequence[RecordRow],
    line: LineText | None,
    scored: Scored,
) -> None:
    """Give a new incident, which has its id, the verdict that its records were scored to."""
    inputs = _Inputs(in_order(rows), line)
    incident.set_verdict(scored.verdict, _words(inputs.rows))
    incident.problem, incident.score_at = scored.problem, None
    _note_inputs(hub, incident, inputs)
    session.add(_features_row(incident.id, scored.features))
    alarms.follow_verdict(session, incident, line.line if line else None)


def keep_old_verdict(hub: Hub, session: Session, incident: IncidentRow) -> None:
    """For an event from before an upgrade that is an incident by itself: its verdict stands."""
    inputs = _inputs(hub, session, incident)
    _note_inputs(hub, incident, inputs)
    incident.score_at = None
    if alarm := alarms.alarm_of(session, incident):
        alarms.describe(session, alarm, [incident], inputs.line.line if inputs.line else None)


def changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """The differences between two verdicts that would change what a crew does."""
    old, new = _gist(before), _gist(after)
    here, there = before["location"], after["location"]
    if _is_on_line(here) and _is_on_line(there):
        moved_km = abs(here["distance_km"] - there["distance_km"])
        if here["from"] == there["from"] and moved_km <= SETTINGS.moved_km:
            del new["location"]
    return [f"{name} from {old[name]} to {new[name]}" for name in new if old[name] != new[name]]


def _is_on_line(location: Mapping[str, Any] | None) -> bool:
    return location is not None and not location["external"] and is_located(location)


def _gist(verdict: Mapping[str, Any]) -> dict[str, str]:
    at = verdict["location"]
    place = "outside the line" if at and at["external"] else "unknown"
    if _is_on_line(at):
        place = f"{at['distance_km']:.1f} km ({at['from']})"
    return {
        "line": verdict["line"] or "none",
        "fault type": verdict["fault_type"] or "unknown",
        "location": place,
        "reclose": verdict["reclose"]["outcome"],
        "cause": verdict["cause"]["label"],
        "family of cause": verdict["cause"].get("family", UNKNOWN),
        "theft": verdict["theft"]["stage"],
    }


def _inputs(hub: Hub, session: Session, incident: IncidentRow) -> _Inputs:
    rows = records_of(session, incident.id)
    return _Inputs(rows, _line_file(hub, session, incident, rows))


def _line_file(
    hub: Hub, session: Session, incident: IncidentRow, rows: Sequence[RecordRow]
) -> LineText | None:
    """Of the files that its events brought: the hub's own, or else that of the first terminal.

    An incident that is settled, or whose file a person chose, keeps its file. A relay's file may
    name the channels of its own end alone, so those are taken from each end's file.
    """
    brought = sorted({(row.terminal, row.line_file) for row in rows if row.line_file})
    files = [(terminal, lines.kept_file(hub, digest)) for terminal, digest in brought]
    if incident.chosen_line_file:
        base = lines.kept_file(hub, incident.chosen_line_file)
    elif incident.line_file and is_settled(session, incident):
        base = lines.kept_file(hub, incident.line_file)
        files = [(end, file) for end, file in files if end not in incident.terminals]
    elif files:
        stored = session.get(LineRow, incident.line)
        base = next((f for _, f in files if stored and f.text == stored.text), files[0][1])
    else:
        return None
    own = {end: file.line.channels[end] for end, file in files if end in file.line.channels}
    channels = {**own, **base.line.channels}
    if channels == base.line.channels:
        return base
    return LineText.parse(format_line(replace(base.line, channels=channels)), "line file")


def _verdict_of(hub: Hub, inputs: _Inputs) -> Scored:
    """The hub's own verdict, or else a sender's.

    An alarm from a relay whose record the hub lacks stands, since nothing here can refute it.
    """
    senders = {row.event_id: row.event for row in inputs.rows}.values()
    lacking = [each for each in _latest(senders) if not _has_record(each, inputs.rows)]
    if not without_copies(inputs.rows):
        problem = "the hub has no record of it that it can read"
        return Scored(_gravest(lacking).verdict, problem=problem)
    try:
        scored = scoring.scored_of(scoring.score_records(hub, inputs.rows, inputs.line))
    except Exception as error:
        if not isinstance(error, InputError):
            _log.exception("an incident could not be scored; please report this")
        why = str(error) if isinstance(error, InputError) else f"internal error ({error!r})"
        problem = f"its records fail together: {storable(why)}"
        return Scored(_gravest(_latest(senders)).verdict, problem=problem)
    if lacking:
        other = _gravest(lacking)
        if STAGES.index(other.theft_stage) > STAGES.index(scored.verdict["theft"]["stage"]):
            problem = f"the hub lacks the record on which {other.sender} raised the alarm"
            return Scored(other.verdict, problem=problem)
    return scored


def _has_record(event: EventRow, rows: Sequence[RecordRow]) -> bool:
    return any(row.event_id == event.id and row.name is not None for row in rows)


def _latest(events: Iterable[EventRow]) -> list[EventRow]:
    """Without the verdicts that a relay has replaced by later ones."""
    ordered = sorted(events, key=lambda event: event.received_at)
    return list({(event.sender, event.series or event.id): event for event in ordered}.values())


def _gravest(events: Iterable[EventRow]) -> EventRow:
    def gravity(event: EventRow) -> tuple[int, bool, float, str]:
        at = event.verdict["location"]
        width_km = at["high_km"] - at["low_km"] if at and not at["external"] else float("inf")
        return STAGES.index(event.theft_stage), event.fault_type != "none", -width_km, event.id

    return max(events, key=gravity)


def _keep(
    hub: Hub,
    session: Session,
    incident: IncidentRow,
    inputs: _Inputs,
    scored: Scored,
    asked_by: str | None,
) -> None:
    verdict, incident.problem = scored.verdict, scored.problem
    session.merge(_features_row(incident.id, scored.features))
    changed = changes(incident.verdict, verdict)
    if incident.line_file and inputs.line and inputs.line.digest != incident.line_file:
        before = lines.kept_file(hub, incident.line_file)
        changed.append(f"the line file ({lines.differences(before, inputs.line)})")
    said = f"Changed: {'; '.join(changed)}" if changed else "Nothing of note changed"
    if asked_by:
        detail = f"Scored again with set {verdict['model']}. {said}"
        journal(session, asked_by, "rescored", detail, incident)
    elif changed and (incident.inputs or incident.historic):
        count = len(without_copies(inputs.rows))
        detail = f"Scored from {count} record{'' if count == 1 else 's'}. {said}"
        journal(session, THE_HUB, "verdict_changed", detail, incident)
    incident.set_verdict(verdict, ())
    _note_inputs(hub, incident, inputs)
    reason = asked_by and f"After a change by {asked_by}, the verdict is no longer theft."
    alarms.follow_verdict(session, incident, inputs.line.line if inputs.line else None, reason)
    if not incident.historic:
        alarm = alarms.alarm_of(session, incident)
        urgent = alarm and alarm.withdrawn_at and alarm.announced
        incident.announce_at = now() if urgent else incident.announce_at or now() + hub.message_wait


def _note_inputs(hub: Hub, incident: IncidentRow, inputs: _Inputs) -> None:
    incident.inputs = inputs.digest
    incident.line_file = lines.keep_file(hub, inputs.line) if inputs.line else None
    incident.terminals = sorted({row.terminal for row in without_copies(inputs.rows)})


def _words(rows: Sequence[RecordRow]) -> list[str]:
    """What the search finds an incident by, apart from its verdict."""
    words = (word for row in rows for word in (row.event_id, row.event.sender, row.name, row.line))
    return list(dict.fromkeys(filter(None, words)))


def due_incidents(hub: Hub, historic: bool) -> Sequence[int]:
    """Those that wait to be scored: after an upgrade, or else a crash or a record's wait."""
    due = select(IncidentRow.id).where(IncidentRow.score_at <= now()).filter_by(historic=historic)
    return hub.database.all(due.order_by(IncidentRow.score_at.desc()).limit(SETTINGS.jobs_listed))


def _lacking_features() -> "Select[int]":
    """The incidents from before features were kept, or whose features another release wrote."""
    kept = select(FeaturesRow).filter_by(incident_id=IncidentRow.id, version=features_version())
    return select(IncidentRow.id).where(IncidentRow.joined_to.is_(None), ~kept.exists())


def lacks_features(hub: Hub) -> bool:
    return hub.database.first(_lacking_features().limit(1)) is not None


def due_features(hub: Hub) -> Sequence[int]:
    """The newest first. One that waits to be scored gets its features then."""
    ready = IncidentRow.score_at.is_(None), IncidentRow.inputs.is_not(None)
    query = _lacking_features().where(*ready).order_by(IncidentRow.id.desc())
    return hub.database.all(query.limit(SETTINGS.jobs_listed))


def measure_features(hub: Hub, incident_id: int) -> None:
    """Work out an incident's features from its records. Its verdict stays as it is."""
    with hub.database.read() as session:
        incident = session.get_one(IncidentRow, incident_id)
        rows = without_copies(records_of(session, incident_id))
    data = None
    if rows and not incident.problem:
        with suppress(InputError):  # this release refuses a record or the line file
            line = lines.kept_file(hub, incident.line_file).line if incident.line_file else None
            data = Features.of(scoring.analyse_records(hub, rows, line)).to_bytes()
    with hub.database.write() as session:
        if session.get_one(IncidentRow, incident_id).inputs == incident.inputs:
            session.merge(_features_row(incident_id, data))


def _features_row(incident_id: int, data: bytes | None) -> FeaturesRow:
    return FeaturesRow(incident_id=incident_id, version=features_version(), data=data)
