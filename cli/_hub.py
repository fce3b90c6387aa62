"""`faultcause hub`: the service, and the commands that look after it."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from faultcause import models, serving
from faultcause.cli._common import needs_extra, printable
from faultcause.cli._options import CaFile, Host, Port, TlsCert, TlsKey
from faultcause.pipeline import formats
from faultcause.pipeline.core import InputError
from faultcause.serving import hub as service

MAX_CERTIFICATE_BYTES = 2**20
OPERATOR = "command line"  # in the journal; no user's name can hold a space

_DATA = typer.Option(metavar="DIR", help="The folder of the hub's database, records and keys.")
Data = Annotated[Path, _DATA]
Name = Annotated[str, typer.Argument(metavar="NAME", help="As the hub's pages show it.")]
Database = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        envvar="FAULTCAUSE_DATABASE",
        help="A PostgreSQL database, as postgresql://USER:PASSWORD@HOST/NAME.",
        show_default="SQLite in DIR",
    ),
]

command = typer.Typer()


@command.callback(invoke_without_command=True, subcommand_metavar="[COMMAND]")
@needs_extra("hub")
def serve(
    context: typer.Context,
    data: Annotated[Path | None, _DATA] = None,
    port: Port = 8470,
    host: Host = "127.0.0.1",
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    database: Database = None,
    channels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to send one message for each incident (TOML)."),
    ] = None,
    message_wait_s: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            min=0,
            max=3600,
            help="How long a message waits for an incident's other records.",
            show_default="30",
        ),
    ] = None,
) -> None:
    """Collect and label incidents in a browser, retrain on them, and push the result to relays.

    On an empty --data folder it prints a link that creates the first administrator.
    """
    if subcommand := context.invoked_subcommand:
        if data:
            raise InputError("hub", f"put the options after the word `{subcommand}`")
        return
    if data is None:
        raise InputError("hub", "needs a folder for its data; add --data DIR")
    listener = serving.Listener(port, host, tls_cert, tls_key)
    routes = service.read_channels(channels) if channels else ()
    hub = service.open_hub(data, database, message_wait_s)
    service.serve_hub(hub, listener, partial(print, flush=True), routes)


@command.command()
def add_user(
    name: Name,
    data: Data,
    administrator: Annotated[
        bool, typer.Option("--administrator", help="An administrator, not an engineer.")
    ] = False,
    database: Database = None,
) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    with _opened(data, database) as hub:
        user = service.add_user(
            hub, OPERATOR, name, "administrator" if administrator else "engineer", _password()
        )
    print(f"Added {user.name} as {user.role}.")


@command.command()
def set_password(name: Name, data: Data, database: Database = None) -> None:
    """Give a user a new password, which ends their sessions and API token."""
    with _opened(data, database, may_be_new=False) as hub:
        user = service.change_user(hub, OPERATOR, name, password=_password())
    print(f"{user.name} has a new password.")


@command.command()
def token(name: Name, data: Data, database: Database = None) -> None:
    """Print a new API token for a user, in place of their last."""
    with _opened(data, database, may_be_new=False) as hub:
        print(service.issue_token(hub, OPERATOR, name))


@command.command()
def add_relay(
    name: Name,
    data: Data,
    url: Annotated[str | None, typer.Option(help="Where the hub can push to it.")] = None,
    ca_file: CaFile = None,
    database: Database = None,
) -> None:
    """Enrol a relay, and print the two lines of its environment file."""
    with _opened(data, database) as hub:
        pem = formats.read_bytes(ca_file, MAX_CERTIFICATE_BYTES) if ca_file else None
        certificate = None if pem is None else formats.decode(pem, str(ca_file))
        print(service.enrol(hub, OPERATOR, name, url, certificate).environment)
    print(printable(f"Enrolled {name}. It must trust {hub.public_key}"), file=sys.stderr)


@command.command()
def adopt(
    parameter_set: Annotated[Path, typer.Argument(metavar="SET", help="A .fcps file.")],
    data: Data,
    database: Database = None,
) -> None:
    """Make a parameter set the champion: one trained elsewhere, or an earlier champion."""
    with _opened(data, database) as hub:
        adopted = models.load_parameter_set(parameter_set)
        service.adopt(hub, OPERATOR, adopted)
    print(f"Set {adopted.id} is the champion.")


@contextmanager
def _opened(data: Path, database: str | None, may_be_new: bool = True) -> Iterator["service.Hub"]:
    if not data.is_dir():
        # A mistyped folder must not quietly become a second hub, with keys that no relay trusts.
        if not may_be_new:
            raise InputError(data, "there is no such folder; give the hub's --data")
        print(printable(f"warning: there was no {data}, so this is a new hub"), file=sys.stderr)
    with needs_extra("hub"):
        hub = service.open_hub(data, database)
        with closing(hub.database):
            yield hub


def _password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    return sys.stdin.readline().rstrip("\r\n")
