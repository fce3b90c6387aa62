"""Units as registers write them, in a header or after a number."""

import re
from dataclasses import dataclass
from functools import lru_cache

from faultcause.pipeline.core import KM_PER_MILE
from faultcause.pipeline.formats.utility.names import fold

_KM = {
    "100 ?(?:km|км)": 100.0,
    "kft|1000 ?(?:ft|feet)": 0.3048,
    r"kms?|км|[kq]u?ilomet\w+|километр\w*": 1.0,
    "mi|miles?|millas?|milhas?|meilen?|мил[ьия]": KM_PER_MILE,
    "ft|feet|foot|pies|pes|pieds": 0.0003048,
    r"m|м|met(?:er|re|ro)s?|метр\w*": 0.001,
}
_OHM = "(?:ohm(?:s|ios?)?|ω|ом)"
_SIEMENS = "(?:s|siemens|mhos?|см)"
_MICRO = "(?:μ|u|micro ?|mikro|мк)"
# Each spelling with its kind, and its size in that kind's base unit.
_UNITS = {
    "p ?u|per unit|por unidade?|о е": ("pu", 1.0),
    "%|percent|pct": ("pu", 0.01),
    f"(?:m|milli|м){_OHM}": ("ohm", 1e-3),
    _OHM: ("ohm", 1.0),
    f"{_MICRO}{_SIEMENS}|10 6 {_SIEMENS}|{_SIEMENS} 10 6": ("siemens", 1e-6),
    f"(?:m|milli|м){_SIEMENS}": ("siemens", 1e-3),
    _SIEMENS: ("siemens", 1.0),
    "nf|нф": ("farad", 1e-9),
    f"{_MICRO}[fф]": ("farad", 1e-6),
    "pf|пф": ("farad", 1e-12),
    "mh|мгн": ("henry", 1e-3),
    "mvar|мвар": ("mvar", 1.0),
    "k ?v|кв": ("kv", 1.0),
    "v|volts?|в": ("kv", 1e-3),
}
_OTHER_UNIT_WORDS = "hz|гц|deg|degrees|°|mva|мва|a|а|mm2?|мм2?|min|h|per|por|par|pro|на"
_NUMBER_AND_UNIT = re.compile(r"([-+−]?[\d.,][\d.,\s'’]*(?:[eE][-+]?\d+)?)\s*(\D.{0,30})?")


@dataclass(frozen=True)
class Unit:
    kind: str  # blank if the text names only a length
    size: float
    length_km: float | None  # the length that it names: the unit itself, or what it is per


def _find(pattern: str, text: str) -> bool:
    return re.search(rf"(?<!\S)(?:{pattern})(?!\S)", text) is not None


def _spaced(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|[%°]", fold(text)))


@lru_cache(maxsize=1024)
def find_unit(text: str) -> Unit:
    """The unit that a text names, as in `X1 (Ω/km)` or `length_miles`."""
    words = _spaced(text)
    kind, size = next((unit for name, unit in _UNITS.items() if _find(name, words)), ("", 1.0))
    return Unit(kind, size, next((km for name, km in _KM.items() if _find(name, words)), None))


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    any_unit = "|".join([*_KM, *_UNITS, _OTHER_UNIT_WORDS])
    words = _spaced(text[:40])
    return re.fullmatch(rf"(?:(?:{any_unit}) ){{1,4}}", f"{words} ") is not None


def split_quantity(cell: str) -> tuple[str, str]:
    """("12,5", "km") for "12,5 km". Any other text is returned whole, with no unit."""
    found = _NUMBER_AND_UNIT.fullmatch(cell) if len(cell) < 80 else None
    if found and found[2] and is_unit(found[2]):
        return found[1].strip(), found[2]
    return cell, ""


def stated_number(text: str, unit: str) -> float | None:
    """The one number that a title or header gives in a unit, as in `on 100 MVA`."""
    found = re.findall(rf"(?<![\d.,])(\d{{1,4}}(?:[.,]\d+)?)[ _]?(?:{unit})(?![^\W_])", fold(text))
    values = {float(number.replace(",", ".")) for number in found}
    return values.pop() if len(values) == 1 else None
