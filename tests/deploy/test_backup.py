"""The backup and restore of docs/operations.md, taken from a server that is running a study."""

import sqlite3
import subprocess
from contextlib import closing

import pytest

from app.runtime import open_database
from store import schema, tokens
from tests.support.api import StudyHandle, detail, linear
from tests.support.programs import require_program
from tests.support.servers import Server, server_command
from tests.support.tiers import slow
from worker.config import Config


class OnPostgres:
    def __init__(self, postgres):
        self._postgres, self.settings = postgres, {"database_url": postgres.new_database()}

    def back_up(self):
        dump = [require_program("pg_dump"), "--format=custom", self.settings["database_url"]]
        self._dump = subprocess.run(dump, capture_output=True, check=True).stdout

    def restore(self):
        url = self._postgres.new_database()
        restore = [require_program("pg_restore", "postgresql"), "--single-transaction", "--dbname", url]
        subprocess.run(restore, input=self._dump, check=True)
        return {"database_url": url}


class OnSqlite:
    def __init__(self, folder):
        self._copy, self.settings = folder / "restored", {"data_dir": folder / "first"}

    def back_up(self):
        self._copy.mkdir()
        with (
            closing(sqlite3.connect(self.settings["data_dir"] / "sigmaloop.db", timeout=60)) as db,
            closing(sqlite3.connect(self._copy / "sigmaloop.db")) as copy,
        ):
            db.backup(copy)

    def restore(self):
        return {"data_dir": self._copy}


@pytest.mark.parametrize("back_end", ["sqlite", slow("postgres")])
def test_a_restored_study_goes_on_and_takes_no_result_for_the_wrong_point(back_end, request, tmp_path):
    database = OnSqlite(tmp_path) if back_end == "sqlite" else OnPostgres(request.getfixturevalue("postgres"))
    where = {"inputs": {"x1": [0.3], "x2": [-1.0]}}
    with closing(open_database(Config(**database.settings))) as db:
        schema.migrate(db)
        _, token = tokens.issue(db, tokens.Caller("analog"))
    with Server(tmp_path, **database.settings) as server, server.api(token) as analog:
        study = analog.create(budget=30, solver="kernel", order=1)
        study.tell(study.ask(12))
        out, predicted, stored = study.ask(3), study.post("/predict", where), study.get("/samples")
        database.back_up()
        study.tell(out)
        forgotten = study.ask(3)

    restored = database.restore()
    assert server_command("restored", **restored).returncode == 0
    with Server(tmp_path, **restored) as server, server.api(token) as analog:
        study = StudyHandle(analog, study.id)
        assert (study.get("/samples"), study.post("/predict", where)) == (stored, predicted)
        fresh = study.ask(3)
        late = [{"id": point["id"], "outputs": linear(point["inputs"])} for point in forgotten]
        assert "no such point" in detail(analog.post(f"{study.path}/tell", json={"results": late}), 422)
        assert study.tell(out + fresh)["stored"] == 6
        study.run()
        model = study.get("/model")
        assert (model["samples"], model["outputs"]["y"]["mean"]) == (30, pytest.approx(3, abs=1e-2))
