"""The best answer that one end can give, with every one-ended method traced beside it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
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
)
from faultcause.pipeline.dsp import LineModel, State, median
from faultcause.pipeline.location import single_ended as one_end
from faultcause.pipeline.location.fix import Fix, resistance_from
from faultcause.pipeline.location.loops import FaultLoop, fault_loop, loop_resistance_ohm
from faultcause.pipeline.location.measurement import EndPhasors, Windows
from faultcause.pipeline.location.remote import drawn_remote_ohm, seen_from_start
from faultcause.pipeline.location.steady import estimate, steadiest
from faultcause.pipeline.location.uncertainty import (
    ARC_SHARE,
    DRAWS,
    Interval,
    uncertain_end,
    uncertain_model,
    unevenness_km,
)

Method = Callable[[FaultLoop, Complexes], Floats]

WITH_PREFAULT: Mapping[str, Method] = {
    "reactance": one_end.reactance,
    "takagi": one_end.takagi,
    "novosel": one_end.novosel,
    "phadke": one_end.phadke,
    # Its loop is made of currents that have been through the replica already.
    "replica-phasor": lambda loop, z1: one_end.replica_phasor(loop, z1, z1 * loop.current),
}
WITHOUT_PREFAULT: Mapping[str, Method] = {
    "reactance": one_end.reactance,
    "novosel": one_end.novosel,
}
# These make the same assumption, so where they differ it is the measurement that is unsure.
ALIKE_METHODS = ("takagi", "novosel", "phadke", "replica-phasor")
ONTO_DEAD_LINE: Mapping[str, Method] = {"dead-line": one_end.dead_line}

REACH = (-0.5, 3.0)  # in line lengths; further out the equations mean nothing
ON_LINE_MARGIN = 0.02  # of the line's length
# A fault is called external when fewer draws than this put it on the line.
LEAST_SHARE_ON_LINE = 0.03
OPEN_END_OHM = 1e7j
# Of the resistance: what load and infeed may add to it, or turn into distance, if neither is known.
BLIND_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class OneEnd:
    """A fault as seen along a route from its start."""

    phasors: EndPhasors
    fault_type: FaultType
    route: Route
    windows: Windows
    shot: TerminalMeasurement


class _Arrival(NamedTuple):
    """Where a method came to rest, and what it saw from the start of its last step."""

    distance_km: Floats
    from_km: Floats
    loop: FaultLoop
    ahead_ohm: Complexes  # of all that lies ahead


def trace_methods(view: OneEnd, line: Line) -> tuple[dict[str, Floats], Floats]:
    """Each method's distance in every window, best method last; and the current that it saw."""
    end, model = view.phasors, LineModel(view.windows.frequency_hz)
    methods = dict(WITH_PREFAULT if end.prefault else WITHOUT_PREFAULT)
    if view.shot.switch_on_to_fault:
        methods = dict(ONTO_DEAD_LINE)
    z0, z1 = model.series_ohm_per_km(view.route[0])
    at_start = fault_loop(view.fault_type, end.fault, end.change, z0 / z1)
    remotes = {} if view.shot.switch_on_to_fault else _remote_sources(view, line, at_start)

    names = [*methods, *remotes]
    states = [end.replica or end.fault if name == "replica-phasor" else end.fault for name in names]
    fault = State(
        np.stack([state.voltage for state in states], axis=1),
        np.stack([state.current for state in states], axis=1),
        end.fault.parallel_zero_current,
    )
    remote_ohm = np.array([OPEN_END_OHM] * len(methods) + list(remotes.values()))[:, None]

    def steps_km(loop: FaultLoop, z1_per_km: Complexes, beyond_ohm: Complexes) -> Floats:
        z = np.broadcast_to(z1_per_km, loop.voltage.shape)
        steps = one_end.known_source(loop, z, beyond_ohm)
        for row, method in enumerate(methods.values()):
            steps[row] = method(loop.row(row), z[row])
        return steps

    stacked = replace(end, fault=fault, prefault=_with_axis(end.prefault))
    distance_km = _walk(replace(view, phasors=stacked), model, remote_ohm, steps_km).distance_km
    seen_a = at_start.phase_current if view.shot.switch_on_to_fault else at_start.negative_change
    return dict(zip(names, distance_km, strict=True)), np.abs(seen_a)


def locate_from_one_end(view: OneEnd, line: Line, whole_interval: bool) -> Fix | None:
    """Run the best method on every draw of line data, instruments and the unseen far end."""
    traces, current_a = trace_methods(view, line)
    method = list(traces)[-1]
    if not np.isfinite(traces[method]).all():
        return None
    current_a = view.windows.once_settled(current_a)
    steady = slice(None) if whole_interval else steadiest(traces[method], current_a)
    estimates = finite_estimates(traces, view.windows, steady)
    best = estimates[-1]
    distance_km, resistance_ohm = _draws(view, line, steady)

    length_km = route_km(view.route)
    margin_km = ON_LINE_MARGIN * length_km + Z_90 * best.spread_km
    on_line = (distance_km > -margin_km) & (distance_km < length_km + margin_km)
    on_line &= np.isfinite(resistance_ohm)
    share_on_line = on_line.sum() / DRAWS
    fix = Fix(method, view.route, None, estimates, None, view.windows.span_s(steady))
    if share_on_line < LEAST_SHARE_ON_LINE:
        return fix

    distance_km, resistance_ohm = distance_km[on_line], resistance_ohm[on_line]
    value_km = median(distance_km) if method == "estimated-remote" else best.distance_km
    alike_km = [each.distance_km for each in estimates if each.method in ALIKE_METHODS]
    disagreement_km = float(np.std(alike_km)) if alike_km else 0.0
    ohm_per_km = abs(view.route[0].positive.series_ohm_per_km(view.windows.frequency_hz))
    ohm = median(resistance_ohm)
    blind_ohm = BLIND_SHARE * abs(ohm) if _is_source_unseen(view) else 0.0
    interval = Interval.around(
        value_km,
        distance_km,
        Z_90 * best.spread_km,
        disagreement_km,
        unevenness_km(line, value_km, length_km),
        blind_ohm / ohm_per_km,
    )
    unsteady_ohm = Z_90 * best.spread_km * ohm_per_km
    resistance = Interval.around(ohm, resistance_ohm, unsteady_ohm, ARC_SHARE * ohm, blind_ohm)
    warnings: tuple[str, ...] = ()
    if share_on_line < 0.5:
        warnings = ("Seen from one end, the fault is more likely outside the line than on it.",)
    return replace(
        fix,
        distance_km=interval.within(0.0, length_km),
        resistance=resistance_from(resistance, all_ends=view.shot.switch_on_to_fault),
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


def _is_source_unseen(view: OneEnd) -> bool:
    """A three-phase fault has no negative sequence to stand in for a record of the load."""
    unloaded = view.phasors.prefault is None and not view.shot.switch_on_to_fault
    return unloaded and view.fault_type == "ABC"


def _remote_sources(view: OneEnd, line: Line, loop: FaultLoop) -> dict[str, complex]:
    measured_ohm = complex(median(loop.source_ohm.real), median(loop.source_ohm.imag))
    remotes = {"estimated-remote": complex(one_end.like_source(np.array(measured_ohm)))}
    known = line.sources.get(view.route[-1].end)
    if known and len(line.terminals) == 2:
        remotes["known-source"] = known.z1_ohm
    return remotes


def _draws(view: OneEnd, line: Line, steady: slice) -> tuple[Floats, Floats]:
    """Distance and resistance for every draw, and for both of its roots where it has two."""
    end = view.phasors.mean(steady)
    model = uncertain_model(line, view.windows.frequency_hz)
    drawn = replace(view, phasors=uncertain_end(end, 0, view.shot.saturated))
    if view.shot.switch_on_to_fault:
        distance_km, _, loop, _ = _walk(
            drawn, model, np.array([OPEN_END_OHM]), lambda loop, z, _: one_end.dead_line(loop, z)
        )
        ohm = loop_resistance_ohm(view.fault_type, loop.voltage, loop.phase_current)
        return distance_km, ohm.real
    source_ohm = complex(fault_loop(view.fault_type, end.fault, end.change, 1).source_ohm[0])
    remote_ohm = drawn_remote_ohm(line, view.route, end, source_ohm, model.frequency_hz)
    distance_km, from_km, loop, ahead_ohm = _walk(drawn, model, remote_ohm, one_end.known_source)
    _, z1 = model.series_at(view.route, distance_km)
    near_km, far_km = one_end.source_roots(loop, z1, ahead_ohm - z1)
    steps_km = np.array([near_km, far_km])
    drop_ohm = steps_km * z1
    fault_current = loop.negative_change * (loop.source_ohm + ahead_ohm) / (ahead_ohm - drop_ohm)
    ohm = loop_resistance_ohm(
        view.fault_type, loop.voltage - drop_ohm * loop.current, fault_current
    )
    return (from_km + steps_km).ravel(), ohm.real.ravel()


def _walk(
    view: OneEnd,
    model: LineModel,
    remote_ohm: Complexes,
    steps_km: Callable[[FaultLoop, Complexes, Complexes], Floats],
) -> _Arrival:
    """Carry the phasors to where a method puts the fault and ask it again, until it stays put.

    The methods assume a short uniform line, which is true of the last step. That gives each of
    them long-line compensation and lines of several sections.
    """
    end, length_km = view.phasors, route_km(view.route)
    remote = seen_from_start(model, view.route, remote_ohm)
    # Stacked, the three states cost little more to carry than one.
    parts = (end.fault, end.change, remote)
    voltage = np.stack(np.broadcast_arrays(*(part.voltage for part in parts)), axis=1)
    current = np.stack(np.broadcast_arrays(*(part.current for part in parts)), axis=1)
    start = here = State(voltage, current, end.fault.parallel_zero_current)
    distance_km = np.zeros(voltage.shape[2:])
    # A step stops at the next joint, past which the impedance it was worked out with is wrong.
    joints_km = np.cumsum([segment.length_km for segment in view.route[:-1]])
    stops_km = np.append(joints_km, REACH[1] * length_km)
    for steps_left in range(len(view.route) + 2, -1, -1):
        z0, z1 = model.series_at(view.route, distance_km)
        fault, change = (State(here.voltage[:, n], here.current[:, n]) for n in (0, 1))
        loop = fault_loop(view.fault_type, fault, change, z0 / z1)
        ahead_ohm = here.voltage[1, 2] / here.current[1, 2]
        stop_km = stops_km[np.searchsorted(joints_km, distance_km, side="right")]
        from_km, distance_km = distance_km, distance_km + steps_km(loop, z1, ahead_ohm - z1)
        distance_km = np.minimum(np.maximum(distance_km, REACH[0] * length_km), stop_km)
        if steps_left:
            here = model.carry(start, view.route, distance_km)
    return _Arrival(distance_km, from_km, loop, ahead_ohm)


def _with_axis(state: State | None) -> State | None:
    if state is None:
        return None
    return replace(state, voltage=state.voltage[:, None], current=state.current[:, None])
