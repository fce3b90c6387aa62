"""Giving the terminals one time reference without their clocks, and checking that they fit."""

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
from faultcause.pipeline.location.measurement import TerminalPhasors
from faultcause.pipeline.location.segments import aerial_v2, segment_ends
from faultcause.pipeline.location.settings import SETTINGS


def on_one_clock(
    measurements: Mapping[str, TerminalMeasurement],
) -> Mapping[str, TerminalMeasurement]:
    """Measurements of a gradual fault moved to one inception, where the clocks allow."""
    starts_ns = {name: measurement.waveforms.start_ns for name, measurement in measurements.items()}
    known_ns = {name: start for name, start in starts_ns.items() if start is not None}
    if len(known_ns) < len(measurements) or not any(
        measurement.gradual for measurement in measurements.values()
    ):
        return measurements
    origin_ns = min(known_ns.values())
    times_s = {
        n: (known_ns[n] - origin_ns) / 1e9 + measurements[n].inception_s for n in measurements
    }
    latest_s = max(times_s.values())
    if latest_s - min(times_s.values()) > SETTINGS.gradual_clock_gap_s:
        return measurements
    moved = {
        name: replace(measurement, inception_s=measurement.inception_s + latest_s - times_s[name])
        for name, measurement in measurements.items()
    }
    return moved if all(s.inception_s < s.steady_until_s for s in moved.values()) else measurements


def align_by_load(
    line: Line, model: LineModel, ends: Mapping[str, TerminalPhasors]
) -> dict[str, TerminalPhasors]:
    """Rotate each end until, before the fault, all give the same voltage where their legs meet."""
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
        wanted = model.propagate(here, path, route_km(path) - own_km).voltage[1]
        seen = model.propagate(there, turned(path), own_km)
        aligned[name] = ends[name].rotated(unit(wanted / seen.voltage[1]))
    return aligned


def align_by_fault(
    line: Line, model: LineModel, ends: Mapping[str, TerminalPhasors], fault_type: FaultType
) -> dict[str, TerminalPhasors]:
    """With no load on record, rotate the second end to the angle that best fits the fault."""
    (first, near), (second, far) = ends.items()
    path = route(line, first, second)
    distances_km = np.linspace(0, route_km(path), SETTINGS.alignment_points)
    whole = slice(None)
    ahead = model.propagate(near.fault.mean(whole), path, distances_km)
    back = model.propagate(far.fault.mean(whole), turned(path), distances_km[::-1])
    rotations = unit((ahead.voltage[1:] * back.voltage[1:].conjugate()).sum(axis=0))
    misfit_v2 = aerial_v2(ahead.voltage - back.voltage * rotations)
    if fault_type == "ABC":
        # One sequence alone fits in two locations; the fault is a resistance in only one of them.
        fault_current = unit(ahead.current[1] + back.current[1] * rotations)
        misfit_v2 += (ahead.voltage[1] * fault_current.conjugate()).imag ** 2
    return {first: near, second: far.rotated(complex(rotations[np.argmin(misfit_v2)]))}


def load_mismatch(line: Line, model: LineModel, states: Mapping[str, State]) -> float:
    """How far the ends' voltages are from one healthy line, as a share of the voltage."""
    segment = line.segments[0]
    near, far, behind_v2 = segment_ends(line, model, states, segment)
    gap_v2 = aerial_v2(model.along(near, segment, segment.length_km).voltage - far.voltage)
    return float(np.sqrt(np.mean((gap_v2 + behind_v2) / aerial_v2(far.voltage))))


def unit(phasor: Complexes) -> Complexes:
    return np.asarray(phasor / np.abs(phasor))


def _nearest(line: Line, terminal: str, among: list[str]) -> str:
    """The terminal with the fewest segments in between, and so the fewest taps."""
    return min(among, key=lambda other: len(route(line, other, terminal)))


class EndsDisagreeError(Exception):
    """The ends' records cannot be of one healthy line; the message says why."""


def aligned(
    line: Line, model: LineModel, ends: Mapping[str, TerminalPhasors], fault_type: FaultType
) -> dict[str, TerminalPhasors]:
    """The ends on one time reference, as a first guess that the estimator refines."""
    if not all(end.prefault for end in ends.values()):
        ends = _from_weak_start(line, model, ends) or ends
    if all(end.prefault for end in ends.values()):
        return align_by_load(line, model, ends)
    if len(ends) > 2:
        raise EndsDisagreeError("The ends of a teed line cannot be aligned without pre-fault load.")
    return align_by_fault(
        line, model, {n: replace(e, prefault=None) for n, e in ends.items()}, fault_type
    )


def _from_weak_start(
    line: Line, model: LineModel, ends: Mapping[str, TerminalPhasors]
) -> dict[str, TerminalPhasors] | None:
    """A growing fault that was there from the first sample, with its first window as the load.

    Its growth obeys the same equations, and is free of the standing unbalance that would swamp it.
    """
    first_a, last_a = np.abs([end.fault.current[2, [0, -1]] for end in ends.values()]).sum(axis=0)
    early = {name: replace(end, prefault=end.fault.mean(slice(1))) for name, end in ends.items()}
    loads = {n: e.prefault for n, e in align_by_load(line, model, early).items() if e.prefault}
    weak = load_mismatch(line, model, loads) < SETTINGS.weak_fault_mismatch
    return early if weak and last_a > SETTINGS.min_fault_growth * first_a else None
