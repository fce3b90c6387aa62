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
from faultcause.pipeline.core import InputError, unknown_name
from faultcause.pipeline.formats import read_line
from faultcause.serving.delivery import Origin, Route, read_routes
from faultcause.serving.relay.api import Api
from faultcause.serving.relay.copies import RESERVE_BYTES
from faultcause.serving.relay.database import Database, StorageError, claim, storing
from faultcause.serving.relay.delivery_worker import Courier
from faultcause.serving.relay.ingestion import Intake
from faultcause.serving.relay.outbox import Outbox
from faultcause.serving.relay.problems import SCORING, Problems
from faultcause.serving.relay.scoring import Post, Scoring
from faultcause.serving.relay.sets import Sets
from faultcause.serving.relay.settings import Settings
from faultcause.serving.web import Listener, serve

_LOOKS_PER_SETTLE = 4
_LOOKING_SHARE = 0.05  # of one core, however many files the watched folder holds
_RETRY_SETTLES = 5  # the pause while the disk is full or the folder is gone
_ROOM_FOR_AN_EVENT_BYTES = 2**18  # with its history, and the journal of both
_STOP_TIMEOUT_S = 2  # for work under way; the rest is simply done again after the next start

log = logging.getLogger(__name__)


def run_agent(settings: Settings, listener: Listener, token: str) -> None:
    """Run until interrupted. Whatever is wrong with the settings is raised before any work."""
    post = read_post(settings)
    read_trusted(settings.trust)
    origin = Origin(post.relay, post.line)
    routes = read_routes(settings.channels, origin) if settings.channels else ()
    with ExitStack() as stack:
        database = stack.enter_context(closing(Database(settings.state)))
        stack.enter_context(claim(settings.state))
        _check_folders(settings)
        sets, problems = Sets(database), Problems(database)
        _introduce(post, database, sets)
        couriers = [Courier(route, Outbox(database), problems) for route in routes]
        wake = partial(_wake, couriers)
        intake = Intake(settings, database, Scoring(post, database, sets, routes, wake))
        _open_channels(routes, Outbox(database), problems, stack)

        def start(url: str) -> None:
            log.info("relay %s is watching %s and listening on %s", post.relay, settings.watch, url)
            watch = partial(_watch, intake, settings, problems)
            stack.enter_context(_threads([watch, *(courier.run for courier in couriers)], wake))

        serve(Api(database, sets, problems, settings.trust, token).app(), listener, start)


def read_post(settings: Settings) -> Post:
    line = read_line(settings.line)
    if settings.terminal not in (None, *line.terminals):
        cause = unknown_name("terminal", str(settings.terminal), line.terminals)
        raise InputError(settings.line, cause)
    return Post(settings.name, line, settings.line.read_bytes(), settings.terminal)


def _check_folders(settings: Settings) -> None:
    if settings.watch.resolve() == settings.state.resolve():
        raise InputError(settings.watch, "--watch and --state must be different folders")
    try:
        if not settings.watch.is_dir():
            settings.watch.mkdir(parents=True)
            log.warning("made the folder %s; check that records will arrive there", settings.watch)
    except FileExistsError:
        raise InputError(settings.watch, "this is a file; give --watch a folder") from None
    except OSError as error:
        raise InputError(settings.watch, f"cannot watch this folder: {error.strerror}") from None


def _introduce(post: Post, database: Database, sets: Sets) -> None:
    with suppress(StorageError), database.transaction():  # a full disk must not stop the start
        database.run("DELETE FROM identity")
        database.run("INSERT INTO identity VALUES (?, ?)", post.relay, post.line.name)
    active = sets.active()
    for problem in active.problems:
        log.error("%s", problem)
    log.info("line %s, set %s", post.line.name, active.id or "none: the theft rules work alone")


def _open_channels(
    routes: Sequence[Route], outbox: Outbox, problems: Problems, stack: ExitStack
) -> None:
    outbox.sweep()
    for name in outbox.waiting().keys() - {route.name for route in routes}:
        problems.report(
            f"channel {name}", "events wait for it, but the channels file has it no more"
        )
    for route in routes:
        stack.enter_context(route.channel.running(outbox.delivered(route)))
    if routes:
        log.info("delivering to %s", ", ".join(route.name for route in routes))
    else:
        log.warning("there is no channel, so alarms reach only this log; see --channels")


def _watch(intake: Intake, settings: Settings, problems: Problems, stop: threading.Event) -> None:
    while not stop.is_set():
        pause_s = _RETRY_SETTLES * settings.settle_s
        try:
            _check_room(settings.state, problems)
            started_s = time.thread_time()
            _note_closed(intake.look(), problems)
            look_s = time.thread_time() - started_s
            for _ in intake.take_ready():
                if stop.is_set():
                    return
        except InputError as error:
            problems.report(SCORING, str(error))
        except Exception as error:  # if this thread died, the relay would look alive but be deaf
            problems.report_bug(SCORING, error)
        else:
            problems.clear(SCORING)
            pause_s = max(settings.settle_s / _LOOKS_PER_SETTLE, look_s / _LOOKING_SHARE)
        stop.wait(pause_s)


def _note_closed(folders: Sequence[str], problems: Problems) -> None:
    """Otherwise a recorder that makes its folders private would go unheard, and nobody know."""
    if folders:
        others = f" and {len(folders) - 1} more" * (len(folders) > 1)
        problems.report("folders", f"cannot read {folders[0]}{others}; records there must wait")
    else:
        problems.clear("folders")


def _check_room(state: Path, problems: Problems) -> None:
    """Faults are rare, so a full disk must show before one finds it."""
    with storing(state):
        free_bytes = shutil.disk_usage(state).free
    if free_bytes < RESERVE_BYTES:
        problems.report("disk", f"less than {RESERVE_BYTES >> 20} MB are free under {state}")
    else:
        problems.clear("disk")
    if free_bytes < _ROOM_FOR_AN_EVENT_BYTES:
        raise StorageError(state, "the disk is full; records will wait until there is room")


def _wake(couriers: Sequence[Courier]) -> None:
    for courier in couriers:
        courier.wake()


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
            thread.join(_STOP_TIMEOUT_S)
