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
    route_km,
    turned,
)
from faultcause.pipeline.dsp import LineModel, State, median
from faultcause.pipeline.location import methods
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


def trace_methods(local: LocalEnd, line: Line) -> tuple[dict[str, Floats], Floats]:
    """Each method's distance in every window, best method last; and the current that it saw."""
    end, model = local.phasors, LineModel(local.windows.frequency_hz)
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
    distance_km = _iterate(replace(local, phasors=stacked), model, remote_ohm, steps_km).distance_km
    seen_a = (
        at_start.phase_current if local.measurement.switch_on_to_fault else at_start.negative_change
    )
    return dict(zip(names, distance_km, strict=True)), np.abs(seen_a)


def locate_single_ended(local: LocalEnd, line: Line, whole_interval: bool) -> RouteLocation | None:
    """Run the best method on every draw of line data, instruments and the unrecorded far end."""
    traces, current_a = trace_methods(local, line)
    method = list(traces)[-1]
    if not np.isfinite(traces[method]).all():
        return None
    current_a = local.windows.once_settled(current_a)
    steady = slice(None) if whole_interval else steadiest(traces[method], current_a)
    estimates = finite_estimates(traces, local.windows, steady)
    best = estimates[-1]
    distance_km, resistance_ohm = _draws(local, line, steady)

    length_km = route_km(local.route)
    margin_km = SETTINGS.on_line_margin_pu * length_km + Z_90 * best.spread_km
    on_line = (distance_km > -margin_km) & (distance_km < length_km + margin_km)
    on_line &= np.isfinite(resistance_ohm)
    share_on_line = on_line.sum() / SETTINGS.draws
    result = RouteLocation(method, local.route, None, estimates, None, local.windows.span_s(steady))
    if share_on_line < SETTINGS.min_share_on_line:
        return result

    distance_km, resistance_ohm = distance_km[on_line], resistance_ohm[on_line]
    value_km = median(distance_km) if method == "estimated-remote" else best.distance_km
    alike_km = [each.distance_km for each in estimates if each.method in ALIKE_METHODS]
    disagreement_km = float(np.std(alike_km)) if alike_km else 0.0
    ohm_per_km = abs(local.route[0].positive.series_ohm_per_km(local.windows.frequency_hz))
    ohm = median(resistance_ohm)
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
    return replace(
        result,
        distance_km=interval.within(0.0, length_km),
        resistance=resistance_from(resistance, all_ends=local.measurement.switch_on_to_fault),
        warnings=warnings,
    )


def finite_estimates(
    traces: Mapping[str, Floats], windows: Windows, steady: slice
) -> tuple[Estimate, ...]:
    """The estimates of those methods that gave a number in every window."""
    return tuple(
        estimate(name, trace_km, windows, steady)
        for name, trace_km in traces.items()
        if np.isfinite(trace_km).all()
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


def _draws(local: LocalEnd, line: Line, steady: slice) -> tuple[Floats, Floats]:
    """Distance and resistance for every draw, and for both of its roots where it has two."""
    end = local.phasors.mean(steady)
    model = uncertain_model(line, local.windows.frequency_hz)
    drawn = replace(local, phasors=uncertain_end(end, 0, local.measurement.saturated))
    if local.measurement.switch_on_to_fault:
        distance_km, _, loop, _ = _iterate(
            drawn, model, np.array([OPEN_END_OHM]), lambda loop, z, _: methods.dead_line(loop, z)
        )
        ohm = loop_resistance_ohm(local.fault_type, loop.voltage, loop.phase_current)
        return distance_km, ohm.real
    source_ohm = complex(fault_loop(local.fault_type, end.fault, end.change, 1).source_ohm[0])
    remote_ohm = _drawn_remote_ohm(line, local.route, end, source_ohm, model.frequency_hz)
    distance_km, from_km, loop, ahead_ohm = _iterate(drawn, model, remote_ohm, methods.known_source)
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
    model: LineModel,
    remote_ohm: Complexes,
    steps_km: Callable[[FaultLoop, Complexes, Complexes], Floats],
) -> _Solution:
    """Propagate the phasors to where a method puts the fault and repeat until it converges.

    The methods assume a short uniform line, which is true of the last step. That gives each of
    them long-line compensation and lines of several segments.
    """
    end, length_km = local.phasors, route_km(local.route)
    remote = _remote_at_start(model, local.route, remote_ohm)
    # Stacked, the three states cost little more to propagate than one.
    parts = (end.fault, end.change, remote)
    voltage = np.stack(np.broadcast_arrays(*(part.voltage for part in parts)), axis=1)
    current = np.stack(np.broadcast_arrays(*(part.current for part in parts)), axis=1)
    start = here = State(voltage, current, end.fault.parallel_zero_current)
    distance_km = np.zeros(voltage.shape[2:])
    # A step stops at the next joint, past which the impedance it was worked out with is wrong.
    joints_km = np.cumsum([segment.length_km for segment in local.route[:-1]])
    stops_km = np.append(joints_km, SETTINGS.reach_pu[1] * length_km)
    for steps_left in range(len(local.route) + 2, -1, -1):
        z0, z1 = model.series_at(local.route, distance_km)
        fault, change = (State(here.voltage[:, n], here.current[:, n]) for n in (0, 1))
        loop = fault_loop(local.fault_type, fault, change, z0 / z1)
        ahead_ohm = here.voltage[1, 2] / here.current[1, 2]
        stop_km = stops_km[np.searchsorted(joints_km, distance_km, side="right")]
        from_km, distance_km = distance_km, distance_km + steps_km(loop, z1, ahead_ohm - z1)
        distance_km = np.minimum(np.maximum(distance_km, SETTINGS.reach_pu[0] * length_km), stop_km)
        if steps_left:
            here = model.propagate(start, local.route, distance_km)
    return _Solution(distance_km, from_km, loop, ahead_ohm)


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
    if known and len(line.terminals) == 2:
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
