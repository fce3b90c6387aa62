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

    # Each end's relay forwards its own event of one trip. Training must see them as one, or it
    # would be tested on the far end of a fault that it had learned.
    same_incident: timedelta = timedelta(minutes=10)

    # Serving.
    page_rows: int = 50
    export_rows: int = 500  # held in memory at once
    log_tail_bytes: int = 16_384  # of a training run's log
    parallel_checks: int = 16  # so that the time-outs of a few dead relays do not add up
    sqlite_wait_s: float = 30.0  # for a command that writes while the service does


SETTINGS = HubSettings()
