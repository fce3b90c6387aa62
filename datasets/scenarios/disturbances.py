"""Events that start a recorder though the line has no fault. A new kind is one function and row."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from faultcause.datasets.emt import (
    HARMONICS,
    Bay,
    Core,
    Element,
    End,
    FaultSite,
    Motor,
    Network,
    Pole,
    Recorder,
    Rlc,
    Script,
    simulate,
)
from faultcause.datasets.scenarios.bays import (
    RecorderLayout,
    draw_bays,
    draw_feeder,
    draw_load,
    source_ohm,
)
from faultcause.datasets.scenarios.faults import (
    ONE,
    THREE,
    THREE_EARTHED,
    TWO,
    TWO_EARTHED,
    flashover,
    metal,
)
from faultcause.datasets.scenarios.incidents import IncidentSetup, simulate_disturbance
from faultcause.datasets.scenarios.lines import draw_site
from faultcause.datasets.scenarios.load_flow import draw_network, series_rl
from faultcause.datasets.scenarios.power_system import (
    PowerSystem,
    capacitance_f,
    draw_line_file,
    draw_pool_line,
    kinds_in_pool,
    with_sources,
)
from faultcause.datasets.scenarios.protection import (
    ALL_PHASES,
    ScriptBuilder,
    SimulationRun,
    poles_of,
)
from faultcause.datasets.scenarios.recorders import draw_recorders, wide_band
from faultcause.datasets.scenarios.rng import Rng
from faultcause.datasets.scenarios.settings import SETTINGS
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.truth import DisturbanceName, SimulatedEvent, Truth
from faultcause.models import UNKNOWN
from faultcause.pipeline.core import FaultType, Segment
from faultcause.pipeline.dsp import BALANCED_SET


@dataclass
class _Event:
    """An event being drawn, which begins at time 0. Each kind changes what it needs."""

    system: PowerSystem
    network: Network
    recorders: dict[int, Recorder]
    builder: ScriptBuilder
    rng: Rng
    near: int  # a feeding end that records
    far: int
    trigger_s: float
    open_at_first: set[Pole] = field(default_factory=set)
    fault_type: FaultType = "none"

    @property
    def omega(self) -> float:
        return math.tau * self.system.line.frequency_hz

    def add(self, bay: Bay) -> int:
        """Add a bay, and return the number of its breaker."""
        self.network = replace(self.network, bays=(*self.network.bays, bay))
        return self.network.breakers - 1

    def close(self, breaker: int, time_s: float = 0.0) -> None:
        self.open_at_first |= poles_of((breaker,))
        self.builder.switch(breaker, ALL_PHASES, time_s, True)

    def open(self, breaker: int, time_s: float = 0.0) -> None:
        self.builder.switch(breaker, ALL_PHASES, time_s, False)

    def draw_place(self, step: float) -> tuple[Bay, float]:
        """An empty bay at either end, and the current there that moves its voltage by `step`."""
        end = self.far if self.rng.chance(0.75) else self.near
        line_side = end == self.far and self.rng.chance(0.4)  # tapped off inside the far breaker
        current_a = step * self.system.phase_v / source_ohm(self.system, end)
        return Bay(end, line_side), current_a

    def record_line_side(self, ends: list[int]) -> None:
        """Keep only these ends' recorders, on VTs that see the line while it is open."""
        first = self.recorders[self.near]
        self.recorders = {
            end: replace(self.recorders.get(end, first), voltage_side="line") for end in ends
        }


def _noise(event: _Event) -> None:
    """A trigger by hand or by a loose contact, often on a noisy recorder."""
    gain = event.rng.log_uniform(1, 8)
    event.recorders = {
        end: replace(each, noise_a=gain * each.noise_a, noise_v=gain * each.noise_v)
        for end, each in event.recorders.items()
    }


def _motor_start(event: _Event) -> None:
    """A direct start, at five to seven times the motor's rated current."""
    rng, phase_v = event.rng, event.system.phase_v
    bay, start_a = event.draw_place(rng.log_uniform(*SETTINGS.motor_dip))
    start_a = min(start_a, 3 * event.system.rated_a)
    start_ohm, ratio = phase_v / start_a, rng.uniform(5, 7)
    motor = Motor(
        stator_ohm=start_ohm * rng.uniform(0.05, 0.15),
        rotor_ohm=start_ohm * rng.uniform(0.1, 0.2),
        leakage_h=0.96 * start_ohm / event.omega,
        magnetising_h=ratio * start_ohm * rng.uniform(2.5, 4) / event.omega,
        load_w=3 * phase_v * start_a / ratio * rng.uniform(0.4, 0.8),
        inertia_s=rng.log_uniform(0.1, 2),
    )
    event.close(event.add(replace(bay, motor=motor)))


def _transformer(event: _Event, bay: Bay, rated_a: float) -> Bay:
    rng, system = event.rng, event.system
    base_ohm = system.phase_v / min(rated_a, 1.2 * system.rated_a)
    delta = system.earthing != "solid" or rng.chance(0.4)
    winding_v, winding_ohm = system.phase_v * 3 ** (delta / 2), base_ohm * 3**delta
    size, angle_rad = rng.uniform(0, 0.7), rng.angle()
    a, b, c = (size * math.cos(angle_rad - math.tau / 3 * phase) for phase in ALL_PHASES)
    core = Core(
        knee_vs=math.sqrt(2) * winding_v / event.omega * rng.uniform(1.15, 1.3),
        saturated_h=winding_ohm * rng.uniform(0.15, 0.5) / event.omega,
        winding_ohm=winding_ohm * rng.log_uniform(0.002, 0.015),
        delta=delta,
        remanence=(a, b, c),
    )
    # The iron's losses and magnetising current; an earthed star often has a delta beside it.
    iron = series_rl(base_ohm * rng.uniform(100, 400) * complex(0.6, 0.8), event.omega)
    tertiary = series_rl(base_ohm * rng.uniform(0.15, 0.6) * complex(0.05, 1), event.omega)
    zero = None if delta else rng.choice((iron, tertiary))
    return replace(bay, far=_passive(Element(iron, zero)), core=core)


def _passive(element: Element) -> End:
    return End(np.zeros((len(HARMONICS), 3), np.complex128), element)


def _inrush(event: _Event) -> None:
    """A transformer is switched on while the line carries load."""
    place = event.draw_place(event.rng.log_uniform(*SETTINGS.transformer_level_share))
    event.close(event.add(_transformer(event, *place)))


def _line_with_transformer(event: _Event) -> None:
    """The line is energised together with the unloaded transformer at its far end."""
    system, share = event.system, event.rng.log_uniform(*SETTINGS.transformer_level_share)
    rated_a = share * system.phase_v / source_ohm(system, event.far, through_line=True)
    event.add(_transformer(event, Bay(event.far, line_side=True), rated_a))
    event.open_at_first |= poles_of((*range(len(system.substations)),))
    event.close(event.near)
    event.recorders = {event.near: event.recorders[event.near]}


def _capacitor_switching(event: _Event) -> None:
    """A bank behind its damping reactor is switched on or, less often, off."""
    rng = event.rng
    bay, bank_a = event.draw_place(rng.log_uniform(*SETTINGS.capacitor_rise))
    x_ohm = event.system.phase_v / min(bank_a, event.system.rated_a)
    l_h = x_ohm * rng.log_uniform(0.002, 0.07) / event.omega
    bank = Rlc(x_ohm * rng.log_uniform(0.002, 0.01), l_h, 1 / (event.omega * x_ohm))
    earthed = event.system.earthing == "solid" and rng.chance(0.5)
    breaker = event.add(replace(bay, far=_passive(Element(bank, bank if earthed else None))))
    (event.close if rng.chance(0.75) else event.open)(breaker)


def _load_switching(event: _Event) -> None:
    bay, load_a = event.draw_place(event.rng.log_uniform(*SETTINGS.load_step_drop))
    load = draw_load(event.system, min(load_a, 0.8 * event.system.rated_a), event.rng)
    (event.close if event.rng.chance(0.6) else event.open)(event.add(replace(bay, far=load)))


def _opening(event: _Event) -> None:
    """An operator opens one end of the loaded line, and sometimes another soon after."""
    first, second = event.rng.shuffled((event.near, event.far))
    event.open(first)
    if event.rng.chance(0.4):
        event.open(second, event.rng.log_uniform(0.01, 0.4))


def _dead_line(event: _Event) -> None:
    """The line is open at its feeding ends, and shows hum or what a live neighbour induces."""
    system, rng = event.system, event.rng
    event.open_at_first |= poles_of(system.feeding)
    event.record_line_side(list(event.recorders))
    if rng.chance(0.4):
        return
    # Seen from the dead line, the capacitances to the live phases are a source behind their sum.
    coupling = Rlc(c_f=capacitance_f(system.line)[1] * rng.uniform(0.05, 0.2))
    emf_v = np.zeros((len(HARMONICS), 3), np.complex128)
    emf_v[0] = cmath.rect(1, rng.angle()) + rng.uniform(0.1, 1) * BALANCED_SET ** rng.choice((1, 2))
    neighbour = End(emf_v, Element(coupling, coupling))
    # Reactors can tune the line close to resonance, so the source is sized by what it induces.
    trial = replace(event.network, bays=(Bay(event.near, line_side=True, far=neighbour),))
    silent = replace(trial, ends=tuple(replace(end, emf_v=0 * end.emf_v) for end in trial.ends))
    script = Script(open_at_first=frozenset(event.open_at_first))
    induced = simulate(silent, script, 0.0, 0.0, 1 / SETTINGS.fewest_steps_per_s).ends[event.near]
    wanted_v = math.sqrt(2) * system.phase_v * rng.log_uniform(*SETTINGS.induced_pu)
    size_v = min(wanted_v / np.abs(induced.line_v.steady[0]).max(), system.phase_v)
    event.add(Bay(event.near, line_side=True, far=replace(neighbour, emf_v=size_v * emf_v)))


def _ringing_line(event: _Event) -> None:
    """The record begins after the line was opened, while its reactors ring with its capacitance."""
    event.record_line_side(list(event.recorders))
    for end in range(len(event.system.substations)):
        event.open(end, event.rng.uniform(0, 0.02))
    lead_s = max(each.lead_s(event.system.line.frequency_hz) for each in event.recorders.values())
    event.trigger_s = lead_s + event.rng.uniform(0.08, 0.8)


def _energise(event: _Event) -> None:
    """The near end closes onto the healthy line. The others may follow and pick up load."""
    system, rng = event.system, event.rng
    loads_connected, follows = rng.chance(0.5), rng.chance(0.3)
    event.open_at_first |= poles_of(
        system.feeding if loads_connected else (*range(len(system.substations)),)
    )
    event.close(event.near)
    for other in system.feeding:
        if follows and other != event.near:
            event.close(other, rng.uniform(*SETTINGS.slow_follower_s))


def _energisation(event: _Event) -> None:
    """From the end that records, often on a test set that could show a cut."""
    _energise(event)
    recorder = event.recorders[event.near]
    event.recorders = {
        event.near: wide_band(recorder, event.rng) if event.rng.chance(0.5) else recorder
    }


def _far_energisation(event: _Event) -> None:
    """From another end, so that the recorder sees the voltage arrive and no current."""
    _energise(event)
    event.record_line_side([event.far])


def _external_fault(event: _Event) -> None:
    """On the parallel circuit or a feeder behind one end. Other breakers clear it and reclose."""
    system, rng, ends = event.system, event.rng, len(event.network.ends)
    if system.line.parallel_circuit == "in service" and rng.chance(0.6):
        breakers, site = [*range(ends, 2 * ends)], replace(event.network.site, behind=ends)
    else:
        bay = draw_feeder(system, rng.choice((event.near, event.far)), rng)
        assert isinstance(bay.link, Segment)
        share = 0.002 if rng.chance(0.2) else rng.uniform(0.02, 0.98)  # some are at the bus
        breakers = [event.add(bay)]
        site = FaultSite(0, share * bay.link.length_km, breakers[0])
    event.network = replace(event.network, site=site)
    shapes = {ONE: 0.65, TWO: 0.12, TWO_EARTHED: 0.11, THREE: 0.06, THREE_EARTHED: 0.06}
    path = metal(shapes, rng) if rng.chance(0.3) else flashover(system, shapes, (1, 30), rng)
    event.fault_type = path.fault_type
    clearing_s = system.cycle_s * rng.log_uniform(2, 15)
    again_s, reclose = clearing_s + rng.uniform(0.3, 0.7), rng.choice(("none", "holds", "fails"))
    for start_s in (0.0, again_s) if reclose == "fails" else (0.0,):
        event.builder.intervals += path.intervals(
            start_s, start_s + clearing_s + 2 * system.cycle_s
        )
        for breaker in breakers:
            event.open(breaker, start_s + clearing_s)
    for breaker in breakers if reclose != "none" else ():
        event.builder.switch(breaker, ALL_PHASES, again_s, True)


def _has_reactors(system: PowerSystem) -> bool:
    return any(substation.reactors for substation in system.substations)


def _has_motors(system: PowerSystem) -> bool:
    return system.line.nominal_kv <= SETTINGS.largest_motor_kv


@dataclass(frozen=True)
class DisturbanceKind:
    """One kind of event, the name that a verdict should give it, and the lines that it prefers."""

    draw: Callable[[_Event], None]
    name: DisturbanceName
    suits: Callable[[PowerSystem], bool] = lambda _: True


DISTURBANCES = {
    "noise": DisturbanceKind(_noise, "noise"),
    "motor start": DisturbanceKind(_motor_start, "motor start", _has_motors),
    "inrush": DisturbanceKind(_inrush, "inrush"),
    "line with transformer": DisturbanceKind(_line_with_transformer, "inrush"),
    "capacitor switching": DisturbanceKind(_capacitor_switching, "switching"),
    "load switching": DisturbanceKind(_load_switching, "switching"),
    "opening": DisturbanceKind(_opening, "switching"),
    "dead line": DisturbanceKind(_dead_line, "dead line"),
    "ringing line": DisturbanceKind(_ringing_line, "dead line", _has_reactors),
    "energisation": DisturbanceKind(_energisation, "energisation"),
    "far energisation": DisturbanceKind(_far_energisation, "energisation"),
    "external fault": DisturbanceKind(_external_fault, "voltage dip"),
}
# The kinds that successive events take: 55% with no fault, 10% external and 35% on the line.
KIND_CYCLE = (*DISTURBANCES, "external fault", *["line fault"] * 7)
_TRIES = 40  # to find a line that suits; a pool may have none


def disturbance_event(
    name: str, settings: SimulationSettings, zero_ns: int, rng: Rng
) -> SimulatedEvent:
    """One event of a kind in `DISTURBANCES`, on a line of the pool."""
    kind, sections = DISTURBANCES[name], sorted(kinds_in_pool(settings))
    for _ in range(_TRIES):
        section = sections[0] if rng.chance(0.2) else sections[-1]
        pool_line = draw_pool_line(settings, section, rng)
        if kind.suits(pool_line.system):
            break
    system = pool_line.system
    network = draw_network(system, draw_site(system.line, section, rng), rng)
    post_s = rng.uniform(*SETTINGS.disturbance_record_s)
    hum = rng.log_uniform(*SETTINGS.hum) if rng.chance(0.5) else 0.0
    recorders = {
        end: replace(each, post_trigger_s=min(each.post_trigger_s, post_s), hum=hum)
        for end, each in draw_recorders(system, settings, rng).items()
    }
    near = rng.choice([end for end in recorders if end in system.feeding])
    far = rng.choice([end for end in range(len(network.ends)) if end != near])
    builder = ScriptBuilder(system, rng)
    event = _Event(system, network, recorders, builder, rng, near, far, rng.uniform(0.002, 0.015))
    kind.draw(event)

    network, layouts = event.network, dict[int, RecorderLayout]()
    if settings.bays:
        network, layouts = draw_bays(system, network, event.recorders, rng)
    script = builder.script(event.open_at_first, beyond=False)
    truth = Truth(
        cause=UNKNOWN,
        fault_type=event.fault_type,
        terminal=system.line.terminals[0],
        distance_km=None,
        resistance_ohm=None,
        inception_s=next(iter(event.recorders.values())).pre_trigger_s - event.trigger_s,
        line=with_sources(system),
        line_id=pool_line.line_id,
        line_error_percent=pool_line.error_percent,
        earthing=system.earthing,
        trips=0,
        kind=name,
        disturbance=kind.name,
        external=event.fault_type != "none",
    )
    setup = IncidentSetup(pool_line, network, event.recorders, None, True, zero_ns, layouts=layouts)
    run = SimulationRun(0.0, network.site, script, event.trigger_s, 0.0)
    records, truth = simulate_disturbance(setup, run, truth)
    return SimulatedEvent(records, draw_line_file(pool_line, settings, rng), truth)
