"""What a caller may choose about simulated events, and the fixed settings of this package."""

from dataclasses import dataclass

from faultcause.models import CAUSES
from faultcause.pipeline.core import InputError, Line, unknown_name

LARGEST_LINE_ERROR_PERCENT = 50


@dataclass(frozen=True)
class DatasetSettings:
    """A share is a probability."""

    # What comes with a simulated event
    tested_share: float = 0.5  # of lockouts, which a test energisation follows
    wide_band_test_share: float = 0.85
    late_reclose_kept_share: float = 0.7  # the records of late recloses reach the engineer
    trip_trigger_share: float = 0.06  # the trip starts the record, not the fault

    # Augmentations. Each event gets one: a second costs another analysis, and teaches no more.
    rerecorded_share: float = 0.5
    shortened_share: float = 0.4
    no_line_file_share: float = 0.2
    all_ends_rerecorded_share: float = 0.15  # of the rerecorded; the rest are of one end
    filtered_samples_per_cycle: tuple[int, ...] = (4, 4, 8, 16)
    slow_samples_per_cycle: tuple[int, ...] = (8, 12, 16, 16, 20)
    cvt_tuning_q: tuple[float, float] = (0.02, 0.3)
    cvt_stray_order: tuple[float, float] = (6, 20)  # its resonance, over the power frequency
    shortened_to_s: tuple[float, float] = (0.12, 0.4)  # after the fault, as a relay's event report

    # Splits
    test_line_share: float = 0.15
    validation_line_share: float = 0.15
    test_event_share: float = 0.2
    least_events_to_test: int = 5  # a cause with fewer real events cannot spare one

    # Users' tables
    longest_label: int = 64  # characters; a longer one is a note in the wrong column
    misspelt_label_likeness: float = 0.8  # two names this alike are probably meant to be one
    misspelt_column_likeness: float = 0.75  # as "form" is like "from"

    # Parallel work and storage
    events_per_shard: int = 100
    events_per_task: int = 20  # about half a second, far above a task's overhead
    incidents_per_task: int = 16
    batches_per_worker: int = 4  # one slow batch idles nobody, and memory stays bounded
    connect_timeout_s: float = 10
    worker_check_period_s: float = 5  # while a cluster's result is awaited
    first_worker_timeout_s: float = 60  # a new cluster may not have its workers yet


SETTINGS = DatasetSettings()


@dataclass(frozen=True)
class SimulationSettings:
    """With the defaults, records are as mixed and incomplete as a utility's archive."""

    seed: int = 0  # another seed gives other lines as well as other events
    lines: int = 400  # the size of the pool that events draw their line from
    cause: str | None = None  # only this one, in place of each in turn
    line: Line | None = None  # only this line; the pool then varies its sources and protection
    dc: bool = False  # DC links in place of AC lines
    all_ends: bool = False  # every terminal records, with voltages
    line_file: bool = False  # line data always come with the event
    whole_sequence: bool = False  # the records hold every reclose
    test_after_lockout: bool = False  # a test energisation at 16 kHz or more follows each lockout
    line_error_percent: float | None = None  # Z1 and Z0 in the line data are off by this much
    disturbances: bool = False  # also events with no fault, external faults and slow following ends
    long_lines: bool = (
        False  # with reactors, series capacitors, parallel circuits, no transposition
    )
    bays: bool = False  # recorders hold other bays and computed channels, under vendors' names
    long_line_share: float = 0.0  # of overhead faults, which are on such long lines

    def __post_init__(self) -> None:
        if self.cause is not None and self.cause not in CAUSES:
            raise InputError("--cause", unknown_name("cause", self.cause, CAUSES))
        if self.lines < 1:
            raise InputError("--lines", f"a pool of {self.lines} lines is empty; give 1 or more")
        if not 0 <= (self.line_error_percent or 0) <= LARGEST_LINE_ERROR_PERCENT:
            raise InputError(
                "--line-error", f"give a percentage from 0 to {LARGEST_LINE_ERROR_PERCENT}"
            )
        if not 0 <= self.long_line_share <= 1:
            raise InputError("--long-line-share", "give a share from 0 to 1")
        if self.dc and self.line is not None and self.line.kind != "dc":
            raise InputError(self.line.source, "this is an AC line; leave out --dc")
        if self.is_dc and self.cause is not None:
            raise InputError("--cause", "faults on DC links have no cause; leave it out")
        for name in ("disturbances", "long_lines", "long_line_share", "bays"):
            if self.is_dc and getattr(self, name):
                raise InputError(f"--{name.replace('_', '-')}", "it is for AC lines; leave it out")
        if (self.long_lines or self.long_line_share) and self.line is not None:
            raise InputError("--long-lines", "it draws its own lines; leave out this or --line")

    @property
    def is_dc(self) -> bool:
        return self.dc if self.line is None else self.line.kind == "dc"

    @property
    def not_modelled(self) -> tuple[str, ...]:
        """What the user's line has but does not describe, so that the simulator leaves it out."""
        if (line := self.line) is None:
            return ()
        coupled = any(part.mutual_ohm_per_km for part in line.segments)
        present = {
            "series compensation": line.series_compensated and not line.series_capacitors,
            "the parallel line": coupled and not line.parallel_circuit,
        }
        return tuple(name for name, has in present.items() if has)
