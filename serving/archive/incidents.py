"""A worker's tasks: to summarise a record for grouping, and to score an incident."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from faultcause.models import ParameterSet
from faultcause.pipeline import analyse
from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.incidents import RecordSummary
from faultcause.serving.archive.matching import MatchedRecord, reason
from faultcause.serving.archive.output import Row, error_row, verdict_row
from faultcause.serving.scorer import judge, open_model, summarise_alone


@dataclass(frozen=True, eq=False)
class SummaryTask:
    """A record that has neighbours in time."""

    key: str
    record: MatchedRecord
    line: Line | None


@dataclass(frozen=True, eq=False)
class ScanTask:
    """The records of one incident, oldest first."""

    key: str
    records: tuple[MatchedRecord, ...]
    line: Line | None
    archive: Path
    model: Path | None
    model_id: str


def summarise_task(task: SummaryTask) -> tuple[str, RecordSummary | None]:
    """The task's key and the record's summary. None if it fails; scoring it will say why."""
    path, terminal = task.record.entry.path, task.record.terminal or ""
    try:
        return task.key, summarise_alone(path, None, terminal, read_record(path), task.line)
    except Exception:
        return task.key, None


def score_task(task: ScanTask) -> tuple[str, int, list[Row]]:
    """The task's key, its count of records, and a row for the incident and for each bad file."""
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
    return task.key, len(task.records), rows


@lru_cache(4)
def _parameters(model: Path | None, model_id: str) -> ParameterSet:
    parameters = open_model(model)
    if parameters is None or parameters.id != model_id:
        raise InputError(
            model or "the bundled model",
            "a worker has another model than the scan began with; install one release everywhere",
        )
    return parameters
