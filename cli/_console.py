"""Output on a console, or into a file, whose code page lacks some characters, as on Windows."""

import codecs
import io
import sys

_HANDLER = "faultcause-spelling"
# The signs that verdicts and help texts use. Other characters are escaped, so that none is lost.
_SPELLINGS = {
    "Ω": "ohm",
    "µ": "u",
    "°": " deg",
    "±": "+/-",
    "×": "x",
    "…": "...",
    "–": "-",
    "−": "-",
}


def tolerate_code_page() -> None:
    """From now on, spell out what standard output and error cannot encode."""
    codecs.register_error(_HANDLER, _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end].translate(str.maketrans(_SPELLINGS))
    return text.encode("ascii", "backslashreplace").decode(), error.end
