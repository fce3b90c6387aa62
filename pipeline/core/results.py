"""What the physics concludes about an incident."""

from collections.abc import Callable, Mapping
from dataclasses import field

import numpy as np

from faultcause.pipeline.core.arrays import Floats
from faultcause.pipeline.core.classes import frozen
from faultcause.pipeline.core.incident import FaultType, Incident, Trip
from faultcause.pipeline.core.line import Line
from faultcause.pipeline.core.record import RelayReport
from faultcause.pipeline.core.waveforms import Waveforms

# How long after its first wave a terminal received a reflection, by that terminal and the one
# whose round trip to the fault the reflection made. Its own is the reflection from the fault.
ReflectionLags = Mapping[tuple[str, str], float]


@frozen(eq=False)
class Estimate:
    """One method's answer, counted from the same terminal as the location it belongs to."""

    method: str
    distance_km: float
    spread_km: float
    # The method along the fault: window centres from inception, and its answer in each.
    trace_s: Floats = field(default_factory=lambda: np.empty(0))
    trace_km: Floats = field(default_factory=lambda: np.empty(0))


@frozen()
class Site:
    """A location on the ground, from the towers in the line file."""

    span: tuple[str, str]
    search: tuple[str, str]  # the towers that enclose the interval
    latitude_deg: float | None = None
    longitude_deg: float | None = None


@frozen()
class Location:
    """The best distance from `terminal` with its 90% interval; none if the fault is external."""

    terminal: str
    method: str
    distance_km: float | None
    low_km: float | None
    high_km: float | None
    external: bool = False
    site: Site | None = None


@frozen()
class Resistance:
    """To earth for one phase, between the phases for two, per phase for three."""

    value_ohm: float
    low_ohm: float  # a 90% interval
    high_ohm: float
    all_ends: bool  # whether every infeed was measured


@frozen()
class ArcVoltage:
    """The height of an arc's square wave, and what would pass for one in this record."""

    value_v: float
    noise_v: float


@frozen()
class LineCheck:
    """Whether the records agree with the line file; `fits` is None where they cannot tell."""

    fits: bool | None = None
    # The measured value over the file's, for those of r1, x1, r0, x0 and c that were determined;
    # and `length` where the file's length is in doubt.
    factors: Mapping[str, float] = field(default_factory=dict)
    reason: str = "The records do not measure the line."


@frozen(eq=False)
class Placement:
    """Where one fault was, by every method that applied."""

    location: Location | None = None
    estimates: tuple[Estimate, ...] = ()
    resistance: Resistance | None = None
    steady_s: tuple[float, float] | None = None  # the interval used, from inception
    warnings: tuple[str, ...] = ()
    line_check: LineCheck = field(default_factory=LineCheck)  # by this fault alone


@frozen()
class Disconnect:
    """A cut conductor, counted from the terminal that locations count from."""

    terminal: str
    distance_km: float
    spread_km: float  # a standard deviation
    phases: str


@frozen(eq=False)
class CutTest:
    """What a test energisation showed; `disconnect` is None on a whole or a shorted line."""

    terminal: str  # that the curves count from
    disconnect: Disconnect | None
    conclusive: bool  # False where the record could not have shown a cut
    # Distances, and each phase's objective there. Costly, and wanted only for a plot.
    trace_objective: Callable[[], tuple[Floats, Floats]] | None = None
    time_ns: int | None = None
    warnings: tuple[str, ...] = ()
    charging_share: float | None = None  # the least that the line can have drawn, of the file's
    possible_cut: Disconnect | None = None  # unproven, unless a fault is located there too
    may_be_line_end: bool = False  # the line would end at that cut if its km were given as miles


@frozen(eq=False)
class LocatedTrip:
    """A trip and the place of its fault."""

    trip: Trip
    placement: Placement
    arc: ArcVoltage | None = None  # None where it was not measured


@frozen(eq=False)
class Analysis:
    """All the physics of one incident. The type, inception and placement are the first fault's."""

    line: Line | None
    incident: Incident
    fault_type: FaultType | None  # None for a fault whose phases cannot be told
    inception_s: float | None  # from the first sample of the first record given
    placement: Placement
    trips: tuple[LocatedTrip, ...] = ()
    cut_test: CutTest | None = None
    doubts: tuple[str, ...] = ()  # thin evidence, or ends that disagree; also in `warnings`
    relay_reports: Mapping[str, RelayReport] = field(default_factory=dict)  # by terminal
    warnings: tuple[str, ...] = ()
    line_check: LineCheck = field(default_factory=LineCheck)  # by the whole incident
    # The first travelling wave in each segment that shows one, from the segment's first sample.
    arrivals_s: Mapping[Waveforms, float] = field(default_factory=dict)
    reflections_s: ReflectionLags = field(default_factory=dict)  # if waves gave the location

    @property
    def time_ns(self) -> int | None:
        """When the first fault began, or else the first record, by the device's clock."""
        times = [located.trip.time_ns for located in self.trips]
        times += [
            waveforms.start_ns + round(arrival_s * 1e9)
            for waveforms, arrival_s in self.arrivals_s.items()
            if waveforms.start_ns is not None
        ]
        times += [waveforms.start_ns for waveforms in self.incident.waveforms]
        return next((time for time in times if time is not None), None)
