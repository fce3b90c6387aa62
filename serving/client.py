"""The HTTP client with which a relay, the hub or `push` calls another service."""

import ipaddress
import os
import re
import ssl
from pathlib import Path

import httpx

from faultcause.pipeline.core import InputError

TOKEN_VARIABLE = "FAULTCAUSE_TOKEN"

# Substation links are slow, and a relay runs a set's self-test before it answers.
_TIMEOUT = httpx.Timeout(60, connect=10)
_MAX_DETAIL_CHARACTERS = 500
_ERROR_NUMBER = re.compile(r"^\[\w+ -?\d+\] ")


def secret_from(variable: str) -> str:
    """A secret from the environment, where other users and the shell's history cannot see it."""
    if secret := os.environ.get(variable, "").strip():
        return secret
    raise InputError(variable, "this environment variable is not set; put the secret in it")


def token_from_environment() -> str:
    """A relay's token, from FAULTCAUSE_TOKEN. Raises `InputError` if it is unset or malformed."""
    return check_token(secret_from(TOKEN_VARIABLE), TOKEN_VARIABLE)


def check_token(token: str, source: str) -> str:
    """The token, if a header can carry it. The error never quotes it."""
    if not re.fullmatch(r"[!-~]+( +[!-~]+)*", token):
        raise InputError(source, "a token must be one line of ASCII letters, digits and signs")
    return token


def check_url(url: str, source: str) -> httpx.URL:
    """The parsed URL. An `InputError` names `source` and never the URL, which may be a secret."""
    try:
        parsed = httpx.URL(url)
        usable = parsed.scheme in ("http", "https") and is_host(parsed.host)
        usable = usable and (parsed.port or 0) < 2**16
    except (httpx.InvalidURL, UnicodeError):
        usable = False
    if not usable:
        raise InputError(source, "not a usable URL; write it as https://HOST:PORT")
    if parsed.userinfo:
        raise InputError(source, "the URL holds a password; give a token in the environment")
    return parsed


def is_host(name: str) -> bool:
    """Whether it could be an address or a host's name. Sockets raise no OSError for others."""
    try:
        return bool(name.encode("idna")) and not re.search(r"[\s/\0]", name)
    except UnicodeError:
        return False


def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    """Trusts `ca_file`, or else the system's authorities. Raises `InputError` on a bad file."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(
            str(ca_file), f"cannot be read as PEM certificates: {error.strerror}"
        ) from None


def open_client(url: httpx.URL, token: str | None, ca_file: Path | None) -> httpx.Client:
    """A client for one service. It follows no redirect, so the token goes nowhere else."""
    # Loading the system's authorities is slow, and plain HTTP needs none.
    secure = url.scheme == "https"
    return httpx.Client(
        base_url=url,
        headers={"Authorization": f"Bearer {token}"} if token else {},
        verify=tls_context(ca_file) if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
        timeout=_TIMEOUT,
        trust_env=not _is_loopback(url.host),  # a proxy's loopback is not ours
    )


def failure_text(error: httpx.HTTPError) -> str:
    """Why a request got no answer, without its URL."""
    reason = str(error) or type(error).__name__
    if untrusted := re.search(r"certificate verify failed: (.*?)\.?(?: \(_ssl|$)", reason):
        return f"its certificate is not accepted ({untrusted[1]}); check the CA file and the URL"
    return f"no answer ({_ERROR_NUMBER.sub('', reason)})"


def refusal_text(response: httpx.Response) -> str:
    """Why a service said no: its own `detail` if it gave one, else the status."""
    try:
        detail = response.json()["detail"]
    except (KeyError, TypeError, ValueError):
        return f"HTTP {response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}"
    return str(detail)[:_MAX_DETAIL_CHARACTERS]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
