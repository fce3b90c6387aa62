"""What a patrol found: the cause, which is the incident's label, and the tower or distance."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError, Line, along_leg, leg, route_km, unknown_name
from faultcause.pipeline.formats import find_end, find_tower
from faultcause.serving.hub import labels, lines
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.tables import IncidentRow, LineRow, now
from faultcause.serving.hub.validation import ConflictError

_HINTS = 3  # tower names in a refusal
_PLACE = ("found_leg", "found_km", "found_tower", "found_by", "found_at")


@dataclass(frozen=True)
class Finding:
    """As a person gave it. What is left empty stays as it was."""

    cause: str = ""
    tower: str = ""
    distance_km: float | None = None  # counts only where no tower is given
    terminal: str = ""  # that the distance counts from; the line's first by default
    note: str = ""

    @property
    def has_place(self) -> bool:
        return bool(self.tower.strip()) or self.distance_km is not None


@dataclass(frozen=True)
class FoundPlace:
    """A place on a line, counted as a verdict counts it."""

    leg: str
    distance_km: float
    tower: str | None = None


def record_finding(hub: Hub, by: str, incident_id: int, finding: Finding) -> IncidentRow:
    """Label an incident with the cause that was found, and keep the place.

    Raises:
        InputError: The finding is empty, or names an unknown cause, tower, end or distance.
            Nothing is stored then.
    """
    if not (finding.cause or finding.has_place or finding.note):
        raise InputError("finding", "give a cause, a tower, a distance or a note")
    if finding.has_place:
        with hub.database.read() as session:
            place_on(line_of(hub, session, existing(session, IncidentRow, incident_id)), finding)
    if finding.cause:
        labels.label_incident(hub, by, incident_id, finding.cause, finding.note)
    with hub.database.write() as session:
        incident = existing(session, IncidentRow, incident_id)
        note = "" if finding.cause else finding.note  # else the label has it
        place = place_on(line_of(hub, session, incident), finding) if finding.has_place else None
        if not (place and set_place(session, by, incident, place, note)) and note:
            journal(session, by, "noted", "Added a note", incident, note)
        return incident


def place_on(line: Line, finding: Finding) -> FoundPlace:
    """The finding's tower or distance on a line. Raises `InputError` if it is not there."""
    if name := finding.tower.strip():
        if not line.towers:
            raise InputError("tower", f"{line.name} lists no towers; give the distance instead")
        if (tower := find_tower(line, name)) is None:
            raise InputError(
                "tower", f"{line.name} has no tower {name!r}; {_tower_hint(line, name)}"
            )
        return FoundPlace(*_as_in_verdicts(line, tower.terminal, tower.distance_km), tower.name)
    terminal = find_end(line, finding.terminal) if finding.terminal else line.terminals[0]
    if terminal is None:
        raise InputError("distance", unknown_name("terminal", finding.terminal, line.terminals))
    # Past a tap, one distance is a place on each of the other legs.
    reach_km, km = route_km(leg(line, terminal)), finding.distance_km
    if km is None or not 0 <= km <= reach_km + 1e-9:
        beyond = "; past the tap, count from that leg's end" if len(line.terminals) > 2 else ""
        raise InputError("distance", f"must be from 0 to {reach_km:g} km from {terminal}{beyond}")
    return FoundPlace(*_as_in_verdicts(line, terminal, km))


def _tower_hint(line: Line, name: str) -> str:
    """The towers with the same number, or else those with the nearest names."""

    def numbers(text: str) -> list[str]:
        return re.findall(r"[1-9]\d*", text)

    names = [tower.name for tower in line.towers]
    same = [each for each in names if numbers(name) and numbers(each) == numbers(name)]
    if near := same[:_HINTS] or get_close_matches(name, names, _HINTS):
        return f"did you mean {' or '.join(map(repr, near))}?"
    return f"its towers run from {names[0]!r} to {names[-1]!r}"


def _as_in_verdicts(line: Line, terminal: str, distance_km: float) -> tuple[str, float]:
    km = along_leg(line, line.terminals[0], terminal, distance_km)
    return (terminal, distance_km) if km is None else (line.terminals[0], max(round(km, 6), 0.0))


def set_place(
    session: Session, by: str, incident: IncidentRow, place: FoundPlace, note: str = ""
) -> bool:
    """Keep where an incident's fault was found, and say whether that is news."""
    if place == found_place(incident):
        return False
    incident.found_leg, incident.found_km = place.leg, place.distance_km
    incident.found_tower, incident.found_by, incident.found_at = place.tower, by, now()
    journal(session, by, "found", f"The fault was found {_in_words(place)}", incident, note)
    return True


def found_place(incident: IncidentRow) -> FoundPlace | None:
    if incident.found_leg is None or incident.found_km is None:
        return None
    return FoundPlace(incident.found_leg, incident.found_km, incident.found_tower)


def withdraw_place(hub: Hub, by: str, incident_id: int) -> IncidentRow:
    """Forget a place that was entered by mistake. The label stays."""
    with hub.database.write() as session:
        incident = existing(session, IncidentRow, incident_id)
        if place := found_place(incident):
            detail = f"Withdrew the finding {_in_words(place)}"
            journal(session, by, "finding_withdrawn", detail, incident)
            clear_place(incident)
        return incident


def clear_place(incident: IncidentRow) -> None:
    for name in _PLACE:
        setattr(incident, name, None)


def join_findings(session: Session, by: str, kept: IncidentRow, other: IncidentRow) -> None:
    """Give one incident the notes and the place of another. Of two places, the later counts."""
    kept.add_note(other.notes)
    places = [(each, place) for each in (kept, other) if (place := found_place(each))]
    if places and other.line == kept.line:
        later, place = max(places, key=lambda pair: pair[0].found_at or now())
        if len({each for _, each in places}) > 1:
            detail = f"Of two findings, kept the later: {_in_words(place)}"
            journal(session, by, "findings_conflict", detail, kept)
        for name in _PLACE:
            setattr(kept, name, getattr(later, name))
    clear_place(other)


def location_error_km(location: Mapping[str, Any] | None, place: FoundPlace) -> float | None:
    """How far past a finding a verdict's location lies; None if it is not on that leg."""
    if location is None or location["external"] or location["from"] != place.leg:
        return None
    return float(location["distance_km"] - place.distance_km)


def line_of(hub: Hub, session: Session, incident: IncidentRow) -> Line:
    """The hub's present file, which may list towers that the incident's own did not."""
    stored = incident.line and session.get(LineRow, incident.line)
    present = lines.parsed(stored) if stored else None
    own = lines.kept_file(hub, incident.line_file) if incident.line_file else None
    if present and (own is None or own.line.terminals == present.line.terminals):
        return present.line
    if own is None:
        raise ConflictError(
            f"incident {incident.id}", "has no line to place it on; score it again with one"
        )
    return own.line


def _in_words(place: FoundPlace) -> str:
    tower = f"at tower {place.tower}, " if place.tower else ""
    return f"{tower}{place.distance_km:.2f} km from {place.leg}"
