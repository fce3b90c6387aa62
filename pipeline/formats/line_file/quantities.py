"""Lengths and impedances, in each of the ways that drawings and relay settings give them."""

import cmath
import math

from faultcause.pipeline.core import KM_PER_MILE
from faultcause.pipeline.formats.line_file.fields import ANY, Bounds, Fields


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
    value = fields.number(key, (bounds[0] * scale, bounds[1] * scale), hint) if key else None
    return None if value is None else value / scale


def read_impedance(
    fields: Fields,
    sequence: str,
    length_km: float | None,
    secondary_to_primary: float | None,
    default_unit: str = "ohm_per_km",
) -> complex | None:
    """Primary ohms per km from R and X or from magnitude and angle, in any of their units.

    A length or ratio of None is one already reported as wrong, so nothing more is said of it.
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
    unit = (r_key or x_key or f"_{default_unit}").partition("_")[2]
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
