"""Reads a COMTRADE record from its .cfg and .dat files, or from one .cff file."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import (
    LARGEST_VALUE,
    AnalogChannel,
    InputError,
    Record,
    RecordHeader,
    StatusChannel,
)
from faultcause.pipeline.formats import sel
from faultcause.pipeline.formats.comtrade.ascii import decode_ascii, is_text
from faultcause.pipeline.formats.comtrade.binary import decode_binary
from faultcause.pipeline.formats.comtrade.config import Config, parse_config
from faultcause.pipeline.formats.comtrade.samples import (
    Samples,
    declared_samples,
    rate_segments,
    time_axis,
)
from faultcause.pipeline.formats.files import File, required_sibling
from faultcause.pipeline.formats.settings import SETTINGS
from faultcause.pipeline.formats.signals import is_filtered
from faultcause.pipeline.formats.text import decode, wide_encoding

# The standard's marker is `--- file type: CFG ---`; writers drop dashes, colon and spaces.
_MARKER = r"(?i)[-=*#][^\w\r\n]{0,9}file[\W_]{0,2}type[^\w\r\n]{0,9}(cfg|inf|hdr|dat)"
_SECTION = re.compile(_MARKER.encode() + rb"[^\r\n]{0,200}(?:\r\n|\n|\r|$)")
_COUNTS_LINE = re.compile(r'(?im)^[ "]*\d+[ ",;\t]+\d+ *A[ ",;\t]+\d+ *D\W*$')
_HEADER_BYTES = 1 << 18  # of a .cff file: enough for the configuration of any real record


def is_cff(head: str) -> bool:
    """Whether a file that starts so is a single-file record."""
    return bool(re.search(_MARKER, head[:200]))


def is_cfg(head: str) -> bool:
    """Whether a file that starts so is a configuration."""
    return bool(_COUNTS_LINE.search(head[:1000])) and not is_cff(head)


def read_cfg(file: File, encoding: str | None) -> Record:
    config = parse_config(file.read(SETTINGS.max_text_bytes), file.source, encoding)
    data_file = required_sibling(file, ".dat")
    record = _record(config, data_file.read(), data_file.source)
    try:
        notes = _notes(file)
    except InputError as error:
        notes, warning = b"", f"The .hdr file was ignored: {error.cause}."
        record = replace(record, warnings=(*record.warnings, warning))
    return _with_relay_facts(record, notes)


def read_cfg_header(file: File, encoding: str | None) -> RecordHeader | None:
    config = parse_config(file.read(SETTINGS.max_text_bytes), file.source, encoding)
    notes = b""
    with suppress(InputError):
        notes = _notes(file) if _is_sel(config.station, config.device) else b""
    return _header(config, notes)


def _notes(file: File) -> bytes:
    header = file.sibling(".hdr")
    return header.read(SETTINGS.max_text_bytes) if header else b""


def read_cff(file: File, encoding: str | None) -> Record:
    sections, encoding = _sections(file.read(), encoding)
    for name in ("cfg", "dat"):
        if name not in sections:
            cause = f"it has no '--- file type: {name.upper()} ---' section; fetch it again"
            raise InputError(file.source, cause)
    config = parse_config(sections["cfg"][: SETTINGS.max_text_bytes], file.source, encoding)
    record = _record(config, sections["dat"], file.source)
    return _with_relay_facts(record, sections.get("hdr", b"")[: SETTINGS.max_text_bytes])


def read_cff_header(file: File, encoding: str | None) -> RecordHeader | None:
    sections, encoding = _sections(file.head(_HEADER_BYTES), encoding)
    if len(sections) < 2 or "cfg" not in list(sections)[:-1]:
        return None
    return _header(parse_config(sections["cfg"], file.source, encoding), sections.get("hdr", b""))


def _sections(data: bytes, encoding: str | None) -> tuple[dict[str, bytes], str | None]:
    """The parts of a .cff file by their lower-case names, and the encoding of their text."""
    if wide := wide_encoding(data):
        data, encoding = data.decode(wide, errors="replace").encode(), "utf-8"
    sections = {}
    mark = _SECTION.search(data)
    while mark:
        name, start = mark[1].decode().lower(), mark.end()
        # The data come last, so they are neither searched nor cut to a length that may be wrong.
        is_last = name == "dat" and "cfg" in sections and not _ends_in_text(data, start)
        mark = None if is_last else _SECTION.search(data, start)
        sections[name] = data[start : mark.start() if mark else None]
    return sections, encoding


def _ends_in_text(data: bytes, start: int) -> bool:
    """Whether words follow the ASCII rows from `start`, so that another section may."""
    tail = data[max(start, len(data) - 4096) :]
    return is_text(data[start : start + 4096]) and bool(re.search(rb"[A-Za-z]{4}", tail))


def _header(config: Config, notes: bytes) -> RecordHeader | None:
    segments = rate_segments(config)
    if not segments or not segments[0][1]:
        return None
    duration_s = sum(length / rate_hz for rate_hz, length in segments) - 1 / segments[0][0]
    station, device = _identity(config.station, config.device, notes)
    replaced = "" if station == config.station else config.station
    return RecordHeader(station, device, config.start_ns, duration_s, config.utc_offset_s, replaced)


def _record(config: Config, data: bytes, source: str) -> Record:
    samples = (decode_ascii if is_text(data) else decode_binary)(data, config, source)
    if not len(samples.numbers):
        raise InputError(source, "it holds no whole sample; fetch it again")
    warnings = [*config.warnings, *samples.warnings]
    if (samples.data_type == "ASCII") != (config.data_type == "ASCII") or not config.data_type:
        stated = config.data_type or "nothing readable"
        warnings.append(f"The data are {samples.data_type}, but the configuration says {stated}.")
    count = len(samples.numbers)
    if (declared := declared_samples(config, count)) not in (0, count):
        warnings.append(f"The file holds {count:,} samples, but declares {declared:,}.")
    with np.errstate(all="ignore"):  # absurd numbers overflow, and are then caught as not finite
        time_s, time_warnings = time_axis(samples, config, source)
        analog = _scaled(samples, config)
    encoding = "" if config.encoding == "ascii" else f", {config.encoding}"
    return Record(
        source=source,
        time_s=time_s,
        analog=analog,
        status=tuple(map(StatusChannel, config.status_names, samples.status)),
        station=config.station,
        device=config.device,
        start_ns=config.start_ns,
        trigger_s=config.trigger_s,
        utc_offset_s=config.utc_offset_s,
        frequency_hz=config.frequency_hz,
        warnings=(*warnings, *time_warnings),
        truncated=count < declared,
        file_format=f"COMTRADE {config.revision} {samples.data_type}{encoding}",
    )


def _scaled(samples: Samples, config: Config) -> tuple[AnalogChannel, ...]:
    for values, channel in zip(samples.analog, config.analog, strict=True):
        values *= channel.gain
        if channel.offset:
            values += channel.offset
        if not values.dot(values) < LARGEST_VALUE**2:  # one quick pass, which nearly all get by
            values[np.abs(values) >= LARGEST_VALUE] = np.nan
    return tuple(
        AnalogChannel(c.name, c.unit, values, c.phase, c.circuit, c.skew_s, c.ratio, c.is_secondary)
        for values, c in zip(samples.analog, config.analog, strict=True)
    )


def _is_sel(station: str, device: str) -> bool:
    return "SEL-" in station or "SEL-" in device


def _identity(station: str, device: str, notes: bytes) -> tuple[str, str]:
    if not (notes and _is_sel(station, device)):
        return station, device
    return sel.identity(station, device, decode(notes, ""))


def _with_relay_facts(record: Record, notes: bytes) -> Record:
    """What a SEL relay adds. Other makers' headers are free text, and are not understood."""
    if _is_sel(record.station, record.device) and record.frequency_hz and record.duration_s:
        # Programs convert the relay's filtered events to COMTRADE, and do not mark them.
        per_cycle = (len(record.time_s) - 1) / record.duration_s / record.frequency_hz
        station, device = _identity(record.station, record.device, notes)
        filtered = is_filtered(record.analog, per_cycle)
        replaced = "" if station == record.station else record.station
        record = replace(
            record, station=station, device=device, filtered=filtered, cfg_station=replaced
        )
    if b"SEL-" not in notes and b"Z1MAG" not in notes:
        return record
    text = decode(notes, record.source, "latin-1")  # the keys and numbers are ASCII
    return replace(record, relay=sel.relay_report(text, record.frequency_hz))
