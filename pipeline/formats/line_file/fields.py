"""Typed values, lengths and impedances from a TOML table. Every problem is noted, not raised."""

import cmath
import math
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from faultcause.pipeline.core import KM_PER_MILE, unknown_name
from faultcause.pipeline.formats.line_file.settings import SETTINGS, Bounds
from faultcause.pipeline.formats.text import quote

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
ANY: Bounds = (-1e12, 1e12)
TOP_KEYS = (
    *("version", "name", "kind", "nominal_kv", "frequency_hz", "terminals", "segments"),
    *("impedance_uncertainty_percent", "series_compensated", "wave_velocity_km_per_s"),
    *("aliases", "channels", "sources", "towers", "risk_zones", "theft"),
    *("shunt_reactors", "series_capacitors", "parallel_circuit", "priors"),
)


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
            elif len(known) <= SETTINGS.max_listed_keys:
                hint = f"known are {', '.join(known)}"
            else:
                hint = "`faultcause line` shows the usual ones"
            self.report("", f"unknown {kind} {quote(key)}; {hint}")

    def require(self, *keys: str) -> None:
        for key in keys:
            if key not in self.table and key not in self._suggested:  # reported as misspelt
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

    def numbers(self, key: str, count: int, bounds: Bounds, hint: str) -> tuple[float, ...] | None:
        """A list of so many numbers."""
        values = self._list(key)
        if len(values) != count:
            self.report(key, f"must be a list of {count} numbers; {hint}")
            return None
        found = []
        for value in values:
            number = Fields({key: value}, self.path, self.problems).number(key, bounds, hint)
            if number is None:
                return None
            found.append(number)
        return tuple(found)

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

    def respelt(self, names: Iterable[str]) -> "Fields":
        """The table with each key that is one of the names, in any case, spelt as that name."""
        spellings = {name.casefold(): name for name in names}
        table: dict[str, Any] = {}
        for key, value in self.table.items():
            name = spellings.get(key.casefold(), key)
            if name in table:
                self.report("", f"{name!r} is given twice, in different case")
            table[name] = value
        return Fields(table, self.path, self.problems)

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


def scaled(bounds: Bounds, factor: float) -> Bounds:
    return bounds[0] * factor, bounds[1] * factor


def span(bounds: Bounds) -> str:
    return f"{bounds[0]:g} to {bounds[1]:g}"


def _is_name(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip()) and not _CONTROL.search(value)


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:g}" if abs(value) < 1e300 or not isinstance(value, int) else f"{math.inf}"
    return quote(value) if isinstance(value, str) else f"a {type(value).__name__}"


def length_keys(name: str) -> tuple[str, str]:
    return f"{name}_km", f"{name}_miles"


def per_length_keys(name: str) -> tuple[str, str]:
    return f"{name}_per_km", f"{name}_per_mile"


def impedance_keys(sequence: str, *, per_length: bool = True) -> list[str]:
    """Every key that can describe one impedance; `sequence` is "1", "0" or "0m"."""
    units = _units(per_length)
    return [*(f"{part}{sequence}_{unit}" for part in "rxz" for unit in units), f"z{sequence}_deg"]


def read_km(fields: Fields, name: str, bounds: Bounds, hint: str = "") -> float | None:
    """The value of NAME_km or NAME_miles, which is required."""
    key = fields.one_of(*length_keys(name))
    if key is None:
        fields.require(f"{name}_km")
        return None
    scale = KM_PER_MILE if key.endswith("miles") else 1.0
    value = fields.number(key, (bounds[0] / scale, bounds[1] / scale), hint)
    return None if value is None else value * scale


def read_per_km(fields: Fields, name: str, bounds: Bounds, hint: str = "") -> float | None:
    """The value of NAME_per_km or NAME_per_mile, if either is there."""
    key = fields.one_of(*per_length_keys(name))
    scale = KM_PER_MILE if key and key.endswith("mile") else 1.0
    value = fields.number(key, scaled(bounds, scale), hint) if key else None
    return None if value is None else value / scale


def read_impedance(
    fields: Fields,
    sequence: str,
    length_km: float | None,
    secondary_to_primary: float | None,
    usual_keys: tuple[str, str] = ("z1_ohm", "z1_deg"),
) -> complex | None:
    """Primary ohms per km from R and X or from magnitude and angle, in any of their units.

    A length or ratio of None is one already reported as wrong, so nothing more is said of it.
    If the impedance is absent, it is asked for in the form of the table's other impedance, or else
    by the `usual_keys` of Z1, which are those of a draft.
    """

    def part(key: str | None) -> float | None:
        value = fields.number(key, (0, ANY[1])) if key else None
        if key is None or value is None:
            return None
        if "_per_" in key:
            return value / KM_PER_MILE if key.endswith("mile") else value
        to_primary = secondary_to_primary if "secondary" in key else 1.0
        return value * to_primary / length_km if to_primary and length_km else None

    r_key, x_key, z_key = (
        fields.one_of(*(f"{letter}{sequence}_{unit}" for unit in _units(True))) for letter in "rxz"
    )
    angle_key = f"z{sequence}_deg"
    if not (r_key or x_key or z_key or angle_key in fields):
        other = [key for key in impedance_keys("0" if sequence == "1" else "1") if key in fields]
        fields.require(*(key[0] + sequence + key[2:] for key in other or usual_keys))
        return None
    if z_key or angle_key in fields:
        if r_key or x_key:
            polar_key = z_key or angle_key
            fields.report("", f"give either {r_key or x_key} or {polar_key}, not both forms")
            return None
        fields.require(z_key or f"z{sequence}_ohm", angle_key)
        magnitude = part(z_key)
        angle_deg = fields.number(angle_key, (5, 90), "give it in degrees")
        if magnitude is None or angle_deg is None:
            return None
        return cmath.rect(magnitude, math.radians(angle_deg))
    unit = (r_key or x_key or "").partition("_")[2]
    fields.require(r_key or f"r{sequence}_{unit}", x_key or f"x{sequence}_{unit}")
    r_ohm, x_ohm = part(r_key), part(x_key)
    return None if r_ohm is None or x_ohm is None else complex(r_ohm, x_ohm)


def read_secondary_to_primary(fields: Fields) -> float | None:
    """The factor from a relay's ohms to the line's: the VT ratio over the CT ratio."""
    if any(key.endswith("_secondary_ohm") for key in fields.table):
        fields.require("ct_ratio", "vt_ratio")
    elif given := [key for key in ("ct_ratio", "vt_ratio") if key in fields]:
        # Passing over the ratios would silently take secondary ohms as primary.
        fields.report(given[0], "applies only to keys such as z1_secondary_ohm, and none is given")
    ct_ratio, vt_ratio = fields.ratio("ct_ratio"), fields.ratio("vt_ratio")
    return vt_ratio / ct_ratio if ct_ratio and vt_ratio else None


def _units(per_length: bool) -> tuple[str, ...]:
    return (*(per_length_keys("ohm") if per_length else ()), "ohm", "secondary_ohm")
