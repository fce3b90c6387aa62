import asyncio
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace

import pytest
from hat.drivers import iec104, net

from faultcause.pipeline.core.errors import InputError
from faultcause.serving.delivery.channel import UnavailableError
from support.receivers import an_event, routes_from
from support.relay import free_port

STATION = 7
ALARM, CONFIRMED, ALARM_KM, ALARM_END, CAUSE, KM, LOW, HIGH, END, NUMBER = range(100, 110)
START_TRANSFER, TRANSFER_STARTED = bytes.fromhex("680407000000"), bytes.fromhex("68040b000000")


@contextmanager
def outstation(folder, more="", delivered=(), port=None):
    port = port or free_port()
    text = f"[iec104]\nport = {port}\ncommon_address = {STATION}\nfirst_address = 100\n{more}"
    channel = routes_from(folder, text)[0].channel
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


async def interrogate(connection):
    await connection.send([interrogation()])
    first, *points, last = await receive(connection, 12)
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
