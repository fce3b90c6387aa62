"""Which ends have a recorder, and of what kind."""

import math
import re
from dataclasses import replace
from typing import Literal

from faultcause.datasets.emt import CurrentTransformer, Recorder, VoltageTransformer
from faultcause.datasets.scenarios.dice import Dice
from faultcause.datasets.scenarios.plants import Plant
from faultcause.datasets.settings import SimulationSettings
from faultcause.pipeline.core import Line

SAMPLES_PER_CYCLE = {20: 10, 24: 6, 32: 16, 48: 4, 64: 14, 80: 5, 96: 4, 128: 9, 256: 8}
FIXED_RATES_HZ: dict[float, int] = {1000: 9, 2000: 5, 4000: 3, 5000: 2, 8000: 2}
WIDE_BAND_RATES_HZ = (16_000, 20_000, 25_600, 32_000, 50_000, 64_000)
WIDE_BAND_SHARE = 0.03  # of fault recorders, whose memory then holds only a short record
ONE_END_SHARE = 0.4
SHORT_RECORD_SHARE = 0.4
# After the slowest trip and the dead time: bursts before the trip, a reclose and a second trip.
SEQUENCE_MARGIN_S = 0.4


def draw_recorders(plant: Plant, settings: SimulationSettings, dice: Dice) -> dict[int, Recorder]:
    """A recorder for each end that has one; at least one of them feeds the line."""
    ends = list(range(len(plant.stations)))
    if not settings.all_ends:
        if dice.chance(ONE_END_SHARE if len(plant.feeding) > 1 else 0.75):
            ends = [dice.pick(plant.feeding)]
        elif len(plant.feeding) > 2 and dice.chance(0.2):
            ends.remove(dice.pick(ends))
    # Both ends are often one utility's, with one model of device set the same way.
    first = _draw_device(plant, settings, dice)
    devices = [first if dice.chance(0.6) else _draw_device(plant, settings, dice) for _ in ends]
    return {
        end: _installed(device, plant, end, settings, dice)
        for end, device in zip(ends, devices, strict=True)
    }


def wide_band(recorder: Recorder, dice: Dice) -> Recorder:
    """A test set at the same end: fast, brief, and on a line-side divider in place of the VT."""
    return replace(
        recorder,
        rate_hz=dice.pick(WIDE_BAND_RATES_HZ),
        pre_trigger_s=dice.between(0.02, 0.04),
        post_trigger_s=dice.between(0.06, 0.11),
        voltage_side="line",
        vt=None,
        cosine_filter=False,
    )


def record_name(line: Line, end: int, suffix: str = "") -> str:
    """A file name for one end's record, whatever characters the terminals' names hold."""
    stems = [re.sub(r"\W+", "_", name.lower()).strip("_")[:40] for name in line.terminals]
    distinct = all(stems) and len(set(stems)) == len(stems)
    return f"{stems[end] if distinct else f'end{end + 1}'}{suffix}.cfg"


def _draw_device(plant: Plant, settings: SimulationSettings, dice: Dice) -> Recorder:
    frequency_hz = plant.line.frequency_hz
    rates_hz = {count * frequency_hz: weight for count, weight in SAMPLES_PER_CYCLE.items()}
    rate_hz = dice.weighted(rates_hz if dice.chance(0.78) else FIXED_RATES_HZ)
    pre_s = dice.scale(0.04, 0.3) if dice.chance(0.9) else dice.between(0.3, 0.6)
    post_s = plant.scheme.slowest_s + plant.scheme.recorded_dead_s + SEQUENCE_MARGIN_S
    if not settings.whole_sequence:
        if dice.chance(WIDE_BAND_SHARE):
            rate_hz, pre_s, post_s = dice.pick(WIDE_BAND_RATES_HZ), pre_s / 2 + 0.02, 0.2
        elif dice.chance(SHORT_RECORD_SHARE):
            post_s = dice.between(0.12, 0.7)
        else:
            post_s -= dice.between(0, 0.5)
    per_cycle = rate_hz / frequency_hz
    return Recorder(
        rate_hz=float(rate_hz),
        pre_trigger_s=pre_s,
        post_trigger_s=post_s,
        cutoff_share=dice.between(0.25, 0.45),
        cosine_filter=per_cycle in (20, 24, 32) and dice.chance(0.1),
        neutral=dice.chance(0.3),
        contacts_lag_s=dice.around(0.002, 0.006) if dice.chance(0.35) else None,
    )


def _installed(
    device: Recorder, plant: Plant, end: int, settings: SimulationSettings, dice: Dice
) -> Recorder:
    """The device behind one station's instrument transformers and on its clock."""
    station = plant.stations[end]
    level_a = plant.phase_v / abs(station.source.z1_ohm) if station.source else 10 * plant.rated_a
    remanence = dice.pick((0.0, 0.6))
    a, b, c = (dice.around(0, remanence) for _ in range(3))
    line_side = 0.8 if plant.scheme.single_pole_dead_s else 0.45
    side: Literal["line", "bus"] = "line" if dice.chance(line_side) else "bus"
    noise_a = plant.rated_a * dice.scale(1e-4, 4e-3)
    noise_v = math.sqrt(2) * plant.phase_v * dice.scale(5e-5, 1.5e-3)
    clock_s = dice.weighted({1e-6: 0.5, 5e-3: 0.35, 3.0: 0.12, 3600.0: 0.03})
    return replace(
        device,
        voltage_side=side if settings.all_ends or dice.chance(0.95) else None,
        ct=CurrentTransformer(level_a * dice.scale(1.5, 60), (a, b, c), dice.scale(1, 10)),
        vt=_draw_vt(plant, dice),
        current_gains=station.current_gains,
        voltage_gains=station.voltage_gains,
        noise_a=noise_a,
        noise_v=noise_v,
        resolution_a=noise_a * dice.scale(0.5, 3),
        resolution_v=noise_v * dice.scale(0.5, 3),
        clock_error_ns=round(1e9 * (clock_s if clock_s > 60 else dice.around(0, clock_s))),
    )


def _draw_vt(plant: Plant, dice: Dice) -> VoltageTransformer | None:
    if dice.chance(plant.grade.cvt_share):
        return VoltageTransformer(dice.scale(1, 7), dice.between(0.2, 0.8), dice.scale(0.03, 0.35))
    # The rest are inductive, but for a few dividers that show even trapped charge.
    return VoltageTransformer(dice.scale(0.1, 0.4), 0.7) if dice.chance(0.85) else None
