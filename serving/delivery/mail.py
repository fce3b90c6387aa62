"""Sends each event as a plain-text e-mail through an SMTP server (RFC 5321 and 5322)."""

import hashlib
import json
import re
import smtplib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC
from email import charset, policy
from email.header import Header
from email.message import Message
from email.utils import format_datetime

from faultcause.pipeline.core import to_datetime
from faultcause.serving.client import tls_context
from faultcause.serving.delivery.channel import (
    ChannelOptions,
    DeliveryChannel,
    Origin,
    RefusedError,
    RelayEvent,
    UnavailableError,
)
from faultcause.serving.delivery.settings import SETTINGS
from faultcause.serving.storage import storable
from faultcause.serving.summary import headline, summary_rows

_PORTS = {"starttls": 587, "tls": 465, "none": 25}  # by the key `security`
_ADDRESS = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[a-z0-9-]+(\.[a-z0-9-]+)*", re.ASCII | re.I)
_TOO_MANY_RECIPIENTS = 552  # temporary in spite of its number (RFC 5321, 4.5.3.1.10)
_MAX_REPLY_CHARACTERS = 200

Reply = tuple[int, bytes | str]


class EmailChannel(DeliveryChannel):
    """One message for each event, to all the recipients."""

    def __init__(self, options: ChannelOptions, origin: Origin) -> None:
        self._host = options.host()
        self._security = options.choice("security", _PORTS)
        self._port = options.port(_PORTS[self._security])
        self._username = options.get("username", str)
        self._password = options.secret("password")
        self._sender = _address(options, "from", options.text("from"))
        recipients = [_address(options, "to", entry) for entry in options.texts("to")]
        self._recipients = list(dict.fromkeys(recipients))
        ca_file = options.path("ca_file")
        self._tls = None if self._security == "none" else tls_context(ca_file)
        if bool(self._username) != bool(self._password):
            raise options.error("a login needs both username and password_env")
        if not self._tls and (self._password or ca_file):
            raise options.error('a login or a ca_file needs security = "starttls" or "tls"')
        if not f"{self._username}{self._password}".isascii():
            raise options.error("the username and the password must be ASCII")
        # Who has had each event that still waits for others, so that they get it only once.
        self._reached: dict[str, set[str]] = {}

    def send(self, events: Sequence[RelayEvent]) -> str | None:
        warning = None
        try:
            with self._session() as server:
                for event in events:
                    warning = self._send_one(server, event) or warning
        except smtplib.SMTPAuthenticationError as error:
            pause_s = SETTINGS.smtp_login_pause_s if _is_permanent(error.smtp_code) else 0
            reason = f"the login is refused ({error.smtp_code}); check the username and password"
            raise UnavailableError(reason, pause_s) from None
        except smtplib.SMTPResponseException as error:
            of_message = isinstance(error, smtplib.SMTPDataError) and _is_permanent(error.smtp_code)
            reason = f"the server says: {_reply_text((error.smtp_code, error.smtp_error))}"
            raise (RefusedError if of_message else UnavailableError)(reason) from None
        except smtplib.SMTPNotSupportedError as error:
            raise UnavailableError(f"{error} Check security, port and username.") from None
        except OSError as error:
            raise UnavailableError(f"no answer ({error})") from None
        return warning

    @contextmanager
    def _session(self) -> Iterator[smtplib.SMTP]:
        """Connected and logged in. It never goes on in the clear if TLS is not to be had."""
        # Given no name for this computer, smtplib would ask the DNS, which a substation may lack.
        where, timeout_s = (self._host, self._port, "localhost"), SETTINGS.smtp_timeout_s
        server = (
            smtplib.SMTP_SSL(*where, timeout=timeout_s, context=self._tls)
            if self._security == "tls"
            else smtplib.SMTP(*where, timeout=timeout_s)
        )
        with closing(server):
            assert server.sock
            own = server.sock.getsockname()[0]
            server.local_hostname = f"[IPv6:{own}]" if ":" in own else f"[{own}]"
            if self._security == "starttls":
                server.starttls(context=self._tls)
            if self._username and self._password:
                server.login(self._username, self._password)
            try:
                yield server
            finally:
                with suppress(OSError):  # the server has taken the mail, whatever it says now
                    server.quit()

    def _send_one(self, server: smtplib.SMTP, event: RelayEvent) -> str | None:
        """An event is delivered once someone has it, and all others are refused for good."""
        reached = self._reached.get(event.id, set())
        waiting = [address for address in self._recipients if address not in reached]
        message = _compose(event, self._sender, self._recipients)
        refused: Mapping[str, Reply]
        try:
            refused = server.sendmail(self._sender, waiting, message)
            reached = self._reached[event.id] = reached | (set(waiting) - refused.keys())
        except smtplib.SMTPRecipientsRefused as error:
            refused = error.recipients
        reasons = "; ".join(f"{to}: {_reply_text(reply)}" for to, reply in refused.items())
        codes = [code for code, _ in refused.values()]
        if any(code == _TOO_MANY_RECIPIENTS or not _is_permanent(code) for code in codes):
            # One full mailbox must not hold back the later alarms of the other recipients.
            raise (RefusedError if reached else UnavailableError)(f"put off for {reasons}")
        if not reached:
            raise RefusedError(f"no recipient is accepted: {reasons}")
        del self._reached[event.id]
        return f"event {event.number} did not reach {reasons}" if refused else None


def _compose(event: RelayEvent, sender: str, recipients: Sequence[str]) -> bytes:
    """The same bytes each time, so that a mail system can tell a repeat by its Message-ID."""
    title = "THEFT ALARM WITHDRAWN" if event.withdraws else headline(event.verdict)
    if event.withdraws and event.verdict["theft"]["alarm"]:  # nobody may stand down on reading it
        title = "Two theft alarms are one: the duplicate is closed"
    subject = _one_line(f"{event.line or event.terminal}: {title}")
    # A name that looks like an encoded word is itself encoded, or a reader would decode it.
    plain = subject.isascii() and "=?" not in subject
    message: Message[str, str | Header] = Message()
    message["From"] = sender
    message["To"] = ", ".join(recipients)
    message["Subject"] = Header(subject, "ascii" if plain else "utf-8", header_name="Subject")
    message["Date"] = format_datetime(to_datetime(event.scored_ns).replace(tzinfo=UTC))
    message["Message-ID"] = _message_id(event.relay, event.id, sender)
    if (thread := event.incident or event.alarm_id or event.id) != event.id:
        message["References"] = _message_id(event.relay, thread, sender)
    message["Auto-Submitted"] = "auto-generated"  # no out-of-office replies (RFC 3834)
    utf8 = charset.Charset("utf-8")
    utf8.body_encoding = charset.QP  # passes servers that take only 7 bits, and stays readable
    message.set_payload(_body(event, title), utf8)
    return message.as_bytes(policy=policy.compat32.clone(linesep="\r\n"))


def _body(event: RelayEvent, title: str) -> str:
    verdict = event.verdict
    opening = [title]
    if event.withdraws:
        opening += [event.alarm_reason or "", f"The verdict is now: {headline(verdict)}"]
    reasons = verdict["theft"]["reasons"] if verdict["theft"]["alarm"] else []
    source = [
        ("Sent by", event.relay),
        ("Recorded at", event.terminal),
        ("Record", event.record),
        ("Incident", event.incident),
        ("Alarm", event.alarm_id),
        ("Event", f"{event.number} ({event.id})"),
    ]
    paragraphs = [
        opening,
        [f"{label}: {text}" for label, text in summary_rows(verdict)],
        [f"- {reason}" for reason in reasons],
        [f"Warning: {warning}" for warning in verdict["warnings"]],
        [f"{label}: {text}" for label, text in source if text],
    ]
    return "\n\n".join("\n".join(map(_one_line, lines)) for lines in paragraphs if lines) + "\n"


def _message_id(relay: str, name: str, sender: str) -> str:
    digest = hashlib.sha256(json.dumps([relay, name]).encode()).hexdigest()[:32]
    return f"<{digest}@{sender.rpartition('@')[2]}>"


def _one_line(text: str) -> str:
    """Users' names may hold line breaks, which would start a header or a row of their own."""
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", storable(text)).strip()


def _address(options: ChannelOptions, key: str, text: str) -> str:
    if not _ADDRESS.fullmatch(text):
        raise options.error(f"{key} holds {text!r}; write one plain address, as name@example.net")
    return text


def _is_permanent(code: int) -> bool:
    return code >= 500


def _reply_text(reply: Reply) -> str:
    code, text = reply
    words = text.decode(errors="replace") if isinstance(text, bytes) else text
    return _one_line(f"{code} {words}")[:_MAX_REPLY_CHARACTERS]
