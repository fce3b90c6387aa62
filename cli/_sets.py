"""The commands that take a parameter set to relays: `keygen`, `package` and `push`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from faultcause import models, serving
from faultcause.cli._common import needs_extra, print_json, printable, progress
from faultcause.cli._options import AsJson, CaFile, output_option
from faultcause.pipeline.core import InputError

CHAMPION = "champion"


@needs_extra("relay")
def keygen_command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the two keys.")],
) -> None:
    """Make the key pair that signs parameter sets: signing.key and signing.pub."""
    private, public = models.generate_keys(folder)
    print(f"Made key {models.fingerprint(models.read_trusted(public)[0])}.")
    print(f"  {private}  signs sets: keep it secret, and off the relays")
    print(f"  {public}  goes to each relay, for --trust")


@needs_extra("relay")
def package_command(
    key: Annotated[
        Path, typer.Option(metavar="FILE", help="The signing.key of `faultcause keygen`.")
    ],
    output: Annotated[Path, output_option("The signed file to write.", "SET")],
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
    source = model or models.BUNDLED_PATH
    data = read_set(source)
    parameter_set = models.parse_parameter_set(data, source)
    parameter_set.self_test()
    signed = models.sign(data, key)
    try:
        if output.exists() and output.samefile(key):
            raise InputError(output, "this is the signing key; choose another name for the set")
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_bytes(signed)
    except OSError as error:
        raise InputError(output, f"cannot be written: {error.strerror}") from None
    print(printable(f"Signed set {parameter_set.id} as {output}."))


@needs_extra("relay")
def push_command(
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
    urls = list(dict.fromkeys([*to, *(more or ())]))
    for number, url in enumerate(urls, start=1):
        serving.check_url(url, f"--to, address {number}")
    token = serving.token_from_environment()
    if ca_file:
        serving.tls_context(ca_file)  # a wrong file is bad input, and no fault of a relay
    if parameter_set == CHAMPION and key is None:
        raise InputError(CHAMPION, "the registry's sets are not signed; add --key signing.key")
    data = read_set(parameter_set)
    if key:
        data = models.sign(data, key, parameter_set)
    relays = [serving.RelayTarget(url, token, ca_file) for url in urls]
    with progress("Pushing") as advance:
        results = serving.push(data, relays, source=parameter_set, progress=advance)
    if as_json:
        print_json({"relays": [asdict(result) for result in results]})
    else:
        _print_table(results)
    if not all(result.ok for result in results):
        raise typer.Exit(1)


def _print_table(results: Sequence["serving.PushResult"]) -> None:
    rows = [("Relay", "Outcome", "Active set", "")]
    rows += [(r.url, r.outcome, r.model or "unknown", r.detail) for r in results]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(printable("  ".join(map(str.ljust, row, widths)).rstrip()))


def read_set(name: str | Path) -> bytes:
    """A file's bytes, or for the word `champion` those of the model registry's champion."""
    if name == CHAMPION:
        with needs_extra("train"):
            from faultcause.training import champion_bytes

            return champion_bytes()
    try:
        with Path(name).open("rb") as file:
            return file.read(models.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(name, f"cannot read the parameter set: {error.strerror}") from None
