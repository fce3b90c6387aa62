"""Recorders that hold more than the line: other bays, computed channels, and vendors' names."""

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, product
from typing import Literal, NamedTuple, get_args

import numpy as np

from faultcause.datasets.emt import (
    Bay,
    Capture,
    Element,
    End,
    EndSignals,
    Network,
    Recorder,
    Rlc,
    Script,
    Signal,
    Solution,
    quantised,
    record,
    simulate,
)
from faultcause.datasets.scenarios.lines import series_ohm
from faultcause.datasets.scenarios.load_flow import load_end, series_rl
from faultcause.datasets.scenarios.power_system import PowerSystem
from faultcause.datasets.scenarios.rng import Rng
from faultcause.datasets.scenarios.settings import SETTINGS
from faultcause.datasets.truth import LineChannels
from faultcause.pipeline.core import AnalogChannel, Complexes, Record
from faultcause.pipeline.dsp import phasor_kernel, to_sequences

Computed = Literal["incremental", "replica", "sequence", "magnitude", "residual", "phase-to-phase"]


class Naming(NamedTuple):
    """One maker's or utility's way to name channels. `{}` in a label is a place's name."""

    current: str
    voltage: str
    phases: Sequence[str]
    bays: Sequence[str]
    buses: Sequence[str]
    line: str  # the label of a bay that is named after its far end
    remote: str


# fmt: off
NAMINGS = (
    Naming("I{phase}{bay}", "V{phase}{bay}", "ABC", "WXSTU", "ZVY", "", "R"),
    Naming("{bay} IL{phase}", "{bay} UL{phase}", "123", ("Q01", "Q02", "Q03", "Q04", "Q05"),
           ("BB1", "BB2", "BB3"), "{}", "REM"),
    Naming("{bay}_I_L{phase}", "{bay}_U_L{phase}", "123", ("CT1", "CT2", "CT3", "CT4", "CT5"),
           ("BUS1", "BUS2", "BUS3"), "LINE_{}", "REMOTE"),
    Naming("{bay}-I{phase}", "{bay}-V{phase}", "abc", ("F1", "F5", "M1", "M5", "U1"),
           ("SRC2", "SRC3", "SRC4"), "{}", "87L Remote"),
    Naming("{bay} Current {phase}", "{bay} Voltage {phase}", "RYB",
           ("Bay 1", "Bay 2", "Bay 3", "Bay 4", "Bay 5"), ("Bus A1", "Bus A2", "Bus A3"),
           "{} line", "Remote"),
    Naming("Corrente {bay} fase {phase}", "Tensão {bay} fase {phase}", "ABC",
           ("DJ 712", "DJ 722", "DJ 732", "DJ 742", "DJ 752"), ("Barra 1", "Barra 2", "Barra 3"),
           "LT {}", "remota"),
    Naming("I{phase} {bay}", "U{phase} {bay}", "RST",
           ("Feld 1", "Feld 2", "Feld 3", "Feld 4", "Feld 5"), ("SS1", "SS2", "SS3"), "Ltg {}",
           "Gegenende"),
    # Latin letters for the quantity and Cyrillic ones for the phase, as these are often typed.
    Naming("I{phase} {bay}", "U{phase} {bay}", "\u0430\u0432\u0441",
           ("яч.1", "яч.2", "яч.3", "яч.4", "яч.5"), ("1СШ", "2СШ", "3СШ"), "ВЛ {}", "удал."),
    Naming("{bay} {phase}相电流", "{bay} {phase}相电压", "ABC",
           ("2201", "2202", "2203", "2204", "2205"), ("I母", "II母", "III母"), "{}线", "对侧"),
)
# fmt: on
PLAIN = Naming("I{phase}{bay}", "V{phase}{bay}", "ABC", ("",), (), "", "")


@dataclass(frozen=True)
class ChannelSet:
    """Three phases from another breaker's transformers."""

    breaker: int
    label: str
    voltage_side: Literal["line", "bus"] | None = None  # None for its currents
    ratio: float = 1.0  # of an ideal transformer between the solver's bus and the real one


@dataclass(frozen=True)
class RecorderLayout:
    """What a recorder's channels are. The defaults are the line alone, under plain names."""

    naming: Naming = PLAIN
    labels: tuple[str, ...] = ("",)  # of the line's breakers; its VTs take the first
    # With two breakers: the first one's share of the line's current, and the bay whose current
    # passes through both.
    split: tuple[float, int] | None = None
    own_bus: str | None = None  # the label of the bus's VTs, if it has them beside the line's
    others: tuple[ChannelSet, ...] = ()
    computed: tuple[Computed, ...] = ()
    states_phases: bool = True  # whether the file's phase field is filled in
    order_seed: int | None = None
    parallel: int | None = None  # the breaker of a parallel circuit, whose residual is recorded


def draw_bays(
    system: PowerSystem, network: Network, recorders: Mapping[int, Recorder], rng: Rng
) -> tuple[Network, dict[int, RecorderLayout]]:
    """The network with more bays at the recording ends, and what each recorder takes from them."""
    in_service = simulate(network, Script(), 0.0, 0.0, 1 / SETTINGS.fewest_steps_per_s)
    layouts = {}
    for end in recorders:
        naming = rng.choice(NAMINGS)
        # A line with two breakers has neighbouring bays.
        first_label, second_label, *labels = naming.bays[:: rng.choice((1, 1, -1))]
        two_breakers = end in system.feeding and rng.chance(SETTINGS.two_breakers_share)
        if not two_breakers:
            first_label, *labels = rng.shuffled(naming.bays)
        buses = rng.shuffled(naming.buses)
        others: list[ChannelSet] = []
        layout = RecorderLayout(naming, (first_label,))
        far_end = rng.choice([other for other in range(len(network.ends)) if other != end])
        if naming.line and rng.chance(SETTINGS.line_named_share):
            layout = replace(layout, labels=(naming.line.format(system.line.terminals[far_end]),))
        if end in system.feeding:
            bus_v, first = in_service.ends[end].bus_v.steady, network.breakers
            bays = [_other_feeder(system, end, bus_v, rng) for _ in range(1 + rng.integer(2))]
            others += [ChannelSet(first + n, labels.pop()) for n in range(len(bays))]
            if two_breakers:
                both = (first_label, second_label)
                layout = replace(layout, labels=both, split=(rng.uniform(0.2, 0.8), first))
            if rng.chance(SETTINGS.second_busbar_share):
                busbar = first + len(bays)
                bays += _second_busbar(system, end, busbar, bus_v, rng)
                ratio = rng.choice((1.0, 1.0, rng.log_uniform(0.1, 0.6)))
                others.append(ChannelSet(busbar, buses.pop(), "line", ratio))
                others.append(ChannelSet(busbar + 1, labels.pop(), None, 1 / ratio))
            network = replace(network, bays=(*network.bays, *bays))
        if rng.chance(SETTINGS.remote_channels_share):
            others.append(ChannelSet(far_end, naming.remote))
            others += [ChannelSet(far_end, naming.remote, "line")] * rng.chance(0.5)
        layouts[end] = replace(
            layout,
            own_bus=buses.pop() if rng.chance(SETTINGS.bus_vts_share) else None,
            others=(*others,),
            computed=tuple(k for k in get_args(Computed) if rng.chance(SETTINGS.computed_share)),
            states_phases=rng.chance(0.5),
            order_seed=rng.seed(),
        )
    return network, layouts


def draw_feeder(system: PowerSystem, at: int, rng: Rng) -> Bay:
    """A line like this one but shorter, from a bus to a load."""
    like = replace(rng.choice(system.line.segments), phase_spacings_m=None)
    feeder = replace(like, length_km=min(like.length_km, 80) * rng.uniform(0.2, 1))
    own_ohm = abs(series_ohm([feeder], system.line)) + source_ohm(system, at)
    load_a = min(system.rated_a, 0.04 * system.phase_v / own_ohm) * rng.uniform(0.1, 1)
    return Bay(at, link=feeder, far=draw_load(system, load_a, rng))


def draw_load(system: PowerSystem, load_a: float, rng: Rng) -> End:
    """A lagging load that draws this current at the nominal voltage."""
    load_ohm = cmath.rect(system.phase_v / load_a, rng.uniform(0.15, 0.6))
    earthed = system.earthing == "solid" and rng.chance(0.35)
    return load_end(load_ohm, earthed, math.tau * system.line.frequency_hz, rng)


def source_ohm(system: PowerSystem, end: int, *, through_line: bool = False) -> float:
    """About the impedance behind an end's bus: its own source, or another and the line."""
    sources = {n: at.source for n, at in enumerate(system.substations) if at.source}
    if end in sources and not through_line:
        return abs(sources[end].z1_ohm)
    line_ohm = sum(abs(series_ohm([segment], system.line)) for segment in system.line.segments)
    return line_ohm + max(abs(source.z1_ohm) for source in sources.values())


def _other_feeder(system: PowerSystem, end: int, bus_v: Complexes, rng: Rng) -> Bay:
    bay = draw_feeder(system, end, rng)
    if not rng.chance(SETTINGS.infeed_share):
        return bay
    behind_ohm = source_ohm(system, end) * rng.log_uniform(1, 6)
    turn_rad = min(0.6 * system.rated_a * behind_ohm / system.phase_v, 0.1) * rng.around(0, 1)
    earthed = system.earthing == "solid"
    return replace(bay, far=_source(system, bus_v * cmath.rect(1, turn_rad), behind_ohm, earthed))


def _second_busbar(
    system: PowerSystem, end: int, number: int, bus_v: Complexes, rng: Rng
) -> list[Bay]:
    """A busbar with its own supply, tied through transformers that pass no zero sequence."""
    own_ohm = source_ohm(system, end) * rng.log_uniform(0.7, 2)
    tie_ohm = own_ohm * rng.log_uniform(1.5, 20) * complex(0.05, 1)
    tie = Element(series_rl(tie_ohm, math.tau * system.line.frequency_hz), None)
    supply = _source(system, bus_v * rng.uniform(0.98, 1.04), own_ohm, earthed=True)
    load_a = min(system.rated_a, 0.05 * system.phase_v / own_ohm) * rng.uniform(0.1, 1)
    feeder = Bay(number, line_side=True, far=draw_load(system, load_a, rng))
    return [Bay(end, link=tie, far=supply), feeder]


def _source(system: PowerSystem, emf_v: Complexes, ohm: float, earthed: bool) -> End:
    impedance = series_rl(ohm * complex(0.1, 1), math.tau * system.line.frequency_hz)
    damping = Element(Rlc(50 * ohm), None)  # its local load, which absorbs waves
    return End(emf_v, Element(impedance, impedance if earthed else None), (damping,))


def record_bays(
    solution: Solution, script: Script, recorder: Recorder, capture: Capture, layout: RecorderLayout
) -> tuple[Record, LineChannels]:
    """What a recorder stores of a run, and which of its channels are the line's."""
    stored = record(solution, script, recorder, capture)
    own = solution.ends[capture.end]
    inputs = count(len(solution.ends))

    def measure(signals: EndSignals, side: Literal["line", "bus"] | None) -> list[AnalogChannel]:
        """Through the same kind of transformers and filters, with noise of its own."""
        number = next(inputs)
        device = replace(recorder, voltage_side=side, neutral=False, contacts_lag_s=None)
        wired = replace(solution, ends=(signals,) * (number + 1))
        return list(record(wired, script, device, replace(capture, end=number)).analog[:3])

    def named(channels: Sequence[AnalogChannel], label: str) -> list[AnalogChannel]:
        return [_named(channel, label, layout) for channel in channels]

    voltages = [named(stored.analog[:3], layout.labels[0])] if recorder.voltage_side else []
    line_a, neutral = (stored.analog[3 * len(voltages) :][part] for part in (slice(3), slice(3, 4)))
    currents = [named(line_a, layout.labels[0])]
    if layout.split:
        share, through = layout.split
        passing = _while_closed(solution.ends[through].current_a, own.current_a)
        parts = (
            _mixed(own.current_a, share, passing, -0.5),
            _mixed(own.current_a, 1 - share, passing, 0.5),
        )
        currents = [
            named(measure(replace(own, current_a=part), None), label)
            for part, label in zip(parts, layout.labels, strict=True)
        ]
    if layout.own_bus and recorder.voltage_side == "line":
        voltages.append(named(measure(own, "bus"), layout.own_bus))
    sets = [*voltages, *currents, named(neutral, layout.labels[0])]
    for other in layout.others:
        if recorder.voltage_side or not other.voltage_side:
            measured = named(measure(solution.ends[other.breaker], other.voltage_side), other.label)
            sets.append([replace(c, values=quantised(c.values * other.ratio, 0)) for c in measured])
    if layout.parallel is not None:
        residual_a = sum(c.values for c in measure(solution.ends[layout.parallel], None))
        sets.append([AnalogChannel("IN PARALLEL", "A", quantised(np.asarray(residual_a), 0))])
    cycle = recorder.rate_hz / capture.nominal_hz
    for kind, phases in product(layout.computed, (*voltages[:1], currents[0])):
        sets.append(list(_computed(kind, phases, layout, cycle)))
    channels = LineChannels(_names(currents), _names(voltages))
    return replace(stored, analog=_in_order(sets, layout.order_seed)), channels


def _names(sets: list[list[AnalogChannel]]) -> tuple[tuple[str, ...], ...]:
    return tuple(tuple(channel.name for channel in phases) for phases in sets)


def _in_order(sets: list[list[AnalogChannel]], seed: int | None) -> tuple[AnalogChannel, ...]:
    """With a seed, the sets are shuffled, and sometimes every channel is."""
    if seed is None:
        return tuple(chain(*sets))
    rng = Rng(seed)
    channels = list(chain(*rng.shuffled(sets)))
    return tuple(rng.shuffled(channels) if rng.chance(0.25) else channels)


def _while_closed(passing: Signal, line: Signal) -> Signal:
    """A current through the line's breakers. It ends at its first zero after a pole has opened."""
    closed = line.values != 0
    steps = np.arange(len(closed))[:, None]
    crossing = np.diff(np.signbit(passing.values), axis=0, prepend=False)
    last_closed = np.maximum.accumulate(np.where(closed, steps, -1))
    last_zero = np.maximum.accumulate(np.where(crossing, steps, 0))
    return Signal(passing.values * (last_closed >= last_zero), passing.steady * closed[0])


def _mixed(first: Signal, first_share: float, second: Signal, second_share: float) -> Signal:
    values = first_share * first.values + second_share * second.values
    return Signal(
        values.astype(np.float32), first_share * first.steady + second_share * second.steady
    )


def _name(unit: str, phase: str, label: str, naming: Naming) -> str:
    return (naming.current if unit == "A" else naming.voltage).format(phase=phase, bay=label)


def _named(channel: AnalogChannel, label: str, layout: RecorderLayout) -> AnalogChannel:
    letters = dict(zip("ABC", layout.naming.phases, strict=True))
    name = _name(channel.unit, letters.get(channel.phase, channel.phase), label, layout.naming)
    return replace(channel, name=name, phase=channel.phase * layout.states_phases)


def _computed(
    kind: Computed, phases: Sequence[AnalogChannel], layout: RecorderLayout, cycle: float
) -> Iterator[AnalogChannel]:
    """What a relay works out from three phases and stores beside them. `cycle` is in samples."""
    rows = np.array([channel.values for channel in phases])
    unit, letters, names = phases[0].unit, layout.naming.phases, [each.name for each in phases]
    samples = np.arange(rows.shape[1])

    def relabelled(*phase_names: str) -> list[str]:
        return [_name(unit, phase, layout.labels[0], layout.naming) for phase in phase_names]

    if kind in ("incremental", "replica"):
        earlier = [np.interp(samples - cycle, samples, row) for row in rows]
        rows = (rows - earlier) * (samples >= cycle)
        names = [f"D{name}" for name in names]
        if kind == "replica":  # the drop that the current makes in a unit impedance at 80°
            if unit == "V":
                return
            slope = np.diff(rows, prepend=0.0) * cycle / math.tau
            rows, names = 0.174 * rows + 0.985 * slope, [f"{name}Z" for name in names]
    elif kind == "residual":
        rows, names = rows.sum(axis=0, keepdims=True), [f"3{'I' if unit == 'A' else 'U'}0"]
    elif kind == "phase-to-phase":
        if unit == "A":
            return
        rows = rows - np.roll(rows, -1, axis=0)
        names = relabelled(*(letters[n] + letters[(n + 1) % 3] for n in range(3)))
    else:
        kernel = phasor_kernel(round(cycle), math.tau / cycle)[::-1, 0]
        phasors = np.array([np.convolve(row, kernel, "valid") for row in rows])
        if kind == "sequence":
            phasors = to_sequences(phasors)
            names = [f"{'I' if unit == 'A' else 'V'}{order}" for order in "012"]
        rows = np.pad(np.abs(phasors), ((0, 0), (len(kernel) - 1, 0)), "edge")
        names = [f"{name} Mag" for name in names] if kind == "magnitude" else names
    for name, row in zip(names, rows, strict=True):
        yield AnalogChannel(name, unit, quantised(row, 0))
