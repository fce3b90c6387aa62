"""Simulated events: that their truth is true, and that only physics tells their causes apart."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import cross_val_predict

from faultcause.datasets.events import possible_causes, simulate_event
from faultcause.datasets.scenarios.causes import CAUSE_PARAMETERS
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.store import pack
from faultcause.models.cause import CAUSES
from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.core.incident import faulted_phases
from faultcause.pipeline.core.topology import leg, route_km
from support.networks import radial_cable, two_ended

COMPLETE = SimulationSettings(
    seed=5, all_ends=True, line_file=True, whole_sequence=True, test_after_lockout=True
)


@pytest.fixture(scope="module")
def mixed():
    return [simulate_event(index, SimulationSettings(seed=4)) for index in range(320)]


@pytest.fixture(scope="module")
def complete():
    return [simulate_event(index, COMPLETE) for index in range(200)]


def rows(record, unit):
    return np.array([c.values for c in record.analog if c.unit == unit and c.phase != "N"])


def rate_hz(record):
    return round(1 / record.time_s[1])


def test_every_cause_has_a_scenario_and_an_equal_share(mixed):
    assert tuple(CAUSE_PARAMETERS) == CAUSES
    assert Counter(event.truth.cause for event in mixed) == dict.fromkeys(CAUSES, 32)


def test_an_event_depends_on_seed_and_index_alone(mixed):
    assert pack(simulate_event(77, SimulationSettings(seed=4))) == pack(mixed[77])
    other = simulate_event(77, SimulationSettings(seed=6))
    assert other.truth.line_id not in {event.truth.line_id for event in mixed}


def test_the_pool_covers_the_kinds_of_line(mixed):
    truths = [event.truth for event in mixed]
    lines = [truth.line for truth in truths]
    assert {11, 525} <= {line.nominal_kv for line in lines}
    assert {line.frequency_hz for line in lines} == {50, 60}
    assert {truth.earthing for truth in truths} == {"solid", "impedance", "isolated"}
    shapes = {(len(line.terminals), len(line.sources)) for line in lines}
    assert {(2, 1), (2, 2), (3, 3)} <= shapes  # radial, two-ended and teed
    assert min(line.length_km for line in lines) < 5 < 300 < max(line.length_km for line in lines)
    assert len({truth.fault_type for truth in truths}) == 10


def test_records_are_as_mixed_as_real_ones(mixed):
    records = [record for event in mixed for _, record in event.records]
    assert {1000, 64_000} <= {rate_hz(record) for record in records}
    assert any(not len(rows(record, "V")) for record in records)
    assert any(event.truth.inception_s < 0 and not event.truth.gradual for event in mixed)
    assert any(event.line is None for event in mixed)
    assert any(not event.truth.sequence_recorded for event in mixed)
    assert any(len(dict(event.records)) == 1 for event in mixed)
    assert 5 < max(event.truth.line_error_percent for event in mixed) <= 10


def test_no_waveform_is_beyond_what_a_grid_can_do(mixed, complete):
    peaks_pu = []
    for event in mixed + complete:
        peak_v = event.truth.line.nominal_kv * 1e3 * (2 / 3) ** 0.5
        assert np.isfinite(event.truth.resistance_ohm)
        for _, record in event.records:
            peaks_pu.append(np.abs(rows(record, "V")).max(initial=0) / peak_v)
            assert np.abs(rows(record, "A")).max() < 200e3
    assert np.percentile(peaks_pu, 98) < 2.5
    # A reclose against trapped charge, doubled at an open end that has no arrester.
    assert max(peaks_pu) < 5


def test_resistances_lie_in_the_assumed_ranges_and_overlap(mixed):
    ohms = {cause: [] for cause in CAUSES}
    for event in mixed:
        truth = event.truth
        may_have_burnt_away = truth.cause == "theft" and truth.trips > 1
        if len(faulted_phases(truth.fault_type)) == 1 and not (
            truth.lookalike or may_have_burnt_away
        ):
            ohms[truth.cause].append(truth.resistance_ohm)
    assert max(ohms["theft"]) < 2.3
    assert 1 < np.median(ohms["lightning"]) < 5
    assert 20 < np.median(ohms["fire"]) < np.median(ohms["vegetation"]) < 300
    for lower, higher in pairwise(("theft", "insulator", "fire", "vegetation")):
        assert min(ohms[higher]) < max(ohms[lower]) * 1.2


def test_a_thiefs_first_try_is_sometimes_metal_and_sometimes_an_arc():
    settings = replace(COMPLETE, line=replace(two_ended(40).line, nominal_kv=66), cause="theft")
    truths = [simulate_event(index, settings).truth for index in range(60)]
    first_ohms = [truth.resistance_ohm for truth in truths if truth.trips > 1]
    assert sum(ohm > 3 for ohm in first_ohms) >= 3
    assert sum(ohm < 1 for ohm in first_ohms) >= 3


def test_the_faulted_phases_change_at_the_true_inception(complete):
    checked = 0
    for event in complete:
        truth, record = event.truth, event.records[0][1]
        if truth.gradual or truth.earthing != "solid" or truth.resistance_ohm > 30:
            continue
        cycle_s, time_s, currents_a = 1 / truth.line.frequency_hz, record.time_s, rows(record, "A")
        earlier_a = [np.interp(time_s - cycle_s, time_s, row) for row in currents_a]
        change_a = np.abs(currents_a - earlier_a)
        cycles = (time_s - truth.inception_s) / cycle_s
        before_a = change_a[:, (cycles > -0.4) & (cycles < -0.01)].max()
        after_a = change_a[:, (cycles > 0) & (cycles < 0.8)].max(axis=1)
        assert after_a.max() > 4 * before_a
        checked += after_a.argmax() in faulted_phases(truth.fault_type)
    assert checked > 110


def test_the_true_place_is_where_the_ends_put_it():
    """The voltage at a bolted fault, reckoned from one end, is nearest to zero at the fault."""
    settings = replace(COMPLETE, line=two_ended(60).line, cause="theft")
    errors_km = []
    for event in (simulate_event(index, settings) for index in range(40)):
        truth, record = event.truth, event.records[0][1]
        if truth.resistance_ohm > 0.5 or len(truth.fault_type) != 2 or "G" not in truth.fault_type:
            continue
        window = np.abs(record.time_s - truth.inception_s - 0.032) < 1 / 120
        time_s, phase = record.time_s[window], faulted_phases(truth.fault_type)[0]
        basis = np.array([np.cos(377 * time_s), -np.sin(377 * time_s), time_s**0, time_s]).T
        volts, amperes = (
            np.array([1, 1j]) @ np.linalg.lstsq(basis, rows(record, unit)[:, window].T)[0][:2]
            for unit in "VA"
        )
        segment = truth.line.segments[0]
        z1, z0 = (mode.series_ohm_per_km(60) for mode in (segment.positive, segment.zero))
        drop = z1 * amperes[phase] + (z0 - z1) / 3 * amperes.sum()
        errors_km.append(abs((volts[phase] / drop).real - truth.distance_km))
    assert len(errors_km) >= 5
    assert np.median(errors_km) < 1


def test_complete_events_hold_everything(complete):
    for event in complete:
        truth = event.truth
        assert event.line is not None and truth.sequence_recorded
        assert set(dict(event.records)) == set(truth.line.terminals)
        assert (truth.tested is not None) == truth.locked_out == bool(truth.test_records)
        assert 0 < truth.distance_km < route_km(leg(truth.line, truth.terminal))
        assert len({record.source for _, record in event.records}) == len(event.records)
        assert (truth.secondary_arc is not None) == truth.single_pole
        for index in truth.test_records:
            assert rate_hz(event.records[index][1]) >= 16_000


def test_a_line_carries_load_again_only_after_a_reclose_that_held(complete):
    outcomes = Counter()
    for event in complete:
        truth = event.truth
        kept = event.records[: len(event.records) - len(truth.test_records)]
        last = [record for terminal, record in kept if terminal == "NORTH"][-1]
        tail_a = rows(last, "A")[:, last.time_s > last.duration_s - 0.04]
        before_a = rows(event.records[0][1], "A")[:, : tail_a.shape[1]]
        if before_a.std() > 100 and truth.inception_s > 0.04 and len(truth.line.sources) > 1:
            # A CT's flux drains slowly after the trip, which leaves an offset but no wave.
            assert (tail_a.std(axis=1).mean() > 0.3 * before_a.std()) == (not truth.locked_out)
            outcomes[truth.outcome] += 1
    assert min(outcomes[name] for name in ("none", "successful", "lockout")) > 5


def test_thieves_cut_near_their_short_and_natural_faults_are_tested_too(complete):
    truths = [event.truth for event in complete]
    cuts = [truth for truth in truths if truth.cause == "theft" and truth.tested == "cut"]
    assert len(cuts) > 10
    assert all(abs(truth.cut_km - truth.distance_km) < 1.2 for truth in cuts)
    natural = [truth for truth in truths if truth.cause != "theft"]
    assert {truth.tested for truth in natural} == {None, "whole", "shorted", "cut"}
    assert all(truth.lookalike for truth in natural if truth.cut_phases)
    assert any(truth.trips > 1 for truth in natural)


def test_rate_length_load_and_time_predict_the_cause_no_better_than_chance():
    settings = SimulationSettings(seed=9, line=replace(two_ended(40).line, nominal_kv=132))
    causes = possible_causes(settings)
    inputs, labels, physics = [], [], []
    for index in range(100 * len(causes)):
        event = simulate_event(index, settings)
        terminal, record = event.records[0]
        load_a = np.median(rows(record, "A")[:, : rate_hz(record) // 60].std(axis=1))
        device = (rate_hz(record), record.duration_s, record.trigger_s, len(record.analog))
        clock = (record.start_ns % (86_400 * 10**9), record.start_ns)
        inputs.append([*device, *clock, load_a, terminal == "N"])
        labels.append(event.truth.cause)
        physics.append([event.truth.resistance_ohm])

    def accuracy(features):
        forest = RandomForestClassifier(40, min_samples_leaf=5, random_state=0)
        return np.mean(cross_val_predict(forest, features, labels, cv=4) == labels)

    chance = 1 / len(causes)
    limit = chance + 3 * (chance * (1 - chance) / len(labels)) ** 0.5
    assert accuracy(inputs) < limit < accuracy(physics) - 0.1


def test_the_surroundings_of_an_index_are_the_same_whatever_its_cause():
    settings = SimulationSettings(seed=2, line=two_ended().line)
    for index in range(4):
        firsts = [
            simulate_event(index, replace(settings, cause=cause)).records[0][1]
            for cause in possible_causes(settings)
        ]
        assert len({(r.station, rate_hz(r), len(r.time_s), r.trigger_s) for r in firsts}) == 1


def test_line_data_are_wrong_by_the_amount_asked_for_and_the_same_for_one_line():
    settings = SimulationSettings(lines=1, line_file=True, line_error_percent=10)
    first, second = (simulate_event(index, settings) for index in range(2))
    assert first.line == second.line
    given, true = first.line.segments[0], first.truth.line.segments[0]
    for mode in ("positive", "zero"):
        ratio = getattr(given, mode).l_mh_per_km / getattr(true, mode).l_mh_per_km
        assert abs(ratio - 1) == pytest.approx(0.1)


def test_a_users_line_has_only_the_causes_that_it_can_have():
    cable = radial_cable(0).line
    settings = SimulationSettings(line=cable)
    events = [simulate_event(index, settings) for index in range(3)]
    assert [event.truth.cause for event in events] == ["cable", "excavation", "theft"]
    assert all(event.line == cable for event in events)
    with pytest.raises(InputError, match="lightning faults need a section of kind overhead"):
        simulate_event(0, replace(settings, cause="lightning"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cause": "thieft"}, "did you mean 'theft'"),
        ({"lines": 0}, "1 or more"),
        ({"line_error_percent": 80}, "from 0 to 50"),
        ({"line_error_percent": float("nan")}, "from 0 to 50"),
        ({"dc": True, "bays": True}, "--bays: it is for AC lines"),
        ({"long_lines": True, "line": two_ended().line}, "draws its own lines"),
        ({"dc": True, "cause": "fire"}, "no cause"),
        ({"dc": True, "line": two_ended().line}, "AC line"),
    ],
)
def test_impossible_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        SimulationSettings(**options)


@pytest.mark.parametrize("index", range(6))
def test_a_dc_faults_wave_arrives_after_its_travel_time(index):
    event = simulate_event(index, SimulationSettings(dc=True))
    truth = event.truth
    record = dict(event.records)[truth.terminal]
    voltage_v = rows(record, "V")[0]
    assert voltage_v[0] == pytest.approx(truth.line.nominal_kv * 1e3, rel=0.15)
    arrival_s = record.time_s[np.argmax(voltage_v < 0.95 * voltage_v[0])] - truth.inception_s
    travel_s = truth.distance_km / truth.line.segments[0].positive.velocity_km_per_s
    assert arrival_s == pytest.approx(travel_s, rel=0.01, abs=2 / rate_hz(record))
