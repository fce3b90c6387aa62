"""The values that a control centre sees, and how events set them."""

from collections.abc import Mapping, Sequence
from enum import IntEnum

from faultcause.models import CAUSES, UNKNOWN
from faultcause.serving.delivery.event import Event

CAUSE_CODES = {cause: code for code, cause in enumerate((UNKNOWN, *CAUSES))}
OTHER_CAUSE = 99  # a cause that users added and gave no code
MAX_CODE = 2**15 - 1  # of a scaled value

Value = bool | int | float | None  # None is sent as invalid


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
    event: Event, terminals: Sequence[str], cause_codes: Mapping[str, int]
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
    if event.alarm_id:
        terminal, distance_km = event.theft_place or (None, None)
        values |= {
            Point.ALARM_DISTANCE_KM: distance_km,
            Point.ALARM_TERMINAL: numbers.get(terminal),
            Point.ALARM_CONFIRMED: event.alarm_stage == "confirmed",
            Point.ALARM: True,
        }
    return {Point.EVENT_NUMBER: event.number % (MAX_CODE + 1), **values} if values else {}
