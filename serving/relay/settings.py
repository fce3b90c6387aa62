"""What an agent is told when it starts."""

from dataclasses import dataclass
from pathlib import Path

SETTLE_S = 2.0  # longer than the gaps between the writes of a healthy copy
PATIENCE_S = 120.0  # outlasts a stalled transfer, yet a truly short record still alarms in time


@dataclass(frozen=True)
class Settings:
    name: str
    state: Path
    trust: Path
    watch: Path
    line: Path
    terminal: str | None = None  # None: each record's station name decides
    channels: Path | None = None
    settle_s: float = SETTLE_S  # how long files must stay unchanged before they are read
    patience_s: float = PATIENCE_S  # how long to wait for the rest of an incomplete record
