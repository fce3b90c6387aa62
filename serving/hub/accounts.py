"""Users, their sessions and tokens, and finding out who is calling."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from sqlalchemy import delete, or_, select
from sqlalchemy.orm import Session

from faultcause.serving.hub import credentials, journal
from faultcause.serving.hub.errors import ConflictError, ForbiddenError, NotFoundError
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.names import account_name
from faultcause.serving.hub.tables import Credential, Relay, User, UserRole, now

SESSION_LIFE = timedelta(hours=12)  # a shift

Role = Literal[UserRole, "relay"]


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role


def identify(hub: Hub, token: str) -> Caller | None:
    """The user or relay that a session's cookie or a bearer token belongs to."""
    digest = credentials.token_digest(token)
    unexpired = or_(Credential.expires_at.is_(None), Credential.expires_at > now())
    owner = select(User).join(Credential).where(Credential.digest == digest, unexpired, User.active)
    with hub.database.read() as session:
        if user := session.scalar(owner):
            return Caller(user.name, user.role)
        relay = session.scalar(select(Relay.name).where(Relay.token_digest == digest))
    return Caller(relay, "relay") if relay else None


def password_is_right(hub: Hub, name: str, password: str) -> bool:
    with hub.database.read() as session:
        stored = session.scalar(select(User.password_hash).where(User.name == name, User.active))
    return credentials.password_matches(password, stored)


def start_session(hub: Hub, name: str) -> str:
    """The cookie of a new session."""
    with hub.database.write() as session:
        session.execute(delete(Credential).where(Credential.expires_at < now()))
        return _issue(session, name, SESSION_LIFE)


def end_session(hub: Hub, cookie: str) -> None:
    digest = credentials.token_digest(cookie)
    with hub.database.write() as session:
        session.execute(delete(Credential).where(Credential.digest == digest))


def issue_token(hub: Hub, by: str, name: str) -> str:
    """A new API token for a user, in place of the last. Only its digest is kept."""
    with hub.database.write() as session:
        user = _user(session, name)
        tokens = Credential.user_name == user.name, Credential.expires_at.is_(None)
        session.execute(delete(Credential).where(*tokens))
        journal.record(session, by, "token_issued", f"Issued a new API token for {user.name}")
        return _issue(session, user.name, None)


def list_users(hub: Hub) -> Sequence[User]:
    with hub.database.read() as session:
        return session.scalars(select(User).order_by(User.name)).all()


def has_administrator(hub: Hub) -> bool:
    with hub.database.read() as session:
        return _has_administrator(session)


def add_user(hub: Hub, by: str, name: str, role: UserRole, password: str | None) -> User:
    user = _new_user(name, role, password)
    with hub.database.write() as session:
        return _add(session, by, user)


def add_first_administrator(hub: Hub, name: str, password: str) -> User:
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
) -> User:
    """Change what is given. A new password, like disabling, revokes every session and token."""
    password_hash = None if password is None else credentials.hash_password(password)
    with hub.database.write() as session:
        user, had_administrator, changes = _user(session, name), _has_administrator(session), []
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
            session.execute(delete(Credential).where(Credential.user_name == user.name))
        if changes:
            journal.record(session, by, "user_changed", f"{user.name} was {', '.join(changes)}")
        return user


def _new_user(name: str, role: UserRole, password: str | None) -> User:
    password_hash = None if password is None else credentials.hash_password(password)
    return User(name=account_name(name).casefold(), role=role, password_hash=password_hash)


def _add(session: Session, by: str, user: User) -> User:
    if session.get(User, user.name):
        raise ConflictError(user.name, "is already a user; choose another name")
    session.add(user)
    journal.record(session, by, "user_added", f"Added {user.name} as {user.role}")
    return user


def _user(session: Session, name: str) -> User:
    user = session.get(User, name.casefold())
    if user is None:
        raise NotFoundError(name, "is not a user of this hub")
    return user


def _has_administrator(session: Session) -> bool:
    administrators = select(User.name).where(User.role == "administrator", User.active)
    return session.scalar(administrators.limit(1)) is not None


def _issue(session: Session, name: str, life: timedelta | None) -> str:
    token = credentials.new_token()
    digest, expires_at = credentials.token_digest(token), now() + life if life else None
    session.add(Credential(digest=digest, user_name=name, expires_at=expires_at))
    return token
