"""One terminal's phase voltages and currents, evenly sampled."""

import math
from typing import Literal

import numpy as np

from faultcause.pipeline.core.arrays import Flags, Floats
from faultcause.pipeline.core.classes import frozen
from faultcause.pipeline.core.record import StatusChannel

LONGEST_BREAK_S = 2.0  # a dead line may ring for about as long


@frozen(eq=False)
class Waveforms:
    """An unbroken segment of a record, with no missing values.

    Rows are the phases A, B and C as the station names them, or the one pole of a DC line.
    Currents are positive into the line. Times in a segment count from its own first sample.
    """

    source: str
    terminal: str
    rate_hz: float
    frequency_hz: float  # nominal; 0 on a DC line
    currents_a: Floats  # (phases, samples)
    voltages_v: Floats | None  # to earth; None in a record of currents alone
    neutral_a: Floats | None = None  # IA + IB + IC from a CT of its own
    parallel_neutral_a: Floats | None = None  # 3·I0 of a parallel line
    reactor_a: Floats | None = None  # (phases, samples), of a reactor that `currents_a` include
    poles_open: Flags | None = None  # (phases, samples), from breaker contacts
    voltage_side: Literal["line", "bus"] | None = None  # where the line file says
    reverse_rotation: bool = False  # ACB
    record_index: int = 0  # the record's place among those given
    offset_s: float = 0.0  # of the first sample, from the record's first
    start_ns: int | None = None  # of the first sample, by the device's clock
    utc_offset_s: int | None = None
    current_step_a: float = 0.0  # of the recorder's converter; 0 if unknown
    primary: bool = True  # False where the scale is unknown, so that no impedance can be measured
    earth_voltages: bool = True  # False if made from phase-to-phase voltages: V0 is unknown
    earth_currents: bool = True  # False if a phase was made from the other two: I0 is unknown
    # False if none was recorded: each row is then a third of `neutral_a`, or zero without that.
    phase_currents: bool = True
    whole_phases: bool = True  # False if a phase was made up, and so is wrong in an earth fault
    # By the relay, which spreads every step over 1.25 cycles. The file says so, or detection finds
    # it in the fault's edges.
    filtered: bool = False
    clipped: bool = False  # some crests were beyond the recorder's range, and are rebuilt
    device: str = ""  # the recorder; main and backup relays have a clock each
    current_name: str = ""  # of one of the current channels, which often names the bay
    channel_names: tuple[str, ...] = ()  # of the record's channels that the signals are made from
    status: tuple[StatusChannel, ...] = ()  # those of the whole record, of any bay
    status_time_s: Floats | None = None  # of their samples, from this segment's first

    @property
    def samples(self) -> int:
        return int(self.currents_a.shape[1])

    @property
    def duration_s(self) -> float:
        return (self.samples - 1) / self.rate_hz

    @property
    def time_s(self) -> Floats:
        return np.arange(self.samples) / self.rate_hz

    @property
    def cycle_s(self) -> float:
        return 1 / self.frequency_hz

    def index(self, time_s: float) -> int:
        """The first sample at or after a time, kept inside the segment."""
        return min(max(math.ceil(time_s * self.rate_hz - 1e-6), 0), self.samples)

    def continues(self, earlier: "Waveforms") -> bool:
        """Whether this is the same recorder going on, after at most a short break."""
        if self.record_index == earlier.record_index:
            apart_s = self.offset_s - earlier.offset_s
        elif self.start_ns is None or earlier.start_ns is None or not self._is_like(earlier):
            return False
        else:
            apart_s = (self.start_ns - earlier.start_ns) / 1e9
        return 0 < apart_s < earlier.duration_s + LONGEST_BREAK_S

    def _is_like(self, other: "Waveforms") -> bool:
        same_rate = math.isclose(self.rate_hz, other.rate_hz, rel_tol=0.01)
        return same_rate and (self.terminal, self.device) == (other.terminal, other.device)
