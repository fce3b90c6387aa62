"""What may lie behind the end that was not measured."""

from statistics import NormalDist

import numpy as np

from faultcause.pipeline.core import Complexes, Line, Route, turned
from faultcause.pipeline.dsp import LineModel, State
from faultcause.pipeline.location.measurement import EndPhasors
from faultcause.pipeline.location.single_ended import SOURCE_ANGLES_RAD, like_source
from faultcause.pipeline.location.uncertainty import normal_draws

# The ends of one line tend to be alike in strength, and less so in angle: a far source is drawn
# this share of the way from a typical one to the near one. The spreads are one sigma.
TYPICAL_FAULT_LEVEL_KA, NEAR_SHARE_OF_SIZE = 12.0, 0.8
TYPICAL_ANGLE_RAD, NEAR_SHARE_OF_ANGLE = np.radians(83.0), 0.3
SIZE_SPREAD = 0.8  # in the logarithm: a factor of nearly four either way, nine times in ten
ANGLE_SPREAD_RAD = np.radians(3.0)
# A stated source still changes with what is switched in.
KNOWN_SIZE_SPREAD, KNOWN_ANGLE_SPREAD_RAD = 0.15, np.radians(1.0)

# Where power flows into the line, the far end may be load alone: how often, up to each voltage.
LOAD_ALONE_SHARE_UP_TO_KV = ((72.5, 0.65), (170.0, 0.1), (float("inf"), 0.03))


def drawn_remote_ohm(
    line: Line, route: Route, end: EndPhasors, local_ohm: complex, frequency_hz: float
) -> Complexes:
    """The positive-sequence impedance behind the route's far end, for every draw."""
    size, angle = normal_draws("remote size"), normal_draws("remote angle")
    known = line.sources.get(route[-1].end)
    if known and len(line.terminals) == 2:
        change = np.exp(KNOWN_SIZE_SPREAD * size + 1j * KNOWN_ANGLE_SPREAD_RAD * angle)
        return np.asarray(known.z1_ohm * change)

    alike_ohm = complex(like_source(np.array(local_ohm)))
    typical_ohm = line.nominal_kv / np.sqrt(3) / TYPICAL_FAULT_LEVEL_KA
    size_ohm = typical_ohm * (abs(alike_ohm) / typical_ohm) ** NEAR_SHARE_OF_SIZE
    angle_rad = TYPICAL_ANGLE_RAD + NEAR_SHARE_OF_ANGLE * (np.angle(alike_ohm) - TYPICAL_ANGLE_RAD)
    angle_rad = np.clip(angle_rad + ANGLE_SPREAD_RAD * angle, *SOURCE_ANGLES_RAD)
    source_ohm = size_ohm * np.exp(SIZE_SPREAD * size + 1j * angle_rad)
    if end.prefault is None:
        return np.asarray(source_ohm)
    far = LineModel(frequency_hz).carry(end.prefault, route)
    load_ohm = complex(far.voltage[1, 0] / far.current[1, 0])
    if not load_ohm.real > 0:
        return np.asarray(source_ohm)
    share = next(share for kv, share in LOAD_ALONE_SHARE_UP_TO_KV if line.nominal_kv <= kv)
    return np.where(normal_draws("load alone") < NormalDist().inv_cdf(share), load_ohm, source_ohm)


def seen_from_start(model: LineModel, route: Route, remote_ohm: Complexes) -> State:
    """A state at the route's start whose V/I, carried anywhere, is the impedance ahead of there."""
    voltage = np.broadcast_to(remote_ohm, (3, *remote_ohm.shape))
    return model.carry(State(voltage, -np.ones_like(voltage)), turned(route)).reversed()
