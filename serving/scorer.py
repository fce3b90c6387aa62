"""Score one incident: physics, cause and theft."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Literal

from faultcause.models import (
    Cause,
    ParameterSet,
    bundled_parameter_set,
    classify,
    load_parameter_set,
)
from faultcause.models.theft import History, TheftSettings, assess_theft
from faultcause.pipeline import analyse
from faultcause.pipeline.core import Analysis, Line, Record
from faultcause.pipeline.formats import read_line, read_record
from faultcause.pipeline.incidents import WINDOWS, IncidentWindows
from faultcause.serving.verdict import Verdict

File = str | PathLike[str]
RecordInput = File | Record | tuple[str | None, File | Record]


def score(
    records: Sequence[RecordInput] | File | Record,
    line: File | Line | None = None,
    *,
    model: File | ParameterSet | Literal[False] | None = None,
    history: History | None = None,
    strokes: File | None = None,
    encoding: str | None = None,
    steady_s: tuple[float, float] | None = None,
) -> Verdict:
    """Score every end and every record of one incident.

    Args:
        records: Files or records, each alone or as (terminal, record).
        line: The line file. Without it there is no location or resistance.
        model: A parameter set; the bundled one by default, or False for the theft rules alone.
        history: The line's earlier faults, from the `history` of the last verdict.
        strokes: A CSV of lightning strokes.
        encoding: The records' text encoding, where it is not found by itself.
        steady_s: The interval to locate in, as (start, end) in seconds from inception.

    Raises:
        InputError: A file cannot be read, or a record fits no terminal of the line.
    """
    if line is not None and not isinstance(line, Line):
        line = read_line(line)
    if isinstance(records, str | PathLike | Record):
        records = [records]
    analysis = analyse([_read(each, encoding) for each in records], line, steady_s=steady_s)
    return judge(analysis, open_model(model), history, strokes)


def judge(
    analysis: Analysis,
    parameters: ParameterSet | None,
    history: History | None = None,
    strokes: File | None = None,
) -> Verdict:
    """Add the cause and theft alarm to an analysis. With no parameters, the rules work alone."""
    if parameters is None:
        cause = Cause(warnings=("No model is in use: the theft rules work alone.",))
    elif strokes is None:
        cause = classify(analysis, parameters)
    else:
        from faultcause.models import read_strokes

        cause = classify(analysis, parameters, read_strokes(strokes))
    settings = theft_settings(parameters, analysis.line)
    # Outside what it was trained on, the model's probability is not evidence.
    probability = cause.probabilities.get("theft") if cause.in_distribution else None
    theft, history = assess_theft(analysis, probability, history or History(), settings)
    model = parameters.id if parameters else None
    return Verdict(analysis, cause, theft, model, history, analysis.warnings + cause.warnings)


def theft_settings(parameters: ParameterSet | None, line: Line | None) -> TheftSettings:
    """The parameter set's settings, with the line file's changes."""
    settings = parameters.theft if parameters else TheftSettings()
    return settings.changed(line.theft, line.source) if line and line.theft else settings


def incident_windows(parameters: ParameterSet | None, line: Line | None) -> IncidentWindows:
    """The windows of grouping, with the periods that a parameter set or line file has changed."""
    theft = theft_settings(parameters, line)
    return replace(WINDOWS, repeat_s=theft.repeat_period_s, test_s=theft.cut_period_s)


def open_model(model: File | ParameterSet | Literal[False] | None) -> ParameterSet | None:
    if model is None:
        return bundled_parameter_set()
    if model is False:
        return None
    return model if isinstance(model, ParameterSet) else load_parameter_set(model)


def _read(given: RecordInput, encoding: str | None) -> tuple[str | None, Record]:
    terminal, record = given if isinstance(given, tuple) else (None, given)
    if not isinstance(record, Record):
        record = read_record(record, encoding=encoding)
    return terminal, record
