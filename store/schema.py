"""Checking and upgrading the schema. Alembic is slow to import, so it is loaded only when there is work for it."""

from __future__ import annotations

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection, inspect, text

from store.database import Database, allow_time, serialise
from store.errors import SchemaError

if TYPE_CHECKING:
    from alembic.config import Config

log = logging.getLogger(__name__)

REVISIONS = ("0001", "0002", "0003")  # oldest first; a test holds this to the migration scripts


def check(db: Database) -> None:
    """Refuse a database that this release cannot work with."""
    with db.snapshot() as session:  # a transaction, which a pooler of single statements refuses
        found = _revision(session.connection())
    if found != REVISIONS[-1]:
        state = "is empty" if found is None else f"has schema {found}"
        raise SchemaError(
            f"The database {state}, but this release needs {REVISIONS[-1]}: run `sigmaloop-server migrate`."
        )


def migrate(db: Database) -> None:
    """Upgrade to the newest schema in one transaction. Safe to run from several processes at once."""
    with db.write() as session:
        if db.is_postgres:
            session.execute(text("SET LOCAL lock_timeout = 0"))  # another's upgrade takes as long as it takes
        allow_time(session, math.inf)
        serialise(session, "migrate")
        found = _revision(session.connection())
        if db.is_postgres:
            _check_encoding(session.connection(), is_new=found is None)
        if found != REVISIONS[-1]:
            from alembic import command

            command.upgrade(alembic_config(session.connection()), "head")


def alembic_config(connection: Connection | None = None) -> Config:
    from alembic.config import Config

    package = Path(__file__).parent
    scripts = package / "migrations" if (package / "migrations").is_dir() else package.parent / "alembic"
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    return config


def _check_encoding(connection: Connection, *, is_new: bool) -> None:
    """A database that is in use goes on, and refuses only the text that it cannot hold."""
    if (encoding := connection.scalar(text("SHOW server_encoding"))) != "UTF8":
        advice = (
            f"The database's encoding is {encoding}, which cannot hold every name and message. "
            "Make one with `createdb --encoding UTF8 --template template0`."
        )
        if is_new:
            raise SchemaError(advice)
        log.warning(advice)


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    found: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if found is not None and found not in REVISIONS:
        raise SchemaError(
            f"The database has schema {found}, which is newer than this release's {REVISIONS[-1]}. "
            "Upgrade sigmaloop, or restore a backup from before the database was upgraded."
        )
    return found
