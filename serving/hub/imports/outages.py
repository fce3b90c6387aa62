"""An outage log against the hub's incidents: the labels that it proposes, and the priors."""

import csv
import io
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from faultcause.pipeline.core import InputError, Line, to_datetime, to_ns
from faultcause.pipeline.formats import HISTORY_COLUMNS, OutageLog, find_tower, read_outage_log
from faultcause.pipeline.incidents import RecordSummary
from faultcause.serving.hub.findings import Finding, place_on
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.imports.confirming import standing
from faultcause.serving.hub.imports.jobs import Job, batched
from faultcause.serving.hub.imports.register import known_lines
from faultcause.serving.hub.imports.settings import SETTINGS
from faultcause.serving.hub.imports.tables import MatchRow, OutageRow, PhraseRow
from faultcause.serving.hub.imports.words import cause_words
from faultcause.serving.hub.tables import IncidentRow, RecordRow
from faultcause.serving.labelling import (
    OUTSIDE,
    PLANNED,
    LabelledFault,
    LogMatch,
    RecordedIncident,
    format_offset,
    match_log,
)
from faultcause.serving.storage import storable


def import_log(job: Job) -> None:
    """Match the log anew. It labels nothing: an administrator confirms what it proposes."""
    hub, options = job.hub, job.options
    job.advance("reading the log")
    log = read_outage_log(
        job.table(),
        date_order=options.date_order,
        headers=options.renamed,
        encoding=options.encoding,
    )
    known = known_lines(hub)
    if not known:
        raise InputError(job.row.name, "the hub knows no line yet; import the register first")
    lines = {each.name: replace(each.line, name=each.name) for each in known}
    incidents, words = list(_recorded(job, log, lines)), cause_words(hub)
    job.advance("matching")
    match = match_log(log, incidents, lines.values(), words, offset_s=options.offset_s)
    job.advance("saving")
    with hub.database.read() as session:
        matches = list(_match_rows(session, match, lines))
    phrases = [
        {"words": storable(phrase), "rows": count, "cause": words.cause(phrase)}
        for phrase, count in match.phrases.items()
    ]
    outages = _outage_rows(log, match, {each.name: each.line.name for each in known})
    with hub.database.write() as session:
        job.own_row(session).result = {
            "outages": len(log.outages),
            "columns": [storable(name) for name in log.columns],
            "offsets": {format_offset(s): count for s, count in match.offsets_s.items()},
            "prior_faults": len(match.history),
            "reasons": dict(Counter(why for _, why, _ in match.unmatched_outages).most_common()),
            "unknown_phrases": sum(not each["cause"] for each in phrases),
        }
        job.replace_notes(session, log.problems, [*log.warnings, *match.warnings])
        job.replace_rows(session, PhraseRow, sorted(phrases, key=lambda each: bool(each["cause"])))
        job.replace_rows(session, OutageRow, outages)
        job.replace_rows(session, MatchRow, matches)


def _recorded(job: Job, log: OutageLog, lines: Mapping[str, Line]) -> Iterator[RecordedIncident]:
    """The faults on the hub's lines in the period of the log, by either reading of its dates."""
    times_ns = [ns for each in log.outages for ns in (each.time_ns, each.month_first_ns) if ns]
    first, last = (to_datetime(pick(times_ns, default=0)) for pick in (min, max))
    margin = SETTINGS.clock_margin + abs(timedelta(seconds=job.options.offset_s or 0))
    query = select(IncidentRow.id).where(
        IncidentRow.kind == "fault",
        IncidentRow.time.between(first - margin, last + margin),
        IncidentRow.line.is_not(None),
    )
    ids, done = job.hub.database.all(query.order_by(IncidentRow.time, IncidentRow.id)), 0
    for some in batched(ids):
        job.advance("reading the incidents", done, len(ids))
        done += len(some)
        starts: defaultdict[int | None, list[tuple[str, int | None]]] = defaultdict(list)
        with job.hub.database.read() as session:
            own = select(RecordRow.incident_id, RecordRow.terminal, RecordRow.summary)
            for key, terminal, text in session.execute(own.where(RecordRow.incident_id.in_(some))):
                starts[key].append((terminal, RecordSummary.from_json(text).start_ns))
            found = _incidents(session, some)
        for each in (found[key] for key in some):
            if each.time and each.line and each.line in lines:
                at = each.verdict["location"] or {}
                interval = at.get("from"), at.get("low_km"), at.get("high_km")
                what = lines[each.line], to_ns(each.time), each.fault_type, interval
                yield RecordedIncident.of(f"incident {each.id}", *what, starts[each.id])


def _incidents(session: Session, ids: Iterable[int]) -> dict[int, IncidentRow]:
    query = select(IncidentRow).where(IncidentRow.id.in_(list(ids)))
    return {each.id: each for each in session.scalars(query)}


def _id(incident: RecordedIncident) -> int:
    return int(incident.key.removeprefix("incident "))


def _match_rows(
    session: Session, match: LogMatch, lines: Mapping[str, Line]
) -> Iterator[dict[str, Any]]:
    for some in batched(match.faults):
        incidents = _incidents(session, (_id(fault.incidents[0]) for fault in some))
        for fault in some:
            values = _proposal(fault, lines[fault.incidents[0].line])
            state, reason = standing(incidents[values["incident_id"]], MatchRow(**values))
            yield {**values, "state": state, "reason": reason}
    placed = {each.key for fault in match.faults for each in fault.incidents}
    empty = dict.fromkeys(("cause", "tower", "terminal", "distance_km"))
    empty |= {"other_ends": [], "rows": "", "words": "", "state": "unused"}
    for incident, reason in match.unmatched_incidents:
        if incident.key not in placed:
            yield {**empty, "incident_id": _id(incident), "reason": reason}


def _proposal(fault: LabelledFault, line: Line) -> dict[str, Any]:
    phrases = dict.fromkeys(phrase for each in fault.outages for phrase in each.causes)
    return {
        "incident_id": _id(fault.incidents[0]),
        "other_ends": [_id(each) for each in fault.incidents[1:]],
        "rows": ", ".join(str(each.row) for each in fault.outages),
        "words": storable(" / ".join(phrases)),
        "cause": fault.cause,
        **_place(fault, line),
    }


def _place(fault: LabelledFault, line: Line) -> dict[str, Any]:
    """Counted as a finding is. A distance past a tap could be on either leg, and is not used."""
    if fault.terminal:
        tower = next((each.tower for each in fault.outages if find_tower(line, each.tower)), "")
        with suppress(InputError):
            place = place_on(line, Finding("", tower, fault.distance_km, fault.terminal))
            return {"tower": place.tower, "terminal": place.leg, "distance_km": place.distance_km}
    return dict.fromkeys(("tower", "terminal", "distance_km"))


def _outage_rows(
    log: OutageLog, match: LogMatch, names_in_files: Mapping[str, str]
) -> Iterator[dict[str, Any]]:
    why = {outage.row: (reason, detail) for outage, reason, detail in match.unmatched_outages}
    # A person needs to look at these least, so they are listed last.
    dull = {row for row, (reason, _) in why.items() if reason in (OUTSIDE, PLANNED)}
    for outage in sorted(log.outages, key=lambda outage: outage.row in dull):
        reason, detail = why.get(outage.row, (None, ""))
        cause, time_ns, line = match.history.get(outage.row, (None, None, None))
        yield {
            "row": outage.row,
            "logged_at": to_datetime(outage.time_ns),
            "logged_line": storable(outage.line),
            "words": storable(" / ".join(outage.causes)),
            "reason": reason,
            "detail": storable(detail),
            "cause": cause,
            "time": None if time_ns is None else to_datetime(time_ns),
            "line": line and names_in_files[line],
        }


def history_file(hub: Hub) -> str:
    """Every fault of the imported logs, as the CSV that `retrain --history` takes; blank if none.

    An outage that several logs hold, as when one has grown, counts once, as the newest gives it.
    """
    outage = OutageRow.logged_at, OutageRow.logged_line
    newest = func.max(OutageRow.import_id).over(partition_by=outage).label("newest")
    every = select(OutageRow.import_id, OutageRow.time, OutageRow.line, OutageRow.cause, newest)
    rows = every.subquery().c
    query = select(rows.time, rows.line, rows.cause).order_by(rows.time, rows.line, rows.cause)
    with hub.database.read() as session:
        faults: Sequence[Any] = session.execute(
            query.where(rows.import_id == rows.newest, rows.cause.is_not(None))
        ).all()
    if not faults:
        return ""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(HISTORY_COLUMNS)
    table.writerows((time.isoformat(timespec="seconds"), *rest) for time, *rest in faults)
    return text.getvalue()
