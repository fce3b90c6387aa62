"""Single-ended location: the best method's distance and resistance, with their intervals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import (
    Z_90,
    Estimate,
    Floats,
    Line,
    Route,
    route_km,
)
from faultcause.pipeline.dsp import LineModel, median
from faultcause.pipeline.location.draws import solve_draws, with_bypass
from faultcause.pipeline.location.hypotheses import may_have_capacitors, with_typical_capacitors
from faultcause.pipeline.location.measurement import TerminalPhasors, estimate, steadiest
from faultcause.pipeline.location.methods import (
    fault_loop,
)
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.traces import (
    ALIKE_METHODS,
    LocalEnd,
    finite_estimates,
    trace_methods,
)
from faultcause.pipeline.location.uncertainty import (
    Interval,
    RouteLocation,
    line_model,
    line_ohm,
    resistance_from,
    uncertain_end,
    uncertain_model,
    unevenness_km,
)


class _Zone(NamedTuple):
    """The methods' answers for one part of a route, and the draws that fell inside it."""

    estimates: tuple[Estimate, ...]
    steady: slice
    distance_km: Floats
    resistance_ohm: Floats


def may_be_ahead(local: LocalEnd | None, line: Line) -> bool:
    """Whether a fault that looks reverse may be a forward one behind a capacitive source.

    A reverse fault shows the whole line and the far source as ΔV/ΔI. A series capacitor cancels
    less than the line's reactance, so a source that it makes capacitive shows much less.
    """
    if local is None or len(line.terminals) > 2 or not may_have_capacitors(line):
        return False
    end = local.phasors
    source_ohm = fault_loop(local.fault_type, end.fault, end.change, 1).source_ohm
    net_ohm = line_ohm(line)[1].imag - sum(c.x_ohm for c in line.series_capacitors if c.inside_vts)
    return -median(source_ohm.imag) < SETTINGS.min_behind_share * net_ohm


def locate_single_ended(local: LocalEnd, line: Line, whole_interval: bool) -> RouteLocation | None:
    """Run the best method on every draw of line data, instruments and the unrecorded far end."""
    is_unlisted = line.series_compensated and not line.series_capacitors
    lines = [line, *(with_typical_capacitors(line) if is_unlisted else ())]
    zones = [
        zone
        for one in lines
        for first in range(len(local.route))
        if (zone := _solve_zone(local, one, first, whole_interval))
    ]
    if not zones:
        return None
    likeliest = max(zones, key=lambda zone: len(zone.distance_km))
    estimates, steady = likeliest.estimates, likeliest.steady
    best, method, length_km = estimates[-1], estimates[-1].method, route_km(local.route)
    distance_km = np.concatenate([zone.distance_km for zone in zones])
    resistance_ohm = np.concatenate([zone.resistance_ohm for zone in zones])
    share_on_line = len(likeliest.distance_km) / SETTINGS.draws
    result = RouteLocation(method, local.route, None, estimates, None, local.windows.span_s(steady))
    if share_on_line < SETTINGS.min_share_on_line:
        return result

    is_drawn = method == "estimated-remote"
    value_km = median(likeliest.distance_km) if is_drawn else best.distance_km
    alike_km = [each.distance_km for each in estimates if each.method in ALIKE_METHODS]
    disagreement_km = float(np.std(alike_km)) if alike_km else 0.0
    ohm_per_km = abs(local.route[0].positive.series_ohm_per_km(local.windows.frequency_hz))
    ohm = median(likeliest.resistance_ohm)
    infeed_ohm = SETTINGS.unknown_infeed_share * abs(ohm) if _is_source_unknown(local) else 0.0
    interval = Interval.around(
        value_km,
        distance_km,
        Z_90 * best.spread_km,
        disagreement_km,
        unevenness_km(line, value_km, length_km),
        infeed_ohm / ohm_per_km,
    )
    unsteady_ohm = Z_90 * best.spread_km * ohm_per_km
    resistance = Interval.around(
        ohm, resistance_ohm, unsteady_ohm, SETTINGS.arc_variation * ohm, infeed_ohm
    )
    warnings: tuple[str, ...] = ()
    if share_on_line < 0.5:
        warnings = ("Seen from one end, the fault is more likely outside the line than on it.",)
    if is_unlisted:
        warnings += (
            "The line file does not list its [[series_capacitors]], so from one end the interval "
            "is wide and the fault resistance unknown.",
        )
    elif any(one.inside_vts and one.node != local.route[-1].end for one in line.series_capacitors):
        warnings += (
            "From one end, the series capacitors are taken to be in service; if they were "
            "bypassed, the fault is nearer.",
        )
    measured = resistance_from(resistance, all_ends=local.measurement.switch_on_to_fault)
    if not 0 < interval.value < length_km:
        # An interval that is cut off at the line's end must not shrink to nothing.
        reach_km = max(interval.high - interval.low, SETTINGS.on_line_margin_pu * length_km) / 2
        interval = Interval(
            interval.value, min(interval.low, length_km - reach_km), max(interval.high, reach_km)
        )
    return result._replace(
        share_on_line=share_on_line,
        distance_km=interval.within(0.0, length_km),
        resistance=None if is_unlisted else measured,
        warnings=warnings,
    )


def _solve_zone(local: LocalEnd, line: Line, first: int, whole_interval: bool) -> _Zone | None:
    """Suppose the fault between the start of a segment and the next series capacitor.

    None if that segment starts no such zone, or if the method gives no number.
    """
    path, windows = local.route, local.windows
    model = line_model(line, windows.frequency_hz, local.phasors.phase_order)
    if first and path[first].start not in model.banks:
        return None
    last = next((n for n in range(first + 1, len(path)) if path[n].start in model.banks), len(path))
    start_km, end_km = route_km(path[:first]), route_km(path[:last])
    entered = local._replace(route=path[first:], phasors=_enter(local.phasors, model, path, first))
    traces, current_a = trace_methods(entered, line)
    traces = {name: start_km + trace_km for name, trace_km in traces.items()}
    method = list(traces)[-1]
    if not np.isfinite(traces[method]).all():
        return None
    steady = (
        slice(None)
        if whole_interval
        else steadiest(traces[method], windows.once_settled(current_a))
    )
    best = estimate(method, traces[method], windows, steady)
    estimates = (*finite_estimates(traces, windows, steady, route_km(path), but=method), best)

    drawn_model = uncertain_model(line, model)
    drawn = uncertain_end(local.phasors.mean(steady), local.measurement.saturated)
    drawn = _enter(drawn, with_bypass(drawn_model, drawn.fault), path, first)
    distance_km, ohm = solve_draws(entered, line, steady, drawn, replace(drawn_model, banks={}))
    distance_km = start_km + distance_km
    margin_km = SETTINGS.on_line_margin_pu * route_km(path) + Z_90 * best.spread_km
    inside = (distance_km > start_km - margin_km) & (distance_km < end_km + margin_km)
    inside &= np.isfinite(ohm)
    if model.banks:  # a varistor's resistance that is not there leaves the fault a negative one
        inside &= ohm > -SETTINGS.bank_transient_sigma * Z_90 * line_ohm(line)[1].imag
    return _Zone(estimates, steady, distance_km[inside], ohm[inside])


def _enter(end: TerminalPhasors, model: LineModel, path: Route, first: int) -> TerminalPhasors:
    """The phasors at the start of a segment, beyond any series capacitor there."""
    return end.mapped(
        lambda state: model.across(model.propagate(state, path[:first]), path[first].start)
    )


def _is_source_unknown(local: LocalEnd) -> bool:
    """A three-phase fault has no negative sequence to stand in for a record of the load."""
    unloaded = local.phasors.prefault is None and not local.measurement.switch_on_to_fault
    return unloaded and local.fault_type == "ABC"
