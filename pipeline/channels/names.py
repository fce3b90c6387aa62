"""What a channel's name, phase field and unit say about it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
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
    ("21", "32", "13"),  # Sepam relays write V1 − V2 as U21
    ("1-2", "2-3", "3-1"),
    ("rs", "st", "tr"),
    ("ry", "yb", "br"),
    ("rw", "wb", "br"),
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
    ("rojo", "amarillo", "azul"),
    ("azul", "branca", "vermelha"),
    ("ж", "з", "k"),  # yellow, green, red; Cyrillic letters stand here as `fold` leaves them
    ("a", "б", "b"),  # а, б, в: the order of the Russian alphabet
    ("a", "б", "c"),
    ("黄", "绿", "红"),
    ("1", "2", "3"),
    ("0", "4", "8"),  # clock hours, in Spain, Portugal and France
    ("4", "8", "12"),
)

# Typists mix the Cyrillic letters with the Latin ones whose capitals look the same.
_LOOKALIKES = str.maketrans("авсоіекмнртх", "abcoiekmhptx")
_ROMAN_NUMERALS = {ord("Ⅰ") + n: f" {n + 1}" for n in range(12)}


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Text without case, accents, full-width forms, lookalike letters or repeated spaces."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(bare.translate(_LOOKALIKES).split())


def _words(pattern: str) -> str:
    """A pattern for folded text. It is left to `re` to compile, as a record needs only a few."""
    return pattern.translate(_LOOKALIKES)


_START, _END = r"(?<![^\W\d_])", r"(?![^\W\d_])"  # of a run of letters
_CURRENT = _words(
    rf"curr|corr|couran|inten|strom|prad|akim|amp|ток(?![a-z]{{2}})|电流|電流|전류|{_START}d?i"
)
_VOLTAGE = _words(rf"volt|tens|spann|napi|gerilim|напр|电压|電壓|電圧|전압|{_START}[uv]")
_LONG_WORD = 3  # letters of a match that make it a word and not a symbol
_OTHER_UNIT = _words(r"^[kmкм]?(hz|гц|deg|°|rad|град|w|вт|var?|вар|ohm|ом|ω|%|s|ms|с)$")
_NOT_A_WAVEFORM = _words(
    rf"{_START}(mag|ang|angle|rms|thd|freq|frec|phasor|harm|mem|deg){_END}"
    r"|magnitud|frequen|frecuen|угол|частот|幅值|有效值|频率|相角"
)
# These must be whole words, since a bay may be called Cardiff, Restrepo or Faria.
_COMPUTED = _words(
    rf"{_START}(il?[abc]?)?(diff?(eren\w*)?|bias|restr(aint|icao|iccion)?|stab(ili\w*)?)l?[abc]?{_END}"
    rf"|{_START}(dt?[iuv]z?|i[cz]?d|iop|irt|irest?)_?l?[abc0-3]{_END}"
    rf"|{_START}(increm|replica|superimp|диф|торм|приращ|[δ∆])|差动|差流|制动|突变"
)
_REMOTE = _words(
    rf"{_START}(([iuv]l?[abc]?)?(rem|rmt)([iuv]l?[abc])?|opp){_END}|remot[aeo]|far[ _-]?end"
    r"|distant|gegenende|удал|противоп|对侧|对端|對側|相手"
)
_OTHER_PLANT = _words(
    rf"{_START}(react|reakt|reator|shunt|coupl|acopl|kuppl|synch|sincr|реакт|шсв)"
    rf"|{_START}(rea[ct]|s[iy]nc){_END}|电抗|高抗|母联|同期"
)
_BREAKER = _words(
    rf"{_START}(cb|bk|bkr|brk|breaker|q|qa|qf|dj|ls|disj\w*|interr\w*|выкл\w*){_END}"
    rf"|{_START}(tie|mid|middle|cent(er|re|ral|ro)){_END}|{_START}в(?=[ -]?\d)|开关|断路器|[边中]"
)
_CT = _words(rf"{_START}(ct|tc|ti|тт){_END}")
# Words that say where in a diameter a breaker stands, and so do not name another circuit.
_BREAKER_PLACE = _words(rf"{_START}(main|bus|side|barra|lado|outer|inner){_END}|[侧母]")
# A bay, Feld or ячейка is not among these: it may hold one of a line's two breakers.
_CIRCUIT_NUMBER = _words(
    r"(?:line|linh?ea|linha|ligne|leitung|feeder|fdr|circuito?|ckt|bus|wdg|winding|alim\w*"
    r"|depart|abgang|trafo|вл|кл|фидер|ввод|线路)[\W_]*(\d+)(?!\d| ?k[vв])"
    r"|(\d+) ?[#号]?[回线段]"
)
_RESIDUAL = _words(
    rf"3 ?[iuv][0o]|{_START}(tw|f\d)?[iuv][ _]?(l?n|g|e|0|o|r|r?es|rsd|sum|en|ne|sef)[wxyz]?{_END}"
    r"|neutr|resid|earth|ground|tierra|terra|terre|erd|homopol|нул|零序"
)
_SYMBOLS = frozenset({"i", "u", "v", "il", "ul", "vl", "kv", "ka", *"电流压相"})
_PARALLEL = _words(rf"//|paral|mutu|парал|邻线|{_START}(3i[0o]п|i[0o]p|im|inm){_END}")
_TRANSFORMER = _words(rf"{_START}(trafo|xfmr|autotr)|主变|变压器")
_LOW_SIDE = re.compile(rf"{_START}(lv|mv|tv|bt|нн|сн){_END}|低压|中压")
_DIRECT = _words(r"dc|pol[eo]|直流|пост")
_IDEOGRAPHS = "\u2e80", "\u9fff"  # a pattern with this range takes 4 ms to compile
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_LATIN_NUMERAL = re.compile(r"(?<![a-z])(i{2,3}(?![a-z])|i(?=[回母段线]))|(?<=母线)i(?![a-z])")
_NEUTRAL_FIELDS = ("n", "g", "e", "0", "o", "res")


def quantity(channel: AnalogChannel) -> Quantity | None:
    """Whether a channel samples a current or a voltage: by its unit, or else by its name."""
    return _quantity(channel.name, channel.unit)


@lru_cache(maxsize=4096)
def _quantity(label: str, unit: str) -> Quantity | None:
    name = fold(label)
    if re.search(_NOT_A_WAVEFORM, name):
        return None
    if unit in ("A", "V"):
        return "current" if unit == "A" else "voltage"
    if re.match(_OTHER_UNIT, fold(unit)):
        return None
    if name.startswith("tw") and len(name) <= len("tw-a"):
        return "current"  # travelling-wave recorders name their current inputs TWA, TWB and TWC
    name = name.removeprefix("tw")
    found: list[tuple[bool, int, Quantity]] = []
    patterns: dict[Quantity, str] = {"current": _CURRENT, "voltage": _VOLTAGE}
    for kind, pattern in patterns.items():
        found += [
            (len(match[0]) < _LONG_WORD and match[0].isascii(), match.start(), kind)
            for match in re.finditer(pattern, name)
        ]
    return min(found)[2] if found else None


@lru_cache(maxsize=256)
def declared_phase(field: str) -> str:
    """A channel's phase field, without the earth that some devices append."""
    return re.sub(r"(?<=.)-?[neg]$|相$", "", fold(field))


@lru_cache(maxsize=4096)
def is_computed(name: str) -> bool:
    """A differential, restraint or incremental quantity, which the relay made from others."""
    return bool(re.search(_COMPUTED, fold(name)))


@lru_cache(maxsize=4096)
def is_remote(name: str) -> bool:
    """Measured at the line's far end."""
    return bool(re.search(_REMOTE, fold(name)))


@lru_cache(maxsize=4096)
def is_other_plant(name: str) -> bool:
    """Measured on a reactor, a bus coupler or a synchronising input."""
    return bool(re.search(_OTHER_PLANT, fold(name)))


def may_be_line(name: str) -> bool:
    """Not named after a power transformer or other plant."""
    return not (is_other_plant(name) or re.search(_TRANSFORMER, fold(name)))


def is_breaker(name: str) -> bool:
    """Named after a breaker."""
    return bool(re.search(_BREAKER, fold(name)))


def is_ct(name: str) -> bool:
    """Named after a current transformer, which may be a breaker's or one core of several."""
    return bool(re.search(_CT, fold(name)))


def are_two_circuits(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether the names of two sets differ in a word or a circuit's number, as two feeders' do."""

    def circuit(labels: Sequence[str]) -> tuple[set[str], list[tuple[str, str]]]:
        bare = [
            re.sub(_BREAKER_PLACE, " ", re.sub(_BREAKER, " ", _numbered(each))) for each in labels
        ]
        words = {
            word
            for word in shared_tokens(bare)[0]
            if word.isalpha() and (len(word) >= _LONG_WORD or _is_ideograph(word[0]))
        }
        return words, re.findall(_CIRCUIT_NUMBER, _numbered(labels[0]))

    return circuit(first) != circuit(second) or is_low_side(first[0]) != is_low_side(second[0])


def is_low_side(name: str) -> bool:
    """Measured on a transformer's lower voltage, where the same fault makes more amperes."""
    return bool(_LOW_SIDE.search(name.casefold()))  # folded, СН would be the CH of a channel


def is_residual(channel: AnalogChannel) -> bool:
    """The sum of three phases, or an earth connection."""
    return _is_residual(fold(channel.name), fold(channel.phase))


@lru_cache(maxsize=4096)
def _is_residual(name: str, phase: str) -> bool:
    return phase in _NEUTRAL_FIELDS or bool(re.search(_RESIDUAL, f"{name} | {phase}"))


@lru_cache(maxsize=4096)
def is_parallel(name: str) -> bool:
    """The residual current of a parallel line, wired in for mutual compensation."""
    return bool(re.search(_PARALLEL, fold(name)))


def is_direct(name: str) -> bool:
    """Named as a DC quantity."""
    return bool(re.search(_DIRECT, fold(name)))


def shared_tokens(labels: Sequence[str]) -> tuple[frozenset[str], frozenset[str]]:
    """The words and the numbers that all members of a set have in their names.

    The phase is not among them, since it differs. A word with its number, as in "line 2", counts
    as one more word; a bare number says less, since line 2 need not be on bus 2.
    """
    shared = frozenset.intersection(*map(_tokens, labels))
    numbers = frozenset(filter(str.isdigit, shared))
    return shared - numbers, numbers


@lru_cache(maxsize=4096)
def _tokens(label: str) -> frozenset[str]:
    spaced = "".join(f" {each} " if _is_ideograph(each) else each for each in _numbered(label))
    parts = [part for part in _TOKEN.findall(spaced) if part not in _SYMBOLS]
    parts = [part.lstrip("0") or "0" for part in parts]
    joined = [
        first + second
        for first, second in pairwise(parts)
        if second.isdigit() or (first.isdigit() and _is_ideograph(second[0]))
    ]
    return frozenset(parts + joined)


def _is_ideograph(character: str) -> bool:
    """Each of these is a word by itself."""
    return _IDEOGRAPHS[0] <= character <= _IDEOGRAPHS[1]


def _numbered(label: str) -> str:
    """A folded label with its Roman numerals as digits."""
    return _LATIN_NUMERAL.sub(lambda run: f" {len(run[0])}", fold(label.translate(_ROMAN_NUMERALS)))
