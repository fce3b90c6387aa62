"""Reads one table of the channels file, checking each value as a channel asks for it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import httpx

from faultcause.pipeline.core import InputError, unknown_name
from faultcause.serving.client import check_token, check_url, is_host, secret_from

T = TypeVar("T")

_TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number, without quotes",
    str: "text in quotes",
    list: "a list",
    dict: "a table",
}


class Options:
    """A channel's settings. A secret is never among them, only the variable that holds it."""

    def __init__(self, name: str, table: Mapping[str, Any], path: Path) -> None:
        self.source = f"{path}: [{name}]"
        self._table = table
        self._folder = path.parent
        self._known: list[str] = []

    def error(self, cause: str) -> InputError:
        return InputError(self.source, cause)

    def get(self, key: str, kind: type[T]) -> T | None:
        self._known.append(key)
        value = self._table.get(key)
        if value is not None and type(value) is not kind:
            raise self.error(f"{key} must be {_TYPE_NAMES[kind]}")
        return value

    def text(self, key: str, default: str | None = None) -> str:
        """A value that is required unless it has a default."""
        value = (self.get(key, str) or "").strip() or default
        if value is None:
            raise self.error(f"{key} is missing")
        return value

    def integer(self, key: str, default: int, low: int, high: int) -> int:
        value = self.get(key, int)
        if value is not None and not low <= value <= high:
            raise self.error(f"{key} must be from {low} to {high}")
        return default if value is None else value

    def host(self, default: str | None = None) -> str:
        host = self.text("host", default)
        if not is_host(host):
            raise self.error("host must be a name or an address, not a URL or anything else")
        return host

    def port(self, default: int) -> int:
        return self.integer("port", default, 1, 65535)

    def path(self, key: str) -> Path | None:
        """A file, counted from the folder of the channels file."""
        name = self.get(key, str)
        return self._folder / name if name else None

    def secret(self, key: str, default_variable: str | None = None) -> str | None:
        """The content of the environment variable that `KEY_env` names."""
        if key in self._table:
            raise self.error(
                f"keep the {key} out of this file: put it in an environment variable, and name "
                f"that with {key}_env"
            )
        return self._from_environment(key, default_variable)

    def token(self, default_variable: str | None = None) -> str | None:
        token = self.secret("token", default_variable)
        return token and check_token(token, self.source)

    def url(self) -> httpx.URL:
        """From `url`, or from the variable that `url_env` names if the URL is itself a secret."""
        secret = self._from_environment("url", None)
        return check_url(secret or self.text("url"), self.source)

    def check_all_known(self) -> None:
        for key in self._table:
            if key not in self._known:
                raise self.error(unknown_name("key", key, self._known))

    def _from_environment(self, key: str, default_variable: str | None) -> str | None:
        variable = self.get(f"{key}_env", str) or default_variable
        if variable is None:
            return None
        if not (variable.isidentifier() and variable.isupper()):
            # Most likely the secret itself, which must not reach the log.
            raise self.error(f"{key}_env must name an environment variable, in capitals")
        return secret_from(variable)
