"""The quick stand-ins answer as numpy does."""

import numpy as np
import pytest

from faultcause.pipeline.dsp import (
    Interpolation,
    between_samples,
    median,
    pseudo_inverse,
    running_max,
    windows,
)

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("shape", [1, 2, 7, (3, 4)])
def test_median(shape):
    values = RANDOM.normal(size=shape)
    assert median(values) == np.median(values)


def test_the_median_of_nothing_or_of_a_missing_value_is_missing():
    assert np.isnan(median(np.empty(0)))
    assert np.isnan(median(np.array([1.0, np.nan, 2.0])))


def test_windows():
    values = RANDOM.normal(size=(3, 21))
    expected = np.lib.stride_tricks.sliding_window_view(values, 8, axis=1)[:, ::4]
    assert np.array_equal(windows(values, 8, 4), expected)


@pytest.mark.parametrize("rows", [3, 9, 40])
def test_pseudo_inverse(rows):
    columns = RANDOM.normal(size=(rows, 5))
    assert pseudo_inverse(columns) == pytest.approx(np.linalg.pinv(columns))


@pytest.mark.parametrize("size", [1, 2, 5, 8])
def test_running_max(size):
    values = RANDOM.normal(size=21)
    expected = np.lib.stride_tricks.sliding_window_view(values, size).max(axis=1)
    assert np.array_equal(running_max(values, size), expected)


def test_interpolation_is_exact_on_a_sine_of_eight_samples_a_cycle():
    def wave(places):
        return np.cos(np.pi / 4 * places + 1)

    even, wanted = np.arange(20.0), np.linspace(0, 19, 47)
    uneven = even + RANDOM.uniform(-0.3, 0.3, 20)
    found = Interpolation.between(uneven, wanted, np.pi / 4).of(wave(uneven))
    assert found == pytest.approx(wave(wanted))
    assert Interpolation.even(20, wanted, np.pi / 4).of(wave(even)) == pytest.approx(wave(wanted))
    assert between_samples(wave(even), 0.3, np.pi / 4) == pytest.approx(wave(even[:-1] + 0.3))
