"""Dates, times, time zones and units, as devices and spreadsheets write them."""

import re
import unicodedata
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from faultcause.pipeline.core import to_ns

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_STAMP = re.compile(
    r"(\d{1,4}|[a-z]{3,9}) ?([/.\- ]) ?(\d{1,2}|[a-z]{3,9}) ?[/.\- ] ?(\d{1,4})[\s,t/]{1,9}"
    r"(\d{1,2}) ?[:.] ?(\d{1,2})(?: ?[:.] ?(\d{1,2})(?:[.,:] ?(\d{0,18}))?)?"
    r" ?([ap]m)? ?(z|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_TIME_CODE = re.compile(r"(?:utc|gmt)?([+-]?)(\d{1,2})(?:[h:]?(\d\d)|h0?)?t?", re.ASCII)
_YEARS = range(1900, 2200)  # outside these, a clock was never set
_FIRST_TWO_DIGIT_YEAR = 1969  # the POSIX convention, which keeps an unset clock in 1970
_BASES = {
    "V": ("v", "volt", "volts", "voltios", "voltio", "vac", "vdc", "в", "вольт", "伏", "伏特"),
    "A": ("a", "amp", "amps", "ampere", "amperes", "amperios", "а", "ампер", "安", "安培"),
}
_PREFIXES = {
    1.0: ("",),
    1e3: ("k", "K", "к", "К", "kilo", "千"),
    1e6: ("M", "М", "mega"),
    1e9: ("G",),
    1e-3: ("m", "м", "milli", "毫"),
    1e-6: ("u", "μ", "мк", "micro"),
    1e-9: ("n",),
}
_FACTORS = {prefix: factor for factor, prefixes in _PREFIXES.items() for prefix in prefixes}
_BRACKETED = re.compile(r"(.{1,200})[(\[]([^()\[\]]{1,20})[)\]]")
_APPENDED = re.compile(r"(.{1,200})[_/, ](\w{1,8})")
_BARE_QUANTITY = re.compile(r"(?i)[ivu]|current|voltage")
_PHASE_CURRENT = re.compile(r"(?i)3?i_?(?:[abcnrstge0-3]|l[123]|dc)")
_QUALIFIER = re.compile(r"(?i)[\s_(]*(?:rms|peak|pk|prim?|sec)?[\s.)]*$")


class Stamp(NamedTuple):
    time_ns: int
    decimals: int  # of the seconds, as written
    swapped: bool  # it is a date only with day and month the other way round
    utc_offset_s: int | None = None


def parse_stamp(text: str, *, month_first: bool) -> Stamp | None:
    """A date and time, or None if `text` is neither. `month_first` decides only 01/02/2024."""
    found = _STAMP.fullmatch(text.strip(' \t,"').lower())
    if not found:
        return None
    first, separator, second, third, hour, minute, seconds, fraction, half, zone = found.groups("")
    if first.isdigit() and len(first) > 2:
        orders = [(first, second, third)]
    else:
        orders = [(third, second, first), (third, first, second)]
        if first.isalpha() or (month_first and separator != "." and second.isdigit()):
            orders.reverse()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    if int(seconds or 0) > 60:  # 60 is a leap second
        return None
    within_minute_ns = int(seconds or 0) * 10**9 + int(fraction[:9].ljust(9, "0"))
    for swapped, (year, month, day) in enumerate(orders):
        try:
            time = datetime(_year(year), _month(month), int(day), hours, int(minute))
        except ValueError:
            continue
        if time.year in _YEARS:
            offset_s = 0 if zone == "z" else parse_time_code(zone)
            return Stamp(to_ns(time) + within_minute_ns, len(fraction), bool(swapped), offset_s)
    return None


def parse_time_code(code: str) -> int | None:
    """Seconds ahead of UTC for a code such as `-5h30`, `+3` or `+01:00`."""
    found = _TIME_CODE.fullmatch(code.strip().lower())
    if not found or int(found[2]) > 14 or int(found[3] or 0) > 59:
        return None
    return (-1 if found[1] == "-" else 1) * (int(found[2]) * 3600 + int(found[3] or 0) * 60)


def _year(text: str) -> int:
    if len(text) > 3:
        return int(text)
    # Three digits count from 1900, as C's tm_year does, and 2019 then ends in the same two.
    return _FIRST_TWO_DIGIT_YEAR + (int(text) - _FIRST_TWO_DIGIT_YEAR) % 100


def _month(text: str) -> int:
    return int(text) if text.isdigit() else _MONTHS.index(text[:3]) + 1


@lru_cache(maxsize=256)
def base_unit(unit: str) -> tuple[str, float]:
    """("V", 1000.0) for "kV". What is neither a voltage nor a current keeps its spelling."""
    word = _QUALIFIER.sub("", unicodedata.normalize("NFKC", unit[:32]).strip(" []("), count=1)
    for base, spellings in _BASES.items():
        for spelling in spellings:
            if word.lower().endswith(spelling):
                prefix = word[: -len(spelling)].strip()
                factor = _FACTORS.get(prefix if len(prefix) < 2 else prefix.lower())
                # Nobody records mega-amperes: MA is mA from a device that has only capitals.
                if factor:
                    return base, 1e-3 if (base, factor) == ("A", 1e6) else factor
    return unit, 1.0


def split_unit(label: str) -> tuple[str, str, float]:
    """("VA", "V", 1000.0) for "VA (kV)", "VA [kV]", "VA/kV" or "VA_kV"."""
    label = label.replace("（", "(").replace("）", ")")
    if found := _BRACKETED.fullmatch(label):
        name, (unit, factor) = found[1].strip(), base_unit(found[2].strip())
        # In "I(A)" and "Current (B)" the letter is a phase.
        if not (found[2] in "ABCabc" and _BARE_QUANTITY.fullmatch(name)):
            return name, unit, factor
    elif found := _APPENDED.fullmatch(label):
        name, (unit, factor) = found[1].strip(), base_unit(found[2])
        is_phase = found[2] in "Aa" and not _PHASE_CURRENT.fullmatch(name)
        if unit in _BASES and not is_phase:
            return name, unit, factor
    return label, "", 1.0
