"""Which files have been dealt with, so that a restart need not read them all again.

It only saves work: what keeps a record from being scored twice is its digest among the events.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass

from faultcause.serving.relay.database import Database
from faultcause.serving.relay.folder import Arrival


@dataclass(frozen=True)
class Entry:
    """The past of one file name."""

    whole_stamp: str | None = None  # its files when they last held a whole record
    set_aside: str | None = None  # the folder of its last copy that could not be scored


class Ledger:
    def __init__(self, database: Database) -> None:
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

    def begin(self, arrival: Arrival) -> Entry:
        """Count this try as an interruption, until `leave` or `finish` says that it was none."""
        name = os.fsencode(arrival.name)
        self._database.run(
            "INSERT INTO arrivals (name, interruptions) VALUES (?1, ?2) "
            "ON CONFLICT (name) DO UPDATE SET interruptions = ?2",
            *(name, self.interruptions(arrival) + 1),
        )
        self._stamps.setdefault(arrival.name, None)
        query = "SELECT whole_stamp, set_aside FROM arrivals WHERE name = ?"
        return Entry(*self._database.run(query, name)[0])

    def leave(self, arrival: Arrival) -> None:
        """The try ended without a result."""
        statement = "UPDATE arrivals SET interruptions = 0 WHERE name = ?"
        self._database.run(statement, os.fsencode(arrival.name))
        self._interruptions.pop(arrival.name, None)

    def finish(self, arrival: Arrival, entry: Entry) -> None:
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
