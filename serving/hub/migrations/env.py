"""Alembic's entry point: runs the revisions on the connection that `HubDatabase` hands over."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
with context.begin_transaction():
    context.run_migrations()
