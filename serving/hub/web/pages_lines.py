"""The list of lines, and the pages that add and change one."""

from fastapi import APIRouter, Request, Response

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import lines
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.tables import IncidentRow, LineRow
from faultcause.serving.hub.web.access import Administrator, AnyUser, FormText, TheHub
from faultcause.serving.hub.web.responses import Paged, PageNumber, redirect, render, window
from faultcause.serving.report import render_line

router = APIRouter(include_in_schema=False)


@router.get("/lines")
def list_lines(request: Request, hub: TheHub, _: AnyUser, page: PageNumber = 1) -> Response:
    known = [(stored, lines.parsed(stored)) for stored in lines.list_lines(hub, *window(page))]
    return render(
        request,
        "lines.html",
        lines=Paged(page, known),
        counts=lines.count_by_line(hub, IncidentRow),
    )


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
