"""Three-phase sets among a record's channels, found from their labels alone.

Three channels are a set when their names differ in one place only, and there spell the phases of
one convention. That needs no knowledge of the language that the rest of the name is in.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from faultcause.pipeline._channels import names
from faultcause.pipeline._channels.names import Convention, Quantity
from faultcause.pipeline._record import AnalogChannel

Members = tuple[int | None, int | None, int | None]
Labels = dict[int, str]  # by the channel's index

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
    free = {i: channel for i, channel in enumerate(channels) if names.quantity(channel) == quantity}
    between = names.PHASE_TO_PHASE if quantity == "voltage" else ()
    lettered = [c for c in (*between, *names.PHASES) if not c[0].isdigit() or c in between]
    numbered = [c for c in names.PHASES if c[0].isdigit()]
    passes: list[tuple[Callable[[AnalogChannel], str], Sequence[Convention], Matcher]] = [
        (_name, lettered, _whole),
        (_name_without_numbers, lettered, _whole),
        (names.declared_phase, (*lettered, *numbered), partial(_whole, exact=True)),
        (_name, numbered, _whole),
        (_name, (*between[:1], *names.PHASES[:3]), _pairs),
    ]
    found = []
    for label, conventions, match in passes:
        labels = {index: label(channel) for index, channel in free.items()}
        for convention in conventions:
            for pattern, members in list(match(labels, convention)):
                phase_set = PhaseSet(quantity, members, pattern, convention in between)
                if all(index in labels for index in phase_set.present):
                    found.append(phase_set)
                    for index in phase_set.present:
                        del free[index], labels[index]
    return tuple(sorted(found, key=lambda phase_set: min(phase_set.present)))


Matcher = Callable[[Labels, Convention], Iterator[tuple[str, Members]]]


def _name(channel: AnalogChannel) -> str:
    return names.fold(channel.name)


def _name_without_numbers(channel: AnalogChannel) -> str:
    """For devices that put the input's number in the name, as in F1-IA, F2-IB, F3-IC."""
    return re.sub(r"(?<![l\d])\d+", "", _name(channel))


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
