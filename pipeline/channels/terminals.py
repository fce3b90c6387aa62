"""Which terminal a record belongs to, and what the line file says of that terminal's channels."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.names import Quantity
from faultcause.pipeline.channels.sets import PhaseSet, find_sets
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import ChannelChoice, InputError, Line, Record, frozen, unknown_name

# How German and Nordic names are typed into a recorder that takes only ASCII.
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "å": "aa", "ø": "oe", "æ": "ae"})


def match_terminal(station: str, line: Line, cfg_station: str = "") -> str | None:
    """The one terminal whose name or alias is the station's, or else is part of it.

    Case, accents and punctuation do not count, and MUEHLBACH is Mühlbach. Returns None if no
    terminal fits, or several do. A record's `cfg_station` is tried first, since a line file may
    know it by that name alone.
    """
    if cfg_station and (matched := match_terminal(cfg_station, line)):
        return matched
    words = _words(station)
    known = [
        (terminal, spelling)
        for terminal in line.terminals
        for name in (terminal, *line.aliases.get(terminal, ()))
        for spelling in _spellings(name)
    ]
    same = {terminal for terminal, name in known if name and "".join(name) == "".join(words)}
    found = same or {terminal for terminal, name in known if _is_part(name, words)}
    return found.pop() if len(found) == 1 else None


def assign_terminals(
    records: Sequence[tuple[str | None, Record]], line: Line | None
) -> list[tuple[str, tuple[str, ...]]]:
    """Each record's terminal, with any warnings. A wrong guess would count from the wrong end.

    Raises:
        InputError: A given terminal is not the line's, or a record's station is none of them.
    """
    if line is None:
        given = [named or record.station.strip() or "local" for named, record in records]
        spelling = {names.fold(name): name for name in reversed(given)}
        return [(spelling[names.fold(name)], ()) for name in given]
    by_station = [match_terminal(record.station, line, record.cfg_station) for _, record in records]
    known = [
        find_terminal(named, line) if named is not None else matched
        for (named, _), matched in zip(records, by_station, strict=True)
    ]
    left = [terminal for terminal in line.terminals if terminal not in known]
    strangers = {record.station for (_, record), end in zip(records, known, strict=True) if not end}
    found: list[tuple[str, tuple[str, ...]]] = []
    for (_, record), terminal, matched in zip(records, known, by_station, strict=True):
        station = f"station {record.station!r}"
        # One record may hold both ends, each with its channels named in the line file.
        if (
            terminal
            and matched not in (None, terminal)
            and not Overrides(record, line, terminal).choice.currents
        ):
            said = (
                f"it is given as {terminal}, but its {station} is {matched}; "
                "if that is a mistake, distances count from the wrong end"
            )
            found.append((terminal, (said,)))
        elif terminal:
            found.append((terminal, ()))
        elif len(left) == len(strangers) == 1:
            found.append((left[0], (f"{station} was taken to be {left[0]}, the only end left.",)))
        else:
            raise InputError(
                record.source,
                f"its {station} is none of the terminals in {line.source} "
                f"({', '.join(line.terminals)}); give the record as "
                f"{line.terminals[0]}={record.source} with the right terminal, or add the station "
                "to the line file's aliases",
            )
    return found


def find_terminal(name: str, line: Line) -> str:
    """The line's own spelling of a terminal that a user named, in any case and with any accents.

    Raises:
        InputError: The line has no such terminal.
    """
    alike = [terminal for terminal in line.terminals if names.fold(terminal) == names.fold(name)]
    if not alike:
        raise InputError(line.source, unknown_name("terminal", name, line.terminals))
    return name if name in alike else alike[0]


def mentions(text: str, name: str) -> bool:
    """Whether a name stands in a text as whole words, whatever the case and the accents."""
    return any(_is_part(spelling, _words(text)) for spelling in _spellings(name))


def _spellings(name: str) -> list[list[str]]:
    """Its words without their accents, and with those spelt out."""
    spelt_out = unicodedata.normalize("NFC", name).casefold().translate(_SPELT_OUT)
    return [_words(each) for each in (name, spelt_out)]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", names.fold(name))


def _is_part(name: list[str], words: list[str]) -> bool:
    text = " ".join(name)
    if not text.isascii() and len(text) > 1 and all(ord(letter) > 0x2E7F for letter in text):
        return text in "".join(words)  # Chinese, Japanese and Korean names have no spaces
    if len(text) < SETTINGS.shortest_name_letters:
        return len(words) == 2 and name == words[1:]  # as in "SE A"
    return f" {text} " in f" {' '.join(words)} "


@frozen(eq=False)
class Overrides:
    """A terminal's `ChannelChoice`, with channels as indices into one record."""

    record: Record
    line: Line | None
    terminal: str

    @cached_property
    def choice(self) -> ChannelChoice:
        chosen = self.line.channels.get(self.terminal) if self.line else None
        return chosen or ChannelChoice()

    def entry(self, key: str) -> str:
        """Where the user settles something, to end a sentence with."""
        place = self.line.source if self.line else "a line file"
        return f"{key} under [channels.{self.terminal or 'TERMINAL'}] in {place}"

    def channels(self, key: str) -> list[int]:
        """The channels listed under `currents`, `voltages` or `reactor_currents`."""
        listed = getattr(self.choice, key)
        return [index for label in listed if (index := self.index(key, label)) is not None]

    def phase_set(self, key: str) -> PhaseSet | None:
        """Those channels as a set, if any are listed."""
        indices = self.channels(key)
        if not indices:
            return None
        kind: Quantity = "voltage" if key == "voltages" else "current"
        # Their names still say which phase of two is missing, or that they are between phases.
        named = find_sets([self.record.analog[index] for index in indices], kind)
        if len(set(indices)) == len(indices) == 3:
            a, b, c = indices
            return PhaseSet(kind, (a, b, c), "", bool(named) and named[0].between_phases)
        if len(indices) == 2 and named:
            first, second, third = (None if i is None else indices[i] for i in named[0].members)
            return PhaseSet(kind, (first, second, third), "", named[0].between_phases)
        raise self._error(key, "give three different channels, in the order A, B, C")

    def index(self, key: str, label: str | int | None) -> int | None:
        """The channel that a name or a number from 1 means."""
        if label is None:
            return None
        channels = self.record.analog
        if isinstance(label, int):
            if 1 <= label <= len(channels):
                return label - 1
            raise self._error(key, f"there is no channel {label} among its {len(channels)}")
        known = [channel.name for channel in channels]
        found = [i for i, name in enumerate(known) if name == label] or [
            i for i, name in enumerate(known) if names.fold(name) == names.fold(label)
        ]
        if not found:
            raise self._error(key, unknown_name("channel", label, known))
        if len(found) > 1:
            numbers = ", ".join(str(index + 1) for index in found)
            raise self._error(key, f"channels {numbers} are all called {label!r}; give the number")
        return found[0]

    def _error(self, key: str, cause: str) -> InputError:
        return InputError(self.record.source, f"{self.entry(key)}: {cause}")
