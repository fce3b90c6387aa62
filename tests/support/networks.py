"""Small networks for the simulator's tests and its benchmark."""

import math

import numpy as np

from faultcause.datasets.emt.network import (
    Conduction,
    Element,
    End,
    FaultSite,
    Network,
    Pole,
    Rlc,
    Script,
    Switching,
)
from faultcause.pipeline.core.line import Line, Mode, Segment

OVERHEAD = (Mode(0.07, 1.25, 9.3), Mode(0.31, 3.8, 6.1))
CABLE = (Mode(0.12, 0.38, 300), Mode(0.5, 0.7, 300))
SOURCE = Element(Rlc(2.0, 0.05), Rlc(4.0, 0.08))
OTHER_LINES = Element(Rlc(300, 0, 1e-6), Rlc(300, 0, 1e-6))
REACTOR = Element(Rlc(30, 5.0), Rlc(90, 9.0))


def emf(kv, angle_rad=0.0, fifth=0.0):
    lags_rad = math.tau / 3 * np.arange(3)
    phasors_v = np.zeros((4, 3), complex)
    phasors_v[0] = np.exp(1j * (angle_rad - lags_rad))
    phasors_v[2] = fifth * np.exp(-5j * lags_rad)
    return phasors_v * kv * 1e3 * math.sqrt(2 / 3)


def source(angle_rad=0.0, fifth=0.0, reactors=()):
    return End(emf(230, angle_rad, fifth), SOURCE, (OTHER_LINES,), reactors)


def two_ended(length_km=120, site_km=45, *, fifth=0.0, reactors=(), **options):
    line = Line("test", "ac", 230, 60, ("N", "S"), (Segment("N", "S", length_km, *OVERHEAD),))
    ends = (source(0, fifth), source(-0.2, fifth, reactors))
    return Network(line, ends, 60, FaultSite(0, site_km), **options)


def teed():
    legs = tuple(
        Segment(name, "T", km, *OVERHEAD) for name, km in (("N", 60), ("S", 45), ("E", 30))
    )
    line = Line("test", "ac", 230, 50, ("N", "S", "E"), legs)
    return Network(line, (source(), source(-0.15), source(-0.1)), 50, FaultSite(1, 30))


def radial_cable(neutral_ohm):
    """20 kV; an infinite `neutral_ohm` isolates the neutral."""
    line = Line("test", "ac", 20, 50, ("N", "S"), (Segment("N", "S", 12, *CABLE, "cable"),))
    zero = Rlc(0.3 + 3 * neutral_ohm, 0.004) if neutral_ohm < math.inf else None
    feeders = Element(Rlc(15, 0, 5e-6), Rlc(15, 0, 5e-6))
    ends = (
        End(emf(20), Element(Rlc(0.3, 0.004), zero), (feeders,)),
        End(emf(0), Element(Rlc(60, 0.06), None), (Element(Rlc(200), None),)),
    )
    return Network(line, ends, 50, FaultSite(0, 8))


def dc_link():
    mode = Mode(0.015, 0.95, 12.2)
    line = Line("test", "dc", 320, 0, ("N", "S"), (Segment("N", "S", 200, mode, mode),))
    reactor = Element(Rlc(20, 0.05), Rlc(20, 0.05))
    ends = []
    for kv in (320, 280):
        emf_v = np.zeros((4, 3), complex)
        emf_v[0, 0] = kv * 1e3
        ends.append(End(emf_v, reactor, (OTHER_LINES,)))
    return Network(line, tuple(ends), 0, FaultSite(0, 80))


def switch(ends, phases, time_s, closed):
    return tuple(Switching(time_s, Pole(end, phase), closed) for end in ends for phase in phases)


def every_pole(ends=(0, 1)):
    return frozenset(Pole(end, phase) for end in ends for phase in range(3))


def failed_reclose(dead_s):
    """A metallic fault, a single-pole trip, a reclose onto it, and a three-pole trip."""
    again_s = 0.04 + dead_s
    return Script(
        (Conduction(0, 0.0, 1.0),),
        switch([0], [0], 0.03, False)
        + switch([1], [0], 0.04, False)
        + switch([0, 1], [0], again_s, True)
        + switch([0, 1], range(3), again_s + 0.035, False),
    )
