"""Which ends have a recorder, and of what kind."""

import math
import re
from dataclasses import replace
from typing import Literal

from faultcause.datasets.emt import CurrentTransformer, Recorder, VoltageTransformer
from faultcause.datasets.scenarios.power_system import PowerSystem
from faultcause.datasets.scenarios.rng import Rng
from faultcause.datasets.scenarios.settings import SETTINGS
from faultcause.datasets.settings import SimulationSettings
from faultcause.pipeline.core import Line

SAMPLES_PER_CYCLE = {20: 10, 24: 6, 32: 16, 48: 4, 64: 14, 80: 5, 96: 4, 128: 9, 256: 8}
FIXED_RATES_HZ: dict[float, int] = {1000: 9, 2000: 5, 4000: 3, 5000: 2, 8000: 2}


def draw_recorders(
    system: PowerSystem, settings: SimulationSettings, rng: Rng
) -> dict[int, Recorder]:
    """A recorder for each end that has one; at least one of them feeds the line."""
    ends = list(range(len(system.substations)))
    if not settings.all_ends:
        if rng.chance(SETTINGS.one_end_share if len(system.feeding) > 1 else 0.75):
            ends = [rng.choice(system.feeding)]
        elif len(system.feeding) > 2 and rng.chance(0.2):
            ends.remove(rng.choice(ends))
    # Both ends are often one utility's, with one model of device set the same way.
    first = _draw_device(system, settings, rng)
    devices = [first if rng.chance(0.6) else _draw_device(system, settings, rng) for _ in ends]
    return {
        end: _installed(device, system, end, settings, rng)
        for end, device in zip(ends, devices, strict=True)
    }


def wide_band(recorder: Recorder, rng: Rng) -> Recorder:
    """A test set at the same end: fast, brief, and on a line-side divider in place of the VT."""
    return replace(
        recorder,
        rate_hz=rng.choice(SETTINGS.wide_band_rates_hz),
        pre_trigger_s=rng.uniform(0.02, 0.04),
        post_trigger_s=rng.uniform(0.06, 0.11),
        voltage_side="line",
        vt=None,
        cosine_filter=False,
    )


def record_name(line: Line, end: int, suffix: str = "") -> str:
    """A file name for one end's record, whatever characters the terminals' names hold."""
    stems = [re.sub(r"\W+", "_", name.lower()).strip("_")[:40] for name in line.terminals]
    distinct = all(stems) and len(set(stems)) == len(stems)
    return f"{stems[end] if distinct else f'end{end + 1}'}{suffix}.cfg"


def _draw_device(system: PowerSystem, settings: SimulationSettings, rng: Rng) -> Recorder:
    frequency_hz = system.line.frequency_hz
    rates_hz = {count * frequency_hz: weight for count, weight in SAMPLES_PER_CYCLE.items()}
    rate_hz = rng.weighted(rates_hz if rng.chance(0.78) else FIXED_RATES_HZ)
    pre_s = rng.log_uniform(0.04, 0.3) if rng.chance(0.9) else rng.uniform(0.3, 0.6)
    post_s = system.scheme.slowest_s + system.scheme.recorded_dead_s + SETTINGS.sequence_margin_s
    post_s += max((system.scheme.follower_lag_s or 0.0) - SETTINGS.slow_follower_s[0], 0.0)
    if not settings.whole_sequence:
        if rng.chance(SETTINGS.wide_band_share):
            rate_hz, pre_s, post_s = rng.choice(SETTINGS.wide_band_rates_hz), pre_s / 2 + 0.02, 0.2
        elif rng.chance(SETTINGS.short_record_share):
            post_s = rng.uniform(0.12, 0.7)
        else:
            post_s -= rng.uniform(0, 0.5)
    per_cycle = rate_hz / frequency_hz
    return Recorder(
        rate_hz=float(rate_hz),
        pre_trigger_s=pre_s,
        post_trigger_s=post_s,
        cutoff_share=rng.uniform(0.25, 0.45),
        cosine_filter=per_cycle in (20, 24, 32) and rng.chance(0.1),
        neutral=rng.chance(0.3),
        contacts_lag_s=rng.around(0.002, 0.006) if rng.chance(0.35) else None,
    )


def _installed(
    device: Recorder, system: PowerSystem, end: int, settings: SimulationSettings, rng: Rng
) -> Recorder:
    """The device behind one station's instrument transformers and on its clock."""
    station = system.substations[end]
    level_a = system.phase_v / abs(station.source.z1_ohm) if station.source else 10 * system.rated_a
    remanence = rng.choice((0.0, 0.6))
    a, b, c = (rng.around(0, remanence) for _ in range(3))
    line_side = 0.8 if system.scheme.single_pole_dead_s else 0.45
    side: Literal["line", "bus"] = "line" if rng.chance(line_side) else "bus"
    noise_a = system.rated_a * rng.log_uniform(1e-4, 4e-3)
    noise_v = math.sqrt(2) * system.phase_v * rng.log_uniform(5e-5, 1.5e-3)
    clock_s = rng.weighted({1e-6: 0.5, 5e-3: 0.35, 3.0: 0.12, 3600.0: 0.03})
    return replace(
        device,
        voltage_side=side if settings.all_ends or rng.chance(0.95) else None,
        ct=CurrentTransformer(
            level_a * rng.log_uniform(1.5, 60), (a, b, c), rng.log_uniform(1, 10)
        ),
        vt=_draw_vt(system, rng),
        current_gains=station.current_gains,
        voltage_gains=station.voltage_gains,
        noise_a=noise_a,
        noise_v=noise_v,
        resolution_a=noise_a * rng.log_uniform(0.5, 3),
        resolution_v=noise_v * rng.log_uniform(0.5, 3),
        clock_error_ns=round(1e9 * (clock_s if clock_s > 60 else rng.around(0, clock_s))),
    )


def _draw_vt(system: PowerSystem, rng: Rng) -> VoltageTransformer | None:
    if rng.chance(system.voltage_class.cvt_share):
        return VoltageTransformer(
            rng.log_uniform(1, 7), rng.uniform(0.2, 0.8), rng.log_uniform(0.03, 0.35)
        )
    # The rest are inductive, but for a few dividers that show even trapped charge.
    return VoltageTransformer(rng.log_uniform(0.1, 0.4), 0.7) if rng.chance(0.85) else None
