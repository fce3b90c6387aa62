"""A worker's tasks: read a header, summarise a record for grouping, and score an incident."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from faultcause.models import ParameterSet
from faultcause.pipeline import analyse
from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.incidents import RecordSummary, summarise_record
from faultcause.serving.archive.matching import (
    ArchivedRecord,
    MatchedRecord,
    read_entry,
    reason,
    stamp_of,
)
from faultcause.serving.archive.output import Row, error_row, verdict_row
from faultcause.serving.scorer import analyse_alone, judge, open_model


@dataclass(frozen=True, eq=False)
class ScanTask:
    """The records of one incident, oldest first."""

    key: str
    records: tuple[MatchedRecord, ...]
    line: Line | None
    archive: Path
    model: Path | None
    model_id: str


@dataclass(frozen=True, eq=False)
class SummaryTask:
    """A record that has neighbours in time."""

    key: str
    record: MatchedRecord
    line: Line | None
    alone: ScanTask | None  # if it is likely to be an incident by itself


class Summarised(NamedTuple):
    """What failed is None; scoring the record will say why."""

    key: str
    summary: RecordSummary | None
    alone: tuple[str, Row] | None = None  # the key and the row of the task's `alone`


def header_task(task: tuple[str, ArchivedRecord | None]) -> tuple[ArchivedRecord, bool]:
    """From a record's path and any stored entry: its entry now, and whether that is new."""
    path, stored = task
    stamp = stamp_of(path)
    if stored and stamp and stored.stamp == stamp:
        return stored, False
    return read_entry(path, stamp), True


def summarise_task(task: SummaryTask) -> Summarised:
    """The record's summary and, from the same analysis, its row if it is likely to be alone."""
    path, terminal = task.record.entry.path, task.record.terminal
    summary = None
    with suppress(Exception):
        record = read_record(path)
        analysis = analyse_alone(terminal, record, task.line)
        summary = summarise_record(path, None, terminal or "", record, analysis)
        if analysis and (alone := task.alone):
            verdict = judge(analysis, _parameters(alone.model, alone.model_id))
            row = verdict_row(verdict, alone.records, alone.archive)
            return Summarised(task.key, summary, (alone.key, row))
    return Summarised(task.key, summary)


def score_task(task: ScanTask) -> tuple[str, tuple[MatchedRecord, ...], list[Row]]:
    """The task's key, its records, and a row for the incident and for each bad file."""
    parameters = _parameters(task.model, task.model_id)

    def row(records: Sequence[MatchedRecord]) -> Row | str:
        """The records' row, or why they have none."""
        try:
            pairs = [(matched.terminal, read_record(matched.entry.path)) for matched in records]
            verdict = judge(analyse(pairs, task.line), parameters)
            return verdict_row(verdict, records, task.archive)
        except Exception as error:
            return reason(error)

    results = [(task.records, row(task.records))]
    if isinstance(results[0][1], str) and len(task.records) > 1:
        alone = [((matched,), row([matched])) for matched in task.records]
        usable = tuple(matched for (matched,), found in alone if not isinstance(found, str))
        results = [(records, found) for records, found in alone if isinstance(found, str)]
        results += [(usable, row(usable))] if usable else []
    rows: list[Row] = []
    for records, found in results:
        if isinstance(found, str):
            rows += [error_row(each.entry, found, task.archive, task.line) for each in records]
        else:
            rows.append(found)
    return task.key, task.records, rows


@lru_cache(4)
def _parameters(model: Path | None, model_id: str) -> ParameterSet:
    parameters = open_model(model)
    if parameters is None or parameters.id != model_id:
        raise InputError(
            model or "the bundled model",
            "a worker has another model than the scan began with; install one release everywhere",
        )
    return parameters
