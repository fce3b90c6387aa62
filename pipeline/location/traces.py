"""Every single-ended method in every window of a fault, iterated along the line."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import (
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
from faultcause.pipeline.dsp import LineModel, State, median
from faultcause.pipeline.location import methods
from faultcause.pipeline.location.measurement import TerminalPhasors, Windows, estimate
from faultcause.pipeline.location.methods import (
    FaultLoop,
    fault_loop,
)
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.uncertainty import (
    line_ohm,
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


class LocalEnd(NamedTuple):
    """A fault as seen along a route from its start."""

    phasors: TerminalPhasors
    fault_type: FaultType
    route: Route
    windows: Windows
    measurement: TerminalMeasurement


class Solution(NamedTuple):
    """Where a method converged, with the loop at the start of its last step."""

    distance_km: Floats
    from_km: Floats
    loop: FaultLoop
    ahead_ohm: Complexes  # of all that lies ahead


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
    remote = remote_at_start(model, local.route, remote_ohm)
    zero_ohm = np.array(remote_zero_ohm(local, line, next(iter(remotes.values()), None)))
    distance_km = iterate(
        local._replace(phasors=stacked), line, model, remote, zero_ohm, steps_km
    ).distance_km
    seen_a = (
        at_start.phase_current if local.measurement.switch_on_to_fault else at_start.negative_change
    )
    return dict(zip(names, distance_km, strict=True)), np.abs(seen_a)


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


def iterate(
    local: LocalEnd,
    line: Line,
    model: LineModel,
    remote: State,
    zero_ohm: Complexes,
    steps_km: Callable[[FaultLoop, Complexes, Complexes], Floats],
) -> Solution:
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
            parallel_a = _parallel_a(local, line, model, share, zero_ohm)
            start = start._replace(parallel_zero_current=parallel_a)
        if steps_left:
            here = model.propagate(start, local.route, distance_km)
    return Solution(distance_km, from_km, loop, ahead_ohm)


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


def remote_zero_ohm(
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


def remote_at_start(model: LineModel, route: Route, remote_ohm: Complexes) -> State:
    """A state at the route's start whose V/I, at any distance, is the impedance ahead."""
    voltage = np.broadcast_to(remote_ohm, (3, *remote_ohm.shape))
    return model.propagate(State(voltage, -np.ones_like(voltage)), turned(route)).reversed()


def _remote_sources(local: LocalEnd, line: Line, loop: FaultLoop) -> dict[str, complex]:
    measured_ohm = complex(median(loop.source_ohm.real), median(loop.source_ohm.imag))
    remotes = {"estimated-remote": complex(methods.like_source(np.array(measured_ohm)))}
    known = line.sources.get(local.route[-1].end)
    if known and len(line.terminals) == 2:
        remotes["known-source"] = known.z1_ohm
    return remotes


def _with_axis(state: State | None) -> State | None:
    if state is None:
        return None
    return state._replace(voltage=state.voltage[:, None], current=state.current[:, None])
