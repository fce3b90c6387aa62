"""A locator's answer along one route, before it is restated for the user."""

from dataclasses import dataclass

from faultcause.pipeline.core import Estimate, Resistance, Route
from faultcause.pipeline.location.uncertainty import Interval


@dataclass(frozen=True, eq=False)
class Fix:
    """Distances count from the start of `route`. `distance_km` is None for an external fault."""

    method: str
    route: Route
    distance_km: Interval | None
    estimates: tuple[Estimate, ...] = ()
    resistance: Resistance | None = None
    steady_s: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()

    @property
    def width_km(self) -> float:
        return self.distance_km.high - self.distance_km.low if self.distance_km else float("inf")


def resistance_from(interval: Interval, all_ends: bool) -> Resistance:
    """A resistance cannot be negative, however the errors fall."""
    held = interval.within(0.0, float("inf"))
    return Resistance(held.value, held.low, held.high, all_ends)
