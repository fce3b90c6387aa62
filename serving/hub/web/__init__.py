"""The hub over HTTP: pages for people, and an API that does the same."""

from faultcause.serving.hub.web.app import serve_hub as serve_hub
