"""Users, their passwords, sessions and tokens, and finding out who is calling."""

import hashlib
import hmac
import secrets
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from sqlalchemy import delete, or_, select
from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import CredentialRow, RelayRow, UserRole, UserRow, now
from faultcause.serving.hub.validation import ConflictError, ForbiddenError, account_name

Role = Literal[UserRole, "relay"]


def new_token() -> str:
    return secrets.token_hex(32)


def token_digest(token: str) -> str:
    """A token is 256 random bits, so unlike a password it needs no salt and no slow hash."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def same_token(given: str, expected: str) -> bool:
    return hmac.compare_digest(token_digest(given), token_digest(expected))


def hash_password(password: str) -> str:
    """A salted hash that names its own cost, so that the cost can rise later."""
    if len(password) < SETTINGS.min_password_characters:
        raise InputError(
            "password", f"needs at least {SETTINGS.min_password_characters} characters"
        )
    salt = secrets.token_hex(16)
    return "$".join(
        (
            "scrypt",
            *map(str, SETTINGS.scrypt_cost),
            salt,
            _scrypt(password, salt, *SETTINGS.scrypt_cost),
        )
    )


def password_matches(password: str, stored: str | None) -> bool:
    """Takes as long with no stored hash as with one, so that timing shows no user's name."""
    if stored is None:
        _scrypt(password, "", *SETTINGS.scrypt_cost)
        return False
    _, n, r, p, salt, expected = stored.split("$")
    return hmac.compare_digest(_scrypt(password, salt, int(n), int(r), int(p)), expected)


def _scrypt(password: str, salt: str, n: int, r: int, p: int) -> str:
    # Keyboards differ in how they compose an accented letter.
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return hashlib.scrypt(typed, salt=salt.encode(), n=n, r=r, p=p, maxmem=256 * n * r).hex()


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role


def identify(hub: Hub, token: str) -> Caller | None:
    """The user or relay that a session's cookie or a bearer token belongs to."""
    digest = token_digest(token)
    unexpired = or_(CredentialRow.expires_at.is_(None), CredentialRow.expires_at > now())
    owner = (
        select(UserRow)
        .join(CredentialRow)
        .where(CredentialRow.digest == digest, unexpired, UserRow.active)
    )
    with hub.database.read() as session:
        if user := session.scalar(owner):
            return Caller(user.name, user.role)
        relay = session.scalar(select(RelayRow.name).where(RelayRow.token_digest == digest))
    return Caller(relay, "relay") if relay else None


def password_is_right(hub: Hub, name: str, password: str) -> bool:
    stored = hub.database.first(
        select(UserRow.password_hash).where(UserRow.name == name, UserRow.active)
    )
    return password_matches(password, stored)


def start_session(hub: Hub, name: str) -> str:
    """The cookie of a new session."""
    with hub.database.write() as session:
        session.execute(delete(CredentialRow).where(CredentialRow.expires_at < now()))
        return _issue(session, name, SETTINGS.session_life)


def end_session(hub: Hub, cookie: str) -> None:
    digest = token_digest(cookie)
    with hub.database.write() as session:
        session.execute(delete(CredentialRow).where(CredentialRow.digest == digest))


def issue_token(hub: Hub, by: str, name: str) -> str:
    """A user's new API token, in place of the last. Raises `InputError` for an unknown name."""
    with hub.database.write() as session:
        user = existing(session, UserRow, name.casefold())
        tokens = CredentialRow.user_name == user.name, CredentialRow.expires_at.is_(None)
        session.execute(delete(CredentialRow).where(*tokens))
        journal(session, by, "token_issued", f"Issued a new API token for {user.name}")
        return _issue(session, user.name, None)


def list_users(hub: Hub) -> Sequence[UserRow]:
    return hub.database.all(select(UserRow).order_by(UserRow.name))


def has_administrator(hub: Hub) -> bool:
    with hub.database.read() as session:
        return _has_administrator(session)


def add_user(hub: Hub, by: str, name: str, role: UserRole, password: str | None) -> UserRow:
    """Add a user, and record `by` in the journal. With no password they can only use a token.

    Raises:
        InputError: The name is taken or malformed, or the password is too short.
    """
    user = _new_user(name, role, password)
    with hub.database.write() as session:
        return _add(session, by, user)


def add_first_administrator(hub: Hub, name: str, password: str) -> UserRow:
    user = _new_user(name, "administrator", password)
    with hub.database.write() as session:
        if _has_administrator(session):
            raise ForbiddenError("set-up", "the hub already has an administrator; sign in")
        return _add(session, user.name, user)


def change_user(
    hub: Hub,
    by: str,
    name: str,
    *,
    role: UserRole | None = None,
    active: bool | None = None,
    password: str | None = None,
) -> UserRow:
    """Change what is given. A new password, like disabling, revokes every session and token.

    Raises:
        InputError: No such user, a short password, or no administrator would be left.
    """
    password_hash = None if password is None else hash_password(password)
    with hub.database.write() as session:
        user = existing(session, UserRow, name.casefold())
        had_administrator, changes = _has_administrator(session), []
        if role is not None and role != user.role:
            user.role = role
            changes.append(f"made {role}")
        if active is not None and active != user.active:
            user.active = active
            changes.append("enabled" if active else "disabled")
        if password_hash:
            user.password_hash = password_hash
            changes.append("given a new password")
        if had_administrator and not _has_administrator(session):
            raise ConflictError(user.name, "is the last administrator; appoint another first")
        if password_hash or not user.active:
            session.execute(delete(CredentialRow).where(CredentialRow.user_name == user.name))
        if changes:
            journal(session, by, "user_changed", f"{user.name} was {', '.join(changes)}")
        return user


def _new_user(name: str, role: UserRole, password: str | None) -> UserRow:
    password_hash = None if password is None else hash_password(password)
    return UserRow(name=account_name(name).casefold(), role=role, password_hash=password_hash)


def _add(session: Session, by: str, user: UserRow) -> UserRow:
    if session.get(UserRow, user.name):
        raise ConflictError(user.name, "is already a user; choose another name")
    session.add(user)
    journal(session, by, "user_added", f"Added {user.name} as {user.role}")
    return user


def _has_administrator(session: Session) -> bool:
    administrators = select(UserRow.name).where(UserRow.role == "administrator", UserRow.active)
    return session.scalar(administrators.limit(1)) is not None


def _issue(session: Session, name: str, life: timedelta | None) -> str:
    token = new_token()
    digest, expires_at = token_digest(token), now() + life if life else None
    session.add(CredentialRow(digest=digest, user_name=name, expires_at=expires_at))
    return token
