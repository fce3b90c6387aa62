"""The points that a control centre sees: how events set them, and their IEC 60870-5-104 ASDUs.

An ASDU is its type, its count of objects, the cause of transmission, the originator, the common
address (2 octets), and then an object's address (3 octets) and content. Low octets come first.
"""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum

from faultcause.models import CAUSES, UNKNOWN
from faultcause.serving.delivery.channel import RelayEvent
from faultcause.serving.summary import is_located, theft_place

CAUSE_CODES = {cause: code for code, cause in enumerate((UNKNOWN, *CAUSES))}
OTHER_CAUSE = 99  # a cause that users added and gave no code
MAX_CODE = 2**15 - 1  # of a scaled value

Value = bool | int | float | None  # None is sent as invalid


class Point(IntEnum):
    """Each point's offset from its line's address. Masters depend on these: only ever append."""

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


MAX_FIRST_ADDRESS = 2**24 - len(Point)
INDICATIONS = (Point.ALARM, Point.ALARM_CONFIRMED)
DISTANCES = (Point.ALARM_DISTANCE_KM, Point.DISTANCE_KM, Point.LOW_KM, Point.HIGH_KM)
NO_ALARM: Mapping[Point, Value] = dict.fromkeys(INDICATIONS, False)
AT_REST: Mapping[Point, Value] = {**dict.fromkeys(Point), **NO_ALARM}


class _Cot(IntEnum):
    """Causes of transmission."""

    SPONTANEOUS = 3
    REQUEST = 5
    ACTIVATION = 6
    ACTIVATION_CONFIRMATION = 7
    DEACTIVATION = 8
    DEACTIVATION_CONFIRMATION = 9
    ACTIVATION_TERMINATION = 10
    INTERROGATED = 20
    UNKNOWN_TYPE = 44
    UNKNOWN_CAUSE = 45
    UNKNOWN_COMMON_ADDRESS = 46
    UNKNOWN_OBJECT_ADDRESS = 47


_HEADER = struct.Struct("<BBBBH")
_NEGATIVE, _TEST = 0x40, 0x80  # flags beside the cause of transmission
_INVALID, _SUMMER_TIME = 0x80, 0x80  # flags of a quality or a minute, and of an hour
_EVERY_STATION = 0xFFFF
_WHOLE_STATION = 20  # an interrogation's qualifier; 21 to 36 ask for groups, and there are none

# The requests that are served: C_IC_NA_1, C_RD_NA_1 and C_TS_TA_1.
_INTERROGATION, _READ, _TEST_COMMAND = 100, 102, 107
_REQUEST_CAUSES = {
    _INTERROGATION: (_Cot.ACTIVATION, _Cot.DEACTIVATION),
    _READ: (_Cot.REQUEST,),
    _TEST_COMMAND: (_Cot.ACTIVATION,),
}
# The types of data, without and with a time tag.
_SINGLE_POINT, _SCALED, _FLOATING = (1, 30), (11, 35), (13, 36)


def fault_values(
    event: RelayEvent, terminals: Sequence[str], cause_codes: Mapping[str, int]
) -> dict[Point, Value]:
    """The points of the last fault. A record without a fault leaves them as they are."""
    if event.verdict["fault_type"] == "none":
        return {}
    location = event.verdict["location"] if is_located(event.verdict["location"]) else {}
    return {
        Point.CAUSE: cause_codes.get(event.verdict["cause"]["label"], OTHER_CAUSE),
        Point.DISTANCE_KM: location.get("distance_km"),
        Point.LOW_KM: location.get("low_km"),
        Point.HIGH_KM: location.get("high_km"),
        Point.TERMINAL: _number(location.get("from"), terminals),
    }


def alarm_values(alarm: RelayEvent | None, terminals: Sequence[str]) -> dict[Point, Value]:
    """The points of an open alarm, or of none, in sending order: the place goes first."""
    terminal, distance_km = (alarm and theft_place(alarm.verdict)) or (None, None)
    return {
        Point.ALARM_DISTANCE_KM: distance_km,
        Point.ALARM_TERMINAL: _number(terminal, terminals),
        Point.ALARM_CONFIRMED: alarm is not None and alarm.alarm_stage == "confirmed",
        Point.ALARM: alarm is not None,
    }


def _number(terminal: str | None, terminals: Sequence[str]) -> int | None:
    return terminals.index(terminal) + 1 if terminal in terminals else None


def time_tag(time: datetime, valid: bool = True) -> bytes:
    """A CP56Time2a, which reads as the clock of the time's own zone."""
    return struct.pack(
        "<H5B",
        time.second * 1000 + time.microsecond // 1000,
        time.minute | (0 if valid else _INVALID),
        time.hour | (_SUMMER_TIME if time.dst() else 0),
        time.day | time.isoweekday() << 5,
        time.month,
        time.year % 100,
    )


@dataclass(frozen=True)
class Station:
    """The present value of every point, as masters read it."""

    common_address: int
    values: dict[int, tuple[Point, Value]]  # by address

    def update(self, first_address: int, values: Mapping[Point, Value], tag: bytes) -> list[bytes]:
        """Set points of one line, and return the spontaneous ASDUs that report them."""
        changed = {first_address + point: (point, value) for point, value in values.items()}
        self.values.update(changed)
        return [self._data(address, _Cot.SPONTANEOUS, 0, tag) for address in changed]

    def answer(self, request: bytes) -> list[bytes]:
        """Serve interrogations, reads and tests, and mirror the rest with the reason to refuse."""
        if len(request) < _HEADER.size or request[2] & _NEGATIVE:
            return []  # too short to mirror, or itself a refusal
        kind, _, flagged_cause, originator, station = _HEADER.unpack_from(request)
        cause, content = flagged_cause & ~_TEST, request[_HEADER.size :]
        if station not in (self.common_address, _EVERY_STATION):
            return [_mirror(request, _Cot.UNKNOWN_COMMON_ADDRESS | _NEGATIVE)]
        request = request[:4] + self.common_address.to_bytes(2, "little") + content
        if kind not in _REQUEST_CAUSES:
            return [_mirror(request, _Cot.UNKNOWN_TYPE | _NEGATIVE)]
        if cause not in _REQUEST_CAUSES[kind]:
            return [_mirror(request, _Cot.UNKNOWN_CAUSE | _NEGATIVE)]
        address = int.from_bytes(content[:3], "little")
        if len(content) < 3 or address not in (self.values if kind == _READ else (0,)):
            return [_mirror(request, _Cot.UNKNOWN_OBJECT_ADDRESS | _NEGATIVE)]
        if kind == _READ:
            return [self._data(address, _Cot.REQUEST, originator)]
        if kind == _TEST_COMMAND:
            return [_mirror(request, _Cot.ACTIVATION_CONFIRMATION)]
        if cause == _Cot.DEACTIVATION:  # an interrogation is answered at once, so none is running
            return [_mirror(request, _Cot.DEACTIVATION_CONFIRMATION | _NEGATIVE)]
        if content[3:] != bytes([_WHOLE_STATION]):
            return [_mirror(request, _Cot.ACTIVATION_CONFIRMATION | _NEGATIVE)]
        return [
            _mirror(request, _Cot.ACTIVATION_CONFIRMATION),
            *(self._data(address, _Cot.INTERROGATED, originator) for address in self.values),
            _mirror(request, _Cot.ACTIVATION_TERMINATION),
        ]

    def _data(self, address: int, cause: int, originator: int, tag: bytes = b"") -> bytes:
        point, value = self.values[address]
        quality = _INVALID if value is None else 0
        if point in INDICATIONS:
            kinds, content = _SINGLE_POINT, bytes([bool(value) | quality])
        elif point in DISTANCES:
            kinds, content = _FLOATING, struct.pack("<fB", value or 0.0, quality)
        else:
            kinds, content = _SCALED, struct.pack("<hB", value or 0, quality)
        header = _HEADER.pack(kinds[bool(tag)], 1, cause, originator, self.common_address)
        return header + address.to_bytes(3, "little") + content + tag


def _mirror(request: bytes, cause: int) -> bytes:
    """The request with another cause of transmission."""
    return request[:2] + bytes([request[2] & _TEST | cause]) + request[3:]
