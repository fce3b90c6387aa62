"""The `faultcause` command."""

from faultcause.cli._app import main

__all__ = ["main"]
