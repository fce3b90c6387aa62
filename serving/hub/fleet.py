"""The relays: enrolling them, asking how they are, and pushing the champion to them."""

import ssl
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime

from cryptography.fernet import InvalidToken
from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError
from faultcause.serving.client import TOKEN_VARIABLE, check_token, check_url
from faultcause.serving.delivery import HUB_TOKEN_VARIABLE
from faultcause.serving.deployment import PushResult, RelayTarget, push, relay_status
from faultcause.serving.hub.accounts import new_token, token_digest
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import THE_HUB, Hub, journal
from faultcause.serving.hub.runs import champion
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import RelayRow, now
from faultcause.serving.hub.validation import ConflictError, NotFoundError, account_name
from faultcause.serving.storage import storable


@dataclass(frozen=True)
class Enrolment:
    """A relay's two tokens. They are shown this once."""

    name: str
    push_token: str  # that the relay asks of whoever pushes to it
    hub_token: str  # that the relay shows to the hub

    @property
    def environment(self) -> str:
        """The lines of the relay's environment file."""
        return f"{TOKEN_VARIABLE}={self.push_token}\n{HUB_TOKEN_VARIABLE}={self.hub_token}"


def list_relays(hub: Hub) -> Sequence[RelayRow]:
    return hub.database.all(select(RelayRow).order_by(RelayRow.enrolled_at, RelayRow.name))


def enrol(
    hub: Hub,
    by: str,
    name: str,
    url: str | None = None,
    certificate: str | None = None,
    push_token: str | None = None,
) -> Enrolment:
    """Add a relay, and return its two tokens.

    Args:
        by: Who asks, for the journal.
        url: Where the hub can push to it.
        certificate: PEM, to trust for an https URL.
        push_token: The token that it already runs with, if any.

    Raises:
        InputError: The name is taken, or an argument is malformed.
    """
    push_token = check_token(push_token, "push token") if push_token else new_token()
    enrolment = Enrolment(account_name(name), push_token, new_token())
    relay = RelayRow(
        name=enrolment.name,
        url=str(check_url(url.strip(), "relay address")) if url else None,
        certificate=_checked_certificate(certificate) if certificate else None,
        token_digest=token_digest(enrolment.hub_token),
        sealed_push_token=hub.vault.encrypt(push_token.encode()).decode(),
    )
    with hub.database.write() as session:
        if session.get(RelayRow, relay.name):
            raise ConflictError(relay.name, "is already enrolled; remove it first to renew it")
        session.add(relay)
        journal(session, by, "relay_enrolled", f"Enrolled the relay {relay.name}")
    return enrolment


def remove_relay(hub: Hub, by: str, name: str) -> None:
    """Revoke a relay's token. Its events stay."""
    with hub.database.write() as session:
        session.delete(existing(session, RelayRow, name))
        journal(session, by, "relay_removed", f"Removed the relay {name}")


def check_relays(hub: Hub) -> Sequence[RelayRow]:
    """Ask every relay that has an address for its state, and note the answers."""

    def ask(relay: RelayRow) -> dict[str, str | None]:
        try:
            with _targets(hub, [relay]) as (target,):
                status = relay_status(target)
        except InputError as error:
            return {"problem": error.cause}
        problem = "; ".join(map(str, status.get("problems", ()))) or None
        return {"problem": problem, "line": status.get("line"), "model": status.get("model")}

    relays = [relay for relay in list_relays(hub) if relay.url]
    with ThreadPoolExecutor(SETTINGS.parallel_checks) as pool:
        answers = list(pool.map(ask, relays))
    with hub.database.write() as session:
        for relay, answer in zip(relays, answers, strict=True):
            _note(session, relay.name, answer)
    return list_relays(hub)


def receive_heartbeat(hub: Hub, name: str) -> None:
    with hub.database.write() as session:
        relay = existing(session, RelayRow, name)
        relay.sends_heartbeats = True
        note_heard(session, relay)


def note_heard(session: Session, relay: RelayRow) -> None:
    if relay.silent_since:
        journal(session, THE_HUB, "relay_heard", f"The relay {relay.name} is heard again")
    relay.heard_at, relay.silent_since = now(), None


def note_silence(hub: Hub, listening_since: datetime) -> None:
    """Mark the relays that have not been heard for too long, while the hub was there to hear."""
    with hub.database.write() as session:
        for relay in session.scalars(select(RelayRow).where(RelayRow.silent_since.is_(None))).all():
            last = relay.heard_at or relay.enrolled_at
            if relay.url or relay.sends_heartbeats:
                silent = now() - max(last, listening_since) > SETTINGS.silent_after
            else:
                silent = now() - last > SETTINGS.silent_without_heartbeat
            if silent:
                relay.silent_since = last
                detail = f"The relay {relay.name} has been silent since {last:%Y-%m-%d %H:%M} UTC"
                journal(session, THE_HUB, "relay_silent", detail)


def count_silent(hub: Hub) -> int:
    return hub.database.first(select(func.count(RelayRow.silent_since))) or 0


def push_champion(
    hub: Hub, by: str, model: str, names: Sequence[str] | None = None
) -> dict[str, PushResult]:
    """Sign the champion, which must still be `model`, and push it. The first relay is the canary.

    Without names it goes to every relay that has an address, in the order of their enrolment.
    """
    reachable = {relay.name: relay for relay in list_relays(hub) if relay.url}
    names = list(dict.fromkeys(reachable if names is None else names))
    for name in set(names).difference(reachable):
        raise NotFoundError(name, "is not an enrolled relay with an address")
    if not names:
        raise InputError("push", "there is no relay to push to; enrol one with its address")
    present = champion(hub)
    if present.id != model:
        raise ConflictError(f"set {model}", f"is not the champion, which is {present.id}")
    with _targets(hub, [reachable[name] for name in names]) as targets:
        results = dict(zip(names, push(hub.sign(present), targets), strict=True))
    with hub.database.write() as session:
        for name, result in results.items():
            known = {"model": result.model} if result.model else {}
            _note(session, name, {"problem": None if result.ok else result.detail, **known})
        outcomes = ", ".join(f"{name} {result.outcome}" for name, result in results.items())
        journal(session, by, "pushed", f"Pushed set {model}: {outcomes}")
    return results


@contextmanager
def _targets(hub: Hub, relays: Sequence[RelayRow]) -> Iterator[list[RelayTarget]]:
    with hub.folder.scratch() as scratch:
        targets = []
        for index, relay in enumerate(relays):
            ca_file = None
            if relay.certificate:
                ca_file = scratch / f"{index}.pem"
                ca_file.write_text(relay.certificate, encoding="ascii")
            targets.append(RelayTarget(str(relay.url), _push_token(hub, relay), ca_file))
        yield targets


def _push_token(hub: Hub, relay: RelayRow) -> str:
    try:
        return hub.vault.decrypt(relay.sealed_push_token).decode()
    except InvalidToken:
        raise InputError(
            relay.name, "was enrolled under another keys/vault.key; restore that, or enrol it anew"
        ) from None


def _note(session: Session, name: str, answer: dict[str, str | None]) -> None:
    """A relay's answer is foreign JSON, so it is made plain text first."""
    plain = {key: None if value is None else storable(str(value)) for key, value in answer.items()}
    session.execute(update(RelayRow).where(RelayRow.name == name).values(checked_at=now(), **plain))
    if "model" in answer and (relay := session.get(RelayRow, name)):
        note_heard(session, relay)


def _checked_certificate(pem: str) -> str:
    pem = pem.strip().lstrip("\ufeff")
    if "PRIVATE KEY" in pem:
        raise InputError("certificate", "holds a private key; give the certificate alone")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem)
    except (ssl.SSLError, TypeError, ValueError):
        raise InputError(
            "certificate", "is not in PEM form (-----BEGIN CERTIFICATE-----)"
        ) from None
    return pem
