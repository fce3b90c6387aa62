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
class TrainingSettings:
    """The fixed part of the recipe, chosen on simulated validation lines."""

    # The network.
    saturation_deviations: float = 4.0  # inputs saturate here, so one wild value cannot decide
    least_deviation: float = 0.1  # inputs are of order one, and a rare flag must not be magnified
    matrix_dropout: float = 0.3  # an event's matrix is unique, and is otherwise learned by heart

    # The kernel of fine-tuning.
    kernel_centres: int = 400  # examples kept; with the axes, it leaves the file under a megabyte
    kernel_axes: int = 48  # the principal components that likeness is measured in
    kernel_radii: float = 1.4  # its width, in RMS distances of the examples from their mean
    least_relevance: float = 0.3  # an input may tell labels apart although their means agree
    kernel_ridge: float = 1e-3  # keeps two examples that are nearly the same from cancelling
    kernel_gain: float = 30.0  # lets the default steps and rate reach logits of about ten
    kernel_penalty: float = 0.3  # on the squared weights; a plain ridge of 3e-4, at that gain
    state_gain: float = 0.06  # on the trunk's state, whose many terms would outweigh the kernel
    even_weight_rows: int = 150  # fewer real examples than this weigh less than the rehearsal
    rehearsal_rows: int = 800  # simulated examples whose answers must stay

    # Batches, in rows.
    batch_rows: int = 256  # of a new model
    real_weight: int = 20  # simulated examples that a real one counts for, up to `labelled_share`
    least_split_rows: int = 8  # in each part of the split; with fewer, no figure means anything

    # Augmentation. Masking whole groups teaches the model to do without them, as evidence needs.
    masked_group_share: float = 0.06
    sparse_row_share: float = 0.12  # of rows lose many groups, as the theft term asks
    sparse_group_share: float = 0.5
    masked_input_share: float = 0.03
    noise_deviations: float = 0.05  # real instruments differ from simulated ones by more than this
    label_smoothing: float = 0.05  # real labels are few, and sometimes wrong

    # The loss, beside the cross-entropy of the whole network.
    matrix_weight: float = 0.5  # of the matrix's own; without it the features do all the work
    agreement_weight: float = 0.2  # of the divergence between two views of one event

    # Gradient descent.
    least_steps: int = 200  # however few the examples are
    warm_up_share: float = 0.1  # of the steps
    weight_decay: float = 0.5
    selection_rate_ratio: float = 5.0  # the input factors' learning rate over the weights'
    # Dropout, and the L1 penalty on the input factors. Soft targets are less noisy than labels.
    label_regularisation: tuple[float, float] = (0.25, 7e-4)
    distillation_regularisation: tuple[float, float] = (0.1, 2e-4)
    distillation_temperature: float = 1.2  # about what calibration finds for one ensemble member

    # Calibration.
    range_quantile: float = 0.0005  # a range leaves out the rare wild value of a failed measurement
    in_distribution_quantile: float = 0.995  # of events like the training data pass each limit
    learned_distance_ratio: float = 1.25  # new real events lie farther out than the learned ones
    least_excess_limit: float = 1.0  # with few events it would shrink until one input exceeded it
    sure_probability: float = 0.6  # a cause this likely is named, even if few are then unknown
    covariance_shrinkage: float = 0.1  # so that directions with little variance do not dominate
    least_faultless_events: int = 5  # fewer are more likely stray records than a kind of event

    # Evaluation and export.
    least_judged_events: int = 5  # held-out real events; a comparison on fewer is chance
    calibration_bins: int = 10
    least_plotted_examples: int = 10  # a bin with fewer shows only chance
    svm_rows: int = 4_000  # that baseline's cost grows with the square of the rows
    export_tolerance: float = 1e-4  # of a probability; float32 rounding is a tenth of this


SETTINGS = TrainingSettings()


@dataclass(frozen=True)
class TrainParams:
    """The `train` section of params.yaml."""

    start: str = ""  # empty for a new model; `bundled`, `champion` or a file is fine-tuned
    seed: int = 0
    epochs: int = 20  # of a new model
    width: int = 96  # of a new model; keeps it under a megabyte, with an adapter too
    teachers: int = 0  # the size of the ensemble that a new model is distilled from; 0 for none
    learning_rate: float = 0.003  # of a new model
    tuning_steps: int = 150  # of fine-tuning; a few hundred records are learned by then
    tuning_rate: float = 0.01
    labelled_share: float = 0.25  # of each batch of a new model, at most
    unknown_share: float = 0.14  # leaves room below the gate for the chance of a test sample


@dataclass(frozen=True)
class GateLimits:
    """The `gates` section of params.yaml: what a model must meet to become the champion."""

    calibration_error: float = 0.05
    unknown_share: float = 0.2
    megabytes: float = 1.0
    loss_to_baseline: float = 0.0  # of macro-F1
    loss_on_simulated: float = 0.03  # of macro-F1; learning real events may cost a little here


@dataclass(frozen=True)
class Params:
    train: TrainParams = field(default_factory=TrainParams)
    gates: GateLimits = field(default_factory=GateLimits)
    theft: TheftSettings = field(default_factory=TheftSettings)


_SECTIONS = ("simulate", "labelled", "train", "gates", "theft")
_ABOVE_ZERO = ("epochs", "width", "learning_rate", "tuning_steps", "tuning_rate", "labelled_share")

Section = TypeVar("Section", TrainParams, GateLimits)


def read_params(path: Path | None, theft: TheftSettings | None = None) -> Params:
    """Read a params.yaml. The defaults, or `theft`, stand for whatever it leaves out.

    Raises:
        InputError: The file cannot be read, or has wrong keys or values; all are listed at once.
    """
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
    train = _changed(TrainParams(), "train", sections.get("train") or {}, errors)
    gates = _changed(GateLimits(), "gates", sections.get("gates") or {}, errors)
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
