"""Drawn lines, their equipment, and the line files that come with events."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.datasets.events import simulate_event
from faultcause.datasets.scenarios.power_system import draw_pool_line, with_sources
from faultcause.datasets.scenarios.rng import Rng
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.store import pack, unpack
from faultcause.pipeline import InputError, analyse
from faultcause.pipeline.core import ChannelChoice, Mode, ShuntReactor
from faultcause.pipeline.formats import format_line, parse_line
from support.networks import two_ended

LINE = two_ended(200).line
COMPLETE = SimulationSettings(seed=2, all_ends=True, line_file=True, whole_sequence=True)


@pytest.mark.parametrize("long_lines", [False, True])
@pytest.mark.parametrize("percent", [None, 5, 20, 35, 50])
def test_every_line_file_is_one_that_score_reads(percent, long_lines):
    settings = SimulationSettings(lines=10_000, line_error_percent=percent, long_lines=long_lines)
    for number in range(60):
        pool_line = draw_pool_line(settings, "overhead" if number % 2 else "cable", Rng(number))
        for line in (pool_line.given_line, with_sources(pool_line.system)):
            assert parse_line(format_line(line)).length_km == pytest.approx(line.length_km)
        assert percent is None or pool_line.error_percent == pytest.approx(percent)


@pytest.mark.parametrize("index", range(4))
def test_so_is_that_of_a_dc_link(index):
    event = simulate_event(index, SimulationSettings(dc=True, line_error_percent=50))
    assert parse_line(format_line(event.line)).kind == "dc"


def test_a_users_choice_of_channels_is_not_applied_to_simulated_records():
    line = replace(LINE, channels={"N": ChannelChoice(("I1", "I2", "I3"), current_scale=-400)})
    event = simulate_event(0, replace(COMPLETE, line=line))
    assert analyse(event.records, event.line).fault_type == event.truth.fault_type


def test_an_error_that_no_line_file_could_have_is_refused():
    segment = replace(LINE.segments[0], positive=Mode(0.07, 3.9, 9.3), zero=Mode(0.3, 9, 6))
    settings = SimulationSettings(line=replace(LINE, segments=(segment,)), line_error_percent=40)
    with pytest.raises(InputError, match=r"--line-error.*would be refused.*X1"):
        for seed in range(8):  # half of them make X1 larger
            simulate_event(0, replace(settings, seed=seed))


def test_a_stated_reactor_takes_its_share_of_the_charging_current():
    def charging_a(line):
        settings = SimulationSettings(seed=1, line=line, disturbances=True)
        record = simulate_event(9, settings).records[0][1]  # an energisation from one end
        window = np.abs(record.time_s - record.trigger_s - 0.042) < 1 / 60
        turns = np.exp(-377j * record.time_s[window])
        currents = [channel.values[window] for channel in record.analog if channel.name == "IA"]
        return abs(np.mean(currents[0] * turns)) * 2**0.5

    line_siemens = 377 * 9.3e-9 * 200
    small, half = (
        charging_a(replace(LINE, shunt_reactors=(ShuntReactor("S", 1 / (share * line_siemens)),)))
        for share in (1e-3, 0.5)
    )
    assert small == pytest.approx(line_siemens * 133e3, rel=0.15)
    assert half / small == pytest.approx(0.5, abs=0.06)


def test_long_lines_have_each_part_and_state_it():
    events = [simulate_event(index, replace(COMPLETE, long_lines=True)) for index in range(28)]
    lines = [event.line for event in events]
    assert any(line.shunt_reactors for line in lines)
    assert any(line.segments[0].phase_spacings_m for line in lines)
    banks = [bank for line in lines for bank in line.series_capacitors]
    assert {bank.inside_vts for bank in banks} == {True, False}
    assert all(bank.protective_level_kv for bank in banks)
    assert any(line.parallel_circuit for line in lines)
    for event in events:
        assert unpack(pack(event)).line == event.line
        names = [channel.name for channel in event.records[0][1].analog]
        assert ("IN PARALLEL" in names) == bool(event.line.parallel_circuit)
    double = next(event for event in events if event.line.parallel_circuit)
    assert analyse(double.records, double.line).incident.waveforms[0].parallel_neutral_a is not None
