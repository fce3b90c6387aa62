"""Runs `faultcause retrain --json` as a job, and follows it. Training is never imported here."""

import logging
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

from pydantic import BaseModel, Field, ValidationError
from sqlalchemy import select, update

from faultcause.models import load_parameter_set
from faultcause.pipeline.core import InputError
from faultcause.serving.hub import runs, trials
from faultcause.serving.hub.database import existing
from faultcause.serving.hub.hub import Hub, journal
from faultcause.serving.hub.imports import history_file
from faultcause.serving.hub.labels import confirmed_incidents, labels_file
from faultcause.serving.hub.runs import champion_in
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.tables import RunRow, now
from faultcause.serving.hub.validation import ConflictError, Text

# The hub's own interpreter, with -P so that no file in the job's folder can pass for a module.
RETRAIN = (sys.executable, "-P", "-c", "from faultcause.cli import main; main()", "retrain")
BAD_INPUT_STATUS = 2

_RUNNING = RunRow.state == "running"
_log = logging.getLogger(__name__)


class ProgressJson(BaseModel):
    stage: Text
    done: int
    total: int


class GateJson(BaseModel):
    name: str
    passed: bool
    detail: str
    evaluated: bool = True


class ScoreJson(BaseModel):
    name: str
    candidate: float | None
    champion: float | None


class ComparisonJson(BaseModel):
    """A candidate beside the champion that it was trained from."""

    passed: bool
    gates: list[GateJson]
    scores: list[ScoreJson]
    warnings: list[str]


class CauseScoresJson(BaseModel):
    precision: float
    recall: float
    f1: float


class UntunedJson(BaseModel):
    macro_f1: float
    accuracy: float


class CrossvalJson(BaseModel):
    """How well the labels are learned: each incident is answered by a model that never saw it."""

    folds: int
    events: int
    examples: int
    macro_f1: float
    accuracy: float
    unknown_share: float
    accuracy_when_named: float | None
    causes: dict[str, CauseScoresJson]
    confusion: dict[str, dict[str, int]] = Field(description="By true cause, then by likeliest")
    untuned: UntunedJson | None = Field(None, description="The bundled set, on the same incidents")


class _ResultJson(ComparisonJson):
    crossval: CrossvalJson | None = None


def _state(comparison: ComparisonJson) -> str:
    if comparison.passed:
        return "passed"
    missed = any(gate.evaluated and not gate.passed for gate in comparison.gates)
    return "rejected" if missed else "not evaluated"


@dataclass(frozen=True)
class _Job:
    run_id: int
    process: subprocess.Popen[bytes]
    follower: threading.Thread


class Trainer:
    """One run at a time. A run ends once: whoever first moves it out of `running` decides how."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._job: _Job | None = None
        self._lock = threading.Lock()

    def start(self, by: str) -> RunRow:
        incidents = confirmed_incidents(self._hub)
        if not incidents:
            raise ConflictError("training", "needs at least one incident with a confirmed label")
        with self._lock:
            with self._hub.database.write() as session:
                if running := session.scalar(select(RunRow.id).where(_RUNNING)):
                    raise ConflictError(f"run {running}", "is under way; wait for it, or stop it")
                present = champion_in(self._hub, session)
                run = RunRow(started_by=by, events=len(incidents), champion=present.id)
                session.add(run)
                session.flush()
                detail = f"Started run {run.id} on {len(incidents)} confirmed incidents"
                journal(session, by, "run_started", detail)
            folder = self._hub.folder.run(run.id)
            try:
                folder.path.mkdir(exist_ok=True)
                folder.champion.write_bytes(present.to_bytes())
                labels = labels_file(self._hub, incidents)
                folder.labels.write_text(labels.text, encoding="utf-8")
                if history := history_file(self._hub):
                    folder.history.write_text(history, encoding="utf-8")
                self._job = self._launch(run, labels.left_out)
            except BaseException as error:
                self._update(run.id, state="failed", problem=f"It could not start: {error}")
                raise
        return run

    def stop(self, by: str, run_id: int) -> RunRow:
        with self._lock:
            with self._hub.database.write() as session:
                run = existing(session, RunRow, run_id)
                if run.state == "running":
                    run.state, run.finished_at, run.problem = "stopped", now(), f"{by} stopped it."
                    journal(session, by, "run_stopped", f"Stopped run {run_id}")
            if self._job and self._job.run_id == run_id:
                self._end_job()
        return run

    def recover(self) -> None:
        """Mark as stopped a run that was under way when the hub last stopped."""
        ended = {"state": "stopped", "finished_at": now(), "problem": "The hub stopped during it."}
        with self._hub.database.write() as session:
            session.execute(update(RunRow).where(_RUNNING).values(**ended))

    def close(self) -> None:
        with self._lock:
            try:
                self.recover()
            finally:
                self._end_job()

    def _end_job(self) -> None:
        """End the job with its worker processes, which would otherwise outlive it."""
        if self._job is None or not self._job.follower.is_alive():
            return
        pid = self._job.process.pid
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
        else:
            with suppress(ProcessLookupError):
                os.killpg(pid, signal.SIGTERM)
        self._job.follower.join()

    def _launch(self, run: RunRow, left_out: tuple[str, ...]) -> _Job:
        run_id, folder = run.id, self._hub.folder.run(run.id)
        words = [folder.labels, "--model", folder.champion, "-o", folder.candidate]
        if folder.history.exists():
            words += ["--history", folder.history]
        if run.events >= SETTINGS.crossval_incidents:
            words += ["--folds", SETTINGS.crossval_folds]
        environment = {k: v for k, v in os.environ.items() if k != "FAULTCAUSE_DATABASE"}
        with folder.log.open("wb") as log:
            process = subprocess.Popen(
                [*RETRAIN, *map(str, words), "--json"],
                cwd=self._hub.folder.training,  # where MLflow keeps its runs, unless told
                env={**environment, "PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
            )
        follower = threading.Thread(target=self._follow, args=(run_id, process, left_out))
        follower.start()
        return _Job(run_id, process, follower)

    def _follow(
        self, run_id: int, process: subprocess.Popen[bytes], left_out: tuple[str, ...]
    ) -> None:
        try:
            with process:
                assert process.stdout is not None
                comparison = self._read(run_id, process.stdout)
            outcome = self._outcome(run_id, process.returncode, comparison, left_out)
        except Exception as error:  # whatever it was, the run must not stay `running`
            _log.exception("run %d could not be followed", run_id)
            outcome = {"state": "failed", "problem": f"The hub lost track of it: {error}"}
        self._update(run_id, **outcome)

    def _read(self, run_id: int, output: IO[bytes]) -> _ResultJson | None:
        comparison = None
        for line in output:  # a library may print lines of its own among them
            with suppress(ValidationError):
                self._update(run_id, **ProgressJson.model_validate_json(line).model_dump())
            with suppress(ValidationError):
                comparison = _ResultJson.model_validate_json(line)
        return comparison

    def _outcome(
        self, run_id: int, status: int, comparison: _ResultJson | None, left_out: tuple[str, ...]
    ) -> dict[str, Any]:
        if status != 0 or comparison is None:
            said = runs.log_tail(self._hub, run_id).splitlines()[-1:]
            problem = said[0] if said and status == BAD_INPUT_STATUS else None
            return {"state": "failed", "problem": problem or f"It ended with status {status}."}
        try:
            candidate = load_parameter_set(self._hub.folder.run(run_id).candidate)
        except InputError as error:
            return {"state": "failed", "problem": f"Its candidate is unusable: {error.cause}"}
        events = str(self._hub.folder.events) + os.sep
        warnings = [*left_out, *(warning.replace(events, "") for warning in comparison.warnings)]
        return {
            "state": _state(comparison),
            "candidate": candidate.id,
            "comparison": {**comparison.model_dump(exclude={"crossval"}), "warnings": warnings},
            "crossval": comparison.crossval and comparison.crossval.model_dump(),
        }

    def _update(self, run_id: int, **values: Any) -> None:
        if "state" in values:
            values["finished_at"] = now()
        with self._hub.database.write() as session:
            session.execute(update(RunRow).where(RunRow.id == run_id, _RUNNING).values(**values))
            if "candidate" in values and (run := session.get_one(RunRow, run_id)).candidate:
                trials.begin(session, run)
