"""The [[segments]] tables: their constants, checks for wrong units, and their topology."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from faultcause.pipeline.core import LIGHT_KM_PER_S, Mode, Segment, unknown_name
from faultcause.pipeline.formats.line_file.fields import (
    Fields,
    impedance_keys,
    length_keys,
    per_length_keys,
    read_impedance,
    read_km,
    read_per_km,
    read_secondary_to_primary,
    scaled,
    span,
)
from faultcause.pipeline.formats.line_file.settings import SETTINGS

SegmentKind = Literal["overhead", "cable"]


_M_PER_SPACING_UNIT = {"phase_spacings_m": 1.0, "phase_spacings_ft": 0.3048}
SPACING_KEYS = tuple(_M_PER_SPACING_UNIT)
_COMMON_KEYS = ("from", "to", "kind", *length_keys("length"), "wave_velocity_km_per_s")
_AC_KEYS = (
    *(key for sequence in ("1", "0", "0m") for key in impedance_keys(sequence)),
    *(key for name in ("c1_nf", "c0_nf", "b1_us", "b0_us") for key in per_length_keys(name)),
    "ct_ratio",
    "vt_ratio",
    *SPACING_KEYS,
)
_DC_KEYS = tuple(key for name in ("r_ohm", "l_mh", "c_nf") for key in per_length_keys(name))


def typical_c1_nf_per_km(l1_mh_per_km: float, kind: SegmentKind) -> float:
    """C = 1 / (L·v²), for the velocity usual on this kind of segment."""
    share = SETTINGS.cable_velocity if kind == "cable" else SETTINGS.overhead_velocity
    return 1e12 / (l1_mh_per_km * (share * LIGHT_KM_PER_S) ** 2)


def read_segment(
    fields: Fields, frequency_hz: float | None, velocity_km_per_s: float | None
) -> Segment | None:
    """`frequency_hz` is 0 on a DC line, and None where the file's own is missing or wrong."""
    fields.allow([*_COMMON_KEYS, *(_DC_KEYS if frequency_hz == 0 else _AC_KEYS)])
    fields.require("from", "to")
    start, end = fields.text("from"), fields.text("to")
    length_km = read_km(fields, "length", SETTINGS.length_km, "is it in metres?")
    stated = fields.choice("kind", ("overhead", "cable"))
    kind: SegmentKind = "cable" if stated == "cable" else "overhead"
    mutual = None
    if frequency_hz == 0:
        modes = _dc_modes(fields, kind)
    else:
        to_primary = read_secondary_to_primary(fields)
        z1, z0 = (read_impedance(fields, sequence, length_km, to_primary) for sequence in "10")
        if any(key in fields for key in impedance_keys("0m")):
            mutual = read_impedance(fields, "0m", length_km, to_primary)
        if mutual and z0 and abs(mutual) >= abs(z0):
            fields.report("", "the mutual impedance Z0m must be less than Z0; check its unit")
        modes = _ac_modes(fields, z1, z0, frequency_hz or 50.0, kind)
    velocity_km_per_s = read_wave_velocity(fields) or velocity_km_per_s
    if start is None or end is None or length_km is None or modes is None:
        return None
    positive, zero, assumed = modes
    if stated is None and not assumed and positive.c_nf_per_km > SETTINGS.min_cable_nf_per_km:
        kind = "cable"
    segment = Segment(
        start, end, length_km, positive, zero, kind, assumed, mutual or 0j, velocity_km_per_s
    )
    return replace(segment, phase_spacings_m=_spacings_m(fields, kind) if frequency_hz else None)


def _spacings_m(fields: Fields, kind: SegmentKind) -> tuple[float, float, float] | None:
    key = fields.one_of(*SPACING_KEYS)
    if key is None:
        return None
    hint = "give the distances A to B, B to C and C to A"
    m_per_unit = _M_PER_SPACING_UNIT[key]
    given = fields.numbers(key, 3, scaled(SETTINGS.phase_spacing_m, 1 / m_per_unit), hint)
    if given is None:
        return None
    least, middle, most = sorted(given)
    if kind == "cable":
        fields.report(key, "applies only to an overhead segment")
    elif most > 1.05 * (least + middle):  # drawings round their figures
        fields.report(key, f"no three conductors lie so, as {most:g} exceeds the other two; {hint}")
    elif most > SETTINGS.max_spacing_ratio * least:
        fields.report(key, f"no tower has one spacing {most / least:.3g} times another; {hint}")
    ab, bc, ca = (value * m_per_unit for value in given)
    return ab, bc, ca


def read_wave_velocity(fields: Fields) -> float | None:
    bounds = scaled(SETTINGS.measured_velocity, LIGHT_KM_PER_S)
    return fields.number("wave_velocity_km_per_s", bounds, "light travels at 299792 km/s")


def _dc_modes(fields: Fields, kind: SegmentKind) -> tuple[Mode, Mode, bool] | None:
    for name in ("r_ohm", "l_mh"):
        if not any(key in fields for key in per_length_keys(name)):
            fields.require(f"{name}_per_km")
    r_ohm = read_per_km(fields, "r_ohm", SETTINGS.r1_ohm_per_km, "is it the whole length's?")
    l_mh = read_per_km(fields, "l_mh", SETTINGS.dc_l_mh_per_km, "give it in mH")
    c_nf = read_per_km(fields, "c_nf", SETTINGS.c_nf_per_km, "give it in nF")
    if r_ohm is None or l_mh is None:
        return None
    mode = Mode(r_ohm, l_mh, c_nf or typical_c1_nf_per_km(l_mh, kind))
    _check_velocity(fields, mode, "l_mh_per_km and c_nf_per_km")
    return mode, mode, c_nf is None


def _ac_modes(
    fields: Fields, z1: complex | None, z0: complex | None, frequency_hz: float, kind: SegmentKind
) -> tuple[Mode, Mode, bool] | None:
    ohm_per_mh = math.tau * frequency_hz * 1e-3
    c1_nf, c0_nf = (_capacitance(fields, sequence, frequency_hz) for sequence in "10")
    if z1 is None or z0 is None or not _are_plausible(fields, z1, z0, ohm_per_mh):
        return None
    if c1_nf and c0_nf and c0_nf > 1.05 * c1_nf:
        fields.report("", f"C0 of {c0_nf:g} nF/km is above C1 of {c1_nf:g}; are they swapped?")
    is_cable = kind == "cable" or (c1_nf or c0_nf or 0) > SETTINGS.min_cable_nf_per_km
    share = 1.0 if is_cable else SETTINGS.overhead_c0_over_c1
    l1_mh = z1.imag / ohm_per_mh
    c1_used_nf = c1_nf or (c0_nf / share if c0_nf else typical_c1_nf_per_km(l1_mh, kind))
    positive = Mode(z1.real, l1_mh, c1_used_nf)
    if c1_nf:
        _check_velocity(fields, positive, "X1 and C1")
    zero = Mode(z0.real, z0.imag / ohm_per_mh, c0_nf or share * c1_used_nf)
    return positive, zero, c1_nf is None and c0_nf is None


def _capacitance(fields: Fields, sequence: str, frequency_hz: float) -> float | None:
    """In nF per km, from a capacitance or a susceptance."""
    c_name, b_name = f"c{sequence}_nf", f"b{sequence}_us"
    key = fields.one_of(*per_length_keys(c_name), *per_length_keys(b_name))
    if key is None or sum(k in fields for n in (c_name, b_name) for k in per_length_keys(n)) > 1:
        return None
    if key.startswith("c"):
        return read_per_km(fields, c_name, SETTINGS.c_nf_per_km, "give it in nF, or leave it out")
    us_per_nf = math.tau * frequency_hz * 1e-3
    bounds = scaled(SETTINGS.c_nf_per_km, us_per_nf)
    b_us = read_per_km(fields, b_name, bounds, "give it in µS, or leave it out")
    return b_us / us_per_nf if b_us else None


def _are_plausible(fields: Fields, z1: complex, z0: complex, ohm_per_mh: float) -> bool:
    x1_bounds = scaled(SETTINGS.l1_mh_per_km, ohm_per_mh)
    hint = "check the length, and whether the ohms are per km or in all, primary or secondary"
    if not x1_bounds[0] <= z1.imag <= x1_bounds[1]:
        usual = span((round(x1_bounds[0], 3), round(x1_bounds[1], 1)))
        problem = f"X1 comes to {z1.imag:.4g} Ω/km, but lines have {usual}; {hint}"
    elif z1.real > SETTINGS.r1_ohm_per_km[1]:
        usual = span(SETTINGS.r1_ohm_per_km)
        problem = f"R1 comes to {z1.real:.4g} Ω/km, but lines have {usual}; {hint}"
    elif not SETTINGS.z0_over_z1[0] <= abs(z0 / z1) <= SETTINGS.z0_over_z1[1] or z0.imag <= 0:
        problem = (
            f"Z0 comes to {z0.real:.4g} + j{z0.imag:.4g} Ω/km, {abs(z0 / z1):.3g} times Z1, but "
            f"lines have {span(SETTINGS.z0_over_z1)} times and some reactance; {hint}"
        )
    else:
        return True
    fields.report("", problem)
    return False


def _check_velocity(fields: Fields, mode: Mode, given: str) -> None:
    share = mode.velocity_km_per_s / LIGHT_KM_PER_S
    if not SETTINGS.modal_velocity[0] <= share <= SETTINGS.modal_velocity[1]:
        problem = f"{given} give waves {share:.2f} times the speed of light; check their units"
        fields.report("", problem)


def node_spellings(terminals: Sequence[str], joins: Sequence[tuple[str, str]]) -> dict[str, str]:
    """Each node's name as the line keeps it: its terminal's spelling, or else its own first.

    Where the segments already form a line as written, names that differ in case stay apart.
    """
    nodes = [node for join in joins for node in join]
    if not topology_problems(terminals, joins):
        return {node: node for node in nodes}
    first = {name.casefold(): name for name in reversed([*terminals, *nodes])}
    return {node: first[node.casefold()] for node in nodes}


def topology_problems(terminals: Sequence[str], joins: Sequence[tuple[str, str]]) -> list[str]:
    """What is wrong with the topology, each problem starting with its field."""
    degree = Counter(node for join in joins for node in join)
    unjoined = [terminal for terminal in terminals if terminal not in degree]
    problems = []
    group = {node: {node} for node in degree}
    for number, (start, end) in enumerate(joins, 1):
        if group[start] is group[end]:
            problems.append(
                f"segments[{number}]: {start!r} to {end!r} closes a loop; "
                "a parallel circuit needs a line file of its own"
            )
        else:
            group[start] |= group[end]
            group.update(dict.fromkeys(group[end], group[start]))
        for key, node in (("from", start), ("to", end)):
            if degree[node] == 1 and node not in terminals:
                problems.append(f"segments[{number}].{key}: {_loose_end(node, unjoined)}")
    if problems:
        return problems
    problems += [f"terminals: no segment reaches {terminal!r}" for terminal in unjoined]
    problems += [
        f"terminals: {degree[terminal]} segments meet at {terminal!r}, but a terminal ends the line"
        for terminal in terminals
        if degree[terminal] > 1
    ]
    if apart := [node for node in degree if group[node] is not group[joins[0][0]]]:
        problems.append(f"segments: nothing joins {apart[0]!r} to {joins[0][0]!r}")
    return problems


def _loose_end(node: str, unjoined: Sequence[str]) -> str:
    if unjoined:
        return unknown_name("terminal", node, unjoined)
    return f"the line ends at {node!r}; list it under terminals, even if it has no recorder"
