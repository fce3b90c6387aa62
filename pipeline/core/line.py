"""A power line: its sections, their constants, and what the user knows about its ends."""

import math
from collections.abc import Mapping
from dataclasses import field
from typing import Literal

import numpy as np

from faultcause.pipeline.core.arrays import Floats
from faultcause.pipeline.core.classes import frozen

LIGHT_KM_PER_S = 299_792.458
KM_PER_MILE = 1.609344
_MU0_OVER_2PI_MH_PER_KM = 0.2
_TWO_PI_EPSILON0_NF_PER_KM = 55.63


@frozen()
class Mode:
    """The constants of one mode of propagation."""

    r_ohm_per_km: float
    l_mh_per_km: float
    c_nf_per_km: float

    def series_ohm_per_km(self, frequency_hz: float) -> complex:
        """Z = R + jωL."""
        return complex(self.r_ohm_per_km, math.tau * frequency_hz * self.l_mh_per_km * 1e-3)

    def shunt_s_per_km(self, frequency_hz: float) -> complex:
        """Y = jωC."""
        return complex(0.0, math.tau * frequency_hz * self.c_nf_per_km * 1e-9)

    @property
    def surge_ohm(self) -> float:
        """The lossless surge impedance, √(L/C)."""
        return math.sqrt(self.l_mh_per_km / self.c_nf_per_km * 1e6)

    @property
    def velocity_km_per_s(self) -> float:
        """The lossless wave velocity, 1/√(LC)."""
        return 1e6 / math.sqrt(self.l_mh_per_km * self.c_nf_per_km)


@frozen()
class Segment:
    """A uniform section between two nodes. On a DC line both modes are the same."""

    start: str
    end: str
    length_km: float
    positive: Mode
    zero: Mode
    kind: Literal["overhead", "cable"] = "overhead"
    capacitance_assumed: bool = False  # the file gave none, so a typical value stands in
    mutual_ohm_per_km: complex = 0j  # zero-sequence coupling to a parallel line
    wave_velocity_km_per_s: float | None = None  # measured, where the user knows it
    # Between phases A-B, B-C and C-A where the segment is untransposed. Only their ratios count.
    phase_spacings_m: tuple[float, float, float] | None = None

    def phase_matrices(self) -> tuple[Floats, Floats, Floats]:
        """R in Ω/km, L in mH/km and the nodal C in nF/km, each 3 × 3 between phases A, B and C.

        Two phases at a distance D differ from the transposed mean by ln(GMD / D), times μ0/2π in
        their mutual inductance and over 2πε0 in their potential coefficient.
        """
        r, inductance, c = (
            getattr(self.positive, name) * (np.eye(3) - 1 / 3) + getattr(self.zero, name) / 3
            for name in ("r_ohm_per_km", "l_mh_per_km", "c_nf_per_km")
        )
        if self.phase_spacings_m is None:
            return r, inductance, c
        logs = np.log(self.phase_spacings_m)
        ab, bc, ca = logs.mean() - logs
        closeness = np.array([[0, ab, ca], [ab, 0, bc], [ca, bc, 0]])
        potentials = np.linalg.inv(c) + closeness / _TWO_PI_EPSILON0_NF_PER_KM
        c = np.asarray(np.linalg.inv(potentials), np.float64)
        return r, inductance + _MU0_OVER_2PI_MH_PER_KM * closeness, c


@frozen()
class ShuntReactor:
    """A reactor on the line side of a terminal's CTs and breaker, so that the CTs measure it."""

    terminal: str
    x1_ohm: float  # of one phase at the line's frequency: the rated kV² / Mvar
    neutral_ohm: float = 0.0  # the reactance from its star point to earth

    @property
    def x0_ohm(self) -> float:
        return self.x1_ohm + 3 * self.neutral_ohm


@frozen()
class SeriesCapacitor:
    """A bank in each phase, at a terminal or at a node between two segments."""

    node: str
    x_ohm: float  # at the line's frequency
    protective_level_kv: float | None = None  # the crest that its varistor holds; None if unknown
    # False at a terminal whose VTs are on the line side of the bank, which is then in the source.
    inside_vts: bool = True


@frozen()
class Source:
    """The network behind a terminal."""

    z1_ohm: complex
    z0_ohm: complex


@frozen()
class ChannelChoice:
    """A user's word on a terminal's channels, each by its name or its number from 1."""

    currents: tuple[str | int, ...] = ()
    voltages: tuple[str | int, ...] = ()
    neutral: str | int | None = None
    parallel_neutral: str | int | None = None
    current_scale: float = 1.0  # negative for reversed CTs; a ratio for unmarked secondary values
    voltage_scale: float = 1.0
    voltage_side: Literal["line", "bus"] | None = None
    reactor_currents: tuple[str | int, ...] = ()  # of a shunt reactor that the line's CTs include


@frozen()
class Tower:
    """A tower, placed by its distance along the line from a terminal."""

    name: str
    terminal: str
    distance_km: float
    latitude_deg: float | None = None
    longitude_deg: float | None = None


@frozen()
class RiskZone:
    """A part of the line where theft is thought likely, measured from a terminal."""

    name: str
    terminal: str
    start_km: float
    end_km: float


@frozen()
class Line:
    """A line whose segments form a tree with the terminals as its leaves."""

    name: str
    kind: Literal["ac", "dc"]
    nominal_kv: float
    frequency_hz: float  # 0 on a DC line
    terminals: tuple[str, ...]
    segments: tuple[Segment, ...]
    impedance_uncertainty_percent: float = 10.0
    series_compensated: bool = False  # has capacitors, even if `series_capacitors` lists none
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # terminal: stations
    channels: Mapping[str, ChannelChoice] = field(default_factory=dict)
    sources: Mapping[str, Source] = field(default_factory=dict)
    towers: tuple[Tower, ...] = ()
    risk_zones: tuple[RiskZone, ...] = ()
    theft: Mapping[str, float] = field(default_factory=dict)  # overrides of the theft settings
    source: str = "line file"  # the file's name, for messages
    shunt_reactors: tuple[ShuntReactor, ...] = ()
    series_capacitors: tuple[SeriesCapacitor, ...] = ()
    # A like circuit between the same two buses, coupled by the segments' mutual impedance.
    # "earthed" is out of service and earthed at both ends. None if there is none, or it is open.
    parallel_circuit: Literal["in service", "earthed"] | None = None
    priors: Mapping[str, float] = field(default_factory=dict)  # cause: its share of the faults

    @property
    def length_km(self) -> float:
        """The sum of all segments."""
        return sum(segment.length_km for segment in self.segments)
