"""An incident's timeline: faults, trips, recloses and test energisations, at every end."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from faultcause.pipeline.core.waveforms import Waveforms

FaultType = Literal["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "DC", "none"]
Outcome = Literal["none", "successful", "lockout"]


def faulted_phases(fault_type: FaultType) -> tuple[int, ...]:
    """The rows of the phases in an AC fault, in the order of its name."""
    if fault_type in ("DC", "none"):
        return ()
    return tuple("ABC".index(letter) for letter in fault_type.removesuffix("G"))


@dataclass(frozen=True, eq=False)
class TerminalMeasurement:
    """One spell of fault current as one end saw it. Times are in `waveforms`."""

    waveforms: Waveforms
    fault_type: FaultType  # as it began, or as it settled if it spread within a cycle
    inception_s: float
    clearing_s: float | None  # when the current ends here; None if the stretch ends first
    steady_until_s: float  # until a pole opens at any end, the fault evolves, or the stretch ends
    frequency_hz: float  # as measured
    prefault_until_s: float | None  # end of at least a cycle of undisturbed load, if there is one
    direction: Literal["forward", "reverse"] | None = None  # None where it cannot be told
    evolved_type: FaultType | None = None
    switch_on_to_fault: bool = False  # this end's breaker closed onto the fault
    gradual: bool = False  # grew slowly, so `inception_s` is rough
    saturated: bool = False  # a CT saturated
    settling_s: float = 0.0  # after inception, while a contact bounced or the fault still spread


@dataclass(frozen=True, eq=False)
class Fault:
    """One spell of fault current, by terminal. A weak end that only saw the voltage dip is in."""

    fault_type: FaultType
    measurements: Mapping[str, TerminalMeasurement]


@dataclass(frozen=True)
class SecondaryArc:
    """What the open phase's voltage showed in a single-pole dead time."""

    present: bool
    extinguished_after_s: float | None = None  # from the trip; None if it burned on, or absent


@dataclass(frozen=True, eq=False)
class Trip:
    """A fault and what the protection made of it, up to a reclose that held or a lockout."""

    fault: Fault
    refaults: tuple[Fault, ...] = ()  # one for each reclose that failed
    attempts: int = 0
    outcome: Outcome = "none"  # of the last attempt
    opened: Literal["single-pole", "three-pole"] | None = None  # None if no pole was seen to open
    dead_time_s: float | None = None  # before the first reclose
    secondary_arc: SecondaryArc | None = None  # None where it cannot be seen
    time_ns: int | None = None  # of inception, by the clock of the first end that saw it
    utc_offset_s: int | None = None  # of that clock


@dataclass(frozen=True, eq=False)
class Energisation:
    """A dead line made live from one end, other than by an automatic reclose."""

    waveforms: Waveforms
    closing_s: float
    onto_fault: Fault | None = None
    time_ns: int | None = None


@dataclass(frozen=True, eq=False)
class Incident:
    """Everything that a set of records shows, oldest first."""

    waveforms: tuple[Waveforms, ...]
    trips: tuple[Trip, ...] = ()
    energisations: tuple[Energisation, ...] = ()
    warnings: tuple[str, ...] = ()
