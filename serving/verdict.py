"""The answer for one incident, and its JSON."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

from faultcause.models import Cause
from faultcause.models.theft import History, Theft
from faultcause.pipeline.core import (
    Analysis,
    EndMeasurements,
    Line,
    LineCheck,
    Location,
    Site,
    frozen,
    iso_time,
)
from faultcause.pipeline.location import find_section, is_usable

if TYPE_CHECKING:
    from faultcause.serving.verdict_json import (
        DisconnectJson,
        EventJson,
        LocationJson,
        MeasurementJson,
        RecloseJson,
        SectionJson,
        SiteJson,
        TheftJson,
        VerdictJson,
    )

SCHEMA = 1


@frozen(eq=False)
class Verdict:
    """What happened, where, why, and whether it is theft."""

    analysis: Analysis
    cause: Cause
    theft: Theft
    model: str | None  # the parameter set's id; None if the rules had to work alone
    history: History  # with this incident added: store it, and give it to the next `score`
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The object that `faultcause score --json` prints, in the form of `VerdictJson`."""
        analysis, placement = self.analysis, self.analysis.placement
        at, line, check = placement.location, analysis.line, analysis.line_check
        fields: VerdictJson = {
            "schema": SCHEMA,
            "line": analysis.line.name if analysis.line else None,
            "time": None if analysis.time_ns is None else iso_time(analysis.time_ns),
            "fault_type": analysis.fault_type,
            "inception_s": analysis.inception_s,
            "location": _location(at, line, check) if at else None,
            "estimates": [
                {"method": e.method, "distance_km": e.distance_km, "spread_km": e.spread_km}
                for e in placement.estimates
            ],
            "resistance_ohm": placement.resistance.value_ohm if placement.resistance else None,
            "reclose": _reclose(analysis),
            "disconnect": _disconnect(analysis),
            "relays": [
                {"terminal": name, "fault_type": r.fault_type, "distance_km": r.distance_km}
                for name, r in analysis.relay_reports.items()
            ],
            "cause": {
                "label": self.cause.label,
                "probabilities": dict(self.cause.probabilities),
                "family": self.cause.family,
                "families": dict(self.cause.families),
                "evidence": list(self.cause.evidence),
            },
            "theft": _theft(self.theft),
            "model": self.model,
            "warnings": list(self.warnings),
            "doubts": _doubts(analysis),
            "line_check": {
                "fits": check.fits,
                "factors": dict(check.factors),
                "reason": check.reason,
            },
            "disturbance": analysis.incident.disturbance if analysis.fault_type == "none" else None,
            "measurements": _measurements(analysis),
            "sequence": [
                cast("EventJson", each._asdict())
                for each in analysis.incident.measurements.sequence
            ],
        }
        return cast(dict[str, Any], _rounded(fields))


def _doubts(analysis: Analysis) -> list[str]:
    check = analysis.line_check
    refuted = [f"The line file does not fit. {check.reason}"] if check.fits is False else []
    return list(dict.fromkeys([*refuted, *analysis.doubts]))


def _measurements(analysis: Analysis) -> list[MeasurementJson]:
    """One for each end that has a record, even if it supports no figure, as on a DC line."""
    if analysis.fault_type == "none":
        return []
    incident = analysis.incident
    ends = {each.terminal: each for each in incident.measurements.ends}
    return [
        cast("MeasurementJson", ends.get(terminal, EndMeasurements(terminal))._asdict())
        for terminal in dict.fromkeys(each.terminal for each in incident.waveforms)
    ]


def _location(location: Location, line: Line | None, check: LineCheck) -> LocationJson:
    return {
        "external": location.external,
        "from": location.terminal,
        "distance_km": location.distance_km,
        "low_km": location.low_km,
        "high_km": location.high_km,
        "method": location.method,
        "site": _site(location.site) if location.site else None,
        "usable": line is not None and is_usable(line, location),
        "section": _section(location, line, check) if line else None,
    }


def _section(location: Location, line: Line, check: LineCheck) -> SectionJson | None:
    found = find_section(line, location, check)
    if found is None:
        return None
    return {
        "from": found.segment.start,
        "to": found.segment.end,
        "kind": found.segment.kind,
        "probability": found.probability,
        "cable_probability": found.cable_probability,
    }


def _site(site: Site) -> SiteJson:
    return {
        "span": list(site.span),
        "search": list(site.search),
        "latitude_deg": site.latitude_deg,
        "longitude_deg": site.longitude_deg,
    }


def _reclose(analysis: Analysis) -> RecloseJson:
    trips = [located.trip for located in analysis.trips]
    reclosed = [trip for trip in trips if trip.attempts]
    arc = trips[0].secondary_arc if trips else None
    return {
        "attempts": sum(trip.attempts for trip in trips),
        "outcome": reclosed[-1].outcome if reclosed else "none",
        "secondary_arc": arc.present if arc else None,
        "arc_extinguished_after_s": arc.extinguished_after_s if arc else None,
    }


def _disconnect(analysis: Analysis) -> DisconnectJson | None:
    cut = analysis.cut_test.disconnect if analysis.cut_test else None
    if cut is None:
        return None
    return {"from": cut.terminal, "distance_km": cut.distance_km, "phases": cut.phases}


def _theft(theft: Theft) -> TheftJson:
    return {
        "p1": theft.p1,
        "p2": theft.p2,
        "p3": theft.p3,
        "network": theft.network,
        "total": theft.total,
        "threshold": theft.threshold,
        "stage": theft.stage,
        "reasons": list(theft.reasons),
        "terminal": theft.terminal,
        "distance_km": theft.distance_km,
        "risk_zone": theft.risk_zone,
        "alarm": theft.alarm,
        "held_back": theft.held_back,
    }


def _rounded(value: object) -> object:
    """Plain Python values, without digits that no measurement could support."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return round(float(value), 6) if isinstance(value, float) else value
