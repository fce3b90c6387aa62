"""Three-phase sets among a record's channels, found from their labels alone.

Three channels are a set when their names differ in one place only, and there spell the phases of
one convention. That needs no knowledge of the language that the rest of the name is in.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.names import Convention, Quantity
from faultcause.pipeline.core import AnalogChannel

Members = tuple[int | None, int | None, int | None]
Labels = dict[int, str]  # by the channel's index
Matcher = Callable[[Labels, Convention], Iterator[tuple[str, Members]]]

_MARK = "§"  # stands for the phase in a set's pattern
# With only two phases to go on, the letter must stand where a phase would.
_PHASE_PLACE = re.compile(rf"(?<![^\W\d_])(i|u|v|il|ul|vl)?{_MARK}(?![^\W\d_]{{2}})|{_MARK}相")


@dataclass(frozen=True)
class PhaseSet:
    """The channels of one three-phase quantity, by index; None for a phase that is missing."""

    quantity: Quantity
    members: Members
    pattern: str = ""  # the name that they share
    between_phases: bool = False  # the members are AB, BC and CA

    @property
    def present(self) -> tuple[int, ...]:
        return tuple(index for index in self.members if index is not None)

    @property
    def numbers(self) -> str:
        """The channels as a user would count them."""
        first, *_, last = ordered = sorted(index + 1 for index in self.present)
        if last - first == len(ordered) - 1:
            return f"{first}-{last}"
        return "/".join(map(str, ordered))


def find_sets(channels: Sequence[AnalogChannel], quantity: Quantity) -> tuple[PhaseSet, ...]:
    """Every set of a quantity, in the order of the file."""
    labelled = tuple(
        (index, names.fold(channel.name), names.declared_phase(channel))
        for index, channel in enumerate(channels)
        if names.quantity(channel) == quantity
    )
    return _find_sets(labelled, quantity)


@lru_cache(maxsize=256)  # a device labels all its records alike
def _find_sets(
    labelled: tuple[tuple[int, str, str], ...], quantity: Quantity
) -> tuple[PhaseSet, ...]:
    by_name = {index: name for index, name, _ in labelled}
    by_field = {index: field for index, _, field in labelled}
    # Some devices put the input's number in the name, as in F1-IA, F2-IB, F3-IC.
    unnumbered = {index: re.sub(r"(?<![l\d])\d+", "", name) for index, name in by_name.items()}
    between = names.PHASE_TO_PHASE if quantity == "voltage" else ()
    numbered = [convention for convention in names.PHASES if convention[0].isdigit()]
    lettered = [
        convention for convention in (*between, *names.PHASES) if convention not in numbered
    ]
    passes: list[tuple[Labels, Sequence[Convention], Matcher]] = [
        (by_name, lettered, _whole),
        (unnumbered, lettered, _whole),
        (by_field, (*lettered, *numbered), partial(_whole, exact=True)),
        (by_name, numbered, _whole),
        (by_name, (*between[:1], *names.PHASES[:3]), _pairs),
    ]
    found, free = [], set(by_name)
    for labels, conventions, match in passes:
        for convention in conventions:
            left = {index: label for index, label in labels.items() if index in free}
            for pattern, members in match(left, convention) if len(left) > 1 else ():
                phase_set = PhaseSet(quantity, members, pattern, convention in between)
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
        if pattern == _MARK or not exact:
            for members in zip(*rows, strict=False):
                yield pattern, members


def _pairs(labels: Labels, convention: Convention) -> Iterator[tuple[str, Members]]:
    for pattern, rows in _patterns(labels, convention).items():
        if sum(map(bool, rows)) == 2 and _PHASE_PLACE.search(pattern):
            a, b, c = (row[0] if row else None for row in rows)
            yield pattern, (a, b, c)
