"""What several commands share: safe output, progress bars and the check for an extra."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from faultcause.pipeline._errors import InputError


def print_json(value: object) -> None:
    """Print strict JSON, in ASCII so that it survives any console."""
    print(json.dumps(value, indent=2, allow_nan=False))


def printable(text: str) -> str:
    """Text from a user's file, with nothing in it that a terminal would obey."""
    return "".join(char if char.isprintable() else " " for char in text)


def write_text(path: Path, text: str) -> None:
    """Write a file that the user asked for, or say why it cannot be."""
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(path, f"cannot be written: {error.strerror}") from None


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Around heavy imports: say which extra to install if one of them is missing."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            "faultcause",
            f"this needs {error.name}; run `pip install '.[{extra}]'` in the project's folder",
        ) from None


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, moved by calling the result with the work done and the total."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
