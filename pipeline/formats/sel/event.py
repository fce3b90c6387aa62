"""What compressed and text events share: samples scaled to RMS, so many to a cycle."""

import math
import re
from collections.abc import Mapping
from dataclasses import field

import numpy as np

from faultcause.pipeline.core import (
    LARGEST_VALUE,
    AnalogChannel,
    Floats,
    InputError,
    Record,
    frozen,
)
from faultcause.pipeline.formats.notation import split_unit
from faultcause.pipeline.formats.sel.report import (
    leading_number,
    ratios,
    relay_report,
    setting,
)
from faultcause.pipeline.formats.settings import SETTINGS
from faultcause.pipeline.formats.signals import is_filtered, power_shares
from faultcause.pipeline.formats.text import clean_name

_SAMPLES_PER_CYCLE = (4, 8, 12, 16, 24, 32, 64, 128)  # all that the relays offer
_NO_VALUE = -99999.0  # from a remote terminal that is not connected
# A phase, a residual or a sequence, then the terminal: IA, IAW1, VAB, VS2, V1MEM, 3I2, IPOL.
_ALTERNATING = re.compile(r"3?([IV])(?:AB|BC|CA|POL|1MEM|[ABCNGPRS012])[LSTUVWXYZ]?\d?")


@frozen(eq=False)
class SelEvent:
    """An event as its file holds it."""

    labels: list[str]  # of the analog columns, some with a unit
    values: Floats  # (columns, samples)
    per_cycle: float | None  # samples; None if the file does not say
    trigger_row: int | None
    trigger_ns: int | None
    station: str
    device: str
    text: str  # holds the settings, and in a text event the summary too
    summary: Mapping[str, str]  # by the labels of a compressed event
    warnings: list[str] = field(default_factory=list)


def event_record(event: SelEvent, source: str) -> Record:
    """The event in instantaneous primary values, without status channels."""
    analog, warnings = _analog(event)
    per_cycle = event.per_cycle or samples_per_cycle(event.labels, event.values)
    if not per_cycle:
        cause = "neither its summary nor its waves show the samples a cycle, so its rate is unknown"
        raise InputError(source, f"{cause}; fetch it again")
    frequencies_hz = _frequencies_hz(event, analog)
    if not frequencies_hz:
        warnings.append("It states no frequency; its times assume 60 Hz.")
    # The sampling follows the measured frequency.
    rate_hz = per_cycle * (frequencies_hz or [60.0])[0]
    nominal_hz = 50.0 if frequencies_hz and frequencies_hz[-1] < 55 else 60.0
    trigger_row = event.trigger_row
    if trigger_row is None:
        cycles = _pre_trigger_cycles(event)
        trigger_row = min(max(round(cycles * per_cycle), 0), event.values.shape[1] - 1)
        warnings.append(f"No row is marked as the trigger; it was put at {cycles:g} cycles.")
    trigger_s, start_ns = trigger_row / rate_hz, None
    if event.trigger_ns is None:
        warnings.append("The trigger's time is unreadable, so the start is unknown.")
    else:
        start_ns = event.trigger_ns - round(trigger_s * 1e9)
    return Record(
        source=source,
        time_s=np.arange(event.values.shape[1]) / rate_hz,
        analog=analog,
        station=clean_name(event.station),
        device=clean_name(event.device),
        start_ns=start_ns,
        trigger_s=trigger_s,
        frequency_hz=nominal_hz,
        relay=relay_report(event.text, nominal_hz, event.summary),
        warnings=(*event.warnings, *warnings),
        filtered=is_filtered(analog, per_cycle),
    )


def samples_per_cycle(labels: list[str], values: Floats) -> int | None:
    """As the waves show it, or None if they are only noise."""
    waves = values[[_quantity(label)[3] for label in labels]]
    shares = power_shares(waves, [1 / count for count in _SAMPLES_PER_CYCLE])
    best = int(np.argmax(shares))
    return _SAMPLES_PER_CYCLE[best] if shares[best] > SETTINGS.min_fundamental_share else None


def _pre_trigger_cycles(event: SelEvent) -> float:
    """The setting PRE, which the 400 series gives in seconds and the others in cycles."""
    before = leading_number(setting(event.text, "PRE")) or SETTINGS.unmarked_trigger_cycles
    if not event.device.startswith("SEL-4") or before == SETTINGS.unmarked_trigger_cycles:
        return before
    return before * (leading_number(setting(event.text, "NFREQ")) or 60.0)


def _frequencies_hz(event: SelEvent, analog: tuple[AnalogChannel, ...]) -> list[float]:
    """The frequencies that the event states, from the measured one to the nominal one."""
    column = next((c.values for c in analog if c.name.upper() == "FREQ"), [math.nan])
    stated = [
        leading_number(event.summary.get("FREQ", "")),
        float(column[0]),
        leading_number(event.summary.get("NFREQ", "")),
        *(leading_number(setting(event.text, key)) for key in ("NFREQ", "FNOM")),
    ]
    lowest_hz, highest_hz = SETTINGS.tracked_frequency_hz
    return [hz for hz in stated if hz and lowest_hz <= hz <= highest_hz]


def _quantity(label: str) -> tuple[str, str, float, bool]:
    """A column's name, its stated unit and that unit's factor, and whether it alternates."""
    name, unit, factor = split_unit(re.sub(r"(?<=\w)kV$", "(kV)", label))
    is_wave = unit in ("A", "V") or (not unit and bool(_ALTERNATING.fullmatch(name.upper())))
    return name, unit, factor, is_wave and "DC" not in name.upper()


def _analog(event: SelEvent) -> tuple[tuple[AnalogChannel, ...], list[str]]:
    """The relay scales its samples so that a wave's peak is its RMS value; that is undone."""
    values = event.values
    values[(values == _NO_VALUE) | ~(np.abs(values) < LARGEST_VALUE)] = np.nan
    is_secondary = event.summary.get("PRIM_VAL", "").upper().startswith("N")
    line_ratios = dict(zip("AV", ratios(event.text), strict=True))
    unmarked_v = 1.0 if is_secondary else _unmarked_volts(event, line_ratios["V"])
    channels, warnings = [], []
    for label, row in zip(event.labels, values, strict=True):
        name, unit, factor, is_wave = _quantity(label)
        if is_wave and not unit:
            unit, factor = ("V", unmarked_v) if name[0].upper() == "V" else ("A", 1.0)
        if is_wave and is_secondary:
            own = event.summary.get(f"{'CTR' if unit == 'A' else 'PTR'}_{name}", "")
            ratio = leading_number(own) or line_ratios[unit]
            factor *= ratio or 1.0
            if not ratio:
                warnings = ["Its values are secondary, and its settings give no ratios."]
        channels.append(AnalogChannel(name, unit, row * factor * (math.sqrt(2) if is_wave else 1)))
    return tuple(channels), warnings


def _unmarked_volts(event: SelEvent, vt_ratio: float | None) -> float:
    """Volts in a unit of the voltage columns that name none: most relays mean kV, and some V."""
    quantities = map(_quantity, event.labels)
    unmarked = [wave and not unit and name[0] in "Vv" for name, unit, _, wave in quantities]
    peak = float(np.fmax.reduce(np.abs(event.values[unmarked]), axis=None, initial=0.0))
    if peak > SETTINGS.max_phase_kv or re.match(r"SEL-[78]\d\d", event.device):
        return 1.0
    return 1.0 if vt_ratio and peak * 1e3 / vt_ratio > SETTINGS.max_relay_input_v else 1e3
