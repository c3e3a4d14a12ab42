"""Databases frozen at each schema version are upgraded, read whole and worked on."""

from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from core.arrays import FORMAT_VERSION
from store import schema
from store.database import Database
from store.tables import Base
from tests.deploy.freeze import ADMIN_TOKEN, curved, frozen_names, thaw
from tests.support.api import StudyHandle
from tests.support.servers import Server, server_command
from tests.support.tiers import slow
from worker.config import Config

BACK_ENDS = ("sqlite", "postgres")
# A later method computes these again, which takes too long to do for every study.
RECOMPUTED = ("/yield", "/statistics", "/corners")


def test_every_migration_and_array_format_has_a_frozen_database():
    revisions = [script.revision for script in ScriptDirectory.from_config(schema.alembic_config()).walk_revisions()]
    held = {part for name in frozen_names() for part in name.split("-")}
    missing = {*revisions, f"arrays{FORMAT_VERSION}"} - held
    assert not missing, "run `python -m tests.deploy.freeze`"


def assert_holds(actual, expected, where):
    """A later release may add fields and reword warnings."""
    if isinstance(expected, dict):
        for key in expected.keys() - {"warnings"}:
            assert key in actual, f"{where} lacks {key}"
            assert_holds(actual[key], expected[key], f"{where}.{key}")
    elif isinstance(expected, list):
        assert len(actual) == len(expected), where
        for index, pair in enumerate(zip(actual, expected, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    elif isinstance(expected, float) and "/predict" in where:  # computed again, perhaps with another BLAS
        assert actual == pytest.approx(expected, rel=1e-6), where
    else:
        assert actual == expected, where


def assert_answered_anew(admin, name, replies):
    stored = {path: reply for _, path, _, reply in replies}
    studies = {each["name"]: StudyHandle(admin, each["id"]) for each in admin.call("GET", "/v1/studies")["items"]}
    for study in (studies[each] for each in ("cosamp", "sized") if each in studies):
        then, now = stored[f"{study.path}/yield"], study.get("/yield")
        assert then.keys() <= now.keys()
        assert now["interval"][0] <= then["yield"] <= now["interval"][1]
        assert now["version"] == then["version"]
        assert_holds(now["verification"], then.get("verification"), "verification")
        if name == "0001":  # its interval took a distribution that was fitted to 80 rows as exact
            assert now["failure_interval"][1] > 1.2 * then["failure_interval"][1]

    study = studies["cosamp"]
    corner = stored[f"{study.path}/corners"]["outputs"]["y"]["high"]
    label = f"high corner of output 1 at 3.0 sigma, predicted {corner['predicted']!r}"  # all that 0.1.0 kept of a check
    [queued] = study.post("/points", {"inputs": {k: [x] for k, x in corner["inputs"].items()}, "label": label})["ids"]
    check = study.get("/corners")["outputs"]["y"]["high"]["check"]
    assert (check["id"], check["predicted"]) == (queued, corner["predicted"])


def upgrades():
    """The quick tier takes each format on one back end, and those in turn."""
    for number, name in enumerate(frozen_names()):
        for back_end in BACK_ENDS:
            yield (name, back_end) if back_end == BACK_ENDS[number % 2] else slow(name, back_end)


@pytest.mark.parametrize(("name", "back_end"), list(upgrades()))
def test_a_frozen_database_is_upgraded_read_and_resumed(name, back_end, request, tmp_path):
    settings, facts = thaw(name, tmp_path, request.getfixturevalue("postgres") if back_end == "postgres" else None)
    if back_end == "postgres":  # an embedded server upgrades its own
        assert server_command("migrate", **settings).returncode == 0
    with Server(tmp_path, admin_token=ADMIN_TOKEN, **settings) as server, server.api() as admin:
        with closing(Database(Config(**settings).database)) as db, db.engine.connect() as connection:
            assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []
        for method, path, body, reply in facts["replies"]:
            if not path.endswith(RECOMPUTED):
                assert_holds(admin.call(method, path, body), reply, path)
        if back_end == "sqlite":
            assert_answered_anew(admin, name, facts["replies"])

        with server.api(facts["revoked"]) as revoked, server.api(facts["tokens"]["pdk"]) as pdk:
            assert revoked.get("/v1/me").status_code == 401
            assert pdk.call("GET", "/v1/studies")["total"] == admin.call("GET", "/v1/studies")["total"] - 1
        with server.api(facts["tokens"]["farm"]) as farm:
            running = StudyHandle(farm, facts["running"])
            assert running.ask(4, headers={"Idempotency-Key": "before the upgrade"}) == facts["out"]
            held = [point["id"] for point in facts["out"]]
            assert running.post("/renew", {"ids": held})["ids"] == held
            running.tell(facts["out"], curved)
            assert len(running.run(curved)) == 12
            assert running.get()["state"] == "finished"
        interrupted = StudyHandle(admin, facts["interrupted"])
        interrupted.wait_for("finished")
        assert interrupted.get("/model")["outputs"]["y"]["mean"] == pytest.approx(3, abs=1e-2)
