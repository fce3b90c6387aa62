"""The quick stand-ins answer as numpy does."""

import numpy as np
import pytest

from faultcause.pipeline.dsp.arrays import median, pseudo_inverse, windows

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
