"""Turns one record into one stored event."""

import hashlib
import json
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultcause.models.theft import History
from faultcause.pipeline import analyse
from faultcause.pipeline.channels import match_terminal
from faultcause.pipeline.core import Analysis, InputError, Line, Record
from faultcause.serving.delivery import LINE_FILE, Event, Route
from faultcause.serving.relay.alarms import with_alarm
from faultcause.serving.relay.copies import Content
from faultcause.serving.relay.database import Database
from faultcause.serving.relay.events import Events
from faultcause.serving.relay.outbox import Outbox
from faultcause.serving.relay.sets import Active, Sets
from faultcause.serving.scorer import judge
from faultcause.serving.summary import headline
from faultcause.serving.verdict import Verdict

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
        for terminal in post.line.terminals:  # an unreadable history should stop the start
            self._events.history(post.line.name, terminal)

    def is_scored(self, record: Record) -> bool:
        return self._events.has(_digest(record))

    def score(self, record: Record, name: str, files: Callable[[], Content]) -> None:
        """Store the event, the new history and the outbox's entries together, or none of them."""
        post, active, digest = self._post, self._sets.active(), _digest(record)
        terminal = post.terminal or _terminal(record, post.line)
        analysis = analyse([(terminal, record)], post.line)
        verdict = _judge(analysis, active, self._events.history(post.line.name, terminal))
        event = Event(
            id=_event_id(post, digest),
            number=0,
            relay=post.relay,
            line=post.line.name,
            terminal=terminal,
            record=name,
            scored_ns=time.time_ns(),
            verdict=verdict.to_dict(),
        )
        if verdict.theft.alarm:
            event = with_alarm(event, self._events.alarms(event.line), post.line.length_km)
        routes = [route for route in self._routes if event.alarm_id or not route.alarms_only]
        if any(route.channel.needs_files for route in routes):
            content, line_file = files(), {LINE_FILE: post.line_file}
            if not (content and self._outbox.copies.keep(event.id, {**line_file, **content})):
                warnings = [*verdict.warnings, "The relay kept no copy of the record to forward."]
                event = replace(event, verdict={**event.verdict, "warnings": warnings})
        summary, model = headline(event.verdict), verdict.model or "none"
        with self._database.transaction():
            event = self._events.add(event, digest, verdict.history)
            self._outbox.add(event, routes)
        self._on_event()
        level = logging.WARNING if event.alarm_id else logging.INFO
        log.log(level, "event %d, %s: %s (set %s)", event.number, name, summary, model)


def _judge(analysis: Analysis, active: Active, history: History) -> Verdict:
    """By the active set; but no failure of a set may cost an alarm that the rules would raise."""
    problems = active.problems
    try:
        verdict = judge(analysis, active.parameter_set, history)
    except Exception as error:
        verdict = judge(analysis, None, history)
        log.exception("set %s failed on this record", active.id)
        problems += (f"Parameter set {active.id} failed on this record: {error}",)
    return replace(verdict, warnings=verdict.warnings + problems)


def _terminal(record: Record, line: Line) -> str:
    if terminal := match_terminal(record.station, line):
        return terminal
    raise InputError(
        record.source,
        f"its station {record.station!r} is none of the terminals ({', '.join(line.terminals)}); "
        "start the relay with --terminal, or add the station to the line file's aliases",
    )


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
    identity = json.dumps([post.relay, post.line.name, digest])
    return hashlib.sha256(identity.encode()).hexdigest()[:32]
