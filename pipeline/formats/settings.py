"""The limits and tolerances of the record readers."""

from typing import NamedTuple

from faultcause.pipeline.core import InputError

MEGABYTE = 1_000_000


class FormatSettings(NamedTuple):
    # Sizes. Each limit is far above real records and far below a full memory.
    max_data_bytes: int = 1000 * MEGABYTE  # unzipped; a travelling-wave record has about 30 MB
    max_table_bytes: int = 400 * MEGABYTE  # a CSV, which is held as text while it is read
    max_text_bytes: int = 32 * MEGABYTE  # a .cfg, .hdr, .cev or line file; real ones are under 1 MB
    max_decoded_bytes: int = 2000 * MEGABYTE  # 8 bytes an analog value and 1 a status value
    max_analog_channels: int = 2_000  # station-wide recorders have about 200
    max_status_channels: int = 20_000  # relays that record every logic bit have about 1,000
    max_sample_rates: int = 10_000  # frequency-tracking relays come near the standard's 999
    max_config_line_characters: int = 2_000  # the standard's longest line has about 450
    recognition_bytes: int = 1 << 16  # of a file's start; an event's column labels lie within
    max_zip_depth: int = 2  # a zip of zipped records

    # Times.
    min_step_s: float = 1e-12
    max_duration_s: float = 1e9
    max_trigger_offset_s: float = 86_400  # some devices leave the trigger at 1970
    step_tolerance: float = 0.3  # of a step: more than jitter or rounding, less than a lost sample
    rate_tolerance: float = 0.02  # time stamps rounded step by step drift by less than this
    min_agreeing_share: float = 0.9  # of steps that must match the rates before a gap is believed
    min_waveform_rate_hz: float = 100  # two samples a cycle; a slower table is a log of readings
    max_written_rates: int = 9  # more changes of rate are jitter, which time stamps describe better
    written_step_tolerance: float = 1e-6  # of a step, within which the writer takes a rate as even

    # Ratios and relay settings.
    vt_secondary_v: tuple[float, float] = (57.0, 121.0)  # 100/√3 to 120
    max_phase_secondary_v: float = 80.0  # above this, VNOM may be between phases or to earth
    max_x1_ohm_per_km_at_60_hz: float = 0.56  # of overhead lines, so a higher value is per mile
    tracked_frequency_hz: tuple[float, float] = (40.0, 70.0)  # what a relay's sampling follows

    max_phase_kv: float = 1000.0  # no line has more, so a larger unmarked value is in volts
    max_relay_input_v: float = 600.0  # twice the rating of a relay's voltage input
    unmarked_trigger_cycles: float = 4.0  # the pre-fault part of relays that mark no trigger

    # Tests on the samples.
    spectrum_samples: int = 4096
    usual_per_cycle: tuple[float, float] = (3.0, 1200.0)  # to which a wrong time axis is corrected
    spectrum_band: float = 0.13  # either side of a frequency; 12 and 16 a cycle stay apart
    min_spectrum_cycles: float = 3.5  # fewer do not show a frequency within that band
    min_fundamental_share: float = 0.5  # of the power; a short fault spreads the rest
    max_step_power_share: float = 0.5  # a sine of 9 samples a cycle has this, and noise has 2
    always_filtered_per_cycle: float = 8.5  # relays keep raw samples only at higher rates
    max_filtered_per_cycle: int = 32
    max_filtered_residual: float = 0.32  # of sin ω times the change; raw field faults leave 0.35
    max_filtered_offset: float = 0.14  # of the change, as a mean over two cycles

    # Code pages, in bits of surprisal.
    code_page_sample_bytes: int = 120  # of distinct words; more changes no answer and costs time
    chance_utf8_bytes: int = 8  # under 1% of longer GBK texts are valid UTF-8 too
    foreign_letter_bits: float = 20.0  # a character that the language does not use
    case_change_bits: float = 5.0  # a capital straight after a small letter


SETTINGS = FormatSettings()
MAX_TEXT_BYTES = SETTINGS.max_text_bytes


def check_channels(source: str, analog: int, status: int) -> None:
    """Refuse a record with too many channels."""
    limits = SETTINGS.max_analog_channels, SETTINGS.max_status_channels
    if analog > limits[0] or status > limits[1]:
        raise InputError(
            source,
            f"{analog:,} analog and {status:,} status channels are over the limit of "
            f"{limits[0]:,} and {limits[1]:,}; export fewer channels",
        )


def check_samples(source: str, samples: int, analog: int, status: int) -> None:
    """Call before allocating: packed bits and short numbers grow eightfold when decoded."""
    decoded_bytes, limit = samples * (8 * (analog + 2) + status), SETTINGS.max_decoded_bytes
    if decoded_bytes > limit:
        raise InputError(
            source,
            f"its samples would take {decoded_bytes // MEGABYTE:,} MB of memory, over the limit "
            f"of {limit // MEGABYTE:,} MB; export a shorter time or fewer channels",
        )
