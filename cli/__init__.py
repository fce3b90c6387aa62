"""The `faultcause` command."""

from faultcause.cli._app import console, main

__all__ = ["console", "main"]
