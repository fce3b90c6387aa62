"""How `package` and `push` find the parameter set that the user names."""

from pathlib import Path

from faultcause.cli._common import needs_extra
from faultcause.pipeline.core import InputError

CHAMPION = "champion"


def read_set(name: str | Path) -> bytes:
    """A file's bytes, or for the word `champion` those of the model registry's champion."""
    if name == CHAMPION:
        with needs_extra("train"):
            from faultcause.training import champion_bytes

            return champion_bytes()
    from faultcause.models import MAX_BYTES

    try:
        with Path(name).open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(name, f"cannot read the parameter set: {error.strerror}") from None
