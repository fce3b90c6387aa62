"""Towers as a table, KML, KMZ or GeoJSON lists them, before they are placed along a line."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from xml.etree import ElementTree

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats.files import ZIP_MAGIC, File, ZipArchive
from faultcause.pipeline.formats.text import decode, encoding_doubt, quote
from faultcause.pipeline.formats.utility.sections import FROM_WORDS, LINE_WORDS, NAME_WORDS
from faultcause.pipeline.formats.utility.settings import SETTINGS
from faultcause.pipeline.formats.utility.sheet import (
    CellError,
    Column,
    FileInput,
    HeadedSheet,
    Problem,
    SheetRow,
    Vocabulary,
    encoding_warnings,
    is_blank,
    name_columns,
    open_input,
    read_sheet,
    tidy,
)
from faultcause.pipeline.formats.utility.units import find_unit

TOWER_WORDS = r"tower|structure|pole|torre|apoyo|estru[ct]+ura|pylone|support|mast\w*|опор[аы]"
DISTANCE_WORDS = "distance|distancia|dist|entfernung|расстояние|chainage|progresiva|progressiva"
_VOCABULARY: Vocabulary = (
    ("", r"type|tipo|typ|тип|height|altura|hauteur|\w*hohe|высота|span|vano|vao|portee|пролета?"),
    ("latitude", r"lat|latitude?|breite\w*|широта|^y$"),
    ("longitude", r"lon|long|lng|longitude?|langengrad|^lange$|долгота|^x$"),
    ("distance", f"{DISTANCE_WORDS}|km|км|miles?|pk"),
    ("from", f"{FROM_WORDS}|terminal"),
    ("name", TOWER_WORDS),
    ("line", rf"{LINE_WORDS}|leitungs\w+|circuito?|feeder"),
    ("name", rf"{NAME_WORDS}|number|numero|no|nr|номер|id|ref"),
)
_DEGREES = re.compile(
    r"([nsewo])?\s*([-+−]?)(\d{1,9}(?:[.,]\d+)?)\s*[°º]?\s*(?:(\d\d?(?:[.,]\d+)?)\s*['′’]?\s*)?"
    r"(?:(\d\d?(?:[.,]\d+)?)\s*(?:[\"″”]|'')?\s*)?([nsewo])?"
)


@dataclass(frozen=True)
class ListedTower:
    row: int | None  # of a table
    lines: tuple[str, ...]  # texts that may name its line, the likeliest first
    name: str  # blank for a point of a drawn route
    position: tuple[float, float] | None  # latitude and longitude in degrees, perhaps swapped
    distance_km: float | None = None
    terminal: str = ""


def read_towers(
    given: FileInput, encoding: str | None
) -> tuple[str, list[ListedTower], list[Problem], tuple[str, ...]]:
    """The file's name, its towers, its bad rows and warnings. The content tells the format."""
    file, _ = open_input(given)
    data = _unzipped_kml(file) or file.read(SETTINGS.max_bytes)
    if encoding and not encoding_doubt(data):  # it was given for the register's sake
        encoding = None
    start = decode(data[:400], file.source).lstrip()[:1]
    features = None
    try:
        if start in ("<", "{"):
            text = decode(data, file.source, encoding).strip()
            features = list(_kml(text, file.source) if start == "<" else _geojson(json.loads(text)))
    except (ValueError, ElementTree.ParseError, RecursionError) as error:
        kind = "KML" if start == "<" else "GeoJSON"
        raise InputError(file.source, f"it is not valid {kind} ({error})") from None
    except (TypeError, AttributeError, LookupError):
        raise InputError(file.source, "its features are not laid out as GeoJSON's are") from None
    if features is None:
        sheet = read_sheet(given, _VOCABULARY, encoding=encoding)
        towers, problems = _from_table(sheet)
        warnings = sheet.warnings
    else:
        towers, problems = _from_features(file.source, features)
        warnings = encoding_warnings(file.source, data, encoding)
    if not towers and not problems:
        raise InputError(file.source, "it lists no towers")
    return file.source, towers, problems, warnings


def _from_table(sheet: HeadedSheet) -> tuple[list[ListedTower], list[Problem]]:
    if "name" not in sheet.columns:
        raise InputError(sheet.source, "no column names the towers; head one 'Tower'")
    if "distance" not in sheet.columns and not {"latitude", "longitude"} <= sheet.columns.keys():
        cause = "it needs the columns 'Latitude' and 'Longitude', or 'Distance (km)'"
        raise InputError(sheet.source, cause)
    towers, problems, line = [], [], ""
    for row in sheet.rows:
        line = sheet.text(row, "line") or line  # merged cells name a line once
        try:
            sheet.check(row)
            cells = [sheet.text(row, field) for field in ("latitude", "longitude")]
            position = None if all(map(is_blank, cells)) else _position(*cells)
            name, km = sheet.text(row, "name"), distance_km(sheet, row)
            if not name or (position is None and km is None):
                raise CellError("a tower needs a name, and a position or a distance")
            towers.append(
                ListedTower(row.number, (line,), name, position, km, sheet.text(row, "from"))
            )
        except CellError as error:
            problems.append(Problem(sheet.source, row.number, str(error)))
    return towers, problems


def distance_km(sheet: HeadedSheet, row: SheetRow) -> float | None:
    """The row's distance, or None if it is blank. Raises CellError if it names no unit."""
    column = sheet.column("distance")
    if column is None or not (found := sheet.quantity(row, column)):
        return None
    if not (unit_km := find_unit(found[1] or column.header).length_km):
        raise CellError(f"{quote(column.header)} names no unit; add (km) or (miles) to the header")
    return found[0] * unit_km


def _position(latitude: str, longitude: str) -> tuple[float, float]:
    first, second = _degrees(latitude), _degrees(longitude)
    if max(abs(first), abs(second)) > 180 or min(abs(first), abs(second)) > 90:
        raise CellError("its position is not in degrees; export it as WGS 84, not on a map grid")
    return first, second


def _degrees(cell: str) -> float:
    """From decimal degrees, or from degrees, minutes and seconds."""
    if re.fullmatch(r"[-+]?\d[.,]\d+[eE][-+]?\d\d?", cell):
        return float(cell.replace(",", "."))
    if not (found := _DEGREES.fullmatch(cell.lower()[:60])):
        raise CellError(f"{quote(cell)} is not a latitude or a longitude")
    before, sign, *parts, after = found.groups("")
    if "o" in (before, after):
        raise CellError(f"in {quote(cell)}, O is east in German and west in Spanish; write E or W")
    value = sum(float(part.replace(",", ".") or 0) / 60**n for n, part in enumerate(parts))
    return float(-value if sign in ("-", "−") or {before, after} & {"s", "w"} else value)


@dataclass(frozen=True)
class _Feature:
    properties: Mapping[str, str]
    folders: tuple[str, ...]  # the names around it, the innermost first
    points: list[tuple[str, str]]  # longitude and latitude
    is_route: bool


def _from_features(
    source: str, features: list[_Feature]
) -> tuple[list[ListedTower], list[Problem]]:
    towers, problems = [], []
    for number, feature in enumerate(features, 1):
        headers = tuple(feature.properties)
        row = SheetRow(number, [tidy(value) for value in feature.properties.values()])
        sheet = HeadedSheet(source, "", headers, _columns(headers), [row], frozenset("."))
        name, line = sheet.text(row, "name"), sheet.text(row, "line")
        lines = (line,) if line else feature.folders
        try:
            positions = [_position(lat, lon) for lon, lat in feature.points]
            if feature.is_route:
                towers += [ListedTower(None, (name, *lines), "", each) for each in positions]
            elif not name:
                raise CellError("it has no name")
            else:
                km, terminal = distance_km(sheet, row), sheet.text(row, "from")
                towers += [ListedTower(None, lines, name, at, km, terminal) for at in positions]
        except CellError as error:
            problems.append(Problem(source, None, f"feature {number} {quote(name)}: {error}"))
    return towers, problems


@lru_cache(maxsize=16)
def _columns(headers: tuple[str, ...]) -> dict[str, list[Column]]:
    return name_columns(headers, _VOCABULARY)


def _unzipped_kml(file: File) -> bytes | None:
    if file.head(4) != ZIP_MAGIC:
        return None
    with closing(ZipArchive(file, depth=1)) as archive:
        found = [member for member in archive.members.values() if member.suffix == ".kml"]
        return found[0].read(SETTINGS.max_bytes) if found else None


def _kml(text: str, source: str) -> Iterator[_Feature]:
    if "<!ENTITY" in text:  # a few of them can expand to fill the memory
        raise InputError(source, "it defines XML entities, which KML has no use for")

    def walk(element: ElementTree.Element, folders: tuple[str, ...]) -> Iterator[_Feature]:
        name = tidy(element.findtext("{*}name", ""))
        if element.tag.rpartition("}")[2] != "Placemark":
            for child in element:
                yield from walk(child, (name, *folders) if name else folders)
            return
        properties = {"name": name} if name else {}
        for data in (*element.iterfind(".//{*}Data"), *element.iterfind(".//{*}SimpleData")):
            properties[data.get("name", "")] = data.findtext("{*}value") or data.text or ""
        for shape in ("Point", "LineString"):
            for found in element.iterfind(f".//{{*}}{shape}/{{*}}coordinates"):
                tuples = re.sub(r"\s*,\s*", ",", found.text or "").split()
                points = [(lon, lat) for lon, lat, *_ in (each.split(",") for each in tuples)]
                yield _Feature(properties, folders, points, shape != "Point")

    return walk(ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text)), ())


def _geojson(document: Any) -> Iterator[_Feature]:
    folders = (tidy(str(document["name"])),) if document.get("name") else ()
    for feature in document.get("features", [document]):
        geometry = feature["geometry"] or {}
        stated = (feature.get("properties") or {}).items()
        properties = {key: str(value) for key, value in stated if value is not None}
        if "id" in feature:
            properties.setdefault("id", str(feature["id"]))
        kind, coordinates = geometry.get("type", ""), geometry.get("coordinates", [])
        if kind.removeprefix("Multi") in ("Point", "LineString"):
            for part in coordinates if kind.startswith("Multi") else [coordinates]:
                is_route = kind.endswith("LineString")
                pairs = part if is_route else [part]
                points = [(f"{float(lon):.8f}", f"{float(lat):.8f}") for lon, lat, *_ in pairs]
                yield _Feature(properties, folders, points, is_route)
