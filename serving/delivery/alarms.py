"""Which alarms are open, for the channels that show a state as well as events."""

import time
from dataclasses import dataclass

from faultcause.serving.delivery.channel import RelayEvent


@dataclass(frozen=True)
class OpenAlarm:
    """An alarm's latest event, and the end of its hold."""

    event: RelayEvent
    until_s: float  # on the monotonic clock

    @property
    def remaining_s(self) -> float:
        return self.until_s - time.monotonic()


class OpenAlarms:
    """The alarms of one line or topic. Each is open until it is withdrawn or its hold is over."""

    def __init__(self, hold_s: float) -> None:
        self._hold_s = hold_s
        self._alarms: list[OpenAlarm] = []  # oldest first

    def note(self, event: RelayEvent, age_s: float = 0.0) -> None:
        """Open, renew or close the event's alarm, if it has one."""
        self._alarms = [
            alarm
            for alarm in self._alarms
            if alarm.event.alarm_id != event.alarm_id and alarm.remaining_s > 0
        ]
        if event.alarm_id and not event.withdraws:
            self._alarms.append(OpenAlarm(event, time.monotonic() + self._hold_s - age_s))

    def latest(self) -> OpenAlarm | None:
        return next((alarm for alarm in reversed(self._alarms) if alarm.remaining_s > 0), None)
