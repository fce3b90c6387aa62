"""The schema of a verdict's JSON.

mypy checks `Verdict.to_dict` against these types, and the hub checks what relays send against
them. Declare a new key as `NotRequired`, because stored verdicts and older relays lack it.
"""

from typing import TYPE_CHECKING, Literal, NotRequired

from faultcause.pipeline.core import EventKind, FaultType, Outcome

if TYPE_CHECKING:
    from typing import TypedDict
else:
    try:  # Before Python 3.12 pydantic reads only this one, and it installs it.
        from typing_extensions import TypedDict
    except ModuleNotFoundError:
        from typing import TypedDict

TheftStage = Literal["none", "suspected", "confirmed"]

_From = TypedDict("_From", {"from": str})  # the terminal that distances count from


class SiteJson(TypedDict):
    span: list[str]  # two towers
    search: list[str]  # the two towers that enclose the interval
    latitude_deg: float | None
    longitude_deg: float | None


class SectionJson(_From):
    to: str  # with `from`, the nodes at the segment's ends
    kind: Literal["overhead", "cable"]
    probability: float  # that the fault is in this segment
    cable_probability: float  # that it is in any cable


class LocationJson(_From):
    external: bool
    distance_km: float | None
    low_km: float | None
    high_km: float | None
    method: str
    site: SiteJson | None
    usable: NotRequired[bool]  # whether the interval is narrow enough to shorten a patrol
    section: NotRequired[SectionJson | None]  # on a line that has a cable


class LineCheckJson(TypedDict):
    fits: bool | None
    factors: dict[str, float]
    reason: str


class EstimateJson(TypedDict):
    method: str
    distance_km: float
    spread_km: float


class RecloseJson(TypedDict):
    attempts: int
    outcome: Outcome
    secondary_arc: bool | None
    arc_extinguished_after_s: float | None


class DisconnectJson(_From):
    distance_km: float
    phases: str


class MeasurementJson(TypedDict):
    terminal: str
    current_a: float | None
    residual_a: float | None
    voltage_pu: float | None
    load_a: float | None
    clearing_s: float | None
    dead_time_s: float | None
    relay_s: float | None
    breaker_s: float | None
    slow_breaker: bool | None
    restrike: bool | None


class EventJson(TypedDict):
    time_s: float
    terminal: str
    event: EventKind
    phases: str
    channel: str | None


class RelayReportJson(TypedDict):
    terminal: str
    fault_type: str | None
    distance_km: float | None


class CauseJson(TypedDict):
    label: str
    probabilities: dict[str, float]
    evidence: list[str]
    family: NotRequired[str]
    families: NotRequired[dict[str, float]]


class TheftJson(TypedDict):
    p1: float
    p2: float
    p3: float
    network: float | None  # the model's probability of theft, with all causes equally common
    total: float
    threshold: float
    stage: TheftStage
    reasons: list[str]
    terminal: str | None
    distance_km: float | None
    risk_zone: str | None
    alarm: bool
    held_back: NotRequired[str | None]


class VerdictJson(TypedDict):
    """What `faultcause score --json` prints."""

    schema: int
    line: str | None
    time: str | None
    fault_type: FaultType | None
    inception_s: float | None
    location: LocationJson | None
    estimates: list[EstimateJson]
    resistance_ohm: float | None
    reclose: RecloseJson
    disconnect: DisconnectJson | None
    relays: list[RelayReportJson]
    cause: CauseJson
    theft: TheftJson
    model: str | None
    warnings: list[str]
    doubts: NotRequired[list[str]]
    line_check: NotRequired[LineCheckJson]
    disturbance: NotRequired[str | None]
    measurements: NotRequired[list[MeasurementJson]]
    sequence: NotRequired[list[EventJson]]
