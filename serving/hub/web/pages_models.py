"""The pages on which the hub learns from findings: training runs, and each line's calibration."""

from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Request, Response

from faultcause.models import bundled_parameter_set
from faultcause.serving.hub import calibration, labels, runs, trials
from faultcause.serving.hub.calibration import OfferJson
from faultcause.serving.hub.runs import champion
from faultcause.serving.hub.tables import LineRow, RunRow
from faultcause.serving.hub.trials import GRADES, ChangeFilter
from faultcause.serving.hub.web.access import (
    Administrator,
    AnyUser,
    FormText,
    RowId,
    TheHub,
    TheTrainer,
)
from faultcause.serving.hub.web.responses import Paged, PageNumber, redirect, render, window

router = APIRouter(include_in_schema=False)


@router.get("/training")
def show_training(request: Request, hub: TheHub, _: AnyUser) -> Response:
    return render(
        request,
        "training.html",
        champion=champion(hub),
        bundled=bundled_parameter_set(),
        counts=labels.count_by_cause(hub),
        unlearned=labels.count_unlearned(hub),
        runs=runs.list_runs(hub),
    )


@router.post("/training")
def start_run(request: Request, trainer: TheTrainer, caller: Administrator) -> Response:
    return redirect(request, f"/training/{trainer.start(caller.name).id}")


@router.get("/training/{run_id}")
def show_run(request: Request, hub: TheHub, caller: AnyUser, run_id: RowId) -> Response:
    run = hub.database.get(RunRow, run_id)
    log = runs.log_tail(hub, run_id) if caller.role == "administrator" else ""
    return render(
        request,
        "run.html",
        run=run,
        champion=champion(hub),
        log=log,
        grades=GRADES,
        logged=runs.logged_faults(hub, run),
    )


@router.get("/training/{run_id}/changes")
def list_changes(
    request: Request,
    hub: TheHub,
    _: AnyUser,
    run_id: RowId,
    wanted: Annotated[ChangeFilter, Depends()],
    page: PageNumber = 1,
) -> Response:
    changes = Paged(page, trials.list_changes(hub, run_id, wanted, *window(page)))
    return render(request, "changes.html", run_id=run_id, changes=changes, wanted=wanted)


@router.post("/training/{run_id}/trial")
def try_again(request: Request, hub: TheHub, _: Administrator, run_id: RowId) -> Response:
    trials.try_again(hub, run_id)
    return redirect(request, f"/training/{run_id}")


@router.post("/training/{run_id}/stop")
def stop_run(
    request: Request, trainer: TheTrainer, caller: Administrator, run_id: RowId
) -> Response:
    trainer.stop(caller.name, run_id)
    return redirect(request, f"/training/{run_id}")


@router.post("/training/{run_id}/promote")
def promote_run(request: Request, hub: TheHub, caller: Administrator, run_id: RowId) -> Response:
    run = runs.promote(hub, caller.name, run_id)
    return redirect(request, "/fleet", f"Set {run.candidate} is the champion. Push it when ready.")


@router.get("/lines/calibration")
def show_calibration(request: Request, hub: TheHub, _: AnyUser, name: str) -> Response:
    line, asked = hub.database.get(LineRow, name), calibration.present_calibration(hub, name)
    misses = calibration.list_misses(hub, name)
    located = [miss for _, miss in misses if miss]
    return render(
        request,
        "calibration.html",
        name=name,
        misses=misses,
        errors=calibration.errors_of(located) if located else None,
        is_calibrated=line.text.startswith(calibration.HEADING),
        asked=asked,
        offer=OfferJson.model_validate(asked.offer) if asked and asked.offer else None,
    )


@router.post("/lines/calibration")
def calibrate_line(
    request: Request, hub: TheHub, caller: Administrator, name: FormText
) -> Response:
    calibration.ask(hub, caller.name, name)
    return redirect(request, _calibration_page(name))


@router.post("/lines/calibration/accept")
def accept_calibration(
    request: Request, hub: TheHub, caller: Administrator, name: FormText, offer: FormText
) -> Response:
    count = calibration.accept(hub, caller.name, name, offer)
    message = (
        f"The line file is calibrated. Incidents being scored again with it: {count}. "
        "Relays keep their own copy, so give them the new file."
    )
    return redirect(request, _calibration_page(name), message)


def _calibration_page(name: str) -> str:
    return f"/lines/calibration?{urlencode({'name': name})}"
