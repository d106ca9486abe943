"""Alembic runs this with the connection that app.store.postgres.migrate gives it."""

from alembic import context

from app.store.postgres.migrate import is_ours
from app.store.tables import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata, include_name=is_ours)
with context.begin_transaction():
    context.run_migrations()
