"""The agent's tunables, and the options that it is started with."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class RelaySettings:
    """A time in `settles` is a multiple of the agent's `settle_s`."""

    # Reading the watched folder. The first two are the defaults of options.
    settle_s: float = 2.0  # longer than the gaps between the writes of a healthy copy
    patience_s: float = 120.0  # outlasts a stalled transfer, yet a short record alarms in time
    polls_per_settle: int = 4  # so that polling adds little to the wait
    polling_cpu_share: float = 0.05  # of one core, however many files the folder holds
    retry_settles: int = 5  # the pause while the disk is full or the folder is gone
    burst_settles: int = 5  # a transfer brings records in any order, so each waits for the others
    unreadable_settles: int = 5  # short, since a file that changes later is read again
    harmless_interruptions: int = 2  # power cuts; after more, a record's wait doubles each start

    # Incidents and alarms. Their time windows are the pipeline's `IncidentWindows`.
    records_grouped: int = 256  # the nearest in time; a line has far fewer in two weeks
    incident_values: int = 4_000_000  # samples of earlier records held at once: 32 MB
    copies_kept_s: int = 30 * 86_400  # outlasts the wait for a test energisation, and its transfer
    copies_bytes: int = 256 * 2**20  # beyond this the oldest go sooner
    alarm_events_searched: int = 50  # far more than a line has within an alarm's lifetime

    # Delivery. Each pause doubles from the first to the longest.
    first_refusal_pause_s: int = 2  # for one event that the other side refused
    longest_refusal_pause_s: int = 3600
    longest_alarm_pause_s: int = 30  # a mended receiver must not get an alarm an hour late
    events_recalled: int = 50  # at a start: enough to hold the last fault among switching records

    # The disk and the service.
    reserve_bytes: int = 64 * 2**20  # copies never take this, as storing events matters more
    event_bytes: int = 2**18  # room for one event, its summary, and the journal of both
    busy_timeout_s: float = 30.0  # another process holds the database for one short transaction
    lock_timeout_s: float = 2.0  # `is_claimed` takes the lock briefly, which must not stop a start
    stop_timeout_s: float = 2.0  # for work under way; the rest is done again after the next start
    events_per_page: int = 200  # of the API
    reasons_shown: int = 10  # in the status, of records that were set aside


SETTINGS = RelaySettings()


@dataclass(frozen=True)
class AgentOptions:
    """The options of `faultcause relay`."""

    name: str
    state: Path
    trust: Path
    watch: Path
    lines: Path  # a line file, or a folder of them
    terminal: str | None = None  # None: each record's station name decides
    channels: Path | None = None
    settle_s: float = SETTINGS.settle_s  # how long files must stay unchanged before they are read
    patience_s: float = SETTINGS.patience_s  # how long to wait for the rest of a record
