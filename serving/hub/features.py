"""An incident's features: all that a model and the theft rules read of its records.

They are stored as one zlib stream: the length of a JSON text in 4 bytes, that text, and then the
model's inputs as float32. Their version changes with all that could change them, so that stored
features are never read by other code than wrote them. The hub then works them out anew.
"""

import hashlib
import json
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, make_dataclass
from functools import cache
from importlib.metadata import version
from typing import Any, get_type_hints

import numpy as np
from pydantic import TypeAdapter

from faultcause.models import (
    Cause,
    CauseFacts,
    ModelAnswer,
    ParameterSet,
    alarm_clue,
    ask_model,
    name_cause,
)
from faultcause.models.theft import History, Theft, TheftFacts, weigh_theft
from faultcause.pipeline.core import Analysis, Line
from faultcause.pipeline.features import INPUT_NAMES, ModelInput
from faultcause.serving.scorer import theft_settings

FORMAT = 1
_LENGTH_BYTES = 4


@dataclass(frozen=True, eq=False)
class Features:
    cause: CauseFacts | None  # None where no model can name a cause
    theft: TheftFacts

    @classmethod
    def of(cls, analysis: Analysis, inputs: ModelInput | None = None) -> "Features":
        return cls(CauseFacts.of(analysis, inputs), TheftFacts.of(analysis))

    def to_bytes(self) -> bytes:
        cause = asdict(self.cause) if self.cause else None
        vector = cause.pop("vector").astype("<f4").tobytes() if cause else b""
        fields = [cause, asdict(self.theft)]
        text = json.dumps(fields, separators=(",", ":"), default=np.generic.item).encode()
        return zlib.compress(len(text).to_bytes(_LENGTH_BYTES, "little") + text + vector)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Features":
        """Raises `ValueError` if they are damaged."""
        try:
            data = zlib.decompress(data)
        except zlib.error as error:
            raise ValueError(error) from None
        end = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES], "little")
        cause, theft = _fields().validate_json(data[_LENGTH_BYTES:end])
        vector = np.frombuffer(data[end:], "<f4").astype(float)
        return cls(CauseFacts(vector=vector, **vars(cause)) if cause else None, theft)


@cache
def _fields() -> TypeAdapter[Any]:
    """The types of the JSON text, taken from the facts so that a new field needs no change here."""
    hints = {name: kind for name, kind in get_type_hints(CauseFacts).items() if name != "vector"}
    cause: Any = make_dataclass("Cause", hints.items())
    return TypeAdapter(tuple[cause | None, TheftFacts])


@cache
def features_version() -> str:
    """The format, and a hash of the release, the model's inputs and the facts' fields."""
    shape = [version("faultcause"), INPUT_NAMES, _fields().json_schema()]
    return f"{FORMAT}-{hashlib.sha256(json.dumps(shape).encode()).hexdigest()[:12]}"


def judge_features(
    incidents: Sequence[tuple[Features, Line | None]], parameters: ParameterSet
) -> list[tuple[Cause, Theft]]:
    """What `judge` says of each incident's records, but for the sentences on the waveforms.

    Args:
        incidents: Each one's features, and the line that they were measured with.
        parameters: The set to try.
    """
    answers = iter(ask_model([each.cause for each, _ in incidents if each.cause], parameters))
    return [
        _judge(features, line, next(answers) if features.cause else None, parameters)
        for features, line in incidents
    ]


def _judge(
    features: Features, line: Line | None, answer: ModelAnswer | None, parameters: ParameterSet
) -> tuple[Cause, Theft]:
    likelihood = answer.theft_likelihood if answer else None
    settings = theft_settings(parameters, line)
    theft, _ = weigh_theft(features.theft, line, likelihood, History(), settings)
    if features.cause is None or answer is None:
        return Cause(), theft
    clues = [alarm_clue()] if theft.alarm else []
    return name_cause(features.cause, answer, parameters, clues), theft
