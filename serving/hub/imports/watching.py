"""Watched folders: takes each new record once its copy has ended. What comes this way is news."""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from faultcause.pipeline.formats import find_records, read_record
from faultcause.serving.hub.imports.archives import has_waiting, score_waiting
from faultcause.serving.hub.imports.jobs import Job, batched
from faultcause.serving.hub.imports.listing import Listing
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.relay import Arrival


@dataclass
class _Settling:
    stamp: str
    since_s: float
    looks_whole: bool | None = None  # None until it has been still from one look to the next


class WatchedFolder:
    """Remembers, between looks, the files that may still be growing."""

    def __init__(self) -> None:
        self._settling: dict[str, _Settling] = {}

    def look(self, job: Job) -> list[str]:
        """Take what is ready, and return the folders within that cannot be opened.

        Raises:
            InputError: The folder is not there. Nothing is forgotten, so it may come back.
        """
        listing, before = Listing(job, Path(job.row.name)), self._settling
        ready, refused, settling = [], {}, {}
        for arrival, replaced in listing.changed():
            seen = before.get(arrival.name)
            if seen is None or seen.stamp != arrival.stamp:
                settling[arrival.name] = _Settling(arrival.stamp, time.monotonic())
                continue
            stale = arrival.stale_half(replaced)
            if seen.looks_whole is None:
                seen.looks_whole = not stale and _looks_whole(arrival)
            if not seen.looks_whole and time.monotonic() - seen.since_s < SETTINGS.patience_s:
                settling[arrival.name] = seen
                continue
            ready.append(arrival)
            if stale:  # an old fault under a new date would look like a thief's second try
                refused[arrival.name] = f"its {stale} file is still that of an earlier record"
        self._settling = settling
        for some in batched(ready):
            listing.queue(some, is_news=True, refused=refused)
        if ready:
            listing.decide_by_far_ends(listing.earliest_s)
        if ready or has_waiting(job):
            score_waiting(job, listing.root)
        return listing.unreadable


def _looks_whole(arrival: Arrival) -> bool:
    if arrival.unfinished():
        return False
    with suppress(Exception):  # once its time is up, the import says what is wrong with it
        return not any(read_record(path).truncated for path in find_records(arrival.files[0]))
    return False
