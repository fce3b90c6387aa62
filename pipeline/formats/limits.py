"""How large a record may be. Each limit is far above real records and far below a full memory."""

from faultcause.pipeline.core import InputError

MEGABYTE = 1_000_000
MAX_DATA_BYTES = 1000 * MEGABYTE  # unzipped; 30 MB is ordinary for a travelling-wave record
MAX_TABLE_BYTES = 400 * MEGABYTE  # a CSV, which is held as text while it is read
MAX_TEXT_BYTES = 32 * MEGABYTE  # a .cfg, .hdr, .cev or line file; real ones stay under 1 MB
MAX_ANALOG_CHANNELS = 2_000  # station-wide recorders have about 200
MAX_STATUS_CHANNELS = 20_000  # relays that record every logic bit have about 1,000
MAX_DECODED_BYTES = 2000 * MEGABYTE  # 8 bytes an analog value and 1 a status value
MAX_RATES = 10_000  # the standard allows 999, which frequency-tracking relays come near
SHORTEST_STEP_S = 1e-12
LONGEST_RECORD_S = 1e9
MAX_ZIP_DEPTH = 2  # a zip of zipped records


def check_channels(source: str, analog: int, status: int) -> None:
    if analog > MAX_ANALOG_CHANNELS or status > MAX_STATUS_CHANNELS:
        raise InputError(
            source,
            f"{analog:,} analog and {status:,} status channels are over the limit of "
            f"{MAX_ANALOG_CHANNELS:,} and {MAX_STATUS_CHANNELS:,}; export fewer channels",
        )


def check_samples(source: str, samples: int, analog: int, status: int) -> None:
    """Call before allocating: packed bits and short numbers grow eightfold when decoded."""
    decoded_bytes = samples * (8 * (analog + 2) + status)
    if decoded_bytes > MAX_DECODED_BYTES:
        raise InputError(
            source,
            f"its samples would take {decoded_bytes // MEGABYTE:,} MB of memory, over the limit "
            f"of {MAX_DECODED_BYTES // MEGABYTE:,} MB; export a shorter stretch or fewer channels",
        )
