"""A relay's problems and status, as `relay status`, `push` and the hub see them."""

import logging
import threading
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from itertools import islice
from typing import Any

from faultcause.serving.delivery import utc_time
from faultcause.serving.relay.copies import SetAside
from faultcause.serving.relay.database import RelayDatabase, StorageError, is_claimed
from faultcause.serving.relay.events import EventStore, Outbox
from faultcause.serving.relay.sets import InstalledSets
from faultcause.serving.relay.settings import SETTINGS
from faultcause.serving.storage import storable

SCORING = "scoring"  # the one subject that makes a relay unhealthy

log = logging.getLogger(__name__)

SCHEMA = 1


class Problems:
    """Logs each problem when it comes and when it goes, rather than at every retry.

    They are kept in memory, since a full disk is one of them, and stored for `relay status`.
    """

    def __init__(self, database: RelayDatabase) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._current: dict[str, str] = {}
        with suppress(StorageError):
            database.run("DELETE FROM problems")

    def current(self) -> dict[str, str]:
        return self._current.copy()

    def report(self, subject: str, detail: str) -> bool:
        """Returns whether this is news."""
        detail = storable(detail)
        with self._lock:
            if self._current.get(subject) == detail:
                return False
            self._current[subject] = detail
            log.warning("%s: %s", subject, detail)
            with suppress(StorageError):
                self._database.run("REPLACE INTO problems VALUES (?, ?)", subject, detail)
        return True

    def report_bug(self, subject: str, error: Exception) -> None:
        if self.report(subject, f"internal error ({type(error).__name__}); see the log"):
            log.error("please report this", exc_info=error)

    def clear(self, subject: str) -> None:
        with self._lock:
            if self._current.pop(subject, None) is not None:
                log.info("%s: working again", subject)
                with suppress(StorageError):
                    self._database.run("DELETE FROM problems WHERE subject = ?", subject)


def stored_problems(database: RelayDatabase) -> dict[str, str]:
    return {row["subject"]: row["detail"] for row in database.run("SELECT * FROM problems")}


def stored_status(database: RelayDatabase) -> dict[str, Any]:
    """What `relay status --json` prints, read from the state whether or not the agent runs."""
    running = is_claimed(database.folder)
    problems = stored_problems(database) if running else {}
    return {**status(database, InstalledSets(database), problems), "running": running}


def status(
    database: RelayDatabase, sets: InstalledSets, problems: Mapping[str, str]
) -> dict[str, Any]:
    """The running agent's status."""
    active, events = sets.active(), EventStore(database)
    identity = database.run("SELECT relay, line FROM identity")
    lines = [row["line"] for row in identity]
    count = events.count()
    last = events.after(count - 1, 1)
    set_aside = SetAside(database.folder).reasons()
    return {
        "schema": SCHEMA,
        "name": identity[0]["relay"] if identity else None,
        "line": ", ".join(lines) or None,
        "lines": lines,
        "version": version("faultcause"),
        "running": True,
        "model": active.id,
        "model_created": active.parameter_set and utc_time(active.parameter_set.created_ns),
        "model_bundled": active.bundled,
        "events": count,
        "last_event": last[0].to_dict() if last else None,
        "outbox": Outbox(database).waiting(),
        "set_aside": len(set_aside),
        "set_aside_reasons": list(islice(set_aside.values(), SETTINGS.reasons_shown)),
        "problems": [*active.problems, *(f"{key}: {text}" for key, text in problems.items())],
    }
