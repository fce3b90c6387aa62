"""Propagating every terminal's phasors to one segment of a line with several segments or legs."""

from collections.abc import Mapping

import numpy as np

from faultcause.pipeline.core import Complexes, Floats, Line, Segment, branches
from faultcause.pipeline.dsp import LineModel, State
from faultcause.pipeline.location import methods


def _propagate_to(
    line: Line, model: LineModel, states: Mapping[str, State], node: str, toward: str
) -> tuple[State, Floats | float]:
    """The state at a node, heading for a neighbour, if all that lies behind it is healthy.

    Also the squared disagreement of the voltages that met at taps on the way: large if it is not.
    """
    if node in states:
        return model.across(states[node], node), 0.0
    parts, disagreement_v2 = [], np.zeros(1)
    for segment in branches(line, node):
        if segment.end != toward:
            behind, earlier_v2 = _propagate_to(line, model, states, segment.end, node)
            parts.append(model.along(behind, segment, segment.length_km))
            disagreement_v2 = disagreement_v2 + earlier_v2
    joined = _join(parts)
    for part in parts:
        disagreement_v2 = disagreement_v2 + 2 * aerial_v2(part.voltage - joined.voltage)
    return model.across(joined, node), disagreement_v2


def _join(parts: list[State]) -> State:
    """Where lines meet, their voltages are one and their currents add."""
    first, *others = parts
    return State(
        sum((part.voltage for part in others), first.voltage) / len(parts),
        sum((part.current for part in others), first.current),
        first.parallel_zero_current,
    )


def segment_ends(
    line: Line,
    model: LineModel,
    states: Mapping[str, State],
    segment: Segment,
    far_model: LineModel | None = None,
) -> tuple[State, State, Floats | float]:
    """The states flowing into a segment at its start and its end, and the disagreement behind."""
    near, near_v2 = _propagate_to(line, model, states, segment.start, segment.end)
    far, far_v2 = _propagate_to(line, far_model or model, states, segment.end, segment.start)
    return near, far, near_v2 + far_v2


def distance_into_km(
    model: LineModel, segment: Segment, near: State, far: State, zero_sequence: bool = False
) -> Floats:
    """The long-line distance from the segment's start, by the aerial sequences or by the zero."""
    gamma, surge_ohm = (each[0 if zero_sequence else 1] for each in model.wave_constants(segment))
    rows = slice(0, 1) if zero_sequence else slice(1, 3)
    voltages, currents = (
        (near.voltage[rows], far.voltage[rows]),
        (near.current[rows], far.current[rows]),
    )
    return methods.long_line(voltages, currents, gamma, surge_ohm, segment.length_km)


def aerial_v2(voltage: Complexes) -> Floats:
    """The squared size of the positive and negative sequence, which Z0 does not touch."""
    return np.asarray((np.abs(voltage[1:]) ** 2).sum(axis=0))
