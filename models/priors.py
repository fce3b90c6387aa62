"""Priors by hour and month: when each cause tends to occur in a user's labelled history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from faultcause.models.settings import SETTINGS
from faultcause.pipeline.core import Floats, Integers, to_datetime

HOURS, MONTHS = 24, 12


@dataclass(frozen=True)
class Priors:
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

    def evidence(self, causes: Sequence[str], time_ns: int | None) -> tuple[str, ...]:
        """A sentence on the cause whose odds change most at a time, if the change is notable."""
        odds, notable = self.odds(causes, time_ns), SETTINGS.notable_prior_odds
        strongest = int(np.abs(np.log(odds)).argmax())
        if time_ns is None or 1 / notable < odds[strongest] < notable:
            return ()
        return (
            f"In your history {causes[strongest]} is {odds[strongest]:.1f} times as likely as "
            f"usual around {to_datetime(time_ns):%H:00 in %B}.",
        )


def learn_priors(events: Sequence[tuple[str, int]]) -> Priors:
    """The priors from `events`, each a cause and a time in ns by the recorder's clock."""
    causes = [cause for cause, _ in events]
    times = [to_datetime(time_ns) for _, time_ns in events]
    hours = np.array([time.hour for time in times], np.int64)
    months = np.array([time.month - 1 for time in times], np.int64)
    return Priors(
        _odds(causes, hours, HOURS, SETTINGS.spread_hours),
        _odds(causes, months, MONTHS, SETTINGS.spread_months),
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
