"""Keeps the stored records sorted into incidents, as records come and people join or split them.

The rules are those of `group_records`. All here runs inside one writing transaction, so two
records that arrive at once see each other.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from sqlalchemy import ColumnElement, or_, select, update
from sqlalchemy.orm import Session, selectinload

from faultcause.pipeline.incidents import IncidentWindows, group_records
from faultcause.serving.hub import alarms, findings, labels, lines
from faultcause.serving.hub.hub import THE_HUB, Hub, journal
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.records import SummarisedRecord, fill_row, in_order, summary_of
from faultcause.serving.hub.runs import champion_in
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import DecisionRow, EventRow, IncidentRow, RecordRow, now
from faultcause.serving.scorer import incident_windows

K = TypeVar("K")
_Group = list[RecordRow]


def records_of(session: Session, incident_id: int) -> list[RecordRow]:
    """Oldest first."""
    query = select(RecordRow).where(RecordRow.incident_id == incident_id)
    return in_order(session.scalars(query.options(selectinload(RecordRow.event))))


def is_settled(session: Session, incident: IncidentRow) -> bool:
    """Whether people have acted on it: its label is confirmed, or its alarm acknowledged.

    An engineer who disputes a reviewed label does not thereby get to change the incident.
    """
    alarm = alarms.alarm_of(session, incident)
    labelled = incident.label_state == "confirmed" or (incident.label and incident.reviewed_by)
    return bool(labelled or (alarm and alarm.acknowledged_at))


def keep_records(
    hub: Hub,
    session: Session,
    event: EventRow,
    found: Sequence[SummarisedRecord],
    line_name: str | None,
    line: LineText | None,
) -> list[IncidentRow]:
    """Make these an event's records, and return the incidents that may have changed.

    A record that takes the place of an earlier one, or of a stand-in, starts in its incident.
    """
    session.flush()
    old = list(session.scalars(select(RecordRow).where(RecordRow.event_id == event.id)))
    line_file, rows = lines.keep_file(hub, line) if line else None, []
    stand_in = replace(found[0].summary, line=line_name).to_json()
    if [(row.name, row.summary) for row in old] == [
        (None, stand_in)
    ]:  # its record is not whole yet
        old[0].line_file = line_file
        return [session.get_one(IncidentRow, old[0].incident_id)]
    for each in found:
        row = RecordRow(event=event, event_id=event.id, incident_id=event.incident_id)
        if old:
            before = min(old, key=lambda o: (o.digest != each.summary.key, o.name != each.name))
            row.incident_id, row.pin, row.line = before.incident_id, before.pin, before.line
        fill_row(row, each, line_name, line_file)
        rows.append(row)
    for row in old:
        session.delete(row)
    session.add_all(rows)
    return regroup(hub, session, rows)


def regroup(
    hub: Hub, session: Session, changed: Sequence[RecordRow], by: str = THE_HUB
) -> list[IncidentRow]:
    """Group some records anew with those around them, and return the incidents to score."""
    session.flush()
    line_file = next((row.line_file for row in changed if row.line_file), None)
    line = lines.kept_file(hub, line_file).line if line_file else None
    windows = incident_windows(champion_in(hub, session), line)
    rows = _with_neighbours(session, changed, windows)
    before = {key: own for key, own in _by(rows, lambda row: row.incident_id).items() if key}
    # An incident lives on, with its label, where the first of its undisturbed records goes.
    anchors = {
        key: min(own, key=lambda row: (row in changed, row.name is None))
        for key, own in before.items()
    }
    touched, moved = [], set[str]()
    for group in _grouped(rows, windows):
        heirs = sorted(key for key, anchor in anchors.items() if anchor in group)
        if len(heirs) == 1 and before[heirs[0]] == group and not set(group) & set(changed):
            continue
        incident, *others = [session.get_one(IncidentRow, key) for key in heirs] or [
            _new(session, group)
        ]
        _fill(incident, group)
        for other in others:
            _absorb(session, by, incident, other)
        touched.append(incident)
        moved.update(incident.event_ids)
    for event_id, own in _by(rows, lambda row: row.event_id).items():
        if event_id in moved:
            own[0].event.incident_id = own[0].incident_id
    session.flush()
    # A part that was split off goes first, so that it takes over an alarm that is its own.
    return sorted(touched, key=lambda incident: -incident.id)


def _with_neighbours(
    session: Session, changed: Sequence[RecordRow], windows: IncidentWindows
) -> list[RecordRow]:
    """The records within reach of these, with the rest of their incidents and of their events."""
    near: list[ColumnElement[bool]] = [RecordRow.digest.in_({row.digest for row in changed})]
    for line, rows in _by(changed, lambda row: row.line).items():
        starts_s = [row.start_s for row in rows if row.start_s is not None]
        if line is not None and starts_s:  # with no line, nothing says that two events belong
            reach = min(starts_s) - windows.reach_s, max(starts_s) + windows.reach_s
            near.append((RecordRow.line == line) & RecordRow.start_s.between(*reach))
    found = {*changed, *session.scalars(select(RecordRow).where(or_(*near)))}
    while True:
        related = or_(
            RecordRow.incident_id.in_({row.incident_id for row in found} - {None}),
            RecordRow.event_id.in_({row.event_id for row in found}),
        )
        more = set(session.scalars(select(RecordRow).where(related))) - found
        if not more:
            return in_order(found)
        found |= more


def _grouped(rows: Sequence[RecordRow], windows: IncidentWindows) -> list[_Group]:
    """A stand-in says too little to join two incidents, and a person's pins overrule all."""
    groups = _by_rules(rows, windows)
    if any(row.name is None for row in rows):
        come = _by_rules([row for row in rows if row.name is not None], windows)
        number = {row: place for place, group in enumerate(come) for row in group}
        groups = _overruled(groups, number.get, windows)
    return _overruled(groups, lambda row: row.pin, windows)


def _by_rules(rows: Sequence[RecordRow], windows: IncidentWindows) -> list[_Group]:
    copies = _by(rows, lambda row: (row.line, row.digest))
    # Of several copies, one that a person gave with other records says the most.
    summaries = [
        max(map(summary_of, same), key=lambda summary: summary.batch or "")
        for same in copies.values()
    ]
    return [
        [row for summary in group for row in copies[summary.line, summary.key]]
        for group in group_records(summaries, windows)
    ]


def _overruled(
    groups: Sequence[_Group], mark: Callable[[RecordRow], Hashable], windows: IncidentWindows
) -> list[_Group]:
    """Equal marks together, and different marks apart. A record with none follows the nearest."""
    parts: defaultdict[Hashable, _Group] = defaultdict(list)
    for group in groups:
        marked = [row for row in group if mark(row) is not None]
        for row in group:
            if not marked:
                parts[group[0]].append(row)
            else:
                parts[mark(row if row in marked else _nearest(row, marked, windows))].append(row)
    return [in_order(part) for part in parts.values()]


def _nearest(row: RecordRow, others: Sequence[RecordRow], windows: IncidentWindows) -> RecordRow:
    """A copy of it; else a record of the same trip, on any clock; else the last one before it."""
    one_trip = replace(windows, repeat_s=0.0, test_s=0.0, lockout_test_s=0.0)
    mine = replace(summary_of(row), batch=None)

    def distance(other: RecordRow) -> tuple[bool, bool, bool, float]:
        theirs = summary_of(other)
        is_copy = other.digest == row.digest
        same_trip = is_copy or len(group_records([mine, theirs], one_trip)) == 1
        after_s = (row.start_s or 0.0) - (other.start_s or 0.0)
        return not is_copy, not same_trip, not same_trip and after_s < 0, abs(after_s)

    return min(others, key=distance)


def _by(rows: Iterable[RecordRow], key: Callable[[RecordRow], K]) -> dict[K, _Group]:
    found: dict[K, _Group] = {}
    for row in rows:
        found.setdefault(key(row), []).append(row)
    return found


def _new(session: Session, group: _Group) -> IncidentRow:
    """It shows its first event's verdict until it is scored."""
    first = group[0]
    incident = IncidentRow(event_ids=[], line=first.line)
    incident.set_verdict(first.event.verdict, ())
    if parent := first.incident_id and session.get(IncidentRow, first.incident_id):
        incident.historic = parent.historic
        if parent.line == first.line:
            incident.chosen_line_file, incident.alarm_id = parent.chosen_line_file, parent.alarm_id
    session.add(incident)
    session.flush()
    return incident


def _fill(incident: IncidentRow, group: _Group) -> None:
    for row in group:
        row.incident_id = incident.id
    if incident.line != group[0].line:
        incident.line, incident.line_file, incident.chosen_line_file = group[0].line, None, None
        findings.clear_place(incident)  # it was on the other line; the journal still has it
    incident.event_ids = list(dict.fromkeys(row.event_id for row in group))
    # Whoever changed it scores it at once. This is for a crash, and for a record that never comes.
    incident.score_at = incident.score_at or now() + SETTINGS.record_wait


def _absorb(session: Session, by: str, kept: IncidentRow, other: IncidentRow) -> None:
    """Give one incident all that belonged to another."""
    if other.line == kept.line:
        kept.chosen_line_file = kept.chosen_line_file or other.chosen_line_file
        if is_settled(session, other) and not is_settled(session, kept):
            kept.line_file = other.line_file
    kept.announced = kept.announced or other.announced
    kept.historic = kept.historic and other.historic
    conflict = labels.join_labels(kept, other)
    findings.join_findings(session, by, kept, other)
    alarms.join_alarms_of(session, kept, other)
    moved = update(DecisionRow).where(DecisionRow.incident_id == other.id)
    session.execute(moved.values(incident_id=kept.id))
    other.joined_to, other.event_ids, other.line = kept.id, [], None
    other.score_at = other.announce_at = None
    if conflict:
        journal(session, by, "labels_conflict", f"Joined incident {other.id}; {conflict}", kept)
