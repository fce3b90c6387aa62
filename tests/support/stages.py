"""Records of a line that goes through a list of steady states, each solved by nodal analysis.

Currents stay continuous by a decaying offset, and a pole stops its current at a zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline.core.line import Line, Mode, Segment
from faultcause.pipeline.core.record import AnalogChannel, Record

POSITIVE, ZERO = Mode(0.06, 1.25, 9.2), Mode(0.32, 3.9, 6.0)
LINE = Line("N-S", "ac", 230, 50, ("N", "S"), (Segment("N", "S", 80, POSITIVE, ZERO),))
PHASE_V = 230e3 / np.sqrt(3)
START_NS = 1_700_000_000 * 10**9
ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))
BUS_N, END_N, MIDDLE, END_S, BUS_S = range(5)


@dataclass(frozen=True)
class Stage:
    """From `start_s` on. The poles named in `north` and `south` are open."""

    start_s: float
    fault: str = ""
    ohm: float = 2.0
    north: str = ""
    south: str = ""
    node: int = MIDDLE
    load: float = 1.0


@dataclass(frozen=True)
class Grid:
    """Each source as (Z1, Z0); the southern one may be a passive load."""

    north: tuple = (1 + 14j, 2 + 19j)
    south: tuple = (4 + 30j, 5 + 40j)
    south_emf: float = 1.0
    angle_deg: float = -10.0
    frequency_hz: float = 50.0
    phase_v: float = PHASE_V


RADIAL = Grid(south=(400 + 130j, 1e7), south_emf=0.0)
WEAK_END = Grid(south=(900 + 300j, 5 + 60j), south_emf=0.0)
ISOLATED = Grid(north=(1 + 14j, 1e7), south=(400 + 130j, 1e7), south_emf=0.0)


def tripped(fault, start_s=0.1, cycles=4.0, poles="ABC", **options):
    """Load, a fault, and both breakers opening."""
    opened = Stage(start_s + cycles / 50, north=poles, south=poles)
    return [Stage(0), Stage(start_s, fault, **options), opened]


def _matrix(positive, zero):
    return np.eye(3) * positive + (zero - positive) / 3


def _solve(grid, stage):
    """Phase voltages at each node, and the currents into the line at each end."""
    admittance, injected = np.zeros((15, 15), complex), np.zeros(15, complex)

    def add(first, second, block):
        for a, b, sign in (
            (first, first, 1),
            (second, second, 1),
            (first, second, -1),
            (second, first, -1),
        ):
            if a is not None and b is not None:
                admittance[3 * a : 3 * a + 3, 3 * b : 3 * b + 3] += sign * block

    hz = grid.frequency_hz
    series = np.linalg.inv(40 * _matrix(POSITIVE.series_ohm_per_km(hz), ZERO.series_ohm_per_km(hz)))
    shunt = 20 * _matrix(POSITIVE.shunt_s_per_km(hz), ZERO.shunt_s_per_km(hz))
    for end in (END_N, END_S):
        add(end, MIDDLE, series)
        add(end, None, shunt)
        add(MIDDLE, None, shunt)
    south_emf = grid.south_emf * np.exp(1j * np.radians(grid.angle_deg * stage.load))
    south_ohm = np.array(grid.south) / (1 if grid.south_emf else stage.load)
    for bus, ohms, emf in ((BUS_N, grid.north, 1), (BUS_S, south_ohm, south_emf)):
        source = np.linalg.inv(_matrix(*ohms))
        add(bus, None, source)
        injected[3 * bus : 3 * bus + 3] = source @ (emf * grid.phase_v * ROTATION)
    closed = [np.diag([1e3 * (p not in o) for p in "ABC"]) for o in (stage.north, stage.south)]
    add(BUS_N, END_N, closed[0])
    add(BUS_S, END_S, closed[1])
    if stage.fault:
        legs = np.array([p in stage.fault for p in "ABC"]) / stage.ohm
        floating = 0 if stage.fault.endswith("G") else np.outer(legs, legs) / legs.sum()
        add(stage.node, None, np.diag(legs) - floating)
    volts = np.linalg.solve(admittance, injected).reshape(5, 3)
    north, south = (
        closed[0] @ (volts[BUS_N] - volts[END_N]),
        closed[1] @ (volts[BUS_S] - volts[END_S]),
    )
    return volts, {"N": north, "S": south}


def signals(
    stages, end="N", grid=Grid(), *, rate_hz=3200, duration_s=0.4, bus_voltage=False, lead_s=0.0
):
    """Time, currents and voltages at one end, from `lead_s` after the first stage began."""
    time_s = np.arange(round((duration_s + lead_s) * rate_hz)) / rate_hz
    turning = np.sqrt(2) * np.exp(2j * np.pi * grid.frequency_hz * time_s)
    currents, voltages = np.zeros((2, 3, len(time_s)))
    node = {"N": (END_N, BUS_N), "S": (END_S, BUS_S)}[end][bus_voltage]
    for stage in stages:
        volts, amps = _solve(grid, stage)
        first = int(np.ceil(stage.start_s * rate_hz - 1e-9))
        for row in range(3 if first < len(time_s) else 0):
            start, wave = first, (amps[end][row] * turning).real
            if not amps[end][row]:
                old = currents[row, first:]
                start += int(np.argmax(old * old[0] <= 0))
            elif first:
                decay = np.exp(-(time_s[first:] - time_s[first]) / 0.025)
                wave[first:] += (currents[row, first] - wave[first]) * decay
            currents[row, start:] = wave[start:]
            voltages[row, start:] = (volts[node, row] * turning[start:]).real
    kept = round(lead_s * rate_hz)
    noise = np.random.default_rng(len(time_s)).normal(size=(2, 3, len(time_s)))
    currents, voltages = currents + 0.3 * noise[0], voltages + 3e-4 * grid.phase_v * noise[1]
    return time_s[: len(time_s) - kept], currents[:, kept:], voltages[:, kept:]


def channels(names, unit, rows):
    return [AnalogChannel(name, unit, row) for name, row in zip(names, rows, strict=True)]


def record(stages, end="N", grid=Grid(), *, clock_s=0.0, voltages=True, **options):
    """A record with the usual six channels, from a device whose clock is `clock_s` ahead."""
    time_s, currents_a, voltages_v = signals(stages, end, grid, **options)
    analog = channels(("IA", "IB", "IC"), "A", currents_a)
    analog += channels(("VA", "VB", "VC"), "V", voltages_v) if voltages else []
    start_ns = START_NS + round((clock_s + options.get("lead_s", 0.0)) * 1e9)
    return Record(
        f"{end}.cfg", time_s, tuple(analog), station=end, start_ns=start_ns, frequency_hz=50
    )


def changed(original, **by_name):
    """A record with some channels' samples passed through functions."""
    analog = [
        replace(channel, values=by_name[channel.name](channel.values))
        if channel.name in by_name
        else channel
        for channel in original.analog
    ]
    return replace(original, analog=tuple(analog))
