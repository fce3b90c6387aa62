"""What a channel's name, phase field and unit say about it."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

from faultcause.pipeline.core import AnalogChannel

Quantity = Literal["current", "voltage"]
Convention = tuple[str, str, str]

PHASE_TO_PHASE: tuple[Convention, ...] = (
    ("ab", "bc", "ca"),
    ("a-b", "b-c", "c-a"),
    ("l1l2", "l2l3", "l3l1"),
    ("l1-l2", "l2-l3", "l3-l1"),
    ("12", "23", "31"),
    ("1-2", "2-3", "3-1"),
    ("rs", "st", "tr"),
    ("ry", "yb", "br"),
    ("uv", "vw", "wu"),
)
# Digits come last, as they also count feeders, windings and sequence components.
PHASES: tuple[Convention, ...] = (
    ("a", "b", "c"),
    ("l1", "l2", "l3"),
    ("r", "s", "t"),
    ("r", "y", "b"),
    ("r", "w", "b"),
    ("u", "v", "w"),
    ("a", "b", "v"),  # Brazil: azul, branca, vermelha
    ("red", "yellow", "blue"),
    ("red", "white", "blue"),
    ("azul", "branca", "vermelha"),
    ("ж", "з", "к"),  # yellow, green, red
    ("黄", "绿", "红"),
    ("1", "2", "3"),
    ("0", "4", "8"),  # clock hours, in Spain, Portugal and France
    ("4", "8", "12"),
)

# Typists mix the Cyrillic letters that look like A, B, C and O with the Latin ones.
_LOOKALIKES = str.maketrans("авсоі", "abcoi")


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Text without case, accents, full-width forms, lookalike letters or repeated spaces."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(bare.translate(_LOOKALIKES).split())


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.translate(_LOOKALIKES))


_START, _END = r"(?<![^\W\d_])", r"(?![^\W\d_])"  # of a run of letters
_CURRENT = _words(rf"curr|corr|couran|inten|strom|prad|akim|amp|ток|电流|電流|전류|{_START}d?i")
_VOLTAGE = _words(rf"volt|tens|spann|napi|gerilim|напр|电压|電壓|電圧|전압|{_START}[uv]")
_LONG_WORD = 3  # letters of a match that make it a word and not a symbol
_OTHER_UNIT = _words(r"^[kmкм]?(hz|гц|deg|°|rad|град|w|вт|var?|вар|ohm|ом|ω|%|s|ms|с)$")
_NOT_A_WAVEFORM = _words(
    rf"{_START}(mag|ang|angle|rms|thd|freq|frec|phasor|harm|mem|deg){_END}"
    r"|magnitud|frequen|frecuen|угол|частот|幅值|有效值|频率|相角"
)
_COMPUTED = _words(
    rf"dif|bias|restr|stab|{_START}(dt?i|id|icd|izd|iop|irt|ires)l?[abc123]?{_END}"
    r"|диф|торм|差动|差流|制动"
)
_ELSEWHERE = _words(
    rf"{_START}(rem|rmt|far|opp){_END}|remot|reac|reat|shunt|coupl|sync|sinc"
    r"|удал|реакт|шсв|对侧|电抗|母联"
)
_RESIDUAL = _words(
    rf"3 ?[iuv][0o]|{_START}(tw|f\d)?[iuv][ _]?(l?n|g|e|0|o|r?es|rsd|sum|en|ne)[wxyz]?{_END}"
    r"|neutr|resid|earth|ground|tierra|terra|terre|erd|homopol|нул|零序"
)
_PARALLEL = _words(rf"//|paral|mutu|парал|邻线|{_START}(3i[0o]п|i[0o]p|im|inm){_END}")
_LOW_SIDE = _words(rf"{_START}(lv|mv|tv|bt|нн|сн){_END}|低压|中压")
_DIRECT = _words(r"dc|pol[eo]|直流|пост")
_NEUTRAL_FIELDS = ("n", "g", "e", "0", "o", "res")


def quantity(channel: AnalogChannel) -> Quantity | None:
    """Whether a channel samples a current or a voltage: by its unit, or else by its name."""
    return _quantity(fold(channel.name), channel.unit)


@lru_cache(maxsize=4096)
def _quantity(name: str, unit: str) -> Quantity | None:
    if _NOT_A_WAVEFORM.search(name):
        return None
    if unit in ("A", "V"):
        return "current" if unit == "A" else "voltage"
    if _OTHER_UNIT.match(fold(unit)):
        return None
    if name.startswith("tw") and len(name) <= len("tw-a"):
        return "current"  # travelling-wave recorders name their current inputs TWA, TWB and TWC
    name = name.removeprefix("tw")
    found: list[tuple[bool, int, Quantity]] = []
    patterns: dict[Quantity, re.Pattern[str]] = {"current": _CURRENT, "voltage": _VOLTAGE}
    for kind, pattern in patterns.items():
        found += [
            (len(match[0]) < _LONG_WORD and match[0].isascii(), match.start(), kind)
            for match in pattern.finditer(name)
        ]
    return min(found)[2] if found else None


def declared_phase(channel: AnalogChannel) -> str:
    """The phase field, without the earth that some devices append."""
    return re.sub(r"(?<=.)-?[neg]$|相$", "", fold(channel.phase))


def is_computed(name: str) -> bool:
    """A differential or restraint quantity, which the relay made from other currents."""
    return bool(_COMPUTED.search(fold(name)))


def is_elsewhere(name: str) -> bool:
    """Measured at the remote end, or on plant that is not a line."""
    return bool(_ELSEWHERE.search(fold(name)))


def is_low_side(name: str) -> bool:
    """Measured on a transformer's lower voltage, where the same fault makes more amperes."""
    return bool(_LOW_SIDE.search(fold(name)))


def is_residual(channel: AnalogChannel) -> bool:
    """The sum of three phases, or an earth connection."""
    return fold(channel.phase) in _NEUTRAL_FIELDS or bool(_RESIDUAL.search(fold(channel.name)))


def is_parallel(name: str) -> bool:
    """The residual current of a parallel line, wired in for mutual compensation."""
    return bool(_PARALLEL.search(fold(name)))


def is_direct(name: str) -> bool:
    """Named as a DC quantity."""
    return bool(_DIRECT.search(fold(name)))


def tokens(text: str) -> frozenset[str]:
    """The Latin words, other words and numbers in a name, without its one-letter symbols."""
    return frozenset(re.findall(r"[a-z]{3,}|\d+|[^\W\da-z_]{2,}", fold(text)))
