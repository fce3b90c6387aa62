"""Decides whether an alarming event starts a new alarm or adds evidence to an earlier one."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta

from faultcause.serving.delivery import Event

# One night's tries are one theft. The next night's must ring again, though this was acknowledged.
SAME_THEFT = timedelta(hours=6)
# The test energisation that confirms a theft may have to wait for a patrol of the line.
CONFIRMATION = timedelta(days=7)
# From one end, two locations of the same place can differ by this share of the line.
SAME_PLACE_SHARE = 0.15

_STAGES = ("suspected", "confirmed")


def with_alarm(event: Event, earlier: Iterable[Event], line_km: float) -> Event:
    """The event with its alarm's id and stage, given the earlier alarms, latest first."""
    theft = event.verdict["theft"]
    if not theft["alarm"]:
        return event
    stage = theft["stage"]
    for other in earlier:
        confirms = (other.alarm_stage, stage) == _STAGES
        in_time = _apart(event, other) <= (CONFIRMATION if confirms else SAME_THEFT)
        if in_time and _same_place(event, other, line_km):
            stage = max(stage, other.alarm_stage, key=_STAGES.index)
            return replace(event, alarm_id=other.alarm_id, alarm_stage=stage)
    return replace(event, alarm_id=event.id, alarm_stage=stage)


def _apart(one: Event, other: Event) -> timedelta:
    """By the recorder's clock if it dates both, since a backlog is scored all at once."""
    first, second = one.verdict["time"], other.verdict["time"]
    if first and second:
        return abs(datetime.fromisoformat(first) - datetime.fromisoformat(second))
    return timedelta(seconds=abs(one.scored_ns - other.scored_ns) / 1e9)


def _same_place(one: Event, other: Event, line_km: float) -> bool:
    first, second = one.theft_place, other.theft_place
    if first is None or second is None:
        return True
    return first[0] == second[0] and abs(first[1] - second[1]) <= SAME_PLACE_SHARE * line_km
