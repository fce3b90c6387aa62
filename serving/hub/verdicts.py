"""Checks a verdict against `VerdictJson`, so that every page can show what the hub has stored."""

import math
from datetime import datetime
from typing import Annotated, Any, cast

from pydantic import AfterValidator, BeforeValidator, ConfigDict, TypeAdapter, with_config

from faultcause.serving.hub.errors import NotYetError
from faultcause.serving.hub.names import MAX_LINE_NAME_CHARACTERS
from faultcause.serving.storable import storable
from faultcause.serving.verdict import SCHEMA, VerdictJson


def _refuse_newer_schema(sent: object) -> object:
    version = sent.get("schema") if isinstance(sent, dict) else None
    if isinstance(version, int) and version > SCHEMA:
        raise NotYetError("verdict", f"has schema {version}; upgrade the hub to take it")
    return _storable_json(sent, keep_nan=True)  # so that a known key's NaN is refused


def _check_values(verdict: VerdictJson) -> object:
    """The rules that types cannot state."""
    location = verdict["location"]
    if len(verdict["line"] or "") > MAX_LINE_NAME_CHARACTERS:
        raise ValueError(f"line is over {MAX_LINE_NAME_CHARACTERS} characters long")
    try:
        if verdict["time"] is not None:
            datetime.fromisoformat(verdict["time"])
    except ValueError:
        raise ValueError("time is not in ISO 8601 form") from None
    distances = ("distance_km", "low_km", "high_km")
    if location and not location["external"] and None in map(location.get, distances):
        raise ValueError("a location on the line needs its distance and interval")
    if site := location and location["site"]:
        if not len(site["span"]) == len(site["search"]) == 2:
            raise ValueError("a site needs two towers in its span and in its search")
        if (site["latitude_deg"] is None) != (site["longitude_deg"] is None):
            raise ValueError("a site needs both coordinates or neither")
    return _storable_json(verdict, keep_nan=False)


def _storable_json(value: object, keep_nan: bool) -> object:
    if isinstance(value, dict):
        return {storable(key): _storable_json(item, keep_nan) for key, item in value.items()}
    if isinstance(value, list):
        return [_storable_json(item, keep_nan) for item in value]
    if isinstance(value, float) and not (keep_nan or math.isfinite(value)):
        return None
    return storable(value) if isinstance(value, str) else value


# The nested types inherit this. Unknown keys are kept: a later release may add some.
with_config(ConfigDict(extra="allow", strict=True, allow_inf_nan=False))(VerdictJson)
CheckedVerdict = Annotated[
    VerdictJson, BeforeValidator(_refuse_newer_schema), AfterValidator(_check_values)
]
_CHECKER: TypeAdapter[VerdictJson] = TypeAdapter(CheckedVerdict)


def checked_verdict(fields: dict[str, Any]) -> dict[str, Any]:
    """A verdict of the hub's own, in the form in which a relay's would be stored."""
    return cast(dict[str, Any], _CHECKER.validate_python(fields))
