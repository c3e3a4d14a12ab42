"""Faults in an embedded server: SQLite, and jobs in child processes."""

import os
import signal
import sqlite3
from contextlib import closing

import pytest

from tests.faults.farm import Farm
from tests.faults.fits import SLOW_FIT, freeze_mid_fit, logged
from tests.support.processes import living, wait_until
from tests.support.servers import Server


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("faults"), workers=2, job_lease_seconds=2) as server:
        yield server


def catch_fit(server, farm):
    def is_unsaved(attempt):
        unsaved = """SELECT 1 FROM jobs JOIN studies ON studies.id = subject
            WHERE jobs.id = ? AND attempts = ? AND fitted_revision < data_revision"""
        with closing(sqlite3.connect(server.settings["data_dir"] / "sigmaloop.db", timeout=0.5)) as db:
            try:
                db.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError:  # the fit is reading or saving
                return False
            return bool(db.execute(unsaved, (attempt.job, attempt.number)).fetchall())

    farm.run(24)
    return freeze_mid_fit([server], farm.study, is_unsaved)


def test_a_job_process_killed_mid_fit_is_replaced(server):
    with Farm([server], **SLOW_FIT) as farm:
        fit = catch_fit(server, farm)
        os.kill(fit.pid, signal.SIGKILL)
        farm.finish()
        assert logged(server, "its process was killed by signal 9", job=fit.job)


def test_a_server_killed_mid_fit_leaves_no_process_and_resumes(server):
    with Farm([server], **SLOW_FIT) as farm:
        fit = catch_fit(server, farm)
        children = server.descendants()
        assert fit.pid in children
        farm.start()
        server.kill(descendants=False)
        wait_until(lambda: not living(children), "the children to end")
        server.start()
        farm.finish()
        assert logged(server, "job started", job=fit.job, attempt=fit.number + 1)


def test_a_server_stopped_mid_fit_hands_it_back_at_no_cost(server):
    with Farm([server], **SLOW_FIT) as farm:
        fit = catch_fit(server, farm)
        server.popen.terminate()
        assert server.popen.wait(120) == 0
        assert not living([fit.pid])
        server.start()
        farm.finish()
        assert len(logged(server, "job started", job=fit.job, attempt=fit.number)) == 2
