"""What a caller may choose about simulated events; all else is drawn at random."""

from dataclasses import dataclass

from faultcause.models import CAUSES
from faultcause.pipeline.core import InputError, Line, unknown_name

LARGEST_LINE_ERROR_PERCENT = 50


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

    def __post_init__(self) -> None:
        if self.cause is not None and self.cause not in CAUSES:
            raise InputError("--cause", unknown_name("cause", self.cause, CAUSES))
        if self.lines < 1:
            raise InputError("--lines", f"a pool of {self.lines} lines is empty; give 1 or more")
        if not 0 <= (self.line_error_percent or 0) <= LARGEST_LINE_ERROR_PERCENT:
            raise InputError(
                "--line-error", f"give a percentage from 0 to {LARGEST_LINE_ERROR_PERCENT}"
            )
        if self.dc and self.line is not None and self.line.kind != "dc":
            raise InputError(self.line.source, "this is an AC line; leave out --dc")
        if self.is_dc and self.cause is not None:
            raise InputError("--cause", "faults on DC links have no cause; leave it out")

    @property
    def is_dc(self) -> bool:
        return self.dc if self.line is None else self.line.kind == "dc"

    @property
    def not_modelled(self) -> tuple[str, ...]:
        """What the user's line has that the simulator leaves out."""
        if self.line is None:
            return ()
        present = {
            "series compensation": self.line.series_compensated,
            "the parallel line": any(part.mutual_ohm_per_km for part in self.line.segments),
        }
        return tuple(name for name, has in present.items() if has)
