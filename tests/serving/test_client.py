import os

import httpx
import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.serving.client import open_client, proxy_for
from support.receivers import WebReceiver, routes_from

PROXY = "http://127.0.0.1:3128"


@pytest.fixture(autouse=True)
def no_proxy_settings(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("no_proxy", "exempt", "other"),
    [
        ("192.0.2.0/25", "192.0.2.127", "192.0.2.128"),
        ("192.0.2.9/25", "192.0.2.1", "hub.test"),
        ("192.0.2.5-192.0.2.9", "192.0.2.9", "192.0.2.10"),
        ("192.0.2.1", "192.0.2.1:8470", "192.0.2.11"),
        ("192.0.2.*", "192.0.2.77", "198.51.100.2"),
        ("2001:db8::/48", "[2001:db8::5]", "[2001:db8:1::5]"),
        ("2001:db8:0::5", "[2001:db8::5]", "192.0.2.1"),
        ("[2001:db8::5]:8470", "[2001:db8::5]:8470", "[2001:db8::5]"),
        ("*.grid.test", "a.hub.grid.test", "offgrid.test"),
        (".grid.test", "grid.test", "offgrid.test"),
        ("GRID.test", "hub.grid.test.", "grid.test.example"),
        ("relay-*", "relay-7", "hub"),
        ("hub.test:443", "hub.test", "hub.test:8470"),
        ("https://hub.test/,http://b.test", "hub.test", "b.test"),
        ("a.test; b.test ,, <local> c.test", "c.test", "d.test"),
        ("", "127.0.0.1", "hub.test"),
    ],
)
def test_no_proxy_exempts_what_it_names_and_no_more(monkeypatch, no_proxy, exempt, other):
    monkeypatch.setenv("HTTPS_PROXY", PROXY)
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert proxy_for(httpx.URL(f"https://{exempt}")) is None
    assert proxy_for(httpx.URL(f"https://{other}")) == PROXY


def test_a_request_goes_to_the_proxy_whatever_the_other_settings_hold(monkeypatch):
    url = httpx.URL("http://hub.test/in")
    with WebReceiver() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url.removeprefix("http://"))
        monkeypatch.setenv("ALL_PROXY", "gopher://[")
        monkeypatch.setenv("NO_PROXY", "2001:db8::/48,*.grid.test")
        with open_client(url, None, None) as client:
            client.post(url)
    assert [request.path for request in proxy.requests] == ["http://hub.test/in"]


@pytest.mark.parametrize(
    "proxy", ["socks4://me:hunter2@127.0.0.1", "http://me:hunter2@127.0.0.1:port", "http://", "[:"]
)
def test_an_unusable_proxy_is_one_message_unless_it_is_not_needed(tmp_path, monkeypatch, proxy):
    text = '[webhook]\nurl = "https://desk.test"'
    monkeypatch.setenv("ALL_PROXY", proxy)
    with pytest.raises(InputError, match="ALL_PROXY cannot be used") as raised:
        routes_from(tmp_path, text)
    assert "hunter2" not in str(raised.value)
    monkeypatch.setenv("NO_PROXY", "*")
    assert routes_from(tmp_path, text)


@pytest.mark.parametrize("entry", ["192.0.2.0/33", "192.0.2.9-192.0.2.1"])
def test_a_mistyped_range_does_not_send_a_token_through_the_proxy(monkeypatch, entry):
    monkeypatch.setenv("HTTP_PROXY", PROXY)
    monkeypatch.setenv("NO_PROXY", f"{entry},192.0.2.200")
    with pytest.raises(InputError, match=f"NO_PROXY holds '{entry}'"):
        proxy_for(httpx.URL("http://192.0.2.5"))
    assert proxy_for(httpx.URL("http://192.0.2.200")) is None
