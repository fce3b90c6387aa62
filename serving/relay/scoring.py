"""Turns a record into a stored event, whose verdict is that of its incident so far."""

import hashlib
import json
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import PurePath

from faultcause.models.theft import History
from faultcause.pipeline import analyse
from faultcause.pipeline.core import Analysis, InputError, Line, Record
from faultcause.pipeline.incidents import RecordSummary, summarise_record
from faultcause.serving.delivery import LINE_FILE, RelayEvent, Route
from faultcause.serving.relay.alarms import with_alarms
from faultcause.serving.relay.copies import Content
from faultcause.serving.relay.database import RelayDatabase
from faultcause.serving.relay.events import EventStore, Outbox
from faultcause.serving.relay.incidents import EarlierRecord, IncidentStore
from faultcause.serving.relay.lines import RelaySetup
from faultcause.serving.relay.sets import ActiveSet, InstalledSets
from faultcause.serving.relay.settings import SETTINGS
from faultcause.serving.scorer import incident_windows, judge, record_digest
from faultcause.serving.summary import headline
from faultcause.serving.verdict import Verdict

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _NewRecord:
    """A record as one line's."""

    record: Record
    name: str
    line: Line
    terminal: str
    digest: str


@dataclass(frozen=True)
class _Scored:
    summary: RecordSummary  # of the new record
    others: Sequence[EarlierRecord]
    verdict: Verdict
    complete: bool  # every record of the incident counted


@dataclass
class RecordScorer:
    setup: RelaySetup
    database: RelayDatabase
    sets: InstalledSets
    routes: Sequence[Route]
    on_event: Callable[[], None]

    def __post_init__(self) -> None:
        self._events, self._outbox = EventStore(self.database), Outbox(self.database)
        self._incidents = IncidentStore(self.database)
        self._incidents.sweep()

    def is_scored(self, record: Record, name: str) -> bool:
        return not self._unscored(record, name)

    def score(self, record: Record, name: str, files: Callable[[], Content]) -> None:
        """Make an event on each line that the record belongs to."""
        files = cache(files)
        for new in self._unscored(record, name):
            self._store(new, self._scored(new), files)

    def _unscored(self, record: Record, name: str) -> list[_NewRecord]:
        digest = record_digest(record)
        if self._events.has(digest):
            return []
        ends = self.setup.ends_of(record, name)
        found = [
            _NewRecord(record, name, line, end, _id(digest, line.name) if ends[1:] else digest)
            for line, end in ends
        ]
        return [new for new in found if not self._events.has(new.digest)]

    def _scored(self, new: _NewRecord) -> _Scored:
        line, active = new.line, self.sets.active()
        event_id = _id(self.setup.relay, line.name, new.digest)  # the same if the state is lost
        alone = _analysed([(new.terminal, new.record)], line)
        usable = alone if isinstance(alone, Analysis) else None
        summary = summarise_record(event_id, line.name, new.terminal, new.record, usable)
        others = self._incidents.others(summary, incident_windows(active.parameter_set, line))

        read = self._read(others)
        analysis = alone
        if read:
            ordered = sorted([*read, (summary, new.record)], key=lambda pair: pair[0].start_s)
            analysis = _analysed([(each.terminal, record) for each, record in ordered], line)
        if isinstance(analysis, InputError):
            if usable is None:
                raise analysis
            log.warning("%s is scored without the rest of its incident: %s", new.name, analysis)
            analysis, read = usable, []
        if len(read) == len(others):
            return _Scored(summary, others, _assess(analysis, active, History()), complete=True)
        verdict = _assess(analysis, active, self._incidents.history(others))
        note = (
            f"{len(others) - len(read)} of this incident's earlier records could not be scored "
            "again, and count only in the theft total."
        )
        verdict = replace(verdict, warnings=(*verdict.warnings, note))
        return _Scored(summary, others, verdict, complete=False)

    def _read(self, others: Sequence[EarlierRecord]) -> list[tuple[RecordSummary, Record]]:
        """As many as memory allows, those with something to show first."""
        found, values = [], 0
        for each in sorted(
            others, key=lambda e: (e.summary.shows == "no fault", e.summary.start_s)
        ):
            if values > SETTINGS.incident_values:
                break
            if record := self._incidents.read(each):
                found.append((each.summary, replace(record, source=PurePath(each.name).name)))
                values += len(record.time_s) * len(record.analog)
        return found

    def _store(self, new: _NewRecord, scored: _Scored, files: Callable[[], Content]) -> None:
        """Store the event, its record's summary and the outbox's entries together, or none."""
        summary, others = scored.summary, scored.others
        event = RelayEvent(
            id=summary.key,
            number=0,
            relay=self.setup.relay,
            line=new.line.name,
            terminal=new.terminal,
            record=new.name,
            scored_ns=time.time_ns(),
            verdict=scored.verdict.to_dict(),
            incident=others[0].summary.key if others else summary.key,
        )
        numbers = {each.number for each in others}
        event, *withdrawals = with_alarms(
            event, self._events.alarms(event.line, numbers), new.line.length_km, scored.complete
        )
        routes = [route for route in self.routes if event.alarm_id or not route.alarms_only]
        if any(route.channel.needs_files for route in routes):
            content, line_file = files(), {LINE_FILE: self.setup.line_files[event.line]}
            if not (content and self._outbox.copies.keep(event.id, {**line_file, **content})):
                warnings = [
                    *event.verdict["warnings"],
                    "The relay kept no copy of the record to forward.",
                ]
                event = replace(event, verdict={**event.verdict, "warnings": warnings})
        copy_bytes = self._incidents.keep(summary, files())
        with self.database.transaction():
            stored = [self._events.add(event, new.digest)]
            self._incidents.add(stored[0].number, summary, scored.verdict.history, copy_bytes)
            self._outbox.add(stored[0], routes)
            for each in withdrawals:  # they bring no record, so a hub has no use for them
                own_id = _id(event.id, str(each.alarm_id))
                stored.append(self._events.add(replace(each, id=own_id), own_id))
                self._outbox.add(stored[-1], [r for r in self.routes if not r.channel.needs_files])
        self.on_event()
        for each in stored:
            _log(each)


def _analysed(records: Sequence[tuple[str, Record]], line: Line) -> Analysis | InputError:
    try:
        return analyse(records, line)
    except InputError as error:
        return error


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


def _log(event: RelayEvent) -> None:
    text = headline(event.verdict)
    if event.withdraws:
        text = f"ALARM WITHDRAWN. {event.alarm_reason} {text}"
    level, model = logging.WARNING if event.alarm_id else logging.INFO, event.verdict["model"]
    log.log(level, "event %d, %s: %s (set %s)", event.number, event.record, text, model or "none")


def _id(*parts: str) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]
