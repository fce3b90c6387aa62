"""A register's lines become the hub's. And the hub's lines, as archives and logs name them."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import Problem, RegisteredLine, quote, read_register, safe_stems
from faultcause.serving.hub import lines
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.imports.jobs import TOWERS, Job, in_hub_words
from faultcause.serving.hub.imports.tables import LineCodeRow
from faultcause.serving.hub.lines import LineText
from faultcause.serving.hub.tables import LineRow


@dataclass(frozen=True)
class KnownLine:
    name: str  # the hub's
    file: LineText
    line: Line  # its `source` is its alone, and ends in its code as a file's name would


def known_lines(hub: Hub) -> list[KnownLine]:
    query = select(LineRow, LineCodeRow.code).outerjoin(LineCodeRow).order_by(LineRow.name)
    with hub.database.read() as session:
        rows = session.execute(query).all()
    stems = safe_stems([row.name for row, _ in rows])
    return [
        KnownLine(row.name, file, replace(file.line, source=f"{stem}/{code or stem}.toml"))
        for (row, code), stem in zip(rows, stems, strict=True)
        if (file := lines.parsed(row))
    ]


def import_register(job: Job) -> None:
    """A bad row costs only its own line."""
    options, towers = job.options, job.row.towers_name
    register = read_register(
        job.table(),
        job.content(TOWERS, towers) if towers else None,
        frequency_hz=options.frequency_hz,
        base_mva=options.base_mva,
        headers=options.renamed,
        encoding=options.encoding,
        progress=partial(job.advance, "reading the register"),
    )
    problems, counts = list(register.problems), Counter(added=0, changed=0, unchanged=0)
    for done, each in enumerate(register.lines):
        job.advance("saving the lines", done, len(register.lines))
        try:
            given = LineText.parse(each.text, quote(each.line.name))
            with job.hub.database.write() as session:
                job.own_row(session)
                counts[_save(job, session, each, given)] += 1
            counts["towers"] += len(each.line.towers)
        except InputError as error:
            problems.append(Problem(job.row.name, each.rows[0], in_hub_words(str(error))))
    problems.sort(key=lambda problem: (problem.source != job.row.name, problem.row or 0))
    with job.hub.database.write() as session:
        job.own_row(session).result = {"towers": 0, **counts, "bad_rows": len(problems)}
        job.replace_notes(session, problems, register.warnings)


def _save(job: Job, session: Session, registered: RegisteredLine, given: LineText) -> str:
    """Say what became of the line. One that differs may have been calibrated, so it is kept."""
    stored = lines.stored_for(session, given)
    before = stored and lines.parsed(stored)
    outcome = "changed" if stored else "added"
    if before and replace(before.line, source="") == replace(given.line, source=""):
        outcome = "unchanged"
    elif before and not job.options.replace:
        cause = (
            f"the hub has it with other data, and kept that ({lines.differences(before, given)}). "
            "To replace it, run this again with the option 'Replace lines that differ'"
        )
        raise InputError(quote(given.line.name), cause)
    if stored is None or outcome == "changed":
        stored = lines.store_line(session, job.row.started_by, given, stored)
    session.flush()
    session.merge(LineCodeRow(line=stored.name, code=Path(registered.file_name).stem))
    return outcome
