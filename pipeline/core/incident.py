"""An incident: its faults, trips, recloses and test energisations, at every terminal."""

from collections.abc import Callable, Mapping
from dataclasses import field
from functools import cache, cached_property
from typing import Literal

import numpy as np

from faultcause.pipeline.core.arrays import Complexes
from faultcause.pipeline.core.classes import frozen
from faultcause.pipeline.core.measurements import Measurements
from faultcause.pipeline.core.waveforms import Waveforms

FaultType = Literal["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "DC", "none"]
Direction = Literal["forward", "reverse"]
# What a record shows in place of a fault, the most telling first.
DisturbanceKind = Literal[
    "inrush", "motor start", "energisation", "voltage dip", "dead line", "switching", "noise"
]
Outcome = Literal["none", "successful", "lockout"]


@cache
def faulted_phases(fault_type: FaultType) -> tuple[int, ...]:
    """The rows of the phases in an AC fault, in the order of its name."""
    if fault_type in ("DC", "none"):
        return ()
    return tuple("ABC".index(letter) for letter in fault_type.removesuffix("G"))


@frozen(eq=False)
class Superimposed:
    """What a fault added to the load at one terminal, as RMS phasors in the order of rotation."""

    currents: Complexes = field(default_factory=lambda: np.zeros(3, complex))
    voltages: Complexes | None = None
    healthy_v: complex = 0j  # of phase A, as it would have been without the fault
    reverse_rotation: bool = False  # ACB: the second row is the station's C
    load_a: float = 0.0
    noise_a: float = 0.0
    type_by_samples: FaultType | None = None  # where phasors mislead: a burst, a saturated CT
    distorted: bool = False  # the currents, and not the voltages: a CT saturates


@frozen(eq=False)
class TerminalMeasurement:
    """One fault as one terminal measured it. Times count from the first sample of `waveforms`."""

    waveforms: Waveforms
    fault_type: FaultType  # as it began, or as it settled if it spread within a cycle
    inception_s: float
    clearing_s: float | None  # when the current ends here; None if the segment ends first
    steady_until_s: float  # until any pole opens, the fault evolves, or the segment ends
    frequency_hz: float  # as measured
    prefault_until_s: float | None  # end of at least a cycle of undisturbed load, if there is one
    direction: Direction | None = None  # None where it cannot be told
    evolved_type: FaultType | None = None
    switch_on_to_fault: bool = False  # this terminal's breaker closed onto the fault
    gradual: bool = False  # the current grew slowly, so `inception_s` is rough
    saturated: bool = False  # a CT saturated
    settling_s: float = 0.0  # after inception, while a contact bounced or the fault still spread
    rule: str = ""  # the name of the detection rule that decided
    doubt: str = ""  # why that rule's evidence is thin, if it is
    certain: bool = True  # False for a voltage dip, which is a fault only if another end saw one
    superimposed: Superimposed = field(default_factory=Superimposed)
    steady_until_event: bool = False  # `steady_until_s` is not just the end of the segment
    load_va: complex | None = None  # three-phase power into the line before the fault
    loaded: bool = False  # the segment shows enough load for an opening to be seen
    dead_a: float = 0.0  # a current below this counts as none
    was_in_service: bool = False  # it carried load before, and not only just after closing
    was_dead: bool = False  # no phase carried current before
    zero_s: float = 0.0  # the first sample of `waveforms`, on the incident's time axis
    # When each pole that opened stopped its current, by its row in the order of rotation.
    openings_s: Mapping[int, float] = field(default_factory=dict)

    @property
    def end_s(self) -> float:
        """The clearing, or else the end of the segment."""
        return self.waveforms.duration_s if self.clearing_s is None else self.clearing_s

    @property
    def added_a(self) -> float:
        """The largest superimposed phase current."""
        return float(np.abs(self.superimposed.currents).max())


@frozen(eq=False)
class Fault:
    """One fault, by terminal. A weak terminal that saw only the voltage dip is included."""

    fault_type: FaultType
    measurements: Mapping[str, TerminalMeasurement]
    doubts: tuple[str, ...] = ()  # thin evidence, or terminals that disagree

    @property
    def first(self) -> TerminalMeasurement:
        """The measurement of the first terminal given."""
        return next(iter(self.measurements.values()))

    @property
    def start_s(self) -> float:
        """The earliest inception, on the incident's time axis."""
        return min(each.zero_s + each.inception_s for each in self.measurements.values())

    @property
    def stop_s(self) -> float:
        """The latest clearing, on the incident's time axis."""
        return max(each.zero_s + each.end_s for each in self.measurements.values())

    @property
    def cycles(self) -> float:
        return (self.stop_s - self.start_s) * self.first.frequency_hz

    @property
    def added_a(self) -> float:
        return max(each.added_a for each in self.measurements.values())

    @property
    def phases(self) -> frozenset[int]:
        return frozenset(faulted_phases(self.fault_type))

    @property
    def certain(self) -> bool:
        return any(each.certain for each in self.measurements.values())

    @property
    def was_in_service(self) -> bool:
        return any(each.was_in_service for each in self.measurements.values())

    @property
    def switched_on(self) -> list[TerminalMeasurement]:
        """The terminals whose breaker closed onto it."""
        return [each for each in self.measurements.values() if each.switch_on_to_fault]


@frozen()
class SecondaryArc:
    """What the open phase's voltage showed in a single-pole dead time."""

    present: bool
    extinguished_after_s: float | None = None  # from the trip; None if it burned on, or absent


@frozen(eq=False)
class Trip:
    """A fault and what the protection made of it, up to a reclose that held or a lockout."""

    fault: Fault
    refaults: tuple[Fault, ...] = ()  # one for each reclose that failed
    attempts: int = 0
    outcome: Outcome = "none"  # of the last attempt
    opened: Literal["single-pole", "three-pole"] | None = None  # None if no pole was seen to open
    dead_time_s: float | None = None  # before the first reclose
    secondary_arc: SecondaryArc | None = None  # None where it cannot be seen
    time_ns: int | None = None  # of inception, by the clock of the first terminal that saw it
    utc_offset_s: int | None = None  # of that clock


@frozen(eq=False)
class Energisation:
    """A dead line made live from one end, other than by an automatic reclose."""

    waveforms: Waveforms
    closing_s: float
    onto_fault: Fault | None = None
    time_ns: int | None = None


@frozen(eq=False)
class Incident:
    """Everything that a set of records shows, oldest first."""

    waveforms: tuple[Waveforms, ...]
    trips: tuple[Trip, ...] = ()
    energisations: tuple[Energisation, ...] = ()
    warnings: tuple[str, ...] = ()
    precursors: tuple[Fault, ...] = ()  # self-clearing faults just before the fault of a trip
    disturbance: DisturbanceKind | None = None  # what was seen, if there is no fault
    doubts: tuple[str, ...] = ()  # thin evidence, or terminals that disagree
    # The first sample of each segment that was aligned, on the time axis of the sequence of events.
    zeros_s: Mapping[Waveforms, float] = field(default_factory=dict)
    measure: Callable[[], Measurements] = Measurements

    @cached_property
    def measurements(self) -> Measurements:
        """Taken on first use, since training and grouping have no need of them."""
        return self.measure()
