"""Names the cause of an incident, or says why it cannot."""

from functools import lru_cache

import numpy as np

from faultcause.models.cause import UNKNOWN, Cause
from faultcause.models.context import Strokes, weigh_context
from faultcause.models.evidence import observations
from faultcause.models.parameter_set import ParameterSet
from faultcause.pipeline.core import Analysis, Flags, Floats
from faultcause.pipeline.features import network_input, topic_of

# A topic speaks for or against a cause if the odds change by half as much again without it.
_TELLING_LOG_ODDS = 0.4
_MOST_OBSERVATIONS = 5  # what a reader takes in at a glance
_METALLIC = ("theft", "excavation")
_FILTERED = (
    "The relay filtered out the harmonics that tell an arc from metal; raw samples would help."
)


def classify(
    analysis: Analysis, parameter_set: ParameterSet, strokes: Strokes | None = None
) -> Cause:
    """The likeliest cause with calibrated probabilities and evidence, or `unknown`."""
    if analysis.fault_type == "DC":
        return Cause(evidence=("The cause network knows AC faults only.",))
    if analysis.fault_type == "none" and not parameter_set.calibration.without_fault:
        return Cause()
    inputs = network_input(analysis)
    if not inputs.features or (analysis.fault_type != "none" and not analysis.trips):
        return Cause(warnings=("The cause is unknown: it needs a few cycles around the fault.",))

    said = observations(inputs.features)
    vector = inputs.vector(parameter_set.input_names)
    masks = _topic_masks(parameter_set.input_names, tuple(said))
    # The first row is the event, and each further one is the event without one topic.
    prediction = parameter_set.predict(np.where(masks, np.nan, vector))
    context = weigh_context(analysis, parameter_set.causes, parameter_set.calendar, strokes)
    weighed = prediction.probabilities[0] * context.odds
    probabilities = weighed / weighed.sum()
    ranking = np.argsort(-probabilities, kind="stable")
    ranked = {parameter_set.causes[index]: float(probabilities[index]) for index in ranking}

    if not prediction.familiar[0]:
        facts = [f"{sentence}." for sentence in said.values()][:_MOST_OBSERVATIONS]
        evidence = (_unfamiliar(parameter_set, vector), *facts, *context.evidence)
        return Cause(UNKNOWN, ranked, evidence, familiar=False, warnings=context.warnings)
    (label, first), (rival, second) = list(ranked.items())[:2]
    reasons = _reasons(list(said.values()), prediction.probabilities[:, ranking[0]], label)
    if first < parameter_set.calibration.least_probability:
        reasons.insert(0, f"Too close to call: {label} {first:.0%}, {rival} {second:.0%}.")
        label = UNKNOWN
    elif label in _METALLIC and _is_filtered(analysis):
        reasons.insert(0, _FILTERED)
        label = UNKNOWN
    evidence = (*reasons, *context.evidence)
    return Cause(label, ranked, evidence, familiar=True, warnings=context.warnings)


def _is_filtered(analysis: Analysis) -> bool:
    shots = [shot for each in analysis.trips[:1] for shot in each.trip.fault.measurements.values()]
    return bool(shots) and all(shot.waveforms.filtered for shot in shots)


@lru_cache(maxsize=128)
def _topic_masks(names: tuple[str, ...], topics: tuple[str, ...]) -> Flags:
    return np.asarray(np.array(["", *topics])[:, None] == [topic_of(name) for name in names])


def _reasons(sentences: list[str], probabilities: Floats, cause: str) -> list[str]:
    """The sentences that moved the network most, each with the way that it moved it."""
    bounded = np.clip(probabilities, 1e-6, 1 - 1e-6)
    log_odds = np.log(bounded / (1 - bounded))
    effects = log_odds[0] - log_odds[1:]
    reasons = []
    for index in np.argsort(-np.abs(effects), kind="stable")[:_MOST_OBSERVATIONS]:
        side = "for" if effects[index] > 0 else "against"
        telling = abs(effects[index]) >= _TELLING_LOG_ODDS
        reasons.append(sentences[index] + (f"; this speaks {side} {cause}." if telling else "."))
    return reasons


def _unfamiliar(parameter_set: ParameterSet, vector: Floats) -> str:
    excess = parameter_set.excess(vector)
    words = "This event is unlike those that the network learned from"
    if excess.sum() <= parameter_set.calibration.excess_limit:
        return f"{words}."
    return f"{words}, most of all in {parameter_set.input_names[int(excess.argmax())]}."
