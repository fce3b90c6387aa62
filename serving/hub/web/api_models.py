"""The routes of training runs and calibrations. Each docstring is shown to users in `/docs`."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, ConfigDict, Field

from faultcause.models import SUFFIX
from faultcause.serving.hub import calibration, runs, trials
from faultcause.serving.hub.calibration import OfferJson
from faultcause.serving.hub.runs import champion
from faultcause.serving.hub.tables import RunRow
from faultcause.serving.hub.trials import AgainstLabel, AlarmChange, ChangeFilter
from faultcause.serving.hub.validation import NotFoundError, Text
from faultcause.serving.hub.web import schemas
from faultcause.serving.hub.web.access import Administrator, AnyUser, RowId, TheHub, TheTrainer
from faultcause.serving.hub.web.responses import attachment
from faultcause.serving.verdict_json import TheftStage

router = APIRouter(prefix="/api", tags=["Training and calibration"])


class ChangeQuery(schemas.PageQuery, ChangeFilter):
    pass


class ChangeJson(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    incident_id: int
    cause_before: str = Field(description="The champion's cause, or else its family")
    cause_after: str
    stage_before: TheftStage
    stage_after: TheftStage
    alarm: AlarmChange | None
    against_label: AgainstLabel | None


class CalibrationJson(BaseModel):
    """It has neither an offer nor a problem while it is worked out."""

    model_config = ConfigDict(from_attributes=True)

    line: str
    asked_by: str
    asked_at: datetime
    offer: OfferJson | None
    problem: str | None


class Acceptance(BaseModel):
    offer: Text = Field(description="The offer's id")


@router.get("/runs", response_model=list[schemas.RunJson])
def list_runs(hub: TheHub, _: AnyUser) -> object:
    """The newest first."""
    return runs.list_runs(hub)


@router.post("/runs", status_code=202, response_model=schemas.RunJson)
def start_run(trainer: TheTrainer, caller: Administrator) -> object:
    """For administrators: train on the confirmed labels, starting from the champion."""
    return trainer.start(caller.name)


@router.get("/runs/{run_id}", response_model=schemas.RunJson)
def get_run(hub: TheHub, _: AnyUser, run_id: RowId) -> object:
    """Its progress, and in the end its comparison with the champion."""
    return hub.database.get(RunRow, run_id)


@router.get("/runs/{run_id}/log", response_class=PlainTextResponse)
def get_log(hub: TheHub, _: Administrator, run_id: RowId) -> str:
    """For administrators: the end of what the job has printed."""
    return runs.log_tail(hub, run_id)


@router.get("/runs/{run_id}/changes", response_model=list[ChangeJson])
def list_changes(
    hub: TheHub, _: AnyUser, run_id: RowId, query: Annotated[ChangeQuery, Query()]
) -> object:
    """The incidents on which the candidate and the champion differ, the latest first."""
    return [row for row, _ in trials.list_changes(hub, run_id, query, query.limit, query.offset)]


@router.post("/runs/{run_id}/trial", status_code=202, response_model=schemas.RunJson)
def try_again(hub: TheHub, _: Administrator, run_id: RowId) -> object:
    """For administrators: try the candidate on the stored incidents again, as they are now."""
    return trials.try_again(hub, run_id)


@router.post("/runs/{run_id}/stop", response_model=schemas.RunJson)
def stop_run(trainer: TheTrainer, caller: Administrator, run_id: RowId) -> object:
    """For administrators: end a run that is under way."""
    return trainer.stop(caller.name, run_id)


@router.post("/runs/{run_id}/promote", response_model=schemas.RunJson)
def promote_run(hub: TheHub, caller: Administrator, run_id: RowId) -> object:
    """For administrators: make a candidate that passed its gates the champion."""
    return runs.promote(hub, caller.name, run_id)


@router.get("/champion", response_model=schemas.ChampionJson)
def get_champion(hub: TheHub, _: AnyUser) -> object:
    """The parameter set that the hub scores with and pushes."""
    return champion(hub)


@router.get("/champion.fcps", response_class=Response)
def download_champion(hub: TheHub, _: Administrator) -> Response:
    """For administrators: the champion, signed, for a site with no network."""
    present = champion(hub)
    headers = attachment(present.id + SUFFIX)
    return Response(hub.sign(present), media_type="application/octet-stream", headers=headers)


@router.get("/signing.pub", response_class=PlainTextResponse)
def download_public_key(hub: TheHub, _: AnyUser) -> Response:
    """The key that relays must trust."""
    return PlainTextResponse(hub.public_key.read_bytes(), headers=attachment("signing.pub"))


@router.get("/calibrations/{line:path}", response_model=CalibrationJson)
def get_calibration(hub: TheHub, _: AnyUser, line: str) -> object:
    """The calibration that was last asked for, unless the line's file has changed since."""
    if (asked := calibration.present_calibration(hub, line)) is None:
        raise NotFoundError(line, "has no calibration; ask for one first")
    return asked


@router.put("/calibrations/{line:path}", status_code=202, response_model=CalibrationJson)
def calibrate_line(hub: TheHub, caller: Administrator, line: str) -> object:
    """For administrators: work out a line's constants from its faults. Nothing changes yet."""
    return calibration.ask(hub, caller.name, line)


@router.post("/calibrations/{line:path}", status_code=204)
def accept_calibration(hub: TheHub, caller: Administrator, line: str, given: Acceptance) -> None:
    """For administrators: make the offer the line's file, and score its incidents again."""
    calibration.accept(hub, caller.name, line, given.offer)
