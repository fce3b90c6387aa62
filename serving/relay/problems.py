"""What is wrong with a relay right now."""

import logging
import threading
from contextlib import suppress

from faultcause.serving.relay.database import Database, StorageError
from faultcause.serving.storable import storable

SCORING = "scoring"  # the one subject that makes a relay unhealthy

log = logging.getLogger(__name__)


class Problems:
    """Logs each problem when it comes and when it goes, rather than at every retry.

    They are kept in memory, since a full disk is one of them, and stored for `relay status`.
    """

    def __init__(self, database: Database) -> None:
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


def stored_problems(database: Database) -> dict[str, str]:
    return {row["subject"]: row["detail"] for row in database.run("SELECT * FROM problems")}
