"""Multi-ended location: the faulted segment, the distance and the fault resistance."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import (
    Z_90,
    Estimate,
    FaultType,
    Floats,
    Line,
    Route,
    Segment,
    route_km,
    route_through,
)
from faultcause.pipeline.dsp import LineModel, State, from_sequences, median
from faultcause.pipeline.location import methods
from faultcause.pipeline.location.alignment import (
    EndsDisagreeError,
    align_by_load,
    aligned,
    fault_signals,
)
from faultcause.pipeline.location.measurement import TerminalPhasors, Windows, estimate, steadiest
from faultcause.pipeline.location.methods import loop_resistance_ohm, loop_value
from faultcause.pipeline.location.segments import (
    aerial_v2,
    distance_into_km,
    faulted_segment,
    segment_ends,
)
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.uncertainty import (
    Interval,
    RouteLocation,
    resistance_from,
    uncertain_end,
    uncertain_model,
    unevenness_km,
)

LONG_LINE = "long-line"
Ends = Mapping[str, TerminalPhasors]


def locate_multi_ended(
    line: Line,
    ends: Mapping[str, TerminalPhasors],
    fault_type: FaultType,
    windows: Windows,
    saturated: Collection[str],
    whole_interval: bool,
    zero_sequence: bool,
) -> RouteLocation:
    """Find where the voltages propagated in from all ends agree."""
    model = LineModel(windows.frequency_hz)
    ends = aligned(line, model, ends, fault_type)
    signals = fault_signals(ends, fault_type)
    segment = faulted_segment(line, model, {n: s.mean(slice(None)) for n, s in signals.items()})
    path = route_through(line, segment)
    segment = next(s for s in path if {s.start, s.end} == {segment.start, segment.end})
    offset_km = route_km(path[: path.index(segment)])

    near, far, _ = segment_ends(line, model, signals, segment)
    fault_a = np.sqrt(
        aerial_v2(model.along(near, segment, segment.length_km).current + far.current)
    )
    through_a = sum(np.sqrt(aerial_v2(state.current)) for state in signals.values())
    if fault_a.sum() < SETTINGS.min_differential_share * np.sum(through_a):
        return RouteLocation(LONG_LINE, path, None)

    by_replica = {name: replace(end, fault=end.replica or end.fault) for name, end in ends.items()}
    filtered = segment_ends(line, model, fault_signals(by_replica, fault_type), segment)
    trace_km, steady = _steadier(
        [distance_into_km(model, segment, *states) for states in ((near, far), filtered[:2])],
        fault_a,
        whole_interval,
    )
    whole = segment_ends(line, model, {name: end.fault for name, end in ends.items()}, segment)
    best = estimate(LONG_LINE, offset_km + trace_km, windows, steady)
    composite_km = offset_km + _composite_km(model, segment, whole[0], whole[1])
    other = estimate("composite", composite_km, windows, steady)
    inside_km = float(np.clip(best.distance_km - offset_km, 0, segment.length_km))
    trace_ohm = _resistance_ohm(model, segment, fault_type, *whole[:2], inside_km)
    # The distance holds whatever the fault is doing; its resistance has to settle by itself.
    settled = steady if whole_interval else steadiest(trace_ohm, windows.once_settled(fault_a))
    resistances_ohm = trace_ohm[settled]

    drawn = {
        name: uncertain_end(end.mean(settled), number, name in saturated)
        for number, (name, end) in enumerate(ends.items())
    }
    draws_km, earth_draws_km, draws_ohm = _draws(
        line, segment, drawn, fault_type, windows.frequency_hz
    )
    uneven_km = unevenness_km(line, best.distance_km, route_km(path))
    value_km, errors_km, estimates = best.distance_km, draws_km - median(draws_km), [best, other]
    if zero_sequence:
        earth_km = offset_km + distance_into_km(model, segment, *filtered[:2], zero_sequence=True)
        earth = estimate("zero-sequence", earth_km, windows, settled)
        earth_errors_km = earth_draws_km - median(earth_draws_km)
        weight = _zero_sequence_weight(best, errors_km, earth, earth_errors_km, uneven_km)
        if weight:
            value_km += weight * (earth.distance_km - value_km)
            errors_km = errors_km + weight * (earth_errors_km - errors_km)
            estimates.append(earth)
    distance = Interval.around(
        value_km,
        value_km + errors_km,
        Z_90 * best.spread_km,
        uneven_km,
        SETTINGS.disagreement_share * (best.distance_km - other.distance_km),
    )
    resistance = Interval.around(
        float(resistances_ohm.mean()),
        draws_ohm - median(draws_ohm) + resistances_ohm.mean(),
        float(resistances_ohm.std()),
        SETTINGS.arc_variation * float(resistances_ohm.mean()),
    )
    return RouteLocation(
        LONG_LINE,
        path,
        _on_route(distance, path),
        tuple(estimates),
        resistance_from(resistance, all_ends=True),
        windows.span_s(steady),
    )


def _zero_sequence_weight(
    aerial: Estimate, aerial_km: Floats, earth: Estimate, earth_km: Floats, uneven_km: float
) -> float:
    """The share of the zero sequence's answer that gives the blend the least error.

    It has errors of its own, so it helps; but an unknown parallel line can throw it far off.
    """
    own_km2 = (uneven_km / Z_90) ** 2 + aerial.spread_km**2
    earth_km2 = (SETTINGS.zero_sequence_unevenness * uneven_km / Z_90) ** 2 + earth.spread_km**2
    gap_km2 = float(np.var(earth_km - aerial_km)) + own_km2 + earth_km2
    if not (earth.distance_km - aerial.distance_km) ** 2 < Z_90**2 * gap_km2:
        return 0.0
    weight = (float(np.mean(aerial_km * (aerial_km - earth_km))) + own_km2) / gap_km2
    return min(max(weight, 0.0), SETTINGS.max_zero_sequence_weight)


def _steadier(
    traces_km: list[Floats], fault_a: Floats, whole_interval: bool
) -> tuple[Floats, slice]:
    """Fitted phasors stand noise better, and a replica the swings of series capacitors."""
    # A window with no change in it gives no answer; it is outside the steady interval anyway.
    traces_km = [np.nan_to_num(trace_km) for trace_km in traces_km]
    runs = [(km, slice(None) if whole_interval else steadiest(km, fault_a)) for km in traces_km]
    return min(runs, key=lambda run: float(run[0][run[1]].std()))


def _composite_km(model: LineModel, segment: Segment, near: State, far: State) -> Floats:
    v1, v2, i1, i2 = (
        methods.composite_signal(from_sequences(phasors))
        for phasors in (near.voltage, far.voltage, near.current, far.current)
    )
    z1_ohm = segment.positive.series_ohm_per_km(model.frequency_hz) * segment.length_km
    y1_s = segment.positive.shunt_s_per_km(model.frequency_hz) * segment.length_km
    return methods.composite((v1, v2), (i1, i2), z1_ohm, y1_s) * segment.length_km


def _resistance_ohm(
    model: LineModel,
    segment: Segment,
    fault_type: FaultType,
    near: State,
    far: State,
    distance_km: Floats | float,
) -> Floats:
    """Re(VF / IF), trusting more the voltage that had the smaller drop to be worked out."""
    ahead = model.along(near, segment, distance_km)
    back = model.along(far, segment, segment.length_km - distance_km)
    near_v2, far_v2 = (
        np.abs(loop_value(fault_type, at_end.voltage - at_fault.voltage)) ** 2 + 1.0
        for at_end, at_fault in ((near, ahead), (far, back))
    )
    voltage = (ahead.voltage * far_v2 + back.voltage * near_v2) / (near_v2 + far_v2)
    current = loop_value(fault_type, ahead.current + back.current)
    return loop_resistance_ohm(fault_type, loop_value(fault_type, voltage), current).real


def _draws(
    line: Line,
    segment: Segment,
    drawn: Mapping[str, TerminalPhasors],
    fault_type: FaultType,
    frequency_hz: float,
) -> tuple[Floats, Floats, Floats]:
    """Distance into the segment by the aerial sequences and by the zero, and Rf, for every draw."""
    model = uncertain_model(line, frequency_hz)
    if all(end.prefault for end in drawn.values()):
        drawn = align_by_load(line, model, drawn)
    near, far, _ = segment_ends(line, model, fault_signals(drawn, fault_type), segment)
    distance_km = distance_into_km(model, segment, near, far)
    earth_km = distance_into_km(model, segment, near, far, zero_sequence=True)
    near, far, _ = segment_ends(line, model, {n: end.fault for n, end in drawn.items()}, segment)
    inside_km = np.clip(distance_km, 0, segment.length_km)
    return distance_km, earth_km, _resistance_ohm(model, segment, fault_type, near, far, inside_km)


def _on_route(distance: Interval, path: Route) -> Interval:
    """The fault is known to be on the line, so an answer beyond it shows how wrong that can be."""
    length_km = route_km(path)
    beyond_km = max(-distance.value, distance.value - length_km, 0.0)
    reach_km = max(-distance.high, distance.low - length_km)
    if not (
        np.isfinite([distance.low, distance.high]).all()
        and reach_km < SETTINGS.max_off_line_pu * length_km
    ):
        raise EndsDisagreeError(
            "The ends' voltages meet nowhere on the line, as happens when a conductor is broken."
        )
    widened = Interval(distance.value, distance.low - 2 * beyond_km, distance.high + 2 * beyond_km)
    return widened.within(0.0, length_km)


def widen_for_ct_ratios(
    result: RouteLocation, ends: Ends, locate: Callable[[Ends], RouteLocation]
) -> RouteLocation:
    """Where the load did not balance, span the answers with each end's currents put right."""
    loads = {name: end.prefault for name, end in ends.items() if end.prefault}
    if len(loads) < len(ends) or result.distance_km is None:
        return result
    loads_va = {n: complex(s.voltage[1, 0] * s.current[1, 0].conjugate()) for n, s in loads.items()}
    watts = [load.real for load in loads_va.values()]
    entering_w, leaving_w = sum(w for w in watts if w > 0), -sum(w for w in watts if w < 0)
    most_w, lost_w = max(entering_w, leaving_w), entering_w - leaving_w
    volts = max(abs(state.voltage[1, 0]) for state in loads.values())
    least_w = max(
        SETTINGS.min_power_factor * max(map(abs, loads_va.values())), SETTINGS.min_load_a * volts
    )
    if most_w < least_w or abs(lost_w) < SETTINGS.max_lost_power_share * most_w:
        return result
    for name, load in loads_va.items():
        if load.real and (factor := 1 - lost_w / load.real) > 0:
            with suppress(EndsDisagreeError):
                result = _spanning(
                    result, locate({**ends, name: ends[name].currents_times(factor)})
                )
    unbalanced = (
        f"Before the fault {3e-6 * entering_w:.3g} MW entered the line and {3e-6 * leaving_w:.3g} "
        "MW left it. Unless a load is tapped off it, a CT ratio is wrong, and the interval allows "
        "for that; current_scale in the line file corrects it."
    )
    return replace(result, warnings=(*result.warnings, unbalanced))


def _spanning(result: RouteLocation, other: RouteLocation) -> RouteLocation:
    here, there = result.distance_km, other.distance_km
    if here is None or there is None or result.route != other.route:
        return result
    distance = replace(here, low=min(here.low, there.low), high=max(here.high, there.high))
    resistance = result.resistance
    if resistance and other.resistance:
        resistance = replace(
            resistance,
            low_ohm=min(resistance.low_ohm, other.resistance.low_ohm),
            high_ohm=max(resistance.high_ohm, other.resistance.high_ohm),
        )
    return replace(result, distance_km=distance, resistance=resistance)
