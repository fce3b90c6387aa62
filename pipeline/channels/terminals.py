"""Which terminal a record belongs to, and what the line file says of that terminal's channels."""

import re
from dataclasses import dataclass

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.names import Quantity
from faultcause.pipeline.channels.sets import PhaseSet, find_sets
from faultcause.pipeline.channels.settings import SETTINGS
from faultcause.pipeline.core import ChannelChoice, InputError, Line, Record, unknown_name


def match_terminal(station: str, line: Line) -> str | None:
    """The one terminal whose name or alias is the station's, or else is part of it.

    Case, accents and punctuation do not count. Returns None if no terminal fits, or several do.
    """
    words = _words(station)
    known = [
        (terminal, _words(name))
        for terminal in line.terminals
        for name in (terminal, *line.aliases.get(terminal, ()))
    ]
    same = {terminal for terminal, name in known if name and "".join(name) == "".join(words)}
    found = same or {terminal for terminal, name in known if _is_part(name, words)}
    return found.pop() if len(found) == 1 else None


def mentions(text: str, name: str) -> bool:
    """Whether a name stands in a text as whole words, whatever the case and the accents."""
    return _is_part(_words(name), _words(text))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", names.fold(name))


def _is_part(name: list[str], words: list[str]) -> bool:
    text = " ".join(name)
    if not text.isascii() and len(text) > 1 and all(ord(letter) > 0x2E7F for letter in text):
        return text in "".join(words)  # Chinese, Japanese and Korean names have no spaces
    if len(text) < SETTINGS.shortest_name_letters:
        return len(words) == 2 and name == words[1:]  # as in "SE A"
    return f" {text} " in f" {' '.join(words)} "


@dataclass(frozen=True)
class Overrides:
    """A terminal's `ChannelChoice`, with channels as indices into one record."""

    record: Record
    line: Line | None
    terminal: str

    @property
    def choice(self) -> ChannelChoice:
        chosen = self.line.channels.get(self.terminal) if self.line else None
        return chosen or ChannelChoice()

    def entry(self, key: str) -> str:
        """Where the user settles something, to end a sentence with."""
        place = self.line.source if self.line else "a line file"
        return f"{key} under [channels.{self.terminal or 'TERMINAL'}] in {place}"

    def channels(self, kind: Quantity) -> list[int]:
        """The channels listed for a quantity."""
        listed = self.choice.currents if kind == "current" else self.choice.voltages
        return [index for label in listed if (index := self.index(f"{kind}s", label)) is not None]

    def phase_set(self, kind: Quantity) -> PhaseSet | None:
        """The set that the line file names for a quantity, if any."""
        indices = self.channels(kind)
        if not indices:
            return None
        # Their names still say which phase of two is missing, or that they are between phases.
        named = find_sets([self.record.analog[index] for index in indices], kind)
        if len(set(indices)) == len(indices) == 3:
            a, b, c = indices
            return PhaseSet(kind, (a, b, c), "", bool(named) and named[0].between_phases)
        if len(indices) == 2 and named:
            first, second, third = (None if i is None else indices[i] for i in named[0].members)
            return PhaseSet(kind, (first, second, third), "", named[0].between_phases)
        raise self._error(f"{kind}s", "give three different channels, in the order A, B, C")

    def index(self, key: str, label: str | int | None) -> int | None:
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
