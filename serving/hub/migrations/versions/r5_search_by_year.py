"""The search index also holds each incident's year, so that a list can pass over whole years."""

from contextlib import suppress

import sqlalchemy as sa
from alembic import op

revision = "5"
down_revision = "4"


def upgrade() -> None:
    connection = op.get_bind()
    # The search works without its index, where the database lacks the means or the right.
    with suppress(sa.exc.DBAPIError), connection.begin_nested():
        for statement in _SQLITE if connection.dialect.name == "sqlite" else _POSTGRESQL:
            op.execute(statement)


def _entry(row: str) -> str:
    """FTS5 can seek a range of row ids, so the year goes above the incident's 32 bits."""
    return f"(CAST(substr({row}.listed_at, 1, 4) AS INTEGER) << 32) + {row}.id, {row}.searched"


_INDEX_NEW = f"INSERT INTO search_by_year (rowid, searched) VALUES ({_entry('NEW')});"
_FORGET_OLD = f"""INSERT INTO search_by_year (search_by_year, rowid, searched)
    VALUES ('delete', {_entry("OLD")});"""
_SQLITE = (
    *(f"DROP TRIGGER IF EXISTS search_{name}" for name in ("added", "changed", "removed")),
    "DROP TABLE IF EXISTS search_incidents",
    """CREATE VIRTUAL TABLE search_by_year USING fts5(searched, content = '',
        tokenize = 'trigram case_sensitive 1')""",  # it is case-folded already
    f"""INSERT INTO search_by_year (rowid, searched)
        SELECT {_entry("incidents")} FROM incidents ORDER BY 1""",
    f"CREATE TRIGGER search_added AFTER INSERT ON incidents BEGIN {_INDEX_NEW} END",
    f"""CREATE TRIGGER search_changed AFTER UPDATE OF searched, listed_at ON incidents
        BEGIN {_FORGET_OLD} {_INDEX_NEW} END""",
    f"CREATE TRIGGER search_removed AFTER DELETE ON incidents BEGIN {_FORGET_OLD} END",
)
_POSTGRESQL = (
    "CREATE EXTENSION IF NOT EXISTS pg_trgm",
    "DROP INDEX IF EXISTS search_incidents",
    # The year is in an array, since GIN needs another extension for a plain number.
    """CREATE INDEX search_by_year ON incidents
        USING gin (searched gin_trgm_ops, (ARRAY[CAST(date_part('year', listed_at) AS integer)]))
        WITH (fastupdate = off)""",  # or each search would read the list of recent changes
)
