"""Starts the hub."""

from collections.abc import Callable

from faultcause.serving.hub import accounts
from faultcause.serving.hub.credentials import new_token
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.web import create_app
from faultcause.serving.web import Listener, serve


def serve_hub(hub: Hub, listener: Listener, say: Callable[[str], None]) -> None:
    """Serve until stopped. With no administrator yet, it says a link that creates the first."""
    setup_code = None if accounts.has_administrator(hub) else new_token()

    def announce(url: str) -> None:
        say(f"The hub is at {url}")
        if setup_code:
            say(f"Create its first administrator at {url}/setup?code={setup_code}")

    serve(create_app(hub, setup_code), listener, announce)
