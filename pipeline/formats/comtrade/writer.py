"""Writes a record as COMTRADE."""

import io
import os
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from faultcause.pipeline.core import AnalogChannel, Floats, InputError, Record, frozen, to_datetime
from faultcause.pipeline.formats.comtrade.binary import MISSING_STAMP, row_type
from faultcause.pipeline.formats.settings import SETTINGS
from faultcause.pipeline.formats.text import clean_name

DataType = Literal["ASCII", "BINARY", "BINARY32", "FLOAT32"]
Revision = Literal[1991, 1999, 2013]

_FULL_SCALE = {"ASCII": 99998, "BINARY": 32767, "BINARY32": 2**31 - 1}


@frozen(eq=False)
class _StoredChannel:
    """A channel as whole numbers or floats: its value is gain · stored + offset."""

    values: Floats
    gain: float
    offset: float
    lowest: float
    highest: float


def write_comtrade(
    record: Record,
    path: str | os.PathLike[str],
    *,
    data_type: DataType = "BINARY",
    revision: Revision = 2013,
    encoding: str = "utf-8",
) -> Path:
    """Write a record in primary values, replacing any files there, and return the main file.

    Args:
        record: Commas in its names become semicolons, as COMTRADE cannot quote.
        path: A name ending in .cff gives one file, and any other a .cfg with its .dat.
        data_type: How the samples are stored.
        revision: The standard's year. The 32-bit types and .cff need 2013.
        encoding: Of the configuration's text.

    Raises:
        InputError: If these options cannot hold the record, or the file cannot be written.
    """
    path = Path(path)
    is_single = path.suffix.lower() == ".cff"
    if data_type not in (*_FULL_SCALE, "FLOAT32") or revision not in (1991, 1999, 2013):
        raise InputError(path, f"COMTRADE has no {data_type} data of revision {revision}")
    if revision != 2013 and (is_single or data_type.endswith("32")):
        raise InputError(path, f"{'.cff' if is_single else data_type} needs revision 2013")
    if not is_single and path.suffix.lower() != ".cfg":
        path = path.with_name(f"{path.name}.cfg")

    stored = [_store(channel.values, data_type, revision) for channel in record.analog]
    rates = _rates(record.time_s)
    in_nanoseconds = revision == 2013 and _needs_nanoseconds(record, rates)
    stamps, multiplier = _stamps(record.time_s, 1e-9 if in_nanoseconds else 1e-6)
    if not rates and ((np.diff(stamps) <= 0).any() or (revision == 1991 and multiplier != 1)):
        raise InputError(path, f"the time stamps of revision {revision} cannot hold these times")
    lines = [
        *_channel_lines(record, stored, revision),
        f"{record.frequency_hz or 0:.12g}",
        str(len(rates)),
        *(f"{rate_hz:.12g},{last}" for rate_hz, last in rates or [(0.0, len(stamps))]),
        *_date_lines(record, revision, in_nanoseconds),
        data_type,
        *([str(multiplier)] if revision > 1991 else []),
        *(_time_code_lines(record.utc_offset_s) if revision == 2013 else []),
    ]
    try:
        config = "".join(f"{line}\r\n" for line in lines).encode(encoding)
    except (LookupError, UnicodeError):
        raise InputError(path, f"the names cannot be written as {encoding}; use utf-8") from None
    if data_type == "ASCII":
        data = _ascii_rows(record, stamps, stored, revision)
    else:
        data = _binary_rows(record, stamps, stored, data_type, revision)
    _save(path, config, data, data_type)
    return path


def _save(path: Path, config: bytes, data: bytes, data_type: str) -> None:
    try:
        if path.suffix.lower() == ".cff":
            kind = "DAT ASCII" if data_type == "ASCII" else f"DAT {data_type}: {len(data)}"
            parts = {"CFG": config, "INF": b"", "HDR": b"", kind: data}
            marked = (f"--- file type: {name} ---\r\n".encode() + parts[name] for name in parts)
            path.write_bytes(b"".join(marked))
        else:
            # The data go first, so that whoever watches for the .cfg finds a whole record.
            path.with_suffix(".DAT" if path.suffix.isupper() else ".dat").write_bytes(data)
            path.write_bytes(config)
    except OSError as error:
        raise InputError(path, f"it cannot be written ({error.strerror})") from None


def _store(values: Floats, data_type: str, revision: int) -> _StoredChannel:
    values = np.where(np.isfinite(values), values, np.nan)
    peak = float(np.fmax.reduce(np.abs(values), initial=0.0)) or 1.0
    if data_type == "FLOAT32":
        return _StoredChannel(values, 1.0, 0.0, -peak, peak)
    full = _FULL_SCALE[data_type]
    if revision == 1991 and data_type == "BINARY":
        # Only 0 to 32766 are used, which keeps -1 free as this revision's missing value.
        half = full // 2
        return _StoredChannel(np.rint(values / peak * half) + half, peak / half, -peak, 0, 2 * half)
    return _StoredChannel(np.rint(values / peak * full), peak / full, 0.0, -full, full)


def _rates(time_s: Floats) -> list[tuple[float, int]]:
    """Each rate with its last sample; none if only time stamps can describe the axis."""
    steps_s = np.diff(time_s)
    changes = (
        np.flatnonzero(np.abs(np.diff(steps_s)) > SETTINGS.written_step_tolerance * steps_s[1:]) + 1
    )
    if not len(steps_s) or len(changes) >= SETTINGS.max_written_rates:
        return []
    edges = [0, *changes.tolist(), len(steps_s)]
    return [
        ((last - first) / float(time_s[last] - time_s[first]), last + 1)
        for first, last in pairwise(edges)
    ]


def _needs_nanoseconds(record: Record, rates: list[tuple[float, int]]) -> bool:
    is_fast = any(rate_hz > 1e5 for rate_hz, _ in rates)  # a microsecond is a tenth of its step
    return not rates or is_fast or (record.start_ns or 0) % 1000 != 0


def _stamps(time_s: Floats, tick_s: float) -> tuple[Floats, int]:
    """Time stamps that fit 32 bits, and the multiplier that makes them fit."""
    ticks = (time_s - time_s[0]) / tick_s
    multiplier = int(ticks[-1] // (MISSING_STAMP - 1)) + 1
    return np.rint(ticks / multiplier), multiplier


def _channel_lines(record: Record, stored: list[_StoredChannel], revision: int) -> list[str]:
    analog, status = len(record.analog), len(record.status)
    year, ratio, place = ("", "", "") if revision == 1991 else (f",{revision}", ",1,1,P", ",,")
    return [
        f"{_field(record.station)},{_field(record.device)}{year}",
        f"{analog + status},{analog}A,{status}D",
        *(
            f"{number},{_analog_fields(*pair)}{ratio}"
            for number, pair in enumerate(zip(record.analog, stored, strict=True), 1)
        ),
        *(f"{n},{_field(channel.name)}{place},0" for n, channel in enumerate(record.status, 1)),
    ]


def _analog_fields(channel: AnalogChannel, stored: _StoredChannel) -> str:
    names = map(_field, (channel.name, channel.phase, channel.circuit, channel.unit))
    numbers = (stored.gain, stored.offset, channel.skew_s * 1e6, stored.lowest, stored.highest)
    return ",".join([*names, *(f"{number:.15g}" for number in numbers)])


def _field(name: str) -> str:
    return clean_name(name).replace(",", ";")


def _date_lines(record: Record, revision: int, in_nanoseconds: bool) -> list[str]:
    """The standard has no way to say that a date is unknown; devices write zeros."""
    decimals = 9 if in_nanoseconds else 6
    if record.start_ns is None:
        return [f"00/00/0000,00:00:00.{0:0{decimals}}"] * 2
    layout = "%m/%d/%y,%H:%M:%S" if revision == 1991 else "%d/%m/%Y,%H:%M:%S"
    return [
        f"{to_datetime(time_ns):{layout}}.{f'{time_ns % 10**9:09}'[:decimals]}"
        for time_ns in (record.start_ns, record.start_ns + round((record.trigger_s or 0) * 1e9))
    ]


def _time_code_lines(utc_offset_s: int | None) -> list[str]:
    if utc_offset_s is None:
        return ["x,x", "F,3"]  # no time zone; clock unreliable; leap seconds unknown
    hours, minutes = divmod(abs(utc_offset_s) // 60, 60)
    code = f"{'-' if utc_offset_s < 0 else '+'}{hours}" + (f"h{minutes:02}" if minutes else "")
    return [f"{code},{code}", "0,0"]


def _ascii_rows(
    record: Record, stamps: Floats, stored: list[_StoredChannel], revision: int
) -> bytes:
    columns = [np.arange(1, len(stamps) + 1), stamps, *(channel.values + 0.0 for channel in stored)]
    table = np.column_stack([*columns, *(channel.values for channel in record.status)])
    text = io.BytesIO()
    np.savetxt(text, table, fmt="%.0f", delimiter=",", newline="\r\n")
    return text.getvalue().replace(b"nan", b"" if revision == 1991 else b"99999")


def _binary_rows(
    record: Record, stamps: Floats, stored: list[_StoredChannel], data_type: str, revision: int
) -> bytes:
    rows = np.zeros(len(stamps), row_type(data_type, len(stored), 2 * -(-len(record.status) // 16)))
    rows["number"], rows["stamp"] = np.arange(1, len(rows) + 1), stamps
    missing = -1 if revision == 1991 else -_FULL_SCALE.get(data_type, np.nan) - 1
    for index, channel in enumerate(stored):
        rows["analog"][:, index] = np.where(np.isnan(channel.values), missing, channel.values)
    for index, status in enumerate(record.status):
        rows["status"][:, index // 8] |= status.values.astype(np.uint8) << index % 8
    return rows.tobytes()
