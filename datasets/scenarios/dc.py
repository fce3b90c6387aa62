"""Pole-to-earth faults on DC links, for the first milliseconds, before any control acts."""

import numpy as np

from faultcause.datasets.emt import (
    HARMONICS,
    Capture,
    Element,
    End,
    Network,
    Recorder,
    Rlc,
    Script,
    Spell,
    record,
    simulate,
)
from faultcause.datasets.scenarios.dice import Dice
from faultcause.datasets.scenarios.lines import draw_site, reported
from faultcause.datasets.scenarios.plants import line_data
from faultcause.datasets.scenarios.pool import believed_own_line
from faultcause.datasets.scenarios.recorders import record_name
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.truth import SimulatedEvent, Truth
from faultcause.models import UNKNOWN
from faultcause.pipeline.core import LIGHT_KM_PER_S, Line, Mode, Segment

RATES_HZ = (100e3, 200e3, 500e3)
CROSSINGS = 4.5  # of the whole line that a record lasts, so that it holds the reflections
PRE_TRIGGER_S = 0.001
# Wave velocity follows from the geometry and the dielectric, so it is known far better than Z0.
LINE_ERROR_PERCENT = (0.0, 0.5)


def dc_event(index: int, settings: SimulationSettings, zero_ns: int) -> SimulatedEvent:
    """One fault on a link of the pool, or on the user's."""
    dice = Dice(settings.seed, index, "dc")
    line_id = f"{settings.seed}-{dice.below(settings.lines)}"
    if settings.line is None:
        line, believed, error_percent = _draw_link(line_id, settings.line_error_percent)
    else:
        line, (believed, error_percent) = settings.line, believed_own_line(settings, settings.line)
    site = draw_site(line, dice.pick(line.segments).kind, dice)
    network = Network(line, _converters(line, dice), 0.0, site, (dice.between(0, 0.004),) * 2)
    resistance_ohm = dice.scale(0.05, 100)
    script = Script((Spell(0, 0.0, resistance_ohm),), seed=dice.seed())

    crossing_s = sum(part.length_km / part.positive.velocity_km_per_s for part in line.segments)
    rate_hz, post_s = dice.pick(RATES_HZ), CROSSINGS * crossing_s
    transient = simulate(network, script, -PRE_TRIGGER_S, post_s, 0.5 / rate_hz)
    records = []
    for end, terminal in enumerate(line.terminals):
        recorder = Recorder(
            rate_hz,
            PRE_TRIGGER_S,
            post_s,
            noise_a=dice.scale(0.2, 3),
            noise_v=line.nominal_kv * dice.scale(0.05, 1),
            clock_error_ns=round(dice.around(0, dice.pick((1e3, 5e6)))),
        )
        capture = Capture(end, terminal, record_name(line, end), 0.0, 0.0, zero_ns)
        records.append((terminal, record(transient, script, recorder, capture)))
    truth = Truth(
        UNKNOWN,
        "DC",
        *reported(line, site),
        resistance_ohm,
        PRE_TRIGGER_S,
        line,
        line_id,
        error_percent,
    )
    return SimulatedEvent((*records,), believed, truth)


def _draw_link(line_id: str, error_percent: float | None) -> tuple[Line, Line, float]:
    dice = Dice("link", line_id)
    is_cable = dice.chance(0.4)
    l_mh = dice.between(0.12, 0.25) if is_cable else dice.between(0.85, 1.2)
    velocity = LIGHT_KM_PER_S * (dice.between(0.55, 0.64) if is_cable else dice.between(0.96, 0.99))
    mode = Mode(dice.between(0.007, 0.02), l_mh, 1e12 / (l_mh * velocity**2))
    terminals: tuple[str, ...] = ("RECT", "INV", "EAST") if dice.chance(0.2) else ("RECT", "INV")
    spans = [(name, "TAP") for name in terminals] if len(terminals) > 2 else [("RECT", "INV")]
    longest_km = (300 if is_cable else 800) / len(spans)
    segments = tuple(
        Segment(start, end, length_km, mode, mode, "cable" if is_cable else "overhead")
        for start, end in spans
        for length_km in [round(dice.between(0.25, 1) * longest_km, 2)]
    )
    line = Line(f"LINK {line_id}", "dc", dice.pick((250, 320, 400, 525)), 0, terminals, segments)
    if error_percent is None:
        error_percent = dice.between(*LINE_ERROR_PERCENT)
    return line, *line_data(line, error_percent, dice)


def _converters(line: Line, dice: Dice) -> tuple[End, ...]:
    """Steady voltages behind smoothing reactors; the first end sends and the others receive."""
    ends = []
    loop_ohm = sum(part.positive.r_ohm_per_km * part.length_km for part in line.segments)
    load_a = dice.between(200, 2000)
    for end in range(len(line.terminals)):
        reactor = Rlc(dice.between(1, 4), dice.scale(0.02, 0.4))
        emf_v = np.zeros((len(HARMONICS), 3), np.complex128)
        emf_v[0, 0] = line.nominal_kv * 1e3 - (
            load_a * (loop_ohm + 2 * reactor.r_ohm) if end else 0
        )
        filter_bank = Rlc(dice.scale(100, 2000), 0.0, dice.scale(0.05e-6, 2e-6))
        ends.append(End(emf_v, Element(reactor, reactor), (Element(filter_bank, filter_bank),)))
    return (*ends,)
