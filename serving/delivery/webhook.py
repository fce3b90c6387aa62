"""Posts each event as JSON to a URL."""

from collections.abc import Sequence

from faultcause.serving.delivery.channel import Channel, Origin
from faultcause.serving.delivery.event import Event
from faultcause.serving.delivery.http import Endpoint, request
from faultcause.serving.delivery.options import Options


class Webhook(Channel):
    def __init__(self, options: Options, origin: Origin) -> None:
        self._endpoint = Endpoint(options)

    def send(self, events: Sequence[Event]) -> None:
        with self._endpoint.connect() as client:
            for event in events:
                headers = {"Idempotency-Key": event.id}
                request(client, "POST", self._endpoint.url, json=event.to_dict(), headers=headers)
