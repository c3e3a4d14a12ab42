"""The schema and the job queue, on SQLite and on Postgres, with no server in between."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect, text

from app.schemas.studies import Spec
from store import jobs, leases, models, rounds, samples, schema, studies
from store.database import Database
from store.encoding import pack, unpack
from store.errors import ConflictError, SchemaError
from store.tables import Base
from tests.support.api import make_spec
from tests.support.servers import Postgres
from worker.attempts import InterruptedJobError, JobError, Runner
from worker.config import Config

WORKER = jobs.Worker(slots=2)


@pytest.fixture(scope="module")
def postgres(tmp_path_factory):
    with Postgres(tmp_path_factory.mktemp("postgres")) as postgres:
        yield postgres


@pytest.fixture(params=["sqlite", "postgres"])
def new_url(request, tmp_path_factory):
    if request.param == "sqlite":
        return lambda: Config(data_dir=tmp_path_factory.mktemp("100% odd? #folder"), database_url=None).database
    return request.getfixturevalue("postgres").new_database


@pytest.fixture
def db(new_url):
    with closing(Database(new_url())) as db:
        schema.migrate(db)
        yield db


def new_study(db, owner="owner", **fields):
    spec = Spec(**make_spec(**fields)).model_dump(exclude_none=False)
    return studies.create(db, owner, studies.Draft(spec, spec["inputs"], ["x1", "x2"], adaptive=False))[0]


def finish_plan(db, job, values, issued=0):
    rounds.finish(db, job, rounds.Plan([pack([value, 0]) for value in values], 1, issued, issued, None))


def ask(db, study, count):
    offer = leases.ask(db, study.id, count=count, revision=1, patient=False, key=None)
    return [unpack(x)[0] for _, x in offer.points]


def test_the_migrations_reproduce_the_tables(db, new_url):
    def fine_print(engine):
        """What Alembic's comparison leaves out: check constraints, and the conditions of partial indexes."""
        found = inspect(engine)
        return {
            table: (
                sorted((check["name"], check["sqltext"]) for check in found.get_check_constraints(table)),
                sorted(
                    (ix["name"], *map(str, ix.get("dialect_options", {}).values())) for ix in found.get_indexes(table)
                ),
            )
            for table in Base.metadata.tables
        }

    with db.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []
    with closing(Database(new_url())) as direct:
        Base.metadata.create_all(direct.engine)
        assert fine_print(db.engine) == fine_print(direct.engine)
    scripts = ScriptDirectory.from_config(schema.alembic_config()).walk_revisions()
    assert tuple(script.revision for script in scripts)[::-1] == schema.REVISIONS


def test_an_empty_or_newer_database_is_refused(new_url):
    with closing(Database(new_url())) as db:
        with pytest.raises(SchemaError, match="sigmaloop-server migrate"):
            schema.check(db)
        schema.migrate(db)
        schema.check(db)
        with db.write() as session:
            session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
        for step in (schema.check, schema.migrate):
            with pytest.raises(SchemaError, match="9999, which is newer"):
                step(db)


def test_users_take_turns_however_many_jobs_they_have(db):
    for owner in ["large"] * 5 + ["small"] * 2:
        new_study(db, owner)
    served = []
    while job := jobs.claim(db, WORKER, 60):
        served.append(job.owner)
        finish_plan(db, job, range(20))
    assert served == ["large", "small", "large", "small", "large", "large", "large"]


def test_one_users_jobs_leave_room_for_other_users(db):
    with db.write() as session:
        for subject in "abcd":
            jobs.enqueue(session, "distribution", subject, owner="large")
    alone = [jobs.claim(db, WORKER, 60) for _ in range(2)]
    assert all(alone), "a user who is alone may fill the worker"
    with db.write() as session:
        jobs.finish(session, alone[0])

    new_study(db, "small")
    finish_plan(db, jobs.claim(db, WORKER, 60), range(20))
    assert jobs.claim(db, WORKER, 60) is None
    assert jobs.claim(db, jobs.Worker(slots=2), 60).owner == "large"


def test_the_job_of_a_deleted_study_is_ended(db):
    study, aborted = new_study(db), threading.Event()

    def execute(_):
        studies.remove(db, study.id)
        assert aborted.wait(60)

    assert Runner(db, Config(job_lease_seconds=0.1), WORKER, execute, lambda _: aborted.set()).work_once()


def test_a_job_has_one_worker_at_a_time(db):
    for _ in range(4):
        new_study(db)
    with ThreadPoolExecutor(8) as workers:
        claimed = [job.id for job in workers.map(lambda _: jobs.claim(db, WORKER, 60), range(16)) if job]
    assert len(claimed) == len(set(claimed)) == 4


def test_a_worker_whose_job_was_taken_over_cannot_save(db):
    study = new_study(db)
    slow = jobs.claim(db, WORKER, 0.01)
    time.sleep(0.02)
    finish_plan(db, jobs.claim(db, WORKER, 60), [1])
    with pytest.raises(jobs.ClaimLostError):
        finish_plan(db, slow, [2])
    assert ask(db, study, 1) == [1]


def test_points_handed_out_during_a_plan_are_not_handed_out_again(db):
    study = new_study(db)
    finish_plan(db, jobs.claim(db, WORKER, 60), [1, 2, 3, 4])
    assert ask(db, study, 3) == [1, 2, 3]
    top_up = jobs.claim(db, WORKER, 60)
    assert ask(db, study, 1) == [4]
    finish_plan(db, top_up, [5, 6, 4, 7], issued=3)
    assert ask(db, study, 9) == [6, 7]


def test_a_burst_of_tells_makes_one_fit(db):
    study = new_study(db, budget=9)
    finish_plan(db, jobs.claim(db, WORKER, 60), range(9))
    ask(db, study, 9)
    for number in range(1, 10):
        samples.tell(db, study.id, [(number, samples.Result([1.0]))])
    fit = jobs.claim(db, WORKER, 60)
    assert fit.kind == "fit"
    samples.set_excluded(db, study.id, 1, True)
    assert jobs.claim(db, WORKER, 60) is None, "the next fit waits for the running one"
    rounds.finish(db, fit)
    assert jobs.claim(db, WORKER, 60).kind == "fit"


def test_pruning_drops_only_the_interim_models_of_finished_studies(db):
    study, job = new_study(db), jobs.claim(db, WORKER, 60)
    for version in range(1, 5):
        fit = models.Fit({"samples": version, "outputs": {}}, b"model", final=version % 2 == 0, seconds=0)
        models.save(db, job, study, fit, converged=False)
    assert models.prune(db) == 0
    assert studies.stop(db, study.id).state == "finished"
    assert (models.prune(db), models.prune(db)) == (2, 0)

    assert models.get(db, study.id, 3).summary["samples"] == 3
    with pytest.raises(ConflictError, match="Only the summary"):
        models.content(db, study.id, 3)
    assert models.content(db, study.id, 2) == models.content(db, study.id, 4) == b"model"


def test_a_job_that_always_fails_fails_its_study_which_can_be_retried(db):
    study, config, attempts = new_study(db), Config(job_attempts=2), []

    def fail(job):
        attempts.append(job.attempts)
        raise InterruptedJobError if len(attempts) == 1 else JobError("out of memory")

    while (now := rounds.peek(db, study.id)).state != "failed":
        Runner(db, config, WORKER, fail, abort=print).work_once()
        time.sleep(0.05)
    assert attempts == [1, 1, 2], "a shutdown does not use up an attempt"
    assert "failed 2 times: out of memory" in now.cause

    assert studies.retry(db, study.id).state == "preparing"
    finish_plan(db, jobs.claim(db, WORKER, 60), [1])
    assert rounds.peek(db, study.id).state == "running"
