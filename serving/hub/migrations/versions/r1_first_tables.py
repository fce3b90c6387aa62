"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    _create_accounts()
    _create_events()
    _create_training()


def _create_accounts() -> None:
    op.create_table(
        "users",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("password_hash", sa.Text),
        sa.Column("active", sa.Boolean, nullable=False),
    )
    op.create_table(
        "credentials",
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("user_name", sa.Text, sa.ForeignKey("users.name"), nullable=False),
        sa.Column("expires_at", sa.DateTime),
    )
    op.create_table(
        "relays",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("url", sa.Text),
        sa.Column("token_digest", sa.Text, nullable=False, unique=True),
        sa.Column("sealed_push_token", sa.Text, nullable=False),
        sa.Column("certificate", sa.Text),
        sa.Column("enrolled_at", sa.DateTime, nullable=False),
        sa.Column("last_event_at", sa.DateTime),
        sa.Column("checked_at", sa.DateTime),
        sa.Column("line", sa.Text),
        sa.Column("model", sa.Text),
        sa.Column("problem", sa.Text),
    )


def _create_events() -> None:
    op.create_table(
        "lines",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("text", sa.Text, nullable=False),
        sa.Column("updated_by", sa.Text, nullable=False),
        sa.Column("updated_at", sa.DateTime, nullable=False),
    )
    op.create_table(
        "events",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("received_at", sa.DateTime, nullable=False, index=True),
        sa.Column("sender", sa.Text, nullable=False),
        sa.Column("from_relay", sa.Boolean, nullable=False),
        sa.Column("verdict", sa.JSON, nullable=False),
        sa.Column("terminals", sa.JSON, nullable=False),
        sa.Column("time", sa.DateTime, index=True),
        sa.Column("line", sa.Text, index=True),
        sa.Column("fault_type", sa.Text),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("theft_stage", sa.Text, nullable=False),
        sa.Column("words", sa.Text, nullable=False),
        sa.Column("label", sa.Text),
        sa.Column("label_state", sa.Text, nullable=False, index=True),
        sa.Column("labelled_by", sa.Text),
        sa.Column("label_note", sa.Text, nullable=False),
        sa.Column("reviewed_by", sa.Text),
        sa.Column("network_wrong_at", sa.DateTime),
    )
    op.create_table(
        "alarms",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("key", sa.Text, nullable=False, unique=True),
        sa.Column("event_id", sa.Text, sa.ForeignKey("events.id"), nullable=False, index=True),
        sa.Column("stage", sa.Text, nullable=False),
        sa.Column("raised_at", sa.DateTime, nullable=False),
        sa.Column("acknowledged_by", sa.Text),
        sa.Column("acknowledged_at", sa.DateTime),
        sa.Column("note", sa.Text, nullable=False),
    )
    op.create_table("causes", sa.Column("name", sa.Text, primary_key=True))
    op.create_table(
        "decisions",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("at", sa.DateTime, nullable=False),
        sa.Column("by", sa.Text, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("detail", sa.Text, nullable=False),
        sa.Column("note", sa.Text, nullable=False),
        sa.Column("event_id", sa.Text, sa.ForeignKey("events.id"), index=True),
    )


def _create_training() -> None:
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("started_by", sa.Text, nullable=False),
        sa.Column("started_at", sa.DateTime, nullable=False),
        sa.Column("finished_at", sa.DateTime),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("events", sa.Integer, nullable=False),
        sa.Column("champion", sa.Text, nullable=False),
        sa.Column("candidate", sa.Text),
        sa.Column("stage", sa.Text, nullable=False),
        sa.Column("done", sa.Integer, nullable=False),
        sa.Column("total", sa.Integer, nullable=False),
        sa.Column("comparison", sa.JSON),
        sa.Column("problem", sa.Text),
    )
    op.create_table(
        "promotions",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("model", sa.Text, nullable=False),
        sa.Column("learned_until", sa.DateTime),
    )
