"""What is known besides the waveform, as explicit odds on top of the network's answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from faultcause.models.calendar import Calendar
from faultcause.models.stroke_file import read_strokes
from faultcause.models.strokes import Strokes, match_strokes
from faultcause.pipeline.core import Analysis, Floats, to_datetime

__all__ = ["Context", "Strokes", "read_strokes", "weigh_context"]

_LIGHTNING = "lightning"
_NOTABLE_ODDS = 1.5  # a weaker pattern is applied, but is not worth a sentence


@dataclass(frozen=True, eq=False)
class Context:
    """A factor on each cause's probability, and the reasons for it."""

    odds: Floats
    evidence: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def weigh_context(
    analysis: Analysis, causes: Sequence[str], calendar: Calendar, strokes: Strokes | None
) -> Context:
    """The odds from the hour and month, and from lightning strokes near the line."""
    time_ns = analysis.time_ns
    odds = calendar.odds(causes, time_ns)
    evidence = []
    strongest = int(np.abs(np.log(odds)).argmax())
    if time_ns is not None and not 1 / _NOTABLE_ODDS < odds[strongest] < _NOTABLE_ODDS:
        evidence.append(
            f"In your history {causes[strongest]} is {odds[strongest]:.1f} times as likely as "
            f"usual around {to_datetime(time_ns):%H:00 in %B}."
        )
    if strokes is None or _LIGHTNING not in causes:
        return Context(odds, tuple(evidence))
    match = match_strokes(strokes, analysis)
    odds[causes.index(_LIGHTNING)] *= match.odds
    return Context(odds, (*evidence, *match.evidence), match.warnings)
