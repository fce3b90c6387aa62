"""`faultcause push`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from faultcause.cli._common import needs_extra, print_json, printable, progress
from faultcause.cli._options import AsJson, CaFile
from faultcause.cli._sets import CHAMPION, read_set
from faultcause.pipeline.core import InputError

if TYPE_CHECKING:
    from faultcause.serving import PushResult


def command(
    parameter_set: Annotated[
        str,
        typer.Argument(
            metavar="SET", help="A signed .fcps file, or `champion` for the model registry's."
        ),
    ],
    to: Annotated[
        list[str],
        typer.Option(
            metavar="URL...",
            help="The relays. The first is the canary: if it fails, no other is touched.",
        ),
    ],
    # An option takes one word, so the other URLs after one --to arrive here.
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="URL")] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Sign the set with this key first.")
    ] = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Activate a parameter set on relays, one by one, stopping at the first that fails.

    The relays' token is taken from FAULTCAUSE_TOKEN. Exits with 1 unless every relay runs the set.
    """
    with needs_extra("relay"):
        from faultcause.models import sign
        from faultcause.serving import (
            RelayTarget,
            check_url,
            push,
            tls_context,
            token_from_environment,
        )

    urls = list(dict.fromkeys([*to, *(more or ())]))
    for number, url in enumerate(urls, start=1):
        check_url(url, f"--to, address {number}")
    token = token_from_environment()
    if ca_file:
        tls_context(ca_file)  # a wrong file is bad input, and no fault of a relay
    if parameter_set == CHAMPION and key is None:
        raise InputError(CHAMPION, "the registry's sets are not signed; add --key signing.key")
    data = read_set(parameter_set)
    if key:
        data = sign(data, key, parameter_set)
    relays = [RelayTarget(url, token, ca_file) for url in urls]
    with progress("Pushing") as advance:
        results = push(data, relays, source=parameter_set, progress=advance)
    if as_json:
        print_json({"relays": [asdict(result) for result in results]})
    else:
        _print_table(results)
    if not all(result.ok for result in results):
        raise typer.Exit(1)


def _print_table(results: Sequence["PushResult"]) -> None:
    rows = [("Relay", "Outcome", "Active set", "")]
    rows += [(r.url, r.outcome, r.model or "unknown", r.detail) for r in results]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(printable("  ".join(map(str.ljust, row, widths)).rstrip()))
