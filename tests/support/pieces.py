"""Incidents as real relays write them, in several files; and verdicts in a form to compare."""

from dataclasses import replace
from itertools import pairwise

import pytest

from faultcause.datasets import SimulationSettings, simulate_event

SHORTEST_S = 0.1  # of a file; no relay writes less
_BY_FILE = ("inception_s", "warnings", "doubts")


def simulated(index, seed=14, **settings):
    """An incident with its whole sequence from every end, and a test after any lockout."""
    whole = {"all_ends": True, "whole_sequence": True, "test_after_lockout": True}
    return simulate_event(index, SimulationSettings(seed, line_file=True, **whole, **settings))


def piece(record, first, stop):
    """Some of a record's samples, as a record of their own."""

    def part(channel):
        return replace(channel, values=channel.values[first:stop])

    offset_s = record.time_s[first] - record.time_s[0]
    return replace(
        record,
        source=f"{record.source}-{first}",
        time_s=record.time_s[first:stop] - record.time_s[first],
        analog=tuple(map(part, record.analog)),
        status=tuple(map(part, record.status)),
        start_ns=record.start_ns + round(offset_s * 1e9),
        trigger_s=record.trigger_s if first == 0 else None,
    )


def cut(record, rng, most=3):
    """The record in up to so many files, cut anywhere. Each abuts or overlaps the one before."""
    samples = len(record.time_s)
    least = round(samples * SHORTEST_S / record.duration_s)
    bounds = [0]
    while len(bounds) < most and bounds[-1] + least < samples - least:
        bounds.append(rng.randrange(bounds[-1] + least, samples - least))
    return [
        piece(record, max(first - rng.choice((0, least // 2)), 0), stop)
        for first, stop in pairwise([*bounds, samples])
    ]


def findings(verdict):
    """A verdict's JSON without what names its files, or counts from the first of them."""
    return {key: value for key, value in verdict.items() if key not in _BY_FILE}


def about(value, share=1e-3):
    """The same JSON, with its numbers free by what the rounding of samples in files changes."""
    if isinstance(value, dict):
        return {key: about(item, share) for key, item in value.items()}
    if isinstance(value, list):
        return [about(item, share) for item in value]
    return pytest.approx(value, rel=share, abs=share) if isinstance(value, float) else value
