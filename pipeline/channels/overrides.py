"""The line file's word on a terminal's channels, checked against the record."""

from dataclasses import dataclass
from typing import Literal

from faultcause.pipeline.channels import names
from faultcause.pipeline.channels.names import Quantity
from faultcause.pipeline.channels.sets import PhaseSet, find_sets
from faultcause.pipeline.core import ChannelChoice, InputError, Line, Record, unknown_name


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

    @property
    def currents(self) -> PhaseSet | None:
        return self._phase_set("currents", "current")

    @property
    def voltages(self) -> PhaseSet | None:
        return self._phase_set("voltages", "voltage")

    @property
    def neutral(self) -> int | None:
        return self._index("neutral", self.choice.neutral)

    @property
    def parallel_neutral(self) -> int | None:
        return self._index("parallel_neutral", self.choice.parallel_neutral)

    def entry(self, key: str) -> str:
        """Where the user settles something, to end a sentence with."""
        place = self.line.source if self.line else "a line file"
        return f"{key} under [channels.{self.terminal or 'TERMINAL'}] in {place}"

    def channels(self, key: Literal["currents", "voltages"]) -> list[int]:
        """The channels listed under a key."""
        listed = self.choice.currents if key == "currents" else self.choice.voltages
        return [index for label in listed if (index := self._index(key, label)) is not None]

    def _phase_set(self, key: Literal["currents", "voltages"], kind: Quantity) -> PhaseSet | None:
        indices = self.channels(key)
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
        raise self._error(key, "give three different channels, in the order A, B, C")

    def _index(self, key: str, label: str | int | None) -> int | None:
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
