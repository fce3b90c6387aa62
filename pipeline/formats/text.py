"""Bytes to text, in whichever encoding a device or a Windows program wrote them.

A record holds only a few words outside ASCII, too few for general detectors of code pages. Here
each code page is scored by the surprisal, in bits, of the words that it gives. The lowest wins.
"""

import codecs
import math
import re
from collections.abc import Callable, Mapping
from functools import cache, cached_property, lru_cache, partial

from faultcause.pipeline.core import InputError, frozen
from faultcause.pipeline.formats.settings import SETTINGS

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
PADDING = "\x00\x1a"  # devices fill a file's last block with NUL or Ctrl-Z
# Colours and cursor moves, the marks around a message, page feeds and flow control.
_TERMINAL_CODES = re.compile(r"\x1b\[[\d;?]{0,20}[A-Za-z]|[\x00\x02\x03\x0c\x11\x13\x1a]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_SIGNS = dict.fromkeys("°ºªµΩ№±²³–—‘’“”«»€£§·×…\xa0", 8.0)
_UTF8_HAN = ("一".encode(), "龥".encode())
_WORD_BYTES = bytes(byte if byte >= 0x40 and byte != 0x5F else 0x20 for byte in range(256))


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """The text of `data`, with no byte-order mark or padding, and with LF line endings.

    The encoding is detected if None. Raises InputError, naming `source`, if a given one fails.
    """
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
        bits = _surprisals(_sample(data))
        return min(bits, key=bits.__getitem__)
    return "utf-8"


def encoding_doubt(data: bytes) -> str | None:
    """A warning where `decode` has to guess the encoding of a file, or to replace a byte.

    It quotes a line as it is read, for a person to check. None if the encoding is beyond doubt.
    """
    encoding = _find_encoding(data)
    if encoding == "ascii":
        return None
    lines = decode(data, "").split("\n")
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        if damaged := [number for number, line in enumerate(lines, 1) if "\ufffd" in line]:
            count = f" ({len(damaged)} lines have one)" * (len(damaged) > 1)
            shown = _excerpt(lines[damaged[0] - 1], "\ufffd")
            found = f"Line {damaged[0]} has a byte that is not {encoding} text{count}: {shown}."
            return f"{found} Mend it, or give the file's own encoding with --encoding."
    if wide_encoding(data) or data.startswith(codecs.BOM_UTF8):
        return None
    sample = _sample(data)
    bits = _surprisals(sample)
    if encoding == "utf-8":  # which a few Chinese or Korean letters can be by chance
        is_short = sum(byte > 0x7F for byte in sample) <= SETTINGS.chance_utf8_bytes
        if not (is_short and min(bits["gb18030"], bits["cp949"]) < bits[encoding]):
            return None
    rivals = sorted(bits.keys() - {encoding, "utf-8"}, key=lambda name: (bits[name], name))
    shown = _excerpt(next((line for line in lines if not line.isascii()), ""), "[^\x00-\x7f]")
    return (
        f"Its encoding is a guess, {encoding}, which reads {shown}. If that is wrong, give "
        f"--encoding (next likeliest: {', '.join(rivals[:3])}), or save it as UTF-8 or a workbook."
    )


def _excerpt(line: str, pattern: str) -> str:
    """The line from a little before the first match."""
    found = re.search(pattern, line)
    return quote(line[max(found.start() - 15, 0) :] if found else line)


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


def clean_name(name: str) -> str:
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


@frozen(eq=False)
class _CodePage:
    """An encoding, with what each of its letters costs."""

    name: str
    prior_bits: float  # how rare it is among fault records
    bits: Mapping[str, float]  # of each character outside ASCII
    beside_ascii_bits: float = 0.0  # for one of its letters next to an ASCII letter
    in_a_row_bits: float = 0.0  # for two of its letters together, or one as a whole word
    common: tuple[bytes, bytes] = (b"", b"")  # the range of its everyday multi-byte characters

    @cached_property
    def letter_bits(self) -> Callable[[str], float]:
        return lru_cache(maxsize=1024)(partial(_letter_bits, self))


def _ranked_letters(letters: str, first_bits: float) -> dict[str, float]:
    """Letters from commonest to rarest, each costing a few more bits than the last."""
    bits = {letter: first_bits + 5 * (i / len(letters)) ** 1.5 for i, letter in enumerate(letters)}
    return _SIGNS | {letter.upper(): cost + 0.5 for letter, cost in bits.items()} | bits


@cache
def _code_pages() -> tuple[_CodePage, ...]:
    western = _ranked_letters("éóãáíçñüäöèêúàõâßôåøæòìùîûëïœ", 3.5)
    central = _ranked_letters("áíéěłóřčąęšžżýśűőůńćăüöäúşţźňľťďôđâî", 3.5)
    turkish = _ranked_letters("ıüşçğöİ", 3.5)
    cyrillic = _ranked_letters("оаеинтрвслкпмдуязыбчгфцьйщжхшюіэёїєъ", 3.2)
    greek = _ranked_letters("αοτεισνηρπκμυλςάίόέγωδήύχθφώβξζψ", 3.4)
    # The words of a substation: line, current, voltage, phase, bus, protection, trip and so on.
    simplified = "线路电流压相母保护动作跳闸合开关零序变站主高低侧段通道频率差距离重启备用进出故障"
    traditional = (
        "線路電流壓相母保護動作跳脫閘合開關零序變站所主高低側段通道頻率差距離重啟備用進出故障器斷"
    )
    japanese = "線路電流圧相母保護動作遮断器零変所主高低側回送地絡短号系統" + "".join(
        map(chr, [*range(0x3041, 0x3094), *range(0x30A1, 0x30FD)])
    )
    korean = "전류압선로상모보호동작차단기영변소주고저측회송지락계통번서울산대남북부"

    any_letters = turkish | greek | central | cyrillic | western

    def words(characters: str) -> dict[str, float]:
        return _SIGNS | dict.fromkeys(characters, 6.5)

    return (
        # With the odd stray byte, or a character that a fixed-width field has cut in two.
        _CodePage("utf-8", 0, any_letters | words(simplified), common=_UTF8_HAN),
        _CodePage("cp1252", 0, western, in_a_row_bits=4),
        _CodePage("cp1251", 1, cyrillic, beside_ascii_bits=5),
        _CodePage("gb18030", 1, words(simplified), 1, common=(b"\xb0\xa1", b"\xd7\xf9")),
        _CodePage("cp866", 3, cyrillic, beside_ascii_bits=5),
        _CodePage("cp1250", 3, central, in_a_row_bits=3),
        _CodePage("cp850", 4, western, in_a_row_bits=4),
        _CodePage("cp1254", 4, turkish, in_a_row_bits=3),
        _CodePage("koi8-r", 7, cyrillic, beside_ascii_bits=5),
        _CodePage("cp1253", 7, greek, beside_ascii_bits=5),
        _CodePage("cp932", 4, words(japanese), 1, common=(b"\x88\x9f", b"\x98\x72")),
        _CodePage("cp949", 4, words(korean), 1, common=(b"\xb0\xa1", b"\xc8\xfe")),
        _CodePage("cp950", 4, words(traditional), 1, common=(b"\xa4\x40", b"\xc6\x7e")),
    )


def _sample(data: bytes) -> bytes:
    """The first distinct words outside ASCII."""
    lines = [line for line in data[:1_000_000].splitlines() if not line.isascii()][:200]
    words = dict.fromkeys(b" ".join(lines).translate(_WORD_BYTES).split())
    sample = b" ".join(word for word in words if not word.isascii())
    return sample[: SETTINGS.code_page_sample_bytes]


@lru_cache(maxsize=64)  # a device has the same names in every record
def _surprisals(sample: bytes) -> Mapping[str, float]:
    """In bits, by code page. Those of pages that cannot win may be understated."""
    texts = {page: f" {sample.decode(page.name, errors='replace')} " for page in _code_pages()}
    bits = {page: page.prior_bits + sum(map(page.letter_bits, texts[page])) for page in texts}
    # The letters' neighbours only add to that, so most pages are out before those are looked at.
    least_bits = math.inf
    for page in sorted(bits, key=bits.__getitem__):
        if bits[page] <= least_bits:
            bits[page] += _neighbour_bits(texts[page], page)
            least_bits = min(least_bits, bits[page])
    return {page.name: total for page, total in bits.items()}


def _neighbour_bits(text: str, page: _CodePage) -> float:
    total = 0.0
    for before, letter, after in zip(text, text[1:], text[2:], strict=False):
        if not letter.isascii() and letter not in _SIGNS:
            beside_ascii = " " < before < "\x80" or " " < after < "\x80"
            total += (
                SETTINGS.case_change_bits * (before.islower() and letter.isupper())
                + page.in_a_row_bits * (not before.isascii() or before == after == " ")
                + page.beside_ascii_bits * beside_ascii
            )
    return total


def _letter_bits(page: _CodePage, letter: str) -> float:
    if letter.isascii():
        return 0.0
    if letter in page.bits:
        return page.bits[letter]
    code = letter.encode(page.name, errors="ignore")
    is_common = len(code) == len(page.common[0]) > 0 and page.common[0] <= code <= page.common[1]
    if page.name in ("gb18030", "cp949"):  # their later additions have a lower second byte
        is_common = is_common and code[1] > 0xA0
    return 12.5 if is_common else SETTINGS.foreign_letter_bits


def without_terminal_codes(text: str) -> str:
    """Plain text, from a terminal's capture or from what has passed through mail."""
    return _TERMINAL_CODES.sub("", text).replace("\xa0", " ")
