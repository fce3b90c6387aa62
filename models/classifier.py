"""Names the cause of an incident: the model's likelihood, times the priors and other clues."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from faultcause.models.cause import OTHER, UNKNOWN, Cause, Clue, by_family
from faultcause.models.evidence import observations
from faultcause.models.parameter_set import ParameterSet
from faultcause.models.priors import Exposure
from faultcause.models.settings import SETTINGS
from faultcause.pipeline.core import Analysis, Flags, Floats, Integers, frozen
from faultcause.pipeline.features import INPUT_NAMES, ModelInput, group_of, model_input

# The feature groups that hold what the theft rules read, which must not count twice.
_READ_BY_THEFT_RULES = (
    *("resistance", "arc", "burning", "matrix"),  # P3
    *("reclose", "again", "secondary_arc", "cut"),  # P1 and P2
)
_FILTERED = (
    "The relay filtered out the harmonics that tell an arc from metal; raw samples would help."
)
_LOW_RESISTANCE = (
    "The fault has only a few ohms, and shows no slow start. A charred branch can be like that, "
    "but so can an arc through an animal or debris, so it is not called resistive."
)
_SIMULATED = "The model learned from simulated faults only; it has seen no real one."


@frozen(eq=False)
class CauseFacts:
    """All that naming a cause reads of an analysis. The hub stores it, to try other models on."""

    vector: Floats  # on the model's scale; `ask_model` needs all of INPUT_NAMES
    has_fault: bool
    is_filtered: bool  # by every relay that saw the first fault
    exposure: Exposure
    is_low_resistance: bool = False  # surely, and from the start

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        inputs: ModelInput | None = None,
        names: Sequence[str] = INPUT_NAMES,
    ) -> "CauseFacts | None":
        """None where no model can name a cause. Give `inputs` if they are at hand."""
        has_fault = analysis.fault_type != "none"
        if analysis.fault_type == "DC" or (has_fault and not analysis.trips):
            return None
        inputs = inputs or model_input(analysis)
        if not inputs.features:
            return None
        vector = inputs.vector(names).astype(np.float32).astype(float)  # as the model reads it
        is_low = _is_low_resistance(inputs.features)
        return cls(vector, has_fault, _is_filtered(analysis), Exposure.of(analysis), is_low)


@frozen(eq=False)
class ModelAnswer:
    """What a model makes of one incident, before the priors."""

    probabilities: Floats
    in_distribution: bool
    theft_likelihood: float | None


def classify(analysis: Analysis, parameter_set: ParameterSet, clues: Sequence[Clue] = ()) -> Cause:
    """The probability of each cause of an incident, with the evidence in words.

    P(cause) ∝ ((1 − ε)·L + ε/K) × prior × the clues' odds. L is the model's answer with its K
    causes equally common, and ε the chance that it misreads the record. For `other`, L is 1/K.

    Args:
        analysis: The incident.
        parameter_set: The model, with its priors.
        clues: What else is known, such as lightning strokes or wildfires.

    Returns:
        The cause. Its label and its family are each `unknown` unless they are likely enough.
    """
    if analysis.fault_type == "DC":
        return Cause(evidence=("The cause model knows AC faults only.",))
    if analysis.fault_type == "none" and not parameter_set.calibration.without_fault:
        return Cause()
    inputs = model_input(analysis)
    facts = CauseFacts.of(analysis, inputs, parameter_set.input_names)
    if facts is None:
        return Cause(warnings=("The cause is unknown: it needs a few cycles around the fault.",))

    sentences = observations(inputs.features)
    vector = facts.vector
    masks = _masks(parameter_set.input_names, tuple(sentences))
    prediction = parameter_set.predict(np.where(masks, np.nan, vector))
    whole, for_theft, *without_group = prediction.probabilities
    answer = _answer(parameter_set, whole, for_theft, bool(prediction.in_distribution[0]))

    # The groups whose absence changes the model's answer most come first.
    changes = [np.abs(row - whole).sum() for row in without_group]
    ranked = sorted(zip(changes, sentences.values(), strict=True), key=lambda pair: -pair[0])
    reasons = [f"{sentence}." for _, sentence in ranked[: SETTINGS.most_observations]]
    if not answer.in_distribution:
        reasons.insert(0, _out_of_distribution(parameter_set, vector))
    return replace(name_cause(facts, answer, parameter_set, clues, reasons), inputs=inputs)


def ask_model(many: Sequence[CauseFacts], parameter_set: ParameterSet) -> list[ModelAnswer | None]:
    """The model's answer for each of many incidents, in one pass; None where it does not apply."""
    if not many:
        return []
    names = parameter_set.input_names
    vectors = np.array([facts.vector for facts in many])[:, _places(names)]
    whole, for_theft = (
        parameter_set.predict(np.where(mask, np.nan, vectors)) for mask in _masks(names, ())
    )
    rows = whole.probabilities, for_theft.probabilities, whole.in_distribution.tolist()
    knows_quiet = parameter_set.calibration.without_fault
    return [
        _answer(parameter_set, *row) if facts.has_fault or knows_quiet else None
        for facts, *row in zip(many, *rows, strict=True)
    ]


def name_cause(
    facts: CauseFacts,
    answer: ModelAnswer,
    parameter_set: ParameterSet,
    clues: Sequence[Clue] = (),
    reasons: Sequence[str] = (),
) -> Cause:
    """The cause, from the model's answer, the priors and the clues. `reasons` open the evidence."""
    whole, is_known = answer.probabilities, answer.in_distribution
    likelihoods = _likelihoods(whole, parameter_set, is_known)
    clues = [parameter_set.priors.clue(tuple(likelihoods), facts.exposure), *clues]
    probabilities = _posterior(likelihoods, clues)
    label = _named(probabilities, SETTINGS.named_cause_probability)
    family = _named(by_family(probabilities), SETTINGS.named_family_probability)
    if not is_known:
        label = UNKNOWN
        if family != _named(by_family(dict(zip(parameter_set.causes, whole, strict=True))), 0.0):
            family = UNKNOWN  # the priors alone would have named it
    if family == "metallic" and facts.is_filtered:
        reasons, label, family = [_FILTERED, *reasons], UNKNOWN, UNKNOWN
    if family == "resistive" and facts.is_low_resistance:
        reasons, label, family = [_LOW_RESISTANCE, *reasons], UNKNOWN, UNKNOWN

    evidence = [*reasons, *(sentence for clue in clues for sentence in clue.evidence)]
    return Cause(
        label,
        probabilities,
        (*evidence, _SIMULATED) if parameter_set.is_simulated else tuple(evidence),
        in_distribution=is_known,
        warnings=tuple(warning for clue in clues for warning in clue.warnings),
        family=family,
        theft_likelihood=answer.theft_likelihood,
    )


def _answer(
    parameter_set: ParameterSet, whole: Floats, for_theft: Floats, is_known: bool
) -> ModelAnswer:
    causes = parameter_set.causes
    has_theft = is_known and "theft" in causes
    theft = float(for_theft[causes.index("theft")]) if has_theft else None
    return ModelAnswer(whole, is_known, theft)


@lru_cache(maxsize=4)
def _places(names: tuple[str, ...]) -> Integers:
    return np.array([INPUT_NAMES.index(name) for name in names], np.int64)


def _likelihoods(answer: Floats, parameter_set: ParameterSet, is_known: bool) -> dict[str, float]:
    """The model's answer, mixed with a flat one so that it cannot rule out a common cause."""
    misread = SETTINGS.misread_share
    if not is_known:
        misread = SETTINGS.misread_share_out_of_distribution
    elif parameter_set.is_simulated:
        misread = SETTINGS.misread_share_simulated
    flat = 1 / len(answer)
    mixed = (1 - misread) * answer + misread * flat
    other = {OTHER: flat} if parameter_set.priors.allows_other else {}
    return {**other, **dict(zip(parameter_set.causes, mixed.tolist(), strict=True))}


def _posterior(likelihoods: Mapping[str, float], clues: Sequence[Clue]) -> dict[str, float]:
    """The likeliest first."""
    weights = dict(likelihoods)
    for clue in clues:
        weights = {cause: weight * clue.odds.get(cause, 1.0) for cause, weight in weights.items()}
    total = sum(weights.values())
    return {cause: weights[cause] / total for cause in sorted(weights, key=lambda c: -weights[c])}


def _named(ranked: Mapping[str, float], least_probability: float) -> str:
    name, probability = next(iter(ranked.items()))
    return name if probability >= least_probability else UNKNOWN


def _is_filtered(analysis: Analysis) -> bool:
    ends = [end for each in analysis.trips[:1] for end in each.trip.fault.measurements.values()]
    return bool(ends) and all(end.waveforms.filtered for end in ends)


def _is_low_resistance(features: Mapping[str, float]) -> bool:
    is_low = features.get("resistance.high_ohm", np.inf) < SETTINGS.least_resistive_ohm
    return is_low and not features.get("onset.gradual")


@lru_cache(maxsize=128)
def _masks(names: tuple[str, ...], groups: tuple[str, ...]) -> Flags:
    """The inputs to hide: none, those that the theft rules read, and then each group in turn."""
    own = [group_of(name) for name in names]
    hidden = [(), _READ_BY_THEFT_RULES, *((group,) for group in groups)]
    return np.array([[group in row for group in own] for row in hidden])


def _out_of_distribution(parameter_set: ParameterSet, vector: Floats) -> str:
    excess = parameter_set.excess(vector)
    words = "This event is unlike those that the model learned from"
    if excess.sum() > parameter_set.calibration.excess_limit:
        words += f", most of all in {parameter_set.input_names[int(excess.argmax())]}"
    return f"{words}, so the model counts for little."
