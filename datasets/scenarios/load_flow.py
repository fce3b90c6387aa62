"""The state of a power system when an event begins: load flow, distortion and unbalance."""

import cmath
import math
from dataclasses import replace

import numpy as np

from faultcause.datasets.emt import HARMONICS, Element, End, FaultSite, Network, Rlc
from faultcause.datasets.scenarios.lines import series_ohm
from faultcause.datasets.scenarios.power_system import PowerSystem, capacitance_f
from faultcause.datasets.scenarios.rng import Rng
from faultcause.datasets.scenarios.settings import DISTRIBUTION, SETTINGS
from faultcause.pipeline.core import Complexes, Source, leg
from faultcause.pipeline.dsp import BALANCED_SET

_LAGS_RAD = math.tau / 3 * np.arange(3)
_ORDERS = np.array(HARMONICS)[:, None]


def draw_network(system: PowerSystem, site: FaultSite, rng: Rng) -> Network:
    """The solver's network for a power system under a random load, with a fault site."""
    omega = math.tau * system.line.frequency_hz
    middle_v = system.phase_v * rng.uniform(0.98, 1.05)
    legs_ohm = _legs_ohm(system)
    loads_a = _draw_loads_a(system, legs_ohm, rng)
    charging_a = 1j * omega * capacitance_f(system.line)[0] * middle_v / len(system.feeding)
    charging_a += sum(
        middle_v / (1j * omega * reactor.positive.l_h) / len(system.feeding)
        for station in system.substations
        for reactor in station.reactors
    )
    distortion = _draw_distortion(system, rng)
    ends = []
    for station, leg_ohm, load_a in zip(system.substations, legs_ohm, loads_a, strict=True):
        bus_v = middle_v + leg_ohm * load_a
        if station.source is None:
            end = load_end(-bus_v / load_a, station.earthed_load, omega, rng)
        else:
            sent_a = _circuits_in_service(system) * (load_a + charging_a)
            end = _source_end(system, station.source, bus_v, sent_a, distortion, rng)
        ends.append(replace(end, line_shunts=station.reactors))
    return Network(
        system.line,
        tuple(ends),
        system.line.frequency_hz + rng.normal(0, 0.2 if rng.chance(0.1) else 0.025),
        site,
        dispersion=(rng.uniform(0.005, 0.02), rng.uniform(0.03, 0.1)),
        leakage_s=rng.log_uniform(2, 30),
    )


def _legs_ohm(system: PowerSystem) -> list[complex]:
    """From each terminal to the tap, or to the middle of a two-ended line."""
    line = system.line
    share = 0.5 if len(line.terminals) == 2 else 1.0
    legs_ohm = []
    for terminal in line.terminals:
        segments = leg(line, terminal)
        nodes = {terminal, *(part.end for part in segments)}
        banks_ohm = sum(bank.x_ohm for bank in line.series_capacitors if bank.node in nodes)
        legs_ohm.append(share * (series_ohm(segments, line) - 1j * banks_ohm))
    return legs_ohm


def _circuits_in_service(system: PowerSystem) -> int:
    return 2 if system.line.parallel_circuit == "in service" else 1


def _draw_loads_a(system: PowerSystem, legs_ohm: list[complex], rng: Rng) -> list[complex]:
    """The current into the line at each end; they sum to zero."""
    drop = SETTINGS.largest_line_drop if len(system.feeding) > 1 else SETTINGS.largest_feeder_drop
    limits_a = [system.rated_a, drop * system.phase_v / (2 * max(map(abs, legs_ohm)))]
    limits_a += [
        SETTINGS.largest_source_drop
        * system.phase_v
        / abs(station.source.z1_ohm)
        / _circuits_in_service(system)
        for station in system.substations
        if station.source
    ]
    most_a = min(limits_a) / (len(system.substations) - 1)
    others_a = [
        cmath.rect(most_a * rng.uniform(0.02, 1), rng.normal(0, 0.25)) * rng.choice((-1, 1))
        if station.source
        else -cmath.rect(most_a * rng.uniform(0.1, 1), -rng.uniform(0.2, 0.55))
        for station in system.substations[1:]
    ]
    return [-sum(others_a, 0j), *others_a]


def _draw_distortion(system: PowerSystem, rng: Rng) -> Complexes:
    """Each harmonic in each phase for a fundamental of 1, which the whole region shares."""
    worst = 0.035 if system.voltage_class is DISTRIBUTION else 0.015
    sizes = [
        1,
        rng.log_uniform(3e-4, worst / 3),
        rng.log_uniform(1e-3, worst),
        rng.log_uniform(5e-4, worst / 2),
    ]
    angles_rad = np.array([0, rng.angle(), rng.angle(), rng.angle()])
    turned_rad = angles_rad[:, None] - np.outer(HARMONICS, _LAGS_RAD)
    shape: Complexes = np.array(sizes)[:, None] * np.exp(1j * turned_rad)
    shape[0] += cmath.rect(rng.log_uniform(5e-4, worst / 2), rng.angle()) * BALANCED_SET.conj()
    shape[0] += cmath.rect(rng.log_uniform(3e-4, worst / 3), rng.angle())
    return shape


def _draw_harmonic_currents_a(system: PowerSystem, rng: Rng) -> Complexes:
    """What transformers and converters near one end inject, unequally in the three phases."""
    rows = []
    for order in HARMONICS[1:]:
        common_a = cmath.rect(system.rated_a * rng.log_uniform(3e-3, 0.12) / order, rng.angle())
        shares = np.array([rng.uniform(0.5, 1.5) for _ in range(3)])
        rows.append(common_a * shares * np.exp(-1j * order * _LAGS_RAD))
    return np.array(rows)


def series_rl(z_ohm: complex, omega: float) -> Rlc:
    """The resistor and inductor that have this impedance at an angular frequency."""
    return Rlc(z_ohm.real, max(z_ohm.imag, 0.0) / omega)


def _source_end(
    system: PowerSystem,
    source: Source,
    bus_v: complex,
    line_a: complex,
    distortion: Complexes,
    rng: Rng,
) -> End:
    omega = math.tau * system.line.frequency_hz
    # The bus's other lines, as their capacitance behind a surge impedance, ring with the source.
    resonance, damping = rng.log_uniform(8, 30), rng.log_uniform(0.25, 1)
    surge_ohm = resonance * abs(source.z1_ohm)
    others = Rlc(2 * damping * surge_ohm, 0.0, 1 / (resonance * omega * surge_ohm))
    others_to_earth = Rlc(1.5 * others.r_ohm, 0.0, 0.6 * others.c_f)
    if system.earthing != "solid":  # their charging current is then much of an earth fault's
        c_f = rng.log_uniform(5, 100) / (3 * omega * system.phase_v)
        others_to_earth = Rlc(rng.uniform(0.01, 0.04) / (omega * c_f), 0.0, c_f)
    emf_v = bus_v + source.z1_ohm * (line_a + 1j * omega * others.c_f * bus_v)
    phasors_v = math.sqrt(2) * abs(bus_v) * distortion
    phasors_v[0] = math.sqrt(2) * emf_v * distortion[0]
    # Untransposed lines nearby unbalance each end in its own way.
    phasors_v[0] += abs(line_a * source.z1_ohm) * np.array([rng.normal(0, 0.03) for _ in range(3)])
    phasors_v[1:] += _draw_harmonic_currents_a(system, rng) * source.z1_ohm * _ORDERS[1:]
    impedance = Element(series_rl(source.z1_ohm, omega), series_rl(source.z0_ohm, omega))
    return End(phasors_v, impedance, (Element(others, others_to_earth),))


def load_end(load_ohm: complex, earthed: bool, omega: float, rng: Rng) -> End:
    """A load behind a transformer, whose star point passes earth current if it is earthed."""
    earthing_ohm = abs(load_ohm) * rng.uniform(0.08, 0.4) * complex(0.08, 1)
    zero = series_rl(earthing_ohm, omega) if earthed else None
    # Its resistive part absorbs waves, which the series inductance alone would reflect.
    absorbing_ohm = 3 * abs(load_ohm)
    rest_ohm = 1 / (1 / load_ohm - 1 / absorbing_ohm)
    return End(
        np.zeros((len(HARMONICS), 3), np.complex128),
        Element(series_rl(rest_ohm, omega), zero),
        (Element(Rlc(absorbing_ohm), None),),
    )
