"""Imports of registers, archives and outage logs, and watched folders. It only adds tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"

_Type = type[sa.types.TypeEngine[Any]]


def upgrade() -> None:
    op.create_table(
        "imports",
        sa.Column("id", sa.Integer, primary_key=True),
        *_required(kind=sa.Text, name=sa.Text, was_sent=sa.Boolean, watch=sa.Boolean),
        *_required(options=sa.JSON, started_by=sa.Text, started_at=sa.DateTime, state=sa.Text),
        *_required(stage=sa.Text, done=sa.Integer, total=sa.Integer, crashes=sa.Integer),
        *_required(result=sa.JSON),
        *_optional(towers_name=sa.Text, finished_at=sa.DateTime, problem=sa.Text),
        sa.Index("ix_imports_state", "state"),
    )
    _create_part(
        "import_notes",
        *_required(is_warning=sa.Boolean, message=sa.Text),
        *_optional(file=sa.Text, row=sa.Integer),
        sa.Index("ix_import_notes_kind", "import_id", "is_warning", "id"),
    )
    _create_part(
        "import_files",
        *_required(arrival=sa.Text, stamp=sa.Text, path=sa.LargeBinary, state=sa.Text),
        *_required(is_news=sa.Boolean, is_whole=sa.Boolean),
        *_required(line=sa.Text, line_file=sa.Text, terminal=sa.Text, start_s=sa.Double),
        *_optional(recording=sa.JSON, problem=sa.Text),
        sa.Index("ix_import_files_time", "import_id", "start_s"),
        sa.Index("ix_import_files_arrival", "import_id", "arrival"),
        sa.Index(
            "ix_import_files_work", "import_id", "state", "line", "line_file", "start_s", "id"
        ),
    )
    _create_part(
        "outages",
        *_required(row=sa.Integer, logged_at=sa.DateTime, logged_line=sa.Text),
        *_required(words=sa.Text, detail=sa.Text),
        *_optional(reason=sa.Text, cause=sa.Text, time=sa.DateTime, line=sa.Text),
        sa.Index("ix_outages_order", "import_id", "id"),
    )
    _create_part(
        "log_phrases",
        *_required(words=sa.Text, rows=sa.Integer, cause=sa.Text),
        sa.Index("ix_log_phrases_order", "import_id", "id"),
    )
    _create_part(
        "log_matches",
        *_required(incident_id=sa.Integer, other_ends=sa.JSON, state=sa.Text),
        *_required(rows=sa.Text, words=sa.Text),
        *_optional(reason=sa.Text, cause=sa.Text),
        *_optional(tower=sa.Text, terminal=sa.Text, distance_km=sa.Double),
        sa.Index("ix_log_matches_state", "import_id", "state", "id"),
    )
    line = sa.ForeignKey("lines.name", ondelete="CASCADE")
    op.create_table(
        "line_codes", sa.Column("line", sa.Text, line, primary_key=True), *_required(code=sa.Text)
    )
    op.create_table(
        "cause_words", sa.Column("key", sa.Text, primary_key=True), *_required(cause=sa.Text)
    )


def _create_part(name: str, *items: sa.schema.SchemaItem) -> None:
    """A table whose rows belong to one import, and go with it."""
    owner = sa.ForeignKey("imports.id", ondelete="CASCADE")
    op.create_table(
        name,
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("import_id", sa.Integer, owner, nullable=False),
        *items,
    )


def _required(**types: _Type) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def _optional(**types: _Type) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name, kind in types.items()]
