"""Alembic's entry point. A vault passes its own connection; `alembic revision` opens the one in alembic.ini."""

from alembic import context
from sqlalchemy import create_engine

from vault.tables import METADATA

connection = context.config.attributes.get("connection")
if connection is None:
    connection = create_engine(context.config.get_main_option("sqlalchemy.url", "")).connect()
context.configure(connection, target_metadata=METADATA, render_as_batch=True)
with context.begin_transaction():
    context.run_migrations()
