"""The JSON objects of the API."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from faultcause.serving.hub.comparison import Comparison
from faultcause.serving.hub.events import EventFilter
from faultcause.serving.hub.names import Text
from faultcause.serving.hub.tables import LabelState, RunState, UserRole
from faultcause.serving.hub.verdicts import CheckedVerdict
from faultcause.serving.hub.web.inputs import MAX_ROW_ID, Note
from faultcause.serving.verdict import TheftStage


class _Given(BaseModel):
    model_config = ConfigDict(extra="forbid")  # a misspelt key must not pass for a default


class _Shown(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class Page(_Given):
    limit: int = Field(default=100, ge=1, le=1000)
    offset: int = Field(default=0, ge=0, le=MAX_ROW_ID)


class EventQuery(Page, EventFilter):
    pass


class AlarmQuery(Page):
    acknowledged: bool | None = None


class DecisionQuery(Page):
    event_id: str | None = None


class Forwarded(BaseModel):
    """The relay is known by its token. Other keys are ignored."""

    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._:-]{0,127}$")]
    verdict: CheckedVerdict
    terminal: Text | None = None
    alarm_id: Text | None = Field(
        default=None, max_length=128, description="Shared by an alarm's events"
    )


class Rescoring(_Given):
    line: str | None = Field(
        default=None, description="One of the hub's lines, in place of the event's"
    )


class Label(_Given):
    cause: str
    note: Note = ""


class Review(_Given):
    label: str = Field(description="The label under review, as last seen")
    cause: str = Field(description="The true cause")
    note: Note = ""


class Cause(_Given):
    name: str


class Acknowledgement(_Given):
    stage: TheftStage = Field(description="As last seen; an alarm that has since risen is refused")
    note: Note = ""


class NewLine(_Given):
    text: str = Field(description="A line file")


class NewRelay(_Given):
    name: str
    url: str | None = None
    certificate: str | None = Field(default=None, description="PEM, to trust for an https URL")
    push_token: str | None = Field(default=None, description="If the relay already has one")


class Push(_Given):
    model: str = Field(description="The champion's id, as last seen")
    relays: list[str] | None = Field(default=None, description="The canary first; all if absent")


class NewUser(_Given):
    name: str
    role: UserRole
    password: str | None = Field(
        default=None, description="None for an account that only has a token"
    )


class UserChange(_Given):
    role: UserRole | None = None
    active: bool | None = None
    password: str | None = None


class Event(_Shown):
    id: str
    received_at: datetime
    sender: str
    from_relay: bool
    verdict: CheckedVerdict
    label: str | None
    label_state: LabelState
    labelled_by: str | None
    label_note: str
    reviewed_by: str | None


class Alarm(_Shown):
    id: int
    event_id: str
    stage: TheftStage
    raised_at: datetime
    acknowledged_by: str | None
    acknowledged_at: datetime | None
    note: str


class Decision(_Shown):
    at: datetime
    by: str
    action: str
    detail: str
    note: str
    event_id: str | None


class Line(_Shown):
    name: str
    text: str
    updated_by: str
    updated_at: datetime


class Run(_Shown):
    id: int
    state: RunState
    started_by: str
    started_at: datetime
    finished_at: datetime | None
    events: int
    stage: str
    done: int
    total: int
    champion: str
    candidate: str | None
    comparison: Comparison | None
    problem: str | None


class Champion(_Shown):
    id: str
    causes: list[str]
    provenance: dict[str, Any]


class Relay(_Shown):
    name: str
    url: str | None
    line: str | None
    model: str | None
    problem: str | None
    checked_at: datetime | None
    last_event_at: datetime | None


class Enrolment(_Shown):
    name: str
    push_token: str
    hub_token: str


class PushResult(_Shown):
    outcome: Literal["activated", "unchanged", "failed", "skipped"]
    model: str | None
    detail: str


class User(_Shown):
    name: str
    role: UserRole
    active: bool


class Token(_Shown):
    token: str
