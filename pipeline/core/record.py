"""A fault record as its file holds it, whatever the format."""

from dataclasses import dataclass

from faultcause.pipeline.core.arrays import Flags, Floats
from faultcause.pipeline.core.classes import frozen

LARGEST_VALUE = 1e30  # beyond this a sample counts as missing, so squares and sums stay finite


@frozen(eq=False)
class AnalogChannel:
    """One measured signal, in primary values with no unit prefix; NaN marks a missing sample."""

    name: str
    unit: str  # "V" and "A" for voltages and currents, else as the file spells it
    values: Floats
    phase: str = ""
    circuit: str = ""
    skew_s: float = 0.0  # how much later than the record's time axis it was sampled
    ratio: float = 1.0  # of its transformer, primary over secondary, as the file declares
    ratio_applied: bool = False  # the file flags the values as secondary


@dataclass(frozen=True, eq=False, init=False)
class StatusChannel:
    """One on/off signal, such as a trip command or a breaker contact."""

    name: str
    values: Flags

    def __init__(self, name: str, values: Flags) -> None:
        # A relay has hundreds, and this is twice as fast as a frozen class's own way.
        fields = self.__dict__
        fields["name"], fields["values"] = name, values


@frozen()
class RelayReport:
    """What the relay itself concluded, and its line settings in primary values."""

    fault_type: str | None = None
    distance_km: float | None = None
    distance_fraction: float | None = None  # of the line; known even where the unit is not
    length_km: float | None = None
    z1_ohm: complex | None = None
    z0_ohm: complex | None = None
    nominal_kv: float | None = None
    series_compensated: bool = False
    length_unit_assumed: bool = False  # the relay names none; km or miles was judged by Z1


@frozen(eq=False)
class Record:
    """The channels of one recording on a shared time axis."""

    source: str  # the file's name, for messages
    time_s: Floats  # from the first sample; rising, but not always evenly
    analog: tuple[AnalogChannel, ...]
    status: tuple[StatusChannel, ...] = ()
    station: str = ""
    device: str = ""
    start_ns: int | None = None  # the first sample by the device's clock, counted from 1970
    trigger_s: float | None = None  # from the first sample
    utc_offset_s: int | None = None  # the device's clock minus UTC, where the file says
    frequency_hz: float | None = None  # as declared, which may be 0 or wrong
    relay: RelayReport | None = None
    warnings: tuple[str, ...] = ()
    truncated: bool = False  # fewer samples than declared, as when a copy is still under way
    file_format: str = ""  # in words, such as "COMTRADE 1999 BINARY, cp1251"
    filtered: bool = False  # the relay passed the samples through its one-cycle filter
    cfg_station: str = ""  # what the .cfg calls the station, where `station` is from the header

    @property
    def duration_s(self) -> float:
        """From the first sample to the last."""
        return float(self.time_s[-1] - self.time_s[0])


@frozen()
class RecordHeader:
    """Where and when a record was made, which is all that grouping an archive needs."""

    station: str
    device: str
    start_ns: int | None
    duration_s: float
    utc_offset_s: int | None = None
    cfg_station: str = ""  # as in `Record`
