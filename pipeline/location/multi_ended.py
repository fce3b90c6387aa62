"""Multi-ended location: the faulted segment, the distance and the fault resistance."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import (
    Z_90,
    Estimate,
    FaultType,
    Floats,
    Line,
    Resistance,
    Route,
    Segment,
    TerminalMeasurement,
    faulted_phases,
    route,
    route_km,
    route_through,
)
from faultcause.pipeline.dsp import LineModel, State, from_sequences
from faultcause.pipeline.location import methods
from faultcause.pipeline.location.alignment import EndsDisagreeError, aligned, load_mismatch
from faultcause.pipeline.location.equations import Observation
from faultcause.pipeline.location.estimator import Fit, fit_fault, likeliest, weights
from faultcause.pipeline.location.hypotheses import may_have_capacitors, with_typical_capacitors
from faultcause.pipeline.location.line_check import check_by_fit
from faultcause.pipeline.location.measurement import (
    TerminalPhasors,
    Windows,
    estimate,
    measure,
    steadiest,
)
from faultcause.pipeline.location.segments import aerial_v2, distance_into_km, segment_ends
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.traces import LocalEnd, finite_estimates, trace_methods
from faultcause.pipeline.location.uncertainty import (
    Interval,
    RouteLocation,
    line_model,
    resistance_from,
)

LONG_LINE = "long-line"
Ends = Mapping[str, TerminalPhasors]
_PLAIN = ("as stated", "untransposed", "parallel circuit")  # what a right file leaves open
_NO_POSITIVE = np.array([[1.0], [0.0], [1.0]])


class Observed(NamedTuple):
    """A fault that is on the line, as supposed on each of its segments."""

    candidates: list[Observation]
    ends: Ends  # aligned, with the fitted phasors even where the candidates have the replica's
    fault_a: Floats  # the current into the fault, in each window


def observe(
    line: Line,
    measurements: Mapping[str, TerminalMeasurement],
    fault_type: FaultType,
    windows: Windows,
    whole_interval: bool = False,
) -> Observed | None:
    """Measure and align every terminal, and choose the steady interval; None if it is external."""
    ends = {name: measure(line, one, fault_type, windows) for name, one in measurements.items()}
    model = line_model(line, windows.frequency_hz, ends[line.terminals[0]].phase_order)
    ends = aligned(line, model, ends, fault_type)
    segments = route(line, *line.terminals) if len(line.terminals) == 2 else line.segments
    longest = max(segments, key=lambda segment: segment.length_km)
    near, far = _fault_signals(line, model, ends, longest, fault_type)
    fault_a = np.sqrt(
        aerial_v2(model.along(near, longest, longest.length_km).current + far.current)
    )
    rows = slice(1, 3) if near.current[1].any() else slice(2, 3)
    through_a = sum(np.linalg.norm(end.change.current[rows], axis=0) for end in ends.values())
    if fault_a.sum() < SETTINGS.min_differential_share * np.sum(through_a):
        return None

    # Fitted phasors stand noise better, and a replica the swings of series capacitors.
    options = []
    for phasors in (ends, {name: end.by_replica() for name, end in ends.items()}):
        signals = _fault_signals(line, model, phasors, longest, fault_type)
        trace_km = np.nan_to_num(distance_into_km(model, longest, *signals))
        steady = (
            slice(None) if whole_interval else steadiest(trace_km, windows.once_settled(fault_a))
        )
        options.append((estimate(LONG_LINE, trace_km, windows, steady).spread_km, phasors, steady))
    _, phasors, steady = min(options, key=lambda option: option[0])

    means = {name: end.mean(steady) for name, end in phasors.items()}
    near, far = _changes(line, model, means, longest)
    drawn_a = np.abs(
        from_sequences(model.along(near, longest, longest.length_km).current + far.current)
    )
    faulted = drawn_a[:, 0] > SETTINGS.faulted_phase_share * drawn_a.max()
    faulted |= [phase in faulted_phases(fault_type) for phase in model.phase_order]
    candidates = []
    for segment in segments:
        signals = _fault_signals(line, model, means, segment, fault_type)
        guess_km = np.nan_to_num(distance_into_km(model, segment, *signals))[0]
        guess_km = float(np.clip(guess_km, 0, segment.length_km))
        candidates.append(
            Observation(
                line,
                phasors,
                measurements,
                fault_type,
                model.frequency_hz,
                steady,
                segment,
                guess_km,
                faulted,
            )
        )
    return Observed(candidates, ends, fault_a)


def fit_observed(line: Line, candidates: Sequence[Observation]) -> list[Fit]:
    """The estimator's fits, also with series capacitors if the file may have left some out."""
    fits = fit_fault((seen, 1.0) for seen in candidates)
    if not fits or line.series_capacitors or not may_have_capacitors(line):
        return fits
    is_plain = any(
        fit.hypothesis.kind in _PLAIN and fit.misfit < SETTINGS.max_misfit and weight > 0.01
        for fit, weight in zip(fits, weights(fits), strict=True)
    )
    if line.series_compensated or not is_plain:
        odds = 1.0 if line.series_compensated else SETTINGS.unlisted_capacitor_odds
        lines = with_typical_capacitors(line)
        more = [(replace(seen, line=one), odds) for one in lines for seen in candidates]
        fits += fit_fault(more, likeliest(fits))
    return fits


def locate_multi_ended(
    line: Line,
    measurements: Mapping[str, TerminalMeasurement],
    fault_type: FaultType,
    windows: Windows,
    whole_interval: bool,
) -> RouteLocation:
    """The distance at which the terminals agree, with the line's constants as unknowns."""
    observed = observe(line, measurements, fault_type, windows, whole_interval)
    if observed is None:
        through = "The current flows through: the fault is outside the line."
        path = route_through(line, line.segments[0])
        return RouteLocation(LONG_LINE, path, None, warnings=(through,))
    fits = fit_observed(line, observed.candidates)
    if not fits:
        raise EndsDisagreeError("The ends' records hold no fault current to compare.")
    shares = weights(fits)
    by_segment = {
        seen.segment: sum(
            w for fit, w in zip(fits, shares, strict=True) if fit.seen.segment is seen.segment
        )
        for seen in observed.candidates
    }
    segment = max(by_segment, key=lambda one: by_segment[one])
    best = likeliest(fit for fit in fits if fit.seen.segment is segment)
    check = check_by_fit(line, fits)
    _require_agreement(best, is_line_refuted=check.fits is False)

    path = route_through(line, segment)
    likely = [(fit, w) for fit, w in zip(fits, shares.tolist(), strict=True) if w > 1e-3]
    distance = _distance(line, path, likely)
    trace_km = _along(line, path, segment, best.trace_km)
    trace_km += distance.value - trace_km[best.seen.windows].mean()
    chosen = estimate(LONG_LINE, trace_km, windows, best.seen.windows)
    resistance, warnings = None, _warnings(line, path, likely)
    if best.seen.has_loop:
        resistance = _resistance(best, likely, observed, windows, whole_interval)
    else:
        warnings += ("The fault resistance needs three CTs and three VTs at every end.",)
    estimates = (chosen, *_other_methods(line, path, segment, best.seen.windows, observed, windows))
    steady_s = windows.span_s(best.seen.windows)
    return RouteLocation(
        LONG_LINE, path, distance, estimates, resistance, steady_s, warnings, check
    )


def _changes(line: Line, model: LineModel, ends: Ends, segment: Segment) -> tuple[State, State]:
    """The fault less the load, at both ends of a segment."""
    loads = {name: end.prefault for name, end in ends.items() if end.prefault}
    if not model.banks or len(loads) < len(ends):
        return segment_ends(line, model, {n: end.change for n, end in ends.items()}, segment)[:2]
    # A varistor is not linear, so the load is taken off only beyond it.
    fault = segment_ends(line, model, {name: end.fault for name, end in ends.items()}, segment)
    load = segment_ends(line, model, loads, segment)
    return fault[0].minus(load[0]), fault[1].minus(load[1])


def _fault_signals(
    line: Line, model: LineModel, ends: Ends, segment: Segment, fault_type: FaultType
) -> tuple[State, State]:
    """The changes, without the positive sequence where load or its drift would swamp that."""
    near, far = _changes(line, model, ends, segment)
    unbalance = max(
        abs(end.change.voltage[2]).max() / abs(end.fault.voltage).max() for end in ends.values()
    )
    loaded = all(end.prefault for end in ends.values())
    if fault_type == "ABC" or (loaded and unbalance > SETTINGS.weak_unbalance):
        return near, far
    near, far = (
        State(one.voltage * _NO_POSITIVE, one.current * _NO_POSITIVE) for one in (near, far)
    )
    return near, far


def _require_agreement(best: Fit, is_line_refuted: bool) -> None:
    seen = best.seen
    loads = {name: end.prefault for name, end in seen.ends.items() if end.prefault}
    if seen.has_load and not is_line_refuted and not seen.model.banks:
        mismatch = load_mismatch(seen.line, seen.model, loads)
        if not mismatch < SETTINGS.max_load_mismatch:
            raise EndsDisagreeError(
                f"Before the fault the ends' voltages differ by {mismatch:.0%} more than the line "
                "explains; check their scaling and the line file."
            )
    beyond_km = max(-best.distance_km, best.distance_km - seen.segment.length_km)
    is_on_line = beyond_km - Z_90 * best.sigma_km < SETTINGS.max_off_line_pu * seen.line.length_km
    if not (is_on_line and best.misfit < SETTINGS.gross_misfit):
        raise EndsDisagreeError(
            "The ends' voltages meet nowhere on the line, as happens when a conductor is broken."
        )


def _along(line: Line, path: Route, segment: Segment, into_km: Floats) -> Floats:
    """Distances into a segment, counted along a route. One off the route is put at its tap."""
    start_km, end_km = (
        route_km(route(line, path[0].start, node)) for node in (segment.start, segment.end)
    )
    if _is_on(path, segment):
        return np.asarray(start_km + np.sign(end_km - start_km) * into_km)
    onward_km = route_km(route(line, segment.start, path[-1].end))
    return np.full_like(into_km, (start_km + route_km(path) - onward_km) / 2)


def _is_on(path: Route, segment: Segment) -> bool:
    return any({one.start, one.end} == {segment.start, segment.end} for one in path)


def _distance(line: Line, path: Route, likely: Sequence[tuple[Fit, float]]) -> Interval:
    """The 90% interval of all fits, each cut off at its segment's ends.

    The value is the best fit's, kept near the median. That holds a vague fit away from the ends.
    """
    places, masses = [], []
    for fit, weight in likely:
        length_km = fit.seen.segment.length_km
        centre_km = min(max(fit.distance_km, 0.0), length_km)
        reach_km = SETTINGS.interval_reach_sigmas * fit.sigma_km
        edges_km = np.linspace(
            max(centre_km - reach_km, 0), min(centre_km + reach_km, length_km), 202
        )
        mass = np.diff(fit.below(edges_km)) + 1e-300
        places.append(_along(line, path, fit.seen.segment, (edges_km[1:] + edges_km[:-1]) / 2))
        masses.append(weight * mass / mass.sum())
    order = np.argsort(np.concatenate(places))
    mass = np.concatenate(masses)[order]
    shares = (np.cumsum(mass) - mass / 2) / mass.sum()
    quantiles = np.interp([0.05, 0.3, 0.7, 0.95], shares, np.concatenate(places)[order])
    low, lower, upper, high = quantiles.tolist()
    best = max(likely, key=lambda pair: pair[1])[0]
    mode_km = _along(line, path, best.seen.segment, np.array(best.distance_km))
    value = float(np.clip(mode_km, lower, upper))
    # Many faults are at a terminal itself, in its arresters and transformers.
    own_km = best.distance_km + Z_90 * best.sigma_km * np.array([-1, 1])
    own_km = _along(line, path, best.seen.segment, own_km)
    end_km = route_km(path)
    return Interval(
        value, 0.0 if own_km.min() < 0 else low, end_km if own_km.max() > end_km else high
    )


def _resistance(
    best: Fit,
    likely: Sequence[tuple[Fit, float]],
    observed: Observed,
    windows: Windows,
    whole_interval: bool,
) -> Resistance:
    """The distance holds whatever the fault is doing, but its resistance has to settle."""
    trace_ohm = np.nan_to_num(replace(best.seen, ends=observed.ends).resistances_ohm(best.values))
    if not whole_interval:
        trace_ohm = trace_ohm[steadiest(trace_ohm, windows.once_settled(observed.fault_a))]
    value = float(trace_ohm.mean())
    own, total = best.resistance_ohm, sum(weight for _, weight in likely)
    variance = sum(w * (fit.sigma_ohm**2 + (fit.resistance_ohm - own) ** 2) for fit, w in likely)
    errors = (
        Z_90 * (variance / total) ** 0.5,
        float(trace_ohm.std()),
        SETTINGS.arc_variation * value,
    )
    return resistance_from(Interval.around(value, np.array([value]), *errors), all_ends=True)


def _warnings(line: Line, path: Route, likely: Sequence[tuple[Fit, float]]) -> tuple[str, ...]:
    """What the fits found wrong with the records, or could not decide."""
    warnings = []
    seen = likely[0][0].seen
    if (
        sum(w for fit, w in likely if fit.hypothesis.kind in ("ct ratio", "tapped load"))
        > SETTINGS.warning_probability
    ):
        watts = (seen.mean[0, :, :, 0] * seen.mean[1, :, :, 0].conjugate()).real.sum(axis=0)
        entering, leaving = watts[watts > 0].sum() / 1e6, -watts[watts < 0].sum() / 1e6
        balance = "The ends' currents do not add up"
        if seen.has_load:
            balance = (
                f"Before the fault {entering:.3g} MW entered the line and {abs(leaving):.3g} MW "
                "left it"
            )
        warnings.append(
            f"{balance}. Unless a load is tapped off it, a CT ratio is wrong, and the interval "
            "allows for that; current_scale in the line file corrects it."
        )
    if (
        sum(w for fit, w in likely if not _is_on(path, fit.seen.segment))
        > 1 - SETTINGS.warning_probability
    ):
        warnings.append("The fault may also be on another leg of the line.")
    guessed = sum(w for fit, w in likely if fit.seen.line is not line)
    if line.series_compensated and guessed > SETTINGS.warning_probability:
        warnings.append(
            "The series capacitors were estimated from the records; listing them under "
            "[[series_capacitors]] in the line file narrows the interval."
        )
    return tuple(warnings)


def _other_methods(
    line: Line, path: Route, segment: Segment, steady: slice, observed: Observed, windows: Windows
) -> tuple[Estimate, ...]:
    """The textbook methods on the file's own constants, over the same interval."""
    seen, ends = observed.candidates[0], observed.ends
    model = seen.model
    signals = _fault_signals(line, model, seen.ends, segment, seen.fault_type)
    whole = segment_ends(line, model, {name: end.fault for name, end in ends.items()}, segment)
    into_km = {
        "aerial-modes": distance_into_km(model, segment, *signals),
        "composite": _composite_km(model, segment, *whole[:2]),
    }
    if seen.fault_type.endswith("G") and seen.has_zero_sequence:
        into_km["zero-sequence"] = distance_into_km(model, segment, *signals, zero_sequence=True)
    traces = {name: _along(line, path, segment, km) for name, km in into_km.items()}
    if seen.has_loop and not model.banks:
        start = path[0].start
        local = LocalEnd(ends[start], seen.fault_type, path, windows, seen.measurements[start])
        traces |= trace_methods(local, line)[0]
    return finite_estimates(traces, windows, steady, route_km(path))


def _composite_km(model: LineModel, segment: Segment, near: State, far: State) -> Floats:
    v1, v2, i1, i2 = (
        methods.composite_signal(from_sequences(phasors))
        for phasors in (near.voltage, far.voltage, near.current, far.current)
    )
    z1_ohm = segment.positive.series_ohm_per_km(model.frequency_hz) * segment.length_km
    y1_s = segment.positive.shunt_s_per_km(model.frequency_hz) * segment.length_km
    return methods.composite((v1, v2), (i1, i2), z1_ohm, y1_s) * segment.length_km
