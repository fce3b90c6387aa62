"""A worker process's task: to copy a run of records, sort them into incidents and score those.

It touches no database. Each record is fetched and decoded once, and each incident analysed once.
"""

import hashlib
import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from faultcause.models import ParameterSet, bundled_parameter_set, load_parameter_set
from faultcause.pipeline import analyse
from faultcause.pipeline.core import Analysis, InputError, Record
from faultcause.pipeline.formats import read_record, record_content
from faultcause.pipeline.incidents import (
    RecordSummary,
    are_simultaneous,
    group_records,
    summarise_record,
)
from faultcause.serving.archive import SETTINGS as SCAN, reason
from faultcause.serving.hub import records, scoring
from faultcause.serving.hub.hub import EventFolder
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.records import SummarisedRecord
from faultcause.serving.hub.validation import file_name
from faultcause.serving.scorer import incident_windows, judge
from faultcause.serving.storage import storable, sync_folder


@dataclass(frozen=True)
class QueuedRecord:
    id: int  # of its `FileRow`
    path: str  # within the archive
    terminal: str
    start_ns: int | None
    is_news: bool
    doubt: str | None  # about its line

    @property
    def warnings(self) -> tuple[str, ...]:
        return (self.doubt,) if self.doubt else ()


@dataclass(frozen=True)
class RunTask:
    """Records of one line that could belong together, oldest first."""

    records: tuple[QueuedRecord, ...]
    line: str  # the hub's name for it
    line_file: Path
    archive: Path
    scratch: Path
    model: Path | None  # None for the bundled set


@dataclass(frozen=True)
class StagedEvent:
    """One incident's records in a folder of their own, with all that the hub stores of them."""

    id: str
    folder: EventFolder
    queued: tuple[QueuedRecord, ...]
    found: tuple[SummarisedRecord, ...]
    files: tuple[str, ...]
    scored: scoring.Scored


@dataclass
class ScoredRun:
    line: str
    line_file: str  # its digest
    events: list[StagedEvent] = field(default_factory=list)
    problems: dict[QueuedRecord, str] = field(default_factory=dict)
    truncated: set[int] = field(default_factory=set)


def score_run(task: RunTask) -> ScoredRun:
    """A bad record costs only itself. Raises `OSError` if the hub's own disk fails."""
    return _Run(task).scored()


_Group = tuple[QueuedRecord, ...]


class _Run:
    def __init__(self, task: RunTask) -> None:
        self._task = task
        self._line, self._parameters = _line(task.line_file), _parameters(task.model)
        self._result = ScoredRun(task.line, task.line_file.stem)
        self._files: dict[QueuedRecord, dict[str, bytes]] = {}  # each file's digest, by name
        self._alone: dict[QueuedRecord, RecordSummary] = {}
        self._read = lru_cache(SETTINGS.records_held)(self._decode)
        self._analysis = lru_cache(SETTINGS.records_held)(self._analyse)

    def scored(self) -> ScoredRun:
        usable = tuple(each for each in self._task.records if self._copy(each))
        for group in self._groups(usable):
            if self._stage(group) is None:
                continue
            usable = tuple(each for each in group if len(group) > 1 and self._passes(each))
            if problem := usable and self._stage(usable):
                self._result.problems |= dict.fromkeys(usable, problem)
        for each in self._task.records:
            shutil.rmtree(self._place(each), ignore_errors=True)
        # The caches refer to this object, so only a rare collection would free their samples.
        self._read.cache_clear()
        self._analysis.cache_clear()
        return self._result

    def _place(self, queued: QueuedRecord) -> Path:
        return self._task.scratch / str(queued.id)

    def _copy(self, queued: QueuedRecord) -> bool:
        """What is scored is the hub's own copy, which nothing else can change meanwhile."""
        try:
            sent = record_content(self._task.archive / queued.path)
            content = {file_name(storable(name)): data for name, data in sent.items()}
        except Exception as error:
            self._result.problems[queued] = self._why(error)
            return False
        self._place(queued).mkdir()
        for name, data in content.items():
            with (self._place(queued) / name).open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        self._files[queued] = {n: hashlib.sha256(data).digest() for n, data in content.items()}
        return True

    def _decode(self, queued: QueuedRecord) -> Record:
        main = next(iter(self._files[queued]))
        record = read_record(self._place(queued) / main)
        if record.truncated:
            self._result.truncated.add(queued.id)
        return replace(record, source=main, warnings=(*record.warnings, *queued.warnings))

    def _analyse(self, group: _Group) -> Analysis:
        return analyse([(each.terminal, self._read(each)) for each in group], self._line.line)

    def _groups(self, run: _Group) -> list[_Group]:
        if are_simultaneous([each.start_ns for each in run]):
            return [run] if run else []
        by_key = {}
        for each in run:
            try:
                self._alone[each] = self._summary(each, self._analysis_or_none(each))
                by_key[f"{each.path}\0{each.id}"] = each
            except Exception as error:
                self._result.problems[each] = self._why(error)
        summaries = [replace(self._alone[each], key=key) for key, each in by_key.items()]
        windows = incident_windows(self._parameters, self._line.line)
        most = SCAN.max_incident_records
        return [
            tuple(by_key[summary.key] for summary in group[first : first + most])
            for group in group_records(summaries, windows)
            for first in range(0, len(group), most)
        ]

    def _analysis_or_none(self, queued: QueuedRecord) -> Analysis | None:
        try:
            return self._analysis((queued,))
        except InputError:  # it may still be usable as a piece of a longer recording
            return None

    def _summary(self, queued: QueuedRecord, analysis: Analysis | None) -> RecordSummary:
        record = self._read(queued)
        key = records.record_key(queued.terminal, record)
        return summarise_record(key, None, queued.terminal, record, analysis)

    def _passes(self, queued: QueuedRecord) -> bool:
        try:
            self._analysis((queued,))
        except Exception as error:
            self._result.problems[queued] = self._why(error)
        return queued not in self._result.problems

    def _stage(self, group: _Group) -> str | None:
        """Score one incident and give it a folder; or else say why that failed."""
        try:
            analysis = self._analysis(group)
            scored = scoring.scored_of(judge(analysis, self._parameters))
            # Records that start together all show one fault, so its analysis describes each.
            summaries = [self._alone.get(each) or self._summary(each, analysis) for each in group]
        except Exception as error:
            if len(group) == 1:
                self._result.problems[group[0]] = self._why(error)
            return self._why(error)
        folder = EventFolder(self._task.scratch / f"event-{group[0].id}")
        names = self._gather(group, folder)
        event_id = records.content_id(d for each in group for d in self._files[each].values())
        found = tuple(
            SummarisedRecord(own[0], summary, each.warnings)
            for each, own, summary in zip(group, names, summaries, strict=True)
        )
        files = (*sorted(name for own in names for name in own), folder.line.name)
        self._result.events.append(StagedEvent(event_id, folder, group, found, files, scored))
        return None

    def _gather(self, group: _Group, folder: EventFolder) -> list[Sequence[str]]:
        """Move the records into one folder, and return each one's files."""
        folder.records.mkdir(parents=True)
        prefixes = records.prefixes_apart([next(iter(self._files[each])) for each in group])
        for each, prefix in zip(group, prefixes, strict=True):
            for name in self._files[each]:
                (self._place(each) / name).rename(folder.records / f"{prefix}{name}")
        try:
            folder.line.hardlink_to(self._task.line_file)  # with its towers, it is large
        except OSError:
            shutil.copyfile(self._task.line_file, folder.line)
        sync_folder(folder.records)
        return [
            [prefix + name for name in self._files[each]]
            for each, prefix in zip(group, prefixes, strict=True)
        ]

    def _why(self, error: Exception) -> str:
        text = reason(error).replace(f"{self._task.archive}{os.sep}", "")
        for each in self._task.records:
            text = text.replace(f"{self._place(each)}{os.sep}", "")
        return storable(text)


@lru_cache(maxsize=4)
def _line(path: Path) -> LineText:
    return LineText.parse(path.read_bytes().decode(), "line file")


@lru_cache(maxsize=2)
def _parameters(path: Path | None) -> ParameterSet:
    return load_parameter_set(path) if path else bundled_parameter_set()
