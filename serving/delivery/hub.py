"""Forwards each event to the hub, and then its line file and record."""

from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import quote

from faultcause.serving.delivery.channel import Channel, Origin
from faultcause.serving.delivery.event import Event
from faultcause.serving.delivery.http import Endpoint, request
from faultcause.serving.delivery.options import Options

TOKEN_VARIABLE = "FAULTCAUSE_HUB_TOKEN"


class Hub(Channel):
    needs_files = True

    def __init__(self, options: Options, origin: Origin) -> None:
        self._endpoint = Endpoint(options, TOKEN_VARIABLE)

    def send(self, events: Sequence[Event]) -> None:
        with self._endpoint.connect() as client:
            for event in events:
                request(client, "POST", "api/events", json=event.to_dict())
                for path in event.files:
                    url = f"api/events/{event.id}/files/{quote(path.name, safe='')}"
                    # The copy may have given way to a newer one since the event was read.
                    with suppress(FileNotFoundError), path.open("rb") as file:
                        request(client, "PUT", url, content=file)
