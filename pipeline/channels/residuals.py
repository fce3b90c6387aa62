"""The single channels beside a bay's sets: its residuals, and that of a parallel line."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.candidates import Candidate
from faultcause.pipeline.channels.channel_check import ChannelCheck
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import AnalogChannel


def find_lone_residual(check: ChannelCheck, sets: Sequence[PhaseSet]) -> int | None:
    """Where no phase current is live, the residual current that changes most."""
    taken = {i for s in sets if None not in s.members or not s.weak_names for i in s.present}
    changes = {
        index: float(np.ptp(np.abs(check.phasors(index))))
        for index, channel in enumerate(check.record.analog if check.has_cycles else ())
        if index not in taken and _is_own_residual(channel, "current") and check.is_wave(index)
    }
    return max(changes, key=changes.__getitem__, default=None)


def find_neutral(currents: Candidate, sets: Sequence[PhaseSet]) -> int | None:
    """The residual channel that agrees with the sum of the phases, in either polarity."""
    check, candidates = currents.check, residual_channels(currents, sets)
    if not candidates:
        return None
    if None in currents.set.members or not check.has_cycles:
        # Nothing can confirm it, so no other set may have a better claim to it.
        others = [Candidate(check, s) for s in sets if s.quantity == "current"]
        claim = _claim_to(currents, candidates[0])
        return candidates[0] if all(claim >= _claim_to(o, candidates[0]) for o in others) else None
    phases = check.phases(currents.set)
    total = phases.sum(axis=0)
    allowed = (
        SETTINGS.neutral_error * np.abs(total).max() + SETTINGS.neutral_floor * np.abs(phases).max()
    )
    for index in candidates:
        measured = check.phasors(index)
        if min(np.abs(measured - total).max(), np.abs(measured + total).max()) < allowed:
            return index
    return None


def find_parallel_neutral(check: ChannelCheck, taken: set[int | None]) -> int | None:
    """The first live channel that is named as the residual current of a parallel line."""
    for index, channel in enumerate(check.record.analog):
        is_named = names.is_parallel(channel.name) and names.quantity(channel) == "current"
        if is_named and index not in taken and check.has_cycles and check.is_wave(index):
            return index
    return None


def residual_channels(beside: Candidate, sets: Iterable[PhaseSet]) -> list[int]:
    """The residual channels that may be a set's: the one most like it in name, then in place."""
    taken = {index for phase_set in sets for index in phase_set.present}
    found = [
        index
        for index, channel in enumerate(beside.check.record.analog)
        if index not in taken and _is_own_residual(channel, beside.set.quantity)
    ]
    return sorted(found, key=partial(_claim_to, beside), reverse=True) if found[1:] else found


def _claim_to(beside: Candidate, index: int) -> tuple[int, float]:
    """How like a set a single channel is in name, and how near it. A residual follows its set."""
    channel = beside.check.record.analog[index]
    tokens = names.shared_tokens([f"{channel.name} {channel.circuit}"])
    shared = sum(len(mine & its) for mine, its in zip(beside.tokens, tokens, strict=True))
    return shared, -abs(index - max(beside.set.present) - 0.9)


def _is_own_residual(channel: AnalogChannel, quantity: names.Quantity) -> bool:
    """Whether a channel is named as the residual of a bay's own currents or voltages."""
    return (
        names.quantity(channel) == quantity
        and names.is_residual(channel)
        and not names.is_parallel(channel.name)
        and not names.is_computed(channel.name)
        and not names.is_remote(channel.name)
    )
