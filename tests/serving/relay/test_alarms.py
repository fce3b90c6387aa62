from dataclasses import replace
from datetime import datetime, timedelta

import pytest

from faultcause.serving.relay.events import with_alarm
from support.receivers import an_event

LINE_KM = 100


def event(number, stage, hours=0, km=40):
    time = (datetime(2026, 3, 1) + timedelta(hours=hours)).isoformat()
    return replace(an_event(number, stage, km, time), alarm_id=None, alarm_stage=None)


@pytest.mark.parametrize(
    ("first", "second", "hours", "km", "expected"),
    [
        ("suspected", "suspected", 1, 42, ("id-1", "suspected")),
        ("suspected", "suspected", 1, None, ("id-1", "suspected")),
        ("suspected", "confirmed", 20, 42, ("id-1", "confirmed")),
        ("confirmed", "suspected", -1, 42, ("id-1", "confirmed")),
        ("suspected", "suspected", 24, 40, ("id-2", "suspected")),
        ("confirmed", "confirmed", 24, 40, ("id-2", "confirmed")),
        ("suspected", "suspected", 1, 70, ("id-2", "suspected")),
        ("suspected", "none", 1, 40, (None, None)),
    ],
)
def test_an_event_joins_an_alarm_only_at_its_place_and_time(first, second, hours, km, expected):
    earlier = with_alarm(event(1, first), [], LINE_KM)
    later = with_alarm(event(2, second, hours, km), [earlier], LINE_KM)
    assert (later.alarm_id, later.alarm_stage) == expected


def test_two_thefts_at_once_are_each_confirmed_by_their_own_cut():
    near = with_alarm(event(1, "suspected", km=10), [], LINE_KM)
    far = with_alarm(event(2, "suspected", km=90), [near], LINE_KM)
    assert with_alarm(event(3, "confirmed", 1, km=11), [far, near], LINE_KM).alarm_id == "id-1"
