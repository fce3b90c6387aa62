"""The work that no request asks for: waiting records, messages, imports and the relays' health."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from faultcause.pipeline.core import InputError
from faultcause.serving.delivery import DeliveryWorker, Origin, Route, read_routes
from faultcause.serving.hub import calibration, fleet, ingestion, outbox, trials, verdicts
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.imports import Importer
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import now
from faultcause.serving.storage import storable

K = TypeVar("K")

_log = logging.getLogger(__name__)


def read_channels(path: Path) -> tuple[Route, ...]:
    """The channels of a hub's channels file. Raises `InputError` if it is unusable."""
    routes = read_routes(path, Origin(outbox.SENDER, ()))
    for route in (route for route in routes if route.channel.needs_files):
        raise InputError(f"{path}: [{route.name}]", "a hub cannot forward to a hub; remove it")
    return routes


@dataclass(frozen=True)
class ChannelState:
    name: str
    waiting: int  # messages
    problem: str | None


class HubProblems:
    """Logs each problem when it comes, rather than at every retry."""

    def __init__(self) -> None:
        self.current: dict[str, str] = {}

    def report(self, subject: str, detail: str) -> bool:
        detail = storable(detail)
        is_new = self.current.get(subject) != detail
        if is_new:
            self.current[subject] = detail
            _log.warning("%s: %s", subject, detail)
        return is_new

    def report_bug(self, subject: str, error: Exception) -> None:
        if self.report(subject, f"internal error ({type(error).__name__}); see the log"):
            _log.error("please report this", exc_info=error)

    def clear(self, subject: str) -> None:
        self.current.pop(subject, None)


class Background:
    """Each job has its own thread, so that neither a dead relay nor a backlog delays an alarm."""

    def __init__(self, hub: Hub, routes: Sequence[Route] = ()) -> None:
        self._hub, self._routes = hub, routes
        self._outbox, self._problems = outbox.MessageOutbox(hub), HubProblems()
        self._workers = [DeliveryWorker(route, self._outbox, self._problems) for route in routes]
        self._stop = threading.Event()
        self._importer = Importer(hub, self._stop)
        self._started_at = now()
        self._failed_at: dict[str, float] = {}
        self._lacks_features = True

    @contextmanager
    def channels_open(self) -> Iterator[None]:
        """Raises `InputError` if a channel cannot start, as when its port is taken."""
        with ExitStack() as stack:
            for route in self._routes:
                stack.enter_context(route.channel.running(self._outbox.delivered(route)))
            yield

    @contextmanager
    def running(self) -> Iterator[None]:
        deadline = time.monotonic() + SETTINGS.start_work_s
        while time.monotonic() < deadline and self.catch_up():
            pass
        check_period_s = SETTINGS.check_period.total_seconds()
        jobs = [
            partial(self._repeat, "scoring", self.catch_up, SETTINGS.tick_s),
            partial(self._repeat, "messages", self.announce, SETTINGS.tick_s),
            partial(self._repeat, "studies", self.study, SETTINGS.tick_s),
            partial(self._repeat, "features", self.measure, SETTINGS.features_period_s),
            partial(self._repeat, "fleet", self._watch_fleet, check_period_s),
            partial(self._repeat, "imports", self._importer.run_next, SETTINGS.tick_s),
            partial(self._repeat, "folders", self._importer.watch, SETTINGS.tick_s),
            *(partial(worker.run, self._stop) for worker in self._workers),
        ]
        threads = [threading.Thread(target=job, daemon=True) for job in jobs]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stop.set()
            self._wake()
            deadline = time.monotonic() + SETTINGS.stop_wait_s
            for thread in threads:
                thread.join(max(deadline - time.monotonic(), 0))

    def channels(self) -> list[ChannelState]:
        """Also those that are no longer in the file, if messages wait for them."""
        waiting, problems = self._outbox.waiting(), self._problems.current
        names = [route.name for route in self._routes]
        gone = "it is no longer in the channels file"
        return [
            ChannelState(n, waiting.get(n, 0), problems.get(f"channel {n}") if n in names else gone)
            for n in dict.fromkeys([*names, *waiting])
        ]

    def catch_up(self) -> bool:
        """Do some of what an upgrade, a crash or a late record left, and say whether there was any.

        An upgrade's events are all read first, so that each incident is scored once, and whole.
        """
        hub, score = self._hub, verdicts.score_incident
        return (
            self._do("incident", verdicts.due_incidents(hub, historic=False), score)
            or self._do("event", ingestion.unread_events(hub), ingestion.read_event)
            or self._do("incident", verdicts.due_incidents(hub, historic=True), score)
        )

    def study(self) -> bool:
        """Go on with the calibrations and trials that people have asked for."""
        hub = self._hub
        calibrated = self._do("line", calibration.asked_for(hub), calibration.work_out)
        return self._do("run", trials.unfinished(hub), trials.advance) or calibrated

    def measure(self) -> bool:
        """Work out some of the features that incidents lack. New ones get theirs when scored."""
        hub = self._hub
        if self._lacks_features:
            if self._do("features", verdicts.due_features(hub), verdicts.measure_features):
                return True
            self._lacks_features = verdicts.lacks_features(hub)
        trials.take_up_waiting(hub)
        return False

    def announce(self) -> bool:
        busy = outbox.announce_due(self._hub, self._routes)
        if busy:
            self._wake()
        return busy

    def _do(self, kind: str, keys: Sequence[K], work: Callable[[Hub, K], object]) -> bool:
        """One that fails rests for a while, so that it holds up no other."""
        rested = time.monotonic() - SETTINGS.retry_wait.total_seconds()
        ready = [key for key in keys if self._failed_at.get(f"{kind} {key}", rested) <= rested]
        for key in ready[: SETTINGS.jobs_at_once]:
            if self._stop.is_set():
                break
            subject = f"{kind} {key}"
            try:
                work(self._hub, key)
            except Exception as error:
                self._failed_at[subject] = time.monotonic()
                self._problems.report_bug(subject, error)
        return bool(ready)

    def _watch_fleet(self) -> bool:
        fleet.check_relays(self._hub)
        fleet.note_silence(self._hub, self._started_at)
        return False

    def _repeat(self, subject: str, job: Callable[[], bool], period_s: float) -> None:
        busy = False
        while not self._stop.wait(0 if busy else period_s):
            try:
                busy = job()
                self._problems.clear(subject)
            except Exception as error:  # the database may be down for a while
                busy = False
                self._problems.report_bug(subject, error)

    def _wake(self) -> None:
        for worker in self._workers:
            worker.wake()
