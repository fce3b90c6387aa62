"""Dates, times and time zones as devices and spreadsheets write them."""

import re
from dataclasses import dataclass
from datetime import datetime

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


@dataclass(frozen=True)
class Stamp:
    time_ns: int
    decimals: int  # of the seconds, as written
    swapped: bool  # it is a date only with day and month the other way round
    utc_offset_s: int | None = None


def parse_stamp(text: str, *, month_first: bool) -> Stamp | None:
    """A date and time, or None if it is garbled. `month_first` settles 01/02/2024 alone."""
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
