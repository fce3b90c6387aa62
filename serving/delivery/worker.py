"""Sends one channel's events from the outbox. Each has its own thread, so none blocks another."""

import logging
import threading
from collections.abc import Sequence
from typing import Protocol

from faultcause.pipeline.core import InputError
from faultcause.serving.delivery.channel import RefusedError, RelayEvent, UnavailableError
from faultcause.serving.delivery.routes import Route
from faultcause.serving.delivery.settings import SETTINGS

log = logging.getLogger(__name__)


class EventQueue(Protocol):
    """The outbox of a relay or of the hub."""

    def due(self, route: Route, /) -> list[RelayEvent]:
        """The next events to send, oldest first, and at most the channel's `batch`."""

    def remove(self, route: Route, events: Sequence[RelayEvent], /) -> None:
        """Strike off events that were acknowledged."""

    def postpone(self, route: Route, events: Sequence[RelayEvent], /) -> None:
        """Keep refused events for later, and let others pass them."""

    def is_empty(self, route: Route, /) -> bool:
        """Whether nothing waits, due or postponed."""


class ProblemLog(Protocol):
    """What the status shows, by subject."""

    def report(self, subject: str, detail: str, /) -> bool:
        """Show a problem, and say whether it is new."""

    def report_bug(self, subject: str, error: Exception, /) -> None:
        """Show an error that nothing expected."""

    def clear(self, subject: str, /) -> None:
        """Show the subject as working."""


class DeliveryWorker:
    """Empties one route's queue, and reports under the subject `channel NAME`."""

    def __init__(self, route: Route, outbox: EventQueue, problems: ProblemLog) -> None:
        self._route = route
        self._outbox = outbox
        self._problems = problems
        self._subject = f"channel {route.name}"
        self._wake = threading.Event()
        self._sent: list[RelayEvent] = []  # acknowledged, but perhaps still in the outbox
        self._refusal = ""
        self._warning: str | None = None  # of the last delivery

    def wake(self) -> None:
        """Say that an event was queued, or that `stop` was set."""
        self._wake.set()

    def run(self, stop: threading.Event) -> None:
        """Deliver until `stop` is set. The channel must be `running`."""
        pause_s = SETTINGS.first_retry_s
        while not stop.is_set():
            asked_s = 0.0
            self._wake.clear()
            try:
                busy = self.step()
            except UnavailableError as error:
                self._problems.report(self._subject, str(error))
                asked_s = error.retry_after_s
            except InputError as error:
                self._problems.report(self._subject, str(error))
            except Exception as error:  # a worker that died would hold back every later alarm
                self._problems.report_bug(self._subject, error)
            else:
                pause_s = SETTINGS.first_retry_s
                self._wake.wait(0 if busy else SETTINGS.idle_poll_s)
                continue
            stop.wait(max(pause_s, asked_s))
            pause_s = min(2 * pause_s, SETTINGS.longest_retry_s)

    def step(self) -> bool:
        """Send the next batch, and say whether there was one."""
        self._remove_sent()
        events = self._outbox.due(self._route)
        if not events:
            self._clear_problem()
            return False
        try:
            self._warning = self._route.channel.send(events)
        except (UnavailableError, InputError):  # the second, as when a certificate's file is gone
            raise
        except Exception as error:
            # A bug that one event meets must not hold up the later ones, any more than a refusal.
            refused = isinstance(error, RefusedError)
            reason = str(error) if refused else f"internal error ({type(error).__name__})"
            self._refusal = f"event {events[0].number} was refused, and is kept: {reason}"
            if self._problems.report(self._subject, self._refusal) and not refused:
                log.exception("please report this")
            self._outbox.postpone(self._route, events)
        else:
            self._sent = events
            self._remove_sent()
            self._clear_problem()
        return True

    def _remove_sent(self) -> None:
        # On a full disk this fails, and is repeated without sending the events again.
        if self._sent:
            self._outbox.remove(self._route, self._sent)
            self._sent = []

    def _clear_problem(self) -> None:
        """The channel works, though a refused event may still be waiting."""
        if self._refusal and not self._outbox.is_empty(self._route):
            self._problems.report(self._subject, self._refusal)
            return
        self._refusal = ""
        if self._warning:
            self._problems.report(self._subject, self._warning)
        else:
            self._problems.clear(self._subject)
