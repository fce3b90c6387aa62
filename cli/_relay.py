"""`faultcause relay`: the agent itself, and the commands that look after it."""

import logging
import signal
import socket
import sys
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from faultcause import serving
from faultcause.cli._common import needs_extra, print_json, printable
from faultcause.cli._options import AsJson, CaFile, Host, Port, TlsCert, TlsKey
from faultcause.cli._sets import read_set
from faultcause.pipeline.core import InputError
from faultcause.serving import relay

SHORT_TOKEN = 16  # characters; fewer could be guessed

_STATE = typer.Option(metavar="DIR", help="Where the agent keeps its events, sets and outbox.")
_TRUST = typer.Option(metavar="PUB", help="The signing.pub whose parameter sets are accepted.")

command = typer.Typer()


@command.callback(invoke_without_command=True, subcommand_metavar="[COMMAND]")
@needs_extra("relay")
def agent(
    context: typer.Context,
    state: Annotated[Path | None, _STATE] = None,
    trust: Annotated[Path | None, _TRUST] = None,
    watch: Annotated[Path | None, typer.Option(metavar="DIR", help="Where records arrive.")] = None,
    line: Annotated[Path | None, typer.Option(metavar="FILE", help="The line file.")] = None,
    lines: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Instead, a folder of a substation's line files."),
    ] = None,
    port: Port = 8471,
    host: Host = "127.0.0.1",
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    channels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to deliver events, as TOML.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="The relay's name.", show_default="the host name")
    ] = None,
    terminal: Annotated[
        str | None,
        typer.Option(help="The line's end that the records are from.", show_default="by station"),
    ] = None,
    settle_s: Annotated[
        float,
        typer.Option(
            min=0.01,
            metavar="SECONDS",
            help="How long a file must stay unchanged before it is read.",
        ),
    ] = relay.SETTINGS.settle_s,
    patience_s: Annotated[
        float,
        typer.Option(
            min=0, metavar="SECONDS", help="How long to wait for the rest of an incomplete record."
        ),
    ] = relay.SETTINGS.patience_s,
) -> None:
    """Score the records that arrive in a folder, deliver alarms, and take pushed parameter sets.

    The agent needs --state, --trust, --watch, --line or --lines, and a token in FAULTCAUSE_TOKEN.
    """
    if line and lines:
        raise InputError("relay", "give either --line or --lines")
    line = line or lines
    given = {"--state": state, "--trust": trust, "--watch": watch, "--line": line}
    if subcommand := context.invoked_subcommand:
        if any(given.values()):
            raise InputError("relay", f"put the options after the word `{subcommand}`")
        return
    if not (state and trust and watch and line):
        missing = ", ".join(flag for flag, value in given.items() if value is None)
        raise InputError("relay", f"the agent needs {missing}; see `faultcause relay --help`")
    name = printable(name or socket.gethostname())
    options = relay.AgentOptions(
        name, state, trust, watch, line, terminal, channels, settle_s, patience_s
    )
    token, log = serving.token_from_environment(), _start_log()
    if len(token) < SHORT_TOKEN:
        log.warning("the token is short enough to guess; use `openssl rand -hex 32`")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    relay.run_agent(options, serving.Listener(port, host, tls_cert, tls_key), token)


@command.command()
@needs_extra("relay")
def status(
    state: Annotated[Path | None, _STATE] = None,
    url: Annotated[
        str | None, typer.Option(help="Ask over the network instead, with FAULTCAUSE_TOKEN.")
    ] = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Show the active set, the last event, what waits to be delivered, and any problem."""
    if state and not url:
        with closing(relay.open_existing(state)) as database:
            fields = relay.stored_status(database)
    elif url and not state:
        fields = serving.relay_status(
            serving.RelayTarget(url, serving.token_from_environment(), ca_file)
        )
    else:
        raise InputError("relay status", "give either --state or --url")
    if as_json:
        print_json(fields)
    else:
        for label, text in _status_rows(fields):
            print(f"{label:<12}{printable(text)}")


@command.command()
@needs_extra("relay")
def install(
    parameter_set: Annotated[Path, typer.Argument(metavar="SET", help="A signed .fcps file.")],
    state: Annotated[Path, _STATE],
    trust: Annotated[Path, _TRUST],
    force: Annotated[
        bool, typer.Option("--force", help="Take it even if it is older, or was rolled back.")
    ] = False,
) -> None:
    """Activate a parameter set from a file, with the same checks as for a push."""
    data = read_set(parameter_set)
    if not (state / relay.FILE_NAME).exists():
        note = f"warning: no agent has run on {state} yet; check that it is the agent's --state"
        print(printable(note), file=sys.stderr)
    with closing(relay.RelayDatabase(state)) as database:
        sets = relay.InstalledSets(database)
        changed = sets.install(data, trust, str(parameter_set), force=force)
        print(f"Set {sets.active().id} is {'now' if changed else 'already'} active in {state}.")


@command.command()
@needs_extra("relay")
def rollback(state: Annotated[Path, _STATE]) -> None:
    """Withdraw the active parameter set and return to the one before it."""
    with closing(relay.open_existing(state)) as database:
        sets = relay.InstalledSets(database)
        withdrawn = sets.roll_back()
        print(f"Withdrew set {withdrawn}. Now active: {sets.active().id or 'the rules alone'}.")


def _status_rows(fields: Mapping[str, Any]) -> list[tuple[str, str]]:
    state = "running" if fields["running"] else "NOT RUNNING"
    model = fields["model"] or "none: the theft rules work alone"
    rows = [
        ("Relay", f"{fields['name'] or 'never started'}, {state}, faultcause {fields['version']}"),
        ("Line", fields["line"] or "not known yet"),
        ("Active set", model + (" (bundled)" if fields["model_bundled"] else "")),
        ("Events", str(fields["events"])),
    ]
    if last := fields["last_event"]:
        rows.append(("Last event", f"{last['record']}: {serving.headline(last['verdict'])}"))
    waiting = ", ".join(f"{count} for {name}" for name, count in fields["outbox"].items())
    rows += [("Outbox", waiting or "empty"), ("Set aside", str(fields["set_aside"]))]
    rows += [("", f"- {reason}") for reason in fields["set_aside_reasons"]]
    return rows + [("Problem", problem) for problem in fields["problems"]]


class _OneLineFormatter(logging.Formatter):
    """A file's name cannot forge a log entry or command the terminal."""

    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        return printable(super().formatMessage(record))


def _start_log() -> logging.Logger:
    handler = logging.StreamHandler()
    handler.setFormatter(
        _OneLineFormatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    )
    # Libraries stay at warnings: httpx would otherwise log each URL, and a URL can be a secret.
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    log = logging.getLogger("faultcause")
    log.setLevel(logging.INFO)
    return log
