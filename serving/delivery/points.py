"""The points that a control centre sees: how events set them, and their IEC 60870-5-104 ASDUs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import Any

from hat.drivers import iec104

from faultcause.models import CAUSES, UNKNOWN
from faultcause.serving.delivery.channel import RelayEvent

CAUSE_CODES = {cause: code for code, cause in enumerate((UNKNOWN, *CAUSES))}
OTHER_CAUSE = 99  # a cause that users added and gave no code
MAX_CODE = 2**15 - 1  # of a scaled value

Value = bool | int | float | None  # None is sent as invalid

_EVERY_STATION = 0xFFFF
_STATION_INTERROGATION = 20  # 21 to 36 ask for groups, of which there are none

Message = Any  # one of hat's named tuples


class Point(IntEnum):
    """Each point's offset from the first address. Masters depend on these: only ever append."""

    ALARM = 0
    ALARM_CONFIRMED = 1
    ALARM_DISTANCE_KM = 2
    ALARM_TERMINAL = 3
    CAUSE = 4
    DISTANCE_KM = 5
    LOW_KM = 6
    HIGH_KM = 7
    TERMINAL = 8
    EVENT_NUMBER = 9


INDICATIONS = (Point.ALARM, Point.ALARM_CONFIRMED)
DISTANCES = (Point.ALARM_DISTANCE_KM, Point.DISTANCE_KM, Point.LOW_KM, Point.HIGH_KM)
NO_ALARM: Mapping[Point, Value] = dict.fromkeys(INDICATIONS, False)
AT_REST: Mapping[Point, Value] = {**dict.fromkeys(Point), **NO_ALARM}


def changes(
    event: RelayEvent, terminals: Sequence[str], cause_codes: Mapping[str, int]
) -> dict[Point, Value]:
    """The points that an event sets, in sending order: the place goes before its alarm.

    A record without a fault leaves the last fault on show, and only time ends an alarm.
    """
    numbers: dict[str | None, int] = {name: n for n, name in enumerate(terminals, start=1)}
    values: dict[Point, Value] = {}
    if event.verdict["fault_type"] != "none":
        location = event.verdict["location"] or {}
        values |= {
            Point.CAUSE: cause_codes.get(event.verdict["cause"]["label"], OTHER_CAUSE),
            Point.DISTANCE_KM: location.get("distance_km"),
            Point.LOW_KM: location.get("low_km"),
            Point.HIGH_KM: location.get("high_km"),
            Point.TERMINAL: numbers.get(location.get("from")),
        }
    if event.withdraws:
        values |= NO_ALARM
    elif event.alarm_id:
        terminal, distance_km = event.theft_place or (None, None)
        values |= {
            Point.ALARM_DISTANCE_KM: distance_km,
            Point.ALARM_TERMINAL: numbers.get(terminal),
            Point.ALARM_CONFIRMED: event.alarm_stage == "confirmed",
            Point.ALARM: True,
        }
    return {Point.EVENT_NUMBER: event.number % (MAX_CODE + 1), **values} if values else {}


@dataclass(frozen=True)
class StationAddress:
    """The addresses under which a master finds the points."""

    common_address: int
    first_address: int

    def report(self, values: Mapping[Point, Value], time: datetime, valid: bool) -> list[Message]:
        """Spontaneous messages, each with a time tag."""
        tag = _time_tag(time, valid)
        cause = iec104.DataResCause.SPONTANEOUS
        return [self._message(point, value, cause, tag) for point, value in values.items()]

    def answer(self, request: Message, values: Mapping[Point, Value]) -> list[Message]:
        """Serve interrogations, reads and tests. Every command is refused."""
        if isinstance(request, iec104.DataMsg | iec104.InitializationMsg):
            return []
        if request.asdu_address not in (self.common_address, _EVERY_STATION):
            return _negative(request, "UNKNOWN_ASDU_ADDRESS")
        request = request._replace(asdu_address=self.common_address)
        if isinstance(request, iec104.InterrogationMsg):
            return self._interrogated(request, values)
        if isinstance(request, iec104.ReadMsg):
            offset = request.io_address - self.first_address
            if offset not in values:
                return _negative(request, "UNKNOWN_IO_ADDRESS")
            point = Point(offset)
            return [self._message(point, values[point], iec104.DataResCause.REQUEST)]
        if isinstance(request, iec104.TestMsg):
            return [request._replace(cause=iec104.ActivationResCause.ACTIVATION_CONFIRMATION)]
        return _negative(request, "UNKNOWN_TYPE")

    def _interrogated(self, request: Message, values: Mapping[Point, Value]) -> list[Message]:
        activated = request.cause == iec104.CommandReqCause.ACTIVATION
        if not activated or request.request != _STATION_INTERROGATION:
            return _negative(request, "ACTIVATION_CONFIRMATION" if activated else "UNKNOWN_CAUSE")
        cause = iec104.DataResCause.INTERROGATED_STATION
        return [
            request._replace(cause=iec104.CommandResCause.ACTIVATION_CONFIRMATION),
            *(self._message(point, value, cause) for point, value in values.items()),
            request._replace(cause=iec104.CommandResCause.ACTIVATION_TERMINATION),
        ]

    def _message(self, point: Point, value: Value, cause: Any, tag: Any = None) -> Message:
        return iec104.DataMsg(
            is_test=False,
            originator_address=0,
            asdu_address=self.common_address,
            io_address=self.first_address + point,
            data=_data(point, value),
            time=tag,
            cause=cause,
        )


def _data(point: Point, value: Value) -> Any:
    flags = {"invalid": value is None, "not_topical": False, "substituted": False, "blocked": False}
    if point in INDICATIONS:
        return iec104.SingleData(iec104.SingleValue(bool(value)), iec104.IndicationQuality(**flags))
    quality = iec104.MeasurementQuality(**flags, overflow=False)
    if point in DISTANCES:
        return iec104.FloatingData(iec104.FloatingValue(value or 0.0), quality)
    return iec104.ScaledData(iec104.ScaledValue(value or 0), quality)


def _time_tag(time: datetime, valid: bool) -> Any:
    # Built here because hat's own conversion goes through this computer's time zone.
    return iec104.Time(
        size=iec104.TimeSize.SEVEN,
        milliseconds=time.second * 1000 + time.microsecond // 1000,
        invalid=not valid,
        substituted=False,
        minutes=time.minute,
        summer_time=False,
        hours=time.hour,
        day_of_week=time.isoweekday(),
        day_of_month=time.day,
        months=time.month,
        years=time.year % 100,
    )


def _negative(request: Message, cause: str) -> list[Message]:
    """The request mirrored with a cause of transmission that refuses it."""
    flag = {"is_negative_confirm": True} if "is_negative_confirm" in request._fields else {}
    return [request._replace(cause=iec104.CommandResCause[cause].value, **flag)]
