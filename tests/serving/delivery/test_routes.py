import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.serving.delivery.routes import read_routes
from support.receivers import HUB, ORIGIN, TWO_LINES, routes_from

URL = 'url = "http://127.0.0.1:9/"\n'
MAIL = '[email]\nhost = "127.0.0.1"\nfrom = "relay@example.net"\n'
SECRET = "hunter2-hunter2"


def test_a_table_is_named_for_its_kind_or_says_it(tmp_path):
    routes = routes_from(
        tmp_path, f'[webhook]\n{URL}[police]\nkind = "webhook"\nalarms_only = true\n{URL}[iec104]'
    )
    assert [(r.name, type(r.channel).__name__, r.alarms_only) for r in routes] == [
        ("webhook", "WebhookChannel", False),
        ("police", "WebhookChannel", True),
        ("iec104", "Iec104Channel", False),
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    path = tmp_path / "channels.toml"
    path.write_text(f"version = 1\n[webhook]\n{URL}", encoding=encoding, newline="\r\n")
    assert [route.name for route in read_routes(path, ORIGIN)] == ["webhook"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[webhok]", "did you mean 'webhook'"),
        ("[webhook]", "url is missing"),
        (f"[webhook]\n{URL}alarm_only = true", "did you mean 'alarms_only'"),
        (f'[webhook]\n{URL}alarms_only = "no"', "true or false"),
        (f'[webhook]\n{URL}ca_file = "absent.pem"', "absent.pem"),
        (f'[webhook]\n{URL}token_env = "UNSET_VARIABLE"', "UNSET_VARIABLE: .* not set"),
        ('[webhook]\nurl = "127.0.0.1:9"', "not a usable URL"),
        (f"[hub]\n{URL}", "FAULTCAUSE_HUB_TOKEN"),
        (URL, "must be a channel's table"),
        ("version = 2", "upgrade faultcause"),
        ('version = "1"', "without quotes"),
        ('[webhook]\nurl = "http://a..b/"', "not a usable URL"),
        ('[mqtt]\nhost = "a..b"', "a name or an address"),
        ('[iec104]\nhost = "127.0.0.1 2404"', "a name or an address"),
        ("[mqtt", "not valid TOML"),
        ('[mqtt]\nhost = "127.0.0.1"\nport = 70000', "from 1 to 65535"),
        ('[mqtt]\nhost = "127.0.0.1"\ntopic = "a/#"', "cannot hold"),
        ('[mqtt]\nhost = "mqtt://127.0.0.1"', "not a URL"),
        ('[iec104]\nmasters = ["scada"]', "IP addresses"),
        ('[mqtt]\nhost = "127.0.0.1"\nclient_id = "a\\nb"', "one short line"),
        ('[mqtt]\nhost = "127.0.0.1"\nprotocol = "4"', "'5' or '3.1.1'"),
        ("[iec104]\nt1_s = 10\nt2_s = 10", "shorter than t1_s"),
        ("[iec104]\nt1_s = 256", "to 255"),
        ("[iec104]\nk = 4\nw = 5", "not exceed k"),
        ('[iec104]\ntime_zone = "Europe"', "not known here"),
        ('[iec104]\nlines = { "North-Sout" = 1 }', "did you mean 'North-South'"),
        ('[iec104]\nlines = { "North-South" = "1" }', "must be from 1"),
        (f"{MAIL}to = []", "to is missing"),
        (f"{MAIL}to = [1]", "each of to"),
        (f'{MAIL}to = "a@example.net, b@example.net"', "one plain address"),
        (f'{MAIL}to = ["a@example.net\\nBcc: b@example.net"]', "one plain address"),
        (f'{MAIL}to = "a@example.net"\nusername = "me"', "needs both"),
        (f'{MAIL}to = "a@example.net"\nsecurity = "ssl"', "'starttls' or 'tls' or 'none'"),
        (
            f'{MAIL}to = "a@b.test"\nsecurity = "none"\nusername = "me"\npassword_env = "PATH"',
            "needs security",
        ),
        ("[iec104]\ncause_codes = { kite = -1 }", "whole number"),
    ],
)
def test_a_mistake_is_named(tmp_path, monkeypatch, text, message):
    monkeypatch.delenv("FAULTCAUSE_HUB_TOKEN", raising=False)
    with pytest.raises(InputError, match=message):
        routes_from(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        f'[webhook]\n{URL}token = "{SECRET}"',
        f'[webhook]\n{URL}token_env = "{SECRET}"',
        f'[webhook]\n{URL}token_env = "TWO_LINES"',
        f'[webhook]\nurl = "http://me:{SECRET}@127.0.0.1:9/"',
        f'[mqtt]\nhost = "127.0.0.1"\nusername = "me"\npassword = "{SECRET}"',
    ],
)
def test_a_misplaced_secret_is_refused_without_being_quoted(tmp_path, monkeypatch, text):
    monkeypatch.setenv("TWO_LINES", f"{SECRET}\n{SECRET}")
    with pytest.raises(InputError) as raised:
        routes_from(tmp_path, text)
    assert SECRET not in str(raised.value)


def test_a_code_page_is_not_guessed(tmp_path):
    path = tmp_path / "channels.toml"
    path.write_text('[mqtt]\nhost = "127.0.0.1"\ntopic = "subestación"', encoding="cp1252")
    with pytest.raises(InputError, match="save it again as UTF-8"):
        read_routes(path, ORIGIN)


@pytest.mark.parametrize(
    ("origin", "lines", "message"),
    [
        (HUB, "", "give each line its first address"),
        (TWO_LINES, '"North-South" = 1', "no address for 'East/2'"),
        (TWO_LINES, '"North-South" = 10, "East/2" = 1', "overlap"),
    ],
)
def test_each_line_needs_addresses_of_its_own(tmp_path, origin, lines, message):
    with pytest.raises(InputError, match=message):
        routes_from(tmp_path, f"[iec104]\nlines = {{ {lines} }}", origin)
