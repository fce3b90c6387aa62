"""Times as integer nanoseconds from 1970, on a device's own clock with no time zone."""

from datetime import datetime, timedelta

_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + (time_ns // 1000) * _MICROSECOND


def to_ns(time: datetime) -> int:
    return (time.replace(tzinfo=None) - _EPOCH) // _MICROSECOND * 1000


def iso_time(time_ns: int) -> str:
    return to_datetime(time_ns).isoformat(timespec="microseconds")
