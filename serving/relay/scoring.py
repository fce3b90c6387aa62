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
from faultcause.serving.delivery import LINE_FILE, Origin, RelayEvent, Route
from faultcause.serving.relay.copies import Content
from faultcause.serving.relay.database import RelayDatabase
from faultcause.serving.relay.events import EventStore, Outbox, with_alarm
from faultcause.serving.relay.sets import ActiveSet, InstalledSets
from faultcause.serving.scorer import judge
from faultcause.serving.summary import headline
from faultcause.serving.verdict import Verdict

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RelaySetup(Origin):
    """The relay with its line file, and its terminal if that is fixed."""

    line_file: bytes
    terminal: str | None

    @property
    def line(self) -> Line:
        return self.lines[0]


@dataclass
class RecordScorer:
    setup: RelaySetup
    database: RelayDatabase
    sets: InstalledSets
    routes: Sequence[Route]
    on_event: Callable[[], None]

    def __post_init__(self) -> None:
        self._events, self._outbox = EventStore(self.database), Outbox(self.database)
        for terminal in self.setup.line.terminals:  # an unreadable history should stop the start
            self._events.history(self.setup.line.name, terminal)

    def is_scored(self, record: Record) -> bool:
        return self._events.has(_digest(record))

    def score(self, record: Record, name: str, files: Callable[[], Content]) -> None:
        """Store the event, the new history and the outbox's entries together, or none of them."""
        setup, active, digest = self.setup, self.sets.active(), _digest(record)
        terminal = setup.terminal or _terminal(record, setup.line)
        analysis = analyse([(terminal, record)], setup.line)
        verdict = _assess(analysis, active, self._events.history(setup.line.name, terminal))
        event = RelayEvent(
            id=_event_id(setup, digest),
            number=0,
            relay=setup.relay,
            line=setup.line.name,
            terminal=terminal,
            record=name,
            scored_ns=time.time_ns(),
            verdict=verdict.to_dict(),
        )
        if verdict.theft.alarm:
            event = with_alarm(event, self._events.alarms(event.line), setup.line.length_km)
        routes = [route for route in self.routes if event.alarm_id or not route.alarms_only]
        if any(route.channel.needs_files for route in routes):
            content, line_file = files(), {LINE_FILE: setup.line_file}
            if not (content and self._outbox.copies.keep(event.id, {**line_file, **content})):
                warnings = [*verdict.warnings, "The relay kept no copy of the record to forward."]
                event = replace(event, verdict={**event.verdict, "warnings": warnings})
        summary, model = headline(event.verdict), verdict.model or "none"
        with self.database.transaction():
            event = self._events.add(event, digest, verdict.history)
            self._outbox.add(event, routes)
        self.on_event()
        level = logging.WARNING if event.alarm_id else logging.INFO
        log.log(level, "event %d, %s: %s (set %s)", event.number, name, summary, model)


def _assess(analysis: Analysis, active: ActiveSet, history: History) -> Verdict:
    """The active set's verdict. If the set fails, the rules work alone so that no alarm is lost."""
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


def _event_id(setup: RelaySetup, digest: str) -> str:
    """The same even if the state is lost and the record is scored anew."""
    identity = json.dumps([setup.relay, setup.line.name, digest])
    return hashlib.sha256(identity.encode()).hexdigest()[:32]
