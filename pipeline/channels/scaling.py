"""Whether a record's values are the primary, instantaneous ones that they should be."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faultcause.pipeline.channels.channel_check import ChannelCheck, swing
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.channels.terminals import Overrides
from faultcause.pipeline.channels.wiring import Row, Wiring, row_phasors
from faultcause.pipeline.core import Record
from faultcause.pipeline.dsp import median


class Scale(NamedTuple):
    """Factors that bring the samples to primary values, as far as those can be known."""

    current: float
    voltage: float
    primary: bool = True
    filtered: bool = False
    warnings: tuple[str, ...] = ()


def with_primary_values(record: Record) -> tuple[Record, list[str]]:
    """Undo the ratio of channels that are flagged as secondary, but are too large to be so."""
    groups: dict[tuple[str, float], list[int]] = defaultdict(list)
    for index, channel in enumerate(record.analog):
        if channel.ratio_applied and channel.ratio > 1 and channel.unit in ("V", "A"):
            groups[channel.unit, channel.ratio].append(index)

    def secondary(group: tuple[str, float], stop: int | None = None) -> float:
        widest = max(swing(record.analog[index].values[:stop]) for index in groups[group])
        return widest / (2 * math.sqrt(2) * group[1])

    wrong = [g for g in groups if g[0] == "V" and secondary(g) > SETTINGS.least_primary_v]
    flag_refuted = bool(wrong)  # then smaller currents suffice
    most_a = SETTINGS.most_fault_secondary_a if flag_refuted else SETTINGS.most_secondary_a
    head = int(record.time_s.searchsorted(record.time_s[0] + SETTINGS.shortest_spectrum_s))
    for group in (group for group in groups if group[0] == "A"):
        overloaded = flag_refuted and secondary(group, head) > SETTINGS.most_secondary_load_a
        if overloaded or secondary(group) > most_a:
            wrong.append(group)
    if not wrong:
        return record, []
    analog = list(record.analog)
    for index in (index for group in wrong for index in groups[group]):
        channel = analog[index]
        analog[index] = replace(channel, values=channel.values / channel.ratio, ratio_applied=False)
    what = " and ".join(sorted({"currents" if unit == "A" else "voltages" for unit, _ in wrong}))
    said = f"its {what} are flagged as secondary, but are so large that they must be primary"
    return replace(record, analog=tuple(analog)), [said]


def find_scale(check: ChannelCheck, wiring: Wiring, overrides: Overrides) -> Scale:
    """Compare the healthy voltage with the nominal one, from the line file or the relay."""
    record, line, choice = check.record, overrides.line, overrides.choice
    current, voltage = choice.current_scale, choice.voltage_scale
    nominal_kv = line.nominal_kv if line else record.relay.nominal_kv if record.relay else None
    healthy_v = _healthy_v(check, wiring)
    scale = Scale(current, voltage, filtered=record.filtered)
    if not nominal_kv or healthy_v is None:
        return scale
    healthy_v *= abs(voltage)
    share = healthy_v * math.sqrt(3) / (nominal_kv * 1e3)
    root = math.sqrt(2)
    if _in_service(share * root) and not _in_service(share):
        if _starts_in_a_fault(check, wiring):
            return scale
        said = "its samples are scaled to RMS, as in a relay's filtered event; that is undone"
        # SEL relays scale raw events too, and their reader has judged the samples.
        filtered = record.filtered or "SEL" not in f"{record.device} {record.station}"
        return Scale(current * root, voltage * root, filtered=filtered, warnings=(said,))
    if line is None or _in_service(share):
        return scale
    largest_a = float(np.abs(row_phasors(check, wiring.currents)).max()) * abs(current)
    secondary = SETTINGS.secondary_v[0] < healthy_v < SETTINGS.secondary_v[1]
    if _in_service(share * 1e3) and largest_a > SETTINGS.least_primary_a:
        said = "its voltages are in kV, though not marked so"
        return scale._replace(voltage=voltage * 1e3, warnings=(said,))
    if _in_service(share / abs(voltage)):
        keys = overrides.entry("current_scale and voltage_scale")
        said = f"its values are primary already; to measure an impedance, remove {keys}"
        return scale._replace(primary=False, warnings=(said,))
    ct, vt = (_unused_ratio(record, rows) for rows in (wiring.currents, wiring.voltages))
    if (
        secondary
        and ct > 1
        and _in_service(share * vt)
        and largest_a < SETTINGS.most_secondary_a
        and current == 1
    ):
        said = "it holds secondary values, though flagged as primary; its own ratios are applied"
        return scale._replace(current=ct, voltage=voltage * vt, warnings=(said,))
    said = (
        f"its voltage is {healthy_v * math.sqrt(3):,.0f} V on a {nominal_kv:g} kV line"
        f"{', so it holds secondary values' if secondary else ''}; no impedance can be measured "
        f"without {overrides.entry('current_scale and voltage_scale')}"
    )
    return scale._replace(primary=False, warnings=(said,))


def _unused_ratio(record: Record, rows: Sequence[Row]) -> float:
    """The one ratio that some channels declare and that was not applied; else 1."""
    channels = [record.analog[index] for row in rows for index in row]
    ratios = {1.0 if channel.ratio_applied else channel.ratio for channel in channels}
    return ratios.pop() if len(ratios) == 1 else 1.0


def _in_service(share: float) -> bool:
    return SETTINGS.in_service_pu[0] < share < SETTINGS.in_service_pu[1]


def _starts_in_a_fault(check: ChannelCheck, wiring: Wiring) -> bool:
    """The largest current comes first and is cut off, so it may be what held the voltage low."""
    amps = np.abs(row_phasors(check, wiring.currents)).max(axis=0)
    return bool(amps[0] > 0.5 * amps.max() and amps[-1] < 0.2 * amps[0])


def _healthy_v(check: ChannelCheck, wiring: Wiring) -> float | None:
    """The voltage to earth of a balanced first cycle, unless a later one shows that was a fault."""
    if not wiring.voltages or not check.has_cycles:
        return None
    magnitudes = np.abs(row_phasors(check, wiring.voltages))
    lowest, highest = magnitudes.min(axis=0), magnitudes.max(axis=0)
    balanced = lowest > (1 - 3 * SETTINGS.steady_change) * highest
    steady = abs(lowest[1] - lowest[0]) < SETTINGS.steady_change * lowest[0]
    if not (balanced[0] and steady) or lowest[0] < SETTINGS.sag_pu * median(
        lowest[lowest >= lowest[0]]
    ):
        return None
    return float(magnitudes[:, 0].mean())
