"""Names the cause of an incident with its evidence in words, or says why it cannot."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from faultcause.models.cause import UNKNOWN, Cause
from faultcause.models.context import StrokeMatch, Strokes, match_strokes
from faultcause.models.parameter_set import ParameterSet
from faultcause.models.settings import SETTINGS
from faultcause.pipeline.core import Analysis, Flags, Floats
from faultcause.pipeline.features import group_of, model_input

_METALLIC = ("theft", "excavation")
_FILTERED = (
    "The relay filtered out the harmonics that tell an arc from metal; raw samples would help."
)

Features = Mapping[str, float]


def classify(
    analysis: Analysis, parameter_set: ParameterSet, strokes: Strokes | None = None
) -> Cause:
    """The likeliest cause of an incident, with calibrated probabilities and evidence.

    Args:
        analysis: The incident.
        parameter_set: The model, with its priors by hour and month.
        strokes: Lightning strokes, which change the odds on lightning.

    Returns:
        The cause. It is `unknown` if the event is out of distribution, or too close to call.
    """
    if analysis.fault_type == "DC":
        return Cause(evidence=("The cause network knows AC faults only.",))
    if analysis.fault_type == "none" and not parameter_set.calibration.without_fault:
        return Cause()
    inputs = model_input(analysis)
    if not inputs.features or (analysis.fault_type != "none" and not analysis.trips):
        return Cause(warnings=("The cause is unknown: it needs a few cycles around the fault.",))

    sentences = observations(inputs.features)
    vector = inputs.vector(parameter_set.input_names)
    masks = _group_masks(parameter_set.input_names, tuple(sentences))
    # The first row is the event, and each further one is the event without one group.
    prediction = parameter_set.predict(np.where(masks, np.nan, vector))
    causes, priors, time_ns = parameter_set.causes, parameter_set.priors, analysis.time_ns
    match = match_strokes(strokes, analysis) if strokes and "lightning" in causes else StrokeMatch()
    odds = priors.odds(causes, time_ns) * [match.odds if c == "lightning" else 1 for c in causes]
    context = (*priors.evidence(causes, time_ns), *match.evidence)
    weighed = prediction.probabilities[0] * odds
    probabilities = weighed / weighed.sum()
    ranking = np.argsort(-probabilities, kind="stable")
    ranked = {causes[index]: float(probabilities[index]) for index in ranking}

    if not prediction.in_distribution[0]:
        facts = [f"{sentence}." for sentence in sentences.values()][: SETTINGS.most_observations]
        evidence = (_out_of_distribution(parameter_set, vector), *facts, *context)
        return Cause(UNKNOWN, ranked, evidence, in_distribution=False, warnings=match.warnings)
    (label, first), (runner_up, second) = list(ranked.items())[:2]
    reasons = _reasons(list(sentences.values()), prediction.probabilities[:, ranking[0]], label)
    if first < parameter_set.calibration.least_probability:
        reasons.insert(0, f"Too close to call: {label} {first:.0%}, {runner_up} {second:.0%}.")
        label = UNKNOWN
    elif label in _METALLIC and _is_filtered(analysis):
        reasons.insert(0, _FILTERED)
        label = UNKNOWN
    evidence = (*reasons, *context)
    return Cause(label, ranked, evidence, in_distribution=True, warnings=match.warnings)


def _is_filtered(analysis: Analysis) -> bool:
    ends = [end for each in analysis.trips[:1] for end in each.trip.fault.measurements.values()]
    return bool(ends) and all(end.waveforms.filtered for end in ends)


@lru_cache(maxsize=128)
def _group_masks(names: tuple[str, ...], groups: tuple[str, ...]) -> Flags:
    return np.asarray(np.array(["", *groups])[:, None] == [group_of(name) for name in names])


def _reasons(sentences: list[str], probabilities: Floats, cause: str) -> list[str]:
    """The sentences that moved the probability most, each saying in which direction."""
    bounded = np.clip(probabilities, 1e-6, 1 - 1e-6)
    log_odds = np.log(bounded / (1 - bounded))
    effects = log_odds[0] - log_odds[1:]
    reasons = []
    for index in np.argsort(-np.abs(effects), kind="stable")[: SETTINGS.most_observations]:
        side = "for" if effects[index] > 0 else "against"
        notable = abs(effects[index]) >= SETTINGS.notable_log_odds
        reasons.append(sentences[index] + (f"; this speaks {side} {cause}." if notable else "."))
    return reasons


def _out_of_distribution(parameter_set: ParameterSet, vector: Floats) -> str:
    excess = parameter_set.excess(vector)
    words = "This event is unlike those that the network learned from"
    if excess.sum() <= parameter_set.calibration.excess_limit:
        return f"{words}."
    return f"{words}, most of all in {parameter_set.input_names[int(excess.argmax())]}."


def _figure(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 10 else f"{value:.1f}"


def _counted(count: float, noun: str) -> str:
    return f"{count:.0f} {noun}{'' if count == 1 else 's'}"


def _resistance(f: Features) -> str | None:
    if "ohm" not in f:
        return None
    interval = f"{_figure(f['low_ohm'])} to {_figure(f['high_ohm'])} Ω"
    return f"The fault resistance is {_figure(f['ohm'])} Ω ({interval})"


def _arc(f: Features) -> str | None:
    if "third_harmonic" not in f:
        return None
    words = f"The fault current holds {_figure(100 * f['third_harmonic'])}% third harmonic"
    if abs(growth := f.get("growth", 0.0)) >= SETTINGS.notable_growth_share:
        words += f" and {'grows' if growth > 0 else 'falls'} by {abs(growth):.0%}"
    if "arc_over_misfit" not in f:
        return words
    if f["arc_over_misfit"] < SETTINGS.notable_arc_over_misfit:
        return f"{words}, with no arc voltage above the noise"
    size = (
        f"{_figure(f['arc_kv'])} kV" if "arc_kv" in f else f"{f.get('arc_pu', 0):.1%} of the crest"
    )
    return f"{words}, with an arc voltage of about {size}"


def _onset(f: Features) -> str | None:
    if f.get("gradual"):
        return f"The current built up gradually, over {_figure(f.get('rise_cycles', 0))} cycles"
    if "from_peak_deg" not in f:
        return None
    return f"The fault began {f['from_peak_deg']:.0f}° from the voltage peak"


def _before(f: Features) -> str | None:
    if bursts := f.get("burst_half_cycles"):
        size = f"{f.get('burst_share', 0):.0%} of the fault current"
        return f"Before the fault the current jumped in {_counted(bursts, 'half cycle')}, by {size}"
    if "unrest" not in f:
        return None
    if f["unrest"] < SETTINGS.notable_unrest_ratio:
        return "No leakage or burst shows before the fault"
    return f"Beforehand the faulted phase was {f['unrest']:.0f} times as unsteady as a healthy one"


def _secondary_arc(f: Features) -> str | None:
    if "present" not in f:
        return None
    if not f["present"]:
        return "The open phase shows no secondary arc"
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
        parts.append("the line locked out" if f["lockout"] else held)
    return " and ".join(parts).capitalize()


def _cut(f: Features) -> str | None:
    if f.get("found"):
        return f"The test energisation found {_counted(f['phases'], 'phase')} cut"
    if f.get("still_shorted"):
        return "The line was still shorted at the test energisation"
    return "The test energisation found no cut" if "found" in f else None


def _line(f: Features) -> str | None:
    if not (share := round(f.get("cable_share", 0.0), 2)):
        return None
    return f"The stretch that holds the fault is {share:.0%} cable"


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
    "burning": _arc,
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
    sentences = {group: _SENTENCES[group](measured) for group, measured in groups.items()}
    return {group: sentence for group, sentence in sentences.items() if sentence}
