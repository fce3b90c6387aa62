"""Reads a COMTRADE record from its .cfg and .dat files, or from one .cff file."""

import re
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
from faultcause.pipeline.formats.sel import relay_report
from faultcause.pipeline.formats.settings import SETTINGS
from faultcause.pipeline.formats.text import decode, wide_encoding

_SECTION = re.compile(
    rb"(?i)--- ?file type ?: {0,9}(cfg|inf|hdr|dat)\b[^\r\n:]{0,40}(?:: {0,9}(\d{1,12}))?"
    rb"[^\r\n]{0,200}(?:\r\n|\n|\r|$)"
)
_HEADER_BYTES = 1 << 18  # of a .cff file: enough for the configuration of any real record


def read_cfg(file: File, encoding: str | None) -> Record:
    config = parse_config(file.read(SETTINGS.max_text_bytes), file.source, encoding)
    data_file = required_sibling(file, ".dat")
    record = _record(config, data_file.read(), data_file.source)
    try:
        notes = header.read(SETTINGS.max_text_bytes) if (header := file.sibling(".hdr")) else b""
    except InputError as error:
        warning = f"The .hdr file was ignored: {error.cause}."
        return replace(record, warnings=(*record.warnings, warning))
    return _with_relay_report(record, notes)


def read_cfg_header(file: File, encoding: str | None) -> RecordHeader | None:
    return _header(parse_config(file.read(SETTINGS.max_text_bytes), file.source, encoding))


def read_cff(file: File, encoding: str | None) -> Record:
    sections, encoding = _sections(file.read(), encoding)
    for name in ("cfg", "dat"):
        if name not in sections:
            cause = f"it has no '--- file type: {name.upper()} ---' section; fetch it again"
            raise InputError(file.source, cause)
    config = parse_config(sections["cfg"][: SETTINGS.max_text_bytes], file.source, encoding)
    record = _record(config, sections["dat"], file.source)
    return _with_relay_report(record, sections.get("hdr", b"")[: SETTINGS.max_text_bytes])


def read_cff_header(file: File, encoding: str | None) -> RecordHeader | None:
    sections, encoding = _sections(file.head(_HEADER_BYTES), encoding)
    if len(sections) < 2 or "cfg" not in list(sections)[:-1]:
        return None
    return _header(parse_config(sections["cfg"], file.source, encoding))


def _sections(data: bytes, encoding: str | None) -> tuple[dict[str, bytes], str | None]:
    """The parts of a .cff file by their lower-case names, and the encoding of their text."""
    if wide := wide_encoding(data):
        data, encoding = data.decode(wide, errors="replace").encode(), "utf-8"
    sections = {}
    mark = _SECTION.search(data)
    while mark:
        name, start = mark[1].decode().lower(), mark.end()
        # The data come last, so they are neither searched nor cut to a length that may be wrong.
        is_last = name == "dat" and "cfg" in sections
        mark = None if is_last else _SECTION.search(data, start)
        sections[name] = data[start : mark.start() if mark else None]
    return sections, encoding


def _header(config: Config) -> RecordHeader | None:
    if not (segments := rate_segments(config)) or not segments[0][1]:
        return None
    duration_s = sum(length / rate_hz for rate_hz, length in segments) - 1 / segments[0][0]
    return RecordHeader(
        config.station, config.device, config.start_ns, duration_s, config.utc_offset_s
    )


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
    channels = []
    for values, channel in zip(samples.analog, config.analog, strict=True):
        values *= channel.gain
        if channel.offset:
            values += channel.offset
        if not -LARGEST_VALUE < values.min() <= values.max() < LARGEST_VALUE:
            values[np.abs(values) >= LARGEST_VALUE] = np.nan
        channels.append(
            AnalogChannel(
                channel.name, channel.unit, values, channel.phase, channel.circuit, channel.skew_s
            )
        )
    return tuple(channels)


def _with_relay_report(record: Record, notes: bytes) -> Record:
    """A header is free text; only SEL relays' are understood."""
    if b"SEL-" not in notes and b"Z1MAG" not in notes:
        return record
    text = decode(notes, record.source, "latin-1")  # the keys and numbers are ASCII
    return replace(record, relay=relay_report(text, record.frequency_hz))
