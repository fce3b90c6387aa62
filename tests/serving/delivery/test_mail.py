import email
import email.policy
import ssl
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import Mock

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from faultcause.serving.delivery.channel import RefusedError, UnavailableError
from faultcause.serving.delivery.worker import DeliveryWorker
from support.receivers import a_withdrawal, an_event, certificate, routes_from
from support.relay import free_port

DESK, POLICE = "desk@example.net", "police@example.org"
LOGIN = 'username = "north"\npassword_env = "SMTP_PASSWORD"\n'
TRUST = 'ca_file = "tls.crt"\n'


class Mailbox:
    """Keeps each envelope. `replies` holds refusals, by recipient or under "DATA"."""

    def __init__(self):
        self.envelopes, self.replies, self.port = [], {}, free_port()

    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        if address not in self.replies:
            envelope.rcpt_tos.append(address)
        return self.replies.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        if "DATA" not in self.replies:
            self.envelopes.append(envelope)
        return self.replies.get("DATA", "250 OK")

    @property
    def messages(self):
        policy = email.policy.default
        return [email.message_from_bytes(e.content, policy=policy) for e in self.envelopes]


@contextmanager
def smtp_server(**options):
    mailbox = Mailbox()
    controller = Controller(
        mailbox, "127.0.0.1", mailbox.port, ready_timeout=60, server_hostname="mail", **options
    )
    controller.start()
    try:
        yield mailbox
    finally:
        controller.stop()


@pytest.fixture
def mailbox():
    with smtp_server() as started:
        yield started


def route(folder, mailbox, more='security = "none"'):
    server = f'host = "127.0.0.1"\nport = {mailbox.port}\nfrom = "relay@example.net"'
    return routes_from(folder, f'[email]\n{server}\nto = ["{DESK}", "{POLICE}"]\n{more}')[0]


def whole(event):
    """The event with all of a verdict that a message shows."""
    verdict = event.verdict
    site = {"span": ["31", "32"], "search": ["29", "34"]}
    site |= {"latitude_deg": -26.2, "longitude_deg": 28.04}
    scores = {"p1": 0.3, "p2": 0.3, "p3": 0.0, "total": 0.6, "threshold": 0.5}
    rest = {
        **dict.fromkeys(("inception_s", "resistance_ohm", "disconnect")),
        "line": event.line,
        "location": verdict["location"] | {"external": False, "method": "takagi", "site": site},
        "relays": [],
        "reclose": {"attempts": 0, "arc_extinguished_after_s": None, "secondary_arc": None},
        "cause": verdict["cause"] | {"probabilities": {}},
        "theft": verdict["theft"]
        | scores
        | {"network": None, "risk_zone": None, "reasons": ["The fault is metallic."]},
        "warnings": [],
    }
    return replace(event, verdict=verdict | rest)


ALARM = whole(an_event(1, "suspected"))


def test_an_alarm_gives_the_place_and_its_withdrawal_the_reason(tmp_path, mailbox):
    events = [replace(event, incident="id-1") for event in (ALARM, whole(a_withdrawal(2)))]
    assert route(tmp_path, mailbox).channel.send(events) is None
    alarm, withdrawal = mailbox.messages
    assert [envelope.rcpt_tos for envelope in mailbox.envelopes] == [[DESK, POLICE]] * 2
    assert alarm["Subject"] == "North-South: THEFT SUSPECTED 12.5 km from SOUTH"
    assert "between towers 31 and 32 at -26.20000, 28.04000" in alarm.get_content()
    assert "The fault is metallic." in alarm.get_content()
    assert alarm["Date"].datetime.timestamp() == 10**9
    assert withdrawal["Subject"] == "North-South: THEFT ALARM WITHDRAWN"
    assert "The reclose held." in withdrawal.get_content()
    assert withdrawal["References"] == alarm["Message-ID"] != withdrawal["Message-ID"]


def test_the_end_of_a_duplicate_does_not_read_as_the_end_of_the_theft(tmp_path, mailbox):
    route(tmp_path, mailbox).channel.send([replace(ALARM, alarm_stage="withdrawn")])
    assert mailbox.messages[0]["Subject"].endswith("the duplicate is closed")


def test_with_no_line_the_subject_names_the_station(tmp_path, mailbox):
    route(tmp_path, mailbox).channel.send([replace(ALARM, line="")])
    assert mailbox.messages[0]["Subject"].startswith("NORTH: THEFT")


def test_a_repeat_after_a_restart_is_the_same_message(tmp_path, mailbox):
    for _ in range(2):
        route(tmp_path, mailbox).channel.send([ALARM])
    first, again = mailbox.envelopes
    assert first.content == again.content


@pytest.mark.parametrize(
    "name",
    [
        "A\r\nBcc: other@example.net\r\n\r\n.\r\nB",
        "=?utf-8?q?A=0D=0ABcc:_other@example.net?=",
        "Север\u2028Юг " * 30 + "línea",
    ],
    ids=["line breaks", "encoded word", "long"],
)
def test_a_name_stays_text(tmp_path, mailbox, name):
    route(tmp_path, mailbox).channel.send([whole(replace(ALARM, line=name))])
    (message,), (envelope,), shown = mailbox.messages, mailbox.envelopes, " ".join(name.split())
    assert message["Subject"] == f"{shown}: THEFT SUSPECTED 12.5 km from SOUTH"
    assert f"Line: {shown}" in message.get_content().splitlines()
    assert "Bcc" not in message
    assert envelope.content.isascii()
    assert max(map(len, envelope.content.split(b"\r\n"))) <= 78


@pytest.mark.filterwarnings("ignore:Session.login_data", "ignore:Requiring AUTH")
@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_it_logs_in_over_tls_to_a_server_that_it_trusts(tmp_path, monkeypatch, security):
    def check(server, session, envelope, mechanism, login):
        return AuthResult(success=tuple(login) == (b"north", b"right"), handled=False)

    def send(password, trust=TRUST):
        monkeypatch.setenv("SMTP_PASSWORD", password)
        route(tmp_path, mailbox, f'security = "{security}"\n{LOGIN}{trust}').channel.send([ALARM])

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*certificate(tmp_path))
    tls = {
        "starttls": {"tls_context": context, "require_starttls": True},
        "tls": {"ssl_context": context, "auth_require_tls": False},
    }
    with smtp_server(authenticator=check, auth_required=True, **tls[security]) as mailbox:
        send("right")
        with pytest.raises(UnavailableError, match="login is refused") as raised:
            send("wrong")
        assert raised.value.retry_after_s == 300
        with pytest.raises(UnavailableError, match="CERTIFICATE_VERIFY_FAILED"):
            send("right", trust="")
    assert len(mailbox.messages) == 1


def test_nothing_is_sent_in_the_clear_unless_the_file_says_so(tmp_path, mailbox):
    with pytest.raises(UnavailableError, match="STARTTLS"):
        route(tmp_path, mailbox, "").channel.send([ALARM])
    assert mailbox.messages == []


def test_an_absent_server_is_not_a_delivery(tmp_path):
    with pytest.raises(UnavailableError, match="no answer"):
        route(tmp_path, Mailbox()).channel.send([ALARM])


@pytest.mark.parametrize(
    ("replies", "error"),
    [
        ({"DATA": "451 Try later"}, UnavailableError),
        ({"DATA": "554 Looks like spam"}, RefusedError),
        ({DESK: "450 Greylisted", POLICE: "550 No such user"}, UnavailableError),
        ({DESK: "550 No such user", POLICE: "550 No such user"}, RefusedError),
    ],
)
def test_temporary_and_permanent_refusals_are_told_apart(tmp_path, mailbox, replies, error):
    mailbox.replies = replies
    with pytest.raises(error, match=next(iter(replies.values()))):
        route(tmp_path, mailbox).channel.send([ALARM])


@pytest.mark.parametrize("reply", ["452 Mailbox full", "552 Too many recipients"])
def test_only_the_recipient_that_was_put_off_is_tried_again(tmp_path, mailbox, reply):
    channel, mailbox.replies = route(tmp_path, mailbox).channel, {POLICE: reply}
    for _ in range(2):
        with pytest.raises(RefusedError, match=POLICE):
            channel.send([ALARM])
    mailbox.replies = {}
    assert channel.send([ALARM]) is None
    assert [envelope.rcpt_tos for envelope in mailbox.envelopes] == [[DESK], [POLICE]]


def test_a_dead_address_shows_in_the_status_until_a_delivery_reaches_it(tmp_path, mailbox):
    outbox, problems = Mock(due=Mock(side_effect=[[ALARM], [], [ALARM]])), Mock()
    worker = DeliveryWorker(route(tmp_path, mailbox), outbox, problems)
    mailbox.replies = {POLICE: "550 No such user"}
    assert [worker.step(), worker.step()] == [True, False]
    outbox.remove.assert_called_once()
    warning = f"event 1 did not reach {POLICE}: 550 No such user"
    problems.report.assert_called_with("channel email", warning)
    problems.clear.assert_not_called()
    mailbox.replies = {}
    worker.step()
    problems.clear.assert_called_once()
