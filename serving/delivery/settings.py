"""The tunables of the delivery channels."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DeliverySettings:
    mqtt_batch: int = 10  # events for one connection to the broker
    mqtt_timeout_s: float = 30.0  # for the broker's acknowledgement
    iec104_batch: int = 10  # a master may take 10 s to acknowledge, so one at a time is too slow
    iec104_timeout_s: float = 120.0  # hat closes a silent link after 15 s; this bounds a slow one
    alarm_hold_s: int = 3600  # by default; long enough for an operator's shift change


SETTINGS = DeliverySettings()
