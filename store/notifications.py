"""Hearing, through Postgres, that a worker anywhere has finished a job."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable

import psycopg

from store.database import PROGRESS_CHANNEL, Database

log = logging.getLogger(__name__)


def listen(db: Database, wake: Callable[[str], None], stopping: threading.Event) -> None:
    """Call `wake` with each announced topic until `stopping` is set. Waiters also poll, so a gap only delays them."""
    arguments, options = db.engine.dialect.create_connect_args(db.engine.url)
    while not stopping.is_set():
        try:
            with psycopg.connect(*arguments, **options, autocommit=True) as connection:
                connection.execute(f"LISTEN {PROGRESS_CHANNEL}")
                while not stopping.is_set():
                    for notice in connection.notifies(timeout=1):
                        wake(notice.payload)
        except psycopg.Error as error:
            log.debug("not listening to the database: %s", error)
            stopping.wait(1)
