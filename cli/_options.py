"""Options that several commands have."""

from pathlib import Path
from typing import Annotated

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Encoding = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="A record's text encoding, such as cp1251.", show_default="detected"
    ),
]
Model = Annotated[
    Path | None,
    typer.Option(
        metavar="SET", help="The parameter set, a .fcps file.", show_default="the bundled one"
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Processes to use.", show_default="one for each core"),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Work on this Dask cluster, such as tcp://head:8786."),
]

Port = Annotated[
    int, typer.Option(min=0, max=65535, metavar="N", help="To listen on; 0 takes any free one.")
]
Host = Annotated[str, typer.Option(metavar="ADDRESS", help="To listen on; 0.0.0.0 is every one.")]
TlsCert = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Serve TLS with this certificate.")
]
TlsKey = Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's key.")]
CaFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A relay's TLS certificate, or that of its authority."),
]


def output_option(description: str, metavar: str | None = None) -> object:
    """The `--output` option of one command."""
    return typer.Option("--output", "-o", metavar=metavar, help=description)
