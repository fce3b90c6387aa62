"""The hub's tunables."""

from dataclasses import dataclass
from datetime import timedelta


@dataclass(frozen=True)
class HubSettings:
    # Signing in.
    min_password_characters: int = 12
    scrypt_cost: tuple[int, int, int] = (2**14, 8, 5)  # N, r, p: the 16 MiB choice of OWASP's guide
    session_life: timedelta = timedelta(hours=12)  # a shift
    guess_period_s: float = 300.0
    guesses_by_address: int = 10
    guesses_by_name: int = 30  # more than one address can make, so it cannot lock a user out

    # Limits on what is sent.
    max_upload_bytes: int = 512 * 2**20  # three ends of 30 MB wave records, several times over
    max_request_bytes: int = 2**20  # for all else; the largest is a line file with every tower
    max_line_file_bytes: int = 2**20
    max_files: int = 100  # of one event; three ends with ten records of three files each fit
    max_line_name_characters: int = 200  # PostgreSQL cannot index a text of some thousand bytes
    max_file_name_bytes: int = 200  # file systems allow 255

    # Incidents.
    same_line_ratio: float = 1.25  # of two files' lengths or voltages; a correction is smaller
    record_wait: timedelta = timedelta(seconds=10)  # a relay sends its verdict, and then its record
    retry_wait: timedelta = timedelta(minutes=1)  # after the disk or the database failed
    moved_km: float = 0.5  # a location that moves less sends a crew to the same span or the next
    start_work_s: float = 20.0  # spent on waiting records before the hub serves; the rest follows
    place_width_km: float = 4.0  # a wider interval does not show that one place faults again
    search_candidates: int = 1000  # with more, a list in its own order soon meets enough of them

    # Models and calibration.
    crossval_folds: int = 5
    crossval_incidents: int = 10  # with fewer, each fold would be scored on a single one
    few_examples: int = 5  # of a cause; with fewer, one incident moves its recall by a quarter
    trial_rows: int = 500  # incidents in one step of a trial; about a third of a second
    features_period_s: float = 20.0  # between looks for missing features; a look reads every key
    calibration_faults: int = 20  # leaving each one out in turn costs the square of this
    same_error_km: float = 0.1  # a patrol does not place a fault more closely
    missed_share: float = 0.1  # of findings, which 90% intervals may miss
    news_period: timedelta = timedelta(days=1)  # a calibration tells the channels of nothing older

    # Messages.
    message_wait_s: float = 30.0  # for the other ends, and for the record of a reclose
    first_refusal_pause: timedelta = timedelta(seconds=30)  # it doubles at each refusal
    longest_refusal_pause: timedelta = timedelta(minutes=10)
    messages_recalled: int = 20  # to set a control centre's points after a restart

    # The fleet.
    check_period: timedelta = timedelta(minutes=1)
    silent_after: timedelta = timedelta(minutes=5)  # a restart or a few lost answers take less
    silent_without_heartbeat: timedelta = timedelta(days=30)  # only its events show that it lives

    # The dashboard and the lines' pages.
    longest_quiet_months: int = 36  # with no record from any line; a longer gap was not watched
    months_charted: int = 24  # each season twice
    repeat_faults: int = 3  # at one place; two often meet by chance
    chance_level: float = 0.05  # that evenly spread faults would bunch as much as at a place
    windows_examined: int = 200  # the fullest, of which each place takes up to three
    places_shown: int = 6
    lines_shown: int = 10
    recent_incidents: int = 6
    alarms_shown: int = 3  # so that the rest of the dashboard stays in sight
    faults_drawn: int = 25  # on one page of a line

    # Serving.
    tick_s: float = 1.0  # between looks for work that has fallen due
    stop_wait_s: float = 5.0  # for work under way; what is cut short is done at the next start
    jobs_listed: int = 200  # of waiting work; more than may be failing at once
    jobs_at_once: int = 10  # between looks at the clock
    page_rows: int = 50
    counted_rows: int = 1000  # of a filtered list; to count on would slow it as the hub grows
    refused_forms_kept: int = 100  # each only until its page is shown again
    nearby_incidents: int = 5  # on each side in time, offered for joining
    changes_shown: int = 8  # of a line file, in the journal
    export_rows: int = 500  # held in memory at once
    log_tail_bytes: int = 16_384  # of a training run's log
    parallel_checks: int = 16  # so that the time-outs of a few dead relays do not add up
    sqlite_wait_s: float = 30.0  # for a command that writes while the service does


SETTINGS = HubSettings()
