"""The hub's tables. A change here needs a new revision in `migrations/versions`.

People are recorded by name, not by key, so that a decision keeps its author for ever.
"""

from datetime import UTC, datetime
from typing import Any, ClassVar, Literal

from sqlalchemy import JSON, DateTime, Dialect, ForeignKey, Text, TypeDecorator
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship

UserRole = Literal["engineer", "administrator"]
LabelState = Literal["unlabelled", "disputed", "confirmed"]
RunState = Literal["running", "passed", "rejected", "failed", "stopped"]


def now() -> datetime:
    return datetime.now(UTC)


class UtcTime(TypeDecorator[datetime]):
    """An aware time, stored as naive UTC because SQLite keeps no zone."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


class BaseRow(DeclarativeBase):
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        UserRole: Text,
        LabelState: Text,
        RunState: Text,
        datetime: UtcTime,
        dict[str, Any]: JSON(none_as_null=True),
    }


class UserRow(BaseRow):
    __tablename__ = "users"

    name: Mapped[str] = mapped_column(primary_key=True)
    role: Mapped[UserRole]
    password_hash: Mapped[str | None]  # None for an account that only has an API token
    active: Mapped[bool] = mapped_column(default=True)


class CredentialRow(BaseRow):
    """A browser's session, which expires, or an API token, which does not."""

    __tablename__ = "credentials"

    digest: Mapped[str] = mapped_column(primary_key=True)
    user_name: Mapped[str] = mapped_column(ForeignKey("users.name"))
    expires_at: Mapped[datetime | None]


class RelayRow(BaseRow):
    __tablename__ = "relays"

    name: Mapped[str] = mapped_column(primary_key=True)
    url: Mapped[str | None]  # None for a relay that forwards events but cannot be reached
    token_digest: Mapped[str] = mapped_column(unique=True)  # of the token that it presents
    sealed_push_token: Mapped[str]  # the token that the hub presents to it, encrypted
    certificate: Mapped[str | None]  # PEM, to trust when the URL is https
    enrolled_at: Mapped[datetime] = mapped_column(default=now)
    last_event_at: Mapped[datetime | None]
    checked_at: Mapped[datetime | None]
    line: Mapped[str | None]
    model: Mapped[str | None]
    problem: Mapped[str | None]


class LineRow(BaseRow):
    __tablename__ = "lines"

    name: Mapped[str] = mapped_column(primary_key=True)
    text: Mapped[str]
    updated_by: Mapped[str]
    updated_at: Mapped[datetime] = mapped_column(default=now)


class EventRow(BaseRow):
    __tablename__ = "events"

    id: Mapped[str] = mapped_column(primary_key=True)
    received_at: Mapped[datetime] = mapped_column(default=now, index=True)
    sender: Mapped[str]
    from_relay: Mapped[bool]
    verdict: Mapped[dict[str, Any]]
    terminals: Mapped[dict[str, Any]]  # record to terminal, where the sender said

    # Copied from the verdict, to filter on.
    time: Mapped[datetime | None] = mapped_column(DateTime, index=True)  # by the device's clock
    line: Mapped[str | None] = mapped_column(index=True)
    fault_type: Mapped[str | None]
    cause: Mapped[str]
    theft_stage: Mapped[str]
    words: Mapped[str]  # case-folded here, since SQLite folds only ASCII

    label: Mapped[str | None]
    label_state: Mapped[LabelState] = mapped_column(default="unlabelled", index=True)
    labelled_by: Mapped[str | None]
    label_note: Mapped[str] = mapped_column(default="")
    reviewed_by: Mapped[str | None]
    network_wrong_at: Mapped[datetime | None]  # when a review found the model wrong


class AlarmRow(BaseRow):
    """One theft alarm, which later events of the same incident bring up to date."""

    __tablename__ = "alarms"

    id: Mapped[int] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(unique=True)
    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), index=True)
    stage: Mapped[str]
    raised_at: Mapped[datetime]
    acknowledged_by: Mapped[str | None]
    acknowledged_at: Mapped[datetime | None]
    note: Mapped[str] = mapped_column(default="")

    event: Mapped[EventRow] = relationship(lazy="joined")


class CauseRow(BaseRow):
    __tablename__ = "causes"

    name: Mapped[str] = mapped_column(primary_key=True)


class DecisionRow(BaseRow):
    """The journal. Rows are only ever added."""

    __tablename__ = "decisions"

    id: Mapped[int] = mapped_column(primary_key=True)
    at: Mapped[datetime] = mapped_column(default=now)
    by: Mapped[str]
    action: Mapped[str]
    detail: Mapped[str]
    note: Mapped[str] = mapped_column(default="")
    event_id: Mapped[str | None] = mapped_column(ForeignKey("events.id"), index=True)


class RunRow(BaseRow):
    __tablename__ = "runs"

    id: Mapped[int] = mapped_column(primary_key=True)
    started_by: Mapped[str]
    started_at: Mapped[datetime] = mapped_column(default=now)
    finished_at: Mapped[datetime | None]
    state: Mapped[RunState] = mapped_column(default="running")
    events: Mapped[int]
    champion: Mapped[str]  # the set that it started from and is compared with
    candidate: Mapped[str | None]
    stage: Mapped[str] = mapped_column(default="starting")
    done: Mapped[int] = mapped_column(default=0)
    total: Mapped[int] = mapped_column(default=0)
    comparison: Mapped[dict[str, Any] | None]
    problem: Mapped[str | None]


class PromotionRow(BaseRow):
    """The newest row names the champion; before the first, the bundled set is."""

    __tablename__ = "promotions"

    id: Mapped[int] = mapped_column(primary_key=True)
    model: Mapped[str]
    learned_until: Mapped[datetime | None]  # when its run began, if the hub trained it
