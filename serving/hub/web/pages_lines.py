"""The list of lines, and the pages that add and change one."""

from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Form, Request, Response

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import line_form, lines, uploads
from faultcause.serving.hub.hub import EventFolder
from faultcause.serving.hub.line_form import LineForm
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.tables import EventRow, LineRow
from faultcause.serving.hub.web.access import Administrator, AnyUser, FormText, TheHub, TheUpload
from faultcause.serving.hub.web.responses import Paged, PageNumber, redirect, render, window
from faultcause.serving.report import render_line

router = APIRouter(include_in_schema=False)


@router.get("/lines")
def list_lines(
    request: Request, hub: TheHub, _: AnyUser, q: str = "", page: PageNumber = 1
) -> Response:
    known = [(stored, lines.parsed(stored)) for stored in lines.find_lines(hub, q, *window(page))]
    return render(
        request,
        "lines.html",
        q=q,
        lines=Paged(page, known),
        counts=lines.count_faults(hub, [stored.name for stored, _ in known]),
    )


@router.get("/lines/new")
def show_form(
    request: Request, hub: TheHub, _: Administrator, event: str | None = None
) -> Response:
    """Filled in from the query, or from the records of one of the hub's events."""
    form = LineForm.model_validate(dict(request.query_params))
    if event:
        form = line_form.from_folder(hub.folder.event(hub.database.get(EventRow, event).id))
    return render(request, "line_form.html", form=form, units=line_form.UNITS)


@router.post("/lines/draft")
def fill_form(request: Request, hub: TheHub, _: Administrator, upload: TheUpload) -> Response:
    with hub.folder.scratch() as scratch:
        uploads.stage(hub, upload, staged := EventFolder(scratch))
        filled = line_form.from_folder(staged).model_dump(exclude_defaults=True)
    message = "Filled in what the records tell. Check it against the line's data, and add the rest."
    return redirect(request, f"/lines/new?{urlencode(filled)}", message)


@router.post("/lines/new")
def add_line(
    request: Request, hub: TheHub, caller: Administrator, form: Annotated[LineForm, Form()]
) -> Response:
    given, warnings = form.line_file()
    message = " ".join([f"Added {lines.add_line(hub, caller.name, given).name}.", *warnings])
    return redirect(request, "/lines", message, "warn" if warnings else "good")


@router.get("/lines/file")
def show_line(request: Request, hub: TheHub, _: AnyUser, name: str | None = None) -> Response:
    """A line's file, or with no name an empty one to fill in."""
    if name is None:
        return render(request, "line.html", name=None, text="", drawing="")
    stored = hub.database.get(LineRow, name)
    parsed = lines.parsed(stored)
    drawing = render_line(parsed.line) if parsed else ""
    return render(request, "line.html", name=name, text=stored.text, drawing=drawing)


@router.post("/lines/file")
def save_line(
    request: Request, hub: TheHub, caller: Administrator, text: FormText = "", name: FormText = ""
) -> Response:
    text = text.replace("\r\n", "\n")  # as a browser sends every line's end
    try:
        stored = lines.save_line(hub, caller.name, LineText.parse(text, "line file"), name)
    except InputError as error:
        return render(
            request, "line.html", 422, name=name or None, text=text, drawing="", problem=str(error)
        )
    return redirect(request, "/lines", f"Saved {stored.name}.")


@router.post("/lines/remove")
def remove_line(request: Request, hub: TheHub, caller: Administrator, name: FormText) -> Response:
    lines.remove_line(hub, caller.name, name)
    return redirect(request, "/lines", f"Removed {name}.")
