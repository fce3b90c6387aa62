"""What several commands share: safe output, progress bars and the check for an extra."""

import codecs
import gc
import io
import json
import os
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from faultcause.pipeline.core import InputError

_LOG_PERIOD_S = 10  # between lines of progress, where there is no terminal for a bar

_ERROR_HANDLER = "faultcause-spelling"
# The signs that verdicts and help texts use. Other characters are escaped, so that none is lost.
_SPELLINGS = {
    "Ω": "ohm",
    "µ": "u",
    "°": " deg",
    "±": "+/-",
    "×": "x",
    "…": "...",
    "–": "-",
    "−": "-",
}


def print_json(value: object) -> None:
    """Print strict JSON, in ASCII so that it survives any console."""
    print(json.dumps(value, indent=2, allow_nan=False))


def printable(text: str) -> str:
    """Text from a user's file, with nothing in it that a terminal would obey."""
    return "".join(char if char.isprintable() else " " for char in text)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def write_text(path: Path, text: str) -> None:
    """Write a file that the user asked for, or say why it cannot be."""
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(path, f"cannot be written: {error.strerror}") from None


def write_toml(path: Path | None, text: str) -> None:
    """To the file, or else to standard output; as UTF-8 whatever the console's code page."""
    if path:
        write_text(path, text)
    else:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()


def refuse_to_replace(output: Path | None, suffixes: Collection[str]) -> None:
    """An option whose value was forgotten takes the next word, which may be a record's name."""
    if output and output.suffix.lower() in suffixes and output.exists():
        raise InputError(output, "it would be overwritten; give the output a name of its own")


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Around heavy imports: say which extra to install if one of them is missing."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            "faultcause",
            f"this needs {error.name}; install the extra `{extra}`, as with `pip install "
            f'".[{extra}]"` in the project folder, or with [{extra}] after the name of the wheel',
        ) from None


@contextmanager
def quick_imports() -> Iterator[None]:
    """Around the imports of a command that is over in a moment, where they are most of its time."""
    # Its matrices are small, and starting more threads would cost more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage, so the collector need never search those.
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, moved by calling the result with the work done and the total."""
    if not sys.stderr.isatty():
        yield _logged_progress(description)
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _logged_progress(description: str) -> Callable[[int, int], None]:
    due_s = time.monotonic() + _LOG_PERIOD_S

    def advance(done: int, total: int) -> None:
        nonlocal due_s
        if done == total or time.monotonic() >= due_s:
            print(f"{description}: {done}/{total}", file=sys.stderr)
            due_s = time.monotonic() + _LOG_PERIOD_S

    return advance


def tolerate_code_page() -> None:
    """From now on, spell out what standard output and error cannot encode."""
    codecs.register_error(_ERROR_HANDLER, _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ERROR_HANDLER)


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end].translate(str.maketrans(_SPELLINGS))
    return text.encode("ascii", "backslashreplace").decode(), error.end
