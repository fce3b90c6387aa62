"""The state of the grid around a plant on the day: load flow, distortion and unbalance."""

import cmath
import math
from dataclasses import replace

import numpy as np

from faultcause.datasets.emt import HARMONICS, Element, End, Network, Rlc, Site
from faultcause.datasets.scenarios.dice import Dice
from faultcause.datasets.scenarios.grades import DISTRIBUTION
from faultcause.datasets.scenarios.plants import Plant, Station, capacitance_f
from faultcause.pipeline.core import Complexes, Source, leg

# No more load than drops this share of the voltage along the line, or inside a source.
LARGEST_LINE_DROP = 0.3
LARGEST_FEEDER_DROP = 0.08
LARGEST_SOURCE_DROP = 0.3
_LAGS_RAD = math.tau / 3 * np.arange(3)
_ORDERS = np.array(HARMONICS)[:, None]


def draw_network(plant: Plant, site: Site, dice: Dice) -> Network:
    """The plant under one load."""
    omega = math.tau * plant.line.frequency_hz
    middle_v = plant.phase_v * dice.between(0.98, 1.05)
    legs_ohm = _legs_ohm(plant)
    loads_a = _draw_loads_a(plant, legs_ohm, dice)
    charging_a = 1j * omega * capacitance_f(plant.line)[0] * middle_v / len(plant.feeding)
    charging_a += sum(
        middle_v / (1j * omega * reactor.positive.l_h) / len(plant.feeding)
        for station in plant.stations
        for reactor in station.reactors
    )
    distortion = _draw_distortion(plant, dice)
    ends = []
    for station, leg_ohm, load_a in zip(plant.stations, legs_ohm, loads_a, strict=True):
        bus_v = middle_v + leg_ohm * load_a
        if station.source is None:
            ends.append(_load_end(station, -bus_v / load_a, omega, dice))
        else:
            end = _source_end(plant, station.source, bus_v, load_a + charging_a, distortion, dice)
            ends.append(replace(end, line_shunts=station.reactors))
    return Network(
        plant.line,
        tuple(ends),
        plant.line.frequency_hz + dice.normal(0, 0.2 if dice.chance(0.1) else 0.025),
        site,
        dispersion=(dice.between(0.005, 0.02), dice.between(0.03, 0.1)),
        leakage_s=dice.scale(2, 30),
    )


def _legs_ohm(plant: Plant) -> list[complex]:
    """From each terminal to the tap, or to the middle of a two-ended line."""
    line = plant.line
    share = 0.5 if len(line.terminals) == 2 else 1.0
    return [
        sum(
            (
                share * part.length_km * part.positive.series_ohm_per_km(line.frequency_hz)
                for part in leg(line, terminal)
            ),
            0j,
        )
        for terminal in line.terminals
    ]


def _draw_loads_a(plant: Plant, legs_ohm: list[complex], dice: Dice) -> list[complex]:
    """The current into the line at each end; they sum to zero."""
    drop = LARGEST_LINE_DROP if len(plant.feeding) > 1 else LARGEST_FEEDER_DROP
    limits_a = [plant.rated_a, drop * plant.phase_v / (2 * max(map(abs, legs_ohm)))]
    limits_a += [
        LARGEST_SOURCE_DROP * plant.phase_v / abs(station.source.z1_ohm)
        for station in plant.stations
        if station.source
    ]
    most_a = min(limits_a) / (len(plant.stations) - 1)
    others_a = [
        cmath.rect(most_a * dice.between(0.02, 1), dice.normal(0, 0.25)) * dice.pick((-1, 1))
        if station.source
        else -cmath.rect(most_a * dice.between(0.1, 1), -dice.between(0.2, 0.55))
        for station in plant.stations[1:]
    ]
    return [-sum(others_a, 0j), *others_a]


def _draw_distortion(plant: Plant, dice: Dice) -> Complexes:
    """Each harmonic in each phase for a fundamental of 1, which the whole region shares."""
    worst = 0.035 if plant.grade is DISTRIBUTION else 0.015
    sizes = [1, dice.scale(3e-4, worst / 3), dice.scale(1e-3, worst), dice.scale(5e-4, worst / 2)]
    angles_rad = np.array([0, dice.angle(), dice.angle(), dice.angle()])
    turned_rad = angles_rad[:, None] - np.outer(HARMONICS, _LAGS_RAD)
    shape: Complexes = np.array(sizes)[:, None] * np.exp(1j * turned_rad)
    shape[0] += cmath.rect(dice.scale(5e-4, worst / 2), dice.angle()) * np.exp(1j * _LAGS_RAD)
    shape[0] += cmath.rect(dice.scale(3e-4, worst / 3), dice.angle())
    return shape


def _draw_harmonic_currents_a(plant: Plant, dice: Dice) -> Complexes:
    """What transformers and converters near one end inject, unequally in the three phases."""
    rows = []
    for order in HARMONICS[1:]:
        common_a = cmath.rect(plant.rated_a * dice.scale(3e-3, 0.12) / order, dice.angle())
        shares = np.array([dice.between(0.5, 1.5) for _ in range(3)])
        rows.append(common_a * shares * np.exp(-1j * order * _LAGS_RAD))
    return np.array(rows)


def _series(z_ohm: complex, omega: float) -> Rlc:
    return Rlc(z_ohm.real, max(z_ohm.imag, 0.0) / omega)


def _source_end(
    plant: Plant,
    source: Source,
    bus_v: complex,
    line_a: complex,
    distortion: Complexes,
    dice: Dice,
) -> End:
    omega = math.tau * plant.line.frequency_hz
    # The bus's other lines, as their capacitance behind a surge impedance, ring with the source.
    resonance, damping = dice.scale(8, 30), dice.scale(0.25, 1)
    surge_ohm = resonance * abs(source.z1_ohm)
    others = Rlc(2 * damping * surge_ohm, 0.0, 1 / (resonance * omega * surge_ohm))
    others_to_earth = Rlc(1.5 * others.r_ohm, 0.0, 0.6 * others.c_f)
    if plant.earthing != "solid":  # their charging current is then much of an earth fault's
        c_f = dice.scale(5, 100) / (3 * omega * plant.phase_v)
        others_to_earth = Rlc(dice.between(0.01, 0.04) / (omega * c_f), 0.0, c_f)
    emf_v = bus_v + source.z1_ohm * (line_a + 1j * omega * others.c_f * bus_v)
    phasors_v = math.sqrt(2) * abs(bus_v) * distortion
    phasors_v[0] = math.sqrt(2) * emf_v * distortion[0]
    # Untransposed lines nearby unbalance each end in its own way.
    phasors_v[0] += abs(line_a * source.z1_ohm) * np.array([dice.normal(0, 0.03) for _ in range(3)])
    phasors_v[1:] += _draw_harmonic_currents_a(plant, dice) * source.z1_ohm * _ORDERS[1:]
    impedance = Element(_series(source.z1_ohm, omega), _series(source.z0_ohm, omega))
    return End(phasors_v, impedance, (Element(others, others_to_earth),))


def _load_end(station: Station, load_ohm: complex, omega: float, dice: Dice) -> End:
    """A load behind a transformer, whose star point passes earth current if it is earthed."""
    earthing_ohm = abs(load_ohm) * dice.between(0.08, 0.4) * complex(0.08, 1)
    zero = _series(earthing_ohm, omega) if station.earthed_load else None
    # Its resistive part absorbs waves, which the series inductance alone would reflect.
    absorbing_ohm = 3 * abs(load_ohm)
    rest_ohm = 1 / (1 / load_ohm - 1 / absorbing_ohm)
    return End(
        np.zeros((len(HARMONICS), 3), np.complex128),
        Element(_series(rest_ohm, omega), zero),
        (Element(Rlc(absorbing_ohm), None),),
        station.reactors,
    )
