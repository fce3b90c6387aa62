"""`faultcause line`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import printable, write_toml
from faultcause.cli._options import Encoding
from faultcause.pipeline.core import InputError


def command(
    records: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="RECORD",
            help="Records from the line's ends. Those of SEL relays carry the line's settings.",
            show_default=False,
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write to this file, not to the screen."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    encoding: Encoding = None,
) -> None:
    """Write a commented line file, filled in from records where they tell."""
    from faultcause.pipeline.formats import draft_line, parse_line, read_record

    if output and output.exists() and not force:
        raise InputError(output, "it already exists; name another file, or give --force")
    draft = draft_line([read_record(path, encoding=encoding) for path in records or ()])
    write_toml(output, draft.text)

    advice = "Check it against the line's data before use."
    if draft.missing:
        keys = ", ".join(draft.missing)
        advice = f"Give a value, and remove the first #, on each line marked FILL IN: {keys}."
    else:
        try:
            parse_line(draft.text)
        except InputError as error:
            advice = f"The relay's settings need correcting: {error.cause}"
    print(f"Wrote {printable(str(output))}. {advice}" if output else advice, file=sys.stderr)
