"""`faultcause keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from faultcause.cli._common import needs_extra


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the two keys.")],
) -> None:
    """Make the key pair that signs parameter sets: signing.key and signing.pub."""
    with needs_extra("relay"):
        from faultcause.models import fingerprint, generate_keys, read_trusted

    private, public = generate_keys(folder)
    print(f"Made key {fingerprint(read_trusted(public)[0])}.")
    print(f"  {private}  signs sets: keep it secret, and off the relays")
    print(f"  {public}  goes to each relay, for --trust")
