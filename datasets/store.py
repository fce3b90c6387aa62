"""Simulated events on disk: a folder of shards and a manifest, the same bytes for the same events.

A shard is a zip with two members for each event: `N.json` describes it, and `N.bin` holds its
samples as 16-bit differences, low bytes then high bytes, deflated. Nothing is lost.
"""

import json
import math
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from itertools import groupby
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from faultcause.datasets.settings import SETTINGS
from faultcause.datasets.truth import SimulatedEvent, Truth
from faultcause.pipeline.core import (
    AnalogChannel,
    Floats,
    InputError,
    Line,
    Record,
    StatusChannel,
)
from faultcause.pipeline.formats import format_line, write_comtrade

VERSION = 2  # which added keys to the truth and the line; in version 1 they take their defaults
MANIFEST = "events.json"
SHARD_PATTERN = "shard-*.zip"
_AGAIN = "run `faultcause simulate` again"
_RECORD_FIELDS = ("source", "station", "device", "start_ns", "trigger_s", "frequency_hz")

Json = dict[str, Any]
Packed = tuple[bytes, bytes]
CASE_VERSION = 1


def write_events(packed: Iterable[Packed], folder: Path) -> int:
    """Store events that `pack` has prepared, in place of any there, and return their number."""
    folder.mkdir(parents=True, exist_ok=True)
    # The manifest goes first and comes last, so an interrupted run is never taken for a whole one.
    (folder / MANIFEST).unlink(missing_ok=True)
    for stale in folder.glob(SHARD_PATTERN):
        stale.unlink()
    count = 0
    for number, group in groupby(
        enumerate(packed), lambda item: item[0] // SETTINGS.events_per_shard
    ):
        with zipfile.ZipFile(_shard_path(folder, number), "w") as shard:
            shard.comment = str(VERSION).encode()
            for index, (description, samples) in group:
                # A bare ZipInfo has a fixed date, which keeps the bytes the same.
                shard.writestr(zipfile.ZipInfo(f"{index}.json"), description, zipfile.ZIP_DEFLATED)
                shard.writestr(zipfile.ZipInfo(f"{index}.bin"), samples)
                count += 1
    manifest = {
        "version": VERSION,
        "events": count,
        "shards": math.ceil(count / SETTINGS.events_per_shard),
    }
    (folder / MANIFEST).write_text(json.dumps(manifest) + "\n", encoding="utf-8")
    return count


def count_events(folder: Path) -> int:
    return _manifest(folder)[0]


def shards(folder: Path) -> list[Path]:
    """The shards in order, each of which can be read on its own."""
    return [_shard_path(folder, number) for number in range(_manifest(folder)[1])]


def read_events(folder: str | Path) -> Iterator[SimulatedEvent]:
    """The events that `faultcause simulate` stored in a folder, in order and one at a time.

    Raises:
        InputError: The folder holds no finished set, or one that is damaged or of a newer format.
    """
    for path in shards(Path(folder)):
        yield from read_shard(path)


def read_shard(path: Path) -> Iterator[SimulatedEvent]:
    try:
        with zipfile.ZipFile(path) as shard:
            _check_version(path, int(shard.comment))
            names = shard.namelist()
            for description, samples in zip(names[::2], names[1::2], strict=True):
                yield unpack((shard.read(description), shard.read(samples)))
    except (OSError, zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError) as error:
        raise InputError(path, f"this shard cannot be read ({error}); {_AGAIN}") from None


def _shard_path(folder: Path, number: int) -> Path:
    return folder / SHARD_PATTERN.replace("*", f"{number:05d}")


def _manifest(folder: Path) -> tuple[int, int]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        _check_version(path, int(manifest["version"]))
        return int(manifest["events"]), int(manifest["shards"])
    except OSError:
        raise InputError(folder, f"no finished set of simulated events is here; {_AGAIN}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(path, f"this manifest is damaged; {_AGAIN}") from None


def _check_version(path: Path, version: int) -> None:
    if version > VERSION:
        raise InputError(
            path, f"its format is version {version}, newer than {VERSION}; upgrade faultcause"
        )


def pack(event: SimulatedEvent) -> Packed:
    """An event's description and samples as bytes."""
    counts: list[NDArray[np.int16]] = []
    description = {
        "records": [_pack_record(terminal, record, counts) for terminal, record in event.records],
        "line": event.line,
        "truth": event.truth,
    }
    differences = np.diff(np.concatenate(counts), prepend=np.int16(0)).astype("<i2")
    # Folding the sign into the low bit leaves the high byte of a small difference at zero.
    folded = ((differences << 1) ^ (differences >> 15)).astype("<i2")
    deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)  # noise has no repeats worth seeking
    samples = deflater.compress(folded.view(np.uint8).reshape(-1, 2).T.tobytes()) + deflater.flush()
    return json.dumps(description, default=_plain).encode(), samples


def unpack(packed: Packed) -> SimulatedEvent:
    description = json.loads(packed[0])
    low, high = np.frombuffer(zlib.decompress(packed[1]), np.uint8).reshape(2, -1)
    folded = high.astype(np.uint16) << 8 | low
    counts = np.cumsum(((folded >> 1) ^ -(folded & 1)).view(np.int16), dtype=np.int16)
    sizes = [record["samples"] * len(record["analog"]) for record in description["records"]]
    parts = np.split(counts, np.cumsum(sizes)[:-1])
    return SimulatedEvent(
        tuple(map(_unpack_record, description["records"], parts)),
        _typed(Line | None, description["line"]),
        _typed(Truth, description["truth"]),
    )


def _plain(value: Any) -> object:
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, Mapping):
        return dict(value)
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _pack_record(terminal: str, record: Record, counts: list[NDArray[np.int16]]) -> Json:
    analog = []
    for channel in record.analog:
        step, whole = _counts(channel.values)
        counts.append(whole)
        analog.append((channel.name, channel.unit, channel.phase, step))
    status = [
        (channel.name, np.flatnonzero(np.diff(channel.values, prepend=False)).tolist())
        for channel in record.status
    ]
    return {name: getattr(record, name) for name in _RECORD_FIELDS} | {
        "terminal": terminal,
        "samples": len(record.time_s),
        "rate_hz": round(1 / float(record.time_s[1]), 6),
        "analog": analog,
        "status": status,
    }


def _counts(values: Floats) -> tuple[float, NDArray[np.int16]]:
    """The recorder's step, a power of two, and the whole numbers of it that the samples are."""
    step = 2.0 ** math.ceil(math.log2((float(np.abs(values).max()) or 1) / np.iinfo(np.int16).max))
    whole = (values / step).astype(np.int16)
    bits = int(np.bitwise_or.reduce(whole))
    unused = max((bits & -bits).bit_length() - 1, 0)
    return step * 2**unused, whole >> unused


def _unpack_record(described: Json, counts: NDArray[np.int16]) -> tuple[str, Record]:
    indices = np.arange(described["samples"])
    rows = counts.reshape(-1, len(indices)).astype(np.float64)
    return described["terminal"], Record(
        time_s=indices / described["rate_hz"],
        analog=tuple(
            AnalogChannel(name, unit, row * step, phase)
            for (name, unit, phase, step), row in zip(described["analog"], rows, strict=True)
        ),
        status=tuple(
            StatusChannel(name, np.searchsorted(changes, indices, "right") % 2 == 1)
            for name, changes in described["status"]
        ),
        **{name: described[name] for name in _RECORD_FIELDS},
    )


def _typed(kind: Any, value: Any) -> Any:
    """A value from JSON, made into the type that `_plain` took it from."""
    if not isinstance(value, list | dict):
        return value
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return _typed(arguments[0], value)
    if isinstance(value, list):
        return complex(*value) if kind is complex else tuple(_typed(arguments[0], v) for v in value)
    if is_dataclass(kind) and isinstance(kind, type):
        return kind(**{name: _typed(_hints(kind)[name], item) for name, item in value.items()})
    return {name: _typed(arguments[1], item) for name, item in value.items()}


@cache
def _hints(kind: type) -> Json:
    return get_type_hints(kind)


def write_case(event: SimulatedEvent, folder: Path) -> None:
    """Write COMTRADE records, `truth.json`, `true-line.toml` and, if there is one, `line.toml`."""
    folder.mkdir(parents=True, exist_ok=True)
    for _, record in event.records:
        write_comtrade(record, folder / record.source)
    for name, line in (("line.toml", event.line), ("true-line.toml", event.truth.line)):
        if line is not None:
            (folder / name).write_text(format_line(line), encoding="utf-8")
    truth = {field.name: getattr(event.truth, field.name) for field in fields(event.truth)}
    del truth["line"]
    records = [f"{terminal}={record.source}" for terminal, record in event.records]
    text = json.dumps(
        {"version": CASE_VERSION, "records": records} | truth, indent=2, default=_plain
    )
    (folder / "truth.json").write_text(text + "\n", encoding="utf-8")
