"""A parameter set: everything that a device needs to name causes, in one file of plain data."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, field
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from faultcause.models.archive import MANIFEST, MAX_BYTES, pack, unpack, with_manifest
from faultcause.models.cause import UNKNOWN
from faultcause.models.priors import Priors
from faultcause.models.runtime import NetworkError, run_network
from faultcause.models.settings import SETTINGS
from faultcause.models.theft import TheftSettings
from faultcause.pipeline.core import Flags, Floats, InputError, frozen, to_datetime
from faultcause.pipeline.features import INPUT_NAMES

SUFFIX = ".fcps"
BUNDLED_PATH = Path(__file__).with_name("default" + SUFFIX)
_NETWORK, _SELF_TEST = "network.onnx", "self_test.json"


@frozen()
class InputRange:
    """One input of the model, by its name, with the range that training saw."""

    name: str
    low: float
    high: float


@frozen(eq=False)
class Prediction:
    """The model's answer for each row of inputs."""

    probabilities: Floats
    in_distribution: Flags


@frozen()
class ProbabilityCalibration:
    """The temperature, and the limits for answering `unknown`; fitted on validation events."""

    temperature: float
    least_probability: float  # below it, training's scores count the model's answer as withheld
    distance_limit: float  # past it, the hidden state is unlike any in training
    excess_limit: float  # past it, the inputs lie too far outside their ranges
    without_fault: bool = False  # training included records that show no fault

    def __post_init__(self) -> None:
        limits = (self.temperature, self.distance_limit, self.excess_limit)
        if not (all(0 < limit < np.inf for limit in limits) and 0 <= self.least_probability <= 1):
            raise ValueError("the calibration is out of range")

    def apply(self, logits: Floats, distance: Floats, excess: Floats) -> Prediction:
        in_distribution = (distance <= self.distance_limit) & (
            excess.sum(axis=-1) <= self.excess_limit
        )
        return Prediction(softmax(logits / self.temperature), in_distribution)


def softmax(logits: Floats) -> Floats:
    """Probabilities from logits, along the last axis."""
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))


def input_ranges(inputs: Sequence[InputRange]) -> tuple[Floats, Floats]:
    """The low and the high ends of the ranges, as two arrays."""
    return np.array([item.low for item in inputs]), np.array([item.high for item in inputs])


def range_excess(inputs: Floats, low: Floats, high: Floats) -> Floats:
    """How far each input lies outside its range, in widths of that range; 0 where missing."""
    outside = np.fmax(np.fmax(low - inputs, inputs - high), 0.0)
    # Inputs are of order one, so this keeps a range that was constant in training finite.
    return np.asarray(outside / np.maximum(high - low, 1.0))


@frozen(eq=False)
class SelfTest:
    """Inputs, and the probabilities that PyTorch gave for them."""

    inputs: Floats
    probabilities: Floats


@frozen(eq=False)
class ParameterSet:
    """A trained model with its causes, inputs, calibration, theft settings and origin."""

    network: bytes = field(repr=False)  # ONNX
    causes: tuple[str, ...]
    inputs: tuple[InputRange, ...] = field(repr=False)
    calibration: ProbabilityCalibration
    vectors: SelfTest = field(repr=False)
    created_ns: int  # UTC
    theft: TheftSettings = field(default_factory=TheftSettings)
    priors: Priors = field(default_factory=Priors, repr=False)
    provenance: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def id(self) -> str:
        """The day it was made and a hash of all that it holds."""
        digest = hashlib.sha256(self._members[MANIFEST]).hexdigest()
        return f"{to_datetime(self.created_ns):%Y%m%d}-{digest[:10]}"

    @cached_property
    def input_names(self) -> tuple[str, ...]:
        return tuple(item.name for item in self.inputs)

    @property
    def is_simulated(self) -> bool:
        """Whether its provenance says that it learned from no real event."""
        data = self.provenance.get("data")
        has_none = isinstance(data, Mapping) and data.get("labelled_events") == 0
        return has_none and not (self.priors.counts or self.priors.hours)

    def to_bytes(self) -> bytes:
        """The unsigned file."""
        return pack(self._members)

    def predict(self, inputs: Floats) -> Prediction:
        """Probabilities with all causes equally common, for rows in the order of `input_names`."""
        logits, distance = run_network(self.network, inputs)
        return self.calibration.apply(logits, distance, self.excess(inputs))

    def excess(self, inputs: Floats) -> Floats:
        """How far each input lies outside the range that training saw."""
        return range_excess(inputs, *self._ranges)

    def self_test(self) -> None:
        """Raise InputError unless the model gives here what it gave when it was trained."""
        source, expected = f"parameter set {self.id}", self.vectors.probabilities
        try:
            found = self.predict(self.vectors.inputs).probabilities
        except (NetworkError, ValueError) as error:
            raise InputError(
                source, f"its self-test failed, as the model does not run here: {error}"
            ) from None
        if found.shape != expected.shape or not np.allclose(
            found, expected, rtol=0, atol=SETTINGS.self_test_tolerance
        ):
            raise InputError(
                source, "its self-test failed: the model does not give the stored answers"
            )

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats]:
        return input_ranges(self.inputs)

    @cached_property
    def _members(self) -> Mapping[str, bytes]:
        fields = {
            "created_ns": self.created_ns,
            "causes": self.causes,
            "calibration": asdict(self.calibration),
            "theft": asdict(self.theft),
            "provenance": self.provenance,
            "priors": asdict(self.priors),
            "inputs": [asdict(item) for item in self.inputs],
        }
        rows = self.vectors.inputs.tolist()
        vectors = {
            "inputs": [[None if np.isnan(value) else value for value in row] for row in rows],
            "probabilities": self.vectors.probabilities.tolist(),
        }
        members = {_NETWORK: self.network, _SELF_TEST: json.dumps(vectors).encode()}
        return with_manifest(fields, members)


def parse_parameter_set(data: bytes, source: str | PathLike[str]) -> ParameterSet:
    """Read a parameter set from memory. Its signature, if it has one, is not checked.

    Args:
        data: The content of a .fcps file.
        source: Names the file in errors.

    Raises:
        InputError: The set is damaged, or needs a later release.
    """
    manifest, members = unpack(data, str(source))
    try:
        parameter_set = _from_manifest(manifest, members, str(source))
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as e:
        detail = f"it lacks {e}" if isinstance(e, KeyError) else str(e)
        raise InputError(source, f"the parameter set is damaged: {detail}") from None
    if unknown := sorted(set(parameter_set.input_names).difference(INPUT_NAMES)):
        raise InputError(
            source,
            f"this parameter set needs inputs that this release does not compute, such as "
            f"{unknown[0]!r}; upgrade faultcause",
        )
    # Keep the bytes as read, so that the id is the same in every release that reads the file.
    vars(parameter_set)["_members"] = members
    return parameter_set


def load_parameter_set(path: str | PathLike[str]) -> ParameterSet:
    """Read the .fcps file at `path`. Its signature, if it has one, is not checked.

    Raises:
        InputError: The file cannot be read, is damaged, or needs a later release.
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(path, f"cannot read the parameter set: {error.strerror}") from None
    return parse_parameter_set(data, path)


@cache
def bundled_parameter_set() -> ParameterSet:
    """The set that comes with the package, trained on simulated events alone."""
    return load_parameter_set(BUNDLED_PATH)


def _priors(manifest: Mapping[str, Any]) -> Priors:
    if manifest["format"] == 1:  # it has no base rates, and so gets the defaults
        return Priors(**manifest["calendar"], allows_other=False)
    return Priors(**manifest["priors"])


def _from_manifest(
    manifest: Mapping[str, Any], members: Mapping[str, bytes], source: str
) -> ParameterSet:
    causes = tuple(manifest["causes"])
    named = all(isinstance(cause, str) and cause not in ("", UNKNOWN) for cause in causes)
    if not named or len(set(causes)) < max(len(causes), 2):
        raise ValueError("it needs two or more causes with names of their own")
    inputs = tuple(
        InputRange(str(item["name"]), float(item["low"]), float(item["high"]))
        for item in manifest["inputs"]
    )
    stored = json.loads(members[_SELF_TEST])
    vectors = SelfTest(np.array(stored["inputs"], float), np.array(stored["probabilities"], float))
    rows = len(vectors.inputs)
    shapes = (vectors.inputs.shape, vectors.probabilities.shape)
    if shapes != ((rows, len(inputs)), (rows, len(causes))):
        raise ValueError("its self-test does not fit its inputs and causes")
    created_ns = int(manifest["created_ns"])
    if not 0 <= created_ns < 2**63:
        raise ValueError("its date is out of range")
    return ParameterSet(
        network=members[_NETWORK],
        causes=causes,
        inputs=inputs,
        calibration=ProbabilityCalibration(**manifest["calibration"]),
        vectors=vectors,
        created_ns=created_ns,
        theft=TheftSettings.from_mapping(manifest["theft"], source),
        priors=_priors(manifest),
        provenance=dict(manifest["provenance"]),
    )
