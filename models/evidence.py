"""What was measured of a fault, in sentences: one for each group of the model's features.

What a measurement means is said from physics, never from the model: the model only picks which
sentences are shown.
"""

from collections.abc import Callable, Mapping

from faultcause.models.settings import SETTINGS

Features = Mapping[str, float]


def _figure(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 10 else f"{value:.1f}"


def _volts(kv: float) -> str:
    return f"{_figure(kv)} kV" if kv >= 1 else f"{1e3 * kv:.0f} V"


def _counted(count: float, noun: str) -> str:
    return f"{count:.0f} {noun}{'' if count == 1 else 's'}"


def _resistance(f: Features) -> str | None:
    if "ohm" not in f:
        return None
    low, high = _figure(f["low_ohm"]), _figure(f["high_ohm"])
    words = f"The fault resistance is {_figure(f['ohm'])} Ω ({low} to {high} Ω)"
    if f["low_ohm"] > SETTINGS.most_flashover_ohm:
        return f"{words}, more than an arc and a tower's footing usually have"
    if f["high_ohm"] < SETTINGS.most_metal_ohm:
        return f"{words}, which fits both a short arc and metal"
    return words


def _arc(f: Features) -> str | None:
    if "flashovers" not in f:
        return None
    margin = SETTINGS.arc_standard_errors
    if f["ua_over_error"] > margin and f["flashovers"] > SETTINGS.most_metal_arc_share:
        return f"The voltage shows an arc of about {_volts(f['ua_kv'])}"
    if abs(f["flashovers"]) + margin * f["flashovers_error"] < 1:
        most = _volts(abs(f["ua_kv"]) + margin * f["ua_error_kv"])
        return f"The arc voltage reads under {most}: metal, or a VT that hides a flashover's arc"
    return "The voltage is not clean enough to tell an arc from metal"


def _current(f: Features) -> str | None:
    if "third_harmonic" not in f:  # filtered, or too slow to tell: a rise may be the filter's own
        return None
    parts = []
    if f["third_harmonic"] >= SETTINGS.notable_harmonic_share:
        parts.append(f"holds {_figure(100 * f['third_harmonic'])}% third harmonic")
    # A CT that comes out of saturation also gives a growing current, from a distorted start.
    began_clean = f.get("first_third_harmonic", 0.0) < SETTINGS.clean_harmonic_share
    # Under 16 samples a cycle a filter can go unnoticed, and its rise would pass for growth.
    growth = f.get("growth", 0.0) if "fifth_harmonic" in f else 0.0
    if began_clean and abs(growth) >= SETTINGS.notable_growth_share:
        parts.append(f"{'grows' if growth > 0 else 'falls'} by {abs(growth):.0%}")
    return f"The fault current {' and '.join(parts)}" if parts else None


def _onset(f: Features) -> str | None:
    if f.get("gradual"):
        cycles = _figure(f.get("rise_cycles", 0))
        return f"The current built up over {cycles} cycles; a flashover starts at once"
    if "from_peak_deg" not in f:
        return None
    words = f"The fault began {f['from_peak_deg']:.0f}° from the voltage peak"
    if f["from_peak_deg"] > SETTINGS.far_from_peak_deg:
        return f"{words}, where the line's own voltage seldom breaks down insulation"
    return words


def _before(f: Features) -> str | None:
    if bursts := f.get("burst_half_cycles"):
        size = f"{f.get('burst_share', 0):.0%} of the fault current"
        return f"Before the fault the current jumped in {_counted(bursts, 'half cycle')}, by {size}"
    if "unrest" not in f:
        return None
    if f["unrest"] < SETTINGS.notable_unrest_ratio:
        return "No leakage or burst rises above the recorder's noise before the fault"
    return f"Beforehand the faulted phase was {f['unrest']:.0f} times as unsteady as a healthy one"


def _secondary_arc(f: Features) -> str | None:
    if "present" not in f:
        return None
    if not f["present"]:
        return "The open phase shows no secondary arc, so something solid still joined it to earth"
    if "burned_s" in f:
        return f"A secondary arc went out after {f['burned_s']:.2f} s"
    return "A secondary arc burned and was not seen to go out"


def _reclose(f: Features) -> str | None:
    if "trips" not in f:
        return None
    parts = [f"the line faulted {f['trips']:.0f} times"] if f["trips"] > 1 else []
    if f["failed"]:
        parts.append(f"{_counted(f['failed'], 'reclose')} failed")
    if "lockout" in f:
        held = "the last reclose held" if parts else "the reclose held"
        parts.append("the line locked out" if f["lockout"] else f"{held}, so the fault was gone")
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]])).capitalize()


def _cut(f: Features) -> str | None:
    if f.get("found"):
        return f"The test energisation found {_counted(f['phases'], 'phase')} cut"
    if f.get("still_shorted"):
        return "The line was still shorted at the test energisation"
    return "The test energisation found no cut" if "found" in f else None


def _line(f: Features) -> str | None:
    if not (share := round(f.get("cable_share", 0.0), 2)):
        return None
    return f"The part of the line that may hold the fault is {share:.0%} cable"


def _fault(f: Features) -> str | None:
    if not f.get("phases"):
        return None
    words = f"The fault took {_counted(f['phases'], 'phase')}{' to earth' if f['earth'] else ''}"
    words += ", then spread" if f["evolved"] else ""
    return words + (f" and lasted {_figure(f['cycles'])} cycles" if "cycles" in f else "")


def _transients(f: Features) -> str | None:
    # A fault's own onset and clearing are edges too, and other groups describe them better.
    if "lead_cycles" in f or "current_striking_cycles" not in f:
        return None
    struck = _counted(f["current_strikes"], "half cycle")
    return f"The current has sharp edges in {struck}, over {f['current_striking_cycles']:g} cycles"


_SENTENCES: Mapping[str, Callable[[Features], str | None]] = {
    "fault": _fault,
    "resistance": _resistance,
    "arc": _arc,
    "burning": _current,
    "onset": _onset,
    "before": _before,
    "secondary_arc": _secondary_arc,
    "reclose": _reclose,
    "cut": _cut,
    "line": _line,
    "transients": _transients,
}


def observations(features: Features) -> dict[str, str]:
    """By group, a sentence with its measured values and no full stop."""
    groups: dict[str, dict[str, float]] = {group: {} for group in _SENTENCES}
    for full_name, value in features.items():
        group, _, name = full_name.partition(".")
        if group in groups:
            groups[group][name] = value
    if features.get("fault.saturated"):  # the harmonics and the growth are then the CT's
        del groups["burning"]
    if features.get("resolution.filtered"):  # the filter's ramp adds to the fault's length
        groups["fault"].pop("cycles", None)
    sentences = {group: _SENTENCES[group](measured) for group, measured in groups.items()}
    return {group: sentence for group, sentence in sentences.items() if sentence}
