"""Turns one record into one stored event."""

import hashlib
import json
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline._line import Line
from faultcause.pipeline._record import Record
from faultcause.serving._delivery.event import Event
from faultcause.serving._delivery.routes import Route
from faultcause.serving._relay.alarms import with_alarm
from faultcause.serving._relay.copies import Content
from faultcause.serving._relay.database import Database
from faultcause.serving._relay.events import Events
from faultcause.serving._relay.outbox import Outbox
from faultcause.serving._relay.sets import Sets
from faultcause.serving._scorer import score
from faultcause.serving._summary import headline

LINE_FILE_NAME = "line.toml"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Post:
    """Where a relay stands."""

    relay: str
    line: Line
    line_file: bytes
    terminal: str | None


class Scoring:
    def __init__(
        self,
        post: Post,
        database: Database,
        sets: Sets,
        routes: Sequence[Route],
        on_event: Callable[[], None],
    ) -> None:
        self._post = post
        self._database = database
        self._sets = sets
        self._routes = routes
        self._on_event = on_event
        self._events = Events(database)
        self._outbox = Outbox(database)
        self._events.history(post.line.name)  # an unreadable history should stop the start

    def is_scored(self, record: Record) -> bool:
        return self._events.has(_digest(record))

    def score(self, record: Record, name: str, files: Callable[[], Content]) -> None:
        """Store the event, the new history and the outbox's entries together, or none of them."""
        post, active, digest = self._post, self._sets.active(), _digest(record)
        verdict = score(
            [(post.terminal, record)],
            post.line,
            model=active.parameter_set or False,
            history=self._events.history(post.line.name),
        )
        event = Event(
            id=_event_id(post, digest),
            number=0,
            relay=post.relay,
            line=post.line.name,
            terminal=post.terminal,
            record=name,
            scored_ns=time.time_ns(),
            verdict=verdict.to_dict(),
        )
        if verdict.theft.alarm:
            event = with_alarm(event, self._events.alarms(event.line), post.line.length_km)
        event = _warned(event, *active.problems)
        routes = [route for route in self._routes if event.alarm_id or not route.alarms_only]
        if any(route.channel.needs_files for route in routes):
            content, line_file = files(), {LINE_FILE_NAME: post.line_file}
            if not (content and self._outbox.copies.keep(event.id, {**line_file, **content})):
                event = _warned(event, "The relay could keep no copy of the record to forward.")
        summary = headline(event.verdict)
        with self._database.transaction():
            event = self._events.add(event, digest, verdict.history)
            self._outbox.add(event, routes)
        self._on_event()
        level = logging.WARNING if event.alarm_id else logging.INFO
        log.log(level, "event %d, %s: %s (model %s)", event.number, name, summary, active.id)


def _digest(record: Record) -> str:
    """Of what was recorded, so that it is the same under any name and inside any archive."""
    digest = hashlib.sha256(json.dumps([record.station, record.start_ns]).encode())
    for channel in record.analog:
        # Single precision, so that a release which scales in another order still agrees.
        with np.errstate(over="ignore"):
            digest.update(channel.values.astype("<f4").tobytes())
    return digest.hexdigest()


def _event_id(post: Post, digest: str) -> str:
    """The same even if the state is lost and the record is scored anew."""
    return hashlib.sha256(json.dumps([post.relay, post.line.name, digest]).encode()).hexdigest()[
        :32
    ]


def _warned(event: Event, *warnings: str) -> Event:
    verdict = {**event.verdict, "warnings": [*event.verdict["warnings"], *warnings]}
    return replace(event, verdict=verdict)
