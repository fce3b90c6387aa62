"""The channels file: one TOML table for each destination."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from faultcause.pipeline._errors import InputError, unknown_name
from faultcause.pipeline._formats.text import decode
from faultcause.serving._delivery.channel import Channel, Origin
from faultcause.serving._delivery.options import Options

# Imported only when used, since each protocol's library costs a relay memory.
KINDS = {
    "webhook": "faultcause.serving._delivery.webhook:Webhook",
    "mqtt": "faultcause.serving._delivery.mqtt:Mqtt",
    "iec104": "faultcause.serving._delivery.iec104:Outstation",
    "hub": "faultcause.serving._delivery.hub:Hub",
}


@dataclass(frozen=True)
class Route:
    """A channel under the name by which the outbox and the log know it."""

    name: str
    channel: Channel
    alarms_only: bool = False


def read_routes(path: Path, origin: Origin) -> tuple[Route, ...]:
    """Check the whole file and make its channels, none of which is connected yet."""
    try:
        tables = tomllib.loads(decode(path.read_bytes(), str(path)))
    except OSError as error:
        raise InputError(path, f"cannot read the channels file: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(path, f"not valid TOML: {error}") from None
    return tuple(_route(name, table, path, origin) for name, table in tables.items())


def _route(name: str, table: Any, path: Path, origin: Origin) -> Route:
    if not isinstance(table, dict):
        raise InputError(path, f"{name!r} must be a channel's table, such as [webhook], or in one")
    options = Options(name, table, path)
    kind = options.text("kind", name).lower()
    if kind not in KINDS:
        raise options.error(f"{unknown_name('kind', kind, KINDS)} (set it with kind = ...)")
    alarms_only = bool(options.get("alarms_only", bool))
    route = Route(name, resolve_name(KINDS[kind])(options, origin), alarms_only)
    options.check_all_known()
    return route
