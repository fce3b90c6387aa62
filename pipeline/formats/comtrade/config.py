"""Parses a COMTRADE configuration, with the comtrade package once its text is repaired."""

import builtins
import math
from functools import cache
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any, NamedTuple

from faultcause.pipeline.formats.comtrade.repair import RepairedConfig, repair_config
from faultcause.pipeline.formats.notation import Stamp, base_unit, parse_stamp, parse_time_code
from faultcause.pipeline.formats.settings import SETTINGS
from faultcause.pipeline.formats.text import decode_naming, quote

# Nominal voltages in kV, without 380 and 400, which are as often volts.
_DISTRIBUTION_KV = (6, 6.3, 10, 10.5, 11, 13.8, 20, 22, 33, 35)
_SYSTEM_KV = (*_DISTRIBUTION_KV, 66, 69, 110, 132, 138, 150, 220, 230, 275, 330, 345, 500, 525, 750)


class ChannelConfig(NamedTuple):
    """An analog channel: its primary value is gain · stored + offset."""

    name: str
    phase: str
    circuit: str
    unit: str
    gain: float
    offset: float
    skew_s: float
    lowest: float  # of the stored values, as declared
    highest: float
    ratio: float
    is_secondary: bool


class Config(NamedTuple):
    station: str
    device: str
    revision: int
    encoding: str
    analog: tuple[ChannelConfig, ...]
    status_names: tuple[str, ...]
    frequency_hz: float
    rates: tuple[tuple[float, int], ...]  # Hz, or 0 for time stamps alone; and the last sample
    stamps_come_first: bool  # the number of rates is 0, though a rate may be given too
    start_ns: int | None
    trigger_s: float | None
    utc_offset_s: int | None
    data_type: str  # blank where the file names none
    tick_s: float  # the unit of the samples' time stamps
    warnings: tuple[str, ...]


def parse_config(data: bytes, source: str, encoding: str | None) -> Config:
    text, encoding = decode_naming(data, source, encoding)
    repaired = repair_config(text, source)
    cfg = _comtrade().Cfg(ignore_warnings=True)
    cfg.read(repaired.text)
    start, trigger, date_warnings = _stamps(repaired)
    in_nanoseconds = any(stamp and stamp.decimals > 6 for stamp in (start, trigger))
    return Config(
        station=cfg.station_name,
        device=cfg.rec_dev_id,
        revision=repaired.revision,
        encoding=encoding,
        analog=tuple(map(_channel, cfg.analog_channels)),
        status_names=repaired.status_names,
        frequency_hz=cfg.frequency,
        rates=tuple((rate_hz, last) for rate_hz, last in cfg.sample_rates),
        stamps_come_first=cfg.timestamp_critical,
        start_ns=start.time_ns if start else None,
        trigger_s=_trigger_s(start, trigger),
        utc_offset_s=parse_time_code(repaired.time_code),
        data_type=cfg.ft,
        tick_s=cfg.timemult * (1e-9 if in_nanoseconds else 1e-6),
        warnings=(*repaired.warnings, *date_warnings, *_ratio_warnings(cfg.analog_channels)),
    )


def _stamps(repaired: RepairedConfig) -> tuple[Stamp | None, Stamp | None, list[str]]:
    month_first = repaired.revision == 1991
    start, trigger = (parse_stamp(text, month_first=month_first) for text in repaired.stamps)
    warnings = []
    if any(stamp and stamp.swapped for stamp in (start, trigger)):
        start, trigger = (
            parse_stamp(text, month_first=not month_first) for text in repaired.stamps
        )
        order = "day" if month_first else "month"
        warnings.append(
            f"The date {quote(repaired.stamps[0])} was read {order} first, against the standard."
        )
    for name, stamp, text in zip(
        ("start", "trigger"), (start, trigger), repaired.stamps, strict=True
    ):
        if stamp is None:
            warnings.append(f"The {name} time {quote(text)} is unreadable, so it is unknown.")
    return start, trigger, warnings


def _trigger_s(start: Stamp | None, trigger: Stamp | None) -> float | None:
    if start is None or trigger is None:
        return None
    trigger_s = (trigger.time_ns - start.time_ns) / 1e9
    return trigger_s if abs(trigger_s) < SETTINGS.max_trigger_offset_s else None


def _channel(parsed: Any) -> ChannelConfig:
    unit, factor = _to_primary(parsed)
    return ChannelConfig(
        name=parsed.name,
        phase=parsed.ph,
        circuit=parsed.ccbm,
        unit=unit,
        gain=parsed.a * factor,
        offset=parsed.b * factor,
        skew_s=parsed.skew * 1e-6,
        lowest=parsed.cmin,
        highest=parsed.cmax,
        ratio=_ratio(parsed) * (1e3 if _has_ratio_in_kv(parsed) else 1.0),
        is_secondary=parsed.pors == "S",
    )


def _to_primary(parsed: Any) -> tuple[str, float]:
    """The channel's unit with no prefix, and the factor that gives primary values in it."""
    ratio = _ratio(parsed) if parsed.pors == "S" else 1.0
    # Some vendors give the units of both sides, as in V/kV.
    (unit, factor), *other = (base_unit(side) for side in parsed.uu.split("/", 1))
    if other and other[0][0] != unit:
        return parsed.uu, ratio
    if other:
        return unit, ratio * (other[0][1] if parsed.pors == "P" or ratio != 1 else factor)
    return unit, ratio * factor * (1e3 if _has_ratio_in_kv(parsed) else 1.0)


def _ratio(parsed: Any) -> float:
    usable = parsed.primary > 0 and parsed.secondary > 0
    return float(parsed.primary / parsed.secondary) if usable else 1.0


def _has_ratio_in_kv(parsed: Any) -> bool:
    """A VT ratio such as 220 to 100, which can only mean kilovolts to volts."""
    return (
        parsed.pors == "S"
        and base_unit(parsed.uu) == ("V", 1.0)
        and SETTINGS.vt_secondary_v[0] <= parsed.secondary <= SETTINGS.vt_secondary_v[1]
        and parsed.primary != parsed.secondary
        and any(
            math.isclose(parsed.primary * root, kv, rel_tol=1e-3)
            for kv in _SYSTEM_KV
            for root in (1, math.sqrt(3))
        )
    )


def _ratio_warnings(channels: list[Any]) -> list[str]:
    warnings = []
    if odd := next(filter(_has_ratio_in_kv, channels), None):
        warnings.append(
            f"The ratio {odd.primary:g}:{odd.secondary:g} of {quote(odd.name)} was read as kV:V."
        )
    for unit, name in (("A", "current"), ("V", "voltage")):
        alike = [channel for channel in channels if base_unit(channel.uu)[0] == unit]
        if alike and all(channel.pors == "S" and _ratio(channel) == 1 for channel in alike):
            warnings.append(
                f"The {name}s are marked as secondary but have no ratio; if they are not primary, "
                f"give {name}_scale under [channels.TERMINAL] in the line file."
            )
    return warnings


@cache
def _comtrade() -> ModuleType:
    """A private copy of the module, which sees no pandas.

    It imports pandas wherever that is installed, which takes longer than scoring a record. The
    copy leaves `import comtrade` and its data frames as they are for the rest of the program.
    """
    spec = find_spec("comtrade")
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError("No module named 'comtrade'", name="comtrade")
    module = module_from_spec(spec)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import_all_but_pandas}
    spec.loader.exec_module(module)
    return module


def _import_all_but_pandas(name: str, *arguments: Any, **options: Any) -> ModuleType:
    if name == "pandas":
        raise ModuleNotFoundError(name)
    return builtins.__import__(name, *arguments, **options)
