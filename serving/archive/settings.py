"""The tunables of a scan."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScanSettings:
    # Grouping records into incidents.
    burst_s: float = 60.0  # covers ends whose clocks drift, and a reclose in a record of its own
    clock_drift_s: float = 15.0  # between ends, on top of a difference of time zone
    max_zone_offset_s: float = 14 * 3600.0  # no time zone is further from UTC

    # To bound memory, a task of so many records ends at a gap of over so many seconds: first one
    # that is longer than a thief's tries, then one between incidents, then any.
    task_gaps_s: tuple[tuple[int, float], ...] = ((16, 3600.0), (64, burst_s), (128, -1.0))
    save_period_s: float = 1.0  # the most work that an interruption loses
    parquet_group_rows: int = 10_000  # held in memory at once

    # Places that fault repeatedly.
    place_km: float = 2.0  # a few spans: what a patrol would cover in one visit
    max_interval_km: float = 20.0  # a vaguer location would join any place by chance
    min_incidents: int = 2


SETTINGS = ScanSettings()
