"""An IEC 60870-5-104 outstation, to which a control centre's master connects."""

import asyncio
import ipaddress
import logging
import threading
from collections.abc import Coroutine, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from typing import Any, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from hat.drivers import net
from hat.drivers.iec60870 import apci

from faultcause.pipeline.core import InputError, to_datetime, unknown_name
from faultcause.serving.delivery import points
from faultcause.serving.delivery.alarms import OpenAlarms
from faultcause.serving.delivery.channel import (
    ChannelOptions,
    DeliveryChannel,
    Origin,
    RelayEvent,
    UnavailableError,
)
from faultcause.serving.delivery.points import Point, Station
from faultcause.serving.delivery.settings import SETTINGS
from faultcause.serving.web import LOOPBACK

T = TypeVar("T")
Connection = Any

log = logging.getLogger(__name__)


@dataclass
class _LinePoints:
    """Where one line's points are, and what keeps its alarm on."""

    first_address: int
    terminals: Sequence[str]  # empty on a hub, whose events name them
    alarms: OpenAlarms
    hold: asyncio.Task[None] | None = None


class Iec104Channel(DeliveryChannel):
    """Keeps events back until a master has started data transfer, as hat would drop them."""

    batch = SETTINGS.iec104_batch

    def __init__(self, options: ChannelOptions, origin: Origin) -> None:
        self._source = options.source
        self._address = net.TcpAddress(options.host(LOOPBACK), options.port(2404))
        self._link = _link_parameters(options)
        self._zone = _time_zone(options)
        self._allowed = _masters(options)
        self._cause_codes = points.CAUSE_CODES | _cause_codes(options)
        self._has_one_line = len(origin.lines) == 1
        terminals = {line.name: line.terminals for line in origin.lines}
        hold_s = options.integer("alarm_hold_s", SETTINGS.iec104_alarm_hold_s, 1, 10**7)
        addresses = _first_addresses(options, list(terminals))
        # Once running, only the event loop's thread touches what follows.
        self._lines = {
            name: _LinePoints(at, terminals.get(name, ()), OpenAlarms(hold_s))
            for name, at in addresses.items()
        }
        self._station = Station(options.integer("common_address", 1, 1, 0xFFFE), {})
        for address in addresses.values():
            self._station.update(address, points.AT_REST, b"")
        self._connections: set[Connection] = set()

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

    def send(self, events: Sequence[RelayEvent]) -> str | None:
        try:
            return self._run(self._send(events))
        except CancelledError:
            raise UnavailableError("the service is stopping") from None

    def _run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _listen(self, delivered: Sequence[RelayEvent]) -> Any:
        for event in delivered:
            self._show(event, event.age_s)
        try:
            return await apci.listen(self._serve, self._address, **self._link)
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
                    for answer in self._station.answer(bytes(await connection.receive())):
                        await connection.send(answer)
        finally:
            self._connections.discard(connection)

    async def _send(self, events: Sequence[RelayEvent]) -> str | None:
        if not self._started():
            raise UnavailableError("no master has started data transfer")
        asdus = [asdu for event in events for asdu in self._show(event)]
        if asdus and not await self._broadcast(asdus):
            raise UnavailableError(
                f"no master acknowledged; t1_s is {self._link['response_timeout']}, and must be "
                "longer than the master's t2"
            )
        if missing := [event.line for event in events if not self._line_of(event)]:
            return f"line {missing[-1]!r} has no address in lines, so its event was left out"
        return None

    def _started(self) -> list[Connection]:
        return [connection for connection in self._connections if connection.is_enabled]

    def _line_of(self, event: RelayEvent) -> _LinePoints | None:
        if self._has_one_line:  # even if it has been renamed since the event
            return next(iter(self._lines.values()))
        return self._lines.get(event.line)

    def _show(self, event: RelayEvent, age_s: float = 0) -> list[bytes]:
        """Set the points that an interrogation reads, and return the ASDUs that report them."""
        line = self._line_of(event)
        if line is None:
            return []
        fault = points.fault_values(event, event.terminals or line.terminals, self._cause_codes)
        if not (fault or event.alarm_id):
            return []
        scored = to_datetime(event.scored_ns).replace(tzinfo=UTC).astimezone(self._zone)
        if stated := event.verdict["time"]:
            tag = points.time_tag(datetime.fromisoformat(stated).replace(tzinfo=self._zone))
        else:
            tag = points.time_tag(scored, valid=False)
        number = {Point.EVENT_NUMBER: event.number % (points.MAX_CODE + 1)}
        asdus = self._station.update(line.first_address, {**number, **fault}, tag)
        if event.alarm_id:
            line.alarms.note(event, age_s)
            # An alarm falls when it is withdrawn, not at the time of the fault that raised it.
            asdus += self._show_alarm(line, points.time_tag(scored) if event.withdraws else tag)
        return asdus

    def _show_alarm(self, line: _LinePoints, tag: bytes) -> list[bytes]:
        """Show the line's latest open alarm, or that it has none."""
        if line.hold:
            line.hold.cancel()
        if alarm := line.alarms.latest():
            line.hold = asyncio.create_task(self._end_alarm(line, alarm.remaining_s))
            values = points.alarm_values(alarm.event, alarm.event.terminals or line.terminals)
        else:
            values = points.alarm_values(None, ())
        return self._station.update(line.first_address, values, tag)

    async def _end_alarm(self, line: _LinePoints, after_s: float) -> None:
        await asyncio.sleep(after_s)
        tag = points.time_tag(datetime.now(UTC).astimezone(self._zone))
        # A master that misses this learns it from the interrogation that follows a reconnection.
        await self._broadcast(self._station.update(line.first_address, points.NO_ALARM, tag))

    async def _broadcast(self, asdus: list[bytes]) -> bool:
        """Send to every started master, and say whether any acknowledged all of it."""
        return any(await asyncio.gather(*(_acknowledged(c, asdus) for c in self._started())))


async def _acknowledged(connection: Connection, asdus: list[bytes]) -> bool:
    # Each is awaited, not only the last: hat would drop the earlier ones unnoticed if the master
    # stopped and restarted transfer between them. t1 ends the wait for a silent master.
    sends = (connection.send(asdu, wait_ack=True) for asdu in asdus)
    failures = await asyncio.gather(*sends, return_exceptions=True)
    return not any(failures) and bool(connection.is_open)


def _link_parameters(options: ChannelOptions) -> dict[str, int]:
    """t1 to t3, k and w under hat's names. The defaults and ranges are the standard's."""
    t1_s, k = options.integer("t1_s", 15, 2, 255), options.integer("k", 12, 1, 32767)
    t2_s = options.integer("t2_s", min(10, 2 * t1_s // 3), 1, 255)
    w = options.integer("w", min(8, max(1, 2 * k // 3)), 1, 32767)
    if t2_s >= t1_s:
        raise options.error(f"t2_s must be shorter than t1_s, which is {t1_s}")
    if w > k:
        raise options.error(f"w must not exceed k, which is {k}; two thirds of k is usual")
    return {
        "response_timeout": t1_s,
        "supervisory_timeout": t2_s,
        "test_timeout": options.integer("t3_s", 20, 1, 48 * 3600),
        "send_window_size": k,
        "receive_window_size": w,
    }


def _time_zone(options: ChannelOptions) -> tzinfo | None:
    """The zone that the recorders' clocks keep. None is this computer's."""
    name = options.text("time_zone", "")
    if not name:
        return None
    if name.upper() == "UTC":
        return UTC
    with suppress(ValueError):
        return datetime.strptime(name.upper().removeprefix("UTC"), "%z").tzinfo
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise options.error(
            f'time_zone {name!r} is not known here; write it as "UTC", "+02:00" or "Europe/Madrid"'
        ) from None


def _first_addresses(options: ChannelOptions, served: Sequence[str]) -> dict[str, int]:
    """The address of each line's first point. A hub, which has no fixed lines, must list them."""
    first = options.integer("first_address", 1, 1, points.MAX_FIRST_ADDRESS)
    addresses: dict[str, int] = options.get("lines", dict) or {}
    example = 'as in lines = { "North-South" = 1, "North-East" = 101 }'
    if not addresses and not served:
        raise options.error(f"give each line its first address, {example}")
    if not addresses:
        step = SETTINGS.iec104_addresses_per_line
        addresses = {name: first + step * n for n, name in enumerate(sorted(served))}
        if len(served) > 1:
            log.warning(
                "%s: the lines start at %s. A new line can move them, so fix them with lines = ...",
                *(options.source, addresses),
            )
    for name, address in addresses.items():
        if type(address) is not int or not 1 <= address <= points.MAX_FIRST_ADDRESS:
            limit = points.MAX_FIRST_ADDRESS
            raise options.error(f"the address of {name!r} must be from 1 to {limit}, {example}")
        if served and name not in served:
            raise options.error(unknown_name("line", name, served))
    if missing := [name for name in served if name not in addresses]:
        raise options.error(f"lines gives no address for {missing[0]!r}")
    for lower, upper in pairwise(sorted(addresses, key=addresses.__getitem__)):
        if addresses[upper] - addresses[lower] < len(Point):
            raise options.error(f"{lower!r} and {upper!r} overlap: a line has {len(Point)} points")
    return addresses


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
