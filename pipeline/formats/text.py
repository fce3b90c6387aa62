"""Bytes to text, in whichever encoding a device or a Windows program wrote them."""

import codecs
import re

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats.code_pages import likeliest_code_page

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
PADDING = "\x00\x1a"  # devices fill a file's last block with NUL or Ctrl-Z
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """The text, with no byte-order mark or padding and with every line ending in LF alone."""
    return decode_naming(data, source, encoding)[0]


def decode_naming(data: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """As `decode`, with the name of the encoding that was used."""
    if encoding is None:
        encoding = _find_encoding(data)
        text = data.decode(encoding, errors="replace")
    else:
        text = _decode_as_told(data, source, encoding)
    text = text.lstrip("\ufeff").rstrip(PADDING)
    return text.replace("\r\n", "\n").replace("\r", "\n"), encoding


def _find_encoding(data: bytes) -> str:
    if wide := wide_encoding(data):
        return wide
    if data.isascii():
        return "ascii"
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return likeliest_code_page(data)
    return "utf-8"


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by the NUL beside each ASCII character."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return None if encoding == "utf-8" else encoding
    head = data[:400].rstrip(b"\x00")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def tidy(name: str) -> str:
    """A name from a file, with no control characters to act on a terminal."""
    return (name if name.isprintable() else _CONTROL.sub(" ", name)).strip()


def quote(text: str) -> str:
    """A piece of a file, short and harmless enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else f"{text[:60]}…")


def _decode_as_told(data: bytes, source: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        cause = f"unknown encoding {encoding!r}; try utf-8, cp1252, cp1251, cp866 or gbk"
    except ValueError:
        cause = f"it is not {encoding} text; name another encoding, or none to have it found"
    raise InputError(source, cause)
