"""The tunables of a scan."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScanSettings:
    # Work and memory.
    run_records: int = 256  # grouped at once; each so many more, a shorter gap ends the run
    max_incident_records: int = 128  # scored at once; a longer incident gets several rows
    headers_per_task: int = 64  # each takes about a millisecond
    summaries_per_task: int = 4  # each takes little longer than sending it to a worker
    save_period_s: float = 1.0  # the most work that an interruption loses
    parquet_group_rows: int = 10_000  # held in memory at once

    # Places that fault repeatedly.
    place_km: float = 2.0  # a few spans: what a patrol would cover in one visit
    max_interval_km: float = 20.0  # a vaguer location would join any place by chance
    min_incidents: int = 2


SETTINGS = ScanSettings()
