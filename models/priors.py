"""Priors: how common each cause is on a line like this one, at this hour, before any waveform.

The defaults are broad, since utilities' outage logs differ widely. A user's labelled history
replaces them as it grows, and a line file has the last word.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import field
from typing import TypeVar

import numpy as np

from faultcause.models.cause import OTHER, Clue, family_of
from faultcause.models.settings import SETTINGS
from faultcause.pipeline.core import Analysis, Floats, Integers, frozen, to_datetime, unknown_name
from faultcause.pipeline.location import find_section

T = TypeVar("T")

HOURS, MONTHS = 24, 12
_MOST_KEPT = 10_000  # results, of about 0.5 kB each
CABLE = "cable"
_SET_CLOCK_NS = 20 * 365 * 86_400 * 10**9  # 1990; an earlier date is a clock that was never set

# Each class by the nominal kV below which it holds.
VOLTAGE_CLASSES = {
    "under 50 kV": 50.0,
    "50 to 170 kV": 170.0,
    "170 to 350 kV": 350.0,
    "over 350 kV": math.inf,
}
# Per cent of faults: on overhead lines of each class, then in cables. docs/causes.md has sources.
_PERCENT = {
    "lightning": (14, 36, 36, 35, 1.5),
    "vegetation": (33, 14, 10, 5, 0),
    "animal": (17, 16, 20, 23, 1),
    "insulator": (8, 9, 9, 10, 0),
    "wind": (9, 6, 4, 3, 0),
    "object": (5, 5, 3, 2, 0),
    "fire": (2, 5.6, 9.6, 13.7, 0),
    CABLE: (0, 0, 0, 0, 80),
    "excavation": (0.3, 0.2, 0.2, 0.1, 8),
    "theft": (0.2, 0.2, 0.2, 0.2, 0.2),
    OTHER: (11.5, 8, 8, 8, 9.3),
}
_SHARES = {
    kind: {cause: row[column] / 100 for cause, row in _PERCENT.items()}
    for column, kind in enumerate((*VOLTAGE_CLASSES, CABLE))
}
# The local hour at which a cause peaks, and by what share of its mean. They are kept shallow,
# because a recorder's clock may be in any time zone.
_DAILY_PEAKS = {
    "lightning": (17, 0.3),
    "animal": (7, 0.3),
    "insulator": (4, 0.3),  # dew wets the dirt
    "object": (15, 0.3),
    "fire": (15, 0.4),
    "excavation": (12, 0.6),
}


@frozen()
class Exposure:
    """What the priors need to know of a fault: its line, and when it was."""

    nominal_kv: float | None = None
    cable_probability: float | None = None  # that the fault is in a cable; None with no line file
    line: str | None = None
    time_ns: int | None = None  # by the recorder's clock
    is_utc: bool = False  # that clock says so, and then does not tell the local hour
    stated_shares: Mapping[str, float] = field(default_factory=dict)  # by the line file

    @classmethod
    def of(cls, analysis: Analysis) -> "Exposure":
        """With no line file, the voltage is the record's own, where its scale is known."""
        line, time_ns = analysis.line, analysis.time_ns
        time_ns = time_ns if time_ns and time_ns > _SET_CLOCK_NS else None
        is_utc = any(located.trip.utc_offset_s == 0 for located in analysis.trips[:1])
        if line is None:
            return cls(measured_kv(analysis), time_ns=time_ns, is_utc=is_utc)
        at = analysis.placement.location
        cable_km = sum(one.length_km for one in line.segments if one.kind == CABLE)
        section = find_section(line, at, analysis.line_check) if at else None
        in_cable = section.cable_probability if section else cable_km / line.length_km
        return cls(line.nominal_kv, in_cable, line.name, time_ns, is_utc, line.priors)

    @property
    def voltage_class(self) -> str | None:
        if self.nominal_kv is None:
            return None
        return next(name for name, kv in VOLTAGE_CLASSES.items() if self.nominal_kv < kv)


def measured_kv(analysis: Analysis) -> float | None:
    """The voltage between phases before the first fault, if a record gives it in primary values."""
    volts = [
        abs(end.superimposed.healthy_v)
        for located in analysis.trips[:1]
        for end in located.trip.fault.measurements.values()
        if end.waveforms.primary
    ]
    kv = math.sqrt(3) * max(volts, default=0.0) / 1e3
    return kv if kv >= SETTINGS.least_primary_kv else None


@frozen()
class Priors:
    """Base rates, and what a user's labelled history adds. The field names are stored keys."""

    # From the history, by cause: how much likelier than faults in general in each hour and month.
    hours: Mapping[str, Sequence[float]] = field(default_factory=dict)
    months: Mapping[str, Sequence[float]] = field(default_factory=dict)
    counts: Mapping[str, int] = field(default_factory=dict)  # its events, by cause
    line_counts: Mapping[str, Mapping[str, int]] = field(default_factory=dict)  # and by line
    shares: Mapping[str, Mapping[str, float]] = field(default_factory=lambda: _SHARES)
    daily_peaks: Mapping[str, Sequence[float]] = field(default_factory=lambda: _DAILY_PEAKS)
    allows_other: bool = True  # a set of the first release answers with its own causes only

    def __post_init__(self) -> None:
        for table, length in ((self.hours, HOURS), (self.months, MONTHS)):
            for row in table.values():
                if len(row) != length or not all(0 < odds < np.inf for odds in row):
                    raise ValueError("the hour and month tables are out of range")
        amounts = (self.counts, *self.line_counts.values(), *self.shares.values())
        if not (
            all(0 <= amount < np.inf for row in amounts for amount in row.values())
            and all(self.shares[kind][OTHER] > 0 for kind in _SHARES)
            and all(0 <= hour < HOURS and 0 <= size < 1 for hour, size in self.daily_peaks.values())
        ):
            raise ValueError("the base rates are out of range")

    def odds(self, causes: Sequence[str], time_ns: int | None) -> Floats:
        """The history's factor on each cause at an hour and month; 1 where it says nothing."""
        odds = np.ones(len(causes))
        if time_ns is not None:
            time = to_datetime(time_ns)
            for table, slot in ((self.hours, time.hour), (self.months, time.month - 1)):
                odds *= [table[cause][slot] if cause in table else 1.0 for cause in causes]
        return odds

    def clue(self, causes: Sequence[str], exposure: Exposure) -> Clue:
        """The prior probability of each of the causes, with where it came from in words."""
        stated = {name: share for name, share in exposure.stated_shares.items() if name in causes}
        place = exposure.voltage_class, exposure.cable_probability, exposure.line, *stated.items()
        time = None if exposure.time_ns is None else to_datetime(exposure.time_ns)
        hour = time and (time.month, time.hour, exposure.is_utc)
        shares = self._kept(
            ("place", *causes, place), lambda: self._on_line(causes, exposure, stated)
        )
        odds, season = self._kept(("hour", *causes, hour), lambda: self._at_hour(causes, exposure))
        shares = shares * odds
        warnings = tuple(
            f"One of the line file's priors was not used: {unknown_name('cause', name, causes)}"
            for name in exposure.stated_shares
            if name not in causes
        )
        priors = dict(zip(causes, (shares / shares.sum()).tolist(), strict=True))
        likeliest = sorted(priors, key=lambda cause: -priors[cause])[:3]
        listed = ", ".join(f"{cause} {priors[cause]:.0%}" for cause in likeliest)
        origin = "the line file" if stated else self._origin(exposure)
        evidence = f"Expected before the waveforms, from {origin}: {listed}."
        return Clue(priors, (evidence, *season), warnings)

    def _kept(self, key: Hashable, work_out: Callable[[], T]) -> T:
        """A hub tries a set on all its incidents, which share a few hundred lines and hours."""
        kept: dict[Hashable, T] = vars(self).setdefault("_results", {})
        if (result := kept.get(key)) is None:
            if len(kept) >= _MOST_KEPT:
                kept.clear()
            result = kept[key] = work_out()
        return result

    def _on_line(
        self, causes: Sequence[str], exposure: Exposure, stated: Mapping[str, float]
    ) -> Floats:
        shares = self._with_history(self._base_rates(causes, exposure), causes, exposure)
        is_stated = np.array([cause in stated for cause in causes])
        rest = max(1 - sum(stated.values()), SETTINGS.least_unstated_share)
        shares *= rest / max(shares[~is_stated].sum(), 1e-12)
        shares[is_stated] = [stated[cause] for cause in causes if cause in stated]
        return shares

    def _at_hour(self, causes: Sequence[str], exposure: Exposure) -> tuple[Floats, tuple[str, ...]]:
        odds = self.odds(causes, exposure.time_ns) * self._daily_odds(causes, exposure)
        return odds, self._season(causes, exposure.time_ns)

    def _base_rates(self, causes: Sequence[str], exposure: Exposure) -> Floats:
        def row(kind: str) -> Floats:
            table = self.shares[kind]
            return np.array([table.get(cause, SETTINGS.added_cause_share) for cause in causes])

        classes = [exposure.voltage_class] if exposure.voltage_class else list(VOLTAGE_CLASSES)
        in_cable = exposure.cable_probability
        if in_cable is None:
            may_be_feeder = next(iter(VOLTAGE_CLASSES)) in classes
            in_cable = SETTINGS.feeder_cable_share if may_be_feeder else SETTINGS.line_cable_share
        overhead = np.mean([row(name) for name in classes], axis=0)
        shares: Floats = (1 - in_cable) * overhead + in_cable * row(CABLE)
        return shares / float(shares.sum())

    def _with_history(self, shares: Floats, causes: Sequence[str], exposure: Exposure) -> Floats:
        """Dirichlet smoothing twice: from the defaults to all lines, and from those to this one."""
        possible = np.ones(len(causes))
        if (in_cable := exposure.cable_probability) is not None:
            needs = {CABLE: in_cable, "flashover": 1 - in_cable, "resistive": 1 - in_cable}
            possible = np.array([needs.get(family_of(cause), 1.0) for cause in causes])
        own = self.line_counts.get(exposure.line or "", {})
        elsewhere = Counter(self.counts) - Counter(own)
        for counts, weight in ((elsewhere, SETTINGS.default_events), (own, SETTINGS.line_events)):
            seen = possible * [counts.get(cause, 0) for cause in causes]
            shares = (seen + weight * shares) / (seen.sum() + weight)
        return shares

    def _daily_odds(self, causes: Sequence[str], exposure: Exposure) -> Floats:
        """The broad patterns, for the causes whose hours the history does not give."""
        if exposure.time_ns is None or exposure.is_utc:
            return np.ones(len(causes))
        peaks = [(0, 0) if c in self.hours else self.daily_peaks.get(c, (0, 0)) for c in causes]
        peak_hour, size = np.array(peaks, float).T
        apart_hours = to_datetime(exposure.time_ns).hour - peak_hour
        return np.asarray(1 + size * np.cos(math.tau * apart_hours / HOURS))

    def _origin(self, exposure: Exposure) -> str:
        if events := sum(self.counts.values()):
            own = sum(self.line_counts.get(exposure.line or "", {}).values())
            return f"your {events} labelled events" + f" ({own} on this line)" * (own > 0)
        if (exposure.cable_probability or 0) > 0.5:
            return "general rates for cables"
        if exposure.voltage_class is None:
            return "general rates for lines of any voltage"
        return f"general rates for lines of {exposure.voltage_class}"

    def _season(self, causes: Sequence[str], time_ns: int | None) -> tuple[str, ...]:
        """A sentence on the cause whose odds change most at a time, if the change is notable."""
        odds, notable = self.odds(causes, time_ns), SETTINGS.notable_prior_odds
        strongest = int(np.abs(np.log(odds)).argmax())
        if time_ns is None or 1 / notable < odds[strongest] < notable:
            return ()
        return (
            f"In your history {causes[strongest]} is {odds[strongest]:.1f} times as likely as "
            f"usual around {to_datetime(time_ns):%H:00 in %B}.",
        )


def learn_priors(events: Sequence[tuple[str, int | None, str | None]]) -> Priors:
    """The default priors, with a labelled history added.

    Args:
        events: For each real event its cause, its time in ns by the recorder's clock, and the name
            of its line. The last two may be None.
    """
    dated = [(cause, to_datetime(ns)) for cause, ns, _ in events if ns and ns > _SET_CLOCK_NS]
    causes = [cause for cause, _ in dated]
    hours = np.array([time.hour for _, time in dated], np.int64)
    months = np.array([time.month - 1 for _, time in dated], np.int64)
    by_line: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for cause, _, line in events:
        if line:
            by_line[line][cause] += 1
    return Priors(
        hours=_odds(causes, hours, HOURS, SETTINGS.spread_hours),
        months=_odds(causes, months, MONTHS, SETTINGS.spread_months),
        counts=dict(Counter(cause for cause, _, _ in events)),
        line_counts={line: dict(counts) for line, counts in by_line.items()},
    )


def _odds(causes: list[str], slots: Integers, period: int, spread: float) -> dict[str, list[float]]:
    """p(slot | cause) / p(slot), shrunk towards 1 for a cause with few events."""
    prior = SETTINGS.prior_events
    apart = (slots[:, None] - np.arange(period) + period // 2) % period - period // 2
    weights = np.exp(-0.5 * (apart / spread) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    common = (weights.sum(axis=0) + prior / period) / (len(slots) + prior)
    table = {}
    for cause in sorted(set(causes)):
        own = weights[[name == cause for name in causes]]
        share = (own.sum(axis=0) + prior * common) / (len(own) + prior)
        table[cause] = np.round(share / common, 4).tolist()
    return table
