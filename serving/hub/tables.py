"""The hub's tables. A change here needs a new revision in `migrations/versions`.

People are recorded by name, not by key, so that a decision keeps its author for ever.

Triggers on `incidents` keep the counts and the search index. SQLite drops a table's
triggers when a revision makes the table anew, so such a revision must create them again.
"""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, ClassVar, Literal

from sqlalchemy import (
    JSON,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Text,
    TypeDecorator,
    event,
    text,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship, validates

from faultcause.models import OTHER, UNKNOWN, family_of
from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import parse_line
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.summary import is_located

UserRole = Literal["engineer", "administrator"]
LabelState = Literal["unlabelled", "disputed", "confirmed"]
IncidentKind = Literal["fault", "external", "none"]  # a fault on the line, beyond it, or none
RunState = Literal["running", "passed", "not evaluated", "rejected", "failed", "stopped"]

_FILTERS = "line", "fault_type", "kind", "label_state", "theft_stage", "listed_cause", "best_cause"
_LONGEST_LINE_KM = 1e5  # a relay may send any number, and a count's key must be an integer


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
        IncidentKind: Text,
        RunState: Text,
        float: Double,
        datetime: UtcTime,
        dict[str, Any]: JSON(none_as_null=True),
        list[Any]: JSON,
    }


def _partial(name: str, where: str, *columns: str) -> Index:
    return Index(name, *columns, sqlite_where=text(where), postgresql_where=text(where))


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
    heard_at: Mapped[datetime | None]  # its last event, heartbeat or answer
    sends_heartbeats: Mapped[bool] = mapped_column(default=False)
    silent_since: Mapped[datetime | None]


class LineRow(BaseRow):
    __tablename__ = "lines"

    name: Mapped[str] = mapped_column(primary_key=True)  # with more, if another line has it too
    name_in_file: Mapped[str] = mapped_column(index=True)
    text: Mapped[str]
    updated_by: Mapped[str]
    updated_at: Mapped[datetime] = mapped_column(default=now)
    length_km: Mapped[float | None]  # from the text; None if this release refuses that

    @validates("text")
    def _measure(self, _: str, text: str) -> str:
        try:
            self.length_km = parse_line(text).length_km
        except InputError:
            self.length_km = None
        return text


class ScoredRow(BaseRow):
    """What an event and an incident share: a verdict, and copies of its parts to filter on."""

    __abstract__ = True

    received_at: Mapped[datetime] = mapped_column(default=now, index=True)
    verdict: Mapped[dict[str, Any]]
    time: Mapped[datetime | None] = mapped_column(DateTime, index=True)  # by the device's clock
    fault_type: Mapped[str | None]
    cause: Mapped[str]
    theft_stage: Mapped[str]
    words: Mapped[str]  # case-folded here, since SQLite folds only ASCII

    def set_verdict(self, verdict: dict[str, Any], words: Iterable[str | None]) -> None:
        time = verdict["time"]
        self.verdict, self.fault_type = verdict, verdict["fault_type"]
        self.time = datetime.fromisoformat(time).replace(tzinfo=None) if time else None
        self.cause, self.theft_stage = verdict["cause"]["label"], verdict["theft"]["stage"]
        searched = [*words, verdict["line"], self.fault_type, self.cause, time]
        self.words = " ".join(filter(None, searched)).casefold()


class IncidentRow(ScoredRow):
    """One fault with all that followed it, scored from every end. It holds the label."""

    __tablename__ = "incidents"
    __table_args__ = (
        Index("ix_incidents_line_time", "line", "time"),
        Index("ix_incidents_place", "line", "place_leg", "place_km"),
        _partial("ix_incidents_found", "found_km IS NOT NULL", "line", "listed_at"),
        _partial("ix_incidents_listed", "joined_to IS NULL", "listed_at", "id"),
        *(
            _partial(f"ix_incidents_listed_by_{name}", "joined_to IS NULL", name, "listed_at", "id")
            for name in _FILTERS
        ),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    joined_to: Mapped[int | None]  # it is now part of that one, and stays only for old links
    event_ids: Mapped[list[Any]]  # in the order of their records
    line: Mapped[str | None]  # the hub's name for it
    line_file: Mapped[str | None]  # the digest of the file that it was scored with
    chosen_line_file: Mapped[str | None]  # by a person
    terminals: Mapped[list[Any]] = mapped_column(default=list)  # that it was scored from
    inputs: Mapped[str | None]  # a digest of what it was scored from; None before the first time
    score_at: Mapped[datetime | None] = mapped_column(index=True)  # None while that is up to date
    problem: Mapped[str | None]  # why the verdict is not the hub's own, from all the records
    alarm_id: Mapped[int | None] = mapped_column(index=True)

    label: Mapped[str | None]
    label_state: Mapped[LabelState] = mapped_column(default="unlabelled", index=True)
    labelled_by: Mapped[str | None]
    label_note: Mapped[str] = mapped_column(default="")
    reviewed_by: Mapped[str | None]
    network_wrong_at: Mapped[datetime | None] = mapped_column(index=True)  # by a review
    other_labels: Mapped[list[Any]] = mapped_column(default=list)  # of parts that were joined

    # Where a patrol found the fault. The cause that it found is the label.
    found_leg: Mapped[str | None]  # the terminal that `found_km` counts from, as in a verdict
    found_km: Mapped[float | None]
    found_tower: Mapped[str | None]
    found_by: Mapped[str | None]
    found_at: Mapped[datetime | None]
    notes: Mapped[str] = mapped_column(default="")  # all that people wrote of it, case-folded

    # `derive` sets these whenever a row is saved, so change rows as objects and not by UPDATE.
    kind: Mapped[IncidentKind]
    listed_at: Mapped[datetime] = mapped_column(DateTime)  # `time`, or else `received_at`
    month: Mapped[int]  # of `time`, as 202607; 0 if it has none
    listed_cause: Mapped[str]  # the label, or else the model's cause
    best_cause: Mapped[str]  # that, or the model's family in place of `unknown`
    place_leg: Mapped[str | None]  # the finding, or else a narrow location
    place_km: Mapped[float | None]
    searched: Mapped[str]

    historic: Mapped[bool] = mapped_column(default=False)  # from before an upgrade: not news
    announce_at: Mapped[datetime | None] = mapped_column(index=True)
    announced: Mapped[dict[str, Any] | None]  # the last message about it

    def agrees_with(self, label: str) -> bool:
        """Whether the model named this cause, or named no cause but its family."""
        if self.cause != UNKNOWN:
            return label == self.cause
        return self.verdict["cause"].get("family") == family_of(label) != OTHER

    def add_note(self, note: str) -> None:
        """Let the search find the incident by these words too."""
        if note.casefold() not in self.notes:
            self.notes = f"{self.notes}\n{note.casefold()}"

    def derive(self) -> None:
        """Work out the columns that lists, counts and the search read."""
        at, time = self.verdict["location"], self.time
        is_external = bool(at and at["external"])
        self.kind = "none" if self.fault_type == "none" else "external" if is_external else "fault"
        self.received_at = self.received_at or now()
        self.listed_at = time or self.received_at.astimezone(UTC).replace(tzinfo=None)
        self.month = 100 * time.year + time.month if time else 0
        self.listed_cause = self.best_cause = self.label or self.cause
        if self.best_cause == UNKNOWN:
            self.best_cause = self.verdict["cause"].get("family", UNKNOWN)
        self.place_leg, self.place_km = self.found_leg, self.found_km
        if self.found_km is None and self.kind == "fault" and is_located(at):
            is_narrow = at["high_km"] - at["low_km"] <= SETTINGS.place_width_km
            if is_narrow and abs(at["distance_km"]) < _LONGEST_LINE_KM:
                self.place_leg, self.place_km = at["from"], max(at["distance_km"], 0.0)
        texts = self.words, self.label, self.found_tower, self.notes
        self.searched = " ".join(filter(None, texts)).casefold()


@event.listens_for(IncidentRow, "before_insert")
@event.listens_for(IncidentRow, "before_update")
def _derive(_mapper: object, _connection: object, incident: IncidentRow) -> None:
    incident.derive()


class EventRow(ScoredRow):
    """What one sender sent at one time, with the verdict of that alone."""

    __tablename__ = "events"

    id: Mapped[str] = mapped_column(primary_key=True)
    sender: Mapped[str]
    from_relay: Mapped[bool]
    line: Mapped[str | None] = mapped_column(index=True)
    terminals: Mapped[dict[str, Any]]  # record to terminal, where the sender said
    series: Mapped[str | None]  # a relay's id for the incident; its later verdicts replace earlier
    unread: Mapped[str | None] = mapped_column(index=True)  # a token, until new files are read
    incident_id: Mapped[int | None] = mapped_column(ForeignKey("incidents.id"), index=True)

    incident: Mapped[IncidentRow] = relationship(lazy="joined")  # that of its first record


class RecordRow(BaseRow):
    """One record of an event. A relay's verdict stands in for a record that has not come."""

    __tablename__ = "records"
    __table_args__ = (Index("ix_records_line_start", "line", "start_s"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), index=True)
    incident_id: Mapped[int | None] = mapped_column(ForeignKey("incidents.id"), index=True)
    name: Mapped[str | None]  # within the event's folder; None for a stand-in
    digest: Mapped[str] = mapped_column(index=True)  # of its samples and its terminal
    terminal: Mapped[str]
    line: Mapped[str | None]
    line_file: Mapped[str | None]
    start_s: Mapped[float | None] = mapped_column(Double)
    summary: Mapped[str]  # a `RecordSummary`
    warnings: Mapped[list[Any]] = mapped_column(default=list)  # about its terminal
    pin: Mapped[str | None]  # a person put equal pins together, and different pins apart

    event: Mapped[EventRow] = relationship()


class AlarmRow(BaseRow):
    """The alarm of one theft. Incidents of one night at one place share it."""

    __tablename__ = "alarms"
    __table_args__ = (
        _partial(
            "ix_alarms_open",
            "acknowledged_at IS NULL AND withdrawn_at IS NULL AND joined_to IS NULL",
            "raised_at",
            "id",
        ),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    joined_to: Mapped[int | None]
    incident_id: Mapped[int | None] = mapped_column(ForeignKey("incidents.id"), index=True)
    event_id: Mapped[str] = mapped_column(ForeignKey("events.id"), index=True)
    first_fault_event_id: Mapped[str | None]
    site: Mapped[dict[str, Any] | None]  # as in a verdict's location
    stage: Mapped[str]
    raised_at: Mapped[datetime] = mapped_column(index=True)
    acknowledged_by: Mapped[str | None]
    acknowledged_at: Mapped[datetime | None] = mapped_column(index=True)
    note: Mapped[str] = mapped_column(default="")
    withdrawn_at: Mapped[datetime | None]
    withdrawn_reason: Mapped[str | None]
    announced: Mapped[bool] = mapped_column(default=False)  # the channels take it to be open

    incident: Mapped[IncidentRow] = relationship(lazy="joined")


class MessageRow(BaseRow):
    """What the hub has told its channels."""

    __tablename__ = "messages"

    number: Mapped[int] = mapped_column(primary_key=True)
    incident_id: Mapped[int]
    alarm: Mapped[str | None]  # its id in messages
    fields: Mapped[dict[str, Any]]


class OutboxRow(BaseRow):
    """A message that one channel has yet to deliver."""

    __tablename__ = "outbox"

    channel: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(ForeignKey("messages.number"), primary_key=True)
    refusals: Mapped[int] = mapped_column(default=0)
    due_at: Mapped[datetime] = mapped_column(default=now)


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
    incident_id: Mapped[int | None] = mapped_column(ForeignKey("incidents.id"), index=True)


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
    crossval: Mapped[dict[str, Any] | None]
    trial: Mapped[dict[str, Any] | None]  # of the candidate on the stored incidents


class ChangeRow(BaseRow):
    """An incident on which a run's candidate and its champion differ."""

    __tablename__ = "changes"
    __table_args__ = (
        Index("ix_changes_cause", "run_id", "cause_before", "cause_after", "incident_id"),
        Index("ix_changes_alarm", "run_id", "alarm", "incident_id"),
        Index("ix_changes_against_label", "run_id", "against_label", "incident_id"),
    )

    run_id: Mapped[int] = mapped_column(ForeignKey("runs.id"), primary_key=True)
    incident_id: Mapped[int] = mapped_column(primary_key=True)
    cause_before: Mapped[str]
    cause_after: Mapped[str]
    stage_before: Mapped[str]
    stage_after: Mapped[str]
    alarm: Mapped[str | None]  # "gained" or "lost"
    against_label: Mapped[str | None]  # "better" or "worse", where a label is confirmed


class FeaturesRow(BaseRow):
    """All that a model and the theft rules read of an incident. The records can give it again."""

    __tablename__ = "features"

    incident_id: Mapped[int] = mapped_column(ForeignKey("incidents.id"), primary_key=True)
    version: Mapped[str] = mapped_column(index=True)
    data: Mapped[bytes | None]  # None where the hub has no verdict of its own


class CalibrationRow(BaseRow):
    """The line data that a line's faults call for, until an administrator accepts it."""

    __tablename__ = "calibrations"

    line: Mapped[str] = mapped_column(primary_key=True)
    asked_by: Mapped[str]
    asked_at: Mapped[datetime] = mapped_column(default=now)
    line_file: Mapped[str]  # the digest of the file that it corrects
    offer: Mapped[dict[str, Any] | None]  # None, with no problem, while it is worked out
    problem: Mapped[str | None]


class PromotionRow(BaseRow):
    """The newest row names the champion; before the first, the bundled set is."""

    __tablename__ = "promotions"

    id: Mapped[int] = mapped_column(primary_key=True)
    model: Mapped[str]
    learned_until: Mapped[datetime | None]  # when its run began, if the hub trained it


class MonthCountRow(BaseRow):
    """Incidents by month and cause. Triggers keep all three counts, without joined incidents."""

    __tablename__ = "month_counts"

    month: Mapped[int] = mapped_column(primary_key=True)
    kind: Mapped[IncidentKind] = mapped_column(primary_key=True)
    best_cause: Mapped[str] = mapped_column(primary_key=True)
    label_state: Mapped[LabelState] = mapped_column(primary_key=True)
    has_line: Mapped[bool] = mapped_column(primary_key=True)
    count: Mapped[int]


class LineCountRow(BaseRow):
    """Faults by line and year."""

    __tablename__ = "line_counts"

    line: Mapped[str] = mapped_column(primary_key=True)
    year: Mapped[int] = mapped_column(primary_key=True)  # 0 for the undated
    count: Mapped[int]


class PlaceCountRow(BaseRow):
    """Faults from `cell` − 1 to `cell` + 1 km. The cells overlap, so that no cluster is halved."""

    __tablename__ = "place_counts"

    line: Mapped[str] = mapped_column(primary_key=True)
    place_leg: Mapped[str] = mapped_column(primary_key=True)
    cell: Mapped[int] = mapped_column(primary_key=True)
    count: Mapped[int] = mapped_column(index=True)
