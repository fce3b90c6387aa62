"""What may lie behind the end that was not measured."""

import numpy as np

from faultcause.pipeline._arrays import Complexes
from faultcause.pipeline._line import Line
from faultcause.pipeline._location.measurement import EndPhasors
from faultcause.pipeline._location.one_end import SOURCE_ANGLES_RAD, like_source
from faultcause.pipeline._location.propagation import LineModel, State
from faultcause.pipeline._location.uncertainty import normal_draws
from faultcause.pipeline._topology import Route, turned

# A far source is drawn between the near one and a typical one. The spreads are one sigma.
TYPICAL_FAULT_LEVEL_KA = 12.0
TYPICAL_ANGLE_RAD = np.radians(83.0)
SIZE_SPREAD = 0.9  # in the logarithm: a factor of about four either way, nine times in ten
ANGLE_SPREAD_RAD = np.radians(3.5)
# A stated source still changes with what is switched in.
KNOWN_SIZE_SPREAD, KNOWN_ANGLE_SPREAD_RAD = 0.15, np.radians(1.0)

# Where power flows into the line, the far end may be load alone. These thresholds on a normal
# draw make that so two times in three on distribution lines, and one in eight above them.
DISTRIBUTION_KV = 72.5
LOAD_ALONE_ABOVE = {"distribution": -0.43, "transmission": 1.15}


def drawn_remote_ohm(
    line: Line, route: Route, end: EndPhasors, local_ohm: complex, frequency_hz: float
) -> Complexes:
    """The positive-sequence impedance behind the route's far end, for every draw."""
    size, angle = normal_draws("remote size"), normal_draws("remote angle")
    known = line.sources.get(route[-1].end)
    if known and len(line.terminals) == 2:
        return known.z1_ohm * np.exp(KNOWN_SIZE_SPREAD * size + 1j * KNOWN_ANGLE_SPREAD_RAD * angle)

    alike_ohm = complex(like_source(np.array(local_ohm)))
    typical_ohm = line.nominal_kv / np.sqrt(3) / TYPICAL_FAULT_LEVEL_KA
    angle_rad = (np.angle(alike_ohm) + TYPICAL_ANGLE_RAD) / 2 + ANGLE_SPREAD_RAD * angle
    source_ohm = np.sqrt(abs(alike_ohm) * typical_ohm) * np.exp(
        SIZE_SPREAD * size + 1j * np.clip(angle_rad, *SOURCE_ANGLES_RAD)
    )
    if end.prefault is None:
        return np.asarray(source_ohm)
    far = LineModel(frequency_hz).carry(end.prefault, route)
    load_ohm = complex(far.voltage[1, 0] / far.current[1, 0])
    if not load_ohm.real > 0:
        return np.asarray(source_ohm)
    level = "distribution" if line.nominal_kv <= DISTRIBUTION_KV else "transmission"
    return np.where(normal_draws("load alone") > LOAD_ALONE_ABOVE[level], load_ohm, source_ohm)


def seen_from_start(model: LineModel, route: Route, remote_ohm: Complexes) -> State:
    """A state at the route's start whose V/I, carried anywhere, is the impedance ahead of there."""
    voltage = np.broadcast_to(remote_ohm, (3, *remote_ohm.shape))
    return model.carry(State(voltage, -np.ones_like(voltage)), turned(route)).reversed()
