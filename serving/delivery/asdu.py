"""Writes points as IEC 60870-5-104 messages, and answers what a master may ask."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from hat.drivers import iec104

from faultcause.serving.delivery.points import DISTANCES, INDICATIONS, Point, Value

_EVERY_STATION = 0xFFFF
_STATION_INTERROGATION = 20  # 21 to 36 ask for groups, of which there are none

Message = Any  # one of hat's named tuples


@dataclass(frozen=True)
class Station:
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
