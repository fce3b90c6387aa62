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

    # MQTT.
    mqtt_batch: int = 10  # events for one connection to the broker
    mqtt_timeout_s: float = 30.0  # for the broker's acknowledgement
    mqtt_alarm_hold_s: int = 7 * 86_400  # by default; as long as a theft may await confirmation

    # IEC 60870-5-104.
    iec104_batch: int = 10  # a master may take 10 s to acknowledge, so one at a time is too slow
    iec104_alarm_hold_s: int = 3600  # by default; long enough for an operator's shift change
    iec104_addresses_per_line: int = 100  # by default; leaves room for more points

    # E-mail.
    smtp_timeout_s: float = 120.0  # for each reply; giving up on a slow server doubles the mail
    smtp_login_pause_s: float = 300.0  # after a wrong password; quick tries would lock the account


SETTINGS = DeliverySettings()
