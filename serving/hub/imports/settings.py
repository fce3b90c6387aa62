"""The tunables of imports and watched folders."""

from dataclasses import dataclass
from datetime import timedelta


@dataclass(frozen=True)
class ImportSettings:
    # Work and memory.
    rows_at_once: int = 500  # read or written together; SQLite binds at most 32,766 values
    runs_per_task: int = 8  # about half a second, so a small import starts no process
    records_per_write: int = 200  # so that a relay's event waits little for the database
    save_period_s: float = 2.0  # the most work that a kill loses
    records_held: int = 16  # decoded, in one worker; a longer run of records is decoded again
    most_crashes: int = 3  # with no progress; an import must not keep the hub from running
    reasons_shown: int = 10  # for which records were left out; most are a few stations' names

    # Zips.
    most_unpacked_share: float = 0.4  # of the free disk, as the records are then copied once more

    # Watched folders.
    look_period_s: float = 5.0  # a file must be the same at two looks; a healthy copy pauses less
    looking_share: float = 0.05  # of one core, where the folders hold very many files
    longest_look_period_s: float = 60.0  # even then, since an alarm may wait
    patience_s: float = 120.0  # for the rest of a record, as a relay waits

    # What is news.
    recent: timedelta = timedelta(days=1)  # people may still be acting on such an incident

    # Logs.
    clock_margin: timedelta = timedelta(hours=16)  # beyond any time zone
    max_phrase_characters: int = 500  # PostgreSQL cannot index a text of some thousand bytes


SETTINGS = ImportSettings()
