"""Score one incident: physics, cause and theft."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Literal

import numpy as np

from faultcause import models
from faultcause.models import (
    Cause,
    Clue,
    ParameterSet,
    alarm_clue,
    bundled_parameter_set,
    classify,
    load_parameter_set,
)
from faultcause.models.theft import History, TheftSettings, assess_theft
from faultcause.pipeline import analyse, incidents
from faultcause.pipeline.channels import assign_terminals
from faultcause.pipeline.core import (
    Analysis,
    InputError,
    Line,
    Record,
    one_blas_thread,
    to_datetime,
)
from faultcause.pipeline.formats import read_line, read_record
from faultcause.pipeline.incidents import WINDOWS, IncidentWindows, are_simultaneous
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
    fires: File | None = None,
    encoding: str | None = None,
    steady_s: tuple[float, float] | None = None,
) -> Verdict:
    """Score every end and every record of one incident, given in any order.

    If the records are of several incidents, the earliest with a fault is scored, and a warning
    names the records that were left out.

    Args:
        records: Files or records, each alone or as (terminal, record).
        line: The line file. Without it there is no location or resistance.
        model: A parameter set; the bundled one by default, or False for the theft rules alone.
        history: The line's earlier faults, from the `history` of the last verdict.
        strokes: A CSV of lightning strokes.
        fires: A CSV of wildfire detections from NASA FIRMS.
        encoding: The records' text encoding, where it is not found by itself.
        steady_s: The interval to locate in, as (start, end) in seconds from inception.

    Raises:
        InputError: A file cannot be read, or a record fits no terminal of the line.
    """
    if line is not None and not isinstance(line, Line):
        line = read_line(line)
    if isinstance(records, str | PathLike | Record):
        records = [records]
    given, parameters = [_read(each, encoding) for each in records], open_model(model)
    kept, notes = _first_incident(given, line, incident_windows(parameters, line))
    analysis = analyse(kept, line, steady_s=steady_s)
    verdict = judge(analysis, parameters, history, _clues(analysis, strokes, fires))
    return replace(verdict, warnings=notes + verdict.warnings)


def _clues(analysis: Analysis, strokes: File | None, fires: File | None) -> list[Clue]:
    clues = []
    if strokes is not None:
        clues.append(models.match_strokes(models.read_strokes(strokes), analysis))
    if fires is not None:
        clues.append(models.match_fires(models.read_fires(fires), analysis))
    return clues


def _first_incident(
    given: list[tuple[str | None, Record]], line: Line | None, windows: IncidentWindows
) -> tuple[list[tuple[str | None, Record]], tuple[str, ...]]:
    """The records to score, in the order given, and a warning for each other incident."""
    if are_simultaneous([record.start_ns for _, record in given]):
        return given, ()
    places, summaries = {}, []
    for place, (terminal, _) in enumerate(assign_terminals(given, line)):
        record = given[place][1]
        key = f"{record.source}\0{place}"  # so that names, not the order given, settle a tie
        places[key] = place
        summaries.append(replace(summarise_alone(key, None, terminal, record, line), batch=""))
    first, *others = sorted(
        incidents.group_records(summaries, windows),
        key=lambda one: not any(s.has_fault for s in one),
    )
    notes = []
    for other in others:
        names = ", ".join(dict.fromkeys(given[places[s.key]][1].source for s in other))
        start_ns = other[0].start_ns
        when = "" if start_ns is None else f" ({to_datetime(start_ns):%Y-%m-%d %H:%M:%S})"
        notes.append(f"Left out, as another incident{when}: {names}. Score it by itself.")
    return [given[place] for place in sorted(places[s.key] for s in first)], tuple(notes)


def summarise_alone(
    key: str, line_key: str | None, terminal: str, record: Record, line: Line | None
) -> "incidents.RecordSummary":
    """Analyse a record by itself, for `group_records`. If it cannot be, its time alone counts."""
    analysis = analyse_alone(terminal, record, line)
    return incidents.summarise_record(key, line_key, terminal, record, analysis)


def analyse_alone(terminal: str | None, record: Record, line: Line | None) -> Analysis | None:
    """None if the record is of no use by itself; it may still be a piece of a longer recording."""
    try:
        return analyse([(terminal, record)], line)
    except InputError:
        return None


def record_digest(record: Record) -> str:
    """Of what was recorded, so that it is the same under any name and inside any archive."""
    station = record.cfg_station or record.station  # as release 1.0 read it, and stored digests
    digest = hashlib.sha256(json.dumps([station, record.start_ns]).encode())
    for channel in record.analog:
        # Single precision, so that a release which scales in another order still agrees.
        with np.errstate(over="ignore"):
            digest.update(channel.values.astype("<f4").tobytes())
    return digest.hexdigest()


@one_blas_thread()
def judge(
    analysis: Analysis,
    parameters: ParameterSet | None,
    history: History | None = None,
    clues: Sequence[Clue] = (),
) -> Verdict:
    """Add the cause and theft alarm to an analysis. With no parameters, the rules work alone."""
    if parameters is None:
        cause = Cause(warnings=("No model is in use: the theft rules work alone.",))
    else:
        cause = classify(analysis, parameters, clues)
    settings = theft_settings(parameters, analysis.line)
    theft, history = assess_theft(
        analysis, cause.theft_likelihood, history or History(), settings, clues
    )
    if theft.alarm and parameters:
        cause = classify(analysis, parameters, [*clues, alarm_clue()])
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
