"""What a new event does to a line's alarms: raise one, carry it on, or withdraw it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from faultcause.serving.alarms import is_same_theft, withdrawal_reason
from faultcause.serving.delivery import WITHDRAWN, RelayEvent

_JOINED = "Further records show that this alarm and another are of one theft; the other stands."


@dataclass(frozen=True)
class KnownAlarm:
    """An alarm, as it stands to the incident of a new event."""

    latest: RelayEvent
    own: bool  # records of this incident have raised it
    others: bool  # records of other incidents have


def with_alarms(
    event: RelayEvent, known: Sequence[KnownAlarm], line_km: float, complete: bool
) -> list[RelayEvent]:
    """The event with its alarm, and then a copy of it for each further alarm that it withdraws.

    Args:
        event: With the verdict of its incident so far.
        known: The line's recent alarms, oldest first.
        line_km: The line's length.
        complete: Whether all the incident's records counted. If not, it refutes nothing.
    """
    standing = [alarm for alarm in known if not alarm.latest.withdraws]
    refutable = [alarm for alarm in standing if alarm.own and not alarm.others and complete]
    theft = event.verdict["theft"]
    if not theft["alarm"]:
        reason = withdrawal_reason(event.verdict)
        return [_withdrawing(event, alarm, reason) for alarm in refutable] or [event]

    candidates = [
        *(alarm for alarm in standing if alarm.own),
        *(alarm for alarm in standing if _is_same_theft(event, alarm.latest, line_km)),
        *(alarm for alarm in known if alarm.own),  # it is raised again
    ]
    if not candidates:
        return [replace(event, alarm_id=event.id, alarm_stage=theft["stage"])]
    kept = candidates[0]
    stays_confirmed = kept.latest.alarm_stage == "confirmed" and kept not in refutable
    stage = "confirmed" if stays_confirmed else theft["stage"]
    return [
        replace(event, alarm_id=kept.latest.alarm_id, alarm_stage=stage),
        *(_withdrawing(event, alarm, _JOINED) for alarm in refutable if alarm is not kept),
    ]


def _withdrawing(event: RelayEvent, alarm: KnownAlarm, reason: str) -> RelayEvent:
    alarm_id = alarm.latest.alarm_id
    return replace(event, alarm_id=alarm_id, alarm_stage=WITHDRAWN, alarm_reason=reason)


def _is_same_theft(one: RelayEvent, other: RelayEvent, line_km: float) -> bool:
    return is_same_theft(
        one.verdict, other.verdict, line_km, (one.scored_ns - other.scored_ns) / 1e9
    )
