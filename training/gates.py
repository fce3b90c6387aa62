"""The gates that a model must pass to become the champion."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from faultcause.datasets import Examples
from faultcause.models import ParameterSet
from faultcause.training.data import TrainingData
from faultcause.training.metrics import answers_of, summary
from faultcause.training.settings import SETTINGS, GateLimits

_COMPARED = {
    "macro_f1": "macro-F1",
    "accuracy": "accuracy",
    "unknown_share": "share unknown",
    "calibration_error": "calibration error",
}


@dataclass(frozen=True)
class GateResult:
    name: str
    passed: bool
    detail: str
    evaluated: bool = True  # False where there was too little to judge by, which is no pass


@dataclass(frozen=True)
class ChampionComparison:
    """One figure of the candidate beside the champion's, on the same examples."""

    name: str
    candidate: float
    champion: float | None


@dataclass(frozen=True)
class GateReport:
    gates: tuple[GateResult, ...]
    scores: tuple[ChampionComparison, ...]

    @property
    def passed(self) -> bool:
        return all(gate.passed for gate in self.gates)

    @property
    def evaluated(self) -> bool:
        return all(gate.evaluated for gate in self.gates)


def check_gates(
    candidate: ParameterSet,
    champion: ParameterSet | None,
    metrics: Mapping[str, Any],
    data: TrainingData,
    limits: GateLimits,
) -> GateReport:
    """`metrics` is the candidate's evaluation. No gate looks at the simulated test lines."""
    gates = _own_gates(candidate, metrics, limits)
    real, least = data.labelled_test, SETTINGS.least_judged_events
    if len(data.labelled_train) and real.events < least:
        detail = f"not evaluated: {real.events} could be held out, and {least} are needed"
        gates.append(GateResult("real events", False, detail, evaluated=False))
        real = real[:0]
    scores = []
    for name, examples, allowance in (
        ("simulated events", data.simulated.validation, limits.loss_on_simulated),
        ("held-out real events", real, 0.0),
    ):
        if len(examples):
            compared = _compare(candidate, champion, examples, name)
            scores += compared
            ours, theirs = compared[0].candidate, compared[0].champion
            if theirs is not None:
                detail = f"macro-F1 {ours:.3f} against {theirs:.3f}, on {len(examples)} examples"
                detail += f"; it may lose {allowance:g}" if allowance else ""
                gates.append(GateResult(f"champion on {name}", ours >= theirs - allowance, detail))
    return GateReport(tuple(gates), tuple(scores))


def _own_gates(
    candidate: ParameterSet, metrics: Mapping[str, Any], limits: GateLimits
) -> list[GateResult]:
    own = metrics["validation"]
    error, unknown, f1 = own["calibration_error"], own["unknown_share"], own["macro_f1"]
    # A small sample shows some error even for perfect probabilities.
    most_error = max(limits.calibration_error, own["chance_calibration_error"])
    best, rival = max((s["validation"]["macro_f1"], n) for n, s in metrics["baselines"].items())
    megabytes = len(candidate.network) / 1e6
    return [
        GateResult(
            "calibration", error <= most_error, f"error {error:.3f}, at most {most_error:.3f}"
        ),
        GateResult(
            "unknown",
            unknown <= limits.unknown_share,
            f"{unknown:.1%} of simulated events, at most {limits.unknown_share:.0%}",
        ),
        GateResult(
            "size",
            megabytes <= limits.megabytes,
            f"{megabytes:.2f} MB of ONNX, at most {limits.megabytes:g}",
        ),
        GateResult(
            "baselines",
            f1 >= best - limits.loss_to_baseline,
            f"macro-F1 {f1:.3f} against {best:.3f} for the best, {rival.replace('_', ' ')}",
        ),
    ]


def _compare(
    candidate: ParameterSet, champion: ParameterSet | None, examples: Examples, kind: str
) -> list[ChampionComparison]:
    ours = summary(answers_of(candidate, examples))
    theirs = summary(answers_of(champion, examples)) if champion else {}
    return [
        ChampionComparison(f"{words} on {kind}", ours[k], theirs.get(k))
        for k, words in _COMPARED.items()
    ]
