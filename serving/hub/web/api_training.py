"""The API of training runs, the champion and the fleet."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from faultcause.models import SUFFIX
from faultcause.serving.hub import fleet, runs
from faultcause.serving.hub.champion import champion
from faultcause.serving.hub.web import schemas
from faultcause.serving.hub.web.access import Administrator, AnyUser, TheHub, TheTrainer
from faultcause.serving.hub.web.inputs import RowId
from faultcause.serving.hub.web.responses import attachment

router = APIRouter(prefix="/api", tags=["Training and fleet"])


@router.get("/runs", response_model=list[schemas.Run])
def list_runs(hub: TheHub, _: AnyUser) -> object:
    """The newest first."""
    return runs.list_runs(hub)


@router.post("/runs", status_code=202, response_model=schemas.Run)
def start_run(trainer: TheTrainer, caller: Administrator) -> object:
    """For administrators: train on the confirmed labels, starting from the champion."""
    return trainer.start(caller.name)


@router.get("/runs/{run_id}", response_model=schemas.Run)
def get_run(hub: TheHub, _: AnyUser, run_id: RowId) -> object:
    """Its progress, and in the end its comparison with the champion."""
    return runs.get_run(hub, run_id)


@router.get("/runs/{run_id}/log", response_class=PlainTextResponse)
def get_log(hub: TheHub, _: Administrator, run_id: RowId) -> str:
    """For administrators: the end of what the job has printed."""
    return runs.log_tail(hub, run_id)


@router.post("/runs/{run_id}/stop", response_model=schemas.Run)
def stop_run(trainer: TheTrainer, caller: Administrator, run_id: RowId) -> object:
    """For administrators: end a run that is under way."""
    return trainer.stop(caller.name, run_id)


@router.post("/runs/{run_id}/promote", response_model=schemas.Run)
def promote_run(hub: TheHub, caller: Administrator, run_id: RowId) -> object:
    """For administrators: make a candidate that passed its gates the champion."""
    return runs.promote(hub, caller.name, run_id)


@router.get("/champion", response_model=schemas.Champion)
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


@router.get("/relays", response_model=list[schemas.Relay])
def list_relays(hub: TheHub, _: AnyUser) -> object:
    """Each relay as it was when last checked."""
    return fleet.list_relays(hub)


@router.post("/relays", status_code=201, response_model=schemas.Enrolment)
def enrol_relay(hub: TheHub, caller: Administrator, given: schemas.NewRelay) -> object:
    """For administrators: add a relay. Its tokens are given this once."""
    return fleet.enrol(hub, caller.name, given.name, given.url, given.certificate, given.push_token)


@router.post("/relays/check", response_model=list[schemas.Relay])
def check_relays(hub: TheHub, _: AnyUser) -> object:
    """Ask every relay how it is now."""
    return fleet.check_relays(hub)


@router.delete("/relays/{name}", status_code=204)
def remove_relay(hub: TheHub, caller: Administrator, name: str) -> None:
    """For administrators: revoke a relay's token. Its events stay."""
    fleet.remove_relay(hub, caller.name, name)


@router.post("/pushes", response_model=dict[str, schemas.PushResult])
def push_champion(hub: TheHub, caller: Administrator, given: schemas.Push) -> object:
    """For administrators: sign and push the champion. It stops at the first relay that fails."""
    return fleet.push_champion(hub, caller.name, given.model, given.relays)
