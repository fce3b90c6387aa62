"""What every part of the hub works on: its database, its folder and its keys."""

import os
import threading
from dataclasses import dataclass, field
from pathlib import Path

from cryptography.fernet import Fernet

from faultcause.models import PRIVATE_KEY_NAME, PUBLIC_KEY_NAME, ParameterSet, generate_keys, sign
from faultcause.pipeline.core import InputError
from faultcause.serving.durable import write_durably
from faultcause.serving.hub.database import Database
from faultcause.serving.hub.folder import DataFolder


def _scoring_slots() -> threading.Semaphore:
    # More at once would be no faster, and each holds its records in memory.
    return threading.Semaphore(os.cpu_count() or 1)


@dataclass(frozen=True)
class Hub:
    folder: DataFolder
    database: Database
    vault: Fernet  # seals the relays' push tokens, so that the database alone cannot push
    scoring: threading.Semaphore = field(default_factory=_scoring_slots)

    def sign(self, parameter_set: ParameterSet) -> bytes:
        return sign(parameter_set.to_bytes(), self.folder.keys / PRIVATE_KEY_NAME)

    @property
    def public_key(self) -> Path:
        return self.folder.keys / PUBLIC_KEY_NAME


def open_hub(data: Path, database_url: str | None = None) -> Hub:
    """Open a data folder, and make whatever an empty one lacks."""
    folder = DataFolder(data)
    database = Database(database_url or folder.sqlite_url)
    with database.write():  # also keeps a second process from making keys of its own
        if not (folder.keys / PRIVATE_KEY_NAME).exists():
            generate_keys(folder.keys)
        vault = _open_vault(folder.keys / "vault.key")
    return Hub(folder, database, vault)


def _open_vault(path: Path) -> Fernet:
    try:
        if not path.exists():
            write_durably(path, Fernet.generate_key())
        return Fernet(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(path, f"cannot be used ({error}); restore it from a backup") from None
