"""What a channel must do. To add one, subclass `Channel` and name it in `routes.KINDS`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

from faultcause.pipeline.core import Line
from faultcause.serving.delivery.event import Event


class UnavailableError(Exception):
    """The other side can take nothing now: the events wait, in order."""


class RefusedError(Exception):
    """The other side is there but rejects these events: they wait while later ones go."""


@dataclass(frozen=True)
class Origin:
    """The relay that a channel speaks for."""

    relay: str
    line: Line


class Channel(ABC):
    """One destination, made from its `Options` and an `Origin`. Errors never quote a secret."""

    batch: ClassVar[int] = 1  # the most events that one call to `send` gets
    needs_files: ClassVar[bool] = False

    @contextmanager
    def running(self, delivered: Sequence[Event]) -> Iterator[None]:
        """Hold what the channel needs while the agent runs, given the latest events it sent."""
        yield

    @abstractmethod
    def send(self, events: Sequence[Event]) -> None:
        """Return only once the other side has acknowledged them all."""
