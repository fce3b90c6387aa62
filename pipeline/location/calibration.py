"""Re-estimating a line's constants from faults that were recorded at all of its ends."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import (
    Z_90,
    Analysis,
    Floats,
    InputError,
    Line,
    Mode,
    Segment,
    TerminalMeasurement,
    frozen,
    longest_route,
    route_km,
    unknown_name,
)
from faultcause.pipeline.location.alignment import on_one_clock
from faultcause.pipeline.location.estimator import CONSTANTS, Fit, fit_together, likeliest
from faultcause.pipeline.location.hypotheses import hypotheses
from faultcause.pipeline.location.measurement import place_windows, usable_measurements
from faultcause.pipeline.location.multi_ended import fit_observed, observe
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.uncertainty import MIXING, constant_sigmas


@frozen(eq=False)
class KnownFault:
    """An analysed fault, and where a patrol found it, if one did."""

    analysis: Analysis
    distance_km: float | None = None
    terminal: str | None = None  # that the distance counts from; the line's first by default

    @property
    def source(self) -> str:
        return self.analysis.incident.waveforms[0].source


@frozen()
class LineCalibration:
    """The corrected line, and the factor that each constant was multiplied by."""

    line: Line
    factors: Mapping[str, float]
    faults_used: int
    warnings: tuple[str, ...]


class _LeftOutError(Exception):
    """A fault cannot calibrate the line; the message says why."""


def calibrate(line: Line, faults: Sequence[KnownFault]) -> LineCalibration:
    """Fit one factor each for R1, X1, R0, X0 and C, common to all segments.

    This is the fit that locates a fault from all ends, run on all faults at once. A constant that
    they do not determine stays as it was, and a warning names it.

    Args:
        line: The line to correct.
        faults: Faults with voltages and pre-fault load at every terminal.

    Raises:
        InputError: If no fault is usable, or a confirmed location is not on the line.
    """
    used, warnings = [], []
    with np.errstate(all="ignore"):
        for fault in faults:
            try:
                used.append((fault.source, _fit_alone(line, fault)))
            except _LeftOutError as error:
                warnings.append(f"{fault.source}: left out, as {error}")
        while used:
            fits = [fit for _, fit in used]
            sigmas = _shared_sigmas(line, fits)
            fits, covariance = fit_together(fits, sigmas)
            worst = int(np.argmax([fit.misfit for fit in fits]))
            if fits[worst].misfit <= SETTINGS.max_misfit:
                return _result(line, fits, covariance, warnings)
            warnings.append(f"{used.pop(worst)[0]}: left out, as it does not fit the other faults.")
    raise InputError(line.source, " ".join(["no fault can calibrate this line.", *warnings]))


def _fit_alone(line: Line, fault: KnownFault) -> Fit:
    """The fault's best fit by itself, then tied to the location that a patrol confirmed."""
    placement, trips = fault.analysis.placement, fault.analysis.trips
    if not trips:
        raise _LeftOutError("it shows no fault.")
    first = trips[0].trip.fault
    measurements = on_one_clock(usable_measurements(first, line)[0])
    for terminal in line.terminals:
        if lack := _lack(terminal, measurements.get(terminal)):
            raise _LeftOutError(lack)
    windows = place_windows(measurements, placement.steady_s)
    if windows is None:
        raise _LeftOutError("its fault was not steady for a whole cycle.")
    observed = observe(line, measurements, first.fault_type, windows, whole_interval=True)
    fits = fit_observed(line, observed.candidates) if observed else []
    if not fits:
        raise _LeftOutError("its fault is not on the line.")
    best = likeliest(fits)
    if best.seen.line is not line:
        raise _LeftOutError("it shows a series capacitor that [[series_capacitors]] does not list.")
    if best.hypothesis.kind in ("ct ratio", "vt ratio") or best.misfit > SETTINGS.max_misfit:
        raise _LeftOutError("its ends do not fit one line; check their CT and VT ratios.")
    if fault.distance_km is None:
        return best

    segment, into_km = _confirmed_location(line, fault, fault.distance_km)
    nodes = {segment.start, segment.end}
    there = [
        f
        for f in fits
        if f.seen.line is line and {f.seen.segment.start, f.seen.segment.end} == nodes
    ]
    best = likeliest(there or [best])
    if best.seen.segment.start != segment.start:
        into_km = segment.length_km - into_km
    patrol_km = SETTINGS.confirmed_sigma_pu * line.length_km
    if abs(best.distance_km - into_km) > SETTINGS.max_confirmed_sigmas * math.hypot(
        best.sigma_km, patrol_km
    ):
        raise _LeftOutError("it does not fit; check its location.")
    seen, sigmas, at = (
        replace(best.seen, guess_km=into_km),
        best.hypothesis.sigmas.copy(),
        best.values.copy(),
    )
    sigmas[seen.unknowns.shared], at[seen.unknowns.shared] = SETTINGS.confirmed_sigma_pu, 0.0
    hypothesis = best.hypothesis._replace(sigmas=sigmas)
    return replace(best, seen=seen, hypothesis=hypothesis, linearised=seen.linearise(at))


def _lack(terminal: str, measurement: TerminalMeasurement | None) -> str | None:
    """Why an end's measurement cannot calibrate a line, if it cannot."""
    if measurement is None:
        return f"it needs a record of the fault from {terminal}, with voltages in primary values."
    if measurement.switch_on_to_fault:
        return f"the breaker at {terminal} closed onto the fault."
    if not measurement.prefault_until_s:
        return f"the record from {terminal} holds no cycle of pre-fault load."
    return f"a CT saturated at {terminal}." if measurement.saturated else None


def _shared_sigmas(line: Line, fits: Sequence[Fit]) -> Floats:
    """Loose, as the data are in doubt; and a slip's only if most faults show one by themselves."""
    seen = fits[0].seen
    sigmas = hypotheses(seen)[0].sigmas[: seen.unknowns.shared].copy()
    percent = max(line.impedance_uncertainty_percent, SETTINGS.rough_uncertainty_percent)
    sigmas[: len(CONSTANTS)] = constant_sigmas(line, percent)
    alone = np.median([fit.hypothesis.sigmas[: len(sigmas)] for fit in fits], axis=0)
    return np.asarray(np.maximum(sigmas, alone))


def _result(
    line: Line, fits: Sequence[Fit], covariance: Floats, warnings: list[str]
) -> LineCalibration:
    count = len(CONSTANTS)
    logs = MIXING @ fits[0].values[:count]
    sigmas = np.sqrt(np.diag(MIXING @ covariance[:count, :count] @ MIXING.T))
    is_refuted = np.abs(logs) > SETTINGS.max_confirmed_sigmas * sigmas
    is_determined = (sigmas < SETTINGS.calibrated_sigmas) | is_refuted
    factors = dict(zip(CONSTANTS, np.where(is_determined, np.exp(logs), 1.0).tolist(), strict=True))
    if left := [
        name.upper() for name, known in zip(CONSTANTS, is_determined, strict=True) if not known
    ]:
        warnings.append(
            f"These faults do not determine {', '.join(left)}, which the file keeps. Heavy faults "
            "at different distances help, and Z0 needs faults to earth."
        )
    bound = line.impedance_uncertainty_percent / 100
    for name, sigma in zip(CONSTANTS, sigmas, strict=True):
        if (
            name.startswith("x")
            and abs(factors[name] - 1) > bound
            and len(fits) < SETTINGS.min_faults
        ):
            warnings.append(
                f"{name.upper()} changes by {factors[name] - 1:+.0%} (±{Z_90 * sigma:.0%}), more "
                f"than the file's uncertainty, on only {len(fits)} of the {SETTINGS.min_faults} "
                "faults advised; wrong CT or VT ratios would look the same."
            )
    percent = line.impedance_uncertainty_percent
    x1, x0 = CONSTANTS.index("x1"), CONSTANTS.index("x0")
    if is_determined[x1]:
        # Z0 is stated to be less certain than Z1; where it was not measured, it keeps its doubt.
        zero = (
            100 * Z_90 * sigmas[x0] / SETTINGS.constant_errors[2] if is_determined[x0] else percent
        )
        percent = round(max(100 * Z_90 * sigmas[x1], zero, SETTINGS.min_uncertainty_percent), 1)
    corrected = replace(_scaled(line, factors), impedance_uncertainty_percent=float(percent))
    return LineCalibration(corrected, factors, len(fits), tuple(warnings))


def _confirmed_location(line: Line, fault: KnownFault, distance_km: float) -> tuple[Segment, float]:
    terminal = fault.terminal or line.terminals[0]
    if terminal not in line.terminals:
        raise InputError(fault.source, unknown_name("terminal", terminal, line.terminals))
    path = longest_route(line, terminal)
    for number, segment in enumerate(path):
        into_km = distance_km - route_km(path[:number])
        if 0 <= into_km <= segment.length_km + 1e-9:
            return segment, into_km
    raise InputError(fault.source, f"{distance_km:g} km from {terminal} is not on the line")


def _scaled(line: Line, factors: Mapping[str, float]) -> Line:
    def scaled(mode: Mode, sequence: str) -> Mode:
        return Mode(
            mode.r_ohm_per_km * factors[f"r{sequence}"],
            mode.l_mh_per_km * factors[f"x{sequence}"],
            mode.c_nf_per_km * factors["c"],
        )

    segments = tuple(
        replace(each, positive=scaled(each.positive, "1"), zero=scaled(each.zero, "0"))
        for each in line.segments
    )
    return replace(line, segments=segments)
