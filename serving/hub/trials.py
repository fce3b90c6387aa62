"""Tries a run's candidate beside its champion on every stored incident, from their features.

A trial goes on in steps of one transaction each, so it holds up nothing and outlasts a restart.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import delete, func, insert, select
from sqlalchemy.orm import Session

from faultcause.models import OTHER, UNKNOWN, Cause, ParameterSet, family_of
from faultcause.models.theft import Theft
from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import read_line
from faultcause.serving.hub import runs, verdicts
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.features import Features, features_version, judge_features
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import (
    ChangeRow,
    FeaturesRow,
    IncidentRow,
    MonthCountRow,
    RunRow,
)
from faultcause.serving.hub.validation import ConflictError, Text

AlarmChange = Literal["gained", "lost"]
AgainstLabel = Literal["better", "worse"]
GRADES = ("wrong", "no answer", "right family", "right cause")  # of an answer, the worst first

_Outcome = tuple[Cause, Theft]
_line = lru_cache(maxsize=4096)(read_line)  # a file's name is a hash of its content


class TrialJson(BaseModel):
    """How a candidate's verdicts differ from the champion's, on the stored incidents."""

    finished: bool = False
    problem: str | None = None
    last_incident: int = Field(default=0, description="That it has come to")
    total: int = Field(default=0, description="Incidents, when it began")
    tried: int = 0
    waiting: int = Field(default=0, description="Not tried, as their features are still to come")
    unusable: int = Field(default=0, description="Not tried, for want of a readable record")
    changed: int = 0
    causes: dict[str, dict[str, int]] = Field(
        default={}, description="Changes by the champion's cause or family, then the candidate's"
    )
    alarms: dict[AlarmChange, int] = {"gained": 0, "lost": 0}
    against_label: dict[AgainstLabel, int] = {"better": 0, "worse": 0}
    grades: dict[str, list[int]] = Field(
        default={grade: [0, 0] for grade in GRADES},
        description="Against confirmed labels: the champion's count, then the candidate's",
    )


class ChangeFilter(BaseModel):
    cause_before: Text | None = None
    cause_after: Text | None = None
    alarm: AlarmChange | None = None
    against_label: AgainstLabel | None = None


@dataclass(frozen=True)
class _Stored:
    incident_id: int
    features: Features
    line: Line | None
    label: str | None  # if it is confirmed


def begin(session: Session, run: RunRow) -> None:
    """Start a run's trial, in place of any earlier one."""
    session.execute(delete(ChangeRow).where(ChangeRow.run_id == run.id))
    total = session.scalar(select(func.sum(MonthCountRow.count))) or 0
    run.trial = TrialJson(total=total).model_dump()


def try_again(hub: Hub, run_id: int) -> RunRow:
    with hub.database.write() as session:
        run = existing(session, RunRow, run_id)
        if run.candidate is None:
            raise ConflictError(f"run {run.id}", "has no candidate to try")
        begin(session, run)
        return run


def take_up_waiting(hub: Hub) -> None:
    """Once all features have come, try again each candidate that lacked some and may yet win."""
    with hub.database.read() as session:
        lacked = select(RunRow.id).where(
            RunRow.champion == runs.champion_in(hub, session).id,
            RunRow.trial["finished"].as_boolean(),
            RunRow.trial["waiting"].as_integer() > 0,
        )
        run_ids = session.scalars(lacked).all()
    if run_ids and not verdicts.lacks_features(hub):
        for run_id in run_ids:
            try_again(hub, run_id)


def unfinished(hub: Hub) -> Sequence[int]:
    query = select(RunRow.id).where(~RunRow.trial["finished"].as_boolean())
    return hub.database.all(query.order_by(RunRow.id.desc()))


def advance(hub: Hub, run_id: int) -> None:
    """Try the next incidents."""
    run = hub.database.get(RunRow, run_id)
    trial, changes = TrialJson.model_validate(run.trial), []
    try:
        sets = runs.sets_of(hub, run)
        stored = _next_incidents(hub, trial)
        before, after = (_judged(stored, each) for each in sets)
    except InputError as error:  # a set is lost, or a line file's theft settings do not suit one
        trial.finished, trial.problem = True, error.cause
    else:
        for each, old, new in zip(stored, before, after, strict=True):
            if change := _compare(trial, each.label, old, new):
                changes.append({"run_id": run_id, "incident_id": each.incident_id, **change})
    with hub.database.write() as session:
        present = session.get_one(RunRow, run_id)
        if present.trial == run.trial:  # else it has begun again
            present.trial = trial.model_dump()
            if changes:
                session.connection().execute(insert(ChangeRow), changes)


def list_changes(
    hub: Hub, run_id: int, wanted: ChangeFilter, limit: int, offset: int
) -> list[tuple[ChangeRow, IncidentRow]]:
    """The latest incidents first."""
    asked = {name: getattr(wanted, name) for name in ChangeFilter.model_fields}
    query = select(ChangeRow).filter_by(run_id=run_id, **{k: v for k, v in asked.items() if v})
    query = query.order_by(ChangeRow.incident_id.desc()).limit(limit).offset(offset)
    with hub.database.read() as session:
        existing(session, RunRow, run_id)
        changes = session.scalars(query).all()
        own = select(IncidentRow).where(IncidentRow.id.in_([c.incident_id for c in changes]))
        incidents = {incident.id: incident for incident in session.scalars(own)}
    return [(change, incidents[change.incident_id]) for change in changes]


def _next_incidents(hub: Hub, trial: TrialJson) -> list[_Stored]:
    """Those that can be tried. The trial moves past them all, and counts the others."""
    incident, kept, last = IncidentRow, FeaturesRow, trial.last_incident
    query = (
        select(incident.id, incident.line_file, incident.label, incident.label_state)
        .add_columns(kept.version, kept.data)
        # PostgreSQL does not carry the bound across the join, and would read from the first row.
        .outerjoin(kept, (kept.incident_id == incident.id) & (kept.incident_id > last))
        .where(incident.joined_to.is_(None), incident.id > last)
    )
    with hub.database.read() as session:
        rows = session.execute(query.order_by(incident.id).limit(SETTINGS.trial_rows)).all()
    trial.finished = len(rows) < SETTINGS.trial_rows
    stored = []
    for incident_id, line_file, label, label_state, version, data in rows:
        trial.last_incident = incident_id
        if version != features_version():
            trial.waiting += 1
            continue
        try:
            features = Features.from_bytes(data or b"")
            line = _line(hub.folder.line_file(line_file)) if line_file else None
        except (ValueError, InputError):
            trial.unusable += 1
            continue
        confirmed = label if label_state == "confirmed" else None
        stored.append(_Stored(incident_id, features, line, confirmed))
    return stored


def _judged(stored: Sequence[_Stored], parameters: ParameterSet) -> list[_Outcome]:
    return judge_features([(each.features, each.line) for each in stored], parameters)


def _compare(
    trial: TrialJson, label: str | None, old: _Outcome, new: _Outcome
) -> dict[str, Any] | None:
    """Count one incident, and give its change if it has one."""
    (old_cause, old_theft), (new_cause, new_theft) = old, new
    before, after = _answer(old_cause), _answer(new_cause)
    trial.tried += 1
    against_label: AgainstLabel | None = None
    if label:
        was, becomes = _grade(old_cause, label), _grade(new_cause, label)
        trial.grades[GRADES[was]][0] += 1
        trial.grades[GRADES[becomes]][1] += 1
        if was != becomes:
            against_label = "better" if becomes > was else "worse"
            trial.against_label[against_label] += 1
    alarm: AlarmChange | None = None
    if old_theft.alarm != new_theft.alarm:
        alarm = "gained" if new_theft.alarm else "lost"
        trial.alarms[alarm] += 1
    if before != after:
        counts = trial.causes.setdefault(before, {})
        counts[after] = counts.get(after, 0) + 1
    elif old_theft.stage == new_theft.stage and not against_label:
        return None
    trial.changed += 1
    return {
        "cause_before": before,
        "cause_after": after,
        "stage_before": old_theft.stage,
        "stage_after": new_theft.stage,
        "alarm": alarm,
        "against_label": against_label,
    }


def _answer(cause: Cause) -> str:
    """The cause, or else its family."""
    return cause.family if cause.label == UNKNOWN else cause.label


def _grade(cause: Cause, label: str) -> int:
    """The place in `GRADES`."""
    if cause.label != UNKNOWN:
        grade = "right cause" if cause.label == label else "wrong"
    elif cause.family in (UNKNOWN, OTHER):
        grade = "no answer"
    else:
        grade = "right family" if cause.family == family_of(label) else "wrong"
    return GRADES.index(grade)
