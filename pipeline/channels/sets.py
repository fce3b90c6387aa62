"""Three-phase sets among a record's channels, found from their labels alone.

Three channels are a set when their names differ in one place only, and there spell the phases of
one convention. That needs no knowledge of the language that the rest of the name is in.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.names import Convention, Quantity
from faultcause.pipeline.core import AnalogChannel, Floats, frozen

Members = tuple[int | None, int | None, int | None]
Labels = dict[int, str]  # by the channel's index
Matcher = Callable[[Labels, Convention], Iterator[tuple[str, Members]]]

_SURE_PAIRS = (*names.PHASE_TO_PHASE[:4], *names.PHASES[:2])  # spelt with A, B, C or L1, L2, L3
_MARK = "§"  # stands for the phase in a set's pattern
# With only two phases to go on, the letter must stand where a phase would.
_PHASE_PLACE = re.compile(rf"(?<![^\W\d_])(i|u|v|il|ul|vl)?{_MARK}(?![^\W\d_]{{2}})|{_MARK}相")
_AFTER_SYMBOL = re.compile(rf"(?<![a-z])([iuv]l?|ph|phase|fase)[ _.:-]*{_MARK}|{_MARK}相")
_FIELD = re.compile(rf"[iuv]? ?{_MARK}")  # SIPROTEC relays put iL1 in the phase field
_SYMBOL = re.compile(rf"(?<![a-z])([iuv])l?[ _]?{_MARK}")


@frozen()
class PhaseSet:
    """The channels of one three-phase quantity, by index; None for a phase that is missing."""

    quantity: Quantity
    members: Members
    pattern: str = ""  # the name that they share
    between_phases: bool = False  # the members are AB, BC and CA
    weak_names: bool = (
        False  # digits, or two names such as IR and IS: other channels are named so too
    )

    @cached_property
    def present(self) -> tuple[int, ...]:
        return tuple(index for index in self.members if index is not None)

    @property
    def lacks_zero(self) -> bool:
        """Whether the members do not give the zero sequence."""
        return self.between_phases or None in self.members

    @property
    def numbers(self) -> str:
        """The channels as a user would count them."""
        first, *_, last = ordered = sorted(index + 1 for index in self.present)
        if last - first == len(ordered) - 1:
            return f"{first}-{last}"
        return "/".join(map(str, ordered))


def find_all_sets(channels: Sequence[AnalogChannel]) -> list[PhaseSet]:
    """The voltage sets, then the current sets.

    Some devices write one unit for every channel. Then UA beside IA is a voltage, whatever it says.
    """
    sets = [*find_sets(channels, "voltage"), *find_sets(channels, "current")]
    symbols = [_SYMBOL.search(phase_set.pattern) for phase_set in sets] if sets[1:] else []
    named: dict[PhaseSet, Quantity] = {
        phase_set: "current" if symbol[1] == "i" else "voltage"
        for phase_set, symbol in zip(sets, symbols, strict=False)
        if symbol
    }
    shared = {each.quantity for each, quantity in named.items() if quantity == each.quantity}
    return [
        replace(s, quantity=named[s]) if s in named and s.quantity in shared else s for s in sets
    ]


def find_sets(channels: Sequence[AnalogChannel], quantity: Quantity) -> tuple[PhaseSet, ...]:
    """Every set of a quantity, in the order of the file."""
    labelled = tuple(
        (index, names.fold(channel.name), names.declared_phase(channel.phase))
        for index, channel in enumerate(channels)
        if names.quantity(channel) == quantity and not _is_empty(channel.values)
    )
    return _find_sets(labelled, quantity)


def _is_empty(values: Floats) -> bool:
    """A channel with no value at all is a missing phase, and not a gap in the others."""
    return math.isnan(values[0]) and bool(np.isnan(values).all())


@lru_cache(maxsize=256)  # a device labels all its records alike
def _find_sets(
    labelled: tuple[tuple[int, str, str], ...], quantity: Quantity
) -> tuple[PhaseSet, ...]:
    by_name = {index: name for index, name, _ in labelled}
    by_field = {index: field for index, _, field in labelled}
    # Some devices put the input's number in the name, as in F1-IA, F2-IB, F3-IC, and typists
    # vary the spaces.
    bare = {index: re.sub(r"(?<![l\d])\d+|[ _.]", "", name) for index, name in by_name.items()}
    between = names.PHASE_TO_PHASE if quantity == "voltage" else ()
    numbered = [convention for convention in names.PHASES if convention[0].isdigit()]
    lettered = [
        convention for convention in (*between, *names.PHASES) if convention not in numbered
    ]
    passes: list[tuple[Labels, Sequence[Convention], Matcher]] = [
        (by_name, lettered, _whole),
        (bare, lettered, _whole),
        (by_field, (*lettered, *numbered), partial(_whole, exact=True)),
        (by_name, numbered, _numbered),
        (by_name, (*between, *names.PHASES[:3]), _pairs),
    ]
    found, free = [], set(by_name)
    for labels, conventions, match in passes:
        left = {index: label for index, label in labels.items() if index in free}
        candidates = [
            PhaseSet(
                quantity,
                members,
                pattern,
                between_phases=convention in between,
                weak_names=match is _numbered
                or (match is _pairs and convention not in _SURE_PAIRS),
            )
            for convention in (conventions if len(left) > 1 else ())
            for pattern, members in match(left, convention)
        ]
        # Bays may be lettered too, as in "Line A IA", "Line B IA" and "Line C IA".
        for phase_set in sorted(candidates, key=lambda s: not _AFTER_SYMBOL.search(s.pattern)):
            if free.issuperset(phase_set.present):
                found.append(phase_set)
                free.difference_update(phase_set.present)
    return tuple(sorted(found, key=lambda phase_set: min(phase_set.present)))


def _patterns(labels: Labels, convention: Convention) -> dict[str, tuple[list[int], ...]]:
    """For each name with one place left open, the channels that fill it with each phase."""
    found: dict[str, tuple[list[int], ...]] = defaultdict(lambda: ([], [], []))
    for index, label in labels.items():
        for row, symbol in enumerate(convention):
            place = label.find(symbol)
            while place >= 0:
                found[label[:place] + _MARK + label[place + len(symbol) :]][row].append(index)
                place = label.find(symbol, place + 1)
    return found


def _whole(
    labels: Labels, convention: Convention, *, exact: bool = False
) -> Iterator[tuple[str, Members]]:
    for pattern, rows in _patterns(labels, convention).items():
        if not exact or _FIELD.fullmatch(pattern):
            for members in zip(*rows, strict=False):
                yield pattern, members


def _numbered(labels: Labels, convention: Convention) -> Iterator[tuple[str, Members]]:
    """Sets whose digits are phases, and do not merely count the inputs as CH1 to CH16 do."""
    known = set(labels.values())
    for pattern, members in _whole(labels, convention):
        others = "05" if re.search(rf"\d{_MARK}", pattern) else "5"
        counts = any(pattern.replace(_MARK, digit) in known for digit in others)
        if not counts and not re.search(rf"{_MARK}\d", pattern):
            yield pattern, members


def _pairs(labels: Labels, convention: Convention) -> Iterator[tuple[str, Members]]:
    for pattern, rows in _patterns(labels, convention).items():
        if sum(map(bool, rows)) == 2 and _PHASE_PLACE.search(pattern):
            a, b, c = (row[0] if row else None for row in rows)
            yield pattern, (a, b, c)
