"""A line's location errors against findings, and the line data that its faults call for."""

import logging
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from faultcause.pipeline import analyse
from faultcause.pipeline.core import Analysis, InputError, Line, Record
from faultcause.pipeline.formats import format_line
from faultcause.pipeline.location import KnownFault, calibrate
from faultcause.serving.hub import alarms, lines, scoring
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.findings import FoundPlace, found_place, location_error_km
from faultcause.serving.hub.grouping import records_of
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import CalibrationRow, IncidentRow, LineRow, now
from faultcause.serving.hub.validation import ConflictError
from faultcause.serving.storage import storable

HEADING = "# Calibrated on"  # of a line file, as `faultcause calibrate` writes it too

_log = logging.getLogger(__name__)


class MissJson(BaseModel):
    """A location against the place where its fault was found."""

    error_km: float = Field(description="Positive if the location lies past the finding")
    width_km: float = Field(description="Of the location's interval")
    held: bool = Field(description="Whether the interval holds the finding")


_Pair = tuple[MissJson | None, MissJson | None]  # before and after


class ErrorsJson(BaseModel):
    """The errors of several locations."""

    count: int
    median_km: float = Field(description="Of their sizes")
    worst_km: float
    bias_km: float = Field(description="Their median, with signs")
    width_km: float = Field(description="The median of the intervals")
    held: int


class CheckJson(BaseModel):
    """The same locations with the present and with the calibrated line data."""

    before: ErrorsJson
    after: ErrorsJson
    lost: int = Field(description="Locations on the right leg that only the present data give")


class OfferJson(BaseModel):
    """Calibrated line data. Each finding is checked with a calibration that left its fault out."""

    id: str = Field(default_factory=lambda: secrets.token_hex(8), description="To accept it by")
    text: str = Field(description="The new line file")
    factors: dict[str, float]
    uncertainty_percent: tuple[float, float] = Field(description="Before and after")
    faults_used: int
    all_records: CheckJson | None
    one_end: CheckJson | None = Field(description="Each end of the faults that have several")
    warnings: list[str]

    @property
    def changes(self) -> str:
        return ", ".join(f"{name.upper()} {f - 1:+z.1%}" for name, f in self.factors.items())

    @property
    def is_worse(self) -> bool:
        """Whether some check has locations lost, or findings further off or out of the interval."""
        return any(
            check.lost
            or check.after.median_km > check.before.median_km + SETTINGS.same_error_km
            or check.after.held < check.before.held - SETTINGS.missed_share * check.after.count
            for check in (self.all_records, self.one_end)
            if check
        )


def miss_of(location: Mapping[str, Any] | None, place: FoundPlace) -> MissJson | None:
    """None if the fault was not located on the finding's leg."""
    if location is None or (error_km := location_error_km(location, place)) is None:
        return None
    low_km, high_km = location["low_km"], location["high_km"]
    held = low_km <= place.distance_km <= high_km
    return MissJson(error_km=error_km, width_km=high_km - low_km, held=held)


def errors_of(misses: Sequence[MissJson]) -> ErrorsJson:
    sizes_km = [abs(miss.error_km) for miss in misses]
    return ErrorsJson(
        count=len(misses),
        median_km=median(sizes_km),
        worst_km=max(sizes_km),
        bias_km=median(miss.error_km for miss in misses),
        width_km=median(miss.width_km for miss in misses),
        held=sum(miss.held for miss in misses),
    )


def list_misses(hub: Hub, name: str) -> list[tuple[IncidentRow, MissJson | None]]:
    """The latest incidents of a line that have a finding."""
    query = select(IncidentRow).where(IncidentRow.line == name, IncidentRow.found_km.is_not(None))
    found = hub.database.all(query.order_by(IncidentRow.listed_at.desc()).limit(SETTINGS.page_rows))
    return [
        (incident, miss_of(incident.verdict["location"], place))
        for incident in found
        if (place := found_place(incident))
    ]


def present_calibration(hub: Hub, name: str) -> CalibrationRow | None:
    """The one that was asked for, unless the line's file has changed since."""
    with hub.database.read() as session:
        return _present(session, name)


def ask(hub: Hub, by: str, name: str) -> CalibrationRow:
    """Have a line calibrated in the background. Nothing changes until the offer is accepted."""
    with hub.database.write() as session:
        digest = lines.keep_file(hub, LineText.parse(existing(session, LineRow, name).text, name))
        empty = {"offer": None, "problem": None}
        return session.merge(
            CalibrationRow(line=name, asked_by=by, asked_at=now(), line_file=digest, **empty)
        )


def asked_for(hub: Hub) -> Sequence[str]:
    query = select(CalibrationRow.line).where(
        CalibrationRow.offer.is_(None), CalibrationRow.problem.is_(None)
    )
    return hub.database.all(query.order_by(CalibrationRow.asked_at))


def work_out(hub: Hub, name: str) -> None:
    """Make the offer that was asked for, or say why there is none."""
    with hub.database.read() as session:
        if (asked := session.get(CalibrationRow, name)) is None:
            return
    outcome: dict[str, Any]
    try:
        line = lines.kept_file(hub, asked.line_file).line
        outcome = {"offer": _offer(hub, name, line).model_dump()}
    except InputError as error:
        of_line = error.source in (name, "line file")  # else it names the incident to look at
        outcome = {"problem": storable(error.cause if of_line else str(error))}
    except Exception as error:  # the page must not wait for ever
        _log.exception("a line could not be calibrated; please report this")
        outcome = {"problem": f"internal error ({type(error).__name__}); see the log"}
    with hub.database.write() as session:
        same = update(CalibrationRow).filter_by(line=name, asked_at=asked.asked_at)
        session.execute(same.values(**outcome))


def accept(hub: Hub, by: str, name: str, offer_id: str) -> int:
    """Make the offer that the user saw the line's file, and count the incidents to score again."""
    with hub.database.write() as session:
        row = _present(session, name)
        offer = OfferJson.model_validate(row.offer) if row and row.offer else None
        if offer is None or offer.id != offer_id:
            raise ConflictError(name, "has no such calibration on offer; look at it again")
        stored, new = existing(session, LineRow, name), LineText.parse(offer.text, name)
        stored.text, stored.updated_by, stored.updated_at = new.text, by, now()
        session.delete(row)
        count = _score_again(session, name, new, lines.keep_file(hub, new))
        detail = f"Calibrated the line {name} on {offer.faults_used} faults: {offer.changes}"
        journal(session, by, "line_calibrated", f"{detail}. Incidents to score again: {count}")
        return count


def _present(session: Session, name: str) -> CalibrationRow | None:
    file = lines.parsed(existing(session, LineRow, name))
    row = session.get(CalibrationRow, name)
    return row if row and file and row.line_file == file.digest else None


def _score_again(session: Session, name: str, file: LineText, digest: str) -> int:
    """An old incident's new verdict is no news to the channels, unless its alarm is open."""
    count, query = 0, select(IncidentRow).where(IncidentRow.line == name)
    for incident in session.scalars(query).all():
        if incident.terminals and set(incident.terminals) <= set(file.line.terminals):
            incident.chosen_line_file, incident.score_at = digest, now()
            alarm = alarms.alarm_of(session, incident)
            if alarm is None or alarm.acknowledged_at or alarm.withdrawn_at:
                incident.historic |= incident.received_at < now() - SETTINGS.news_period
            count += 1
    return count


@dataclass(frozen=True, eq=False)
class _Fault:
    records: list[tuple[str, Record]]
    own_file: Line | None  # that it was scored with
    place: FoundPlace | None

    @property
    def ends(self) -> set[str]:
        return {terminal for terminal, _ in self.records}

    def analysed(self, hub: Hub, line: Line, end: str | None = None) -> Analysis:
        """From all its records or from one end's. A relay's file may name that end's channels."""
        channels = {**(self.own_file.channels if self.own_file else {}), **line.channels}
        records = [record for record in self.records if end in (None, record[0])]
        with hub.scoring:
            return analyse(records, replace(line, channels=channels))

    def miss(self, hub: Hub, line: Line, end: str | None) -> MissJson | None:
        try:
            at = self.analysed(hub, line, end).placement.location
        except InputError:  # one end's record may be of no use alone
            return None
        if at is None or self.place is None:
            return None
        return miss_of({**vars(at), "from": at.terminal}, self.place)


def _offer(hub: Hub, name: str, line: Line) -> OfferJson:
    faults, warnings = _read_faults(hub, name, line)
    known: dict[_Fault, KnownFault] = {}
    for fault in faults:
        if fault.ends == set(line.terminals):
            place = (fault.place.distance_km, fault.place.leg) if fault.place else (None, None)
            known[fault] = KnownFault(fault.analysed(hub, line), *place)
    if not known:
        raise InputError(name, "the hub has no fault on it that was recorded at all of its ends")
    result = calibrate(line, list(known.values()))

    all_records: list[_Pair] = []
    one_end: list[_Pair] = []
    for fault in (fault for fault in faults if fault.place):
        others = [each for other, each in known.items() if other is not fault]
        try:
            blind = calibrate(line, others).line if fault in known else result.line
        except InputError:  # it is the only usable fault, so nothing can check it
            continue
        for end in (None, *sorted(fault.ends if len(fault.ends) > 1 else ())):
            pair = fault.miss(hub, line, end), fault.miss(hub, blind, end)
            (one_end if end else all_records).append(pair)
    offer = OfferJson(
        text="",
        factors=dict(result.factors),
        uncertainty_percent=(
            line.impedance_uncertainty_percent,
            result.line.impedance_uncertainty_percent,
        ),
        faults_used=result.faults_used,
        all_records=_check(all_records),
        one_end=_check(one_end),
        warnings=[storable(warning) for warning in (*warnings, *result.warnings)],
    )
    heading = f"{HEADING} {offer.faults_used} of {len(known)} faults: {offer.changes}.\n"
    offer.text = heading + format_line(result.line)
    return offer


def _check(pairs: Sequence[_Pair]) -> CheckJson | None:
    both = [(before, after) for before, after in pairs if before and after]
    if not both:
        return None
    before, after = map(errors_of, zip(*both, strict=True))
    lost = sum(1 for old, new in pairs if old and not new)
    return CheckJson(before=before, after=after, lost=lost)


def _read_faults(hub: Hub, name: str, line: Line) -> tuple[list[_Fault], list[str]]:
    """The latest faults that have a finding, and the latest that all ends recorded."""
    query = select(IncidentRow).filter_by(line=name, problem=None)
    rows = hub.database.all(query.order_by(IncidentRow.listed_at.desc()))
    ends, most = set(line.terminals), SETTINGS.calibration_faults
    rows = [row for row in rows if row.terminals and set(row.terminals) <= ends]
    # Wrong line data may have put a fault that was found on the line outside it.
    found = [row for row in rows if row.found_leg in ends and row.kind != "none"]
    others = [row for row in rows if row.kind == "fault" and row not in found]
    whole = [row for row in (*found, *others) if set(row.terminals) == ends]
    faults, warnings = [], []
    for incident in dict.fromkeys([*whole[:most], *found[:most]]):
        source = f"Incident {incident.id}"
        with hub.database.read() as session:
            own = records_of(session, incident.id)
        try:
            records = [
                (terminal, replace(record, source=f"{source}, {Path(record.source).name}"))
                for terminal, record in scoring.read_records(hub, own)
            ]
            file = lines.kept_file(hub, incident.line_file).line if incident.line_file else None
        except InputError as error:
            warnings.append(f"{source}: left out, as {error}")
            continue
        faults.append(_Fault(records, file, found_place(incident) if incident in found else None))
    return faults, warnings
