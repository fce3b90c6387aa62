"""When each cause tends to strike, learned from a user's labelled history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from faultcause.pipeline.core import Floats, Integers, to_datetime

HOURS, MONTHS = 24, 12

# A cause's own pattern counts as much as the common one once it has this many events.
_PRIOR_EVENTS = 20
# Neighbouring hours and months are alike, so each event is spread by this deviation.
_SPREAD_HOURS, _SPREAD_MONTHS = 1.5, 1.0


@dataclass(frozen=True)
class Calendar:
    """By cause, how much likelier than faults in general it is in each hour and each month."""

    hours: Mapping[str, Sequence[float]] = field(default_factory=dict)
    months: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for table, length in ((self.hours, HOURS), (self.months, MONTHS)):
            for row in table.values():
                if len(row) != length or not all(0 < odds < np.inf for odds in row):
                    raise ValueError("the hour and month tables are out of range")

    def odds(self, causes: Sequence[str], time_ns: int | None) -> Floats:
        """The factor on each cause's probability at a time; 1 where nothing is known."""
        odds = np.ones(len(causes))
        if time_ns is not None:
            time = to_datetime(time_ns)
            for table, slot in ((self.hours, time.hour), (self.months, time.month - 1)):
                odds *= [table[cause][slot] if cause in table else 1.0 for cause in causes]
        return odds


def learn_calendar(events: Sequence[tuple[str, int]]) -> Calendar:
    """From the cause and the time of each labelled event."""
    causes = [cause for cause, _ in events]
    times = [to_datetime(time_ns) for _, time_ns in events]
    hours = np.array([time.hour for time in times], np.int64)
    months = np.array([time.month - 1 for time in times], np.int64)
    return Calendar(
        _odds(causes, hours, HOURS, _SPREAD_HOURS), _odds(causes, months, MONTHS, _SPREAD_MONTHS)
    )


def _odds(causes: list[str], slots: Integers, period: int, spread: float) -> dict[str, list[float]]:
    """p(slot | cause) / p(slot), shrunk towards 1 for a cause with few events."""
    apart = (slots[:, None] - np.arange(period) + period // 2) % period - period // 2
    weights = np.exp(-0.5 * (apart / spread) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    common = (weights.sum(axis=0) + _PRIOR_EVENTS / period) / (len(slots) + _PRIOR_EVENTS)
    table = {}
    for cause in sorted(set(causes)):
        own = weights[[name == cause for name in causes]]
        share = (own.sum(axis=0) + _PRIOR_EVENTS * common) / (len(own) + _PRIOR_EVENTS)
        table[cause] = np.round(share / common, 4).tolist()
    return table
