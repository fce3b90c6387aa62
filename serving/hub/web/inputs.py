"""What the pages and the API both take from a request."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, Path, Request
from pydantic import Field
from starlette.datastructures import UploadFile

from faultcause.pipeline.core import InputError
from faultcause.serving.hub.ingestion import MAX_FILES, Upload
from faultcause.serving.hub.names import Text
from faultcause.serving.hub.web.access import AnyUser

MAX_UPLOAD_BYTES = 512 * 2**20  # three ends of 30 MB travelling-wave records, several times over
MAX_REQUEST_BYTES = 2**20  # for all else; the largest is a line file with every tower
MAX_ROW_ID = 2**31 - 1  # PostgreSQL's integer

RowId = Annotated[int, Path(ge=1, le=MAX_ROW_ID)]
Note = Annotated[Text, Field(max_length=2000)]


async def _read_upload(request: Request, _caller: AnyUser) -> AsyncIterator[Upload]:
    """Read by hand: FastAPI would take in the whole body before it asked who sent it."""
    async with request.form(max_files=MAX_FILES) as form:
        sent = [part for part in form.getlist("files") if isinstance(part, UploadFile)]
        files = [(part.filename, part.file) for part in sent if part.filename]
        if not files:
            raise InputError("files", "none was sent; choose the records of one incident")
        line = form.get("line")
        entries = [part for part in form.getlist("terminals") if isinstance(part, str)]
        yield Upload(files, line if isinstance(line, str) else None, _terminals(entries))


def _terminals(entries: list[str]) -> dict[str, str]:
    """From lines of TERMINAL=RECORD, as `faultcause score` takes them."""
    terminals = {}
    for entry in filter(str.strip, "\n".join(entries).splitlines()):
        terminal, _, record = (part.strip() for part in entry.partition("="))
        if not terminal or not record:
            raise InputError(f"terminals {entry!r}", "write TERMINAL=RECORD, as in NORTH=a.cfg")
        terminals[record] = terminal
    return terminals


TheUpload = Annotated[Upload, Depends(_read_upload)]
