"""A pass that an earlier method could have given wrongly is judged again by the upgrade, and no other is touched."""

import json
from contextlib import closing

import pytest
from sqlalchemy import select, text

from app import verdicts
from store import corner_checks, schema
from store.database import Database
from store.tables import Job, Study
from tests.deploy.freeze import ADMIN_TOKEN, thaw
from tests.support.api import StudyHandle
from tests.support.servers import Server
from worker.config import Config

ID = "(SELECT id FROM studies WHERE name = 'verified')"
LOTS = [{"type": "array", "name": "x{i}", "count": 2, "each": {"type": "discrete", "values": [0, 1]}}]
# The study "verified" has 20 runs, and then those of its verification, which passed.
DOUBTS = {
    "none": "UPDATE studies SET visibility = 'team' WHERE name = 'verified'",
    "lots": f"UPDATE definitions SET inputs = '{json.dumps(LOTS)}' WHERE study_id = {ID}",
    "excluded": "UPDATE studies SET excluded = 1 WHERE name = 'verified'",
    "stopped": f"UPDATE samples SET state = 'cancelled', y = NULL WHERE number = 30 AND study_id = {ID}",
    "imported": f"UPDATE samples SET number = 900, origin = 'imported' WHERE number = 1 AND study_id = {ID}",
    "told late": f"UPDATE samples SET stored_revision = 900 WHERE number = 1 AND study_id = {ID}",
}


@pytest.fixture(params=["sqlite", "postgres"])
def released(request, tmp_path):
    """The settings and the database of a server at schema 0002."""
    postgres = request.getfixturevalue("postgres") if request.param == "postgres" else None
    settings, _ = thaw("0002-arrays2", tmp_path, postgres)
    with closing(Database(Config(**settings).database)) as db:
        yield settings, db


def upgraded(db, name, statement, **values):
    """The study of this name, and the kinds of its jobs."""
    with db.write() as session:
        assert session.execute(text(statement), values).rowcount == 1
    schema.migrate(db)
    with db.read() as session:
        study = session.scalar(select(Study).filter_by(name=name))
        return study, session.scalars(select(Job.kind).filter_by(study_id=study.id)).all()


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_pass_stands_only_if_nothing_was_overlooked(released, doubt):
    _, db = released
    study, jobs = upgraded(db, "verified", DOUBTS[doubt])
    expected = ("finished", "pass", []) if doubt == "none" else ("running", "undecided", ["verify"])
    assert (study.state, verdicts.current(db, study)["verdict"], jobs) == expected


@pytest.mark.slow
def test_a_false_pass_over_corners_is_judged_again_unasked(released, tmp_path):
    settings, db = released
    of_sized = "study_id = (SELECT id FROM studies WHERE name = 'sized')"  # which reaches about 2 sigma
    with db.read() as session:
        result = json.loads(session.scalar(text(f"SELECT CAST(result AS TEXT) FROM verifications WHERE {of_sized}")))
    forged = f"UPDATE verifications SET target = 1e-6, result = :result WHERE {of_sized}"
    stored, _ = upgraded(db, "sized", forged, result=json.dumps(result | {"verdict": "pass"}))
    assert verdicts.current(db, stored)["verdict"] == "undecided"
    with Server(tmp_path, admin_token=ADMIN_TOKEN, **settings) as server, server.api() as admin:
        study = StudyHandle(admin, stored.id)
        assert study.wait_for("finished")["progress"]["results"] == stored.results
        found = study.get("/verification")
    assert (found["state"], found["runs"]) == ("finished", 40)
    assert found["verdict"] != "pass"


def test_a_corner_check_keeps_its_prediction(released):
    _, db = released
    mark = {"corner": "high", "output": 0, "target": 3.0, "predicted": 9.5, "setting": None, "asked": "44136fa3"}
    marked = f"UPDATE samples SET added_key = :key WHERE number = 21 AND study_id = {ID}"
    study, _ = upgraded(db, "verified", marked, key=f"corner {json.dumps([mark, 'once'])}")
    [(sample, found)] = corner_checks.newest_first(db, study.id)
    assert (sample.number, sample.added_key, found) == (21, None, corner_checks.Mark(**mark))
