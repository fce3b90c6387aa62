"""Puts the agent together and runs it: one thread scores, and one more serves each channel."""

import logging
import shutil
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from faultcause.models import read_trusted
from faultcause.pipeline.core import InputError
from faultcause.serving.delivery import DeliveryWorker, Route, read_routes
from faultcause.serving.relay.api import RelayApi
from faultcause.serving.relay.database import RelayDatabase, StorageError, claim, storing
from faultcause.serving.relay.events import Outbox
from faultcause.serving.relay.ingestion import Ingestion
from faultcause.serving.relay.lines import RelaySetup, read_setup
from faultcause.serving.relay.scoring import RecordScorer
from faultcause.serving.relay.sets import InstalledSets
from faultcause.serving.relay.settings import SETTINGS, AgentOptions
from faultcause.serving.relay.status import SCORING, Problems
from faultcause.serving.web import Listener, serve

log = logging.getLogger(__name__)


def run_agent(options: AgentOptions, listener: Listener, token: str) -> None:
    """Run the agent until it is interrupted.

    Args:
        options: Its folders, files and waiting times.
        listener: Where its HTTP interface listens.
        token: What callers of that interface must present.

    Raises:
        InputError: An option, a file or the state is unusable. This comes before any work.
    """
    setup = read_setup(options)
    read_trusted(options.trust)
    routes = read_routes(options.channels, setup) if options.channels else ()
    with ExitStack() as stack:
        database = stack.enter_context(closing(RelayDatabase(options.state)))
        stack.enter_context(claim(options.state))
        _check_folders(options)
        sets, problems = InstalledSets(database), Problems(database)
        _record_start(setup, database, sets)
        workers = [DeliveryWorker(route, Outbox(database), problems) for route in routes]

        def wake() -> None:
            for worker in workers:
                worker.wake()

        ingestion = Ingestion(options, database, RecordScorer(setup, database, sets, routes, wake))
        _open_channels(setup, routes, Outbox(database), problems, stack)

        def start(url: str) -> None:
            log.info("relay %s is watching %s and listening on %s", setup.relay, options.watch, url)
            watch = partial(_watch, ingestion, options, problems)
            stack.enter_context(_threads([watch, *(worker.run for worker in workers)], wake))

        serve(RelayApi(database, sets, problems, options.trust, token).app(), listener, start)


def _check_folders(options: AgentOptions) -> None:
    if options.watch.resolve() == options.state.resolve():
        raise InputError(options.watch, "--watch and --state must be different folders")
    try:
        if not options.watch.is_dir():
            options.watch.mkdir(parents=True)
            log.warning("made the folder %s; check that records will arrive there", options.watch)
    except FileExistsError:
        raise InputError(options.watch, "this is a file; give --watch a folder") from None
    except OSError as error:
        raise InputError(options.watch, f"cannot watch this folder: {error.strerror}") from None


def _record_start(setup: RelaySetup, database: RelayDatabase, sets: InstalledSets) -> None:
    with suppress(StorageError), database.transaction():  # a full disk must not stop the start
        database.run("DELETE FROM identity")
        for name in setup.line_names:
            database.run("INSERT INTO identity VALUES (?, ?)", setup.relay, name)
    active = sets.active()
    for problem in active.problems:
        log.error("%s", problem)
    log.info(
        "line %s, set %s",
        ", ".join(setup.line_names),
        active.id or "none: the theft rules work alone",
    )


def _open_channels(
    setup: RelaySetup, routes: Sequence[Route], outbox: Outbox, problems: Problems, stack: ExitStack
) -> None:
    outbox.sweep()
    for name in outbox.waiting().keys() - {route.name for route in routes}:
        problems.report(f"channel {name}", "events wait for it, but it is not in the channels file")
    for route in routes:
        stack.enter_context(route.channel.running(outbox.delivered(route, setup.line_names)))
    if routes:
        log.info("delivering to %s", ", ".join(route.name for route in routes))
    else:
        log.warning("there is no channel, so alarms reach only this log; see --channels")


def _watch(
    ingestion: Ingestion, options: AgentOptions, problems: Problems, stop: threading.Event
) -> None:
    while not stop.is_set():
        pause_s = SETTINGS.retry_settles * options.settle_s
        try:
            _check_room(options.state, problems)
            started_s = time.thread_time()
            _report_unreadable(ingestion.poll(), problems)
            poll_s = time.thread_time() - started_s
            for _ in ingestion.take_ready():
                if stop.is_set():
                    return
        except InputError as error:
            problems.report(SCORING, str(error))
        except Exception as error:  # without this thread, the relay would run but score nothing
            problems.report_bug(SCORING, error)
        else:
            problems.clear(SCORING)
            least_s = options.settle_s / SETTINGS.polls_per_settle
            pause_s = max(least_s, poll_s / SETTINGS.polling_cpu_share)
        stop.wait(pause_s)


def _report_unreadable(folders: Sequence[str], problems: Problems) -> None:
    """Otherwise nobody would know that a recorder's private folders are not being read."""
    if folders:
        others = f" and {len(folders) - 1} more" * (len(folders) > 1)
        problems.report("folders", f"cannot read {folders[0]}{others}; records there must wait")
    else:
        problems.clear("folders")


def _check_room(state: Path, problems: Problems) -> None:
    """Faults are rare, so a full disk must show before one finds it."""
    with storing(state):
        free_bytes = shutil.disk_usage(state).free
    if free_bytes < SETTINGS.reserve_bytes:
        reserve_mb = SETTINGS.reserve_bytes >> 20
        problems.report("disk", f"less than {reserve_mb} MB are free under {state}")
    else:
        problems.clear("disk")
    if free_bytes < SETTINGS.event_bytes:
        raise StorageError(state, "the disk is full; records will wait until there is room")


@contextmanager
def _threads(
    loops: Sequence[Callable[[threading.Event], None]], wake: Callable[[], None]
) -> Iterator[None]:
    stop = threading.Event()
    threads = [threading.Thread(target=loop, args=(stop,), daemon=True) for loop in loops]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        wake()
        for thread in threads:
            thread.join(SETTINGS.stop_timeout_s)
