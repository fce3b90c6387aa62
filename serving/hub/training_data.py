"""The confirmed labels, as the labels file that training reads."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from sqlalchemy import func, select

from faultcause.pipeline.core import InputError
from faultcause.serving.hub import scoring
from faultcause.serving.hub.champion import last_promotion
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.tables import Event

# Each end's relay forwards its own event of one trip. Training must see them as one, or it would
# be tested on the far end of a fault that it had learned.
SAME_INCIDENT = timedelta(minutes=10)

_CONFIRMED = Event.label_state == "confirmed"


@dataclass(frozen=True)
class LabelsFile:
    text: str
    left_out: tuple[str, ...]  # a sentence for each event whose records cannot be listed


def count_by_cause(hub: Hub) -> dict[str, int]:
    counts = select(Event.label, func.count()).where(_CONFIRMED).group_by(Event.label)
    with hub.database.read() as session:
        found = session.execute(counts.order_by(func.count().desc(), Event.label))
        return {str(label): count for label, count in found}


def count_unlearned(hub: Hub) -> int:
    """Events on which a review has found the network wrong since the champion was trained."""
    wrong = select(func.count(Event.network_wrong_at))
    with hub.database.read() as session:
        promotion = last_promotion(session)
        if promotion and promotion.learned_until:
            wrong = wrong.where(Event.network_wrong_at > promotion.learned_until)
        return session.scalar(wrong) or 0


def confirmed_events(hub: Hub) -> Sequence[Event]:
    query = select(Event).where(_CONFIRMED).order_by(Event.line, Event.label, Event.time, Event.id)
    with hub.database.read() as session:
        return session.scalars(query).all()


def labels_file(hub: Hub, events: Sequence[Event], folder: Path) -> LabelsFile:
    """Also copies each incident's line file into `folder`, so that a run can be repeated."""
    text, left_out = io.StringIO(), []
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["record", "label", "event", "line", "terminal"])
    for first, event in _with_first_of_incident(events):
        try:
            records = scoring.records_in(hub.folder.event(event.id), event.terminals)
            line = scoring.line_of(hub, first)
        except InputError as error:
            left_out.append(f"Event {event.id} was left out: {error}")
            continue
        line_path = None
        if line:
            line_path = folder / f"{hub.folder.event(first.id).path.name}.toml"
            line_path.write_bytes(line.text.encode())
        table.writerows([path, event.label, first.id, line_path, end] for end, path in records)
    return LabelsFile(text.getvalue(), tuple(left_out))


def _with_first_of_incident(events: Sequence[Event]) -> Iterator[tuple[Event, Event]]:
    """Each event after the first of its incident, given events in order of line, label and time."""
    first = events[0]
    for before, event in zip([first, *events], events, strict=False):
        alike = event.line is not None and (event.line, event.label) == (before.line, before.label)
        if not (alike and event.time and before.time and event.time - before.time <= SAME_INCIDENT):
            first = event
        yield first, event
