import math
from dataclasses import replace

import numpy as np
import pytest

from faultcause.datasets.emt.engine import simulate
from faultcause.datasets.emt.network import Conduction, PointOnWave, Script
from faultcause.datasets.emt.recorder import (
    Capture,
    CurrentTransformer,
    Recorder,
    VoltageTransformer,
    record,
)
from support.networks import switch, two_ended

IDEAL = Recorder(3840, 0.05, 0.25)
CYCLE = 64
TRIP_S = 0.1
PEAK_V = 230e3 * math.sqrt(2 / 3)
# A close fault at a voltage zero: the worst case for both kinds of transformer.
SCRIPT = Script(
    (Conduction(0, 0.0, 0.01),),
    switch([0, 1], range(3), TRIP_S, False),
    point_on_wave=PointOnWave((1, 0, 0), 0.0),
)


@pytest.fixture(scope="module")
def solution():
    return simulate(two_ended(site_km=0.5), SCRIPT, -0.08, 0.25, 1 / 19_200)


def recorded(solution, **changes):
    capture = Capture(0, "N", "n.cfg", 60, 0.0, 10**18)
    return record(solution, SCRIPT, replace(IDEAL, **changes), capture)


def channels(solution, **changes):
    return {channel.name: channel.values for channel in recorded(solution, **changes).analog}


def test_an_ideal_recorder_only_delays_by_its_filter(solution):
    delay_s = math.sqrt(2) / (math.tau * IDEAL.cutoff_share * IDEAL.rate_hz)
    stored = recorded(solution)
    primary_a = solution.ends[0].current_a.values[:, 0]
    expected_a = np.interp(stored.time_s - 0.05 - delay_s, solution.time_s, primary_a)
    assert np.abs(channels(solution)["IA"] - expected_a).max() < 0.01 * primary_a.max()


def test_a_ct_saturates_at_its_knee_flux_and_not_below(solution):
    true_a = channels(solution)["IA"]
    ample_a = channels(solution, ct=CurrentTransformer(1e6, tau_s=100))["IA"]
    assert np.abs(ample_a - true_a).max() < 1e-3 * true_a.max()

    weak_a = channels(solution, ct=CurrentTransformer(15e3))["IA"]
    parts = np.argmax(np.abs(weak_a - true_a) > 0.05 * true_a.max())
    flux_as = np.sum(true_a[3 * CYCLE : parts]) / IDEAL.rate_hz
    assert flux_as == pytest.approx(math.sqrt(2) * 15e3 / (math.tau * 60), rel=0.08)


@pytest.mark.parametrize("tuning_q", [0.05, 0.35])
def test_a_cvt_is_exact_under_load_but_lags_a_collapse(solution, tuning_q):
    true_v = channels(solution)["VA"]
    cvt_v = channels(solution, vt=VoltageTransformer(5, 0.5, tuning_q))["VA"]
    error = np.abs(cvt_v - true_v) / PEAK_V
    assert error[: 3 * CYCLE].max() < 1e-3
    assert 0.05 < error[3 * CYCLE : 4 * CYCLE].max() < 0.5


def test_bus_voltage_returns_after_the_trip_and_line_voltage_does_not(solution):
    assert channels(solution, voltage_side="bus")["VA"][-CYCLE:].max() > 0.95 * PEAK_V
    assert channels(solution)["VA"][-CYCLE:].max() < 0.01 * PEAK_V
    assert list(channels(solution, voltage_side=None, neutral=True)) == ["IA", "IB", "IC", "IN"]


def test_the_cosine_filter_keeps_the_fundamental_and_removes_the_offset(solution):
    raw, smooth = channels(solution), channels(solution, cosine_filter=True)
    assert np.abs(smooth["VB"] - raw["VB"])[: 3 * CYCLE].max() < 1e-3 * PEAK_V
    second_cycle = slice(4 * CYCLE + 4, 5 * CYCLE + 4)
    assert abs(smooth["IA"][second_cycle].mean()) < 0.05 * raw["IA"][second_cycle].mean()


def test_noise_and_resolution(solution):
    assert channels(solution, noise_a=5.0)["IB"][-400:].std() == pytest.approx(5, rel=0.15)
    assert not np.any(channels(solution, resolution_a=8.0)["IB"] % 8)


def test_contacts_and_clock(solution):
    stored = recorded(solution, contacts_lag_s=0.004, clock_error_ns=7_000_000)
    assert stored.start_ns == 10**18 - 50_000_000 + 7_000_000
    opened_s = next(each.time_s for each in solution.switched if each.pole == (0, 1))
    seen_s = stored.time_s[np.argmin(stored.status[1].values)] - 0.05
    assert seen_s == pytest.approx(opened_s + 0.004, abs=1 / IDEAL.rate_hz)
