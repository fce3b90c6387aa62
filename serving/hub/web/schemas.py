"""The JSON objects of the API."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AliasPath, BaseModel, ConfigDict, Field, FiniteFloat

from faultcause.serving.hub.listing import EventFilter
from faultcause.serving.hub.tables import LabelState, RunState, UserRole
from faultcause.serving.hub.trainer import ComparisonJson, CrossvalJson
from faultcause.serving.hub.trials import TrialJson
from faultcause.serving.hub.validation import CheckedVerdict, Text
from faultcause.serving.hub.web.access import MAX_ROW_ID, Note
from faultcause.serving.verdict_json import SiteJson, TheftStage

RowNumber = Annotated[int, Field(ge=1, le=MAX_ROW_ID)]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")  # a misspelt key must not pass for a default


class _Response(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class PageQuery(_Request):
    limit: int = Field(default=100, ge=1, le=1000)
    offset: int = Field(default=0, ge=0, le=MAX_ROW_ID)


class EventQuery(PageQuery, EventFilter):
    pass


class AlarmQuery(PageQuery):
    acknowledged: bool | None = None
    withdrawn: bool = Field(False, description="The withdrawn alarms, in place of the others")


class DecisionQuery(PageQuery):
    event_id: str | None = Field(None, description="Those about this event's incident")
    incident: RowNumber | None = None


class ForwardedEvent(BaseModel):
    """The relay is known by its token. Other keys are ignored."""

    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._:-]{0,127}$")]
    verdict: CheckedVerdict
    terminal: Text | None = None
    alarm_id: Text | None = Field(None, max_length=128, description="The relay's own; not used")
    incident: Text | None = Field(None, max_length=128, description="The relay's own id for it")


class Rescoring(_Request):
    line: str | None = Field(None, description="One of the hub's lines, in place of the event's")


class Joining(_Request):
    incident: RowNumber = Field(description="The other incident")
    note: Note = ""


class Splitting(_Request):
    events: list[str] = Field([], description="The ids of the events to split off")
    records: list[RowNumber] = Field([], description="Or of single records")
    note: Note = ""


class NewLabel(_Request):
    cause: str
    note: Note = ""


class NewFinding(_Request):
    """What is left out stays as it was."""

    cause: str | None = Field(None, description="It becomes the incident's label")
    tower: Text | None = Field(None, description="One that the line's file lists")
    distance_km: FiniteFloat | None = Field(None, description="In place of a tower")
    terminal: Text | None = Field(None, description="That the distance counts from; else the first")
    note: Note = ""


class Review(_Request):
    label: str = Field(description="The label under review, as last seen")
    cause: str = Field(description="The true cause")
    note: Note = ""


class CauseName(_Request):
    name: str


class Acknowledgement(_Request):
    stage: TheftStage = Field(description="As last seen; an alarm that has since risen is refused")
    note: Note = ""


class NewLine(_Request):
    text: str = Field(description="A line file")


class NewRelay(_Request):
    name: str
    url: str | None = None
    certificate: str | None = Field(None, description="PEM, to trust for an https URL")
    push_token: str | None = Field(None, description="If the relay already has one")


class Push(_Request):
    model: str = Field(description="The champion's id, as last seen")
    relays: list[str] | None = Field(None, description="The canary first; all if absent")


class NewUser(_Request):
    name: str
    role: UserRole
    password: str | None = Field(None, description="None for an account that only has a token")


class UserChange(_Request):
    role: UserRole | None = None
    active: bool | None = None
    password: str | None = None


def _of_incident(name: str) -> Any:
    return Field(validation_alias=AliasPath("incident", name))


class EventJson(_Response):
    """The verdict is of this event alone. The label is its incident's."""

    id: str
    received_at: datetime
    sender: str
    from_relay: bool
    verdict: CheckedVerdict
    incident: int = Field(validation_alias="incident_id")
    label: str | None = _of_incident("label")
    label_state: LabelState = _of_incident("label_state")
    labelled_by: str | None = _of_incident("labelled_by")
    label_note: str = _of_incident("label_note")
    reviewed_by: str | None = _of_incident("reviewed_by")


class OtherLabelJson(_Response):
    label: str
    by: str | None
    note: str


class NoteJson(_Response):
    at: datetime
    by: str
    note: str


class FindingJson(_Response):
    cause: str | None = Field(validation_alias="label")
    tower: str | None = Field(validation_alias="found_tower")
    distance_km: float | None = Field(validation_alias="found_km")
    terminal: str | None = Field(validation_alias="found_leg", description="As a location's `from`")
    placed_by: str | None = Field(validation_alias="found_by")
    placed_at: datetime | None = Field(validation_alias="found_at")
    notes: list[NoteJson] = Field(description="Those that are not the incident's `label_note`")


class IncidentJson(_Response):
    id: int
    received_at: datetime
    line: str | None = Field(description="The hub's name for it")
    events: list[str] = Field(validation_alias="event_ids")
    terminals: list[str] = Field(description="That the hub has records from")
    verdict: CheckedVerdict
    problem: str | None = Field(description="Why the verdict is a sender's, and not the hub's own")
    alarm: int | None = Field(validation_alias="alarm_id")
    label: str | None
    label_state: LabelState
    labelled_by: str | None
    label_note: str
    reviewed_by: str | None
    other_labels: list[OtherLabelJson] = Field(description="Of parts that were joined")
    finding: FindingJson = Field(description="What people found; the rest is null")


class RecordJson(_Response):
    id: int
    event_id: str
    name: str | None = Field(description="None while the hub has only the relay's verdict")
    terminal: str


class AlarmJson(_Response):
    id: int
    event_id: str
    incident: int = Field(validation_alias="incident_id")
    first_fault_event_id: str | None
    site: SiteJson | None
    stage: TheftStage
    raised_at: datetime
    acknowledged_by: str | None
    acknowledged_at: datetime | None
    note: str
    withdrawn_at: datetime | None
    withdrawn_reason: str | None


class DecisionJson(_Response):
    at: datetime
    by: str
    action: str
    detail: str
    note: str
    event_id: str | None
    incident: int | None = Field(validation_alias="incident_id")


class LineJson(_Response):
    name: str
    text: str
    updated_by: str
    updated_at: datetime


class RunJson(_Response):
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
    comparison: ComparisonJson | None
    crossval: CrossvalJson | None
    trial: TrialJson | None
    problem: str | None


class ChampionJson(_Response):
    id: str
    causes: list[str]
    provenance: dict[str, Any]


class RelayJson(_Response):
    name: str
    url: str | None
    line: str | None
    model: str | None
    problem: str | None
    checked_at: datetime | None
    last_event_at: datetime | None
    heard_at: datetime | None
    silent_since: datetime | None


class PushResultJson(_Response):
    outcome: Literal["activated", "unchanged", "failed", "skipped"]
    model: str | None
    detail: str


class UserJson(_Response):
    name: str
    role: UserRole
    active: bool


class TokenJson(_Response):
    token: str
