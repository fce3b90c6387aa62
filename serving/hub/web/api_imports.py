"""The API's routes for imports and for confirming labels in bulk."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.datastructures import FormData, UploadFile

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import imports, labels
from faultcause.serving.hub.imports import (
    ImportKind,
    ImportOptions,
    ImportState,
    ListName,
    SentFile,
)
from faultcause.serving.hub.validation import Text
from faultcause.serving.hub.web.access import Administrator, AnyUser, RowId, TheHub
from faultcause.serving.hub.web.responses import attachment
from faultcause.serving.hub.web.schemas import PageQuery, RowNumber

router = APIRouter(prefix="/api", tags=["Imports"])


class ImportJson(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: int
    kind: ImportKind
    name: str
    watch: bool
    options: dict[str, Any]
    started_by: str
    started_at: datetime
    finished_at: datetime | None = Field(description="Of a watched folder, its last look")
    state: ImportState
    stage: str
    done: int
    total: int
    problem: str | None
    result: dict[str, Any] = Field(description="Counts, which differ by the kind of import")


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Folder(_Request):
    path: str = Field(description="A folder or a zip on the hub's machine")
    watch: bool = Field(False, description="Go on taking the records that come into the folder")


class Chosen(_Request):
    incidents: list[RowNumber]


class ChosenOrAll(_Request):
    incidents: list[RowNumber] | None = Field(description="null for all that the log proposes")


class CountJson(BaseModel):
    count: int


@dataclass(frozen=True)
class SentImport:
    file: SentFile
    towers: SentFile | None
    options: ImportOptions


def options_in(form: FormData) -> ImportOptions:
    """A form sends its empty fields too, and they say nothing."""
    typed = {key: value for key, value in form.items() if isinstance(value, str) and value.strip()}
    try:
        return ImportOptions.model_validate(
            {key: value for key, value in typed.items() if key not in ("csrf", "file", "towers")}
        )
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None


async def _read_import(request: Request, _caller: Administrator) -> AsyncIterator[SentImport]:
    """Read by hand: FastAPI would take in the whole body before it asked who sent it."""
    async with request.form() as form:
        if (file := _sent(form, "file")) is None:
            raise InputError("file", "none was sent; choose one")
        yield SentImport(file, _sent(form, "towers"), options_in(form))


def _sent(form: FormData, field: str) -> SentFile | None:
    parts = [part for part in form.getlist(field) if isinstance(part, UploadFile)]
    if len(parts) > 1:
        raise InputError(field, "send one at a time")
    return (parts[0].filename, parts[0].file) if parts and parts[0].filename else None


TheImport = Annotated[SentImport, Depends(_read_import)]

_FILE = {"type": "string", "contentMediaType": "application/octet-stream"}
_FIELDS = {"file": _FILE, "towers": _FILE, **ImportOptions.model_json_schema()["properties"]}
_FORM = {"schema": {"type": "object", "required": ["file"], "properties": _FIELDS}}
_BODY = {"requestBody": {"required": True, "content": {"multipart/form-data": _FORM}}}


@router.get("/imports", response_model=list[ImportJson])
def list_imports(hub: TheHub, _: AnyUser, page: Annotated[PageQuery, Query()]) -> object:
    """Watched folders first, then the newest."""
    return imports.list_imports(hub, page.limit, page.offset)


@router.post("/imports/folder", status_code=202, response_model=ImportJson)
def import_folder(hub: TheHub, caller: Administrator, given: Folder) -> object:
    """For administrators: import the records of a folder on the hub's machine, or watch it."""
    return imports.import_folder(hub, caller.name, given.path, given.watch)


@router.post("/imports/{kind}", status_code=202, response_model=ImportJson, openapi_extra=_BODY)
def import_file(hub: TheHub, caller: Administrator, kind: ImportKind, sent: TheImport) -> object:
    """For administrators: import a `register` with its towers, an `archive` as a zip, or a `log`.

    It runs in the background. Ask for it until its state is neither `waiting` nor `running`.
    """
    return imports.import_sent(hub, caller.name, kind, sent.file, sent.options, sent.towers)


@router.get("/imports/{import_id}", response_model=ImportJson)
def get_import(hub: TheHub, _: AnyUser, import_id: RowId) -> object:
    """One import, with its progress or its result."""
    return imports.get_import(hub, import_id)


@router.get("/imports/{import_id}/{name}.csv", response_class=StreamingResponse)
def export_list(hub: TheHub, _: AnyUser, import_id: RowId, name: ListName) -> Response:
    """One of an import's lists, whole, as CSV."""
    rows = imports.list_as_csv(hub, imports.get_import(hub, import_id).id, name)
    headers = attachment(f"import-{import_id}-{name}.csv")
    return StreamingResponse(rows, media_type="text/csv", headers=headers)


@router.get("/imports/{import_id}/{name}")
def get_list(
    hub: TheHub, _: AnyUser, import_id: RowId, name: ListName, page: Annotated[PageQuery, Query()]
) -> list[dict[str, Any]]:
    """A list: `bad-rows`, `warnings`, or an archive's records that were `left-out`.

    A log also has its cause `words`, the labels that are `proposed` and `confirmed`, and the
    `outages` and `incidents` that got none.
    """
    return imports.listed(hub, imports.get_import(hub, import_id).id, name, page.limit, page.offset)


@router.post("/imports/{import_id}/confirm")
def confirm_labels(
    hub: TheHub, caller: Administrator, import_id: RowId, given: ChosenOrAll
) -> CountJson:
    """For administrators: confirm the labels and places that a log proposes."""
    return CountJson(count=imports.confirm_labels(hub, caller.name, import_id, given.incidents))


@router.post("/imports/{import_id}/reject")
def reject_labels(hub: TheHub, caller: Administrator, import_id: RowId, given: Chosen) -> CountJson:
    """For administrators: reject what a log proposes for some incidents."""
    return CountJson(count=imports.reject_labels(hub, caller.name, import_id, given.incidents))


@router.post("/imports/{import_id}/stop", response_model=ImportJson)
def stop_import(hub: TheHub, caller: Administrator, import_id: RowId) -> object:
    """For administrators: stop an import or a watch. What it has imported stays."""
    return imports.stop_import(hub, caller.name, import_id)


@router.post("/imports/{import_id}/again", status_code=202, response_model=ImportJson)
def run_again(
    hub: TheHub, caller: Administrator, import_id: RowId, options: ImportOptions | None = None
) -> object:
    """For administrators: read a register or a log anew, or take the rest of an archive."""
    return imports.run_again(hub, caller.name, import_id, options)


@router.delete("/imports/{import_id}", status_code=204)
def remove_import(hub: TheHub, caller: Administrator, import_id: RowId) -> None:
    """For administrators: forget an import. Its lines, incidents and labels stay."""
    imports.remove_import(hub, caller.name, import_id)


@router.patch("/cause-words")
def set_cause_words(hub: TheHub, caller: Administrator, given: dict[Text, Text]) -> CountJson:
    """For administrators: give phrases of logs a cause each. Every log is matched again."""
    return CountJson(count=imports.set_cause_words(hub, caller.name, given))


@router.post("/reviews")
def uphold_labels(hub: TheHub, caller: Administrator, seen: dict[RowNumber, Text]) -> list[int]:
    """For administrators: uphold disputed labels, given by incident. Answers with those upheld."""
    return labels.uphold_labels(hub, caller.name, seen)
