"""The channels file: one TOML table for each destination."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from faultcause.pipeline.core import InputError, unknown_name
from faultcause.pipeline.formats import MAX_TEXT_BYTES, read_bytes, wide_encoding
from faultcause.serving.delivery.channel import ChannelOptions, DeliveryChannel, Origin

VERSION = 1

# Imported only when used, since each protocol's library costs a relay memory.
KINDS = {
    "webhook": "faultcause.serving.delivery.http:WebhookChannel",
    "mqtt": "faultcause.serving.delivery.mqtt:MqttChannel",
    "iec104": "faultcause.serving.delivery.iec104:Iec104Channel",
    "email": "faultcause.serving.delivery.mail:EmailChannel",
    "hub": "faultcause.serving.delivery.http:HubChannel",
}


@dataclass(frozen=True)
class Route:
    """A channel under the name by which the outbox and the log know it."""

    name: str
    channel: DeliveryChannel
    alarms_only: bool = False


def read_routes(path: Path, origin: Origin) -> tuple[Route, ...]:
    """Make the channels that the file at `path` lists for an origin. None is connected yet.

    Raises:
        InputError: The file, one of its tables or a secret that it names is unusable.
    """
    data = read_bytes(path, MAX_TEXT_BYTES)
    try:
        # No code page is guessed, as a wrong guess would send alarms to another topic.
        tables = tomllib.loads(data.decode(wide_encoding(data) or "utf-8").lstrip("\ufeff"))
    except UnicodeError:
        raise InputError(path, "it is not UTF-8; save it again as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"not valid TOML: {error}") from None
    if type(version := tables.pop("version", VERSION)) is not int:
        raise InputError(path, f"write version = {VERSION}, without quotes")
    if version != VERSION:
        cause = f"it has version {version!r} and this release reads {VERSION}; upgrade faultcause"
        raise InputError(path, cause)
    return tuple(_route(name, table, path, origin) for name, table in tables.items())


def _route(name: str, table: Any, path: Path, origin: Origin) -> Route:
    if not isinstance(table, dict):
        raise InputError(path, f"{name!r} must be a channel's table, such as [webhook], or in one")
    options = ChannelOptions(name, table, path)
    kind = options.text("kind", name).lower()
    if kind not in KINDS:
        raise options.error(f"{unknown_name('kind', kind, KINDS)} (set it with kind = ...)")
    alarms_only = bool(options.get("alarms_only", bool))
    try:
        channel_class = resolve_name(KINDS[kind])
    except ModuleNotFoundError as error:
        cause = f"it needs the package {error.name}; run pip install 'faultcause[relay]'"
        raise options.error(cause) from None
    route = Route(name, channel_class(options, origin), alarms_only)
    options.check_all_known()
    return route
