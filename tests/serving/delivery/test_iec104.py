import asyncio
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from hat.drivers import iec104, net

from faultcause.pipeline.core.errors import InputError
from faultcause.serving.delivery.channel import UnavailableError
from faultcause.serving.delivery.points import fault_values
from support.receivers import HUB, ORIGIN, TWO_LINES, a_withdrawal, an_event, routes_from
from support.relay import free_port

STATION = 7
ALARM, CONFIRMED, ALARM_KM, ALARM_END, CAUSE, KM, LOW, HIGH, END, NUMBER = range(100, 110)
START_TRANSFER, TRANSFER_STARTED = bytes.fromhex("680407000000"), bytes.fromhex("68040b000000")


@contextmanager
def outstation(folder, more="", delivered=(), port=None, origin=ORIGIN):
    port = port or free_port()
    text = f"[iec104]\nport = {port}\ncommon_address = {STATION}\nfirst_address = 100\n{more}"
    channel = routes_from(folder, text, origin)[0].channel
    with channel.running(delivered):
        yield channel, port


@asynccontextmanager
async def master(port):
    async with asyncio.timeout(60):
        address = net.TcpAddress("127.0.0.1", port)
        connection = await iec104.connect(address, supervisory_timeout=0.01)
        try:
            yield connection
        finally:
            await connection.async_close()


async def receive(connection, count):
    return [(await connection.receive())[0] for _ in range(count)]


def values(messages):
    data = {message.io_address: message.data for message in messages}
    return {at: None if d.quality.invalid else d.value.value for at, d in data.items()}


def interrogation(station=STATION):
    return iec104.InterrogationMsg(False, 0, station, 20, False, iec104.CommandReqCause.ACTIVATION)


async def interrogate(connection, lines=1):
    await connection.send([interrogation()])
    first, *points, last = await receive(connection, 2 + 10 * lines)
    assert first.cause == iec104.CommandResCause.ACTIVATION_CONFIRMATION
    assert last.cause == iec104.CommandResCause.ACTIVATION_TERMINATION
    return values(points)


def test_a_master_gets_alarm_cause_and_distance_with_the_time_of_the_fault(tmp_path):
    async def scenario(channel, port):
        async with master(port) as connection:
            before = await interrogate(connection)
            await asyncio.to_thread(channel.send, [an_event(3, "suspected")])
            return before, await receive(connection, 10), await interrogate(connection)

    with outstation(tmp_path) as started:
        before, reports, after = asyncio.run(scenario(*started))
    assert before == {**dict.fromkeys(range(100, 110)), ALARM: 0, CONFIRMED: 0}
    fault = {CAUSE: 8, KM: 12.5, LOW: 11, HIGH: 14, END: 2, NUMBER: 3}
    assert (
        values(reports) == after == {ALARM: 1, CONFIRMED: 0, ALARM_KM: 12.5, ALARM_END: 2, **fault}
    )
    assert reports[-1].io_address == ALARM
    tag = reports[-1].time
    assert (tag.years, tag.months, tag.day_of_month) == (26, 3, 1)
    assert (tag.hours, tag.minutes, tag.milliseconds, tag.invalid) == (2, 3, 4500, False)


def test_a_later_fault_does_not_end_an_alarm_and_the_unknown_is_invalid(tmp_path):
    events = [
        an_event(1, "confirmed"),
        an_event(2, km=None, time=None, cause={"label": "kite"}),
        an_event(3, fault_type="none"),
    ]

    async def scenario(channel, port):
        async with master(port) as connection:
            await asyncio.to_thread(channel.send, events)
            return await receive(connection, 16), await interrogate(connection)

    with outstation(tmp_path, "cause_codes = { kite = 21 }") as started:
        reports, now = asyncio.run(scenario(*started))
    assert [now[at] for at in (ALARM, CONFIRMED, ALARM_KM)] == [1, 1, 12.5]
    assert [now[at] for at in (CAUSE, KM, NUMBER)] == [21, None, 2]
    assert reports[-1].time.invalid


def test_a_location_that_is_not_usable_is_invalid():
    vague = an_event(location=an_event().verdict["location"] | {"usable": False})
    values = fault_values(vague, ("NORTH", "SOUTH"), {"lightning": 1})
    assert [value for value in values.values() if value is not None] == [1]  # the cause alone


def test_an_alarm_ends_after_its_hold(tmp_path):
    async def scenario(channel, port):
        async with master(port) as connection:
            await asyncio.to_thread(channel.send, [an_event(1, "confirmed")])
            return await receive(connection, 10), await receive(connection, 2)

    with outstation(tmp_path, "alarm_hold_s = 1") as started:
        raised, ended = asyncio.run(scenario(*started))
    assert values(raised)[ALARM] == 1
    assert values(ended) == {ALARM: 0, CONFIRMED: 0}


@pytest.mark.parametrize(("age_s", "alarm"), [(60, 1), (7200, 0)])
def test_the_points_survive_a_restart(tmp_path, age_s, alarm):
    event = replace(an_event(5, "suspected"), scored_ns=time.time_ns() - age_s * 10**9)

    async def scenario(channel, port):
        async with master(port) as connection:
            return await interrogate(connection)

    with outstation(tmp_path, delivered=[event]) as started:
        now = asyncio.run(scenario(*started))
    assert [now[at] for at in (ALARM, KM, NUMBER)] == [alarm, 12.5, 5]


def test_nothing_counts_as_delivered_before_transfer_starts_or_without_acknowledgement(tmp_path):
    with outstation(tmp_path) as (channel, port), ThreadPoolExecutor() as pool:
        with socket.create_connection(("127.0.0.1", port), timeout=60) as silent:
            with pytest.raises(UnavailableError, match="started data transfer"):
                channel.send([an_event()])
            silent.sendall(START_TRANSFER)
            assert silent.recv(6) == TRANSFER_STARTED
            sending = pool.submit(channel.send, [an_event()])
            assert silent.recv(1) == b"\x68"
        with pytest.raises(UnavailableError, match="acknowledged"):
            sending.result(timeout=60)


def test_commands_and_other_stations_are_refused(tmp_path):
    close = iec104.SingleCommand(iec104.SingleValue.ON, select=False, qualifier=0)
    activation = iec104.CommandReqCause.ACTIVATION
    requests = [
        iec104.CommandMsg(False, 0, STATION, ALARM, close, False, None, activation),
        interrogation(STATION + 1),
        iec104.ReadMsg(False, 0, STATION, 99, iec104.ReadReqCause.REQUEST),
        iec104.ReadMsg(False, 0, STATION, ALARM, iec104.ReadReqCause.REQUEST),
    ]

    async def scenario(channel, port):
        async with master(port) as connection:
            await connection.send(requests)
            return await receive(connection, len(requests))

    with outstation(tmp_path) as started:
        answers = asyncio.run(scenario(*started))
    causes = ["UNKNOWN_TYPE", "UNKNOWN_ASDU_ADDRESS", "UNKNOWN_IO_ADDRESS", "REQUEST"]
    assert [answer.cause.name for answer in answers] == causes
    assert answers[0].is_negative_confirm
    assert values(answers[-1:]) == {ALARM: 0}


def test_only_a_listed_master_may_connect(tmp_path):
    async def scenario(channel, port):
        async with master(port) as connection:
            return await interrogate(connection)

    with outstation(tmp_path, 'masters = ["127.0.0.0/8"]') as started:
        assert asyncio.run(scenario(*started))[ALARM] == 0
    with outstation(tmp_path, 'masters = ["127.0.0.2"]') as started, pytest.raises(ConnectionError):
        asyncio.run(scenario(*started))


def test_a_port_in_use_stops_the_start(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        starting = outstation(tmp_path, port=taken.getsockname()[1])
        with pytest.raises(InputError, match="cannot listen"), starting:
            pass


def after_sending(folder, events, count, more="", origin=ORIGIN, lines=1):
    """The first `count` reports of the events, and then all that an interrogation reads."""

    async def scenario(channel, port):
        async with master(port) as connection:
            await asyncio.to_thread(channel.send, events)
            return await receive(connection, count), await interrogate(connection, lines)

    with outstation(folder, more, origin=origin) as started:
        return asyncio.run(scenario(*started))


def test_a_withdrawn_alarm_falls_unless_another_is_open(tmp_path):
    second = replace(an_event(2, "confirmed", km=40), alarm_id="second")
    events = [an_event(1, "suspected"), second, a_withdrawal(3, "second"), a_withdrawal(4)]
    reports, now = after_sending(tmp_path, events, 40)
    assert [values(reports[20:30])[at] for at in (ALARM, CONFIRMED, ALARM_KM)] == [1, 0, 12.5]
    assert values(reports[30:]) == now
    assert [now[at] for at in (ALARM, CONFIRMED, ALARM_KM, CAUSE)] == [0, 0, None, 1]


@pytest.mark.parametrize(
    ("origin", "more", "north", "east"),
    [
        (TWO_LINES, "", 200, 100),
        (TWO_LINES, 'lines = { "North-South" = 10, "East/2" = 20 }', 10, 20),
        (HUB, 'lines = { "North-South" = 10, "East/2" = 20 }', 10, 20),
    ],
)
def test_each_line_has_its_own_points(tmp_path, origin, more, north, east):
    terminals = () if origin.lines else ("SOUTH", "EAST")
    other = replace(an_event(2, "confirmed", 4), line="East/2", alarm_id="e", terminals=terminals)
    events = [an_event(1, "suspected"), other, a_withdrawal(3)]
    _, now = after_sending(tmp_path, events, 30, more, origin, lines=2)
    assert [now[north + offset] for offset in (0, 1, 2, 9)] == [0, 0, None, 3]
    assert [now[east + offset] for offset in (0, 1, 2, 3, 9)] == [1, 1, 4, 1, 2]


def test_a_line_without_an_address_is_reported(tmp_path):
    hub = outstation(tmp_path, "lines = { Other = 1 }", origin=HUB)
    with hub as (channel, port), raw_master(port):
        assert "'North-South' has no address" in channel.send([an_event(1, "suspected")])


@pytest.mark.parametrize(
    ("zone", "hour", "summer"),
    [("UTC", 1, False), ("UTC-03:00", 22, False), ("Europe/Madrid", 3, True)],
)
def test_all_time_tags_are_in_the_stated_zone(tmp_path, zone, hour, summer):
    # Each event is scored at 01:46 UTC on 9 September 2001.
    dated = an_event(1, "suspected", time=f"2001-09-09T{hour:02}:45:00")
    events = [dated, an_event(2, time=None), a_withdrawal(3)]
    reports, _ = after_sending(tmp_path, events, 26, f'time_zone = "{zone}"')
    tags = [reports[index].time for index in (9, 10, 25)]
    assert [(t.hours, t.minutes, t.summer_time, t.invalid) for t in tags] == [
        (hour, 45, summer, False),
        (hour, 46, summer, True),
        (hour, 46, summer, False),
    ]


def test_the_end_of_a_hold_is_tagged_in_the_stated_zone(tmp_path):
    more = 'alarm_hold_s = 1\ntime_zone = "+05:30"'
    tag = after_sending(tmp_path, [an_event(1, "suspected")], 12, more)[0][-1].time
    shown = datetime(
        2000 + tag.years, tag.months, tag.day_of_month, tag.hours, tag.minutes, 0, 0, UTC
    )
    assert abs(shown - datetime.now(UTC) - timedelta(hours=5.5)) < timedelta(minutes=5)


class RawMaster:
    """A master that builds its own frames, and acknowledges only when it is told to."""

    def __init__(self, link):
        self.link, self.sent, self.received = link, 0, 0

    def frame(self):
        """The next frame's control field and ASDU; empty once the outstation has closed."""
        start = self.link.recv(2, socket.MSG_WAITALL)
        frame = start and self.link.recv(start[1], socket.MSG_WAITALL)
        self.received += bool(frame) and not frame[0] & 1
        return frame

    def send(self, asdu):
        control = struct.pack("<HH", 2 * self.sent, 2 * self.received)
        self.link.sendall(bytes([0x68, 4 + len(asdu)]) + control + asdu)
        self.sent += 1

    def acknowledge(self):
        self.link.sendall(struct.pack("<BBHH", 0x68, 4, 1, 2 * self.received))


@contextmanager
def raw_master(port):
    with socket.create_connection(("127.0.0.1", port)) as link:
        # Not `settimeout`, with which a read would not wait for a whole frame.
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 9, 0))
        link.sendall(START_TRANSFER)
        raw = RawMaster(link)
        assert raw.frame() == TRANSFER_STARTED[2:]
        yield raw


def test_what_is_not_served_is_mirrored_with_its_cause_and_the_link_stays(tmp_path):
    # The type, count, cause, originator, common address, object's address and content.
    exchanges = [
        ("c8 01 06 09 0700 010000 abcd", 0x40 | 44),  # a private type
        ("7a 01 0d 00 0700 000000 01000001", 0x40 | 44),  # a file transfer
        ("01 01 03 00 0700 640000 01", 0x40 | 44),  # data, in the wrong direction
        ("2d 01 86 00 0700 640000 01", 0xC0 | 44),  # a command, marked as a test
        ("64 01 03 00 0700 000000 14", 0x40 | 45),
        ("66 01 06 00 0700 640000", 0x40 | 45),
        ("64 01 06 00 0800 000000 14", 0x40 | 46),
        ("66 01 05 00 0700 630000", 0x40 | 47),
        ("64 01 06 00 0700 010000 14", 0x40 | 47),
        ("64 01 06 00 0700", 0x40 | 47),
        ("64 01 06 00 0700 000000 15", 0x40 | 7),  # a group's interrogation
        ("64 01 08 00 0700 000000 14", 0x40 | 9),
        ("6b 01 06 00 0700 000000 3412 0000000001011a", 7),
    ]
    with outstation(tmp_path) as (_, port), raw_master(port) as raw:
        for text, cause in exchanges:
            request = bytes.fromhex(text)
            raw.send(request)
            assert raw.frame()[4:] == request[:2] + bytes([cause]) + request[3:], text


def test_no_more_than_k_frames_are_unacknowledged(tmp_path):
    station = outstation(tmp_path, "k = 4")
    with station as (channel, port), ThreadPoolExecutor() as pool, raw_master(port) as raw:
        sending = pool.submit(channel.send, [an_event(1, "suspected")])
        for count in (4, 4, 2):
            assert all(raw.frame()[4:] for _ in range(count))
            raw.link.sendall(bytes.fromhex("680443000000"))
            assert raw.frame() == bytes.fromhex("83000000")  # no data came before this answer
            raw.acknowledge()
        assert sending.result(timeout=60) is None


def test_t1_drops_a_master_that_does_not_acknowledge_and_the_status_says_so(tmp_path):
    with outstation(tmp_path, "t1_s = 2") as (channel, port), ThreadPoolExecutor() as pool:
        with raw_master(port) as raw:
            sending = pool.submit(channel.send, [an_event(1, "suspected")])
            assert len(list(iter(raw.frame, b""))) == 10
        with pytest.raises(UnavailableError, match="t1_s is 2, and must be longer"):
            sending.result(timeout=60)


@pytest.mark.parametrize(
    ("more", "requests", "frame"),
    [("w = 2", 2, "01000400"), ("t2_s = 1", 1, "01000200"), ("t3_s = 1", 0, "43000000")],
)
def test_w_and_t2_bring_an_acknowledgement_and_t3_a_test(tmp_path, more, requests, frame):
    with outstation(tmp_path, more) as (_, port), raw_master(port) as raw:
        for _ in range(requests):
            raw.send(b"\x64")  # too short to be answered, so only an S frame can acknowledge it
        assert raw.frame() == bytes.fromhex(frame)
