"""Single-ended location: every method along the fault, and the interval of the best one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import (
    Z_90,
    Complexes,
    Estimate,
    FaultType,
    Floats,
    Line,
    Route,
    TerminalMeasurement,
    faulted_phases,
    route_km,
    turned,
)
from faultcause.pipeline.dsp import LineModel, SeriesBank, State, from_sequences, median
from faultcause.pipeline.location import methods
from faultcause.pipeline.location.hypotheses import may_have_capacitors, with_typical_capacitors
from faultcause.pipeline.location.measurement import TerminalPhasors, Windows, estimate, steadiest
from faultcause.pipeline.location.methods import (
    FaultLoop,
    fault_loop,
    like_source,
    loop_resistance_ohm,
)
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.uncertainty import (
    Interval,
    RouteLocation,
    line_model,
    line_ohm,
    normal_draws,
    resistance_from,
    uncertain_end,
    uncertain_model,
    unevenness_km,
)

Method = Callable[[FaultLoop, Complexes], Floats]

WITH_PREFAULT: Mapping[str, Method] = {
    "reactance": methods.reactance,
    "takagi": methods.takagi,
    "novosel": methods.novosel,
    "phadke": methods.phadke,
    # Its loop is made of currents that have been through the replica already.
    "replica-phasor": lambda loop, z1: methods.replica_phasor(loop, z1, z1 * loop.current),
}
WITHOUT_PREFAULT: Mapping[str, Method] = {
    "reactance": methods.reactance,
    "novosel": methods.novosel,
}
# These make the same assumption, so where they differ it is the measurement that is unsure.
ALIKE_METHODS = ("takagi", "novosel", "phadke", "replica-phasor")
ONTO_DEAD_LINE: Mapping[str, Method] = {"dead-line": methods.dead_line}

OPEN_END_OHM = 1e7j


@dataclass(frozen=True, eq=False)
class LocalEnd:
    """A fault as seen along a route from its start."""

    phasors: TerminalPhasors
    fault_type: FaultType
    route: Route
    windows: Windows
    measurement: TerminalMeasurement


class _Solution(NamedTuple):
    """Where a method converged, with the loop at the start of its last step."""

    distance_km: Floats
    from_km: Floats
    loop: FaultLoop
    ahead_ohm: Complexes  # of all that lies ahead


class _Zone(NamedTuple):
    """The methods' answers for one part of a route, and the draws that fell inside it."""

    estimates: tuple[Estimate, ...]
    steady: slice
    distance_km: Floats
    resistance_ohm: Floats


def trace_methods(local: LocalEnd, line: Line) -> tuple[dict[str, Floats], Floats]:
    """Each method's distance in every window, best method last; and the current that it saw."""
    end = local.phasors
    model = LineModel(local.windows.frequency_hz, phase_order=end.phase_order)
    chosen = dict(WITH_PREFAULT if end.prefault else WITHOUT_PREFAULT)
    if local.measurement.switch_on_to_fault:
        chosen = dict(ONTO_DEAD_LINE)
    z0, z1 = model.series_ohm_per_km(local.route[0])
    at_start = fault_loop(local.fault_type, end.fault, end.change, z0 / z1)
    remotes = {} if local.measurement.switch_on_to_fault else _remote_sources(local, line, at_start)

    names = [*chosen, *remotes]
    states = [end.replica or end.fault if name == "replica-phasor" else end.fault for name in names]
    fault = State(
        np.stack([state.voltage for state in states], axis=1),
        np.stack([state.current for state in states], axis=1),
        end.fault.parallel_zero_current,
    )
    remote_ohm = np.array([OPEN_END_OHM] * len(chosen) + list(remotes.values()))[:, None]

    def steps_km(loop: FaultLoop, z1_per_km: Complexes, beyond_ohm: Complexes) -> Floats:
        z = np.broadcast_to(z1_per_km, loop.voltage.shape)
        steps = methods.known_source(loop, z, beyond_ohm)
        for row, method in enumerate(chosen.values()):
            steps[row] = method(loop.row(row), z[row])
        return steps

    stacked = replace(end, fault=fault, prefault=_with_axis(end.prefault))
    remote = _remote_at_start(model, local.route, remote_ohm)
    zero_ohm = np.array(_remote_zero_ohm(local, line, next(iter(remotes.values()), None)))
    distance_km = _iterate(
        replace(local, phasors=stacked), line, model, remote, zero_ohm, steps_km
    ).distance_km
    seen_a = (
        at_start.phase_current if local.measurement.switch_on_to_fault else at_start.negative_change
    )
    return dict(zip(names, distance_km, strict=True)), np.abs(seen_a)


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
    return replace(
        result,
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
    entered = replace(local, route=path[first:], phasors=_enter(local.phasors, model, path, first))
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
    drawn = _enter(drawn, _with_bypass(drawn_model, drawn.fault), path, first)
    distance_km, ohm = _draws(entered, line, steady, drawn, replace(drawn_model, banks={}))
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


def _with_bypass(model: LineModel, fault: State) -> LineModel:
    """In some draws, a bank whose varistor conducts is shorted by its gap."""
    crest_a = 2**0.5 * np.abs(from_sequences(fault.current)).max(axis=0)
    fires = normal_draws("gap") < NormalDist().inv_cdf(SETTINGS.bypass_share)
    banks = {
        node: bank._replace(
            level_v=np.where(fires & (crest_a * bank.x_ohm > bank.level_v), 1.0, bank.level_v)
        )
        for node, bank in model.banks.items()
    }
    return replace(model, banks=banks)


def finite_estimates(
    traces: Mapping[str, Floats], windows: Windows, steady: slice, length_km: float, but: str = ""
) -> tuple[Estimate, ...]:
    """The estimates of those methods that gave a number in every window, within their reach."""
    low_km, high_km = (share * length_km for share in SETTINGS.reach_pu)
    return tuple(
        estimate(name, trace_km, windows, steady)
        for name, trace_km in traces.items()
        if name != but
        and np.isfinite(trace_km).all()
        and low_km < trace_km[steady].min() <= trace_km[steady].max() < high_km
    )


def _is_source_unknown(local: LocalEnd) -> bool:
    """A three-phase fault has no negative sequence to stand in for a record of the load."""
    unloaded = local.phasors.prefault is None and not local.measurement.switch_on_to_fault
    return unloaded and local.fault_type == "ABC"


def _remote_sources(local: LocalEnd, line: Line, loop: FaultLoop) -> dict[str, complex]:
    measured_ohm = complex(median(loop.source_ohm.real), median(loop.source_ohm.imag))
    remotes = {"estimated-remote": complex(methods.like_source(np.array(measured_ohm)))}
    known = line.sources.get(local.route[-1].end)
    if known and len(line.terminals) == 2:
        remotes["known-source"] = known.z1_ohm
    return remotes


def _draws(
    local: LocalEnd, line: Line, steady: slice, phasors: TerminalPhasors, model: LineModel
) -> tuple[Floats, Floats]:
    """Distance and resistance for every draw, and for both of its roots where it has two."""
    end = local.phasors.mean(steady)
    if not end.has_parallel_current and line.parallel_circuit is None:
        unknown_a = (
            SETTINGS.unknown_parallel_sigma * normal_draws("parallel") * phasors.fault.current[0]
        )
        phasors = replace(phasors, fault=replace(phasors.fault, parallel_zero_current=unknown_a))
    drawn = replace(local, phasors=phasors)
    zero_spread = np.exp(SETTINGS.zero_source_spread * normal_draws("remote zero"))
    if local.measurement.switch_on_to_fault:
        remote = _remote_at_start(model, local.route, np.array([OPEN_END_OHM]))
        zero_ohm = zero_spread * _remote_zero_ohm(local, line, None)
        distance_km, _, loop, _ = _iterate(
            drawn, line, model, remote, zero_ohm, lambda loop, z, _: methods.dead_line(loop, z)
        )
        ohm = loop_resistance_ohm(local.fault_type, loop.voltage, loop.phase_current)
        return distance_km, ohm.real
    source_ohm = complex(fault_loop(local.fault_type, end.fault, end.change, 1).source_ohm[0])
    remote_ohm = _drawn_remote_ohm(line, local.route, end, source_ohm, model.frequency_hz)
    zero_ohm = zero_spread * _remote_zero_ohm(local, line, remote_ohm)
    remote = _remote_at_start(
        replace(model, banks=_banks_ahead(line, local.route, source_ohm)), local.route, remote_ohm
    )
    distance_km, from_km, loop, ahead_ohm = _iterate(
        drawn, line, model, remote, zero_ohm, methods.known_source
    )
    _, z1 = model.series_at(local.route, distance_km)
    near_km, far_km = methods.source_roots(loop, z1, ahead_ohm - z1)
    steps_km = np.array([near_km, far_km])
    drop_ohm = steps_km * z1
    fault_current = loop.negative_change * (loop.source_ohm + ahead_ohm) / (ahead_ohm - drop_ohm)
    ohm = loop_resistance_ohm(
        local.fault_type, loop.voltage - drop_ohm * loop.current, fault_current
    )
    return (from_km + steps_km).ravel(), ohm.real.ravel()


def _iterate(
    local: LocalEnd,
    line: Line,
    model: LineModel,
    remote: State,
    remote_zero_ohm: Complexes,
    steps_km: Callable[[FaultLoop, Complexes, Complexes], Floats],
) -> _Solution:
    """Propagate the phasors to where a method puts the fault and repeat until it converges.

    The methods assume a short uniform line, which is true of the last step. That gives each of
    them long-line compensation and lines of several segments.
    """
    end, length_km = local.phasors, route_km(local.route)
    # Stacked, the three states cost little more to propagate than one.
    parts = (end.fault, end.change, remote)
    voltage = np.stack(np.broadcast_arrays(*(part.voltage for part in parts)), axis=1)
    current = np.stack(np.broadcast_arrays(*(part.current for part in parts)), axis=1)
    start = here = State(voltage, current, end.fault.parallel_zero_current)
    distance_km = np.zeros(voltage.shape[2:])
    # A step stops at the next joint, past which the impedance it was worked out with is wrong.
    joints_km = np.cumsum([segment.length_km for segment in local.route[:-1]])
    stops_km = np.append(joints_km, SETTINGS.reach_pu[1] * length_km)
    is_inferred = line.parallel_circuit is not None and not end.has_parallel_current
    is_earth_loop = len(faulted_phases(local.fault_type)) == 1
    mutual_ohm = sum(one.mutual_ohm_per_km * one.length_km for one in local.route) / length_km
    for steps_left in range(
        len(local.route) + 2 + is_inferred * SETTINGS.parallel_iterations, -1, -1
    ):
        z0, z1 = model.series_at(local.route, distance_km)
        fault, change = (State(here.voltage[:, n], here.current[:, n]) for n in (0, 1))
        loop = fault_loop(local.fault_type, fault, change, z0 / z1)
        if mutual_ohm and is_earth_loop:
            loop = replace(
                loop, current=loop.current + mutual_ohm / z1 * start.parallel_zero_current
            )
        ahead_ohm = here.voltage[1, 2] / here.current[1, 2]
        stop_km = stops_km[np.searchsorted(joints_km, distance_km, side="right")]
        from_km, distance_km = distance_km, distance_km + steps_km(loop, z1, ahead_ohm - z1)
        distance_km = np.minimum(np.maximum(distance_km, SETTINGS.reach_pu[0] * length_km), stop_km)
        if is_inferred:
            share = np.clip(distance_km / length_km, 0, 1)
            parallel_a = _parallel_a(local, line, model, share, remote_zero_ohm)
            start = replace(start, parallel_zero_current=parallel_a)
        if steps_left:
            here = model.propagate(start, local.route, distance_km)
    return _Solution(distance_km, from_km, loop, ahead_ohm)


def _parallel_a(
    local: LocalEnd, line: Line, model: LineModel, m: Floats, remote_ohm: Complexes
) -> Complexes:
    """The I0 of an unrecorded parallel circuit, for a fault at a share m and a far source Z0.

    It is a fixed share of the line's own mean I0, m·I0 − (1 − m)·I0far, and the far bus's voltage
    gives I0far. With the far breaker open, the parallel circuit alone feeds that bus.
    """
    zero_v, zero_a = local.phasors.fault.voltage[0], local.phasors.fault.current[0]
    own_ohm, share = line_ohm(line)[0], model.parallel_share(line)
    mutual_ohm = sum(one.mutual_ohm_per_km * one.length_km for one in line.segments)
    in_service = line.parallel_circuit == "in service"
    if local.measurement.switch_on_to_fault:
        feeding_a = (zero_v - m * mutual_ohm * zero_a) / (own_ohm + remote_ohm)
        return np.asarray(feeding_a if in_service else share * m * zero_a)
    loop_ohm = (1 - m) * (own_ohm + share * mutual_ohm + in_service * remote_ohm) + remote_ohm
    return np.asarray(share * ((1 - m) * zero_v + m * remote_ohm * zero_a) / loop_ohm)


def _remote_zero_ohm(
    local: LocalEnd, line: Line, z1_ohm: Complexes | complex | None
) -> Complexes | complex:
    """The far source's Z0: as stated, or else like its Z1, or else like the near source's."""
    if known := line.sources.get(local.route[-1].end):
        return known.z0_ohm
    fault = local.phasors.fault
    near_ohm = median(np.abs(fault.voltage[0] / fault.current[0])) * np.exp(
        1j * SETTINGS.typical_source_angle_rad
    )
    return complex(near_ohm) if z1_ohm is None else z1_ohm


def _banks_ahead(line: Line, route: Route, local_ohm: complex) -> dict[str, SeriesBank]:
    """The series capacitors that the far source feeds through, with their varistors drawn."""
    banks = {one.node: one.x_ohm for one in line.series_capacitors}
    if not banks and local_ohm.imag < 0 and may_have_capacitors(line):
        # A capacitive source here suggests a bank at the far end as well.
        x_ohm = SETTINGS.typical_compensation * line_ohm(line)[1].imag
        return {
            route[-1].end: _half_conducting(x_ohm * np.where(normal_draws("far bank") > 0, 1, 1e-6))
        }
    return {node: _half_conducting(x_ohm) for node, x_ohm in banks.items()}


def _half_conducting(x_ohm: Floats | float) -> SeriesBank:
    """A bank as a fixed impedance for each draw, from not conducting to conducting heavily."""
    current = np.exp(SETTINGS.source_size_spread * normal_draws("varistor")) / 2**0.5 + 0j
    return SeriesBank(0.0, 1.0, SeriesBank(x_ohm, x_ohm).impedance_ohm(np.asarray(current)))


def _with_axis(state: State | None) -> State | None:
    if state is None:
        return None
    return replace(state, voltage=state.voltage[:, None], current=state.current[:, None])


def _drawn_remote_ohm(
    line: Line, route: Route, end: TerminalPhasors, local_ohm: complex, frequency_hz: float
) -> Complexes:
    """The positive-sequence impedance behind the route's far end, for every draw."""
    size, angle = normal_draws("remote size"), normal_draws("remote angle")
    known = line.sources.get(route[-1].end)
    # A parallel circuit changes what the far bus feeds in as much as an unknown source does.
    if known and len(line.terminals) == 2 and line.parallel_circuit != "in service":
        change = np.exp(
            SETTINGS.known_size_spread * size + 1j * SETTINGS.known_angle_spread_rad * angle
        )
        return np.asarray(known.z1_ohm * change)

    alike_ohm = complex(like_source(np.array(local_ohm)))
    typical_ohm = line.nominal_kv / np.sqrt(3) / SETTINGS.typical_fault_level_ka
    size_ohm = typical_ohm * (abs(alike_ohm) / typical_ohm) ** SETTINGS.local_size_weight
    typical_rad = SETTINGS.typical_source_angle_rad
    mean_rad = typical_rad + SETTINGS.local_angle_weight * (np.angle(alike_ohm) - typical_rad)
    drawn_rad = mean_rad + SETTINGS.source_angle_spread_rad * angle
    angle_rad = np.clip(drawn_rad, *SETTINGS.source_angles_rad)
    source_ohm = size_ohm * np.exp(SETTINGS.source_size_spread * size + 1j * angle_rad)
    if end.prefault is None:
        return np.asarray(source_ohm)
    far = LineModel(frequency_hz).propagate(end.prefault, route)
    load_ohm = complex(far.voltage[1, 0] / far.current[1, 0])
    if not load_ohm.real > 0:
        return np.asarray(source_ohm)
    share = next(share for kv, share in SETTINGS.radial_shares if line.nominal_kv <= kv)
    return np.where(normal_draws("load alone") < NormalDist().inv_cdf(share), load_ohm, source_ohm)


def _remote_at_start(model: LineModel, route: Route, remote_ohm: Complexes) -> State:
    """A state at the route's start whose V/I, at any distance, is the impedance ahead."""
    voltage = np.broadcast_to(remote_ohm, (3, *remote_ohm.shape))
    return model.propagate(State(voltage, -np.ones_like(voltage)), turned(route)).reversed()
