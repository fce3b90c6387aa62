"""Arranges a verdict's JSON and its figures for the templates."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from faultcause.models import UNKNOWN
from faultcause.serving.report.figures import Figures
from faultcause.serving.report.geometry import restated
from faultcause.serving.summary import Fields, summary_rows

SERIES_COLOURS = 8  # in base.css
MIN_LOCATOR_RANGE_KM = 1.0  # a narrower plot would make much of nothing
LEAST_NAMED_PROBABILITY = 0.01


@dataclass(frozen=True)
class Tile:
    title: str
    value: str
    aside: str = ""
    details: tuple[str | None, ...] = ()
    known: bool = True


@dataclass(frozen=True)
class Step:
    """One row of the theft sum, drawn from the running total before it. Per cent of the width."""

    name: str
    meaning: str
    value: float | None
    left: float
    width: float


def tiles(verdict: Fields) -> list[Tile]:
    """What, where, why, and what the protection did. Nothing where there was no fault."""
    if verdict["fault_type"] == "none":
        return []
    words = dict(summary_rows(verdict))
    fault_type, reclose = verdict["fault_type"], verdict["reclose"]
    outcome = {"none": "None seen", "successful": "Held", "lockout": "Lockout"}[reclose["outcome"]]
    return [
        Tile("What", fault_type or "Fault", details=(words.get("Fault"),)),
        _where(verdict, words),
        _why(verdict["cause"]),
        Tile("Reclose", outcome, "", (words.get("Reclose"),), reclose["outcome"] != "none"),
    ]


def _where(verdict: Fields, words: dict[str, str]) -> Tile:
    location = verdict["location"]
    if location is None:
        reason = "see the warnings" if verdict["line"] else "that needs a line file"
        return Tile("Where", "Not located", details=(reason,), known=False)
    if location["external"]:
        return Tile("Where", "Outside the line")
    interval = f"90% interval {location['low_km']:.2f} to {location['high_km']:.2f} km"
    value, aside = f"{location['distance_km']:.2f} km", f"from {location['from']}"
    return Tile("Where", value, aside, (interval, words.get("Site")))


def _why(cause: Fields) -> Tile:
    label = cause["label"]
    rivals = [(name, p) for name, p in ranked_causes(cause) if name != label][:2]
    others = [f"{name} {p:.0%}" for name, p in rivals if p >= LEAST_NAMED_PROBABILITY]
    if label == UNKNOWN:
        detail = f"nearest are {' and '.join(others)}" if others else "the network has no say"
        return Tile("Why", "Unknown", details=(detail,), known=False)
    probability = cause["probabilities"].get(label)
    aside = "" if probability is None else f"{probability:.0%}"
    return Tile(
        "Why", label.capitalize(), aside, (f"then {', '.join(others)}" if others else None,)
    )


def ranked_causes(cause: Fields) -> list[tuple[str, float]]:
    return sorted(cause["probabilities"].items(), key=lambda pair: -pair[1])


def theft_steps(theft: Fields) -> tuple[list[Step], float]:
    """The criteria, the network's share and the total; and where the threshold lies."""
    rules = [theft["p1"], theft["p2"], theft["p3"]]
    sums = [0.0, *accumulate(rules), theft["total"]]
    per_cent = 100 / (1.04 * max(*sums, 1.25 * theft["threshold"], 1e-9))

    def step(name: str, meaning: str, value: float | None, start: float, end: float) -> Step:
        left, width = min(start, end) * per_cent, abs(end - start) * per_cent
        return Step(name, meaning, value, round(left, 2), round(width, 2))

    network = theft["network"]
    share = None if network is None else sums[4] - sums[3]
    steps = [
        step("P1", "permanent or repeated", rules[0], *sums[0:2]),
        step("P2", "conductor cut there", rules[1], *sums[1:3]),
        step("P3", "metallic contact", rules[2], *sums[2:4]),
        step("Network", "no say" if network is None else f"theft {network:.0%}", share, *sums[3:5]),
        step("Total", "", theft["total"], 0, theft["total"]),
    ]
    return steps, round(theft["threshold"] * per_cent, 2)


def relay_results(verdict: Fields, figures: Figures | None) -> list[dict[str, Any]]:
    """Each relay's own result, with our distance counted from the same terminal."""
    location, legs = verdict["location"], figures["legs"] if figures else []

    def ours_km(terminal: str) -> float | None:
        if location is None or location["distance_km"] is None:
            return None
        return restated(legs, location["from"], location["distance_km"], terminal)

    return [{**result, "ours_km": ours_km(result["terminal"])} for result in verdict["relays"]]


def plot_data(verdict: Fields, figures: Figures) -> dict[str, Any]:
    """What report.js reads."""
    cut = figures["cut"] and {**figures["cut"], "cut_km": _cut_km(verdict, figures)}
    return {"waveforms": figures["waveforms"], "locators": _locators(verdict, figures), "cut": cut}


def _cut_km(verdict: Fields, figures: Figures) -> float | None:
    """The cut, counted from the end that was energised, as its curve is."""
    cut = verdict["disconnect"]
    if cut is None:
        return None
    return restated(figures["legs"], cut["from"], cut["distance_km"], figures["cut"]["terminal"])


def _locators(verdict: Fields, figures: Figures) -> dict[str, Any]:
    """The traces of the verdict's methods, on a scale that ignores their wild first windows."""
    location = verdict["location"] or {}
    estimates = {estimate["method"]: estimate for estimate in verdict["estimates"]}
    traces = [trace for trace in figures["locators"]["traces"] if trace["method"] in estimates]
    interval_km = [location.get("low_km"), location.get("high_km")]
    shown_km = [km for km in interval_km if km is not None]
    shown_km += [estimates[trace["method"]]["distance_km"] for trace in traces]
    low_km, high_km = min(shown_km, default=0), max(shown_km, default=0)
    room_km = max(high_km - low_km, MIN_LOCATOR_RANGE_KM) / 2
    return {
        "steady_s": figures["locators"]["steady_s"],
        "interval_km": None if None in interval_km else interval_km,
        "range_km": [low_km - room_km, high_km + room_km],
        "traces": [
            {**trace, "name": trace["method"], "colour": f"series-{index % SERIES_COLOURS}"}
            for index, trace in enumerate(traces)
        ],
    }
