"""What every delivery channel is given and must do.

To add a kind, subclass `DeliveryChannel` and name it in `routes.KINDS`.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import httpx

from faultcause.pipeline.core import InputError, Line, iso_time, unknown_name
from faultcause.serving.client import check_token, check_url, is_host, secret_from

SCHEMA = 1
LINE_FILE = "line.toml"  # its name among an event's files, on a relay and on the hub
WITHDRAWN = "withdrawn"  # the stage of an alarm that later records have refuted

T = TypeVar("T")

_TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number, without quotes",
    str: "text in quotes",
    list: "a list",
    dict: "a table",
}


@dataclass(frozen=True)
class RelayEvent:
    """An incident's verdict so far. A receiver that sees an `id` again has had it already."""

    id: str
    number: int  # counts up from 1 on each relay
    relay: str
    line: str
    terminal: str
    record: str  # within the watched folder
    scored_ns: int  # UTC
    verdict: Mapping[str, Any]
    alarm_id: str | None = None  # shared by all the events of one theft
    alarm_stage: str | None = None  # suspected, confirmed or WITHDRAWN
    files: tuple[Path, ...] = ()  # copies of the line file and the record, until forwarded
    incident: str | None = None  # shared by all the events of one incident; 1.0 stored none
    alarm_reason: str | None = None  # why the alarm is withdrawn, in one sentence
    terminals: tuple[str, ...] = ()  # the line's, in order; needed if the `Origin` lacks the line

    def to_dict(self) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "id": self.id,
            "number": self.number,
            "relay": self.relay,
            "line": self.line,
            "terminal": self.terminal,
            "record": self.record,
            "scored": utc_time(self.scored_ns),
            "incident": self.incident or self.id,
            "alarm_id": self.alarm_id,
            "alarm_stage": self.alarm_stage,
            "alarm_reason": self.alarm_reason,
            "verdict": self.verdict,
        }

    @property
    def age_s(self) -> float:
        """How long ago it was scored."""
        return max(0, time.time_ns() - self.scored_ns) / 1e9

    @property
    def withdraws(self) -> bool:
        """Whether this event takes its alarm back."""
        return self.alarm_stage == WITHDRAWN


def utc_time(time_ns: int) -> str:
    """Nanoseconds since 1970 in UTC, as ISO 8601 text."""
    return f"{iso_time(time_ns)}Z"


class ChannelOptions:
    """One table of the channels file. It names the variable of a secret, never the secret."""

    def __init__(self, name: str, table: Mapping[str, Any], path: Path) -> None:
        self.name = name
        self.source = f"{path}: [{name}]"
        self._table = table
        self._folder = path.parent
        self._known: list[str] = []

    def error(self, cause: str) -> InputError:
        return InputError(self.source, cause)

    def get(self, key: str, kind: type[T]) -> T | None:
        self._known.append(key)
        value = self._table.get(key)
        if value is not None and type(value) is not kind:
            raise self.error(f"{key} must be {_TYPE_NAMES[kind]}")
        return value

    def text(self, key: str, default: str | None = None) -> str:
        """A value that is required unless it has a default."""
        value = (self.get(key, str) or "").strip() or default
        if value is None:
            raise self.error(f"{key} is missing")
        return value

    def texts(self, key: str) -> list[str]:
        """A required list of texts. A single one needs no brackets."""
        if isinstance(self._table.get(key), str):
            return [self.text(key)]
        values = self.get(key, list)
        if not values:
            raise self.error(f"{key} is missing")
        if not all(isinstance(value, str) for value in values):
            raise self.error(f"each of {key} must be {_TYPE_NAMES[str]}")
        return [value.strip() for value in values]

    def choice(self, key: str, choices: Collection[str]) -> str:
        """One of the choices, in any case. The first is the default."""
        value = self.text(key, next(iter(choices))).lower()
        if value not in choices:
            raise self.error(f"{key} must be {' or '.join(map(repr, choices))}")
        return value

    def integer(self, key: str, default: int, low: int, high: int) -> int:
        value = self.get(key, int)
        if value is not None and not low <= value <= high:
            raise self.error(f"{key} must be from {low} to {high}")
        return default if value is None else value

    def host(self, default: str | None = None) -> str:
        host = self.text("host", default)
        if not is_host(host):
            raise self.error("host must be a name or an address, not a URL or anything else")
        return host

    def port(self, default: int) -> int:
        return self.integer("port", default, 1, 65535)

    def path(self, key: str) -> Path | None:
        """A file, counted from the folder of the channels file."""
        name = self.get(key, str)
        return self._folder / name if name else None

    def secret(self, key: str, default_variable: str | None = None) -> str | None:
        """The content of the environment variable that `KEY_env` names."""
        if key in self._table:
            raise self.error(
                f"keep the {key} out of this file: put it in an environment variable, and name "
                f"that with {key}_env"
            )
        return self._from_environment(key, default_variable)

    def token(self, default_variable: str | None = None) -> str | None:
        token = self.secret("token", default_variable)
        return token and check_token(token, self.source)

    def url(self) -> httpx.URL:
        """From `url`, or from the variable that `url_env` names if the URL is itself a secret."""
        secret = self._from_environment("url", None)
        return check_url(secret or self.text("url"), self.source)

    def check_all_known(self) -> None:
        for key in self._table:
            if key not in self._known:
                raise self.error(unknown_name("key", key, self._known))

    def _from_environment(self, key: str, default_variable: str | None) -> str | None:
        variable = self.get(f"{key}_env", str) or default_variable
        if variable is None:
            return None
        if not (variable.isidentifier() and variable.isupper()):
            # Most likely the secret itself, which must not reach the log.
            raise self.error(f"{key}_env must name an environment variable, in capitals")
        return secret_from(variable)


class UnavailableError(Exception):
    """The other side can take nothing now: the events wait, in order."""

    def __init__(self, reason: str, retry_after_s: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s  # it asked to be left alone for this long


class RefusedError(Exception):
    """The other side is there but rejects these events: they wait while later ones go."""


@dataclass(frozen=True)
class Origin:
    """The relay or hub whose events a channel sends."""

    relay: str
    lines: tuple[Line, ...]  # empty for a hub, whose lines come and go while it runs


class DeliveryChannel(ABC):
    """One destination, made from its options and an `Origin`. Errors never quote a secret."""

    batch: ClassVar[int] = 1  # the most events that one call to `send` gets
    needs_files: ClassVar[bool] = False

    @contextmanager
    def running(self, delivered: Sequence[RelayEvent]) -> Iterator[None]:
        """Hold what the channel needs while the agent runs, given the latest events it sent."""
        yield

    @abstractmethod
    def send(self, events: Sequence[RelayEvent]) -> str | None:
        """Return only once the other side has acknowledged them all.

        Returns:
            A warning to show in the status until the next delivery, or None.

        Raises:
            UnavailableError: Send the same events again, but not before its `retry_after_s`.
            RefusedError: Send them again later, and let other events pass meanwhile.
        """
