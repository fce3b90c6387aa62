"""The hub's database schema, one Alembic revision a change."""
