"""Pole-to-earth faults on DC links, for the first milliseconds, before any control acts."""

import numpy as np

from faultcause.datasets.emt import (
    HARMONICS,
    Capture,
    Conduction,
    Element,
    End,
    Network,
    Recorder,
    Rlc,
    Script,
    record,
    simulate,
)
from faultcause.datasets.scenarios.lines import draw_site, line_data, reported
from faultcause.datasets.scenarios.power_system import user_line_data
from faultcause.datasets.scenarios.recorders import record_name
from faultcause.datasets.scenarios.rng import Rng
from faultcause.datasets.scenarios.settings import SETTINGS
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.truth import SimulatedEvent, Truth
from faultcause.models import UNKNOWN
from faultcause.pipeline.core import LIGHT_KM_PER_S, Line, Mode, Segment


def dc_event(index: int, settings: SimulationSettings, zero_ns: int) -> SimulatedEvent:
    """One fault on a link of the pool, or on the user's."""
    rng = Rng(settings.seed, index, "dc")
    line_id = f"{settings.seed}-{rng.integer(settings.lines)}"
    if settings.line is None:
        line, given_line, error_percent = _draw_link(line_id, settings.line_error_percent)
    else:
        line, (given_line, error_percent) = settings.line, user_line_data(settings, settings.line)
    site = draw_site(line, rng.choice(line.segments).kind, rng)
    network = Network(line, _converters(line, rng), 0.0, site, (rng.uniform(0, 0.004),) * 2)
    resistance_ohm = rng.log_uniform(0.05, 100)
    script = Script((Conduction(0, 0.0, resistance_ohm),), seed=rng.seed())

    crossing_s = sum(part.length_km / part.positive.velocity_km_per_s for part in line.segments)
    rate_hz, post_s = rng.choice(SETTINGS.dc_rates_hz), SETTINGS.dc_record_crossings * crossing_s
    solution = simulate(network, script, -SETTINGS.dc_pre_trigger_s, post_s, 0.5 / rate_hz)
    records = []
    for end, terminal in enumerate(line.terminals):
        recorder = Recorder(
            rate_hz,
            SETTINGS.dc_pre_trigger_s,
            post_s,
            noise_a=rng.log_uniform(0.2, 3),
            noise_v=line.nominal_kv * rng.log_uniform(0.05, 1),
            clock_error_ns=round(rng.around(0, rng.choice((1e3, 5e6)))),
        )
        capture = Capture(end, terminal, record_name(line, end), 0.0, 0.0, zero_ns)
        records.append((terminal, record(solution, script, recorder, capture)))
    truth = Truth(
        UNKNOWN,
        "DC",
        *reported(line, site),
        resistance_ohm,
        SETTINGS.dc_pre_trigger_s,
        line,
        line_id,
        error_percent,
    )
    return SimulatedEvent((*records,), given_line, truth)


def _draw_link(line_id: str, error_percent: float | None) -> tuple[Line, Line, float]:
    rng = Rng("link", line_id)
    is_cable = rng.chance(0.4)
    l_mh = rng.uniform(0.12, 0.25) if is_cable else rng.uniform(0.85, 1.2)
    velocity = LIGHT_KM_PER_S * (rng.uniform(0.55, 0.64) if is_cable else rng.uniform(0.96, 0.99))
    mode = Mode(rng.uniform(0.007, 0.02), l_mh, 1e12 / (l_mh * velocity**2))
    terminals: tuple[str, ...] = ("RECT", "INV", "EAST") if rng.chance(0.2) else ("RECT", "INV")
    spans = [(name, "TAP") for name in terminals] if len(terminals) > 2 else [("RECT", "INV")]
    longest_km = (300 if is_cable else 800) / len(spans)
    segments = tuple(
        Segment(start, end, length_km, mode, mode, "cable" if is_cable else "overhead")
        for start, end in spans
        for length_km in [round(rng.uniform(0.25, 1) * longest_km, 2)]
    )
    line = Line(f"LINK {line_id}", "dc", rng.choice((250, 320, 400, 525)), 0, terminals, segments)
    if error_percent is None:
        error_percent = rng.uniform(*SETTINGS.dc_line_error_percent)
    return line, *line_data(line, error_percent, rng)


def _converters(line: Line, rng: Rng) -> tuple[End, ...]:
    """Steady voltages behind smoothing reactors; the first end sends and the others receive."""
    ends = []
    loop_ohm = sum(part.positive.r_ohm_per_km * part.length_km for part in line.segments)
    load_a = rng.uniform(200, 2000)
    for end in range(len(line.terminals)):
        reactor = Rlc(rng.uniform(1, 4), rng.log_uniform(0.02, 0.4))
        emf_v = np.zeros((len(HARMONICS), 3), np.complex128)
        emf_v[0, 0] = line.nominal_kv * 1e3 - (
            load_a * (loop_ohm + 2 * reactor.r_ohm) if end else 0
        )
        filter_bank = Rlc(rng.log_uniform(100, 2000), 0.0, rng.log_uniform(0.05e-6, 2e-6))
        ends.append(End(emf_v, Element(reactor, reactor), (Element(filter_bank, filter_bank),)))
    return (*ends,)
