"""The life of a theft alarm, for relays and the hub alike. Verdicts are in their JSON form."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from faultcause.pipeline.incidents import WINDOWS


def is_same_theft(
    one: Mapping[str, Any], other: Mapping[str, Any], line_km: float, scored_apart_s: float
) -> bool:
    """Whether the alarms of two incidents on a line are one night's tries at one place.

    `scored_apart_s` counts only if a verdict has no time, since a backlog is scored all at once.
    """
    apart_s = scored_apart_s
    if one["time"] and other["time"]:
        first, second = (datetime.fromisoformat(each["time"]) for each in (one, other))
        apart_s = (first - second).total_seconds()
    if abs(apart_s) > WINDOWS.same_theft_s:
        return False
    here, there = one["theft"], other["theft"]
    if here["distance_km"] is None or there["distance_km"] is None:
        return True
    near = abs(here["distance_km"] - there["distance_km"]) <= WINDOWS.same_theft_share * line_km
    return bool(near and here["terminal"] == there["terminal"])


def withdrawal_reason(verdict: Mapping[str, Any]) -> str:
    """One sentence on why an incident that raised an alarm, and now has this verdict, is none."""
    theft, location = verdict["theft"], verdict["location"]
    if location and location["external"]:
        return "Further records place the fault outside the line."
    if theft["total"] >= theft["threshold"]:
        return "Further records place the fault outside the risk zones."
    total = f"{theft['total']:.2f}, under the threshold of {theft['threshold']:g}"
    if verdict["reclose"]["outcome"] == "successful":
        return f"Further records show that the reclose held, so the theft total is {total}."
    return f"With further records the theft total is {total}."
