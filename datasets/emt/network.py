"""What the engine is given: a line, what stands at its ends, and what happens to it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from faultcause.pipeline.core import Complexes, Line, Segment

HARMONICS = (1, 3, 5, 7)
# A finite stand-in for no connection, which keeps every matrix regular.
UNEARTHED_OHM = 1e7


class Rlc(NamedTuple):
    """A resistor, an inductor and a capacitor in series; the defaults leave each out."""

    r_ohm: float = 0.0
    l_h: float = 0.0
    c_f: float = math.inf


class Element(NamedTuple):
    """A balanced three-phase element by its sequence values; `zero` is None if unearthed."""

    positive: Rlc
    zero: Rlc | None


@dataclass(frozen=True, eq=False)
class End:
    """A terminal: a source behind its impedance, a bus, then the breaker into the line."""

    emf_v: Complexes  # peak phasors, (harmonics, phases); zeros make the source a load
    source: Element
    bus_shunts: tuple[Element, ...] = ()
    line_shunts: tuple[Element, ...] = ()  # such as reactors; inside the CTs


@dataclass(frozen=True)
class Core:
    """An unloaded transformer's iron. A winding draws current only past its knee flux."""

    knee_vs: float  # peak flux linkage
    saturated_h: float  # the air-core inductance, leakage included
    winding_ohm: float
    delta: bool  # the windings are A-B, B-C and C-A, not each phase to earth
    remanence: tuple[float, float, float] = (0.0, 0.0, 0.0)  # as shares of the knee flux


@dataclass(frozen=True)
class Motor:
    """An induction motor at rest, in the inverse-Γ model, with a load that grows as speed²."""

    stator_ohm: float
    rotor_ohm: float
    leakage_h: float
    magnetising_h: float
    load_w: float  # at synchronous speed
    inertia_s: float  # the kinetic energy at synchronous speed, over `load_w`


@dataclass(frozen=True, eq=False)
class Bay:
    """Another breaker in a substation, then a feeder or a transformer, then a bus of its own."""

    at: int  # the breaker on whose bus it stands
    line_side: bool = False  # it stands past that breaker: on the line, or on that bay's own bus
    link: Segment | Element | None = None  # None puts its bus right at the breaker
    far: End | None = None  # a source or load on its bus
    core: Core | None = None
    motor: Motor | None = None


@dataclass(frozen=True)
class FaultSite:
    """The place where faults and cuts are: a distance from the start of one segment."""

    segment: int
    distance_km: float
    behind: int | None = None  # it is past this breaker of a bay or of the parallel circuit


@dataclass(frozen=True, eq=False)
class Network:
    """A line with an end for each terminal. A DC line is phase A at 0 Hz.

    Series capacitors, phase spacings and a parallel circuit are taken from the line. Breakers are
    numbered through the line's ends, then those of the parallel circuit, then the bays.
    """

    line: Line
    ends: tuple[End, ...]
    frequency_hz: float  # as it runs, which need not be nominal
    site: FaultSite
    # How far a wave front spreads, as a share of its travel time, in the aerial and earth modes.
    dispersion: tuple[float, float] = (0.0, 0.0)
    leakage_s: float = 20.0  # the time constant with which trapped charge drains
    bays: tuple[Bay, ...] = ()

    @property
    def circuits(self) -> int:
        return 2 if self.line.parallel_circuit else 1

    @property
    def breakers(self) -> int:
        return self.circuits * len(self.ends) + len(self.bays)


class Pole(NamedTuple):
    """One phase of a breaker, by its number, or of the conductor at the site if `end` is None."""

    end: int | None
    phase: int


class Switching(NamedTuple):
    """A pole closes at this time, or opens at its first current zero from then on."""

    time_s: float
    pole: Pole
    closed: bool


@dataclass(frozen=True)
class Conduction:
    """An interval in which one phase's fault path conducts, until it stops or the next begins.

    The path is a resistance and an arc in series to a point that all phases share, which is
    earthed through `earth_ohm`. The arc's conductance follows dg/dt = (|i|/arc_v − g)/arc_tau_s.
    """

    phase: int
    start_s: float
    resistance_ohm: float
    earth_ohm: float = 0.0
    stop_s: float = math.inf  # it goes out at the first current zero from then on
    strike_v: float = 0.0  # it waits for this voltage across the gap
    excess_ohm: float = 0.0  # more resistance at first, which dies away ...
    excess_tau_s: float = 1.0  # ... with this time constant
    arc_v: float = 0.0  # 0 for a metallic contact
    arc_growth_per_s: float = 0.0  # the arc lengthens exponentially at this rate
    arc_tau_s: float = 1e-3
    flicker: float = 0.0  # the path's relative scatter from one half cycle to the next


class PointOnWave(NamedTuple):
    """The angle, as of a sine, that a weighted sum of the site's phase voltages has at time 0."""

    weights: tuple[float, float, float]
    angle_rad: float


@dataclass(frozen=True)
class Script:
    """What happens in one run, which starts from the steady state with no fault."""

    intervals: tuple[Conduction, ...] = ()
    switchings: tuple[Switching, ...] = ()
    open_at_first: frozenset[Pole] = frozenset()
    fault_beyond_cut: bool = False  # on the side of a cut toward the segment's end
    point_on_wave: PointOnWave | None = None
    seed: int = 0  # of the flicker

    @property
    def poles(self) -> frozenset[Pole]:
        """Every pole that is ever open or switched."""
        return self.open_at_first | {switching.pole for switching in self.switchings}
