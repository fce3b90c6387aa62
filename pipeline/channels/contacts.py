"""A breaker's position from status channels, believed only where the currents agree."""

import re
from functools import lru_cache

import numpy as np

from faultcause.pipeline.channels.names import fold
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import Flags, Floats, Record

# Cyrillic words stand here as `fold` leaves them.
_BREAKER = r"(?:52|\bcb|bkr|brk|breaker|\bqa?[01]\b|\bdj|disj|interr|\bls\b|bыkл)"
_OPEN = re.compile(
    rf"(?<!\d)52[ _]?b|\b3po\b|\bspo[abc]\b|pole open|pпo|分位|跳位"
    rf"|{_BREAKER}.*(open\b|abier|abert|ouvert|\baus\b)"
)
_CLOSED = re.compile(
    rf"(?<!\d)52[ _]?a|pпb|合位|{_BREAKER}.*(closed|cerrado|fechado|ferme\b|\bein\b)"
)
_POLE = re.compile(r"(?:52a|spo|(?<![a-z\d]))([abcrst]|l[123])(?:[12]?(?![a-z\d]))")
_POLE_ROWS = {"a": 0, "b": 1, "c": 2, "r": 0, "s": 1, "t": 2, "l1": 0, "l2": 1, "l3": 2}


def breaker_contacts(record: Record) -> list[tuple[Flags, slice]]:
    """Each contact that moves, as when it says open and the phases that it speaks for."""
    found = []
    for channel in record.status:
        meaning = _meaning(channel.name)
        if meaning and channel.values.any() and not channel.values.all():
            means_open, row = meaning
            rows = slice(0, 3) if row is None else slice(row, row + 1)
            found.append((channel.values if means_open else ~channel.values, rows))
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
    for says_open, rows in contacts:
        window = np.ones(2 * SETTINGS.contact_slack_cycles + 1)
        surely = np.convolve(~says_open[: cycles * cycle : cycle], window, "same") == 0
        if surely.any() and not flowing[rows][:, surely].any():
            found[rows] |= says_open
    return found if found.any() else None


@lru_cache(maxsize=8192)
def _meaning(name: str) -> tuple[bool, int | None] | None:
    """Whether the contact is on when open, and its pole; None if it is not a breaker's."""
    folded = fold(name)
    means_open = _OPEN.search(folded) is not None
    if not means_open and not _CLOSED.search(folded):
        return None
    pole = _POLE.search(folded)
    return means_open, _POLE_ROWS[pole[1]] if pole else None
