"""Faults in a team's deployment: Postgres, Redis, two API processes and two Celery workers."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from tests.faults.farm import Farm
from tests.faults.fits import SLOW_FIT, fits_started, logged
from tests.faults.postgres import BLOCKED, catch_fit, holding, sql, tells_in_flight, wait_for_no_jobs
from tests.support.api import StudyHandle, detail, linear, normals
from tests.support.processes import living, wait_until
from tests.support.servers import SERVER_COMMAND, Server, Stack, Worker, environment, query, server_command
from tests.support.tiers import slow


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("faults"), servers=2, workers=2, job_lease_seconds=2) as stack:
        yield stack


@pytest.fixture
def stack(deployment):
    """Whole again, whatever the last test did to it."""
    for process in [deployment.postgres, deployment.redis, *deployment.servers, *deployment.workers]:
        process.thaw() if process.popen.poll() is None else process.start()
    return deployment


def test_a_worker_killed_mid_fit_is_relieved_and_leaves_no_process(stack):
    with Farm(stack.servers, **SLOW_FIT) as farm:
        fit = catch_fit(stack, farm)
        children = fit.host.descendants()
        fit.host.kill(descendants=False)
        wait_until(lambda: not living(children), "the worker's children to end")
        wait_until(lambda: any(logged(each, "job done", job=fit.job) for each in stack.workers), "the job to be done")
        farm.finish()


@pytest.mark.slow
def test_a_worker_that_wakes_after_its_fit_was_taken_over_saves_nothing(stack):
    with Farm(stack.servers, **SLOW_FIT) as farm:
        fit = catch_fit(stack, farm)
        farm.finish()
        history = farm.study.get("/history")
        os.kill(fit.pid, signal.SIGCONT)
        wait_until(lambda: logged(fit.host, "taken over", job=fit.job), "the worker to notice")
        assert farm.study.get("/history") == history


def test_a_worker_told_to_stop_first_finishes_its_fit(stack):
    with Farm(stack.servers, **SLOW_FIT) as farm:
        fit = catch_fit(stack, farm)
        sql(stack, f"UPDATE jobs SET due_at = due_at + 120 WHERE id = '{fit.job}'")  # it cannot renew while it is held
        fit.host.popen.terminate()
        wait_until(lambda: "Warm shutdown" in fit.host.log[fit.host.log_start :], "the shutdown to begin")
        os.kill(fit.pid, signal.SIGCONT)
        assert fit.host.popen.wait(120) == 0
        assert logged(fit.host, "job done", job=fit.job, attempt=fit.number)
        farm.finish()


class SpawningWorker(Worker):
    def command(self):
        as_on_macos = "import billiard, app.cli; billiard.set_start_method('spawn'); app.cli.main()"
        return [sys.executable, "-P", "-c", as_on_macos, "worker", "--concurrency", "1"]


def test_a_worker_whose_processes_are_spawned_runs_jobs(stack, tmp_path):
    for worker in stack.workers:
        worker.freeze()
    with SpawningWorker(tmp_path, **stack.settings) as worker, stack.server.api() as api:
        study = api.create(solver="kernel", order=1)
        wait_until(lambda: logged(worker, "job done", subject=study.id), "the plan")
        assert len(study.ask(4)) == 4
        (pid,) = {line["pid"] for line in logged(worker, "job done")}
        assert b"spawn" in Path(f"/proc/{pid}/cmdline").read_bytes()


@pytest.mark.slow
def test_a_job_that_always_dies_fails_its_study_which_can_be_retried(stack):
    with Farm(stack.servers, design="random") as farm:
        farm.run(8)
        farm.study.get("/model")
        wait_for_no_jobs(stack)
        seen, killed = fits_started(stack.workers, farm.study), []

        def has_failed():
            for attempt in fits_started(stack.workers, farm.study) - seen - set(killed):
                with suppress(ProcessLookupError):
                    os.kill(attempt.pid, signal.SIGKILL)  # as the kernel does when memory runs out
                killed.append(attempt)
            return sql(stack, f"SELECT 1 FROM studies WHERE id = '{farm.study.id}' AND state = 'failed'")

        # A fit reads this table, so none can end before it is killed.
        with holding(stack.settings["database_url"], "LOCK TABLE definitions"):
            for excluded in (True, False):
                farm.study.api.call("PATCH", f"{farm.study.path}/samples/1", {"excluded": excluded})
            wait_until(has_failed, "the study to fail")
        assert sorted(attempt.number for attempt in killed) == [1, 2, 3]
        assert "The fit job failed 3 times: its worker died" in farm.study.get()["cause"]
        assert farm.study.post("/retry")["state"] == "running"
        farm.finish()


@pytest.mark.parametrize("fault", ["stopped", "frozen", "flushed", slow("restarted")])
def test_results_are_stored_without_redis_and_jobs_go_on_after(stack, fault):
    redis = stack.redis

    def listening():
        return sum(client["cmd"] == "brpop" and "b" in client["flags"] for client in redis.call("CLIENT LIST"))

    with Farm(stack.servers, design="random") as farm:  # whose reserve holds the whole budget
        farm.run(8)
        wait_for_no_jobs(stack)
        if fault in ("stopped", "frozen"):
            redis.stop() if fault == "stopped" else redis.freeze()
            assert farm.study.api.get("/readyz").json()["down"] == ["broker"]
            farm.run(farm.budget)
            assert farm.study.get()["state"] == "running"
            redis.start() if fault == "stopped" else redis.thaw()
        else:
            for worker in stack.workers:  # so that there are messages to lose
                worker.freeze()
            wait_until(lambda: not listening(), "the workers' reads to time out")
            farm.run(farm.budget)
            wait_until(lambda: redis.call("LLEN", "sigmaloop"), "a message")
            redis.call("FLUSHALL") if fault == "flushed" else redis.restart()
            for worker in stack.workers:
                worker.thaw()
        farm.finish()
    wait_until(lambda: listening() == 2, "both workers to listen again")


@pytest.mark.parametrize("how", [slow(signal.SIGINT), signal.SIGQUIT], ids=["shut down", "crashed"])
def test_the_client_rides_out_a_postgres_restart(stack, how):
    with Farm(stack.servers) as farm:
        farm.run(8)
        refusals = {server: len(logged(server, "request", status=503)) for server in stack.servers}
        with tells_in_flight(stack, farm):
            stack.postgres.popen.send_signal(how)
            stack.postgres.popen.wait(120)
        wait_until(lambda: all(len(logged(each, "request", status=503)) > before for each, before in refusals.items()))
        refused = farm.study.api.post(f"{farm.study.path}/ask")
        assert "safe to repeat" in detail(refused, 503)
        assert refused.headers["Retry-After"] == "1"
        stack.postgres.start()
        farm.finish()
    assert not [line for server in stack.servers for line in logged(server, "request", status=500)]


def test_a_postgres_that_hangs_is_named_and_waited_for(stack):
    with Farm(stack.servers) as farm:
        farm.run(8)
        stack.postgres.freeze()
        farm.start()
        assert farm.study.api.get("/readyz").json()["down"] == ["database"]
        stack.postgres.thaw()
        farm.finish()


def test_an_api_process_killed_in_the_middle_of_tells(stack):
    with Farm(stack.servers) as farm:
        farm.run(8)
        with tells_in_flight(stack, farm):
            stack.servers[1].kill(descendants=False)
        farm.study.api.get("/readyz").raise_for_status()
        stack.servers[1].start()
        farm.finish()


@pytest.mark.slow
def test_an_api_process_told_to_stop_first_answers_its_tells(stack):
    server = stack.servers[1]
    with Farm(stack.servers) as farm:
        farm.run(8)
        tells = {"route": "/v1/studies/{study_id}/tell", "status": 200, "study": farm.study.id}
        told, stops = len(logged(server, "request", **tells)), len(logged(server, "Shutting down"))
        with tells_in_flight(stack, farm):
            server.popen.terminate()
            wait_until(lambda: len(logged(server, "Shutting down")) > stops, "the shutdown to begin")
        assert server.popen.wait(120) == 0
        assert len(logged(server, "request", **tells)) == told + 2
        server.start()
        farm.finish()


def test_the_points_of_a_client_that_vanishes_go_to_others(stack):
    script = """import json, sys, sigmaloop
print(json.dumps({point.id: point.inputs for point in sigmaloop.connect().study(sys.argv[1]).ask(5)}), flush=True)
input()"""
    with Farm(stack.servers, lease_seconds=3) as farm:
        command, asked_at = [sys.executable, "-c", script, farm.study.id], time.time()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, env=stack.server.client_environment, **pipes) as client:
            points = json.loads(client.stdout.readline())
            client.kill()
        assert len(points) == 5
        for number, inputs in points.items():
            farm.note_lease(int(number), inputs, asked_at, 3)
        farm.finish()


def test_duplicate_reordered_and_contradicting_tells_at_both_servers_at_once(stack):
    with Farm(stack.servers) as farm, stack.servers[1].api() as second, ThreadPoolExecutor(8) as threads:
        handles = [farm.study, StudyHandle(second, farm.study.id)]
        asked_at, points = time.time(), farm.study.ask(24)
        shuffler = random.Random(0)
        batches = [shuffler.sample(points, 6) for _ in range(20)] + [points[::-1], points]
        replies = list(threads.map(lambda index: handles[index % 2].tell(batches[index]), range(len(batches))))
        assert sum(reply["stored"] for reply in replies) == 24
        for point in points:
            farm.note_lease(point["id"], point["inputs"], asked_at, 3600)
            farm.acknowledged[point["id"]] = linear(point["inputs"])

        (point,) = farm.study.ask(1)
        farm.note_lease(point["id"], point["inputs"], asked_at, 3600)
        rivals = [{"y": linear(point["inputs"])["y"] + 1e-9 * index} for index in range(8)]

        def tell(index):
            results = [{"id": point["id"], "outputs": rivals[index]}]
            return handles[index % 2].api.post(f"{farm.study.path}/tell", json={"results": results}).status_code

        statuses = list(threads.map(tell, range(8)))
        assert sorted(statuses) == [200] + [409] * 7
        farm.acknowledged[point["id"]] = rivals[statuses.index(200)]
        farm.finish()


@pytest.mark.slow
def test_two_servers_migrate_at_once(stack, tmp_path):
    url = stack.postgres.new_database()
    with ExitStack() as running:
        with holding(url, "SELECT pg_advisory_xact_lock(hashtext('migrate'))"):
            command, settings = [*SERVER_COMMAND, "migrate"], environment(database_url=url)
            both = [running.enter_context(subprocess.Popen(command, env=settings)) for _ in range(2)]
            wait_until(lambda: len(query(url, BLOCKED)) == 2, "both to be at the start line")
        assert [migration.wait(120) for migration in both] == [0, 0]
    with Server(tmp_path, database_url=url) as server, Farm([server]) as farm:
        farm.finish()


@pytest.mark.slow
def test_a_database_newer_than_the_code_is_refused_and_left_alone(stack):
    with Farm(stack.servers) as farm:
        farm.run(8)
        ((revision,),) = sql(stack, "SELECT version_num FROM alembic_version")
        sql(stack, "UPDATE alembic_version SET version_num = '9999'")
        try:
            for command in (["serve", "--port", "0"], ["worker"], ["migrate"]):
                ended = server_command(*command, **stack.settings)
                assert (ended.returncode, len(ended.stderr.splitlines())) == (1, 1)
                assert "schema 9999, which is newer than this release's" in ended.stderr
            assert farm.study.api.get("/readyz").json()["down"] == ["schema"]
        finally:
            sql(stack, f"UPDATE alembic_version SET version_num = '{revision}'")
        farm.finish()


@pytest.mark.slow
def test_one_users_large_studies_do_not_starve_anothers_small_one(stack):
    rng, inputs, outputs = random.Random(0), normals(10), [{"name": f"y{index}"} for index in range(20)]
    runs = {
        side: {each["name"]: [rng.gauss(0, 1) for _ in range(2000)] for each in columns}
        for side, columns in {"inputs": inputs, "outputs": outputs}.items()
    }
    with stack.server.api() as admin, ExitStack() as cleanup:
        pdk = cleanup.enter_context(stack.server.api(admin.token_for("pdk")))
        analog = admin.token_for("analog")
        large = [pdk.create(inputs=inputs, outputs=outputs, budget=2000, design="random") for _ in range(5)]
        for study in large:
            cleanup.callback(pdk.call, "DELETE", study.path)  # which ends its fit
            study.wait_for("running")
        for study in large:  # five fits of many minutes each, for four slots
            study.post("/samples", runs)
        # One is enough: it shares its outputs out, and so may take all the slots that this user gets.
        wait_until(lambda: any(fits_started(stack.workers, study) for study in large), "a large fit")
        with Farm(stack.servers, analog, budget=20) as small:
            small.finish()
        assert [study.get()["model"] for study in large] == [None] * 5
