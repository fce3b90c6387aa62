"""Typed access to a TOML table that notes every problem instead of stopping at the first."""

import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from faultcause.pipeline.core import unknown_name
from faultcause.pipeline.formats.text import quote

Bounds = tuple[float, float]
ANY: Bounds = (-1e12, 1e12)
TOP_KEYS = (
    *("version", "name", "kind", "nominal_kv", "frequency_hz", "terminals", "segments"),
    *("impedance_uncertainty_percent", "series_compensated", "wave_velocity_km_per_s"),
    *("aliases", "channels", "sources", "towers", "risk_zones", "theft"),
)
_MOST_LISTED = 16  # known keys in a message


class Fields:
    """One table. A getter returns None for a value that is absent, or wrong and so reported."""

    def __init__(self, table: Mapping[str, Any], path: str, problems: list[str]) -> None:
        self.table = table
        self.path = path
        self.problems = problems
        self._suggested: set[str] = set()

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def report(self, key: str, problem: str) -> None:
        place = self._place(key)
        self.problems.append(f"{place}: {problem}" if place else problem)

    def allow(self, keys: Iterable[str], kind: str = "key") -> None:
        """Report every other key, with the nearest of these."""
        known = list(keys)
        absent = {name.casefold(): name for name in known if name not in self.table}
        for key in self.table:
            if key in known:
                continue
            nearest = get_close_matches(key[:60].casefold(), absent, n=1, cutoff=0.5)
            if self.path and kind == "key" and key in TOP_KEYS:
                hint = "it belongs at the top of the file, above every [table]"
            elif nearest:
                self._suggested.add(absent[nearest[0]])
                hint = f"did you mean {absent[nearest[0]]!r}?"
            elif len(known) <= _MOST_LISTED:
                hint = f"known are {', '.join(known)}"
            else:
                hint = "`faultcause line` shows the usual ones"
            self.report("", f"unknown {kind} {quote(key)}; {hint}")

    def require(self, *keys: str) -> None:
        for key in keys:
            if key not in self.table and key not in self._suggested:  # one slip, one message
                self.report(key, "is missing")

    def number(self, key: str, bounds: Bounds = ANY, hint: str = "") -> float | None:
        value = self.table.get(key)
        if value is None:
            return None
        if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
            self.report(key, f"must be a number with no quotes or unit, not {_shown(value)}")
        elif not bounds[0] <= value <= bounds[1]:
            self.report(key, f"{_shown(value)} is outside {span(bounds)}{hint and '; '}{hint}")
        else:
            return float(value)
        return None

    def ratio(self, key: str) -> float | None:
        """A transformer's ratio, as a number or as on its plate: "1200/5" or "1200:5"."""
        value = self.table.get(key)
        if not isinstance(value, str):
            return self.number(key, (1e-3, 1e6))
        try:
            primary, secondary = map(float, value.replace(":", "/").split("/"))
            if 1e-3 <= primary / secondary <= 1e6:
                return primary / secondary
        except (ValueError, ZeroDivisionError):
            pass
        self.report(key, f'must be a number or a ratio such as "1200/5", not {_shown(value)}')
        return None

    def text(self, key: str) -> str | None:
        value = self.table.get(key)
        if value is None or _is_name(value):
            return value
        self.report(key, f"must be one line of text in quotes, not {_shown(value)}")
        return None

    def choice(self, key: str, options: Iterable[str], kind: str = "value") -> str | None:
        """One of the options, in any case."""
        value, known = self.text(key), list(options)
        if value is None or value in known:
            return value
        for option in known:
            if option.casefold() == value.casefold():
                return option
        self.report(key, unknown_name(kind, value[:60], known))
        return None

    def flag(self, key: str) -> bool:
        value = self.table.get(key, False)
        if not isinstance(value, bool):
            self.report(key, f"must be true or false, not {_shown(value)}")
        return value is True

    def names(self, key: str) -> tuple[str, ...]:
        """A list of texts; one text may stand without brackets."""
        values = self._list(key)
        if all(map(_is_name, values)):
            return tuple(values)
        self.report(key, 'must be a list of names in quotes, such as ["NORTH", "SOUTH"]')
        return ()

    def channels(self, key: str) -> tuple[str | int, ...]:
        """Channels by their names, or their numbers from 1."""
        values = self._list(key)
        if all(_is_name(value) or (type(value) is int and 0 < value < 1e6) for value in values):
            return tuple(values)
        self.report(key, "must give each channel's name in quotes, or its number from 1")
        return ()

    def child(self, key: str) -> "Fields":
        value = self.table.get(key, {})
        if not isinstance(value, dict):
            self.report(key, f"must be a table, headed [{self._place(key)}]")
            value = {}
        return Fields(value, self._place(key), self.problems)

    def children(self, key: str) -> list["Fields"]:
        """The tables of a [[list]], counted from 1 in messages."""
        values = self._list(key)
        if not all(isinstance(value, dict) for value in values):
            self.report(key, f"must be tables, each headed [[{self._place(key)}]]")
            return []
        place = self._place(key)
        return [Fields(value, f"{place}[{n}]", self.problems) for n, value in enumerate(values, 1)]

    def one_of(self, *keys: str) -> str | None:
        """Which of several spellings of one thing is used."""
        given = [key for key in keys if key in self.table]
        if len(given) > 1:
            self.report("", f"give only one of {' and '.join(given)}")
        return given[0] if given else None

    def _list(self, key: str) -> list[Any]:
        value = self.table.get(key, [])
        return value if isinstance(value, list) else [value]

    def _place(self, key: str) -> str:
        key = key if key.isprintable() else quote(key)
        return f"{self.path}.{key}" if self.path and key else self.path or key


def span(bounds: Bounds) -> str:
    return f"{bounds[0]:g} to {bounds[1]:g}"


def _is_name(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip()) and not any(map(_is_control, value))


def _is_control(character: str) -> bool:
    return character < " " or "\x7f" <= character <= "\x9f"


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:g}" if abs(value) < 1e300 or not isinstance(value, int) else f"{math.inf}"
    return quote(value) if isinstance(value, str) else f"a {type(value).__name__}"
