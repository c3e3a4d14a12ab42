"""Runs the migrations on the connection, and inside the locked transaction, that `store.schema.migrate` opened."""

from alembic import context

from store.tables import Base

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Base.metadata,
    transactional_ddl=True,
)
context.run_migrations()
