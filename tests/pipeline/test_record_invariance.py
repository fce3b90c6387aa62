"""The same fault gets the same answer, however its recorder orders, names and samples it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pytest

from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.channels import map_channels
from faultcause.pipeline.channels.sets import find_all_sets
from faultcause.pipeline.core import AnalogChannel
from faultcause.pipeline.formats import read_record
from support.reference import cases, truth

GROUPS = ("type", "roles", "feeder", "quiet", "field", "series")


@lru_cache(maxsize=1)
def original(case):
    """A case's first record, with its channel map and its analysis."""
    record = read_record(case / truth(case)["records"][0].split("=")[-1])
    return record, map_channels(record, None, "A"), analyse([record])


def reordered(record, *_):
    order = np.random.default_rng(0).permutation(len(record.analog))
    return replace(record, analog=tuple(record.analog[index] for index in order))


def renamed(record, *_):
    """The phases as L1, L2 and L3, in names that keep nothing of the device's."""
    analog = list(record.analog)
    for number, phase_set in enumerate(find_all_sets(record.analog)):
        symbol, unit = ("i", "A") if phase_set.quantity == "current" else ("u", "V")
        phases = ("L1L2", "L2L3", "L3L1") if phase_set.between_phases else ("L1", "L2", "L3")
        for phase, index in zip(phases, phase_set.members, strict=True):
            if index is not None:
                name = f"{symbol}{phase} X{number + 10}"
                analog[index] = replace(analog[index], name=name, unit=unit, phase="", circuit="")
    return replace(record, analog=tuple(analog))


def with_unrelated_channels(record, mapped, _):
    """A healthy bay of another system, spare inputs, a battery and a frequency."""
    waveforms, rng = mapped.waveforms[0], np.random.default_rng(0)
    angle = 2 * np.pi * (waveforms.frequency_hz * record.time_s - np.arange(3)[:, None] / 3)
    voltages = np.abs(
        waveforms.currents_a if waveforms.voltages_v is None else waveforms.voltages_v
    )
    sets = {
        "Works supply I": ("A", 0.3 * waveforms.currents_a[:, :8].std() * np.cos(angle - 0.4)),
        "Works supply U": ("V", 0.4 * voltages[:, :8].max() * np.cos(angle)),
        "Spare I": ("A", rng.normal(0, 1e-3, angle.shape)),
    }
    extra = [
        AnalogChannel(name + phase, unit, row)
        for name, (unit, rows) in sets.items()
        for phase, row in zip("abc", rows, strict=True)
        if unit == "A" or waveforms.voltages_v is not None
    ]
    extra.append(AnalogChannel("Battery", "V", rng.normal(125, 0.1, len(record.time_s))))
    extra.append(AnalogChannel("f", "Hz", np.full(len(record.time_s), waveforms.frequency_hz)))
    return replace(record, analog=(*extra, *record.analog))


def resampled(record, mapped, _):
    """At two thirds of the rate, or at one and a half times a low one."""
    waveforms, count = mapped.waveforms[0], len(record.time_s)
    step = 1.5 if waveforms.rate_hz > 48 * waveforms.frequency_hz else 2 / 3
    places = np.arange(0, count - 1, step)
    near = np.floor(places).astype(int)[:, None] + np.arange(-5, 7)
    apart = places[:, None] - near
    weights = np.sinc(apart / max(step, 1)) * np.sinc(apart / 6)  # Lanczos
    inside = (near[:, 0] >= 0) & (near[:, -1] < count)
    near, weights = near[inside], weights[inside] / weights[inside].sum(axis=1, keepdims=True)
    time_s = np.interp(places[inside], np.arange(count), record.time_s)
    return replace(
        record,
        time_s=time_s,
        analog=tuple(
            replace(c, values=(c.values[near] * weights).sum(axis=1)) for c in record.analog
        ),
        status=tuple(replace(c, values=c.values[near[:, 5]]) for c in record.status),
    )


def cut_to_three_cycles(record, mapped, analysis):
    start_s = (analysis.inception_s or 0.0) - 3 * mapped.waveforms[0].cycle_s
    kept = slice(int(np.searchsorted(record.time_s, record.time_s[0] + start_s)), None)
    return replace(
        record,
        time_s=record.time_s[kept],
        analog=tuple(replace(channel, values=channel.values[kept]) for channel in record.analog),
        status=tuple(replace(channel, values=channel.values[kept]) for channel in record.status),
    )


@pytest.mark.parametrize(
    "change", [reordered, renamed, with_unrelated_channels, resampled, cut_to_three_cycles]
)
@cases(*GROUPS)
def test_the_answer_stays_the_same(case, change):
    record, mapped, before = original(case)
    changed = change(record, mapped, before)
    after = analyse([changed])
    assert after.fault_type == before.fault_type
    if before.inception_s is not None:
        shift_s = changed.time_s[0] - record.time_s[0]
        within_s = mapped.waveforms[0].cycle_s / 2
        assert after.inception_s + shift_s == pytest.approx(before.inception_s, abs=within_s)
