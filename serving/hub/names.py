"""What users and relays may call things, so that a name is safe wherever it goes."""

import re
import unicodedata
from typing import Annotated

from pydantic import AfterValidator

from faultcause.models import UNKNOWN
from faultcause.pipeline.core import InputError
from faultcause.serving.storable import storable

MAX_LINE_NAME_CHARACTERS = 200  # PostgreSQL cannot index a text of some thousand bytes
MAX_FILE_NAME_BYTES = 200  # file systems allow 255

_ACCOUNT = re.compile(r"[^\W_][\w.@-]{0,63}")
_CAUSE = re.compile(r"[^\W_][\w -]{0,39}")
_NOT_IN_FILE_NAMES = re.compile(r'[\x00-\x1f\x7f<>:"/\\|?*]')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


Text = Annotated[str, AfterValidator(storable)]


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
    if not name or len(name.encode(errors="replace")) > MAX_FILE_NAME_BYTES:
        raise InputError(repr(sent[:60]), "cannot be the name of a file here; rename it")
    return f"_{name}" if _WINDOWS_DEVICE.match(name) else name
