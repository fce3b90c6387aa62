"""The engine against exact solutions and the known behaviour of breakers and arcs."""

import math
from dataclasses import replace

import numpy as np
import pytest

from faultcause.datasets.emt.engine import simulate
from faultcause.datasets.emt.network import (
    UNEARTHED_OHM,
    Bay,
    Conduction,
    Core,
    Element,
    Motor,
    PointOnWave,
    Pole,
    Rlc,
    Script,
)
from support import networks
from support.networks import OVERHEAD, every_pole, switch, two_ended

STEP_S = 1 / 12_000
CYCLE = 200  # steps
OMEGA = math.tau * 60
PEAK_V = 230e3 * math.sqrt(2 / 3)


def phasor(solution, values, stop):
    window = slice(stop - CYCLE, stop)
    return 2 * np.mean(values[window] * np.exp(-1j * OMEGA * solution.time_s[window]))


def impedance(rlc):
    return rlc.r_ohm + 1j * OMEGA * rlc.l_h - 1j / (OMEGA * rlc.c_f)


def sequence_network(network, zero):
    """The impedance matrix of the nodes N, site and S, by the hyperbolic line equations."""
    mode = OVERHEAD[zero]
    z, y = mode.series_ohm_per_km(60), mode.shunt_s_per_km(60)
    admittance = np.zeros((3, 3), complex)
    near_km = network.site.distance_km
    for a, km in enumerate((near_km, network.line.length_km - near_km)):
        angle = np.sqrt(z * y) * km
        two_port = np.array([[np.cosh(angle), -1], [-1, np.cosh(angle)]])
        admittance[a : a + 2, a : a + 2] += two_port / (np.sqrt(z / y) * np.sinh(angle))
    for node in (0, 2):
        admittance[node, node] += 1 / impedance(networks.SOURCE[zero])
        admittance[node, node] += 1 / impedance(networks.OTHER_LINES[zero])
    return np.linalg.inv(admittance)


@pytest.mark.parametrize("dispersion", [(0, 0), (0.02, 0.1)])
@pytest.mark.parametrize(("length_km", "site_km"), [(5, 0.05), (40, 26), (120, 45), (400, 390)])
def test_load_and_earth_fault_match_symmetrical_components(length_km, site_km, dispersion):
    network = two_ended(length_km, site_km, dispersion=dispersion)
    solution = simulate(network, Script((Conduction(0, 0.0, 10.0),)), -0.02, 0.35, STEP_S)

    z1, z0 = sequence_network(network, 0), sequence_network(network, 1)
    north, south = (end.emf_v[0, 0] / impedance(networks.SOURCE.positive) for end in network.ends)
    before_v = z1 @ [north, 0, south]
    fault_a = 3 * before_v[1] / (2 * z1[1, 1] + z0[1, 1] + 3 * 10.0)
    during_v = before_v[0] - (2 * z1[0, 1] + z0[0, 1]) * fault_a / 3

    north_v, last = solution.ends[0].line_v.values[:, 0], len(solution.time_s)
    assert phasor(solution, north_v, CYCLE) == pytest.approx(before_v[0], rel=2e-4)
    assert phasor(solution, solution.fault_a[:, 0], last) == pytest.approx(fault_a, rel=3e-3)
    assert phasor(solution, north_v, last) == pytest.approx(during_v, rel=3e-3)


def test_a_run_starts_with_no_transient():
    network = two_ended(350, 10, fifth=0.03, reactors=(networks.REACTOR,), dispersion=(0.02, 0.1))
    end = simulate(network, Script(), -0.013, 0.1, STEP_S).ends[1]
    for signal in (end.line_v, end.current_a):
        values = signal.values
        assert np.abs(values[CYCLE:] - values[:-CYCLE]).max() < 1e-5 * np.abs(values).max()
        assert signal.steady.sum(axis=0).real == pytest.approx(values[0], rel=1e-4)


def test_a_wave_arrives_on_time_and_doubles_at_a_cut():
    stiff = replace(networks.source(), source=Element(Rlc(0.01), Rlc(0.01)))
    network = replace(two_ended(120, 60), ends=(stiff, stiff))
    cut = {Pole(None, phase) for phase in range(3)}
    script = Script((), switch([0], range(3), 0.0, True), every_pole() | cut)
    solution = simulate(network, script, -1e-4, 5e-4, 1e-6)
    at_cut_v = solution.fault_v[:, 0]
    arrival_s = solution.time_s[np.argmax(at_cut_v > PEAK_V)]
    assert arrival_s == pytest.approx(60 / OVERHEAD[0].velocity_km_per_s, abs=1e-6)
    assert at_cut_v[solution.index(2.2e-4)] == pytest.approx(2 * PEAK_V, rel=0.015)
    surge_a = solution.ends[0].current_a.values[solution.index(1e-5), 0]
    assert surge_a == pytest.approx(PEAK_V / OVERHEAD[0].surge_ohm, rel=0.01)
    assert np.abs(solution.ends[1].line_v.values).max() < 1


@pytest.mark.parametrize("angle_deg", [10, 90, 200])
def test_a_fault_begins_at_the_point_on_the_wave_asked_for(angle_deg):
    script = Script(point_on_wave=PointOnWave((0, 1, -1), math.radians(angle_deg)))
    solution = simulate(two_ended(), script, -0.05, 0.02, STEP_S)
    across_v = solution.fault_v[:, 1] - solution.fault_v[:, 2]
    expected_v = across_v.max() * math.sin(math.radians(angle_deg))
    assert across_v[solution.index(0)] == pytest.approx(expected_v, abs=1e-3 * PEAK_V)


def test_each_pole_opens_at_its_own_current_zero():
    intervals = tuple(Conduction(phase, 0.0, 1.0, UNEARTHED_OHM) for phase in range(3))
    script = Script(
        intervals, switch([0], range(3), 0.04, False) + switch([1], range(3), 0.07, False)
    )
    solution = simulate(two_ended(), script, -0.01, 0.12, STEP_S)
    assert len(solution.switched) == 6
    for time_s, (end, phase), _ in solution.switched:
        current_a = solution.ends[end].current_a.values[:, phase]
        opened = solution.index(time_s)
        assert 0 < time_s - (0.04, 0.07)[end] < 0.8 / 60
        assert abs(current_a[opened - 1]) < 0.04 * np.abs(current_a).max()
        assert not current_a[opened:].any()


def test_a_primary_arc_holds_a_nearly_square_voltage():
    arc = Conduction(0, 0.0, 0.0, arc_v=2500, arc_tau_s=2e-4)
    solution = simulate(two_ended(), Script((arc,)), -0.01, 0.2, STEP_S)
    arc_v = np.abs(solution.fault_v[-CYCLE:, 0])
    assert np.percentile(arc_v, [25, 75]) == pytest.approx([2500, 2500], rel=0.15)


def test_a_gap_waits_for_its_striking_voltage_and_a_burst_ends_at_a_current_zero():
    burst = Conduction(0, 0.0, 5.0, stop_s=0.004, strike_v=0.8 * PEAK_V)
    script = Script((burst,), point_on_wave=PointOnWave((1, 0, 0), 0.0))
    solution = simulate(two_ended(), script, -0.01, 0.05, STEP_S)
    current_a = solution.fault_a[:, 0]
    first, *_, last = np.flatnonzero(np.abs(current_a) > 1e-3)
    assert solution.fault_v[first - 1, 0] == pytest.approx(0.8 * PEAK_V, rel=0.03)
    assert 0.008 < solution.time_s[last] < 0.016
    assert abs(current_a[last]) < 0.04 * current_a.max()


def dead_phase_v(*intervals):
    script = Script(intervals, switch([0, 1], [0], 0.04, False))
    solution = simulate(two_ended(), script, -0.01, 0.45, STEP_S)
    return solution, solution.ends[0].line_v.values[:, 0]


def test_a_secondary_arc_grows_then_leaves_an_offset_recovery_voltage():
    secondary = Conduction(0, 0.06, 1.0, stop_s=0.3, arc_v=4e3, arc_growth_per_s=6, arc_tau_s=2e-4)
    solution, open_v = dead_phase_v(Conduction(0, 0.0, 1.0, arc_v=2500), secondary)
    early_v, late_v = (open_v[solution.index(t) :][:CYCLE] for t in (0.12, 0.27))
    assert late_v.std() > 1.7 * early_v.std()
    c1, c0 = (mode.c_nf_per_km for mode in OVERHEAD)
    recovery_v = abs(phasor(solution, solution.fault_v[:, 0], len(open_v)))
    assert recovery_v == pytest.approx(PEAK_V * (c1 - c0) / (2 * c1 + c0), rel=0.1)
    assert abs(open_v[-CYCLE:].mean()) > 0.3 * recovery_v


def test_a_metallic_fault_leaves_a_small_steady_sine():
    solution, open_v = dead_phase_v(Conduction(0, 0.0, 1.0))
    size_v = abs(phasor(solution, open_v, len(open_v)))
    assert size_v < 0.05 * PEAK_V
    assert np.sqrt(2 * np.mean(open_v[-CYCLE:] ** 2)) == pytest.approx(size_v, rel=0.01)


def test_a_motor_starts_and_settles_as_its_equivalent_circuit_says():
    motor = Motor(20, 30, 0.6, 12, load_w=30e6, inertia_s=0.1)
    network = replace(two_ended(), bays=(Bay(1, motor=motor),))
    script = Script((), switch([2], range(3), 0.0, True), every_pole([2]))

    def input_ohm(slip):
        rotor_ohm = 1 / (slip / motor.rotor_ohm + 1 / (1j * OMEGA * motor.magnetising_h))
        return motor.stator_ohm + 1j * OMEGA * motor.leakage_h + rotor_ohm

    def measured(network, stop_s):
        solution = simulate(network, script, -0.01, stop_s, STEP_S)
        bay, last = solution.ends[2], len(solution.time_s)
        return [phasor(solution, s.values[:, 0], last) for s in (bay.line_v, bay.current_a)]

    locked = replace(network, bays=(Bay(1, motor=replace(motor, inertia_s=1e6)),))
    volts, amperes = measured(locked, 0.3)
    assert volts / amperes == pytest.approx(input_ohm(1), rel=0.01)

    volts, amperes = measured(network, 1.5)
    slips = np.linspace(1e-4, 0.1, 10_000)
    ohms = input_ohm(slips)
    air_gap_w = 1.5 * np.abs(volts / ohms) ** 2 * (ohms.real - motor.stator_ohm)
    running = np.argmax(air_gap_w > motor.load_w * (1 - slips) ** 2)
    assert volts / amperes == pytest.approx(ohms[running], rel=0.02)


def test_a_transformer_in_service_starts_with_its_steady_flux_and_draws_no_inrush():
    core = Core(1.2 * PEAK_V / OMEGA, 0.4, 2.0, delta=False)
    solution = simulate(replace(two_ended(), bays=(Bay(1, core=core),)), Script(), 0, 0.1, STEP_S)
    assert np.abs(solution.ends[2].current_a.values).max() < 0.1
