"""Giving the ends one time reference, which their clocks cannot be trusted to do."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import (
    Complexes,
    FaultType,
    Line,
    TerminalMeasurement,
    leg,
    route,
    route_km,
    turned,
)
from faultcause.pipeline.dsp import LineModel, State
from faultcause.pipeline.location.measurement import EndPhasors
from faultcause.pipeline.location.tree import aerial_v2, section_ends

# Clocks this close on a slow onset are taken as right: they beat any guess at its inception.
GRADUAL_CLOCK_AGREEMENT_S = 0.5
SEARCH_POINTS = 501


def on_one_clock(shots: Mapping[str, TerminalMeasurement]) -> Mapping[str, TerminalMeasurement]:
    """Shots of a gradual fault moved to one inception, where the clocks allow."""
    starts_ns = {name: shot.waveforms.start_ns for name, shot in shots.items()}
    known_ns = {name: start for name, start in starts_ns.items() if start is not None}
    if len(known_ns) < len(shots) or not any(shot.gradual for shot in shots.values()):
        return shots
    origin_ns = min(known_ns.values())
    times_s = {n: (known_ns[n] - origin_ns) / 1e9 + shots[n].inception_s for n in shots}
    latest_s = max(times_s.values())
    if latest_s - min(times_s.values()) > GRADUAL_CLOCK_AGREEMENT_S:
        return shots
    moved = {
        name: replace(shot, inception_s=shot.inception_s + latest_s - times_s[name])
        for name, shot in shots.items()
    }
    return moved if all(s.inception_s < s.steady_until_s for s in moved.values()) else shots


def align_by_load(
    line: Line, model: LineModel, ends: Mapping[str, EndPhasors]
) -> dict[str, EndPhasors]:
    """Turn each end until, before the fault, all give the same voltage where their legs meet."""
    first, *others = ends
    aligned = {first: ends[first]}
    for name in others:
        reference = _nearest(line, name, list(aligned))
        path = route(line, reference, name)
        # The middle of a two-ended line, and the tap of this end's leg otherwise.
        own_km = route_km(leg(line, name)) / (2 if len(line.terminals) == 2 else 1)
        here, there = aligned[reference].prefault, ends[name].prefault
        assert here is not None
        assert there is not None
        wanted = model.carry(here, path, route_km(path) - own_km).voltage[1]
        seen = model.carry(there, turned(path), own_km)
        aligned[name] = ends[name].turned(unit(wanted / seen.voltage[1]))
    return aligned


def align_by_fault(
    line: Line, model: LineModel, ends: Mapping[str, EndPhasors], fault_type: FaultType
) -> dict[str, EndPhasors]:
    """With no load on record, turn the second of two ends to the angle that best fits the fault."""
    (first, near), (second, far) = ends.items()
    path = route(line, first, second)
    places_km = np.linspace(0, route_km(path), SEARCH_POINTS)
    whole = slice(None)
    ahead = model.carry(near.fault.mean(whole), path, places_km)
    back = model.carry(far.fault.mean(whole), turned(path), places_km[::-1])
    rotations = unit((ahead.voltage[1:] * back.voltage[1:].conjugate()).sum(axis=0))
    misfit_v2 = aerial_v2(ahead.voltage - back.voltage * rotations)
    if fault_type == "ABC":
        # One sequence alone fits in two places; the fault is a resistance in only one of them.
        fault_current = unit(ahead.current[1] + back.current[1] * rotations)
        misfit_v2 += (ahead.voltage[1] * fault_current.conjugate()).imag ** 2
    return {first: near, second: far.turned(complex(rotations[np.argmin(misfit_v2)]))}


def load_mismatch(line: Line, model: LineModel, states: Mapping[str, State]) -> float:
    """How far the ends' voltages are from one sound line, as a share of the voltage."""
    segment = line.segments[0]
    near, far, behind_v2 = section_ends(line, model, states, segment)
    gap_v2 = aerial_v2(model.along(near, segment, segment.length_km).voltage - far.voltage)
    return float(np.sqrt(np.mean((gap_v2 + behind_v2) / aerial_v2(far.voltage))))


def unit(phasor: Complexes) -> Complexes:
    return np.asarray(phasor / np.abs(phasor))


def _nearest(line: Line, terminal: str, among: list[str]) -> str:
    """The terminal with the fewest segments in between, and so the fewest taps."""
    return min(among, key=lambda other: len(route(line, other, terminal)))
