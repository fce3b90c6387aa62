"""How a relay is, as `relay status`, `push` and the hub see it."""

from collections.abc import Mapping
from importlib.metadata import version
from itertools import islice
from typing import Any

from faultcause.serving.delivery import utc_time
from faultcause.serving.relay.copies import SetAside
from faultcause.serving.relay.database import Database, is_claimed
from faultcause.serving.relay.events import Events
from faultcause.serving.relay.outbox import Outbox
from faultcause.serving.relay.problems import stored_problems
from faultcause.serving.relay.sets import Sets

SCHEMA = 1

_REASONS_SHOWN = 10


def stored_status(database: Database) -> dict[str, Any]:
    """The status as another process sees it, whether or not the agent is running."""
    running = is_claimed(database.folder)
    problems = stored_problems(database) if running else {}
    return {**status(database, Sets(database), problems), "running": running}


def status(database: Database, sets: Sets, problems: Mapping[str, str]) -> dict[str, Any]:
    """The running agent's status."""
    active, events = sets.active(), Events(database)
    name, line = next(iter(database.run("SELECT relay, line FROM identity")), (None, None))
    count = events.count()
    last = events.after(count - 1, 1)
    set_aside = SetAside(database.folder).reasons()
    return {
        "schema": SCHEMA,
        "name": name,
        "line": line,
        "version": version("faultcause"),
        "running": True,
        "model": active.id,
        "model_created": active.parameter_set and utc_time(active.parameter_set.created_ns),
        "model_bundled": active.bundled,
        "events": count,
        "last_event": last[0].to_dict() if last else None,
        "outbox": Outbox(database).waiting(),
        "set_aside": len(set_aside),
        "set_aside_reasons": list(islice(set_aside.values(), _REASONS_SHOWN)),
        "problems": [*active.problems, *(f"{key}: {text}" for key, text in problems.items())],
    }
