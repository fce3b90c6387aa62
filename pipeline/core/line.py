"""A power line: its sections, their constants, and what the user knows about its ends."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

LIGHT_KM_PER_S = 299_792.458
KM_PER_MILE = 1.609344


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class Segment:
    """A uniform stretch between two nodes. On a DC line both modes are the same."""

    start: str
    end: str
    length_km: float
    positive: Mode
    zero: Mode
    kind: Literal["overhead", "cable"] = "overhead"
    capacitance_assumed: bool = False  # the file gave none, so a typical value stands in
    mutual_ohm_per_km: complex = 0j  # zero-sequence coupling to a parallel line
    wave_velocity_km_per_s: float | None = None  # measured, where the user knows it


@dataclass(frozen=True)
class Source:
    """The network behind a terminal."""

    z1_ohm: complex
    z0_ohm: complex


@dataclass(frozen=True)
class ChannelChoice:
    """A user's word on a terminal's channels, each by its name or its number from 1."""

    currents: tuple[str | int, ...] = ()
    voltages: tuple[str | int, ...] = ()
    neutral: str | int | None = None
    parallel_neutral: str | int | None = None
    current_scale: float = 1.0  # negative for reversed CTs; a ratio for unmarked secondary values
    voltage_scale: float = 1.0
    voltage_side: Literal["line", "bus"] | None = None


@dataclass(frozen=True)
class Tower:
    """A tower, placed by its distance along the line from a terminal."""

    name: str
    terminal: str
    distance_km: float
    latitude_deg: float | None = None
    longitude_deg: float | None = None


@dataclass(frozen=True)
class RiskZone:
    """A stretch where theft is thought likely, measured from a terminal."""

    name: str
    terminal: str
    start_km: float
    end_km: float


@dataclass(frozen=True)
class Line:
    """A line whose segments form a tree with the terminals as its leaves."""

    name: str
    kind: Literal["ac", "dc"]
    nominal_kv: float
    frequency_hz: float  # 0 on a DC line
    terminals: tuple[str, ...]
    segments: tuple[Segment, ...]
    impedance_uncertainty_percent: float = 10.0
    series_compensated: bool = False
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # terminal: stations
    channels: Mapping[str, ChannelChoice] = field(default_factory=dict)
    sources: Mapping[str, Source] = field(default_factory=dict)
    towers: tuple[Tower, ...] = ()
    risk_zones: tuple[RiskZone, ...] = ()
    theft: Mapping[str, float] = field(default_factory=dict)  # overrides of the theft settings
    source: str = "line file"  # the file's name, for messages

    @property
    def length_km(self) -> float:
        """The sum of all segments."""
        return sum(segment.length_km for segment in self.segments)
