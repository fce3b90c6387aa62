"""Findings, stored features, trials, calibrations, and what keeps pages quick in a large hub.

The running hub works out the features of old incidents, since that needs their records.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from alembic import op

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import parse_line

revision = "3"
down_revision = "2"

_CURRENT = "joined_to IS NULL"
_FILTERS = "line", "fault_type", "kind", "label_state", "theft_stage", "listed_cause", "best_cause"
_ROWS_AT_ONCE = 1000
_PLACE_WIDTH_KM = 4.0

# Each count's table, its keys as expressions of an incident `ROW`, and which incidents count.
_IS_FAULT = "ROW.kind = 'fault' AND ROW.line IS NOT NULL"
_COUNTS = (
    (
        "month_counts",
        {
            "month": "ROW.month",
            "kind": "ROW.kind",
            "best_cause": "ROW.best_cause",
            "label_state": "ROW.label_state",
            "has_line": "(ROW.line IS NOT NULL)",
        },
        "TRUE",
    ),
    ("line_counts", {"line": "ROW.line", "year": "ROW.month / 100"}, _IS_FAULT),
    *(
        (
            "place_counts",
            {"line": "ROW.line", "place_leg": "ROW.place_leg", "cell": f"WHOLE_KM + {step}"},
            f"{_IS_FAULT} AND ROW.place_km IS NOT NULL",
        )
        for step in (0, 1)
    ),
)
_COUNTED = "joined_to, line, kind, month, best_cause, label_state, place_leg, place_km"


def upgrade() -> None:
    _add_columns()
    _create_tables()
    _fill_incidents()
    _fill_lines()
    _create_indexes()
    _keep_counts()
    # The search works without its index, where the database lacks the means or the right.
    with suppress(sa.exc.DBAPIError), op.get_bind().begin_nested():
        for statement in _SQLITE_SEARCH if _is_sqlite() else _POSTGRESQL_SEARCH:
            op.execute(statement)


def _is_sqlite() -> bool:
    return op.get_bind().dialect.name == "sqlite"


def _required(name: str, kind: Any, default: str = "") -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, server_default=default)


def _add_columns() -> None:
    for column in (
        *(sa.Column(n, sa.Text) for n in ("found_leg", "found_tower", "found_by", "place_leg")),
        sa.Column("found_km", sa.Double),
        sa.Column("found_at", sa.DateTime),
        sa.Column("place_km", sa.Double),
        _required("listed_at", sa.DateTime, "1970-01-01 00:00:00"),
        _required("month", sa.Integer, "0"),
        *(_required(n, sa.Text) for n in ("kind", "listed_cause", "best_cause")),
        *(_required(n, sa.Text) for n in ("notes", "searched")),
    ):
        op.add_column("incidents", column)
    op.add_column("lines", sa.Column("length_km", sa.Double))
    op.add_column("runs", sa.Column("crossval", sa.JSON))
    op.add_column("runs", sa.Column("trial", sa.JSON))


def _create_tables() -> None:
    def key(name: str, kind: Any, *refers: sa.ForeignKey) -> sa.Column[Any]:
        return sa.Column(name, kind, *refers, primary_key=True, autoincrement=False)

    op.create_table(
        "changes",
        key("run_id", sa.Integer, sa.ForeignKey("runs.id")),
        key("incident_id", sa.Integer),
        *(
            sa.Column(f"{what}_{when}", sa.Text, nullable=False)
            for what in ("cause", "stage")
            for when in ("before", "after")
        ),
        sa.Column("alarm", sa.Text),
        sa.Column("against_label", sa.Text),
        sa.Index("ix_changes_cause", "run_id", "cause_before", "cause_after", "incident_id"),
        sa.Index("ix_changes_alarm", "run_id", "alarm", "incident_id"),
        sa.Index("ix_changes_against_label", "run_id", "against_label", "incident_id"),
    )
    op.create_table(
        "features",
        key("incident_id", sa.Integer, sa.ForeignKey("incidents.id")),
        sa.Column("version", sa.Text, nullable=False, index=True),
        sa.Column("data", sa.LargeBinary),
    )
    op.create_table(
        "calibrations",
        key("line", sa.Text),
        sa.Column("asked_by", sa.Text, nullable=False),
        sa.Column("asked_at", sa.DateTime, nullable=False),
        sa.Column("line_file", sa.Text, nullable=False),
        sa.Column("offer", sa.JSON),
        sa.Column("problem", sa.Text),
    )
    op.create_table(
        "month_counts",
        key("month", sa.Integer),
        key("kind", sa.Text),
        key("best_cause", sa.Text),
        key("label_state", sa.Text),
        key("has_line", sa.Boolean),
        sa.Column("count", sa.Integer, nullable=False),
    )
    op.create_table(
        "line_counts",
        key("line", sa.Text),
        key("year", sa.Integer),
        sa.Column("count", sa.Integer, nullable=False),
    )
    op.create_table(
        "place_counts",
        key("line", sa.Text),
        key("place_leg", sa.Text),
        key("cell", sa.Integer),
        sa.Column("count", sa.Integer, nullable=False, index=True),
    )


def _fill_incidents() -> None:
    connection = op.get_bind()
    incidents = sa.Table("incidents", sa.MetaData(), autoload_with=connection, resolve_fks=False)
    notes: dict[int, str] = {}
    noted = "SELECT incident_id, note FROM decisions WHERE note <> '' ORDER BY id"
    for incident_id, note in connection.execute(sa.text(noted)):
        notes[incident_id] = f"{notes.get(incident_id, '')}\n{note}"
    ordered, last = incidents.select().order_by(incidents.c.id).limit(_ROWS_AT_ONCE), 0
    while rows := connection.execute(ordered.where(incidents.c.id > last)).all():
        values = [{"key": row.id, **_derived(row, notes.get(row.id, ""))} for row in rows]
        connection.execute(incidents.update().where(incidents.c.id == sa.bindparam("key")), values)
        last = rows[-1].id


def _derived(row: Any, notes: str) -> dict[str, Any]:
    at, cause = row.verdict["location"], row.label or row.cause
    kind = "none" if row.fault_type == "none" else "external" if at and at["external"] else "fault"
    is_placed = (
        kind == "fault"
        and at
        and at.get("usable", True)
        and at["high_km"] - at["low_km"] <= _PLACE_WIDTH_KM
        and abs(at["distance_km"]) < 1e5
    )
    if row.label_note not in notes:
        notes += f"\n{row.label_note}"
    return {
        "kind": kind,
        "listed_at": row.time or row.received_at,
        "month": 100 * row.time.year + row.time.month if row.time else 0,
        "listed_cause": cause,
        "best_cause": row.verdict["cause"].get("family", cause) if cause == "unknown" else cause,
        "place_leg": at["from"] if is_placed else None,
        "place_km": max(at["distance_km"], 0.0) if is_placed else None,
        "notes": notes.casefold(),
        "searched": " ".join(filter(None, (row.words, row.label, notes))).casefold(),
    }


def _fill_lines() -> None:
    connection = op.get_bind()
    measured = sa.text("UPDATE lines SET length_km = :km WHERE name = :name")
    for name, text in connection.execute(sa.text("SELECT name, text FROM lines")).all():
        with suppress(InputError):
            connection.execute(measured, {"name": name, "km": parse_line(text).length_km})


def _create_indexes() -> None:
    def partial(name: str, table: str, where: str, *columns: str) -> None:
        only = sa.text(where)
        op.create_index(name, table, list(columns), sqlite_where=only, postgresql_where=only)

    for name in ("current", "current_time", "current_theft"):
        op.drop_index(f"ix_incidents_{name}", "incidents")
    op.create_index("ix_incidents_network_wrong_at", "incidents", ["network_wrong_at"])
    op.create_index("ix_incidents_place", "incidents", ["line", "place_leg", "place_km"])
    partial("ix_incidents_found", "incidents", "found_km IS NOT NULL", "line", "listed_at")
    partial("ix_incidents_listed", "incidents", _CURRENT, "listed_at", "id")
    for name in _FILTERS:
        partial(f"ix_incidents_listed_by_{name}", "incidents", _CURRENT, name, "listed_at", "id")
    op.create_index("ix_alarms_raised_at", "alarms", ["raised_at"])
    is_open = f"acknowledged_at IS NULL AND withdrawn_at IS NULL AND {_CURRENT}"
    partial("ix_alarms_open", "alarms", is_open, "raised_at", "id")


def _for_row(statement: str, row: str) -> str:
    whole_km = "CAST(ROW.place_km AS INTEGER)" if _is_sqlite() else "FLOOR(ROW.place_km)::integer"
    return statement.replace("WHOLE_KM", whole_km).replace("ROW.", f"{row}.")


def _counting(row: str, step: int) -> Iterator[str]:
    """The statements that add a trigger's row to the counts, or take it from them."""
    for table, keys, where in _COUNTS:
        names, values = ", ".join(keys), ", ".join(keys.values())
        yield _for_row(
            f"""INSERT INTO {table} ({names}, count)
            SELECT {values}, {step} WHERE ROW.{_CURRENT} AND {where}
            ON CONFLICT ({names}) DO UPDATE SET count = {table}.count + excluded.count;""",
            row,
        )
        if step < 0:
            same = " AND ".join(f"{table}.{name} = {value}" for name, value in keys.items())
            yield _for_row(f"DELETE FROM {table} WHERE {same} AND count = 0;", row)


def _keep_counts() -> None:
    for table, keys, where in _COUNTS:
        names, values = ", ".join(keys), ", ".join(keys.values())
        fill = f"""INSERT INTO {table} ({names}, count)
            SELECT {values}, COUNT(*) FROM incidents WHERE {_CURRENT} AND {where} GROUP BY {values}
            ON CONFLICT ({names}) DO UPDATE SET count = {table}.count + excluded.count"""
        op.execute(_for_row(fill, "incidents"))
    more, fewer = "\n".join(_counting("NEW", 1)), "\n".join(_counting("OLD", -1))
    for name, change, body in (
        ("count_added", "INSERT", more),
        ("count_changed", f"UPDATE OF {_COUNTED}", f"{fewer}\n{more}"),
        ("count_removed", "DELETE", fewer),
    ):
        trigger = f"CREATE TRIGGER {name} AFTER {change} ON incidents FOR EACH ROW"
        if _is_sqlite():
            op.execute(f"{trigger} BEGIN {body} END")
        else:
            op.execute(
                f"""CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql
                AS $$ BEGIN {body} RETURN NULL; END $$"""
            )
            op.execute(f"{trigger} EXECUTE FUNCTION {name}()")


_INDEX_NEW = "INSERT INTO search_incidents (rowid, searched) VALUES (NEW.id, NEW.searched);"
_FORGET_OLD = """INSERT INTO search_incidents (search_incidents, rowid, searched)
    VALUES ('delete', OLD.id, OLD.searched);"""
_SQLITE_SEARCH = (
    # A common word is sought in the list's own order, and this spares reading each whole row.
    f"""CREATE INDEX search_listed ON incidents (listed_at, id, searched, joined_to)
        WHERE {_CURRENT}""",
    """CREATE VIRTUAL TABLE search_incidents USING fts5(searched, content = incidents,
        content_rowid = id, tokenize = 'trigram case_sensitive 1')""",  # it is case-folded already
    "INSERT INTO search_incidents (search_incidents) VALUES ('rebuild')",
    f"CREATE TRIGGER search_added AFTER INSERT ON incidents BEGIN {_INDEX_NEW} END",
    f"""CREATE TRIGGER search_changed AFTER UPDATE OF searched ON incidents
        BEGIN {_FORGET_OLD} {_INDEX_NEW} END""",
    f"CREATE TRIGGER search_removed AFTER DELETE ON incidents BEGIN {_FORGET_OLD} END",
)
_POSTGRESQL_SEARCH = (
    "CREATE EXTENSION IF NOT EXISTS pg_trgm",
    """CREATE INDEX search_incidents ON incidents USING gin (searched gin_trgm_ops)
        WITH (fastupdate = off)""",  # or each search would read the list of recent changes
)
