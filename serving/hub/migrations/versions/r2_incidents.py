"""Incidents, which take over the events' labels and alarms; the outbox; and silent relays.

Each event becomes an incident of its own, and is marked unread. The running hub then reads the
records and joins the incidents, since that needs the physics, which a revision must not import.
"""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"

_SCORED = "received_at, verdict, time, line, fault_type, cause, theft_stage, words"
_LABEL = ("label", "label_state", "labelled_by", "label_note", "reviewed_by", "network_wrong_at")


def upgrade() -> None:
    _create_incidents()
    _create_outbox()
    _add_columns()
    _fill()
    with op.batch_alter_table("events") as events:
        events.drop_index("ix_events_label_state")
        for column in _LABEL:
            events.drop_column(column)
    with op.batch_alter_table("lines") as lines:
        lines.alter_column("name_in_file", existing_type=sa.Text, nullable=False)


def _create_incidents() -> None:
    op.create_table(
        "incidents",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("joined_to", sa.Integer),
        sa.Column("received_at", sa.DateTime, nullable=False, index=True),
        sa.Column("verdict", sa.JSON, nullable=False),
        sa.Column("time", sa.DateTime, index=True),
        sa.Column("fault_type", sa.Text),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("theft_stage", sa.Text, nullable=False),
        sa.Column("words", sa.Text, nullable=False),
        sa.Column("event_ids", sa.JSON, nullable=False),
        sa.Column("line", sa.Text),
        sa.Column("line_file", sa.Text),
        sa.Column("chosen_line_file", sa.Text),
        sa.Column("terminals", sa.JSON, nullable=False),
        sa.Column("inputs", sa.Text),
        sa.Column("score_at", sa.DateTime, index=True),
        sa.Column("problem", sa.Text),
        sa.Column("alarm_id", sa.Integer, index=True),
        sa.Column("label", sa.Text),
        sa.Column("label_state", sa.Text, nullable=False, index=True),
        sa.Column("labelled_by", sa.Text),
        sa.Column("label_note", sa.Text, nullable=False),
        sa.Column("reviewed_by", sa.Text),
        sa.Column("network_wrong_at", sa.DateTime),
        sa.Column("other_labels", sa.JSON, nullable=False),
        sa.Column("historic", sa.Boolean, nullable=False),
        sa.Column("announce_at", sa.DateTime, index=True),
        sa.Column("announced", sa.JSON),
        sa.Index("ix_incidents_line_time", "line", "time"),
        sa.Index("ix_incidents_current", "joined_to", "id"),
        sa.Index("ix_incidents_current_time", "joined_to", "time"),
        sa.Index("ix_incidents_current_theft", "joined_to", "theft_stage"),
    )
    op.create_table(
        "records",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("event_id", sa.Text, sa.ForeignKey("events.id"), nullable=False, index=True),
        sa.Column("incident_id", sa.Integer, sa.ForeignKey("incidents.id"), index=True),
        sa.Column("name", sa.Text),
        sa.Column("digest", sa.Text, nullable=False, index=True),
        sa.Column("terminal", sa.Text, nullable=False),
        sa.Column("line", sa.Text),
        sa.Column("line_file", sa.Text),
        sa.Column("start_s", sa.Double),
        sa.Column("summary", sa.Text, nullable=False),
        sa.Column("warnings", sa.JSON, nullable=False),
        sa.Column("pin", sa.Text),
        sa.Index("ix_records_line_start", "line", "start_s"),
    )


def _create_outbox() -> None:
    op.create_table(
        "messages",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("incident_id", sa.Integer, nullable=False),
        sa.Column("alarm", sa.Text),
        sa.Column("fields", sa.JSON, nullable=False),
    )
    op.create_table(
        "outbox",
        sa.Column("channel", sa.Text, primary_key=True),
        sa.Column("number", sa.Integer, sa.ForeignKey("messages.number"), primary_key=True),
        sa.Column("refusals", sa.Integer, nullable=False),
        sa.Column("due_at", sa.DateTime, nullable=False),
    )


def _add_columns() -> None:
    for name in ("events", "alarms", "decisions"):
        with op.batch_alter_table(name) as table:
            table.add_column(sa.Column("incident_id", sa.Integer))
            table.create_foreign_key(f"fk_{name}_incident", "incidents", ["incident_id"], ["id"])
            table.create_index(f"ix_{name}_incident_id", ["incident_id"])
    op.add_column("events", sa.Column("series", sa.Text))
    op.add_column("events", sa.Column("unread", sa.Text, index=True))
    op.add_column("lines", sa.Column("name_in_file", sa.Text, index=True))
    op.add_column("relays", sa.Column("heard_at", sa.DateTime))
    op.add_column("relays", _flag("sends_heartbeats"))
    op.add_column("relays", sa.Column("silent_since", sa.DateTime))
    with op.batch_alter_table("alarms") as alarms:
        alarms.drop_column("key")
        alarms.add_column(sa.Column("joined_to", sa.Integer))
        alarms.add_column(sa.Column("first_fault_event_id", sa.Text))
        alarms.add_column(sa.Column("site", sa.JSON))
        alarms.add_column(sa.Column("withdrawn_at", sa.DateTime))
        alarms.add_column(sa.Column("withdrawn_reason", sa.Text))
        alarms.add_column(_flag("announced"))
        alarms.create_index("ix_alarms_acknowledged_at", ["acknowledged_at"])


def _flag(name: str) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false())


def _fill() -> None:
    sqlite = op.get_bind().dialect.name == "sqlite"
    copied = ", ".join((_SCORED, *_LABEL))
    for statement in (
        # `inputs` holds the event's id for a moment, to find each incident's event by.
        f"""INSERT INTO incidents
            ({copied}, inputs, event_ids, alarm_id, terminals, other_labels, historic)
        SELECT {copied}, id, {"json_array" if sqlite else "json_build_array"}(id),
            (SELECT MIN(alarms.id) FROM alarms WHERE event_id = events.id), '[]', '[]', TRUE
        FROM events ORDER BY received_at, id""",
        "CREATE INDEX incidents_by_event ON incidents (inputs)",
        """UPDATE events SET unread = 'upgrade',
            incident_id = (SELECT incidents.id FROM incidents WHERE inputs = events.id)""",
        "DROP INDEX incidents_by_event",
        "UPDATE incidents SET inputs = NULL",
        *(
            f"""UPDATE {table} SET incident_id =
                (SELECT events.incident_id FROM events WHERE events.id = {table}.event_id)"""
            for table in ("alarms", "decisions")
        ),
        "UPDATE lines SET name_in_file = name",
        "UPDATE relays SET heard_at = last_event_at",
    ):
        op.execute(statement)
