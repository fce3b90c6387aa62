"""The figures that a fault report states: currents, voltages, times and the sequence of events."""

from typing import Literal, NamedTuple

# In the order in which events of one instant are listed.
EventKind = Literal["close", "fault", "spread", "pickup", "trip", "open", "restrike", "cleared"]


class EndMeasurements(NamedTuple):
    """One fault at one end of the line. What the record cannot support is None.

    Currents and voltages are RMS values at the power frequency.
    """

    terminal: str
    current_a: float | None = None  # of the largest phase
    residual_a: float | None = None  # IA + IB + IC
    voltage_pu: float | None = None  # of the lowest phase to earth, over that before the fault
    load_a: float | None = None  # of the largest phase, before the fault
    clearing_s: float | None = None  # from inception until the fault current ends here
    dead_time_s: float | None = None  # from then until this end's breaker closes
    relay_s: float | None = None  # from inception to the trip contact
    breaker_s: float | None = None  # from the trip contact to the interruption
    slow_breaker: bool | None = None  # this and the next are also true for a later fault
    restrike: bool | None = None  # the current came back through a pole that had stopped it


class SequenceEvent(NamedTuple):
    """One line of the sequence of events."""

    time_s: float  # from the first fault's inception; with no fault, from the first sample
    terminal: str
    event: EventKind
    phases: str = ""  # as "A" or "BC", where they are known
    channel: str | None = None  # the status channel that shows a pickup or a trip


class Measurements(NamedTuple):
    """An incident's figures."""

    ends: tuple[EndMeasurements, ...] = ()  # of the first fault, at each end that saw it
    sequence: tuple[SequenceEvent, ...] = ()  # of all ends, oldest first
