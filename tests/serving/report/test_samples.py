import base64

import numpy as np
from hypothesis import given, settings, strategies as st

from faultcause.serving.report.samples import pack_signals, shared_out


def unpack(packed):
    places = np.concatenate([first + step * np.arange(n) for first, step, n in packed["pieces"]])
    values = np.frombuffer(base64.b64decode(packed["int16"]), "<i2") * packed["scale"]
    return places, values.reshape(-1, len(places))


def test_a_short_signal_keeps_every_sample():
    signals = np.random.default_rng(0).normal(size=(3, 500)) * 1e4
    places, values = unpack(pack_signals(signals, [100], budget=500))
    assert places.tolist() == list(range(500))
    assert np.abs(values - signals).max() <= np.abs(signals).max() / 65_000


def test_a_dead_channel_is_flat():
    assert not unpack(pack_signals(np.zeros((1, 9)), [], budget=500))[1].any()


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1001, 50_000), st.lists(st.floats(0, 1), max_size=4), st.floats(0, 1))
def test_a_long_signal_is_bounded_but_keeps_its_peak_and_its_instants(samples, shares, peak_share):
    signals = np.sin(np.arange(samples) / 7.0)[None]
    peak, *instants = (round(share * (samples - 1)) for share in (peak_share, *shares))
    signals[0, peak] = -5.0
    places, values = unpack(pack_signals(signals, instants, budget=1000))
    assert len(places) <= 1000 + 2 * 5
    assert (np.diff(places) > 0).all()
    assert abs(values.min() + 5) < 1e-3
    assert abs(places[values.argmin()] - peak) <= samples / 100 + 1  # 200 points are not detail
    for instant in instants:
        near = (places >= instant - 20) & (places <= instant + 20)
        kept = np.arange(max(instant - 20, 0), min(instant + 21, samples))
        assert places[near].tolist() == kept.tolist()
        assert np.abs(values[0, near] - signals[0, kept]).max() < 1e-3


def test_what_a_short_record_leaves_goes_to_the_long_ones_by_weight():
    assert shared_out(1000, [5000, 100, 5000], [2, 1, 1]) == [600, 100, 300]
