"""Decodes BINARY, BINARY32 and FLOAT32 data."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faultcause.pipeline.core import Flags, Floats, InputError
from faultcause.pipeline.formats.comtrade.config import ChannelConfig, Config
from faultcause.pipeline.formats.comtrade.samples import Samples
from faultcause.pipeline.formats.settings import SETTINGS, check_samples
from faultcause.pipeline.formats.signals import is_smooth

VALUE_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
MISSING_STAMP = 0xFFFFFFFF
_MISSING_FLOAT = 3.4e38  # the code is the most negative single-precision number
_PADDING = b"\x00\x1a\xff\r\n "
_PADDING_NUMBERS = (0, 0x1A1A1A1A, 0xFFFFFFFF)
_BLOCK_BYTES = 1 << 18  # turning rows into channels is several times faster inside the cache
_BITS = (1 << np.arange(8, dtype=np.uint8))[:, None]


def row_type(data_type: str, analog: int, status_bytes: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analog", VALUE_TYPES[data_type], (analog,)),
            ("status", "u1", (status_bytes,)),
        ]
    )


def decode_binary(data: bytes, config: Config, source: str) -> Samples:
    if numbered := _with_row_numbers(data, config):
        warning = "The rows have no time stamps, so the declared rate was used."
        samples = decode_binary(numbered, config, source)
        return samples._replace(warnings=(*samples.warnings, warning))
    data_type, layout, warnings = _layout(data, config, source)
    rows = np.frombuffer(data, layout, len(data) // layout.itemsize)
    rows = rows[: _sample_count(rows, config.rates[-1][1])]
    if left_over := len(data[rows.nbytes :].strip(_PADDING)):
        warnings.append(f"{left_over:,} bytes after the last whole sample were ignored.")
    check_samples(source, len(rows), len(config.analog), len(config.status_names))

    analog = np.empty((len(config.analog), len(rows)))
    packed = np.empty((rows["status"].shape[1], len(rows)), np.uint8)
    step = max(_BLOCK_BYTES // layout.itemsize, 64)
    with np.errstate(invalid="ignore"):  # a signalling NaN is just another missing value
        for at in range(0, len(rows), step):
            analog[:, at : at + step] = rows["analog"][at : at + step].T
            packed[:, at : at + step] = rows["status"][at : at + step].T
    if layout["number"].byteorder == ">":
        packed = packed[np.arange(len(packed)) ^ 1]
    if len(rows):
        _mark_missing(analog, data_type, config)
    stamps = rows["stamp"].astype(float)
    stamps[stamps == MISSING_STAMP] = np.nan
    status = _unpack(packed, len(config.status_names))
    return Samples(rows["number"].astype(float), stamps, analog, status, data_type, tuple(warnings))


def _with_row_numbers(data: bytes, config: Config) -> bytes | None:
    """Standard rows, if the data's own lack the time stamp, or the sample number too.

    Only the size and the waves can show that, so both must: the declared number of short rows
    fits with little to spare, and read that way the signals are smooth.
    """
    count, analog = config.rates[-1][1], len(config.analog)
    if config.data_type not in VALUE_TYPES or count < 2 or not analog:
        return None
    layout = row_type(config.data_type, analog, 2 * -(-len(config.status_names) // 16))
    body_bytes = layout.itemsize - 8
    for lead_bytes in (4, 0):
        width = lead_bytes + body_bytes
        fits = count * width <= len(data) < count * layout.itemsize
        if not fits or _numbers_count_up(data, layout.itemsize):
            continue
        if lead_bytes and not _numbers_count_up(data, width):
            continue
        short_rows = np.frombuffer(data, np.uint8, count * width).reshape(count, width)
        rows = np.zeros(count, layout)
        rows["number"], rows["stamp"] = np.arange(1, count + 1), MISSING_STAMP
        rows.view(np.uint8).reshape(count, -1)[:, 8:] = short_rows[:, lead_bytes:]
        with np.errstate(all="ignore"):
            if is_smooth(rows["analog"][: SETTINGS.spectrum_samples].T.astype(float)):
                return rows.tobytes()
    return None


def _layout(data: bytes, config: Config, source: str) -> tuple[str, np.dtype[np.void], list[str]]:
    """The declared row, checked against the sample numbers: a wrong width would read as noise."""
    data_type = config.data_type if config.data_type in VALUE_TYPES else "BINARY"
    analog, status = len(config.analog), len(config.status_names)
    status_bytes = 2 * -(-status // 16)
    declared = row_type(data_type, analog, status_bytes)
    if _numbers_count_up(data, declared.itemsize):
        return data_type, declared, []
    if _numbers_count_up(data, declared.itemsize, step=1 << 24):
        return data_type, declared.newbyteorder(">"), ["The data are big-endian."]
    if other := _other_width(data, data_type, analog, status_bytes):
        warning = f"The data are {other}, but the configuration says {data_type}."
        return other, row_type(other, analog, status_bytes), [warning]
    # Some writers pad the status bits to bytes or to 32 bits, or always add a word.
    for width in (status_bytes + 2, -(-status // 8), 4 * -(-status // 32)):
        if _numbers_count_up(data, (layout := row_type(data_type, analog, width)).itemsize):
            return data_type, layout, [f"Each sample has {width} status bytes, not {status_bytes}."]
    # Some devices number their samples oddly, so their order or the size must do.
    expected_bytes = config.rates[-1][1] * declared.itemsize
    has_right_size = len(data.rstrip(_PADDING)) <= expected_bytes <= len(data)
    if has_right_size or (np.diff(_first_numbers(data, declared.itemsize)) >= 0).all():
        return data_type, declared, []
    raise InputError(
        source,
        f"it does not hold {data_type} samples of {analog} analog and {status} status channels, "
        "as its configuration says; check that the two files belong together",
    )


def _first_numbers(data: bytes, row_bytes: int) -> list[int]:
    count = min(len(data) // row_bytes, 32)
    numbers: list[int] = np.ndarray(count, "<u4", data, strides=row_bytes).tolist()
    while numbers and numbers[-1] in _PADDING_NUMBERS:
        numbers.pop()
    return numbers


def _numbers_count_up(data: bytes, row_bytes: int, step: int = 1) -> bool:
    steps = [b - a for a, b in pairwise(_first_numbers(data, row_bytes))]
    return 2 * steps.count(step) > len(steps)


def _other_width(data: bytes, data_type: str, analog: int, status_bytes: int) -> str | None:
    """The data type, where values are twice or half as wide as declared."""
    other = "BINARY32" if data_type == "BINARY" else "BINARY"
    layout = row_type(other, analog, status_bytes)
    if not _numbers_count_up(data, layout.itemsize):
        return None
    if other == "BINARY":
        return other
    # Read as floats, integers are nearly all vanishingly small, huge or NaN.
    values = np.frombuffer(data, layout, min(len(data) // layout.itemsize, 1000))["analog"]
    exponents = (values[values != 0] >> 23 & 0xFF) - 127
    return "FLOAT32" if 10 * np.count_nonzero(abs(exponents) < 30) > 9 * exponents.size else other


def _sample_count(rows: NDArray[np.void], declared: int) -> int:
    """How many rows are samples. Those past the declared end must go on counting."""
    numbers = rows["number"]
    is_numbered = len(rows) > 1 and numbers[1] != numbers[0]
    if 0 < declared < len(rows) and (is_numbered or declared == 1):
        steps = np.diff(numbers[max(declared - 2, 0) :].astype(np.int64))
        stops = np.flatnonzero(steps != (steps[0] if declared > 1 else 1))
        return max(declared - 1, 1) + int(stops[0]) if len(stops) else len(rows)
    if len(rows) == declared or not len(rows) or numbers[-1] not in _PADDING_NUMBERS:
        return len(rows)
    real_bytes = len(rows.tobytes().rstrip(_PADDING))
    return max(-(-real_bytes // rows.itemsize), declared if declared < len(rows) else 0)


def _mark_missing(analog: Floats, data_type: str, config: Config) -> None:
    if data_type == "FLOAT32":
        for values in analog:
            if not -_MISSING_FLOAT < values.min() <= values.max() < _MISSING_FLOAT:
                values[~(np.abs(values) < _MISSING_FLOAT)] = np.nan
        return
    code = float(np.iinfo(VALUE_TYPES[data_type]).min)
    for values, channel, least in zip(analog, config.analog, analog.min(axis=1), strict=True):
        if data_type == "BINARY" and channel.lowest >= 0 and least < 0:
            _mark_unsigned(values, channel, config.revision)
        if least == code:
            is_code = values == code
            if channel.lowest > code or not _is_clipped(values, is_code, code):
                values[is_code] = np.nan


def _mark_unsigned(values: Floats, channel: ChannelConfig, revision: int) -> None:
    """In a channel declared never negative, 0xFFFF is the 1991 code for a missing value."""
    if revision == 1991 and channel.lowest < channel.highest != 65535:
        values[values == -1] = np.nan
    if channel.highest in (65534, 65535):
        values[values < 0] += 65536


def _is_clipped(values: Floats, is_code: Flags, code: float) -> bool:
    """Whether the signal runs into the bottom of its range, rather than dropping there at once."""
    edges = np.flatnonzero(is_code[1:] != is_code[:-1])
    beside = np.maximum(values[edges], values[edges + 1])
    return len(beside) > 0 and bool(np.median(beside) < code / 2)


def _unpack(packed: NDArray[Any], channels: int) -> Flags:
    """Most of a relay's hundreds of bits are never set, and those need no work."""
    flags = np.zeros((channels, packed.shape[1]), np.bool_)
    ever = np.unpackbits(np.bitwise_or.reduce(packed, axis=1), bitorder="little")
    used = np.flatnonzero(ever[:channels])
    flags[used] = (packed[used // 8] & _BITS[used % 8]) != 0
    return flags
