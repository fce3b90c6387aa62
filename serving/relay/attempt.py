"""One try at the files of an arrival: score them, wait for more, or set them aside."""

import logging
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from faultcause.pipeline.core import InputError, Record
from faultcause.pipeline.formats import find_records, read_header, read_record, write_comtrade
from faultcause.serving.relay.checkpoint import Entry
from faultcause.serving.relay.copies import Content, SetAside
from faultcause.serving.relay.database import StorageError
from faultcause.serving.relay.folder import Arrival
from faultcause.serving.relay.scoring import Scoring
from faultcause.serving.relay.settings import Settings
from faultcause.serving.storable import storable

# An unreadable file may be a stalled copy too. Setting it aside early loses nothing, since it is
# read again when it changes, so this wait is short.
UNREADABLE_SETTLES = 5

log = logging.getLogger(__name__)


class TooEarlyError(Exception):
    """The files should be tried again once they have been still for `wait_s`."""

    def __init__(self, wait_s: float) -> None:
        self.wait_s = wait_s


@dataclass(frozen=True)
class Attempt:
    arrival: Arrival
    before: Entry
    still_s: float  # how long the files have not changed
    settings: Settings
    scoring: Scoring

    def run(self) -> Entry:
        """Deal with the arrival, and return what the ledger should now say of it."""
        arrival, settings = self.arrival, self.settings
        if unfinished := arrival.unfinished():
            self._await_rest(unfinished)
        whole, reasons = self._score_all()
        if reasons:
            grace_s = min(settings.patience_s, UNREADABLE_SETTLES * settings.settle_s)
            if self.still_s < grace_s:
                raise TooEarlyError(grace_s)
            self._check_unchanged()
        set_aside = SetAside(settings.state)
        if self.before.set_aside:
            set_aside.withdraw(self.before.set_aside, arrival.paths)
        if not reasons:
            return Entry(arrival.stamp if whole and not unfinished else self.before.whole_stamp)
        for reason in reasons:
            log.warning("set aside %s", storable(reason))
        folder = set_aside.add(arrival.name, arrival.paths, "\n".join(reasons))
        return Entry(self.before.whole_stamp, folder)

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
                if not self.scoring.is_scored(record):
                    self._score(record, source.removeprefix(main))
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
        if self.still_s < self.settings.patience_s:
            log.info("waiting for %s, as %s", storable(self.arrival.name), storable(reason))
            raise TooEarlyError(self.settings.patience_s)

    def _check_unchanged(self) -> None:
        if self.arrival.has_changed():
            raise TooEarlyError(0)  # the next look starts its wait afresh


def recording_order(source: str) -> tuple[float, str]:
    """A key that sorts records as they happened, which the theft rules need; undated ones last."""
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
