"""The settings of training, and the params.yaml that holds them."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import yaml

from faultcause.models.theft import TheftSettings
from faultcause.pipeline.core import InputError, unknown_name


@dataclass(frozen=True)
class TrainSettings:
    """`start` empty trains a new network; `bundled`, `champion` or a file is fine-tuned."""

    start: str = ""
    seed: int = 0
    epochs: int = 20  # of a new network
    width: int = 112  # of a new network; keeps it under a megabyte, with an adapter too
    teachers: int = 0  # networks trained first, whose mean answer a new one learns
    learning_rate: float = 0.003  # of a new network
    tuning_steps: int = 150  # of fine-tuning; a few hundred records are learned by then
    tuning_rate: float = 0.01
    labelled_share: float = 0.25  # of each batch of a new network, at most
    unknown_share: float = 0.14  # leaves room below the gate for the chance of a test sample


@dataclass(frozen=True)
class Gates:
    """What a model must meet to become the champion."""

    calibration_error: float = 0.05
    unknown_share: float = 0.2
    megabytes: float = 1.0
    loss_to_baseline: float = 0.0  # of macro-F1
    loss_on_simulated: float = 0.03  # of macro-F1; learning real events may cost a little here


@dataclass(frozen=True)
class Params:
    train: TrainSettings = field(default_factory=TrainSettings)
    gates: Gates = field(default_factory=Gates)
    theft: TheftSettings = field(default_factory=TheftSettings)


_SECTIONS = ("simulate", "labelled", "train", "gates", "theft")
_ABOVE_ZERO = ("epochs", "width", "learning_rate", "tuning_steps", "tuning_rate", "labelled_share")

Section = TypeVar("Section", TrainSettings, Gates)


def read_params(path: Path | None, theft: TheftSettings | None = None) -> Params:
    """The settings in a file. The defaults, or `theft`, stand for whatever it leaves out."""
    theft = theft or TheftSettings()
    if path is None:
        return Params(theft=theft)
    try:
        sections = yaml.safe_load(path.read_bytes()) or {}
    except OSError as error:
        raise InputError(path, f"cannot read the settings: {error.strerror}") from None
    except yaml.YAMLError as error:
        raise InputError(path, f"not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(sections, dict) or not all(
        isinstance(section or {}, dict) for section in sections.values()
    ):
        raise InputError(path, f"expected sections of settings: {', '.join(_SECTIONS)}")
    errors = [unknown_name("section", str(n), _SECTIONS) for n in sections if n not in _SECTIONS]
    train = _changed(TrainSettings(), "train", sections.get("train") or {}, errors)
    gates = _changed(Gates(), "gates", sections.get("gates") or {}, errors)
    if errors:
        raise InputError(path, "; ".join(errors))
    changes = {str(key): value for key, value in (sections.get("theft") or {}).items()}
    return Params(train, gates, theft.changed(changes, str(path)))


def _changed(
    defaults: Section, section: str, values: Mapping[Any, Any], errors: list[str]
) -> Section:
    known, changes = asdict(defaults), {}
    for key, value in values.items():
        if key not in known:
            errors.append(unknown_name(f"{section} setting", str(key), known))
            continue
        try:
            changes[key] = _checked(key, value, type(known[key]))
        except ValueError as error:
            errors.append(f"{section}.{key} must be {error}")
    return replace(defaults, **changes)


def _checked(key: str, value: object, kind: type) -> Any:
    if kind is str:
        return str(value or "")
    try:
        number = kind(str(value))  # YAML reads 1e-3 as text
    except ValueError:
        raise ValueError("a whole number" if kind is int else "a number") from None
    if not 0 <= number < math.inf or (key in _ABOVE_ZERO and not number):
        raise ValueError("above 0" if key in _ABOVE_ZERO else "0 or more")
    if key.endswith("_share") and number >= 1:
        raise ValueError("a share below 1")
    return number
