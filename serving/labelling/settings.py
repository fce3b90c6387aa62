"""The tolerances with which an outage log is joined to an archive."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LabellingSettings:
    # Finding the offsets between the clocks.
    max_offset_s: float = 15 * 3600  # the furthest time zone from UTC, and summer time
    background_s: float = 3 * 3600  # either side of an offset; a storm lasts about this long
    max_chance: float = 0.01  # that as many pairs would agree on an offset by chance
    max_chance_one_clock: float = 0.001  # lower, as each of many recorders is tried

    # Pairing a row with an incident.
    tight_s: float = 120  # a log that gives minutes, against a clock whose error is known
    wide_s: float = 600  # against a clock whose error is not known
    scatter_factor: float = 3  # times the 90th percentile of the log's own errors
    neighbours: int = 2  # pairs before and after an incident that tell its clock's error
    same_day_s: float = 86_400  # a pair this near in time shows the offset by itself
    same_season_s: float = 90 * 86_400  # summer time does not come and go within this
    date_order_factor: float = 2  # one order of day and month must pair this many times more

    # Places that a patrol found.
    place_tolerance: float = 0.12  # of the line's length, beyond the location's own interval
    same_place: float = 0.01  # of the line's length


SETTINGS = LabellingSettings()
