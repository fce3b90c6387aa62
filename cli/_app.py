"""Finds the command that was asked for, runs it, and turns bad input into one message."""

import io
import sys
from importlib import import_module
from typing import Annotated

import typer

from faultcause.cli._common import printable
from faultcause.pipeline._errors import InputError

# Each is the function or Typer group `command` in the module `_<name>`, under its help heading.
COMMANDS = {
    "score": "Records",
    "inspect": "Records",
    "matrix": "Records",
    "scan": "Records",
    "line": "Line files",
    "calibrate": "Line files",
    "simulate": "Training",
    "features": "Training",
    "train": "Training",
    "evaluate": "Training",
    "export": "Training",
    "crossval": "Training",
    "retrain": "Training",
    "keygen": "Relays and hub",
    "package": "Relays and hub",
    "push": "Relays and hub",
    "relay": "Relays and hub",
    "hub": "Relays and hub",
}


def main() -> None:
    """Run the command line. Exits with 2 on bad input."""
    for stream in (sys.stdout, sys.stderr):
        # A legacy Windows console cannot show every station name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        _build(sys.argv[1:2])()
    except InputError as error:
        print(*map(printable, str(error).splitlines()), sep="\n", file=sys.stderr)
        sys.exit(2)


def _build(asked: list[str]) -> typer.Typer:
    """The application, with only the command asked for, since each import costs start-up time."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_options)
    for name in [name for name in asked if name in COMMANDS] or COMMANDS:
        command = import_module(f"faultcause.cli._{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=COMMANDS[name])
        else:
            app.command(name, rich_help_panel=COMMANDS[name])(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"faultcause {version('faultcause')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Read a tripped line's fault records: what happened, where, why, and is it theft?"""
