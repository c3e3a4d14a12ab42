"""Watching and holding up a deployment's work from inside its Postgres."""

from contextlib import contextmanager

import psycopg

from tests.faults.farm import CLIENTS
from tests.faults.fits import freeze_mid_fit
from tests.support.processes import wait_until
from tests.support.servers import query

BLOCKED = "SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock'"


def sql(stack, statement):
    return query(stack.settings["database_url"], statement)


def wait_for_no_jobs(stack):
    wait_until(lambda: not sql(stack, "SELECT id FROM jobs"), "the jobs to end")


@contextmanager
def holding(url, statement):
    """Keeps the statement's locks, so that whoever needs them is caught in the middle of their work."""
    connection = psycopg.connect(url)
    try:
        connection.execute(statement)
        yield
    finally:
        connection.close()


@contextmanager
def tells_in_flight(stack, farm):
    """Each client's tell has reached Postgres, and none is committed."""
    wait_for_no_jobs(stack)
    with holding(stack.settings["database_url"], f"SELECT FROM studies WHERE id = '{farm.study.id}' FOR UPDATE"):
        farm.start(farm.budget)
        wait_until(lambda: len(sql(stack, BLOCKED)) >= CLIENTS, "the tells to arrive")
        yield


def catch_fit(stack, farm):
    def is_unsaved(attempt):
        unsaved = f"""SELECT 1 FROM jobs JOIN studies ON studies.id = subject WHERE jobs.id = '{attempt.job}'
            AND attempts = {attempt.number} AND fitted_revision < data_revision
            AND NOT EXISTS (SELECT FROM pg_stat_activity WHERE backend_type = 'client backend'
                            AND xact_start IS NOT NULL AND pid <> pg_backend_pid())"""
        return bool(sql(stack, unsaved))

    farm.run(24)
    return freeze_mid_fit(stack.workers, farm.study, is_unsaved)
