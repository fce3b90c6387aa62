"""A verdict in words, from its JSON form, so that stored verdicts read the same as fresh ones."""

from collections.abc import Mapping
from typing import Any

Fields = Mapping[str, Any]

SHOWN_PROBABILITY = 0.05  # less likely causes are left to the JSON


def headline(verdict: Fields) -> str:
    """One sentence: what, where, and why."""
    fault_type, location = verdict["fault_type"], verdict["location"]
    theft, cut = verdict["theft"], verdict["disconnect"]
    if theft["alarm"]:
        place = ""
        if theft["distance_km"] is not None:
            place = f" {theft['distance_km']:.1f} km from {theft['terminal']}"
        return f"THEFT {theft['stage'].upper()}{place}"
    if fault_type == "none":
        return f"Conductor cut {_from(cut)}" if cut else "No fault in these records"
    what = f"{fault_type} fault" if fault_type else "Fault"
    if location and location["external"]:
        return f"{what} outside the line"
    label = verdict["cause"]["label"]
    why = "cause unknown" if label == "unknown" else f"probably {label}"
    return f"{what} {_from(location)}, {why}" if location else f"{what}, {why}"


def summary_rows(verdict: Fields) -> list[tuple[str, str]]:
    """Labelled lines under the headline. What was not determined has no row."""
    rows = [
        ("Line", verdict["line"]),
        ("Time", verdict["time"] and verdict["time"][:-3].replace("T", " ")),
        ("Fault", _fault(verdict)),
        ("Location", _location(verdict["location"])),
        ("Site", _site(verdict["location"] and verdict["location"]["site"])),
        *(("Relay says", _relay(report)) for report in verdict["relays"]),
        ("Reclose", _reclose(verdict["reclose"])),
        (
            "Cut",
            (cut := verdict["disconnect"]) and f"phase {', '.join(cut['phases'])}, {_from(cut)}",
        ),
        ("Cause", _cause(verdict["cause"])),
        ("Theft", _theft(verdict["theft"])),
    ]
    return [(label, text) for label, text in rows if text]


def _from(place: Fields) -> str:
    return f"{place['distance_km']:.1f} km from {place['from']}"


def _fault(verdict: Fields) -> str | None:
    fault_type = verdict["fault_type"]
    if fault_type == "none":
        return None
    parts = [_type_in_words(fault_type)]
    if verdict["resistance_ohm"] is not None:
        parts.append(f"through {verdict['resistance_ohm']:.1f} ohm")
    if (verdict["inception_s"] or 0) > 0:
        parts.append(f"{verdict['inception_s'] * 1e3:.1f} ms into the record")
    return ", ".join(parts)


def _type_in_words(fault_type: str | None) -> str:
    if fault_type is None:
        return "phases not known"
    if fault_type in ("DC", "ABC"):
        return {"DC": "on the DC line", "ABC": "all three phases"}[fault_type]
    phases = fault_type.removesuffix("G")
    named = f"phase {phases}" if len(phases) == 1 else f"phases {' and '.join(phases)}"
    return f"{named} to earth" if fault_type.endswith("G") else named


def _location(location: Fields | None) -> str | None:
    if location is None:
        return None
    if location["external"]:
        return "outside the line"
    return (
        f"{location['distance_km']:.2f} km from {location['from']} "
        f"(90%: {location['low_km']:.2f} to {location['high_km']:.2f} km; {location['method']})"
    )


def _site(site: Fields | None) -> str | None:
    if site is None:
        return None
    text = "between towers {} and {}".format(*site["span"])
    if site["latitude_deg"] is not None:
        text += f" at {site['latitude_deg']:.5f}, {site['longitude_deg']:.5f}"
    if list(site["search"]) != list(site["span"]):
        text += "; search from {} to {}".format(*site["search"])
    return text


def _relay(report: Fields) -> str:
    what = report["fault_type"] or "fault"
    if report["distance_km"] is None:
        return f"{what} at {report['terminal']}"
    return f"{what}, {report['distance_km']:.2f} km from {report['terminal']}"


def _reclose(reclose: Fields) -> str | None:
    parts = []
    if attempts := reclose["attempts"]:
        last = "locked out" if reclose["outcome"] == "lockout" else "the last one held"
        parts.append(f"{attempts} attempts, {last}" if attempts > 1 else _one_attempt(reclose))
    if (out_s := reclose["arc_extinguished_after_s"]) is not None:
        parts.append(f"secondary arc went out after {out_s:.2f} s")
    elif reclose["secondary_arc"] is not None:
        parts.append("secondary arc burned on" if reclose["secondary_arc"] else "no secondary arc")
    return "; ".join(parts) or None


def _one_attempt(reclose: Fields) -> str:
    return "1 attempt, " + ("locked out" if reclose["outcome"] == "lockout" else "which held")


def _cause(cause: Fields) -> str | None:
    ranked = sorted(cause["probabilities"].items(), key=lambda pair: -pair[1])
    likely = ", ".join(f"{name} {p:.0%}" for name, p in ranked if p >= SHOWN_PROBABILITY)
    if not likely:
        return None
    return f"unknown ({likely})" if cause["label"] == "unknown" else likely


def _theft(theft: Fields) -> str:
    parts = [f"P{n} {theft[f'p{n}']:.2f}" for n in (1, 2, 3)]
    if theft["network"] is not None:
        parts.append(f"model {theft['network']:.0%}")
    state = theft["stage"] if theft["alarm"] else "no alarm"
    if theft["alarm"] and theft["risk_zone"]:
        state += f" in {theft['risk_zone']}"
    return f"{state}: {theft['total']:.2f} against {theft['threshold']:.2f} ({', '.join(parts)})"
