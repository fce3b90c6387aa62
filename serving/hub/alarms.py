"""Theft alarms. An alarm follows the verdicts of its incidents: it rises, falls or is withdrawn."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, get_args

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from faultcause.pipeline.core import Line, Location
from faultcause.pipeline.incidents import WINDOWS
from faultcause.pipeline.location import find_site
from faultcause.serving.alarms import is_same_theft, withdrawal_reason
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import THE_HUB, Hub, journal
from faultcause.serving.hub.records import in_order, summary_of
from faultcause.serving.hub.tables import AlarmRow, EventRow, IncidentRow, RecordRow, now
from faultcause.serving.hub.validation import ConflictError
from faultcause.serving.summary import theft_place
from faultcause.serving.verdict_json import TheftStage

STAGES = get_args(TheftStage)

_CURRENT = AlarmRow.joined_to.is_(None)
_STANDS = AlarmRow.withdrawn_at.is_(None)
_UNSEEN = AlarmRow.acknowledged_at.is_(None)
_STATE = (
    "stage",
    "raised_at",
    "acknowledged_by",
    "acknowledged_at",
    "note",
    "withdrawn_at",
    "withdrawn_reason",
)


def list_alarms(
    hub: Hub,
    acknowledged: bool | None = None,
    withdrawn: bool | None = False,
    limit: int | None = None,
    offset: int = 0,
) -> Sequence[AlarmRow]:
    """Open ones first, then the newest. None lets both kinds through."""
    query = select(AlarmRow).where(_CURRENT).order_by(AlarmRow.raised_at.desc(), AlarmRow.id.desc())
    if acknowledged is not None:
        query = query.where(~_UNSEEN if acknowledged else _UNSEEN)
    if withdrawn is not None:
        query = query.where(~_STANDS if withdrawn else _STANDS)
    # In two parts, since one order for both would sort every alarm that there ever was.
    is_open = _UNSEEN & _STANDS
    first = hub.database.all(query.where(is_open).limit(limit).offset(offset))
    if len(first) == limit:
        return first
    opened = select(func.count()).select_from(query.where(is_open).order_by(None).subquery())
    skipped = offset - (hub.database.first(opened) or 0) if offset and not first else 0
    rest = query.where(~is_open).limit(limit and limit - len(first)).offset(max(skipped, 0))
    return [*first, *hub.database.all(rest)]


def count_open(hub: Hub) -> int:
    query = select(func.count(AlarmRow.id)).where(_UNSEEN, _STANDS, _CURRENT)
    return hub.database.first(query) or 0


def alarm_of(session: Session, incident: IncidentRow) -> AlarmRow | None:
    return None if incident.alarm_id is None else session.get_one(AlarmRow, incident.alarm_id)


def acknowledge(hub: Hub, by: str, alarm_id: int, stage: TheftStage, note: str = "") -> AlarmRow:
    """Acknowledge an alarm at the stage that the user saw. The first acknowledgement stands."""
    with hub.database.write() as session:
        alarm = existing(session, AlarmRow, alarm_id)
        if alarm.stage != stage or alarm.withdrawn_at:
            state = "withdrawn" if alarm.withdrawn_at else alarm.stage
            raise ConflictError(f"alarm {alarm_id}", f"is now {state}; look at it again")
        if alarm.acknowledged_at is None:
            alarm.acknowledged_by, alarm.acknowledged_at, alarm.note = by, now(), note
            detail = f"Acknowledged the alarm for {alarm.stage} theft"
            journal(session, by, "alarm_acknowledged", detail, alarm.incident, note, alarm.event_id)
        return alarm


def follow_verdict(
    session: Session, incident: IncidentRow, line: Line | None, reason: str | None = None
) -> None:
    """Bring an incident's alarm up to date. `reason` is why a person had it scored again."""
    alarm = alarm_of(session, incident)
    if incident.theft_stage != "none":
        peers = _same_theft(session, incident, line)
        sharers = [each for each in _raising(session, alarm) if each is not incident]
        shares = any(each in peers or _hands_over(each, incident, line) for each in sharers)
        if alarm and sharers and not shares:  # it is another theft after all
            incident.alarm_id = None
            _follow(session, alarm, sharers, line)
        for peer in peers:
            incident.alarm_id = _joined(session, incident.alarm_id, peer.alarm_id)
        alarm = alarm_of(session, incident) or _new(session, incident)
    if alarm is None:
        return
    if raising := _raising(session, alarm):
        if incident not in raising:
            incident.alarm_id = None
        _follow(session, alarm, raising, line)
    elif incident.historic and alarm.acknowledged_at:  # an upgrade undoes nothing that people did
        describe(session, alarm, [incident], line)
    elif alarm.withdrawn_at is None:
        alarm.withdrawn_at, alarm.incident = now(), incident
        alarm.withdrawn_reason = reason or withdrawal_reason(incident.verdict)
        detail = f"Withdrew the alarm for {alarm.stage} theft. {alarm.withdrawn_reason}"
        journal(session, THE_HUB, "alarm_withdrawn", detail, incident)


def join_alarms_of(session: Session, kept: IncidentRow, other: IncidentRow) -> None:
    kept.alarm_id = _joined(session, kept.alarm_id, other.alarm_id)
    other.alarm_id = None
    moved = update(AlarmRow).where(AlarmRow.incident_id == other.id)
    session.execute(moved.values(incident_id=kept.id))


def describe(
    session: Session, alarm: AlarmRow, incidents: Sequence[IncidentRow], line: Line | None
) -> None:
    """Note where the theft is, and which event holds its first fault."""
    query = select(RecordRow).where(RecordRow.incident_id.in_([each.id for each in incidents]))
    faults = [row for row in in_order(session.scalars(query)) if summary_of(row).has_fault]
    alarm.first_fault_event_id = faults[0].event_id if faults else None
    alarm.site = _site(alarm.incident.verdict, line)


def _new(session: Session, incident: IncidentRow) -> AlarmRow:
    alarm = AlarmRow(
        incident=incident,
        event_id=incident.event_ids[0],
        stage=incident.theft_stage,
        raised_at=now(),
    )
    session.add(alarm)
    session.flush()
    incident.alarm_id = alarm.id
    return alarm


def _raising(session: Session, alarm: AlarmRow | None) -> list[IncidentRow]:
    """The incidents that keep an alarm up."""
    if alarm is None:
        return []
    query = select(IncidentRow).where(IncidentRow.alarm_id == alarm.id).order_by(IncidentRow.time)
    return [each for each in session.scalars(query) if each.theft_stage != "none"]


def _same_theft(session: Session, incident: IncidentRow, line: Line | None) -> list[IncidentRow]:
    if incident.line is None or incident.time is None or line is None:
        return []
    reach = timedelta(seconds=WINDOWS.same_theft_s)
    time = min(max(incident.time, datetime.min + reach), datetime.max - reach)
    query = select(IncidentRow).where(
        IncidentRow.line == incident.line,
        IncidentRow.time.between(time - reach, time + reach),
        IncidentRow.theft_stage != "none",
        IncidentRow.id != incident.id,
    )
    found = session.scalars(query)
    return [one for one in found if is_same_theft(incident.verdict, one.verdict, line.length_km, 0)]


def _hands_over(parent: IncidentRow, part: IncidentRow, line: Line | None) -> bool:
    """Whether a part that was just split off holds the theft of its parent's outdated verdict."""
    if parent.score_at is None or line is None:
        return False
    return is_same_theft({**parent.verdict, "time": None}, part.verdict, line.length_km, 0)


def _follow(
    session: Session, alarm: AlarmRow, raising: Sequence[IncidentRow], line: Line | None
) -> None:
    """An alarm that rises, or stands again, needs acknowledging anew."""
    alarm.incident = lead = max(raising, key=lambda each: STAGES.index(each.theft_stage))
    if alarm.withdrawn_at or STAGES.index(lead.theft_stage) > STAGES.index(alarm.stage):
        alarm.raised_at, alarm.withdrawn_at, alarm.withdrawn_reason = now(), None, None
        alarm.acknowledged_by, alarm.acknowledged_at, alarm.note = None, None, ""
    alarm.stage = lead.theft_stage
    events = session.scalars(select(EventRow).where(EventRow.id.in_(lead.event_ids)))
    alarm.event_id = max(events, key=lambda e: (STAGES.index(e.theft_stage), e.received_at)).id
    describe(session, alarm, raising, line)


def _joined(session: Session, one_id: int | None, other_id: int | None) -> int | None:
    """Make two alarms one, under the id that the channels know, or else the older."""
    if one_id is None or other_id is None or one_id == other_id:
        return one_id or other_id
    both = [session.get_one(AlarmRow, key) for key in (one_id, other_id)]
    kept, other = sorted(both, key=lambda alarm: (not alarm.announced, alarm.id))
    if _rank(other) > _rank(kept):
        for name in _STATE:
            setattr(kept, name, getattr(other, name))
    other.joined_to = kept.id
    moved = update(IncidentRow).where(IncidentRow.alarm_id == other.id)
    session.execute(moved.values(alarm_id=kept.id))
    return kept.id


def _rank(alarm: AlarmRow) -> tuple[bool, int, bool]:
    """Whoever acknowledged one of two alarms at the higher stage has seen this theft."""
    return alarm.withdrawn_at is None, STAGES.index(alarm.stage), alarm.acknowledged_at is not None


def _site(verdict: dict[str, Any], line: Line | None) -> dict[str, Any] | None:
    """The towers at the theft, which a cut may place elsewhere than the fault."""
    if (place := theft_place(verdict)) is None:
        return None
    (terminal, km), at = place, verdict["location"]
    if at and at["site"] and at["from"] == terminal and at["distance_km"] == km:
        return dict(at["site"])
    if line is None or terminal not in line.terminals:
        return None
    site = find_site(line, Location(terminal, "", km, km, km))
    if site is None:
        return None
    return {
        "span": list(site.span),
        "search": list(site.search),
        "latitude_deg": site.latitude_deg,
        "longitude_deg": site.longitude_deg,
    }
