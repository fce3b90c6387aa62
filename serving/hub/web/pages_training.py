"""The pages of training runs and the fleet."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from faultcause.models import bundled_parameter_set
from faultcause.serving.hub import fleet, runs, training_data
from faultcause.serving.hub.champion import champion
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.web.access import Administrator, AnyUser, TheHub, TheTrainer
from faultcause.serving.hub.web.inputs import RowId
from faultcause.serving.hub.web.responses import redirect, render

router = APIRouter(include_in_schema=False)
Field = Annotated[str, Form()]


@router.get("/training")
def show_training(request: Request, hub: TheHub, _: AnyUser) -> Response:
    return render(
        request,
        "training.html",
        champion=champion(hub),
        bundled=bundled_parameter_set(),
        counts=training_data.count_by_cause(hub),
        unlearned=training_data.count_unlearned(hub),
        runs=runs.list_runs(hub),
    )


@router.post("/training")
def start_run(request: Request, trainer: TheTrainer, caller: Administrator) -> Response:
    return redirect(request, f"/training/{trainer.start(caller.name).id}")


@router.get("/training/{run_id}")
def show_run(request: Request, hub: TheHub, caller: AnyUser, run_id: RowId) -> Response:
    run = runs.get_run(hub, run_id)
    log = runs.log_tail(hub, run_id) if caller.role == "administrator" else ""
    return render(request, "run.html", run=run, champion=champion(hub), log=log)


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


@router.get("/fleet")
def show_fleet(request: Request, hub: TheHub, _: AnyUser) -> Response:
    return _fleet_page(request, hub)


@router.post("/fleet")
def enrol_relay(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    name: Field,
    url: Field = "",
    certificate: Field = "",
    push_token: Field = "",
) -> Response:
    # No redirect, as the tokens must not pass through a cookie.
    enrolment = fleet.enrol(hub, caller.name, name, url, certificate, push_token.strip())
    return _fleet_page(request, hub, enrolment=enrolment)


@router.post("/fleet/check")
def check_relays(request: Request, hub: TheHub, _: AnyUser) -> Response:
    fleet.check_relays(hub)
    return redirect(request, "/fleet")


@router.post("/fleet/remove")
def remove_relay(request: Request, hub: TheHub, caller: Administrator, name: Field) -> Response:
    fleet.remove_relay(hub, caller.name, name)
    return redirect(request, "/fleet", f"Removed {name}.")


@router.post("/fleet/push")
def push_champion(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    model: Field,
    canary: Field,
    alone: Annotated[bool, Form()] = False,
) -> Response:
    others = [] if alone else [relay.name for relay in fleet.list_relays(hub) if relay.url]
    results = fleet.push_champion(hub, caller.name, model, [canary, *others])
    if failed := next((name for name, result in results.items() if not result.ok), None):
        message = f"The push stopped at {failed}: {results[failed].detail}"
        return redirect(request, "/fleet", message, "alarm")
    return redirect(request, "/fleet", f"Set {model} is active on {', '.join(results)}.")


def _fleet_page(request: Request, hub: Hub, enrolment: fleet.Enrolment | None = None) -> Response:
    relays = fleet.list_relays(hub)
    return render(request, "fleet.html", relays=relays, champion=champion(hub), enrolment=enrolment)
