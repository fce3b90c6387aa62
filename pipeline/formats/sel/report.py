"""A SEL relay's own result and line settings, from the text of a .hdr file or an event."""

import cmath
import math
import re
from collections.abc import Mapping

from faultcause.pipeline.core import KM_PER_MILE, RelayReport
from faultcause.pipeline.formats.settings import SETTINGS
from faultcause.pipeline.formats.text import clean_name

# Relays write `KEY := 1`, `KEY = 1`, `"KEY",1` or `Key: 1`, often several to a line.
_VALUE = re.compile(r'"? {0,9}(?::=|=|,|:) {0,20}(?:"([^"\n]{0,80})"|((?: ?[^\s",=:]){1,80}))')
_NUMBER = re.compile(r"\s*([-+]?\d{1,9}(?:\.\d{1,12})?)(?![\d.])\s*\(?(km|mi)?", re.I | re.A)
_FAULT = re.compile(r"\s*[1-5H]?([ABC]{1,3})(G?)T?\b")  # the oldest relays write 3BGT, zone first
_FAULT_TYPES = {"A": "A", "B": "B", "C": "C", "AB": "AB", "BC": "BC", "AC": "CA", "ABC": "ABC"}
_SCALES_NOT_LENGTHS = (1.0, 100.0)  # LL set so that the relay reports per unit or percent


def setting(text: str, key: str) -> str:
    """The first value given to a key, which is the active group's; blank if there is none."""
    at = text.find(key)
    while at >= 0:
        starts_word = at == 0 or not (text[at - 1].isalnum() or text[at - 1] == "_")
        if starts_word and (found := _VALUE.match(text, at + len(key))):
            return (found[1] or found[2] or "").strip()
        at = text.find(key, at + len(key))
    return ""


def relay_report(
    text: str, frequency_hz: float | None, summary: Mapping[str, str] | None = None
) -> RelayReport | None:
    """What the text tells, if anything. `summary` holds a .CEV file's own table of results."""

    def result(*keys: str) -> str:
        values = ((summary or {}).get(key) or setting(text, key) for key in keys)
        return next(filter(None, values), "")

    z1_ohm, z0_ohm = _primary_ohms(text)
    length_km, assumed = _length_km(text, z1_ohm, frequency_hz or 60.0)
    fraction, distance_km = _location(
        text,
        by_wave=result("TW_LOCATION", "TW Location"),
        by_impedance=result(
            "LOCATION", "Z_BASED_LOCATION", "Z-Based Location", "Location", "Fault_Location"
        ),
    )
    if distance_km is None and fraction is not None and length_km:
        distance_km = round(fraction * length_km, 3)
    report = RelayReport(
        fault_type=_fault_type(result("EVENT", "Event", "Event_Type")),
        distance_km=distance_km,
        distance_fraction=fraction,
        length_km=length_km,
        z1_ohm=z1_ohm,
        z0_ohm=z0_ohm,
        nominal_kv=_nominal_kv(text),
        series_compensated=setting(text, "ESERCMP").startswith("Y")
        or setting(text, "EXTSC").startswith("Y")
        or bool(_is_time_domain(text) and _positive(text, "XC")),
        length_unit_assumed=assumed,
    )
    return None if report == RelayReport() else report


def station_name(text: str) -> str:
    """The station as the settings name it, or blank."""
    return next(filter(None, (setting(text, key) for key in ("SID", "TID", "TRMID"))), "")


def identity(station: str, device: str, header: str) -> tuple[str, str]:
    """A COMTRADE record's station and device, where its header knows the station better.

    Some relays put their own name or firmware in its place, which both ends of a line may share.
    """
    named = clean_name(station_name(header))
    if named and station.startswith("FID="):
        return named, station.removeprefix("FID=")
    return (named if named and station == setting(header, "RID") else station), device


def leading_number(value: str) -> float | None:
    """The number that a value starts with; relays write $$$$ or OFF where there is none."""
    found = _NUMBER.match(value)
    return float(found[1]) if found else None


def ratios(text: str) -> tuple[float | None, float | None]:
    """The line's CT and VT ratios."""
    winding = "CTRX" if setting(text, "LINEI").startswith("IX") else "CTRW"
    return _positive(text, winding, "CTR"), _positive(text, "PTRY", "PTR")


def _is_time_domain(text: str) -> bool:
    """The T400L and T401L, whose VNOM is between phases."""
    return "SEL-T40" in text[:200]


def _positive(text: str, *keys: str) -> float | None:
    values = (leading_number(setting(text, key)) for key in keys)
    return next((value for value in values if value and value > 0), None)


def _fault_type(event: str) -> str | None:
    found = _FAULT.match(event)
    phases = _FAULT_TYPES.get("".join(sorted(found[1]))) if found else None
    if not found or not phases or (len(phases) == 1 and not found[2]):
        return None
    return phases if phases == "ABC" else phases + found[2]


def _primary_ohms(text: str) -> list[complex | None]:
    """Z1 and Z0."""
    if not setting(text, "Z1MAG"):  # the 100 and 200 series give R and X, in primary ohms
        parts = [(_positive(text, f"R{n}"), _positive(text, f"X{n}")) for n in "10"]
        return [complex(r_ohm, x_ohm) if r_ohm and x_ohm else None for r_ohm, x_ohm in parts]
    ct_ratio, vt_ratio = ratios(text)
    parts = [(_positive(text, f"Z{n}MAG"), _positive(text, f"Z{n}ANG")) for n in "10"]
    return [
        cmath.rect(size_ohm * vt_ratio / ct_ratio, math.radians(angle_deg))
        if size_ohm and angle_deg and ct_ratio and vt_ratio
        else None
        for size_ohm, angle_deg in parts
    ]


def _length_km(text: str, z1_ohm: complex | None, frequency_hz: float) -> tuple[float | None, bool]:
    """The line's length, and whether its unit had to be assumed."""
    unit = setting(text, "LLUNIT").upper()
    if unit and (length := _positive(text, "TWLL", "LL")):
        return length * (KM_PER_MILE if unit.startswith("MI") else 1.0), False
    length = _positive(text, "LL", "LLR")
    if length is None or length in _SCALES_NOT_LENGTHS:
        return None, False
    most_ohm = SETTINGS.max_x1_ohm_per_km_at_60_hz * frequency_hz / 60 * length
    return length * (KM_PER_MILE if z1_ohm and z1_ohm.imag > most_ohm else 1.0), True


def _location(text: str, by_wave: str, by_impedance: str) -> tuple[float | None, float | None]:
    """The share of the line, and the distance if the relay states its unit. Waves come first."""
    for value, length_keys in ((by_wave, ("TWLL", "LL")), (by_impedance, ("LL", "LLR"))):
        if found := _NUMBER.match(value):
            distance, length = float(found[1]), _positive(text, *length_keys)
            to_km = {"km": 1.0, "mi": KM_PER_MILE}.get((found[2] or "").lower())
            return distance / length if length else None, distance * to_km if to_km else None
    return None, None


def _nominal_kv(text: str) -> float | None:
    secondary_v = _positive(text, "VNOM" if _is_time_domain(text) else "VNOMY")
    if not secondary_v and (to_earth_v := _positive(text, "VNOM")):
        secondary_v = (
            to_earth_v * math.sqrt(3) if to_earth_v < SETTINGS.max_phase_secondary_v else None
        )
    vt_ratio = ratios(text)[1]
    return round(secondary_v * vt_ratio / 1e3, 1) if secondary_v and vt_ratio else None
