"""What the simulator knows about an event: labels and test expectations, never inputs."""

from dataclasses import dataclass
from typing import Literal

from faultcause.pipeline.core import FaultType, Line, Outcome, Record

Lookalike = Literal["excavation", "bolted tree", "broken conductor", "solid cable fault"]
Earthing = Literal["solid", "impedance", "isolated"]
DisturbanceName = Literal[
    "energisation", "inrush", "motor start", "switching", "dead line", "noise", "voltage dip"
]


@dataclass(frozen=True)
class LineChannels:
    """The names of the line's own channels in one record, as sets of phases A, B and C."""

    currents: tuple[tuple[str, ...], ...]  # the line's current is the sum of these sets
    voltages: tuple[tuple[str, ...], ...]  # any of these is right; the line's own VTs come first


@dataclass(frozen=True)
class Truth:
    """Type, place, resistance and inception are the first fault's; the reclosing is the last's."""

    cause: str  # `unknown` on a DC link, and where the line has no fault
    fault_type: FaultType
    terminal: str  # that distances count from, as results report them
    distance_km: float | None  # None where the line has no fault
    resistance_ohm: float | None  # with the arc, before the trip; as results count it
    inception_s: float  # from the first sample of the first record; negative if it began earlier
    line: Line  # with its true constants and sources
    line_id: str  # the same for all events on one line, for splits by unseen lines
    line_error_percent: float  # the worst error of Z1 or Z0 in the line data given with the event
    earthing: Earthing = "solid"
    evolved_type: FaultType | None = None  # where it took in another phase before the trip
    gradual: bool = False  # the current grew slowly, so `inception_s` is only when it began to
    trips: int = 1  # more where the fault came back after a reclose that held
    single_pole: bool = False
    attempts: int = 0
    outcome: Outcome = "none"
    locked_out: bool = False  # left dead, after failed recloses or because the line has none
    sequence_recorded: bool = True  # whether the records run past every reclose
    secondary_arc: bool | None = None  # None unless the trip was single-pole
    cut_km: float | None = None  # from `terminal`
    cut_phases: str = ""
    tested: Literal["whole", "shorted", "cut"] | None = None  # as a test energisation found it
    test_records: tuple[int, ...] = ()  # their places in the event's records
    lookalike: Lookalike | None = None  # a natural fault that is electrically a theft
    kind: str = "line fault"  # or a key of `DISTURBANCES`
    disturbance: DisturbanceName | None = None  # what a verdict that finds no fault should name
    external: bool = False  # the fault was outside the line, and other breakers cleared it
    reclose_visible: bool = True  # False if a reclose failed where no recorder could see it
    channels: tuple[LineChannels, ...] = ()  # for each record, where recorders have several bays


@dataclass(frozen=True, eq=False)
class SimulatedEvent:
    """One incident: what an engineer would have of it, and what really happened."""

    records: tuple[tuple[str, Record], ...]  # with their terminals, oldest first
    line: Line | None  # as the user would have it, which may be wrong or missing
    truth: Truth
