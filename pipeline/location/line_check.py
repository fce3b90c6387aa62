"""Whether the records agree with the line file, and if not, which slip is likely."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import (
    KM_PER_MILE,
    Analysis,
    Floats,
    Line,
    LineCheck,
    Placement,
    RelayReport,
    Segment,
    longest_route,
    route_km,
)
from faultcause.pipeline.location.estimator import (
    CONSTANTS,
    Fit,
    charging_factor,
    log_factors,
    weights,
    with_free_constants,
)
from faultcause.pipeline.location.measurement import prefault_kv
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.uncertainty import line_ohm

_X1, _X0 = CONSTANTS.index("x1"), CONSTANTS.index("x0")
_IN_MILES = "The length seems to be in miles: write length_miles in place of length_km."
_IN_KM = "The length seems to be in km: write length_km in place of length_miles."
_PER_MILE = "The ohms seem to be per mile: write x1_ohm_per_mile for x1_ohm_per_km, and so on."
_SECONDARY = (
    "The ohms seem to be secondary: write x1_secondary_ohm and so on, with ct_ratio and vt_ratio."
)
_SET_FOR_CAPACITORS = (
    "The relay is set for a series-compensated line. If the capacitors lie between the ends' "
    "voltage transformers, list them under [[series_capacitors]] in the line file."
)
_SWAPPED = "Z1 and Z0 seem to be swapped: check the keys with a 1 against those with a 0."


def check_by_fit(line: Line, fits: Sequence[Fit]) -> LineCheck:
    """What one fault's fits say of the constants, with the other explanations weighed in."""
    likely = [(fit, w) for fit, w in zip(fits, weights(fits).tolist(), strict=True) if w > 1e-3]
    best = max(likely, key=lambda pair: pair[1])[0]
    if best.misfit > SETTINGS.max_misfit:
        return LineCheck(reason="The records fit no line well, so they cannot test this one.")
    unlisted = sum(w for fit, w in likely if fit.seen.line is not line)
    if unlisted > SETTINGS.refuting_probability and not line.series_compensated:
        return LineCheck(
            False,
            reason="The records show a series capacitor between the ends' voltage transformers; "
            "list it under [[series_capacitors]].",
        )
    loose = with_free_constants(best)
    logs, sigmas = log_factors(loose)
    wrong = sum(w for fit, w in likely if _is_off(line, fit))
    is_suspect, is_refuted = (
        wrong > SETTINGS.suspect_probability,
        wrong > SETTINGS.refuting_probability,
    )
    factors = {
        name: math.exp(log)
        for name, log, sigma in zip(CONSTANTS[:-1], logs, sigmas, strict=False)
        if sigma < SETTINGS.determined_sigma or (is_suspect and name == "x1")
    }
    charging, sigma = charging_factor(loose)
    if sigma < SETTINGS.determined_sigma * max(charging, 0.5):
        factors["c"] = charging
    if not is_refuted and (scaled := _check_common_factor(line, factors)):
        return scaled
    if is_suspect:
        check = _refuted(
            line, factors, "The records" if is_refuted else "Only roughly, the records"
        )
        return check if is_refuted else replace(check, fits=None)
    if "x1" not in factors:
        little = "The fault and the load drop too little voltage to measure the line."
        return LineCheck(None, factors, little)
    found = f"The records give {_in_words(factors)} the file's value"
    is_near = (np.abs(logs) < _tolerances(line) + 2 * sigmas)[[_X1, _X0]].all()
    if not is_near:
        return LineCheck(None, factors, f"{found}, but too roughly to refute it.")
    return _check_length(line, factors) or LineCheck(True, factors, f"{found}.")


def check_by_sum(line: Line, apparent_km: Sequence[Sequence[float]]) -> LineCheck:
    """The single-ended distances from both ends, by each method, must add up to the length."""
    if any(np.ptp(each) > SETTINGS.max_method_gap_pu * line.length_km for each in apparent_km):
        return LineCheck()
    factors = {"x1": sum(each[-1] for each in apparent_km) / line.length_km}
    allowed = max(SETTINGS.max_sum_error, _tolerances(line)[_X0])
    if factors["x1"] > 0 and abs(math.log(factors["x1"])) > allowed:
        return _refuted(line, factors, "The distances from the two ends")
    added = f"The distances from the two ends add up to {factors['x1']:.2f} times the length."
    return LineCheck(reason=added)


def _tolerances(line: Line) -> Floats:
    """How far each constant of a right file may be off, in the logarithm."""
    bound = max(line.impedance_uncertainty_percent, SETTINGS.min_tolerance_percent) / 100
    shares = np.where(np.arange(len(CONSTANTS)) == _X0, SETTINGS.x0_tolerance, 1.0)
    return np.asarray(-np.log1p(-min(bound, 0.9)) * shares)


def _is_off(line: Line, fit: Fit) -> bool:
    logs, sigmas = log_factors(fit)
    beyond = np.abs(logs) > _tolerances(line) + SETTINGS.refuting_sigmas * sigmas
    return bool(beyond[[_X1, _X0]].any())


def _in_words(factors: Mapping[str, float]) -> str:
    named = [f"{name.upper()} as {factors[name]:.2f}" for name in ("x1", "x0") if name in factors]
    return " and ".join(named) + " times"


def _refuted(line: Line, factors: Mapping[str, float], witness: str) -> LineCheck:
    """The measured factors, and the slip in the line file that would give them."""
    x1 = factors["x1"]
    others = [factors.get(name, x1) for name in ("x0", "r1")]
    is_scaled = all(abs(math.log(other / x1)) < 2 * SETTINGS.slip_match for other in others)
    if is_scaled and _may_be_length(line, factors):
        factors = {**factors, "length": x1}
    reason = f"{witness} give {_in_words(factors)} the file's value. {_likely_slip(line, factors)}"
    return LineCheck(False, factors, reason)


def _likely_slip(line: Line, factors: Mapping[str, float]) -> str:
    x1, x0 = factors["x1"], factors.get("x0")
    z0_ohm, z1_ohm = line_ohm(line)

    def is_about(factor: float | None, wanted: float) -> bool:
        return factor is None or abs(math.log(factor / wanted)) < SETTINGS.slip_match

    ratio = z0_ohm.imag / z1_ohm.imag
    if ratio < 1 and is_about(x1, ratio) and is_about(x0, 1 / ratio):
        return _SWAPPED
    if x0 and is_about(x1, 1.0) and not is_about(x0, x1):
        return "Check z0_ohm or x0_ohm_per_km: give the line's own, not K0 or (X0 − X1) / 3."
    if x0 is None or abs(math.log(x0 / x1)) < 2 * SETTINGS.slip_match:
        is_length = "length" in factors
        if is_about(x1, KM_PER_MILE):
            return _IN_MILES if is_length else "The ohms seem to be per km: check x1_ohm_per_mile."
        if is_about(x1, 1 / KM_PER_MILE):
            return _IN_KM if is_length else _PER_MILE
        if max(x1, 1 / x1) > SETTINGS.secondary_factor and not is_length:
            return _SECONDARY
        return (
            "Check the length and Z1, that the ohms are primary, that this is the right "
            "line's file, and the records' CT and VT ratios."
        )
    return "This may be another line's file; check its Z1 and Z0."


def _may_be_length(line: Line, factors: Mapping[str, float]) -> bool:
    """Whether a wrong length explains a factor better than wrong ohms per km do."""
    x1, charging = factors["x1"], factors.get("c", 0.0)
    if charging > 0 and not any(one.capacitance_assumed for one in line.segments):
        is_scaled = abs(math.log(charging / x1)) < abs(math.log(charging))
        if is_scaled or x1 < 1 or not _may_have_reactors(line):
            return is_scaled
    longest = max(line.segments, key=lambda one: one.length_km)
    low, high = SETTINGS.usual_mh_per_km[longest.kind == "cable"]
    return low < longest.positive.l_mh_per_km < high


def check_line(analysis: Analysis, relays: Mapping[str, RelayReport]) -> Analysis:
    """Test the line file against a whole incident, and let the locations allow for the result.

    Ohms that the records confirm outrank the relays' settings, which may be wrong themselves.

    Args:
        analysis: An incident with its locations.
        relays: The settings that its records hold, by terminal.

    Returns:
        The analysis with `line_check`; if that refutes the file, also with wider intervals.
    """
    line = analysis.line
    if line is None:
        return replace(analysis, line_check=LineCheck(reason="No line file was given."))
    checks: list[LineCheck | None] = [one.placement.line_check for one in analysis.trips]
    checks.append(analysis.placement.line_check)
    if line.kind == "ac":
        measured = (one.factors for one in checks if one and one.fits and "x1" in one.factors)
        checks += _other_checks(line, analysis, relays, confirmed=next(measured, {}))
    at = analysis.placement.location
    is_unlisted = not (line.series_compensated or line.series_capacitors)
    is_set = any(report.series_compensated for report in relays.values())
    # From all ends, the fit has looked for a capacitor itself.
    if is_set and is_unlisted and at and at.method != "long-line":
        analysis = replace(analysis, warnings=(*analysis.warnings, _SET_FOR_CAPACITORS))
    # A refutation comes first, then a doubt about the length, then a confirmation.
    check = min(
        filter(None, checks),
        key=lambda one: (
            one.fits is not False,
            "length" not in one.factors,
            not one.fits,
            one == LineCheck(),
        ),
        default=LineCheck(),
    )
    if check.fits is not False and "length" not in check.factors:
        return replace(analysis, line_check=check)
    trips = tuple(
        replace(one, placement=_allowing_for(check, one.placement, line)) for one in analysis.trips
    )
    verdict = "does not fit" if check.fits is False else "may not fit"
    return replace(
        analysis,
        line_check=check,
        placement=_allowing_for(check, analysis.placement, line),
        trips=trips,
        warnings=(*analysis.warnings, f"The line file {verdict}. {check.reason}"),
    )


def _other_checks(
    line: Line,
    analysis: Analysis,
    relays: Mapping[str, RelayReport],
    confirmed: Mapping[str, float],
) -> Iterator[LineCheck | None]:
    """What a lone end or a test energisation can show, beside any factors that a fit confirmed."""
    yield _check_voltage(line, analysis)
    for terminal, report in relays.items():
        yield _check_settings(line, terminal, report, bool(confirmed))
    if analysis.cut_test and analysis.cut_test.charging_share:
        yield _check_length(line, {"c": analysis.cut_test.charging_share}, may_be_cut=True)
    if confirmed.get("c", 1.0) < SETTINGS.cable_charging_factor:
        yield from (_check_plausible(line, one, bool(confirmed)) for one in line.segments)


def _allowing_for(check: LineCheck, placement: Placement, line: Line) -> Placement:
    """Two ends and waves find the right share of any line; one end needs the right ohms."""
    at = placement.location
    if at is None or at.low_km is None or at.high_km is None:
        return placement
    low_km, high_km, resistance = at.low_km, at.high_km, placement.resistance
    if check.fits is False and at.method != "long-line" and not at.method.startswith("wave"):
        low_km, high_km, resistance = 0.0, route_km(longest_route(line, at.terminal)), None
    if factor := check.factors.get("length"):
        margin = 1 + SETTINGS.setting_match
        low_km, high_km = (
            min(low_km, low_km * factor / margin),
            max(high_km, high_km * factor * margin),
        )
    return replace(
        placement, location=replace(at, low_km=low_km, high_km=high_km), resistance=resistance
    )


def check_by_travel_time(placement: Placement, length: float | None) -> Placement:
    """A wave locator's result, with what its travel time says of the line file.

    Args:
        placement: The location from travelling waves.
        length: The measured travel time along the line over the file's, if it was measured.
    """
    if length is None:
        return placement
    found = f"Waves take {length:.2f} times as long along the line as the file gives."
    if abs(math.log(length)) < SETTINGS.max_travel_time_error:
        return replace(placement, line_check=LineCheck(True, reason=found))
    reason = f"{found} {_length_slip(length)}"
    return replace(placement, line_check=LineCheck(False, {"length": length}, reason))


def _length_slip(factor: float) -> str:
    for ratio, slip in ((KM_PER_MILE, _IN_MILES), (1 / KM_PER_MILE, _IN_KM)):
        if abs(math.log(factor / ratio)) < SETTINGS.slip_match:
            return slip
    return "Check length_km, and that this is the right line's file."


def _may_have_reactors(line: Line) -> bool:
    has_cable = any(one.kind == "cable" for one in line.segments)
    return has_cable or line.nominal_kv >= SETTINGS.min_reactor_kv or bool(line.shunt_reactors)


def _check_common_factor(line: Line, factors: Mapping[str, float]) -> LineCheck | None:
    """Errors of X1 and C are independent, so one factor on both is a wrong length."""
    x1, charging = factors.get("x1", 1.0), factors.get("c", 1.0)
    if charging <= 0 or abs(math.log(x1 / charging)) > SETTINGS.slip_match:
        return None
    off = min(abs(math.log(x1)), abs(math.log(charging))) - _tolerances(line)[_X1]
    if off < SETTINGS.setting_match:
        return None
    length = math.sqrt(x1 * charging)
    is_sure = off > 2 * SETTINGS.setting_match and not _may_have_reactors(line)
    found = f"The records give X1 as {x1:.2f} and C as {charging:.2f} times the file's value."
    reason = f"{found} {_length_slip(length)}"
    return LineCheck(False if is_sure else None, {**factors, "length": length}, reason)


def _check_length(
    line: Line, factors: Mapping[str, float], may_be_cut: bool = False
) -> LineCheck | None:
    """The charging current measures the length, unless a reactor or a cut hides part of it."""
    charging = factors.get("c", 0.0)
    is_assumed = any(one.capacitance_assumed for one in line.segments)
    if line.shunt_reactors:  # they may be switched off
        return None
    if charging <= 0 or (is_assumed and charging > SETTINGS.cable_charging_factor):
        return None
    # An assumed C comes from L and a wave's velocity, so L·C is the square of the travel time.
    length = math.sqrt(charging * factors.get("x1", 1.0)) if is_assumed else charging
    found = f"The line draws {charging:.2f} times the charging current that the file gives."
    if math.log(length) > max(SETTINGS.max_length_error, _tolerances(line)[_X0]):
        others = "Or c1_nf_per_km is too small, or a section of cable is left out."
        return LineCheck(
            False, {**factors, "length": length}, f"{found} {_length_slip(length)} {others}"
        )
    if _length_slip(length) == _IN_KM and not (_may_have_reactors(line) or may_be_cut):
        others = "Or list the line's reactors under [[shunt_reactors]]."
        return LineCheck(None, {**factors, "length": length}, f"{found} {_IN_KM} {others}")
    return None


def _check_voltage(line: Line, analysis: Analysis) -> LineCheck | None:
    """Every recorded end ran at another voltage, by a factor that no slip of scaling gives."""
    measurements = analysis.trips[0].trip.fault.measurements.values() if analysis.trips else ()
    found = [prefault_kv(one) for one in measurements if one.waveforms.primary]
    ratios = [float(kv.max()) / line.nominal_kv for kv in found if kv is not None]
    low, high = SETTINGS.plausible_voltage_pu
    if not ratios or any(low < ratio < high or not 0.1 < ratio < 10 for ratio in ratios):
        return None
    is_root = any(
        abs(abs(math.log(ratios[0])) - math.log(n) / 2) < SETTINGS.slip_match for n in (2, 3)
    )
    if max(ratios) > high * min(ratios) or (is_root and len(ratios) == 1):
        return None
    return LineCheck(
        False,
        reason=f"The line ran at {ratios[0] * line.nominal_kv:.3g} kV, not {line.nominal_kv:g} kV. "
        "This may be another line's file; check nominal_kv, and voltage_scale under [channels].",
    )


def _check_settings(
    line: Line, terminal: str, report: RelayReport, is_confirmed: bool
) -> LineCheck | None:
    """A relay's settings may be defaults or out of date, so only a slip's exact factor refutes."""
    if len(line.terminals) > 2 or not report.z1_ohm or not report.z0_ohm:
        return None
    z0_ohm, z1_ohm = line_ohm(line)
    x1, x0 = abs(report.z1_ohm / z1_ohm), abs(report.z0_ohm / z0_ohm)
    witness = f"The relay's settings at {terminal}"

    def is_same(one: float, other: float) -> bool:
        return abs(math.log(one / other)) < SETTINGS.setting_match

    if is_same(x1, 1.0) and is_same(x0, 1.0):
        length = (report.length_km or line.length_km) / line.length_km
        if not report.length_unit_assumed and any(is_same(length**n, KM_PER_MILE) for n in (1, -1)):
            found = f"{witness} give {length:.2f} times the file's length."
            return LineCheck(False, {"length": length}, f"{found} {_length_slip(length)}")
        return LineCheck(
            reason=f"{witness} agree with the file, but the records do not measure the line."
        )
    factors = {"x1": x1, "x0": x0}
    is_scaled = is_same(x1, x0) and abs(math.log(x1)) > SETTINGS.max_sum_error
    is_swapped = is_same(abs(report.z1_ohm), abs(z0_ohm)) and is_same(
        abs(report.z0_ohm), abs(z1_ohm)
    )
    if (is_scaled or is_swapped) and not is_confirmed:
        return _refuted(line, factors, witness)
    return LineCheck(
        reason=f"{witness} give {_in_words(factors)} the file's value; either may be right."
    )


def _check_plausible(line: Line, segment: Segment, is_confirmed: bool) -> LineCheck | None:
    """The spacing of conductors enters X1 by its logarithm, so all lines of a kind are alike."""
    is_cable, own_mh = segment.kind == "cable", segment.positive.l_mh_per_km
    z1_ohm = segment.positive.series_ohm_per_km(line.frequency_hz)
    low, high = SETTINGS.possible_mh_per_km[is_cable]
    slack = max(math.exp(_tolerances(line)[_X1]) / SETTINGS.possible_margin, 1.0)
    is_low = own_mh < low / slack
    # Steel wire adds inductance of its own, and is known by its resistance.
    is_high = own_mh > high * slack and z1_ohm.real < 2 * z1_ohm.imag
    if not (is_cable or is_confirmed or is_low) and segment.zero.l_mh_per_km * slack < own_mh:
        z0_ohm = segment.zero.series_ohm_per_km(line.frequency_hz)
        slip = "Check the angle of Z0, or R0 against X0." if z0_ohm.real > z0_ohm.imag else _SWAPPED
        return LineCheck(False, reason=f"No overhead line has an X0 below its X1. {slip}")
    if not (is_low or is_high):
        return None
    found = f"No {'cable' if is_cable else 'overhead line'} has an X1 of {z1_ohm.imag:.3g} Ω/km."
    cable = ' If it is a cable, write kind = "cable".' if is_low and not is_cable else ""
    if is_confirmed:  # the ohms of the whole line are right, so its length is not
        length = 1 / KM_PER_MILE if is_low else KM_PER_MILE
        return LineCheck(False, {"length": length}, f"{found} {_length_slip(length)}{cable}")
    slip = _SECONDARY if is_low else _PER_MILE
    return LineCheck(False, reason=f"{found} {slip} Or check length_km.{cable}")
