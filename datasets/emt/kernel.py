"""The compiled time step: nodal analysis, with nonlinear elements solved by compensation.

Elements are rows of structured arrays that hold their constants and their state, which the
functions here advance in place. Times are counted in steps.
"""

import cmath
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from faultcause.pipeline.core import Complexes, Floats

Function = TypeVar("Function", bound=Callable[..., Any])

# Added to signals that may die away, since arithmetic on denormal numbers is very slow.
NOT_QUITE_ZERO = 1e-20


def compiled(function: Function) -> Function:
    """Machine code, cached on disk. The cache misses changes to callees in other files."""
    # Inlined, since passing arrays to a helper would cost as much as the helper does.
    jit = numba.njit(
        cache=True, error_model="numpy", fastmath={"contract", "arcp"}, forceinline=True
    )
    return cast(Function, jit(function))


Rows = NDArray[Any]
StepValues = NDArray[np.float32]

# Phases from the modes α, β and 0. It is orthonormal, so its transpose is its inverse.
CLARKE = np.array([[2, 0, 2**0.5], [-1, 3**0.5, 2**0.5], [-1, -(3**0.5), 2**0.5]]) / 6**0.5
POLE_SIEMENS = 500.0  # 2 mΩ: negligible, yet the matrix stays well conditioned
NEVER = 2**62
STRUCK_SIEMENS = 0.05  # a spark channel just after breakdown
COLD_SIEMENS = 1e-7  # what a cooled arc keeps, so that it can strike again
OPEN_PATH_OHM = 1e18


def _row(unsigned: str = "", signed: str = "", real: str = "") -> np.dtype[Any]:
    """A structured type. Indices are unsigned, which spares numba a test for wrap-around."""
    kinds = ((unsigned, "u8"), (signed, "i8"), (real, "f8"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()])


# R, L and C in series from node a to node b. `l_ohm` is L/Δt and `c_ohm` is Δt/C.
BRANCH = _row(
    unsigned="a b",
    real="siemens r_ohm l_ohm c_ohm emf_v history_a last_a older_a last_v older_v",
)
# Bergeron's line with its resistance lumped at the ends and the middle. A wave is delayed by
# `whole` + `part` steps, after a first-order lag that takes `smoothing` of each new value.
WAVE = _row(unsigned="a b whole", real="part smoothing siemens passing into_a into_b")
POLE = _row(unsigned="a b", signed="closed opens_from opens_by", real="last_a")
INTERVAL = _row(
    signed="start stops_from stops_by",
    real="strike_v resistance_ohm earth_ohm excess_ohm excess_decay arc_v arc_growth arc_rate "
    "flicker",
)
# One phase's fault path, which works through the intervals from `upcoming` to before `end`.
PATH = _row(
    signed="upcoming end interval waiting conducting draws",
    real="excess_ohm arc_v siemens scatter total_ohm earth_ohm now_a last_a",
)
# A core or a varistor from a node to earth. Past its knee it conducts through `slope_ohm`. A core
# `integrates`: its knee is of the flux, which is kept for the last two steps, and not the voltage.
PORT = _row(
    unsigned="node",
    real="integrates knee_v slope_ohm series_ohm last_v older_v now_a memory_v",
)
# A motor drives the back EMF of the two branches from `branch` on. Speed is electrical, in rad/s.
MOTOR = _row(
    unsigned="branch",
    real="step_s rotor_ohm decay_per_s inertia drag speed flux_alpha flux_beta",
)
PORT_SWEEPS = 30  # at most; ports hardly affect each other within a step, so two or three do


@compiled
def advance(
    first: int,
    last: int,
    impedance: Floats,
    branches: Rows,
    waves: Rows,
    travelling: Floats,
    emf_v: Complexes,
    turns: Complexes,
    ports: Rows,
    motors: Rows,
    poles: Rows,
    fault_node: int,
    paths: Rows,
    intervals: Rows,
    normals: Floats,
    samples: StepValues,
) -> int:
    """Run from step `first` until `last` or until a pole opens, and return the next step.

    `impedance` is the inverse of the nodal matrix, and `turns` each harmonic's rotation in a step.
    A row of `samples` holds the phase voltages of every bus, then the currents of every pole and
    of the three fault paths.
    """
    nodes = len(impedance)
    injected_a, modes_v, phases_v = np.empty(nodes), np.empty(nodes), np.zeros(nodes)
    response_ohm, thevenin_ohm = _seen_from_fault(impedance, fault_node)
    columns = impedance.T.copy()
    rotors = np.empty_like(turns)
    for harmonic in range(len(turns)):
        angle_rad = math.atan2(turns[harmonic].imag, turns[harmonic].real) * (first - 1)
        rotors[harmonic] = complex(math.cos(angle_rad), math.sin(angle_rad))
    for step in range(first, last):
        for node in range(nodes):
            injected_a[node] = NOT_QUITE_ZERO
        _turn_sources(branches, emf_v, rotors, turns)
        _inject_branches(branches, injected_a)
        _inject_waves(waves, travelling, step, injected_a)
        _multiply(columns, injected_a, modes_v)
        if len(ports):
            _draw_port_currents(ports, impedance, modes_v)
        open_v = _to_phases(modes_v[fault_node], modes_v[fault_node + 1], modes_v[fault_node + 2])
        if _prepare_paths(paths, intervals, step, open_v):
            _draw_fault_currents(paths, thevenin_ohm, open_v, response_ohm, modes_v)
            _update_paths(paths, intervals, step, normals)
        _update_branches(branches, modes_v)
        if len(motors):
            _update_motors(motors, branches)
        _update_waves(waves, travelling, step, modes_v)
        _store_voltages(modes_v, phases_v, samples, step)
        for phase in range(3):
            samples[step, nodes - 3 + len(poles) + phase] = paths[phase].now_a
        if _update_poles(poles, phases_v, samples, step):
            return step + 1
    return last


@compiled
def _seen_from_fault(impedance: Floats, fault_node: int) -> tuple[Floats, Floats]:
    """What a current in each fault path does to every node, and to the faulted bus's phases."""
    response_ohm, thevenin_ohm = np.zeros((3, len(impedance))), np.zeros((3, 3))
    for phase in range(3):
        for mode in range(3):
            for node in range(len(impedance)):
                response_ohm[phase, node] += (
                    CLARKE[phase, mode] * impedance[fault_node + mode, node]
                )
        for other in range(3):
            for mode in range(3):
                seen_ohm = CLARKE[other, mode] * response_ohm[phase, fault_node + mode]
                thevenin_ohm[phase, other] += seen_ohm
    return response_ohm, thevenin_ohm


@compiled
def _to_phases(alpha: float, beta: float, zero: float) -> tuple[float, float, float]:
    common = CLARKE[0, 2] * zero
    shared = CLARKE[1, 0] * alpha + common
    return CLARKE[0, 0] * alpha + common, shared + CLARKE[1, 1] * beta, shared - CLARKE[1, 1] * beta


@compiled
def _multiply(columns: Floats, vector: Floats, product: Floats) -> None:
    """A matrix, given by its columns, times a vector. Earth's rows and columns are zero."""
    nodes = np.uint64(len(vector))
    for row in range(nodes):
        product[row] = 0.0
    for bus in range(1, len(vector) // 3):
        a = np.uint64(3 * bus)
        b, c = a + np.uint64(1), a + np.uint64(2)
        alpha, beta, zero = vector[a], vector[b], vector[c]
        # The processor takes four rows at once, so as many of earth's are left out as suits it.
        for row in range(nodes % np.uint64(4), nodes):
            total = product[row] + columns[a, row] * alpha
            total += columns[b, row] * beta
            product[row] = total + columns[c, row] * zero


@compiled
def _turn_sources(branches: Rows, emf_v: Complexes, rotors: Complexes, turns: Complexes) -> None:
    for harmonic in range(len(turns)):
        rotors[harmonic] *= turns[harmonic]
    for source in range(len(emf_v)):
        total_v = 0.0
        for harmonic in range(len(turns)):
            total_v += (emf_v[source, harmonic] * rotors[harmonic]).real
        branches[source].emf_v = total_v


@compiled
def _inject_branches(branches: Rows, injected_a: Floats) -> None:
    for index in range(len(branches)):
        branch = branches[index]
        inductor_v = branch.l_ohm * (2 * branch.last_a - 0.5 * branch.older_a)
        capacitor_v = (4 * branch.last_v - branch.older_v) / 3
        branch.history_a = branch.siemens * (branch.emf_v + inductor_v - capacitor_v)
        injected_a[branch.a] -= branch.history_a
        injected_a[branch.b] += branch.history_a


@compiled
def _update_branches(branches: Rows, modes_v: Floats) -> None:
    for index in range(len(branches)):
        branch = branches[index]
        now_a = branch.siemens * (modes_v[branch.a] - modes_v[branch.b]) + branch.history_a
        now_v = (4 * branch.last_v - branch.older_v + 2 * branch.c_ohm * now_a) / 3
        branch.older_a, branch.last_a = branch.last_a, now_a
        branch.older_v, branch.last_v = branch.last_v, now_v


@compiled
def _inject_waves(waves: Rows, travelling: Floats, step: int, injected_a: Floats) -> None:
    """`travelling` is a ring of what left each line's two ends; its length is a power of two."""
    mask = np.uint64(len(travelling) - 1)
    for index in range(len(waves)):
        wave = waves[index]
        newer = (np.uint64(step) - wave.whole) & mask
        older = (newer + mask) & mask
        from_a, from_b = travelling[newer, index, 0], travelling[newer, index, 1]
        from_a += wave.part * (travelling[older, index, 0] - from_a)
        from_b += wave.part * (travelling[older, index, 1] - from_b)
        mean, passed = (from_a + from_b) / 2, wave.passing * (from_b - from_a) / 2
        wave.into_a, wave.into_b = mean + passed, mean - passed
        injected_a[wave.a] += wave.into_a
        injected_a[wave.b] += wave.into_b


@compiled
def _update_waves(waves: Rows, travelling: Floats, step: int, modes_v: Floats) -> None:
    mask = np.uint64(len(travelling) - 1)
    now = np.uint64(step) & mask
    before = (now + mask) & mask
    for index in range(len(waves)):
        wave = waves[index]
        siemens = wave.siemens * (1 + wave.passing)
        from_a = siemens * modes_v[wave.a] - wave.passing * wave.into_a
        from_b = siemens * modes_v[wave.b] - wave.passing * wave.into_b
        was_a, was_b = travelling[before, index, 0], travelling[before, index, 1]
        travelling[now, index, 0] = was_a + wave.smoothing * (from_a - was_a)
        travelling[now, index, 1] = was_b + wave.smoothing * (from_b - was_b)


@compiled
def _draw_port_currents(ports: Rows, impedance: Floats, modes_v: Floats) -> None:
    """Solve the cores and varistors by Gauss-Seidel sweeps, and superpose their effect."""
    for index in range(len(ports)):
        port = ports[index]
        port.memory_v = port.integrates * (4 * port.last_v - port.older_v) / 3
        port.now_a = 0.0
    for _ in range(PORT_SWEEPS):
        moved_a = 0.0
        for index in range(len(ports)):
            port = ports[index]
            own_ohm = impedance[port.node, port.node]
            open_v = port.memory_v + modes_v[port.node] + own_ohm * port.now_a
            beyond_v = math.copysign(max(abs(open_v) - port.knee_v, 0.0), open_v)
            change_a = beyond_v / (port.slope_ohm + port.series_ohm + own_ohm) - port.now_a
            if change_a != 0:
                port.now_a += change_a
                moved_a += abs(change_a)
                for node in range(len(modes_v)):
                    modes_v[node] -= impedance[port.node, node] * change_a
        if moved_a < 1e-3:
            break
    for index in range(len(ports)):
        port = ports[index]
        port.older_v = port.last_v
        port.last_v = port.memory_v + modes_v[port.node] - port.series_ohm * port.now_a


@compiled
def _update_motors(motors: Rows, branches: Rows) -> None:
    """The rotor flux follows dψ/dt = R·i − (R/L − jω)·ψ, and the torque is Im(ψ*·i)."""
    for index in range(len(motors)):
        motor = motors[index]
        alpha, beta = branches[motor.branch], branches[motor.branch + np.uint64(1)]
        current_a, flux = (
            complex(alpha.last_a, beta.last_a),
            complex(motor.flux_alpha, motor.flux_beta),
        )
        torque = (flux.conjugate() * current_a).imag - motor.drag * motor.speed**2
        motor.speed += motor.step_s * torque / motor.inertia
        rate = complex(-motor.decay_per_s, motor.speed)
        flux = (flux + motor.step_s * motor.rotor_ohm * current_a) * cmath.exp(rate * motor.step_s)
        motor.flux_alpha, motor.flux_beta = flux.real, flux.imag
        alpha.emf_v, beta.emf_v = -(rate * flux).real, -(rate * flux).imag


@compiled
def _prepare_paths(
    paths: Rows, intervals: Rows, step: int, open_v: tuple[float, float, float]
) -> bool:
    """Start the intervals that are due, strike gaps that break down, and say if one conducts."""
    conducting = False
    for phase in range(3):
        path = paths[phase]
        path.last_a, path.now_a = path.now_a, 0.0
        if path.upcoming < path.end and step >= intervals[path.upcoming].start:
            path.interval, path.upcoming = path.upcoming, path.upcoming + 1
            path.waiting = 1 - path.conducting
            path.excess_ohm, path.arc_v = (
                intervals[path.interval].excess_ohm,
                intervals[path.interval].arc_v,
            )
        if path.waiting and step >= intervals[path.interval].stops_from:
            path.waiting = 0
        if path.waiting and abs(open_v[phase]) >= intervals[path.interval].strike_v:
            path.waiting, path.conducting, path.siemens = 0, 1, STRUCK_SIEMENS
        path.total_ohm, path.earth_ohm = OPEN_PATH_OHM, 0.0
        if path.conducting:
            interval = intervals[path.interval]
            path.total_ohm = (interval.resistance_ohm + path.excess_ohm) * path.scatter
            path.earth_ohm = interval.earth_ohm
            if path.arc_v > 0:
                path.total_ohm += 1 / path.siemens
            conducting = True
    return conducting


@compiled
def _draw_fault_currents(
    paths: Rows,
    thevenin_ohm: Floats,
    open_v: tuple[float, float, float],
    response_ohm: Floats,
    modes_v: Floats,
) -> None:
    """Solve (Z + R)·i = v for the three paths by elimination, and superpose their effect."""
    earth_ohm = max(paths[0].earth_ohm, paths[1].earth_ohm, paths[2].earth_ohm)
    aa = thevenin_ohm[0, 0] + earth_ohm + paths[0].total_ohm
    ab, ac = thevenin_ohm[0, 1] + earth_ohm, thevenin_ohm[0, 2] + earth_ohm
    bb = thevenin_ohm[1, 1] + earth_ohm + paths[1].total_ohm - ab * ab / aa
    bc = thevenin_ohm[1, 2] + earth_ohm - ab * ac / aa
    cc = thevenin_ohm[2, 2] + earth_ohm + paths[2].total_ohm - ac * ac / aa - bc * bc / bb
    b_v = open_v[1] - ab / aa * open_v[0]
    c_a = (open_v[2] - ac / aa * open_v[0] - bc / bb * b_v) / cc
    b_a = (b_v - bc * c_a) / bb
    a_a = (open_v[0] - ab * b_a - ac * c_a) / aa
    paths[0].now_a, paths[1].now_a, paths[2].now_a = a_a, b_a, c_a
    for node in range(len(modes_v)):
        modes_v[node] -= (
            response_ohm[0, node] * a_a + response_ohm[1, node] * b_a + response_ohm[2, node] * c_a
        )


@compiled
def _update_paths(paths: Rows, intervals: Rows, step: int, normals: Floats) -> None:
    for phase in range(3):
        path = paths[phase]
        if not path.conducting:
            continue
        interval = intervals[path.interval]
        path.excess_ohm = path.excess_ohm * interval.excess_decay + NOT_QUITE_ZERO
        if path.now_a * path.last_a < 0:
            path.draws += 1
            path.scatter = math.exp(interval.flicker * normals[path.draws % len(normals)])
        if path.arc_v > 0:
            path.arc_v *= interval.arc_growth
            steady_siemens = abs(path.now_a) / (path.arc_v * path.scatter) + COLD_SIEMENS
            path.siemens += interval.arc_rate * (steady_siemens - path.siemens)
        if _interrupts(step, interval.stops_from, interval.stops_by, path.now_a, path.last_a):
            path.conducting = 0


@compiled
def _interrupts(step: int, earliest: int, latest: int, now_a: float, last_a: float) -> bool:
    """Whether a current ends here. Foreseeing its zero avoids chopping it a step too late."""
    at_zero = now_a * (2 * now_a - last_a) <= 0 or now_a * last_a < 0
    return step >= latest or (step >= earliest and at_zero)


@compiled
def _store_voltages(modes_v: Floats, phases_v: Floats, samples: StepValues, step: int) -> None:
    for bus in range(1, len(modes_v) // 3):
        a = np.uint64(3 * bus)
        b, c = a + np.uint64(1), a + np.uint64(2)
        phases_v[a], phases_v[b], phases_v[c] = _to_phases(modes_v[a], modes_v[b], modes_v[c])
    for column in range(len(modes_v) - 3):
        samples[np.uint64(step), column] = phases_v[column + 3]


@compiled
def _update_poles(poles: Rows, phases_v: Floats, samples: StepValues, step: int) -> bool:
    """Store the poles' currents, and say whether one of them has opened."""
    opened = False
    for index in range(len(poles)):
        pole = poles[index]
        now_a = POLE_SIEMENS * pole.closed * (phases_v[pole.a] - phases_v[pole.b])
        samples[np.uint64(step), np.uint64(len(phases_v) - 3 + index)] = now_a
        if pole.closed and _interrupts(step, pole.opens_from, pole.opens_by, now_a, pole.last_a):
            pole.closed, opened = 0, True
        pole.last_a = now_a
    return opened
