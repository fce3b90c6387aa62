"""What the hub accepts: safe names, verdicts that every page can show, and its refusals."""

import math
import re
import unicodedata
from datetime import datetime
from typing import Annotated, Any, cast

from pydantic import AfterValidator, BeforeValidator, ConfigDict, TypeAdapter, with_config

from faultcause.models import UNKNOWN
from faultcause.pipeline.core import InputError
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.storage import storable
from faultcause.serving.verdict import SCHEMA
from faultcause.serving.verdict_json import VerdictJson

_ACCOUNT = re.compile(r"[^\W_][\w.@-]{0,63}")
_CAUSE = re.compile(r"[^\W_][\w -]{0,39}")
_NOT_IN_FILE_NAMES = re.compile(r'[\x00-\x1f\x7f<>:"/\\|?*]')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


Text = Annotated[str, AfterValidator(storable)]


class StatusError(InputError):
    """A refusal with an HTTP status of its own. Any other `InputError` is a 422."""

    status: int


class NotSignedInError(StatusError):
    status = 401


class ForbiddenError(StatusError):
    status = 403


class NotFoundError(StatusError):
    status = 404


class ConflictError(StatusError):
    status = 409


class NotYetError(StatusError):
    """The same request may succeed later, so a relay keeps it in its outbox."""

    status = 503


def account_name(typed: str) -> str:
    """The name of a user or a relay."""
    name = typed.strip()
    if not _ACCOUNT.fullmatch(name):
        raise InputError(
            f"name {name!r}",
            "use up to 64 letters, digits and . _ - @, with a letter or digit first",
        )
    return name


def cause_name(typed: str) -> str:
    """A cause in lower case, so that "Ice" and "ice " are one."""
    name = " ".join(unicodedata.normalize("NFC", typed).lower().split())
    if name == UNKNOWN:
        raise InputError("cause", f"{UNKNOWN!r} is not a cause; leave the event unlabelled")
    if not _CAUSE.fullmatch(name):
        raise InputError(f"cause {name!r}", "use up to 40 letters, digits, spaces and hyphens")
    return name


def file_name(sent: str) -> str:
    """A name that stays inside its folder on any system, as near to the one sent as can be."""
    name = _NOT_IN_FILE_NAMES.sub("_", re.split(r"[/\\]", sent)[-1]).strip(" .")
    if not name or len(name.encode(errors="replace")) > SETTINGS.max_file_name_bytes:
        raise InputError(repr(sent[:60]), "cannot be the name of a file here; rename it")
    return f"_{name}" if _WINDOWS_DEVICE.match(name) else name


def _refuse_newer_schema(sent: object) -> object:
    version = sent.get("schema") if isinstance(sent, dict) else None
    if isinstance(version, int) and version > SCHEMA:
        raise NotYetError("verdict", f"has schema {version}; upgrade the hub to take it")
    return _storable_json(sent, keep_nan=True)  # so that a known key's NaN is refused


def _check_values(verdict: VerdictJson) -> object:
    """The rules that types cannot state."""
    location = verdict["location"]
    if len(verdict["line"] or "") > SETTINGS.max_line_name_characters:
        raise ValueError(f"line is over {SETTINGS.max_line_name_characters} characters long")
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
