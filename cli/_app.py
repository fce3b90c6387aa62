"""Finds the command that was asked for, runs it, and turns bad input into one message."""

import gc
import os
import sys
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from faultcause.cli._common import printable, tolerate_code_page
from faultcause.pipeline.core import InputError

# Each command's heading in the help, its module, and its function or Typer group there.
COMMANDS = {
    "score": ("Records", "_score", "command"),
    "inspect": ("Records", "_inspect", "command"),
    "matrix": ("Records", "_matrix", "command"),
    "scan": ("Records", "_scan", "command"),
    "line": ("Line files", "_line", "command"),
    "lines": ("Line files", "_own_files", "lines_command"),
    "calibrate": ("Line files", "_calibrate", "command"),
    "label": ("Training", "_own_files", "label_command"),
    "simulate": ("Training", "_simulate", "command"),
    "features": ("Training", "_features", "command"),
    "train": ("Training", "_training", "train_command"),
    "evaluate": ("Training", "_training", "evaluate_command"),
    "export": ("Training", "_training", "export_command"),
    "crossval": ("Training", "_training", "crossval_command"),
    "retrain": ("Training", "_training", "retrain_command"),
    "keygen": ("Relays and hub", "_sets", "keygen_command"),
    "package": ("Relays and hub", "_sets", "package_command"),
    "push": ("Relays and hub", "_sets", "push_command"),
    "relay": ("Relays and hub", "_relay", "command"),
    "hub": ("Relays and hub", "_hub", "command"),
}


def console() -> None:
    """`main` as a process of its own, which a finished score ends at once.

    Python's orderly exit would add a fifteenth to that command, and no file is left open by then.
    """
    is_score = sys.argv[1:2] == ["score"]
    # A score is over too soon for garbage to matter. Other commands import large libraries, whose
    # objects Python would search again and again at its usual threshold of 700.
    gc.set_threshold(0 if is_score else 10_000)
    try:
        main()
    except SystemExit as ending:
        if is_score and not ending.code:
            sys.stderr.flush()
            os._exit(0)
        raise
    finally:
        gc.freeze()  # or the exit would search them too, for a second after any training


def main() -> None:
    """Run the command line. Exits with 2 on bad input."""
    tolerate_code_page()
    try:
        try:
            _with_plain_help(typer.main.get_command(_build(sys.argv[1:2])))()
        finally:
            print(end="", flush=True)  # so that a full disk is met here, and not after the exit
    except KeyboardInterrupt:
        sys.exit(130)
    except InputError as error:
        _fail(str(error))
    except MemoryError:
        _fail("faultcause: the memory ran out; close other programs, or give it less at a time")
    except OSError as error:
        # What is still buffered would fail again as Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        if isinstance(error, BrokenPipeError):  # as after `| head`
            sys.exit(1)
        _fail(f"{error.filename or 'faultcause'}: {error.strerror or error}")


def _fail(message: str) -> NoReturn:
    print(*map(printable, message.splitlines()), sep="\n", file=sys.stderr)
    sys.exit(2)


def _with_plain_help(command: Any) -> Any:
    """Name each option's value in the help, where Typer would show its Python type."""
    for option in command.params:
        if option.param_type_name == "option" and option.metavar is None:
            option.metavar = "" if option.is_flag else option.name.upper()
    for subcommand in getattr(command, "commands", {}).values():
        _with_plain_help(subcommand)
    return command


def _build(asked: list[str]) -> typer.Typer:
    """The application, with only the command asked for, since each import costs start-up time."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    app.callback()(_options)
    for name in [name for name in asked if name in COMMANDS] or COMMANDS:
        heading, module, function = COMMANDS[name]
        command = getattr(import_module(f"faultcause.cli.{module}"), function)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=heading)
        else:
            app.command(name, rich_help_panel=heading)(command)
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
