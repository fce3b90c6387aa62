"""Places from echoes, which need no common clock."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from faultcause.pipeline.travelling_wave.places import Path, Place

# A prior on the velocity can be no tighter than this, or the fit below becomes singular.
_LEAST_VELOCITY_SPREAD = 1e-5


@dataclass(frozen=True)
class Echo:
    """A later copy of the first wave at one terminal."""

    lag_s: float
    spread_s: float  # a standard deviation of the lag
    size: float  # signed, as a share of the first wave
    weight: float  # from 0 to 1: how much it looks like a fault's echo


def agreement(echo: Echo, lag_s: float, slack_s: float) -> float:
    """From 1 where an echo comes at an expected lag, to 0 where it is clearly another."""
    misfit = (echo.lag_s - lag_s) / math.hypot(echo.spread_s, slack_s)
    return max(0.0, 1 - (misfit / 4) ** 2)


def best_echo(echoes: Iterable[Echo], lag_s: float, slack_s: float) -> tuple[float, Echo | None]:
    """The echo that best bears out an expected lag, and how well: its weight times agreement."""
    rated = [(echo.weight * agreement(echo, lag_s, slack_s), echo) for echo in echoes]
    support, echo = max(rated, key=lambda pair: pair[0], default=(0.0, None))
    return (support, echo) if support > 0 else (0.0, None)


def is_multiple(echo: Echo, earlier: Echo) -> bool:
    """Whether an echo comes when an earlier one has made its round trip several times."""
    trips = round(echo.lag_s / earlier.lag_s)
    return trips >= 2 and agreement(echo, trips * earlier.lag_s, trips * earlier.spread_s) > 0.5


def fit_place(near: Place, echoes: Mapping[str, Echo]) -> Place:
    """The place that fits each terminal's round trip, lag = 2·delay·(1 + ε), by least squares.

    ε is the error of the velocity. Echoes from both sides of the fault measure it, and then the
    place is T₁ / (T₁ + T₂) of the way whatever the velocity is.
    """
    path = near.path
    rows = [[0.0, 1 / max(path.velocity_spread, _LEAST_VELOCITY_SPREAD)]]
    misfits = [0.0]
    for terminal, echo in echoes.items():
        delay_s = near.delay_s(terminal)
        away = _direction(path, terminal, near.time_s)
        rows.append([2 * away / echo.spread_s, 2 * delay_s / echo.spread_s])
        misfits.append((echo.lag_s - 2 * delay_s) / echo.spread_s)
    inverse = np.linalg.pinv(np.array(rows) * [path.transit_s, 1.0])
    shift, stretch = inverse @ misfits
    time_s = near.time_s + shift * path.transit_s / (1 + stretch)
    residual = np.array(rows) @ [shift * path.transit_s, stretch] - misfits
    scatter = max(1.0, float(residual @ residual) / max(len(echoes) - 1, 1))
    spread_s = path.transit_s * math.sqrt(scatter * float(inverse[0] @ inverse[0]))
    spread_s = math.hypot(spread_s, path.uneven_s) if len(echoes) > 1 else spread_s
    return Place(path, float(np.clip(time_s, 0, path.transit_s)), spread_s)


def distinct(places: Sequence[Place], within_s: float) -> list[int]:
    """The indices of the places that no earlier one is near."""
    kept: list[int] = []
    for index, place in enumerate(places):
        if not any(place.is_near(places[other], within_s) for other in kept):
            kept.append(index)
    return kept


def _direction(path: Path, terminal: str, time_s: float) -> float:
    """1 where moving along the path leads away from a terminal, else -1."""
    if terminal in (path.start, path.end):
        return 1.0 if terminal == path.start else -1.0
    return math.copysign(1.0, time_s - path.joins_s[terminal][0])
