"""A gap in a recording, or a new record of the same dead line, adds nothing to the story."""

from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.analysis import analyse
from support.stages import (
    LINE,
    PHASE_V,
    ROTATION,
    Stage,
    changed,
    channels,
    record,
    signals,
    tripped,
)

RATE_HZ = 3200
OPENED_S = 0.2


def ringing_after_a_trip():
    """Shunt reactors keep the open line swinging, at its own frequency and unevenly."""
    made = record(tripped("BG"), duration_s=1.0)
    since_s = made.time_s - OPENED_S
    swing = np.exp((2j * np.pi * 46 - 1.2) * since_s) * (since_s > 0)
    waves = np.sqrt(2) * (ROTATION * (0.9, 0.2, 0.7))[:, None] * swing
    added = {
        f"{kind}{phase}": (size * wave).real
        for kind, size in (("V", PHASE_V), ("I", 60j))
        for phase, wave in zip("ABC", waves, strict=True)
    }
    return changed(made, **{name: extra.__add__ for name, extra in added.items()})


def blanked(made, start_s, stop_s, filler):
    first, stop = round(start_s * RATE_HZ), round(stop_s * RATE_HZ)

    def blank(values):
        values = values.copy()
        values[first:stop] = values[first - 1] if filler == "held" else filler
        return values

    return changed(made, **{channel.name: blank for channel in made.analog})


def part(made, start_s, stop_s):
    kept = slice(round(start_s * RATE_HZ), round(stop_s * RATE_HZ))
    return replace(
        made,
        time_s=made.time_s[kept] - start_s,
        analog=tuple(replace(each, values=each.values[kept]) for each in made.analog),
        start_ns=made.start_ns + round(start_s * 1e9),
    )


def story(*records):
    trips = analyse(records, LINE).incident.trips
    return [(trip.fault.fault_type, trip.attempts, trip.outcome) for trip in trips]


@pytest.mark.parametrize("filler", [np.nan, 0.0, "held"])
@pytest.mark.parametrize("start_s", [0.3, 0.5, 0.8])
def test_a_gap_in_a_ringing_dead_time_is_no_failed_reclose(start_s, filler):
    made = blanked(ringing_after_a_trip(), start_s, start_s + 0.03, filler)
    assert story(made) == [("BG", 0, "none")]


@pytest.mark.parametrize("again_s", [0.35, 0.45, 0.7], ids=["overlapping", "at once", "later"])
def test_a_second_record_of_the_ringing_line_is_no_failed_reclose(again_s):
    made = ringing_after_a_trip()
    assert story(part(made, again_s, 1.0), part(made, 0, 0.45)) == [("BG", 0, "none")]


@pytest.mark.parametrize("hum_a", [0.0, 3.0])
def test_a_lone_record_of_a_dead_line_with_no_current_is_no_fault(hum_a):
    made = part(ringing_after_a_trip(), 0.3, 0.8)
    noise_a = np.random.default_rng(0).normal(0, 0.05, (3, len(made.time_s)))
    hum = noise_a + hum_a * np.array([[1], [0.1], [0.3]]) * np.sin(100 * np.pi * made.time_s)
    currents = channels(("IA", "IB", "IC"), "A", hum)
    assert story(replace(made, analog=(*currents, *made.analog[3:]))) == []


@pytest.mark.parametrize("holds", [True, False])
def test_a_reclose_after_a_gap_is_still_seen(holds):
    again = [Stage(0.6)] if holds else tripped("BG", 0.6)[1:]
    made = blanked(record([*tripped("BG"), *again], duration_s=1.0), 0.4, 0.45, np.nan)
    assert story(made) == [("BG", 1, "successful" if holds else "lockout")]


def test_a_new_record_between_the_two_ends_recloses_is_no_second_trip():
    stages = [*tripped("BG"), Stage(0.6, north="ABC"), Stage(1.0)]
    made = record(stages, duration_s=1.2)
    assert story(part(made, 0, 0.9), part(made, 0.87, 1.2)) == [("BG", 1, "successful")]


@pytest.mark.parametrize("closed_s", [0.006, 0.012, 0.018])
def test_a_record_that_ends_as_the_breaker_closes_claims_no_lockout(closed_s):
    made = record([*tripped("BG"), Stage(0.6)], duration_s=0.6 + closed_s)
    assert story(made) == [("BG", 0, "none")]


@pytest.mark.parametrize("filler", [np.nan, 0.0, "held"])
def test_a_fault_on_both_sides_of_a_gap_is_one_fault(filler):
    made = blanked(record(tripped("AG", cycles=15), duration_s=0.6), 0.2, 0.24, filler)
    assert story(made) == [("AG", 0, "none")]
    assert analyse([made], LINE).placement.location.distance_km == pytest.approx(40, abs=1)


@pytest.mark.parametrize("filler", [0.0, "held"])
@pytest.mark.parametrize("lost_s", [0.001, 0.03, 0.09])
def test_lost_samples_on_a_healthy_line_are_no_fault_and_are_pointed_out(lost_s, filler):
    analysis = analyse([blanked(record([Stage(0)]), 0.15, 0.15 + lost_s, filler)], LINE)
    assert (analysis.fault_type, analysis.incident.energisations) == ("none", ())
    assert any("lack a phase's value" in warning for warning in analysis.warnings)


def test_a_dead_time_of_exact_zeros_is_not_taken_for_lost_samples():
    made = record([*tripped("BG"), Stage(0.5)], duration_s=0.8)
    assert story(blanked(made, OPENED_S, 0.5, 0.0)) == [("BG", 1, "successful")]


def test_a_record_of_the_dead_line_keeps_to_the_feeder_that_tripped():
    made = record(tripped("BG"), duration_s=1.0)
    neighbour = channels(
        ("Elm IA", "Elm IB", "Elm IC"), "A", signals([Stage(0)], duration_s=1.0)[1]
    )
    own = [replace(each, name=f"Oak {each.name}") for each in made.analog]
    made = replace(made, analog=(*neighbour, *own))
    analysis = analyse([part(made, 0.5, 1.0), part(made, 0, 0.4)], LINE)
    assert [trip.outcome for trip in analysis.incident.trips] == ["none"]
    assert np.abs(analysis.incident.waveforms[-1].currents_a).max() < 5
