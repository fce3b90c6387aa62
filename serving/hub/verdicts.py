"""The verdict's JSON as a schema, which checks what relays send and describes the API."""

import json
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictFloat, model_validator

from faultcause.pipeline.core import FaultType, Outcome
from faultcause.serving.hub.errors import NotYetError
from faultcause.serving.hub.names import MAX_LINE_NAME_CHARACTERS
from faultcause.serving.storable import storable
from faultcause.serving.verdict import SCHEMA


def _iso_time(text: str) -> str:
    datetime.fromisoformat(text)
    return text


def _storable(value: object) -> object:
    if isinstance(value, dict):
        return {storable(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_storable, value))
    return storable(value) if isinstance(value, str) else value


Number = Annotated[StrictFloat, Field(allow_inf_nan=False)]
Stage = Literal["none", "suspected", "confirmed"]


class _Part(BaseModel):
    model_config = ConfigDict(extra="allow")  # a later release may add keys within one schema


class Site(_Part):
    span: tuple[str, str]
    search: tuple[str, str]
    latitude_deg: Number | None
    longitude_deg: Number | None

    @model_validator(mode="after")
    def _both_coordinates_or_neither(self) -> Self:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("a site needs both coordinates or neither")
        return self


class Location(_Part):
    external: bool
    terminal: str = Field(alias="from")
    distance_km: Number | None
    low_km: Number | None
    high_km: Number | None
    method: str
    site: Site | None

    @model_validator(mode="after")
    def _placed_unless_external(self) -> Self:
        if not self.external and None in (self.distance_km, self.low_km, self.high_km):
            raise ValueError("a location on the line needs its distance and interval")
        return self


class Estimate(_Part):
    method: str
    distance_km: Number
    spread_km: Number


class Reclose(_Part):
    attempts: int
    outcome: Outcome
    secondary_arc: bool | None
    arc_extinguished_after_s: Number | None


class Disconnect(_Part):
    terminal: str = Field(alias="from")
    distance_km: Number
    phases: str


class RelayResult(_Part):
    terminal: str
    fault_type: str | None
    distance_km: Number | None


class Cause(_Part):
    label: str
    probabilities: dict[str, Number]
    evidence: list[str]


class Theft(_Part):
    p1: Number
    p2: Number
    p3: Number
    network: Number | None
    total: Number
    threshold: Number
    stage: Stage
    alarm: bool
    reasons: list[str]
    terminal: str | None
    distance_km: Number | None
    risk_zone: str | None


class Verdict(_Part):
    """What `faultcause score --json` prints."""

    version: int = Field(alias="schema")
    line: str | None = Field(max_length=MAX_LINE_NAME_CHARACTERS)
    time: Annotated[str, AfterValidator(_iso_time)] | None
    fault_type: FaultType | None
    inception_s: Number | None
    location: Location | None
    estimates: list[Estimate]
    resistance_ohm: Number | None
    reclose: Reclose
    disconnect: Disconnect | None
    relays: list[RelayResult]
    cause: Cause
    theft: Theft
    model: str | None
    warnings: list[str]

    @model_validator(mode="before")
    @classmethod
    def _admit(cls, sent: object) -> object:
        version = sent.get("schema") if isinstance(sent, dict) else None
        if isinstance(version, int) and version > SCHEMA:
            raise NotYetError("verdict", f"has schema {version}; upgrade the hub to take it")
        return _storable(sent)

    def to_dict(self) -> dict[str, Any]:
        return dict(json.loads(self.model_dump_json(by_alias=True)))
