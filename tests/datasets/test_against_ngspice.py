"""The engine's waveforms against an independent program's."""

import math
from dataclasses import replace
from typing import NamedTuple

import pytest

from faultcause.datasets.emt.engine import simulate
from faultcause.datasets.emt.network import (
    UNEARTHED_OHM,
    Bay,
    Conduction,
    Core,
    Element,
    End,
    Network,
    Pole,
    Rlc,
    Script,
)
from faultcause.datasets.scenarios.settings import SETTINGS
from faultcause.pipeline.core import Segment, SeriesCapacitor
from support import networks
from support.networks import REACTOR, every_pole, switch
from support.spice import needs_ngspice, rms_errors, run_ngspice

pytestmark = needs_ngspice

LIMIT = 0.02
PART_LIMIT = 0.006
COARSEST_S = 1 / SETTINGS.fewest_steps_per_s
ARC = Conduction(0, 0.0, 0.01, earth_ohm=4, arc_v=9000, arc_tau_s=6e-4)
CABLE_ARC = Conduction(0, 0.0, 0.5, arc_v=600, arc_tau_s=5e-4)
BETWEEN_PHASES = tuple(Conduction(phase, 0.003, 2.0, UNEARTHED_OHM) for phase in (1, 2))


class Event(NamedTuple):
    network: Network
    script: Script
    stop_s: float
    section_km: float  # of ngspice's ladder
    step_s: float = 2e-5
    spice_step_s: float = 2e-5
    band_hz: float | None = None


RECLOSE = networks.failed_reclose(0.04)
RING_DOWN = Script(switchings=switch([0, 1], range(3), 0.0, False))
ONTO_CUT = Script((), switch([0], range(3), 0.0, True), every_pole() | {Pole(None, 1)})
EVENTS = {
    "arc and harmonics": Event(
        networks.two_ended(fifth=0.03), Script((ARC,)), 0.05, 7.5, COARSEST_S
    ),
    "tee": Event(networks.teed(), Script(BETWEEN_PHASES), 0.05, 7.5, COARSEST_S),
    "earthed cable": Event(networks.radial_cable(20), Script((CABLE_ARC,)), 0.05, 1, COARSEST_S),
    "isolated cable": Event(
        networks.radial_cable(math.inf), Script((Conduction(0, 0.0, 5),)), 0.05, 1
    ),
    "failed reclose": Event(networks.two_ended(), RECLOSE, 0.13, 5, 1e-5, 1e-5),
    # The coarsest step damps a dead line's ringing above 1 kHz, which ngspice's line keeps.
    "failed reclose, coarse": Event(
        networks.two_ended(), RECLOSE, 0.13, 7.5, COARSEST_S, band_hz=1e3
    ),
    "reactor": Event(networks.two_ended(300, 100, reactors=(REACTOR,)), RING_DOWN, 0.08, 15),
    # A ladder cannot carry the square fronts of an energisation, so compare below its cut-off.
    "cut": Event(networks.two_ended(), ONTO_CUT, 0.03, 3, 4e-6, 5e-6, band_hz=8e3),
    "DC": Event(networks.dc_link(), Script((Conduction(0, 0.0, 30),)), 0.01, 3, 2e-6, 1e-5),
}


def errors_of(event, folder, spice_network=None):
    solution = simulate(event.network, event.script, -0.01, event.stop_s, event.step_s)
    reference = run_ngspice(
        spice_network or event.network,
        event.script,
        solution,
        folder,
        section_km=event.section_km,
        step_s=event.spice_step_s,
        settle_s=0.08,
    )
    return rms_errors(solution, reference, event.band_hz)


@pytest.mark.parametrize("name", EVENTS)
def test_waveforms_agree(name, tmp_path):
    errors = errors_of(EVENTS[name], tmp_path)
    assert len(errors) >= 3
    assert max(errors) < LIMIT


def test_the_comparison_notices_a_fault_a_few_km_away(tmp_path):
    moved = networks.two_ended(site_km=49, fifth=0.03)
    assert max(errors_of(EVENTS["arc and harmonics"], tmp_path, moved)) > LIMIT


def equipped(network, segment=None, **changes):
    segments = tuple(replace(part, **segment or {}) for part in network.line.segments)
    return replace(network, line=replace(network.line, segments=segments, **changes))


def with_bay(bay):
    return replace(PLAIN, bays=(bay,))


def transformer(delta):
    """About 100 MVA, tapped off the far end."""
    winding_v, ohm = 133e3 * 3 ** (delta / 2), 530 * 3**delta
    core = Core(
        1.2 * 2**0.5 * winding_v / 377, 0.3 * ohm / 377, 0.005 * ohm, delta, (0.6, -0.4, -0.2)
    )
    iron = Rlc(20e3)
    return Bay(1, True, far=End(networks.emf(0), Element(iron, None if delta else iron)), core=core)


def to_earth(network):
    return Event(network, Script((Conduction(0, 0.0, 2.0),)), 0.04, 15, COARSEST_S, 4e-5, 1e3)


def switched_on(bay):
    script = Script((), switch([2], range(3), 0.004, True), every_pole([2]))
    return Event(with_bay(bay), script, 0.04, 15, 2e-5, 2e-5, 1e3)


PLAIN = networks.two_ended()
HALVES = tuple(Segment(*nodes, 60, *networks.OVERHEAD) for nodes in (("N", "J"), ("J", "S")))
SECTIONED = replace(PLAIN, line=replace(PLAIN.line, segments=HALVES))
FLAT = {"phase_spacings_m": (8, 8, 16)}
COUPLED = {"mutual_ohm_per_km": 0.22 + 0.85j}
BANK = SeriesCapacitor("N", 25, protective_level_kv=70)
SHUNT_BANK = Rlc(20, 0.05, 2e-6)
PARTS = {
    "varistor": to_earth(equipped(PLAIN, series_capacitors=(BANK,))),
    "bank outside the VTs": to_earth(
        equipped(PLAIN, series_capacitors=(replace(BANK, inside_vts=False),))
    ),
    "bank at a joint": to_earth(
        equipped(SECTIONED, series_capacitors=(replace(BANK, node="J", protective_level_kv=50),))
    ),
    "untransposed": to_earth(equipped(PLAIN, FLAT)),
    "parallel": to_earth(equipped(PLAIN, COUPLED | FLAT, parallel_circuit="in service")),
    "earthed parallel": to_earth(equipped(PLAIN, COUPLED, parallel_circuit="earthed")),
    "star inrush": switched_on(transformer(delta=False)),
    "delta inrush": switched_on(transformer(delta=True)),
    "capacitor bank": switched_on(Bay(1, far=End(networks.emf(0), Element(SHUNT_BANK, None)))),
}


@pytest.mark.parametrize("name", PARTS)
def test_each_part_agrees(name, tmp_path):
    # The earthed circuit's own signals are small, so their relative error is larger.
    assert max(errors_of(PARTS[name], tmp_path)) < (LIMIT if "earthed" in name else PART_LIMIT)


@pytest.mark.parametrize(
    ("name", "without"),
    [
        ("varistor", equipped(PLAIN, series_capacitors=(replace(BANK, protective_level_kv=None),))),
        ("untransposed", PLAIN),
    ],
    ids=["varistor", "untransposed"],
)
def test_the_comparison_notices_a_missing_part(name, without, tmp_path):
    assert max(errors_of(PARTS[name], tmp_path, without)) > 1.5 * PART_LIMIT
