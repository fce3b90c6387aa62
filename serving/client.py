"""The HTTP client with which a relay, the hub or `push` calls another service."""

import ipaddress
import os
import re
import ssl
from fnmatch import fnmatchcase
from importlib.util import find_spec
from pathlib import Path
from urllib.request import getproxies

import httpx

from faultcause.pipeline.core import InputError

TOKEN_VARIABLE = "FAULTCAUSE_TOKEN"

# Substation links are slow, and a relay runs a set's self-test before it answers.
_TIMEOUT = httpx.Timeout(60, connect=10)
_MAX_DETAIL_CHARACTERS = 500
_ERROR_NUMBER = re.compile(r"^\[\w+ -?\d+\] ")
# An entry of NO_PROXY. An IPv6 address can have a port only if it is in brackets.
_EXEMPTION = re.compile(
    r"(?:(?P<scheme>\w+)://)?(?:(?P<host>\[.*\]|[^:]*):(?P<port>[0-9]{1,5})|(?P<bare>.*?))/?"
)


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
        proxy=proxy_for(url),
        trust_env=False,  # httpx reads no ranges in NO_PROXY, and fails on proxies it will not use
    )


def proxy_for(url: httpx.URL) -> httpx.URL | None:
    """The proxy that the environment sets for a URL, or None to connect directly.

    Raises:
        InputError: The setting that applies is unusable. It is not quoted, as it may hold a login.
    """
    settings = {key: value.strip() for key, value in getproxies().items()}
    key = next((key for key in (url.scheme, "all") if settings.get(key)), None)
    # A proxy's loopback is not ours.
    if key is None or _is_loopback(url.host) or _is_exempt(url, settings.get("no", "")):
        return None
    try:
        proxy = httpx.URL(settings[key] if "://" in settings[key] else f"http://{settings[key]}")
        schemes = ("http", "https", *(("socks5", "socks5h") if find_spec("socksio") else ()))
        named = re.fullmatch(rb"[\w.:-]+", proxy.raw_host) and is_host(proxy.host)
        if proxy.scheme in schemes and named and 0 <= (proxy.port or 0) < 2**16:
            return proxy
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise InputError(
        "proxy",
        f"{key.upper()}_PROXY cannot be used; write it as http://HOST:PORT, or add the service's "
        "host to NO_PROXY (a socks5:// proxy needs the package socksio)",
    )


def _is_exempt(url: httpx.URL, no_proxy: str) -> bool:
    """Whether NO_PROXY lists the URL. An entry that is not understood matters only if none does."""
    port = url.port or (443 if url.scheme == "https" else 80)
    unreadable = None
    for entry in re.findall(r"[^\s,;\"']+", no_proxy.lower()):
        parts = _EXEMPTION.fullmatch(entry)
        assert parts  # its last branch takes any text
        if parts["scheme"] not in (None, "all", url.scheme) or int(parts["port"] or port) != port:
            continue
        try:
            if _host_matches(url, re.sub(r"[\[\]]", "", parts["host"] or parts["bare"] or "")):
                return True
        except (ValueError, TypeError):
            unreadable = entry
    if unreadable:
        cause = f"NO_PROXY holds {unreadable!r}, which is no range; write one as 10.1.0.0/16"
        raise InputError("proxy", cause)
    return False


def _host_matches(url: httpx.URL, pattern: str) -> bool:
    """By a network, a range of addresses, an address, a wildcard, or a domain and all below it."""
    address = _address(url.host)
    first, _, last = pattern.partition("-")
    if "/" in pattern or _address(pattern):
        return address is not None and address in ipaddress.ip_network(pattern, strict=False)
    if (low := _address(first)) and (high := _address(last)):
        networks = ipaddress.summarize_address_range(low, high)
        return address is not None and any(address in network for network in networks)
    domain = pattern.strip(".")
    patterns = (domain,) if address else (domain, f"*.{domain}")
    names = (url.host.rstrip("."), url.raw_host.decode().rstrip("."))  # in Unicode and in ASCII
    return any(fnmatchcase(name, each) for name in names for each in patterns)


def failure_text(error: httpx.HTTPError) -> str:
    """Why a request got no answer, without its URL."""
    reason = str(error) or type(error).__name__
    if isinstance(error, httpx.ProxyError):
        return f"the proxy refused ({reason})"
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
    address = _address(host)
    return address.is_loopback if address else host == "localhost"


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None
