"""An IEC 60870-5-104 outstation, to which a control centre's master connects."""

import asyncio
import ipaddress
import logging
import threading
import time
from collections.abc import Coroutine, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any, TypeVar

from hat.drivers import iec104, net

from faultcause.pipeline.core import InputError, to_datetime
from faultcause.serving.delivery import points
from faultcause.serving.delivery.channel import (
    ChannelOptions,
    DeliveryChannel,
    Origin,
    RelayEvent,
    UnavailableError,
)
from faultcause.serving.delivery.points import Message, StationAddress
from faultcause.serving.delivery.settings import SETTINGS
from faultcause.serving.web import LOOPBACK

T = TypeVar("T")
Connection = Any


log = logging.getLogger(__name__)


class Iec104Channel(DeliveryChannel):
    """Keeps events back until a master has started data transfer, as hat would drop them."""

    batch = SETTINGS.iec104_batch

    def __init__(self, options: ChannelOptions, origin: Origin) -> None:
        self._source = options.source
        self._address = net.TcpAddress(options.host(LOOPBACK), options.port(2404))
        self._station = StationAddress(
            options.integer("common_address", 1, 1, 0xFFFE),
            options.integer("first_address", 1, 1, 2**24 - len(points.Point)),
        )
        self._hold_s = options.integer("alarm_hold_s", SETTINGS.alarm_hold_s, 1, 10**7)
        self._allowed = _masters(options)
        self._cause_codes = points.CAUSE_CODES | _cause_codes(options)
        self._terminals = origin.lines[0].terminals if origin.lines else ()
        # Once running, only the event loop's thread touches what follows.
        self._values = dict(points.AT_REST)
        self._connections: set[Connection] = set()
        self._hold: asyncio.Task[None] | None = None

    @contextmanager
    def running(self, delivered: Sequence[RelayEvent]) -> Iterator[None]:
        self._loop = asyncio.new_event_loop()
        thread = threading.Thread(target=self._loop.run_forever, name="iec104", daemon=True)
        thread.start()
        try:
            server = self._run(self._listen(delivered))
            try:
                yield
            finally:
                self._run(self._close(server))
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            thread.join()
            self._loop.close()

    def send(self, events: Sequence[RelayEvent]) -> None:
        try:
            self._run(self._send(events))
        except CancelledError:
            raise UnavailableError("the agent is stopping") from None

    def _run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _listen(self, delivered: Sequence[RelayEvent]) -> Any:
        for event in delivered:
            self._show(event, age_s=max(0, time.time_ns() - event.scored_ns) / 1e9)
        try:
            return await iec104.listen(self._serve, self._address)
        except OSError as error:
            raise InputError(
                self._source, f"cannot listen ({error}); choose another host or port"
            ) from None

    async def _close(self, server: Any) -> None:
        await server.async_close()
        rest = asyncio.all_tasks() - {asyncio.current_task()}
        for task in rest:
            task.cancel()
        await asyncio.gather(*rest, return_exceptions=True)

    async def _serve(self, connection: Connection) -> None:
        host = connection.info.remote_addr.host
        if self._allowed and not any(ipaddress.ip_address(host) in n for n in self._allowed):
            log.warning("iec104: refused %s, which is not among the masters", host)
            connection.close()
            return
        self._connections.add(connection)
        try:
            with suppress(ConnectionError):
                while True:
                    for request in await connection.receive():
                        await connection.send(self._station.answer(request, self._values))
        finally:
            self._connections.discard(connection)

    async def _send(self, events: Sequence[RelayEvent]) -> None:
        if not self._started():
            raise UnavailableError("no master has started data transfer")
        messages = [message for event in events for message in self._show(event)]
        if messages and not await self._broadcast(messages):
            raise UnavailableError("no master acknowledged")

    def _started(self) -> list[Connection]:
        return [connection for connection in self._connections if connection.is_enabled]

    def _show(self, event: RelayEvent, age_s: float = 0) -> list[Message]:
        """Set the points that an interrogation reads, and return the messages that report them."""
        values = points.changes(event, self._terminals, self._cause_codes)
        self._values |= values
        if event.alarm_id:
            if self._hold:
                self._hold.cancel()
            self._hold = asyncio.create_task(self._end_alarm(self._hold_s - age_s))
        stated = event.verdict["time"]
        when = datetime.fromisoformat(stated) if stated else to_datetime(event.scored_ns)
        return self._station.report(values, when, valid=bool(stated))

    async def _end_alarm(self, after_s: float) -> None:
        await asyncio.sleep(after_s)
        self._values |= points.NO_ALARM
        # A master that misses this learns it from the interrogation that follows a reconnection.
        await self._broadcast(self._station.report(points.NO_ALARM, datetime.now(), valid=True))

    async def _broadcast(self, messages: list[Message]) -> bool:
        """Send to every started master, and say whether any acknowledged all of it."""
        return any(await asyncio.gather(*(_acknowledged(c, messages) for c in self._started())))


async def _acknowledged(connection: Connection, messages: list[Message]) -> bool:
    # Each message is awaited by itself: hat vouches only for the last of a list, and would drop
    # the earlier ones unnoticed if the master stopped and restarted transfer between them.
    sends = (connection.send([message], wait_ack=True) for message in messages)
    try:
        async with asyncio.timeout(SETTINGS.iec104_timeout_s):
            failures = await asyncio.gather(*sends, return_exceptions=True)
    except TimeoutError:
        connection.close()
        return False
    return not any(failures) and bool(connection.is_open)


def _masters(options: ChannelOptions) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
    try:
        return [ipaddress.ip_network(str(entry)) for entry in options.get("masters", list) or ()]
    except ValueError as error:
        raise options.error(f"masters must list IP addresses or networks: {error}") from None


def _cause_codes(options: ChannelOptions) -> dict[str, int]:
    codes = options.get("cause_codes", dict) or {}
    if not all(type(code) is int and 0 <= code <= points.MAX_CODE for code in codes.values()):
        raise options.error(f"each of cause_codes must be a whole number to {points.MAX_CODE}")
    return codes
