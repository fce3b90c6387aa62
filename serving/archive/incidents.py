"""One worker's task: records that are close in time, sorted into incidents and scored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from faultcause.models import ParameterSet
from faultcause.models.theft import is_repeat
from faultcause.pipeline import analyse
from faultcause.pipeline.core import InputError, Line, Record
from faultcause.pipeline.formats import read_record
from faultcause.serving.archive.matching import MatchedRecord, reason
from faultcause.serving.archive.output import Row, error_row, verdict_row
from faultcause.serving.archive.settings import SETTINGS
from faultcause.serving.scorer import judge, open_model, theft_settings
from faultcause.serving.verdict import Verdict

ZONE_STEP_S = 900.0  # time zones differ by multiples of a quarter of an hour


@dataclass(frozen=True, eq=False)
class ScanTask:
    """Records of one line, or of one device with no line, oldest first."""

    key: str
    records: tuple[MatchedRecord, ...]
    line: Line | None
    archive: Path
    model: Path | None
    model_id: str


@dataclass(frozen=True, eq=False)
class _Scored:
    records: tuple[MatchedRecord, ...]
    verdict: Verdict

    @property
    def start_s(self) -> float:
        return _start_s(self.records[0])

    @property
    def terminals(self) -> set[str | None]:
        return {matched.terminal for matched in self.records}


def score_task(task: ScanTask) -> tuple[str, int, list[Row]]:
    """The task's key, its count of records, and a row for each incident and each bad file."""
    scorer = _TaskScorer(task)
    incidents: list[_Scored] = []
    for burst in _bursts(task.records):
        if scored := scorer.score(burst):
            incidents.append(scored)
    # Ends are paired first, since a series is recognised by locations that need them all.
    for belongs in (_is_other_end, scorer.is_follow_up):
        joined: list[_Scored] = []
        for later in incidents:
            earlier = next((each for each in reversed(joined) if belongs(each, later)), None)
            both = scorer.join(earlier, later) if earlier else None
            if earlier and both:
                joined[joined.index(earlier)] = both
            else:
                joined.append(later)
        incidents = joined
    rows = [verdict_row(each.verdict, each.records, task.archive) for each in incidents]
    return task.key, len(task.records), rows + scorer.failures


def _bursts(records: Sequence[MatchedRecord]) -> Iterator[list[MatchedRecord]]:
    burst: list[MatchedRecord] = []
    for matched in records:
        if burst and _start_s(matched) - _start_s(burst[0]) > SETTINGS.burst_s:
            yield burst
            burst = []
        burst.append(matched)
    yield burst


def _start_s(matched: MatchedRecord) -> float:
    return (matched.entry.start_ns or 0) / 1e9


def _is_other_end(earlier: _Scored, later: _Scored) -> bool:
    """The same fault from other terminals, on a clock set to another time zone."""
    fault_type, offset_s = earlier.verdict.analysis.fault_type, later.start_s - earlier.start_s
    drift_s = abs(offset_s - round(offset_s / ZONE_STEP_S) * ZONE_STEP_S)
    return (
        not earlier.terminals & later.terminals
        and fault_type == later.verdict.analysis.fault_type != "none"
        and drift_s <= SETTINGS.clock_drift_s
        and offset_s <= SETTINGS.max_zone_offset_s + SETTINGS.clock_drift_s
    )


class _TaskScorer:
    """Scores sets of a task's records, and keeps a row for each record that cannot be used."""

    def __init__(self, task: ScanTask) -> None:
        self._task = task
        self._parameters = _parameters(task.model, task.model_id)
        self._read = lru_cache(16)(read_record)
        self.failures: list[Row] = []

    def score(self, records: Sequence[MatchedRecord]) -> _Scored | None:
        """Score the records together, leaving out any that fails by itself."""
        try:
            return self._score(records)
        except Exception as error:
            together = reason(error)
        reasons = {matched: self._reason_alone(matched) for matched in records}
        usable = [matched for matched, why in reasons.items() if why is None]
        if len(usable) == len(records):
            reasons, usable = dict.fromkeys(records, together), []
        self.failures += [
            error_row(matched.entry, why, self._task.archive, self._task.line)
            for matched, why in reasons.items()
            if why
        ]
        return self.score(usable) if usable else None

    def join(self, earlier: _Scored, later: _Scored) -> _Scored | None:
        try:
            return self._score(earlier.records + later.records)
        except Exception:
            return None  # each keeps the row that it has

    def is_follow_up(self, earlier: _Scored, later: _Scored) -> bool:
        """A test energisation after a trip, or another fault at the same place soon after."""
        if self._task.line is None or not earlier.verdict.analysis.trips:
            return False
        settings = theft_settings(self._parameters, self._task.line)
        if later.verdict.analysis.incident.energisations:
            return later.start_s - earlier.start_s <= settings.cut_period_s
        return any(
            is_repeat(fault, past, settings)
            for fault in later.verdict.history.faults
            for past in earlier.verdict.history.faults
        )

    def _score(self, records: Sequence[MatchedRecord]) -> _Scored:
        pairs: list[tuple[str | None, Record]] = [
            (matched.terminal, self._read(matched.entry.path)) for matched in records
        ]
        return _Scored(tuple(records), judge(analyse(pairs, self._task.line), self._parameters))

    def _reason_alone(self, matched: MatchedRecord) -> str | None:
        try:
            self._score([matched])
        except Exception as error:
            return reason(error)
        return None


@lru_cache(4)
def _parameters(model: Path | None, model_id: str) -> ParameterSet:
    parameters = open_model(model)
    if parameters is None or parameters.id != model_id:
        raise InputError(
            model or "the bundled model",
            "a worker has another model than the scan began with; install one release everywhere",
        )
    return parameters
