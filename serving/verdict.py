"""The answer for one incident, and its JSON form."""

from dataclasses import asdict, dataclass
from typing import Any

from faultcause.models import Cause
from faultcause.models.theft import History, Theft
from faultcause.pipeline.core import Analysis, Location, iso_time

SCHEMA = 1


@dataclass(frozen=True, eq=False)
class Verdict:
    """What happened, where, why, and whether it is theft."""

    analysis: Analysis
    cause: Cause
    theft: Theft
    model: str | None  # the parameter set's id; None if the rules had to work alone
    history: History  # with this incident added: store it, and give it to the next `score`
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The object that `faultcause score --json` prints."""
        analysis, placement = self.analysis, self.analysis.placement
        resistance = placement.resistance
        return _rounded(
            {
                "schema": SCHEMA,
                "line": analysis.line.name if analysis.line else None,
                "time": self._time(),
                "fault_type": analysis.fault_type,
                "inception_s": analysis.inception_s,
                "location": _location(placement.location) if placement.location else None,
                "estimates": [
                    {"method": e.method, "distance_km": e.distance_km, "spread_km": e.spread_km}
                    for e in placement.estimates
                ],
                "resistance_ohm": resistance.value_ohm if resistance else None,
                "reclose": self._reclose(),
                "disconnect": self._disconnect(),
                "relays": [
                    {"terminal": name, "fault_type": r.fault_type, "distance_km": r.distance_km}
                    for name, r in analysis.relay_reports.items()
                ],
                "cause": {
                    "label": self.cause.label,
                    "probabilities": dict(self.cause.probabilities),
                    "evidence": self.cause.evidence,
                },
                "theft": {**asdict(self.theft), "alarm": self.theft.alarm},
                "model": self.model,
                "warnings": self.warnings,
            }
        )

    def _time(self) -> str | None:
        time_ns = self.analysis.time_ns
        return None if time_ns is None else iso_time(time_ns)

    def _reclose(self) -> dict[str, Any]:
        trips = [located.trip for located in self.analysis.trips]
        tried = [trip for trip in trips if trip.attempts]
        arc = trips[0].secondary_arc if trips else None
        return {
            "attempts": sum(trip.attempts for trip in trips),
            "outcome": tried[-1].outcome if tried else "none",
            "secondary_arc": arc.present if arc else None,
            "arc_extinguished_after_s": arc.extinguished_after_s if arc else None,
        }

    def _disconnect(self) -> dict[str, Any] | None:
        cut = self.analysis.cut_test.disconnect if self.analysis.cut_test else None
        if cut is None:
            return None
        return {"from": cut.terminal, "distance_km": cut.distance_km, "phases": cut.phases}


def _location(location: Location) -> dict[str, Any]:
    return {
        "external": location.external,
        "from": location.terminal,
        "distance_km": location.distance_km,
        "low_km": location.low_km,
        "high_km": location.high_km,
        "method": location.method,
        "site": asdict(location.site) if location.site else None,
    }


def _rounded(fields: dict[str, Any]) -> dict[str, Any]:
    """Plain Python values, without digits that no measurement could support."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return _rounded(value)
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return round(float(value), 6) if isinstance(value, float) else value

    return {key: plain(value) for key, value in fields.items()}
