"""The arc voltage and its error, on a feeder whose arc is an exact square wave."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline import analyse
from faultcause.pipeline.location import measure_arc
from support.feeder import feeder_record


def arc_of(record):
    return measure_arc(analyse([record]).trips[0].trip)


def with_voltage_noise(record, noise_v, seed):
    rng = np.random.default_rng(seed)
    analog = tuple(
        replace(c, values=c.values + rng.normal(0, noise_v, len(c.values))) if c.unit == "V" else c
        for c in record.analog
    )
    return replace(record, analog=analog)


def test_the_error_is_the_scatter_of_the_estimate():
    record = feeder_record(arc_v=1500)
    arcs = [arc_of(with_voltage_noise(record, 1500, seed)) for seed in range(25)]
    values_v = [arc.value_v for arc in arcs]
    assert np.mean(values_v) == pytest.approx(1500, rel=0.15)
    assert 0.7 < np.mean([arc.noise_v for arc in arcs]) / np.std(values_v) < 2


@pytest.mark.parametrize("changes", [{"filtered": True}, {}])
def test_a_record_that_could_not_show_an_arc_gives_none(changes):
    record = feeder_record(rate_hz=6400 if changes else 400)
    assert arc_of(replace(record, **changes)) is None
