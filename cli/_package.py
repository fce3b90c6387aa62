"""`faultcause package`."""

from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import needs_extra, printable
from faultcause.cli._sets import read_set
from faultcause.pipeline.core import InputError


def command(
    key: Annotated[
        Path, typer.Option(metavar="FILE", help="The signing.key of `faultcause keygen`.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="SET", help="The signed file to write.")
    ],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="SET",
            help="A .fcps file, or `champion` for the model registry's.",
            show_default="the bundled one",
        ),
    ] = None,
) -> None:
    """Test a parameter set and sign it, so that relays will take it."""
    with needs_extra("relay"):
        from faultcause.models import BUNDLED_PATH, parse_parameter_set, sign

    source = model or BUNDLED_PATH
    data = read_set(source)
    parameter_set = parse_parameter_set(data, source)
    parameter_set.self_test()
    signed = sign(data, key)
    try:
        if output.exists() and output.samefile(key):
            raise InputError(output, "this is the signing key; choose another name for the set")
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_bytes(signed)
    except OSError as error:
        raise InputError(output, f"cannot be written: {error.strerror}") from None
    print(printable(f"Signed set {parameter_set.id} as {output}."))
