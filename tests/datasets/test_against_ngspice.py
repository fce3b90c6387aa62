"""The engine's waveforms against an independent program's."""

import math
from typing import NamedTuple

import pytest

from faultcause.datasets.emt.engine import simulate
from faultcause.datasets.emt.network import UNEARTHED_OHM, Conduction, Network, Pole, Script
from faultcause.datasets.scenarios.settings import SETTINGS
from support import networks
from support.networks import REACTOR, every_pole, switch
from support.spice import needs_ngspice, rms_errors, run_ngspice

pytestmark = needs_ngspice

LIMIT = 0.02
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
    "reactor": Event(networks.two_ended(300, 100, reactors=(REACTOR,)), RING_DOWN, 0.08, 20),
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
