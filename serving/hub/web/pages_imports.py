"""The pages that bring files in."""

from fastapi import APIRouter, Request, Response

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import lines, uploads
from faultcause.serving.hub.web.access import AnyUser, TheHub, TheUpload
from faultcause.serving.hub.web.responses import redirect, render

router = APIRouter(include_in_schema=False)


@router.get("/upload")
def upload_form(request: Request, hub: TheHub, _: AnyUser) -> Response:
    return render(request, "upload.html", lines=lines.list_names(hub), upload=None)


@router.post("/upload")
def upload_records(request: Request, hub: TheHub, caller: AnyUser, upload: TheUpload) -> Response:
    try:
        receipt = uploads.receive_upload(hub, caller, upload)
    except InputError as error:
        known = lines.list_names(hub)
        return render(request, "upload.html", 422, lines=known, upload=upload, problem=str(error))
    found = {event.incident_id for event in receipt.events}
    if len(found) == 1 and not receipt.left_out:
        message = "" if receipt.new else "The hub already had these records."
        return redirect(request, f"/incidents/{found.pop()}", message, "warn")
    message = f"The upload holds {len(found)} incidents."
    if receipt.left_out:
        message += f" Left out ({len(receipt.left_out)}): {'; '.join(receipt.left_out)}"
    return redirect(request, "/incidents", message, "warn" if receipt.left_out else "good")
