"""Freezes a populated database of the newest schema and array format, on both back ends, for later releases to open.

python -m tests.deploy.freeze

Run it once for each migration and each array format. Beside each dump go the replies that its server gave. Once
released, neither changes.
"""

import gzip
import json
import math
import random
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy import select, text

from core.arrays import FORMAT_VERSION
from store import jobs, samples, schema, shares
from store.database import Database
from store.tables import Base
from tests.support.api import StudyHandle, linear, normals
from tests.support.processes import wait_until
from tests.support.programs import require_program
from tests.support.servers import Postgres, Server, query, server_command
from worker.config import Config

FROZEN = Path(__file__).parent / "frozen"
ADMIN_TOKEN = "frozen-admin"
ANSWERS = ("yield", "statistics", "corners", "held-out")
NORMAL = {"type": "normal", "mean": 0, "std": 1}
EVERY_INPUT_TYPE = [
    {"type": "array", "name": "x{i}", "count": 2, "start": 1, "each": NORMAL, "correlation_length": 1},
    {"type": "multivariate_normal", "names": ["a", "b"], "mean": [0, 1], "covariance": [[1, 0.3], [0.3, 1]]},
    {"type": "truncated_normal", "name": "c", "mean": 0, "std": 1, "low": -1},
    {"type": "lognormal", "name": "d", "mean": 2, "std": 0.5},
    {"type": "gamma", "name": "e", "shape": 4, "scale": 0.5},
    {
        "type": "copula",
        "marginals": [
            {"type": "uniform", "name": "f", "low": 0, "high": 1},
            {"type": "beta", "name": "g", "a": 2, "b": 3, "low": 0, "high": 1},
        ],
        "correlation": [[1, 0.5], [0.5, 1]],
    },
]


def curved(point):
    """No polynomial is exact, so the intervals are wider than rounding. One run in ten or so fails."""
    y = linear(point)["y"] + math.sin(point["x1"] * point["x2"]) + 0.1 * sum(point.values())
    return None if round(1e6 * point["x1"]) % 10 == 0 else {"y": y, "gain": math.exp(y / 5)}


NOT_POLYNOMIAL = {
    "inputs": [
        *normals(1),
        {"type": "lognormal", "name": "r", "log_mean": 0, "log_std": 0.5},
        {"type": "discrete", "name": "n", "values": [1, 2]},
    ],
    "outputs": [{"name": name, "upper": 0.8} for name in ("kink", "skewed", "rail", "jump")],
    "budget": 40,
}


def rough(point):
    x, r = point["x1"], point["r"]
    return {"kink": abs(x), "skewed": r / (1 + r), "rail": min(x + point["n"] - 2, 0.9), "jump": 9 if x > 0.5 else -r}


def with_corner_and_size(point):
    return {"y": linear(point)["y"] + (point["corner"] == "ff") - point["w"], "area": point["w"]}


def populate(server, admin):
    """Returns the users' tokens, the studies that are done with, and the points that are out in a running one."""
    tokens = {user: admin.token_for(user) for user in ("pdk", "analog")}
    revoked = admin.call("POST", "/v1/tokens", {"user": "analog"})
    admin.call("DELETE", f"/v1/tokens/{revoked['id']}")
    rng = random.Random(0)
    table = {name: [rng.gauss(4 * (row % 2), 1) for row in range(80)] for name in ("x1", "x2")}
    with server.api(tokens["pdk"]) as pdk, server.api(tokens["analog"]) as analog:
        wafer = pdk.call("POST", "/v1/distributions", {"name": "wafer", "table": table})
        shared = [{"type": "shared", "id": wafer["id"]}]
        outputs = [{"name": "y", "upper": 9, "unit": "V"}, {"name": "gain", "transform": "log"}]
        specs = {
            "auto": {"inputs": EVERY_INPUT_TYPE, "visibility": "private"},
            "kernel": {"inputs": shared, "solver": "kernel"},
            "sparse": {"inputs": normals(3), "solver": "sparse"},
            "cosamp": {"inputs": shared, "solver": "cosamp", "order": 2, "design": "d-optimal"},
        }
        for name, spec in specs.items():
            study = analog.create(name=name, outputs=outputs, budget=30, **spec)
            study.run(curved, batch=15)
            study.api.call("PATCH", f"{study.path}/samples/2", {"excluded": True})
            study.get("/model")
        analog.create(name="not polynomial", **NOT_POLYNOMIAL).run(rough, batch=20)
        verified = analog.create(name="verified", outputs=[{"name": "y", "upper": 6}], solver="sparse")
        verified.run()
        verified.post("/corners", {})
        for upper in (6, 9):
            verified.patch(outputs=[{"name": "y", "upper": upper}])
            verified.post("/verification", {"budget": 100, "sigma": 2})
            verified.run(batch=50)
        controls = {
            "conditions": [{"name": "corner", "values": ["ss", "tt", "ff"], "kind": "corner"}],
            "variables": [{"name": "w", "low": 0, "high": 4}],
            "optimize": {"minimize": "area", "sigma": 2},
            "outputs": [{"name": "y", "upper": 7}, {"name": "area"}],
        }
        sized = analog.create(name="sized", based_on=verified.id, budget=24, **controls)
        sized.run(with_corner_and_size, batch=12)
        sized.post("/verification", {"budget": 40})
        sized.run(with_corner_and_size, batch=40)
        running = analog.create(name="running", outputs=outputs, budget=30, **specs["cosamp"])
        running.tell(running.ask(15), curved)
        running.post("/points", {"inputs": {"x1": [0.5], "x2": [1.5]}, "label": "nominal"})
        tokens["farm"] = running.post("/tokens", {})["token"]
        with server.api(tokens["farm"]) as farm:
            out = StudyHandle(farm, running.id).ask(4, headers={"Idempotency-Key": "before the upgrade"})
        interrupted = analog.create(name="interrupted", solver="kernel", order=1)
        interrupted.wait_for("running")
    return {
        "tokens": tokens,
        "revoked": revoked["token"],
        "running": running.id,
        "out": out,
        "interrupted": interrupted.id,
    }


def requests(admin, but):
    """What reads every stored row back: (method, path, body)."""
    yield "GET", "/v1/tokens", None
    for distribution in admin.call("GET", "/v1/distributions")["items"]:
        yield "GET", f"/v1/distributions/{distribution['id']}", None
    for path in (
        f"/v1/studies/{each['id']}" for each in admin.call("GET", "/v1/studies")["items"] if each["id"] != but
    ):
        for route in ("/model", "", "/samples", "/history", *(f"/{answer}" for answer in ANSWERS)):
            yield "GET", path + route, None
        if admin.get(f"{path}/verification").is_success:
            yield "GET", f"{path}/verification", None
        points = {name: [0.2, 0.5, 0.9] for name in admin.call("GET", path)["input_names"]} | {"x1": [1, -0.5, 2]}
        points |= {"corner": ["ss", "tt", "ff"]} if "corner" in points else {}
        for model in admin.call("GET", f"{path}/history")["items"]:
            yield "POST", f"{path}/predict?version={model['version']}", {"inputs": points}


def record(folder, **settings):
    assert server_command("migrate", **settings).returncode == 0
    with Server(folder, admin_token=ADMIN_TOKEN, **settings) as server, server.api() as admin:
        facts = populate(server, admin)
        asked = requests(admin, but=facts["interrupted"])
        facts["replies"] = [[*request, admin.call(*request)] for request in asked]
        wait_until(lambda: 'sigmaloop_jobs{state="running"} 0' in admin.get("/metrics").text, "the jobs to end")
    with closing(Database(Config(**settings).database)) as db:
        points = [[math.cos(index), math.sin(3 * index)] for index in range(20)]
        results = [samples.Result([linear({"x1": x1, "x2": x2})["y"]]) for x1, x2 in points]
        samples.add_results(db, facts["interrupted"], points, results, key=None, most=20)  # which leaves a job undone
        fit = jobs.claim(db, jobs.Worker(slots=2), 60)
        shares.offer(db, fit, {"revision": 1, "previous": None, "final": True, "digest": "stale"}, 1, delay=0)
        jobs.hand_back(db, fit)
        with db.write() as session:
            session.execute(text("UPDATE samples SET lease_until = 1e10 WHERE state = 'leased'"))  # they never run out
            assert all(session.execute(select(table)).first() for table in Base.metadata.sorted_tables)
    return facts


def freeze_sqlite(folder):
    facts = record(folder, data_dir=folder)
    with closing(sqlite3.connect(folder / "sigmaloop.db")) as db:
        return facts | {"dump": "\n".join(db.iterdump())}


def freeze_postgres(folder):
    with Postgres(folder) as postgres:
        facts = record(folder, database_url=(url := postgres.new_database()))
        command = [require_program("pg_dump"), "--inserts", "--no-owner", url]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return facts | {"dump": "\n".join(line for line in lines if line and not line.startswith(("--", "\\")))}


def thaw(name, folder, postgres=None):
    """Loads a frozen database into `postgres`, or else into `folder`. Returns a server's settings and the facts."""
    facts = json.loads(gzip.decompress(frozen_file(name, "postgres" if postgres else "sqlite").read_bytes()))
    if postgres:
        query(url := postgres.new_database(), facts["dump"])
        return {"database_url": url}, facts
    with closing(sqlite3.connect(folder / "sigmaloop.db")) as db:
        db.executescript(facts["dump"])
    return {"data_dir": folder}, facts


def frozen_file(name, back_end):
    """name: a migration's revision, and from array format 2 on that format too, as in 0001-arrays2."""
    return FROZEN / f"{name}-{back_end}.json.gz"


def frozen_names():
    return sorted({path.name.rpartition("-")[0] for path in FROZEN.glob("*.json.gz")})


def main():
    FROZEN.mkdir(exist_ok=True)
    for back_end, freeze in {"sqlite": freeze_sqlite, "postgres": freeze_postgres}.items():
        if (path := frozen_file(f"{schema.REVISIONS[-1]}-arrays{FORMAT_VERSION}", back_end)).exists():
            raise SystemExit(f"{path} exists. If its schema was never released, delete it first.")
        with tempfile.TemporaryDirectory() as folder:
            path.write_bytes(gzip.compress(json.dumps(freeze(Path(folder)), indent=0).encode(), mtime=0))
        print(f"{path}: {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
