"""A verdict in words, from its JSON form, so that stored verdicts read the same as fresh ones."""

from collections.abc import Callable, Mapping
from typing import Any

from faultcause.models import UNKNOWN, by_family, family_of
from faultcause.pipeline.measurements import SETTINGS as MEASUREMENT_SETTINGS

Fields = Mapping[str, Any]

SHOWN_PROBABILITY = 0.05  # less likely causes are left to the JSON
AT_TERMINAL_KM = 0.05  # a shorter distance would read as 0.0
DISTURBANCES = {"inrush": "transformer inrush", "energisation": "line energisation"}
FAMILY_NAMES = {
    "flashover": "insulator flashover",
    "resistive": "resistive fault",
    "metallic": "metallic contact",
    "cable": "cable fault",
    "other": "another cause",
}
IN_MID_SPAN = ("wind", "object")  # these flash over through open air, at no insulator
EVENT_NAMES = {
    "fault": "fault begins",
    "spread": "fault spreads",
    "pickup": "relay picks up",
    "trip": "relay trips",
    "open": "current stops",  # a healthy phase's also does when only the other end opens
    "restrike": "restrike",
    "cleared": "fault ends",
    "close": "breaker closes",
}


def headline(verdict: Fields) -> str:
    """One sentence: what, where, and why. It says so if the verdict has doubts."""
    is_doubted = bool(verdict.get("doubts"))
    if verdict["theft"]["alarm"]:
        return _theft_headline(verdict) + " (uncertain)" * is_doubted
    words = _finding(verdict)
    if _is_refuted(verdict):  # the model read a resistance and a place that rest on the file
        words += "; the line file does not fit"
    elif verdict["fault_type"] != "none" and not (verdict["location"] or {}).get("external"):
        words += f", {_why(verdict['cause'])}"
    return f"Uncertain: {words}" if is_doubted else words


def other_warnings(verdict: Fields) -> list[str]:
    """The warnings that are not already shown first, as doubts."""
    return [one for one in verdict["warnings"] if one not in verdict.get("doubts", ())]


def theft_reasons(verdict: Fields) -> list[str]:
    """The reasons worth printing: of an alarm, one that was held back, a cut or a lockout."""
    theft = verdict["theft"]
    is_notable = theft["total"] >= theft["threshold"] or verdict["disconnect"]
    is_notable = is_notable or verdict["reclose"]["outcome"] == "lockout"
    is_notable = is_notable or (_is_refuted(verdict) and theft["p1"])
    return list(theft["reasons"]) if is_notable else []


def held_back_by(theft: Fields) -> str | None:
    """Why a total that reaches the threshold is no alarm. In the first release only zones could."""
    if theft["alarm"] or theft["total"] < theft["threshold"]:
        return None
    return "a doubt" if theft.get("held_back") == "doubt" else "the risk zones"


def is_located(location: Fields | None) -> bool:
    """Whether there is a distance on the line that is worth showing as the answer."""
    return bool(location and location["distance_km"] is not None and location.get("usable", True))


def ranked_causes(cause: Fields) -> list[tuple[str, float]]:
    """Each cause with its probability, the likeliest first."""
    return sorted(cause["probabilities"].items(), key=lambda pair: -pair[1])


def family_name(cause: Fields, family: str) -> str:
    """A family in words."""
    first = next((name for name, _ in ranked_causes(cause) if family_of(name) == family), None)
    return family if first in IN_MID_SPAN else FAMILY_NAMES.get(family, family)


def named_family(cause: Fields) -> str | None:
    """The family that the verdict names, in words. The first release's verdicts have none."""
    family = cause.get("family", UNKNOWN)
    return None if family in (UNKNOWN, "other") else family_name(cause, family)


def likely_members(cause: Fields, family: str, most: int = 3) -> str:
    """The likeliest causes of a family, as "lightning 55%, animal 25%"."""
    members = [(name, p) for name, p in ranked_causes(cause) if family_of(name) == family]
    return ", ".join(f"{name} {_chance(p)}" for name, p in members[:most] if p >= SHOWN_PROBABILITY)


def _why(cause: Fields) -> str:
    label, family = cause["label"], named_family(cause)
    if label == "cable":
        return "probably a failure of the cable"
    if label == "other":
        return "probably a cause that the model does not know"
    if label != UNKNOWN:
        return f"{family}: probably {label}" if family else f"probably {label}"
    return f"{family}: {likely_members(cause, cause['family'], 2)}" if family else "cause unknown"


def _is_refuted(verdict: Fields) -> bool:
    return verdict.get("line_check", {}).get("fits") is False


def theft_place(verdict: Fields) -> tuple[str, float] | None:
    """The terminal and the km to send people to: of a cut, or of a location that is usable."""
    theft, location = verdict["theft"], verdict["location"]
    if theft["distance_km"] is None or (location and not is_located(location) and not theft["p2"]):
        return None
    return theft["terminal"], theft["distance_km"]


def _theft_headline(verdict: Fields) -> str:
    words, place = f"THEFT {verdict['theft']['stage'].upper()}", theft_place(verdict)
    return f"{words} {place[1]:.1f} km from {place[0]}" if place else words


def _finding(verdict: Fields) -> str:
    """What happened, and where."""
    fault_type, location, cut = verdict["fault_type"], verdict["location"], verdict["disconnect"]
    if fault_type == "none":
        if cut:
            return f"Conductor cut {_from(cut)}"
        seen = verdict.get("disturbance")
        return f"No fault: {DISTURBANCES.get(seen, seen)}" if seen else "No fault in these records"
    what = f"{fault_type} fault" if fault_type else "Fault"
    if location and location["external"]:
        return f"{what} outside the line"
    if location is None:
        return what
    if not is_located(location):
        return f"{what}, not located"
    where = _from(location)
    if location["distance_km"] < AT_TERMINAL_KM:  # often only where the line's end stopped it
        where = f"within {max(location['high_km'], 0.1):.1f} km of {location['from']}"
    return f"{what} {where}{_kind_in_headline(location.get('section'))}"


def _kind_in_headline(section: Fields | None) -> str:
    if section is None or section["cable_probability"] < SHOWN_PROBABILITY:
        return ""
    is_sure = section["cable_probability"] > 1 - SHOWN_PROBABILITY
    return " in the cable" if is_sure else ", perhaps in the cable"


def summary_rows(verdict: Fields) -> list[tuple[str, str]]:
    """Labelled lines under the headline. What was not determined has no row."""
    location = verdict["location"]
    rows = [
        *(("Doubt", doubt) for doubt in verdict.get("doubts", ())),
        ("Line", verdict["line"]),
        ("Time", verdict["time"] and verdict["time"][:-3].replace("T", " ")),
        ("Fault", _fault(verdict)),
        ("Location", _location(location)),
        ("Section", _section(location and location.get("section"))),
        ("Site", _site(location["site"]) if is_located(location) else None),
        ("Line check", _line_check(verdict.get("line_check"))),
        *(("Relay says", _relay(report)) for report in verdict["relays"]),
        *(("Breaker", text) for end in verdict.get("measurements", ()) for text in _breaker(end)),
        ("Reclose", _reclose(verdict["reclose"])),
        (
            "Cut",
            (cut := verdict["disconnect"]) and f"phase {', '.join(cut['phases'])}, {_from(cut)}",
        ),
        ("Cause", _cause(verdict["cause"])),
        ("Theft", _theft(verdict["theft"])),
    ]
    return [(label, text) for label, text in rows if text]


def measurement_table(verdict: Fields) -> list[tuple[str, ...]]:
    """A header, then a row for each figure that some end has, with a column for each end."""
    ends = verdict.get("measurements", ())
    figures: list[tuple[str, str, Callable[[float], str]]] = [
        ("Fault current", "current_a", _current),
        ("Residual current", "residual_a", _current),
        ("Lowest voltage", "voltage_pu", "{:.2f} pu".format),
        ("Load before", "load_a", _current),
        ("Relay time", "relay_s", _duration),
        ("Breaker time", "breaker_s", _duration),
        ("Clearing time", "clearing_s", _duration),
        ("Dead time", "dead_time_s", _duration),
    ]
    rows = [
        (name, *("-" if end[key] is None else words(end[key]) for end in ends))
        for name, key, words in figures
        if any(end[key] is not None for end in ends)
    ]
    return [("", *(end["terminal"] for end in ends)), *rows] if rows else []


def sequence_table(verdict: Fields) -> list[tuple[str, ...]]:
    """A header, then the time, the end and the words of each event."""
    rows = []
    for each in verdict.get("sequence", ()):
        words, phases = EVENT_NAMES[each["event"]], each["phases"]
        words += f", phase{'s' * (len(phases) > 1)} {', '.join(phases)}" if phases else ""
        words += f" ({each['channel']})" if each["channel"] else ""
        rows.append((f"{each['time_s']:z.3f} s", each["terminal"], words))
    return [("Time", "End", "Event"), *rows] if rows else []


def _current(current_a: float) -> str:
    return f"{current_a:.0f} A" if round(current_a) < 1e3 else f"{current_a / 1e3:.2f} kA"


def _duration(time_s: float) -> str:
    return f"{time_s * 1e3:.0f} ms" if round(time_s, 3) < 1 else f"{time_s:.2f} s"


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
    interval = f"{location['low_km']:.2f} to {location['high_km']:.2f} km"
    if not is_located(location):
        return f"not located: anywhere from {interval} from {location['from']}"
    best = f"{location['distance_km']:.2f} km from {location['from']}"
    return f"{best} (90%: {interval}; {location['method']})"


def _section(section: Fields | None) -> str | None:
    if section is None:
        return None
    kind = "cable" if section["kind"] == "cable" else "overhead line"
    text = f"{kind} from {section['from']} to {section['to']} ({_chance(section['probability'])})"
    in_this_cable = section["probability"] if kind == "cable" else 0.0
    if section["cable_probability"] - in_this_cable >= 0.01:
        text += f"; {_chance(section['cable_probability'])} that it is in a cable"
    return text


def _chance(probability: float) -> str:
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def _line_check(check: Fields | None) -> str | None:
    """A refutation is among the doubts, and a suspected slip among the warnings."""
    return f"fits. {check['reason']}" if check and check["fits"] else None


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


def _breaker(end: Fields) -> list[str]:
    found, terminal = [], end["terminal"]
    limit_s = MEASUREMENT_SETTINGS.slow_breaker_s
    if end["slow_breaker"] and (end["breaker_s"] or 0) > limit_s:
        found.append(f"slow at {terminal}: {_duration(end['breaker_s'])} from trip to interruption")
    elif end["slow_breaker"]:  # it never opened, or was slow at a later trip
        found.append(f"slow at {terminal}: current still flowed {_duration(limit_s)} after a trip")
    if end["restrike"]:
        found.append(f"restrike at {terminal}: the current came back after it had stopped")
    return found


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
    """Each likely family, with its likely causes."""
    parts = []
    for family, probability in by_family(cause["probabilities"]).items():
        if probability >= SHOWN_PROBABILITY:
            members = likely_members(cause, family)
            is_alone = members in ("", f"{family} {_chance(probability)}")
            text = f"{family_name(cause, family)} {_chance(probability)}"
            parts.append(text if is_alone else f"{text} ({members})")
    is_named = cause["label"] != UNKNOWN or named_family(cause)
    return ("" if is_named else "unknown: ") + "; ".join(parts) if parts else None


def _theft(theft: Fields) -> str:
    parts = [f"P{n} {theft[f'p{n}']:.2f}" for n in (1, 2, 3)]
    if theft["network"] is not None:
        parts.append(f"model {theft['total'] - theft['p1'] - theft['p2'] - theft['p3']:+z.2f}")
    state = theft["stage"] if theft["alarm"] else "no alarm"
    if by := held_back_by(theft):
        state = f"alarm held back by {by}"
    if theft["alarm"] and theft["risk_zone"]:
        state += f" in {theft['risk_zone']}"
    return f"{state}: {theft['total']:.2f} against {theft['threshold']:.2f} ({', '.join(parts)})"
