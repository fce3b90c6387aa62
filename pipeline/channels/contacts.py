"""A breaker's position from status channels, believed only where the currents agree."""

import re
from functools import lru_cache

import numpy as np

from faultcause.pipeline.channels.names import fold
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import Flags, Floats, Record

# Cyrillic words stand here as `fold` leaves them. A record with no contacts compiles none.
_BREAKER = r"(?:52|\bcb|bkr|brk|breaker|\bqa?[01]\b|\bdj|disj|interr|\bls\b|bыkл)"
_OPEN = (
    rf"(?<!\d)52[ _]?b|\b3po\b|\bspo[abc]\b|pole open|pпo|分位|跳位"
    rf"|{_BREAKER}.*(open\b|abier|abert|ouvert|\baus\b)"
)
_CLOSED = rf"(?<!\d)52[ _]?a|pпb|合位|{_BREAKER}.*(closed|cerrado|fechado|ferme\b|\bein\b)"
_POLE = r"(?:52a|spo|(?<![a-z\d]))([abcrst]|l[123])(?:[12]?(?![a-z\d]))"
_POLE_ROWS = {"a": 0, "b": 1, "c": 2, "r": 0, "s": 1, "t": 2, "l1": 0, "l2": 1, "l3": 2}


def breaker_contacts(record: Record) -> list[tuple[Flags, slice]]:
    """Each contact that moves, as when it says open and the phases that it speaks for."""
    found = []
    for index, means_open, rows in _contacts(tuple([channel.name for channel in record.status])):
        values = record.status[index].values
        if 0 < np.count_nonzero(values) < len(values):
            found.append((values if means_open else ~values, rows))
    return found


def poles_open(contacts: list[tuple[Flags, slice]], currents_a: Floats, cycle: int) -> Flags | None:
    """Where each pole is open, leaving out contacts that say so while current flows."""
    cycles = currents_a.shape[1] // cycle
    if not contacts or cycles <= 2 * SETTINGS.contact_slack_cycles:
        return None
    stride = max(1, cycle // 8)
    blocks = currents_a[:, : cycles * cycle].reshape(3, cycles, cycle)[:, :, ::stride]
    swings_a = blocks.max(axis=2) - blocks.min(axis=2)
    flowing = swings_a > min(
        SETTINGS.open_pole_share * swings_a.max(), max(0.5 * swings_a[:, 0].max(), 1e-9)
    )
    flowing &= swings_a > 0.1 * SETTINGS.open_pole_share * swings_a.max()
    found = np.zeros(currents_a.shape, bool)
    window = np.ones(2 * SETTINGS.contact_slack_cycles + 1)
    for says_open, rows in contacts:
        surely = np.correlate(~says_open[: cycles * cycle : cycle], window, "same") == 0
        if surely.any() and not flowing[rows][:, surely].any():
            found[rows] |= says_open
    return found if found.any() else None


@lru_cache(maxsize=256)  # a device labels all its records alike
def _contacts(names: tuple[str, ...]) -> list[tuple[int, bool, slice]]:
    """Each breaker contact's place, whether it is on when open, and the phases it speaks for."""
    found = []
    for index, name in enumerate(map(fold, names)):
        means_open = re.search(_OPEN, name) is not None
        if means_open or re.search(_CLOSED, name):
            row = _POLE_ROWS[pole[1]] if (pole := re.search(_POLE, name)) else None
            found.append((index, means_open, slice(0, 3) if row is None else slice(row, row + 1)))
    return found
