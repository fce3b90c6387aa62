from dataclasses import replace

import numpy as np
import pytest

from faultcause.datasets.augmentations import augmentations, event_examples
from faultcause.datasets.events import simulate_event
from faultcause.datasets.rerecording import behind_cvt, relay_filtered, slower
from faultcause.datasets.samples import collect
from faultcause.datasets.settings import SimulationSettings
from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.core import AnalogChannel, Record
from faultcause.pipeline.features.inputs import INPUT_NAMES, model_input

COMPLETE = SimulationSettings(
    all_ends=True, line_file=True, whole_sequence=True, test_after_lockout=True
)


@pytest.fixture(scope="module")
def events():
    return [simulate_event(index, COMPLETE) for index in range(64)]


def test_augmentations_lack_what_a_relay_would_lack(events):
    event = next(e for e in events if e.truth.test_records and len(e.line.terminals) == 2)
    seen = {}
    for seed in range(30):
        views = augmentations(event, np.random.default_rng(seed))
        assert len(views) == 2
        seen |= {name: records for name, (records, _) in views.items()}
    tests = {event.records[index][1] for index in event.truth.test_records}
    assert seen["whole"] == event.records
    assert len({terminal for terminal, _ in seen["one end"]}) == 1
    assert not tests & {record for _, record in seen["one end"]}
    [(_, short)] = seen["short record"]
    assert 0.1 < short.duration_s - max(event.truth.inception_s, 0) <= 0.4
    assert all(record.filtered for _, record in seen["filtered"])


def test_other_recorders_keep_the_fundamental_and_treat_harmonics_as_their_filters_do():
    time_s = np.arange(1280) / 6400
    wave = np.cos(2 * np.pi * 50 * time_s) + 0.2 * np.cos(2 * np.pi * 150 * time_s)
    record = Record("x", time_s, (AnalogChannel("VA", "V", wave, "A"),), frequency_hz=50)

    def harmonics(changed, per_cycle):
        return np.abs(np.fft.rfft(changed.analog[0].values[:per_cycle]))[[1, 3]] * 2 / per_cycle

    assert harmonics(relay_filtered(record, 16), 16) == pytest.approx([1, 0], abs=0.005)
    butterworth = (1 + (3 / 5.6) ** 4) ** -0.5
    assert harmonics(slower(record, 16), 16) == pytest.approx([1, 0.2 * butterworth], abs=0.005)
    fundamental, third = harmonics(behind_cvt(record, 0.3, 1000), 128)
    assert (fundamental, third) == pytest.approx((1, 0.2 / np.hypot(1, 0.3 * 8 / 3)), abs=0.005)


def test_the_example_before_the_test_is_what_the_records_before_it_give(events):
    event = next(e for e in events if e.truth.tested == "cut")
    [derived] = [each for each in event_examples(event, "0") if each.view == "before test"]
    earlier = [r for n, r in enumerate(event.records) if n not in event.truth.test_records]
    scored = model_input(analyse(earlier, event.line)).vector()
    np.testing.assert_allclose(derived.inputs, scored, atol=1e-4)


def test_the_truth_is_never_an_input(events):
    event, other = events[0], events[7]
    blind = replace(
        other.truth, test_records=event.truth.test_records, inception_s=event.truth.inception_s
    )
    honest = collect(event_examples(event, "0"))
    misled = collect(event_examples(replace(event, truth=blind), "0"))
    np.testing.assert_array_equal(honest.inputs, misled.inputs)
    assert set(honest.label) == {event.truth.cause} != set(misled.label)


def test_every_input_is_measured_for_some_event_and_is_of_order_one(events):
    examples = collect(e for n, event in enumerate(events) for e in event_examples(event, str(n)))
    never = np.isnan(examples.inputs).all(axis=0)
    assert [name for name, missing in zip(INPUT_NAMES, never, strict=True) if missing] == []
    assert np.nanquantile(np.abs(examples.inputs), 0.999) < 6
