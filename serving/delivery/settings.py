"""The tunables of the delivery channels."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DeliverySettings:
    # The delivery worker. While the other side is down, each pause doubles up to the longest.
    first_retry_s: float = 0.25
    longest_retry_s: float = 10.0  # an alarm should follow soon after a link returns
    idle_poll_s: float = 2.0  # how often to look for a refused event whose pause is over

    # HTTP.
    longest_retry_after_s: float = 900.0  # a wrong header must not hold an alarm back for a day
    heartbeat_s: float = 60.0  # how often a relay tells the hub that it runs

    mqtt_batch: int = 10  # events for one connection to the broker
    mqtt_timeout_s: float = 30.0  # for the broker's acknowledgement
    iec104_batch: int = 10  # a master may take 10 s to acknowledge, so one at a time is too slow
    iec104_timeout_s: float = 120.0  # hat closes a silent link after 15 s; this bounds a slow one
    alarm_hold_s: int = 3600  # by default; long enough for an operator's shift change


SETTINGS = DeliverySettings()
