"""Decides when each file in the watched folder is read, then scores it or sets it aside."""

import logging
import math
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from faultcause.pipeline.core import InputError, Record
from faultcause.pipeline.formats import find_records, read_header, read_record, write_comtrade
from faultcause.serving.relay.copies import Content, SetAside
from faultcause.serving.relay.database import RelayDatabase, StorageError
from faultcause.serving.relay.folder import Arrival, list_arrivals
from faultcause.serving.relay.scoring import RecordScorer
from faultcause.serving.relay.settings import SETTINGS, AgentOptions
from faultcause.serving.storage import storable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FileState:
    """What the checkpoint remembers of one file name."""

    whole_stamp: str | None = None  # its files when they last held a whole record
    set_aside: str | None = None  # the folder of its last copy that could not be scored


class FileCheckpoint:
    """Which files have been dealt with, so that a restart need not read them all again.

    It only saves work: a record's digest among the events is what keeps it from being scored twice.
    """

    def __init__(self, database: RelayDatabase) -> None:
        self._database = database
        rows = database.run("SELECT name, stamp, set_aside, interruptions FROM arrivals")
        # What was set aside gets another try at each start, as the line file may have been mended.
        self._stamps = {os.fsdecode(r["name"]): not r["set_aside"] and r["stamp"] for r in rows}
        self._interruptions = {
            os.fsdecode(row["name"]): row["interruptions"] for row in rows if row["interruptions"]
        }

    def is_done(self, arrival: Arrival) -> bool:
        return bool(self._stamps.get(arrival.name) == arrival.stamp)

    def interruptions(self, arrival: Arrival) -> int:
        """How many runs in a row ended while they were scoring it."""
        return int(self._interruptions.get(arrival.name, 0))

    def begin(self, arrival: Arrival) -> FileState:
        """Count this try as an interruption, until `leave` or `finish` says that it was none."""
        name = os.fsencode(arrival.name)
        self._database.run(
            "INSERT INTO arrivals (name, interruptions) VALUES (?1, ?2) "
            "ON CONFLICT (name) DO UPDATE SET interruptions = ?2",
            *(name, self.interruptions(arrival) + 1),
        )
        self._stamps.setdefault(arrival.name, None)
        query = "SELECT whole_stamp, set_aside FROM arrivals WHERE name = ?"
        return FileState(*self._database.run(query, name)[0])

    def leave(self, arrival: Arrival) -> None:
        """The try ended without a result."""
        statement = "UPDATE arrivals SET interruptions = 0 WHERE name = ?"
        self._database.run(statement, os.fsencode(arrival.name))
        self._interruptions.pop(arrival.name, None)

    def finish(self, arrival: Arrival, entry: FileState) -> None:
        self._database.run(
            "REPLACE INTO arrivals (name, stamp, whole_stamp, set_aside) VALUES (?, ?, ?, ?)",
            *(os.fsencode(arrival.name), arrival.stamp, entry.whole_stamp, entry.set_aside),
        )
        self._stamps[arrival.name] = arrival.stamp
        self._interruptions.pop(arrival.name, None)

    def keep_only(self, names: Iterable[str]) -> None:
        """Forget the files that have left the folder."""
        gone = self._stamps.keys() - names
        if not gone:
            return
        with self._database.transaction():
            for name in gone:
                self._database.run("DELETE FROM arrivals WHERE name = ?", os.fsencode(name))
        for name in gone:
            del self._stamps[name]


class TooEarlyError(Exception):
    """The files should be tried again once they have been still for `wait_s`."""

    def __init__(self, wait_s: float) -> None:
        self.wait_s = wait_s


@dataclass(frozen=True)
class ReadAttempt:
    """One try at the files of an arrival: score them, wait for more, or set them aside."""

    arrival: Arrival
    before: FileState
    still_s: float  # how long the files have not changed
    options: AgentOptions
    scoring: RecordScorer

    def run(self) -> FileState:
        """Deal with the arrival, and return what the checkpoint should now say of it."""
        arrival, options = self.arrival, self.options
        if unfinished := arrival.unfinished():
            self._await_rest(unfinished)
        whole, reasons = self._score_all()
        if reasons:
            grace_s = min(options.patience_s, SETTINGS.unreadable_settles * options.settle_s)
            if self.still_s < grace_s:
                raise TooEarlyError(grace_s)
            self._check_unchanged()
        set_aside = SetAside(options.state)
        if self.before.set_aside:
            set_aside.withdraw(self.before.set_aside, arrival.paths)
        if not reasons:
            return FileState(arrival.stamp if whole and not unfinished else self.before.whole_stamp)
        for reason in reasons:
            log.warning("set aside %s", storable(reason))
        folder = set_aside.add(arrival.name, arrival.paths, "\n".join(reasons))
        return FileState(self.before.whole_stamp, folder)

    def _score_all(self) -> tuple[bool, list[str]]:
        """Whether every record was whole, and the reasons for those that cannot be scored."""
        main, whole = self.arrival.files[0], True
        sources: list[str] = []
        reasons: list[str] = []
        with _noting_failure(main, reasons):
            sources = sorted(find_records(main), key=recording_order) or [main]
        for source in sources:
            with _noting_failure(source, reasons):
                record = read_record(source)
                self._check_unchanged()
                whole = whole and not record.truncated
                member = source.removeprefix(main)
                if not self.scoring.is_scored(record, self.arrival.name + member):
                    self._score(record, member)
        return whole, reasons

    def _score(self, record: Record, member: str) -> None:
        """`member` is the record's path in an archive of several, and otherwise empty."""
        if stale := self.arrival.stale_half(self.before.whole_stamp):
            # An old fault under a new date would look like a thief's second try.
            reason = f"its {stale} file is still that of an earlier record"
            self._await_rest(reason)
            raise InputError(record.source, f"{reason}; copy both files again")
        if record.truncated and not member:
            self._await_rest("it holds fewer samples than it declares")
        files = partial(_rewritten if member else self._originals, record)
        self.scoring.score(record, self.arrival.name + member, files)

    def _originals(self, record: Record) -> Content:
        with suppress(OSError):
            content = {path.name: path.read_bytes() for path in self.arrival.paths}
            if not self.arrival.has_changed():
                return content
        return _rewritten(record)

    def _await_rest(self, reason: str) -> None:
        if self.still_s < self.options.patience_s:
            log.info("waiting for %s, as %s", storable(self.arrival.name), storable(reason))
            raise TooEarlyError(self.options.patience_s)

    def _check_unchanged(self) -> None:
        if self.arrival.has_changed():
            raise TooEarlyError(0)  # the next poll starts its wait afresh


def recording_order(source: str) -> tuple[float, str]:
    """A key that sorts records as they happened, which spares false alarms; undated ones last."""
    with suppress(Exception):  # reading the record itself will say what is wrong with it
        return read_header(source).start_ns or math.inf, source
    return math.inf, source


@contextmanager
def _noting_failure(source: str, reasons: list[str]) -> Iterator[None]:
    """No file may stop the agent, even one that meets a bug."""
    try:
        yield
    except (StorageError, TooEarlyError):
        raise
    except InputError as error:
        reasons.append(str(error) if error.source == source else f"{source}: {error}")
    except Exception as error:
        log.exception("%s: internal error; please report this", source)
        reasons.append(f"{source}: internal error ({type(error).__name__}: {error})")


def _rewritten(record: Record) -> Content:
    """A record that has no files of its own, as COMTRADE; empty if it cannot be written."""
    with suppress(InputError, OSError), tempfile.TemporaryDirectory() as folder:
        write_comtrade(record, Path(folder, "record.cfg"), data_type="FLOAT32")
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}
    return {}


@dataclass
class _Waiting:
    arrival: Arrival
    since_s: float  # when its files last changed
    wait_s: float  # from then, until it is next tried


class Ingestion:
    def __init__(
        self,
        options: AgentOptions,
        database: RelayDatabase,
        scoring: RecordScorer,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._options = options
        self._scoring = scoring
        self._clock = clock  # file dates are another device's, so only our own clock tells age
        self._checkpoint = FileCheckpoint(database)
        self._waiting: dict[str, _Waiting] = {}
        self._polled_s = 0.0

    def poll(self) -> list[str]:
        """Note the files that are new or have changed. Returns the folders that it cannot read."""
        closed: list[str] = []
        options, names, waiting = self._options, [], {}
        self._polled_s = self._clock()
        for arrival in list_arrivals(options.watch, options.state, closed.append):
            names.append(arrival.name)
            if self._checkpoint.is_done(arrival):
                continue
            known = self._waiting.get(arrival.name)
            if known is None or known.arrival.stamp != arrival.stamp:
                doublings = max(
                    0, self._checkpoint.interruptions(arrival) - SETTINGS.harmless_interruptions
                )
                known = _Waiting(arrival, self._polled_s, options.settle_s * 2**doublings)
            waiting[arrival.name] = known
        self._waiting = waiting
        self._checkpoint.keep_only(names)
        return sorted(closed)

    def take_ready(self) -> Iterator[str]:
        """Try those that had settled at the last poll, oldest first, yielding each one's name."""
        now_s, settle_s, found = self._polled_s, self._options.settle_s, self._waiting.values()
        arriving = any(now_s - w.since_s < settle_s for w in found)
        least_s = SETTINGS.burst_settles * settle_s if arriving else 0
        ready = [w for w in found if now_s - w.since_s >= max(w.wait_s, least_s)]
        for waiting in sorted(ready, key=lambda w: recording_order(w.arrival.files[0])):
            arrival, still_s = waiting.arrival, now_s - waiting.since_s
            before = self._checkpoint.begin(arrival)
            try:
                after = ReadAttempt(arrival, before, still_s, self._options, self._scoring).run()
            except TooEarlyError as early:
                waiting.wait_s = early.wait_s
                self._checkpoint.leave(arrival)
            else:
                self._checkpoint.finish(arrival, after)
                del self._waiting[arrival.name]
            yield arrival.name
