"""Events with no fault on the line, and recorders with several bays: that their truth is true."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from faultcause.datasets.augmentations import event_examples
from faultcause.datasets.events import simulate_event
from faultcause.datasets.scenarios.disturbances import DISTURBANCES, KIND_CYCLE
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.store import pack, unpack
from faultcause.pipeline.dsp import phasor_kernel
from support.networks import two_ended

ON_ONE_LINE = SimulationSettings(
    seed=3, line=two_ended(60).line, disturbances=True, all_ends=True, whole_sequence=True
)
PEAK_V = 230e3 * (2 / 3) ** 0.5


@pytest.fixture(scope="module")
def by_kind():
    events = defaultdict(list)
    for index in range(6 * len(KIND_CYCLE)):
        event = simulate_event(index, ON_ONE_LINE)
        events[event.truth.kind].append(event)
    return events


@pytest.fixture(scope="module")
def with_bays():
    return [simulate_event(index, replace(ON_ONE_LINE, bays=True)) for index in range(40)]


def rows(record, names):
    values = {channel.name: channel.values for channel in record.analog}
    return np.array([values[name] for name in names])


def harmonics(record, names, start_s):
    """The RMS fundamental and second harmonic of each channel, over a cycle."""
    cycle = 1 / (60 * record.time_s[1])
    window = rows(record, names)[:, np.searchsorted(record.time_s, start_s) :][:, : round(cycle)]
    return (window @ phasor_kernel(round(cycle), 2 * np.pi / cycle, (1, 2), (np.inf,))).T


def currents(event, start_s, end=0):
    record = event.records[end][1]
    return harmonics(record, ("IA", "IB", "IC"), record.trigger_s + start_s)


def test_every_kind_comes_with_its_truth_and_teaches_no_cause(by_kind):
    assert set(by_kind) == {*DISTURBANCES, "line fault"}
    for kind, events in by_kind.items():
        truth = events[0].truth
        assert (truth.fault_type == "none") == ("fault" not in kind)
        assert truth.external == (kind == "external fault")
        assert (truth.disturbance is None) == (kind == "line fault") == bool(truth.trips)
        assert bool(list(event_examples(events[0], "0"))) == (kind == "line fault")


def test_inrush_has_a_second_harmonic_and_a_motors_start_has_none(by_kind):
    def ratios(kind):
        spectra = [np.abs(currents(event, 0.03)).max(axis=1) for event in by_kind[kind]]
        return [second / first for first, second in spectra]

    assert np.median(ratios("line with transformer")) > 0.2
    assert np.median(ratios("motor start")) < 0.05


def test_an_external_faults_current_passes_through_the_line(by_kind):
    entering, lost = [], []
    for event in by_kind["external fault"]:
        # Magnitudes, since the two recorders' clocks and filters differ.
        north, south = (np.abs(currents(event, 0.012, end)[0]).max() for end in (0, 1))
        entering.append(north)
        lost.append(abs(north - south) / max(north, south))
    assert max(entering) > 1500
    assert np.median(lost) < 0.1


def test_a_dead_line_has_little_voltage_and_a_far_energisation_brings_no_current(by_kind):
    peaks_pu = [
        np.abs(rows(event.records[0][1], ("VA", "VB", "VC"))).max() / PEAK_V
        for event in by_kind["dead line"]
    ]
    assert 0.01 < max(peaks_pu) < 0.2
    for event in by_kind["far energisation"]:
        [(_, record)] = event.records
        before, after = (
            np.abs(harmonics(record, ("VA",), record.trigger_s + start_s)[0, 0])
            for start_s in (-0.035, 0.06)
        )
        assert before < 0.05 * after
        assert np.abs(currents(event, -0.035)[0]).max() < 100


def test_some_ends_follow_a_reclose_tenths_of_a_second_later(by_kind):
    lags_s = []
    for event in by_kind["line fault"]:
        truth = event.truth
        if (truth.outcome, truth.trips, len(event.records)) != ("successful", 1, 2):
            continue
        returns_s = []
        for _, record in event.records:
            cycle = round(1 / (60 * record.time_s[1]))
            phases_a = rows(record, ("IA", "IB", "IC"))
            windows = phases_a[:, : phases_a.shape[1] // cycle * cycle].reshape(3, -1, cycle)
            dead = np.flatnonzero(windows.std(axis=2).min(axis=0) < 8)
            returns_s += [record.time_s[dead[-1] * cycle] - record.trigger_s] if len(dead) else []
        lags_s += [abs(returns_s[0] - returns_s[1])] if len(returns_s) == 2 else []
    assert 0.2 < max(lags_s) < 0.85


def test_the_named_channels_are_the_lines_among_many(with_bays):
    compared = two_breakers = 0
    for index, event in enumerate(with_bays):
        assert len(event.truth.channels) == len(event.records)
        for _, record in event.records:
            assert len({channel.name for channel in record.analog}) == len(record.analog)
        if not event.truth.trips:
            continue
        # The other bays change the line's currents a little, but not their shape.
        plain = rows(simulate_event(index, ON_ONE_LINE).records[0][1], ("IA", "IB", "IC"))
        sets = event.truth.channels[0].currents
        named = sum(rows(event.records[0][1], names) for names in sets)
        assert np.corrcoef(plain.ravel(), named.ravel())[0, 1] > 0.9
        compared += 1
        two_breakers += len(sets) == 2
    assert compared > 10 and two_breakers > 0
    assert max(len(event.records[0][1].analog) for event in with_bays) > 24
    assert len({event.truth.channels[0].currents for event in with_bays}) > 20


def test_such_events_are_stored_whole(with_bays):
    for event in with_bays[:20]:
        read = unpack(pack(event))
        assert read.truth == event.truth
        for ours, theirs in zip(event.records[0][1].analog, read.records[0][1].analog, strict=True):
            assert ours.name == theirs.name and np.array_equal(ours.values, theirs.values)
