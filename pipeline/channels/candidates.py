"""A three-phase set that could be a bay's currents or voltages, and what its phasors show."""

import math
import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.channel_check import ChannelCheck
from faultcause.pipeline.channels.sets import PhaseSet
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import Complexes, Floats
from faultcause.pipeline.dsp import median, to_sequences

_PLAIN_PATTERN = re.compile(r"i[l_ ]?§")  # IA or IL1, a relay's name for the current it protects
_SEL_BREAKERS = {"i§w", "i§x"}


class Candidate:
    """One set, with what its names and its phasors say. Arrays have a column for each cycle."""

    def __init__(self, check: ChannelCheck, phase_set: PhaseSet) -> None:
        self.check, self.set = check, phase_set
        channels = [check.record.analog[index] for index in phase_set.present]
        self.labels = [f"{channel.name} {channel.circuit}" for channel in channels]
        self.label = self.labels[0]
        self.is_current = phase_set.quantity == "current"
        self.has_plain_name = bool(_PLAIN_PATTERN.fullmatch(phase_set.pattern))

    @cached_property
    def tokens(self) -> tuple[frozenset[str], frozenset[str]]:
        """The words and the numbers of its name."""
        return names.shared_tokens(self.labels)

    def likeness(self, other: "Candidate") -> tuple[int, int]:
        """How many words, and how many numbers, two sets' names share."""
        return len(self.tokens[0] & other.tokens[0]), len(self.tokens[1] & other.tokens[1])

    def is_twin_input(self, other: "Candidate") -> bool:
        """Whether these are the inputs W and X, which SEL relays add into the line's current."""
        return {self.set.pattern, other.set.pattern} == _SEL_BREAKERS

    def is_named_as_twin(self, other: "Candidate") -> bool:
        """Whether the names are those of two breakers, and of no two circuits."""
        return self.is_twin_input(other) or (
            any(
                names.is_breaker(label) or names.is_ct(label) for label in (self.label, other.label)
            )
            and not names.are_two_circuits(self.labels, other.labels)
        )

    @cached_property
    def phasors(self) -> Complexes:
        """On one time base, and of the size to earth."""
        factor = 1 / math.sqrt(3) if self.set.between_phases else 1.0
        return self.check.phases(self.set) * (self.check.turn * factor)

    @cached_property
    def sizes(self) -> Floats:
        return np.abs(self.phasors)

    @cached_property
    def most(self) -> Floats:
        """The largest phase in each cycle."""
        return np.asarray(self.sizes.max(axis=0))

    @cached_property
    def least(self) -> Floats:
        """The smallest."""
        return np.asarray(self.sizes.min(axis=0))

    @cached_property
    def largest(self) -> float:
        """Of any phase in any cycle."""
        return float(self.most.max())

    @cached_property
    def sequences(self) -> Floats:
        """The sizes of the zero, positive and negative sequence, whichever way the phases turn."""
        found = np.abs(to_sequences(self.phasors))
        return found if found[1].sum() >= found[2].sum() else found[[0, 2, 1]]

    @cached_property
    def steady_level(self) -> float:
        """The first size that the set holds while balanced and steady; 0 if it never is."""
        _, positive, negative = self.sequences
        # Like sizes serve too, since one reversed transformer upsets the sequences.
        alike = self.least > (1 - SETTINGS.steady_unbalance) * self.most
        size = np.where(
            negative < SETTINGS.steady_unbalance * positive, positive, self.least * alike
        )
        steady = np.abs(size[1:] - size[:-1]) < SETTINGS.steady_change * size[1:]
        slip_rad = np.angle((self.phasors[:, 1:] * self.phasors[:, :-1].conj()).sum(axis=0))
        steady &= np.abs(slip_rad) < SETTINGS.most_slip_rad
        held = size[1:][steady & (size[1:] > SETTINGS.steady_share * positive.max())]
        return float(held[0]) if len(held) else 0.0

    @cached_property
    def level(self) -> float:
        """A voltage's healthy size, or the best guess at it."""
        return self.steady_level or max(float(median(self.sizes.max(axis=1))), 1e-12)

    @cached_property
    def load(self) -> float:
        """The largest phase in the first cycle."""
        return float(self.most[0])

    @cached_property
    def span(self) -> int:
        """The cycles in which to seek the fault: not those of a load that returns after a trip."""
        if not (self.is_current and self.least[0] > self.load / 2):
            return self.check.cycles
        opened = self.sizes < SETTINGS.interrupted_share * self.sizes[:, :1]
        first = int(opened.any(axis=0).argmax())
        is_load = first and self.most[first:].max() < SETTINGS.short_circuit_rise * self.load
        return first if is_load else self.check.cycles

    @cached_property
    def row(self) -> int:
        """The phase that rises most; with no rise, one that opens, or else the largest."""
        if self.rise:
            return int((self.sizes[:, : self.span].max(axis=1) - self.sizes[:, 0]).argmax())
        opens = self.span < self.check.cycles
        return int(self.sizes[:, self.span].argmin() if opens else self.sizes[:, 0].argmax())

    @cached_property
    def rise(self) -> float:
        """How far a phase or the residual rose; 0 if no further than a load wanders."""
        sizes = np.concatenate([self.sizes, 3 * self.sequences[:1]])[:, : self.span]
        peaks = sizes.max(axis=1)
        rise = float(max(peaks - sizes[:, 0]))
        return rise if rise >= SETTINGS.disturbed_share * max(peaks) else 0.0

    @cached_property
    def fault_a(self) -> float:
        """The rise, or the unbalance of a fault that is on at the first sample and then ends."""
        negative = self.sequences[2]
        at_start = math.sqrt(3) * float(negative[0] - negative.min())
        return max(self.rise, at_start if at_start > SETTINGS.disturbed_share * self.load else 0.0)

    @cached_property
    def peak(self) -> int:
        """The cycle of the greatest current."""
        return int(self.sizes[self.row, : self.span].argmax())

    @cached_property
    def before(self) -> int:
        """A cycle just before the rise to the peak."""
        sizes = self.sizes[self.row]
        quiet = np.flatnonzero(sizes[: self.peak] < (sizes[0] + sizes[self.peak]) / 2)
        return max(int(quiet[-1]) - 1, 0) if len(quiet) else 0

    @cached_property
    def onset(self) -> int:
        """The first cycle that differs clearly from the one before."""
        steps = np.abs(np.diff(self.phasors)).max(axis=0)
        return 1 + int((steps > SETTINGS.disturbed_share * max(steps.max(), self.load)).argmax())

    @cached_property
    def trip(self) -> int | None:
        """The cycle in which a breaker has cut the greatest current, if one does."""
        return self.interruption(self.row, self.peak)

    @property
    def is_tripped_fault(self) -> bool:
        """Whether the current rose far above its load, and a breaker soon cut it off."""
        is_soon = self.trip is not None and self.trip - self.peak < SETTINGS.slowest_trip_cycles
        return is_soon and self.fault_a > SETTINGS.short_circuit_rise * self.load

    @property
    def is_unbalanced_fault(self) -> bool:
        """Whether the peak is unbalanced for two cycles, and not only as a switch closes."""
        near = self.sequences[2, max(self.peak - 1, 0) : self.peak + 2]
        return bool(median(near) > SETTINGS.load_unbalance * self.fault_a > 0)

    def interruption(self, row: int, start: int) -> int | None:
        """The first cycle from `start` with a phase far below both its peak and its load."""
        sizes = self.sizes[row]
        peak = sizes.max()
        unloaded = max(SETTINGS.interrupted_load_share * sizes[0], SETTINGS.loaded_share * peak)
        off = np.flatnonzero(sizes[start:] < min(SETTINGS.interrupted_share * peak, unloaded))
        return start + int(off[0]) if len(off) else None

    def change(self, during: "Candidate") -> Complexes:
        """The superimposed phasors at the time when a current peaks."""
        return np.asarray(self.phasors[:, during.peak] - self.phasors[:, during.before])

    def is_copy(self, other: "Candidate") -> bool:
        """Whether two sets hold the same signals throughout."""
        return bool(np.abs(self.phasors - other.phasors).max() <= SETTINGS.sum_error * self.largest)

    def passes_load_to(self, other: "Candidate", allowed_a: float = 0.0) -> bool:
        """Whether the load that enters by one of two sets leaves by the other."""
        left_a = np.abs(self.phasors[:, 0] + other.phasors[:, 0]).max()
        return bool(left_a < SETTINGS.through_load_error * max(self.load, other.load) + allowed_a)

    def parts(self, others: Iterable["Candidate"]) -> "tuple[Candidate, Candidate] | None":
        """Two sets that add up to this one, neither of them idle."""
        allowed = SETTINGS.sum_error * self.largest
        pool = [other for other in others if other is not self and other.largest > allowed]
        if len(pool) < 2:
            return None
        peak = int(self.most.argmax())
        at_peak = np.array([other.phasors[:, peak] for other in pool])
        errors = np.abs(at_peak[:, None] + at_peak - self.phasors[:, peak]).max(axis=2)
        for first, second in zip(*np.nonzero(errors < allowed), strict=True):
            if (
                first < second
                and np.abs(pool[first].phasors + pool[second].phasors - self.phasors).max()
                < allowed
            ):
                return pool[first], pool[second]
        return None
