"""Incidents as a workbook, GeoJSON or KML. Each is written row by row, so memory stays flat."""

import html
import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from datetime import datetime
from functools import cache
from itertools import chain
from typing import Annotated, Any, get_args
from xml.sax.saxutils import escape

import xlsxwriter
from sqlalchemy import select

from faultcause.pipeline.core import Line, Location, Site
from faultcause.pipeline.location import find_site
from faultcause.serving.hub import events, findings, lines, listing
from faultcause.serving.hub.dashboard import family_of_best, models_answer
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.listing import EventFilter
from faultcause.serving.hub.tables import IncidentRow, LineRow
from faultcause.serving.summary import headline, is_located

SHEET_ROWS = 1_048_575  # Excel's limit, less the header
_PIECE_BYTES = 2**16
_CAUSE_SOURCES = {"confirmed": "confirmed", "disputed": "label in review", "unlabelled": "model"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_KML_COLOURS = {  # the pages' colours, as opacity, blue, green and red
    "flashover": "ffb27200",
    "resistive": "ff739e00",
    "metallic": "ff009fe6",
    "cable": "ffa779cc",
    "other": "ffe9b456",
    "unknown": "ffd4cac3",
}


@dataclass(kw_only=True)
class Exported:
    """One incident. The names are GeoJSON's and KML's, and the titles the workbook's."""

    incident: Annotated[int, "Incident"]
    time: Annotated[datetime | None, "Recorder's time"]
    line: Annotated[str | None, "Line"]
    kind: Annotated[str, "Kind"]
    fault_type: Annotated[str | None, "Fault type"]
    terminal: Annotated[str | None, "Counted from"] = None
    distance_km: Annotated[float | None, "Distance (km)"] = None  # None if it is not located
    low_km: Annotated[float | None, "90% from (km)"] = None
    high_km: Annotated[float | None, "90% to (km)"] = None
    towers: Annotated[str | None, "Between towers"] = None
    cause: Annotated[str, "Cause"]
    cause_source: Annotated[str, "Cause source"]
    family: Annotated[str, "Cause family"]
    model_cause: Annotated[str, "Model's cause"]
    model_probability: Annotated[float | None, "Probability"]
    found_from: Annotated[str | None, "Found from"] = None
    found_km: Annotated[float | None, "Found at (km)"] = None
    found_tower: Annotated[str | None, "Found at tower"] = None
    error_km: Annotated[float | None, "Location error (km)"] = None
    latitude_deg: Annotated[float | None, "Latitude"] = None
    longitude_deg: Annotated[float | None, "Longitude"] = None
    position_source: Annotated[str | None, "Position source"] = None  # "found" or "located"
    resistance_ohm: Annotated[float | None, "Resistance (ohm)"]
    reclose: Annotated[str, "Reclose"]
    theft_stage: Annotated[str, "Theft stage"]
    labelled_by: Annotated[str | None, "Labelled by"]
    note: Annotated[str | None, "Note"]
    verdict: Annotated[str, "Verdict"]
    doubts: Annotated[str | None, "Doubts"]
    model: Annotated[str | None, "Parameter set"]


_TITLES: dict[str, str] = {column.name: get_args(column.type)[1] for column in fields(Exported)}
_WIDTHS = {"time": 23, "line": 26, "note": 40, "verdict": 70, "doubts": 40}  # in characters


def exported(hub: Hub, wanted: EventFilter) -> Iterator[Exported]:
    """Every incident that the filter lets through, the latest first."""

    @cache
    def line_named(name: str | None) -> Line | None:
        stored = hub.database.first(select(LineRow).filter_by(name=name))
        return file.line if stored and (file := lines.parsed(stored)) else None

    for batch in listing.incidents_in_batches(hub, wanted):
        notes = events.finding_notes(hub, batch)
        for incident in batch:
            yield _exported(incident, [each.note for each in notes[incident.id]], line_named)


def _exported(
    incident: IncidentRow, notes: list[str], line_named: Callable[[str | None], Line | None]
) -> Exported:
    verdict, at = incident.verdict, incident.verdict["location"]
    model_cause, probability = models_answer(verdict["cause"])
    row = Exported(
        incident=incident.id,
        time=incident.time,
        line=incident.line,
        kind=incident.kind,
        fault_type=incident.fault_type,
        cause=incident.best_cause,
        cause_source=_CAUSE_SOURCES[incident.label_state],
        family=family_of_best(incident.best_cause),
        model_cause=model_cause,
        model_probability=probability,
        resistance_ohm=verdict["resistance_ohm"],
        reclose=verdict["reclose"]["outcome"],
        theft_stage=incident.theft_stage,
        labelled_by=incident.labelled_by,
        note="\n".join(filter(None, [incident.label_note, *notes])) or None,
        verdict=headline(verdict),
        doubts=" ".join(verdict.get("doubts", ())) or None,
        model=verdict["model"],
    )

    def site_at(terminal: str, km: float) -> Site | None:
        """By the line's present towers, which may have been added after the incident."""
        line = line_named(incident.line)
        if line is None or terminal not in line.terminals:
            return None
        return find_site(line, Location(terminal, "", km, km, km))

    if at and not at["external"]:
        row.terminal, row.low_km, row.high_km = at["from"], at["low_km"], at["high_km"]
    if is_located(at):
        row.distance_km, told = at["distance_km"], at["site"]
        site = told and Site(*(told[each.name] for each in fields(Site)))
        if site is None or site.latitude_deg is None:
            site = site_at(at["from"], at["distance_km"]) or site
        row.towers = " – ".join(site.span) if site else None
        if incident.found_km is None:
            _place(row, site, "located")
    if found := findings.found_place(incident):
        row.found_from, row.found_km, row.found_tower = found.leg, found.distance_km, found.tower
        if is_located(at) and (error_km := findings.location_error_km(at, found)) is not None:
            row.error_km = round(error_km, 3)
        _place(row, site_at(found.leg, found.distance_km), "found")
    return row


def _place(row: Exported, site: Site | None, source: str) -> None:
    if site and site.latitude_deg is not None and site.longitude_deg is not None:
        row.latitude_deg = round(site.latitude_deg, 6)
        row.longitude_deg = round(site.longitude_deg, 6)
        row.position_source = source


def as_workbook(hub: Hub, rows: Iterable[Exported]) -> Iterator[bytes]:
    """An .xlsx file. Text is written as text, so no cell can be a formula or a link."""
    with hub.folder.scratch() as folder:
        path = folder / "incidents.xlsx"
        options = {"constant_memory": True, "tmpdir": str(folder), "use_zip64": True}
        with xlsxwriter.Workbook(path, options) as book:
            clock = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss.000", "align": "left"})
            sheet = _new_sheet(book)
            for index, row in enumerate(rows):
                if index and index % SHEET_ROWS == 0:
                    sheet = _new_sheet(book)
                for column, value in enumerate(vars(row).values()):
                    _write_cell(sheet, (index % SHEET_ROWS + 1, column), value, clock)
        with path.open("rb") as file:
            while piece := file.read(_PIECE_BYTES):
                yield piece


def _new_sheet(book: Any) -> Any:
    earlier = len(book.worksheets())
    sheet = book.add_worksheet(f"Incidents {earlier + 1}" if earlier else "Incidents")
    heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#E8F0FB"})
    for index, (name, title) in enumerate(_TITLES.items()):
        sheet.set_column(index, index, _WIDTHS.get(name, max(len(title) + 4, 12)))
        sheet.write_string(0, index, title, heading)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, SHEET_ROWS, len(_TITLES) - 1)
    return sheet


def _write_cell(sheet: Any, cell: tuple[int, int], value: object, clock: Any) -> None:
    if isinstance(value, datetime) and value.year > 1900:  # Excel has no earlier dates
        sheet.write_datetime(*cell, value, clock)
    elif isinstance(value, int | float):
        sheet.write_number(*cell, value)
    elif value is not None:
        text = str(value)
        # Some versions of XlsxWriter take <r>…</r> for rich text, and copy it in as XML.
        sheet.write_string(*cell, f"{text} " if text.endswith("</r>") else text)


def as_geojson(rows: Iterable[Exported]) -> Iterator[bytes]:
    """A collection of points, by RFC 7946. An incident with no position has a null geometry."""

    def feature(number: int, row: Exported) -> str:
        point = {"type": "Point", "coordinates": [row.longitude_deg, row.latitude_deg]}
        value = {
            "type": "Feature",
            "id": row.incident,
            "geometry": point if row.position_source else None,
            "properties": _properties(row),
        }
        return (",\n" if number else "\n") + json.dumps(value, ensure_ascii=False)

    features = (feature(number, row) for number, row in enumerate(rows))
    return _in_pieces(chain(['{"type": "FeatureCollection", "features": ['], features, ["\n]}\n"]))


def as_kml(rows: Iterable[Exported]) -> Iterator[bytes]:
    """KML 2.2, coloured by the family of the cause. An incident with no position has no point."""
    styles = "".join(
        f'<Style id="{family}"><IconStyle><color>{colour}</color></IconStyle>'
        "<LabelStyle><scale>0</scale></LabelStyle></Style>\n"
        for family, colour in _KML_COLOURS.items()
    )
    start = (
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
        f"<Document><name>Incidents</name>\n{styles}"
    )
    return _in_pieces(chain([start], map(_placemark, rows), ["</Document></kml>\n"]))


def _placemark(row: Exported) -> str:
    values = {name: str(value) for name, value in _properties(row).items() if value is not None}
    # Viewers show a description as HTML, so its text is escaped twice: for that, and for XML.
    description = "<br>".join(
        f"<b>{_TITLES[name]}</b>: {html.escape(value)}" for name, value in values.items()
    )
    data = (f'<Data name="{name}"><value>{escape(v)}</value></Data>' for name, v in values.items())
    point = f"<Point><coordinates>{row.longitude_deg},{row.latitude_deg}</coordinates></Point>"
    when = row.time and f"<TimeStamp><when>{row.time.date().isoformat()}</when></TimeStamp>"
    return _NOT_IN_XML.sub(
        "",
        f"<Placemark><name>Incident {row.incident}</name>"
        f"<description>{escape(description)}</description>{when or ''}"
        f"<styleUrl>#{row.family}</styleUrl><ExtendedData>{''.join(data)}</ExtendedData>"
        f"{point if row.position_source else ''}</Placemark>\n",
    )


def _properties(row: Exported) -> dict[str, object]:
    return {**vars(row), "time": row.time and row.time.isoformat(timespec="milliseconds")}


def _in_pieces(texts: Iterable[str]) -> Iterator[bytes]:
    """Each piece that is sent costs a change of thread, so small ones are gathered."""
    piece = bytearray()
    for text in texts:
        piece += text.encode()
        if len(piece) >= _PIECE_BYTES:
            yield bytes(piece)
            piece.clear()
    yield bytes(piece)
