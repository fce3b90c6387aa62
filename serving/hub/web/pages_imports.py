"""The pages that bring files in: an upload of records, and imports."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Form, Request, Response

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import imports, labels, lines, uploads
from faultcause.serving.hub.imports import ImportKind, ImportOptions, ListName
from faultcause.serving.hub.validation import Text
from faultcause.serving.hub.web.access import (
    Administrator,
    AnyUser,
    FormText,
    RowId,
    TheHub,
    TheUpload,
)
from faultcause.serving.hub.web.api_imports import TheImport, options_in
from faultcause.serving.hub.web.responses import Paged, PageNumber, redirect, render, window
from faultcause.serving.hub.web.schemas import RowNumber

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


@router.get("/imports")
def list_imports(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    found = imports.list_imports(hub, *window(page))
    return render(request, "imports.html", imports=Paged(page, found))


@router.post("/imports/folder")
def import_folder(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    path: FormText = "",
    watch: Annotated[bool, Form()] = False,
) -> Response:
    return redirect(request, f"/imports/{imports.import_folder(hub, caller.name, path, watch).id}")


@router.post("/imports/{kind}")
def import_file(
    request: Request, hub: TheHub, caller: Administrator, kind: ImportKind, sent: TheImport
) -> Response:
    row = imports.import_sent(hub, caller.name, kind, sent.file, sent.options, sent.towers)
    return redirect(request, f"/imports/{row.id}")


@router.get("/imports/{import_id}")
def show_import(
    request: Request,
    hub: TheHub,
    _: AnyUser,
    import_id: RowId,
    show: ListName | None = None,
    page: PageNumber = 1,
) -> Response:
    row = imports.get_import(hub, import_id)
    counts = {} if row.is_busy else imports.count_listed(hub, row.id, row.kind)
    if show not in counts:
        show = next((name for name, count in counts.items() if count), None)
    return render(
        request,
        "import.html",
        job=row,
        lists=imports.LISTS,
        counts=counts,
        show=show,
        rows=Paged(page, imports.listed(hub, row.id, show, *window(page)) if show else []),
        meanings=imports.meanings(hub),
    )


@router.post("/imports/{import_id}/labels")
def decide_labels(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    import_id: RowId,
    decision: Annotated[Literal["all", "confirm", "reject"], Form()],
    incidents: Annotated[list[RowNumber] | None, Form()] = None,
) -> Response:
    if decision != "all" and not incidents:
        raise InputError("labels", f"tick those to {decision}")
    if decision == "reject":
        count = imports.reject_labels(hub, caller.name, import_id, incidents or ())
        return redirect(request, f"/imports/{import_id}", f"Rejected {count}.")
    chosen = None if decision == "all" else incidents
    count = imports.confirm_labels(hub, caller.name, import_id, chosen)
    message = f"Confirmed {count}. Their labels are in the training data."
    return redirect(request, f"/imports/{import_id}", message)


@router.post("/imports/{import_id}/words")
def set_cause_words(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    import_id: RowId,
    words: Annotated[list[Text], Form()],
    causes: Annotated[list[Text], Form()],
) -> Response:
    if len(words) != len(causes):
        raise InputError("cause words", "each phrase needs one cause; load the page again")
    count = imports.set_cause_words(hub, caller.name, dict(zip(words, causes, strict=True)))
    return redirect(request, f"/imports/{import_id}", "" if count else "Nothing was changed.")


@router.post("/imports/{import_id}/causes")
def add_cause(
    request: Request, hub: TheHub, caller: Administrator, import_id: RowId, cause: FormText = ""
) -> Response:
    message = f"You can now choose {labels.add_cause(hub, caller.name, cause)}."
    return redirect(request, f"/imports/{import_id}?show=words", message)


async def _typed_options(request: Request, _: Administrator) -> ImportOptions:
    return options_in(await request.form())


@router.post("/imports/{import_id}/again")
def run_again(
    request: Request,
    hub: TheHub,
    caller: Administrator,
    import_id: RowId,
    options: Annotated[ImportOptions, Depends(_typed_options)],
) -> Response:
    imports.run_again(hub, caller.name, import_id, options)
    return redirect(request, f"/imports/{import_id}")


@router.post("/imports/{import_id}/stop")
def stop_import(request: Request, hub: TheHub, caller: Administrator, import_id: RowId) -> Response:
    imports.stop_import(hub, caller.name, import_id)
    return redirect(request, f"/imports/{import_id}")


@router.post("/imports/{import_id}/remove")
def remove_import(
    request: Request, hub: TheHub, caller: Administrator, import_id: RowId
) -> Response:
    imports.remove_import(hub, caller.name, import_id)
    return redirect(request, "/imports", f"Removed import {import_id}.")
