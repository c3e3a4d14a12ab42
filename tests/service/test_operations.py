"""Probes, logs, metrics, the docs page, starting and stopping."""

import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urljoin

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.api import StudyHandle, detail
from tests.support.processes import living, wait_until
from tests.support.servers import Server, Stack, query, server_command


def test_a_request_is_logged_and_counted(server, api):
    study = api.create()
    reply = api.get(study.path, headers={"X-Request-Id": "farm-job.17"})
    assert reply.headers["X-Request-Id"] == "farm-job.17"
    assert re.fullmatch(r"\w{16}", api.get("/healthz", headers={"X-Request-Id": "a b"}).headers["X-Request-Id"])
    wait_until(lambda: "farm-job.17" in server.log)
    (line,) = (line for line in map(json.loads, server.log.splitlines()) if line.get("request_id") == "farm-job.17")
    assert (line["route"], line["status"], line["user"], line["study"]) == (
        "/v1/studies/{study_id}",
        200,
        "admin",
        study.id,
    )

    text = httpx.get(f"{server.url}/metrics", trust_env=False).text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    labels = {"method": "GET", "route": "/v1/studies/{study_id}", "status": "200"}
    assert any(sample.name == "sigmaloop_requests_total" and sample.labels == labels for sample in samples)
    assert (
        sum(sample.value for sample in samples if sample.name == "sigmaloop_studies")
        == api.call("GET", "/v1/studies")["total"]
    )
    assert study.id not in text


def test_the_docs_page_needs_no_internet_and_stays_under_a_proxys_prefix(embedded_api):
    prefix, page = "https://proxy.invalid/sigmaloop/", embedded_api.get("/docs").text
    links = re.findall(r"""(?:src="|href="|url: ')([^"']+)""", page)
    assert len(links) >= 3
    for link in links:
        assert (address := urljoin(f"{prefix}docs", link)).startswith(prefix)
        assert embedded_api.get(address.removeprefix(prefix)).status_code == 200
    (api,) = embedded_api.get("/openapi.json").json()["servers"]
    assert urljoin(f"{prefix}openapi.json", api["url"]) == prefix


def test_the_server_starts_without_the_numerics():
    start = "import sys, fastapi, app.main, app.serving; app.main.add_other_routes(fastapi.FastAPI())"
    code = start + "; print(*{'numpy', 'celery', 'alembic', 'psycopg'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip() == ""


@pytest.mark.parametrize(
    ("command", "settings", "named"),
    [
        ("worker", {}, "SIGMALOOP_BROKER_URL"),
        ("serve", {"max_inputs": "many"}, "SIGMALOOP_MAX_INPUTS"),
        ("migrate", {"database_url": "mysql://user:secret@127.0.0.1/db"}, "SIGMALOOP_DATABASE_URL"),
    ],
)
def test_a_wrong_setting_is_named_in_one_line(command, settings, named, tmp_path):
    ended = server_command(command, data_dir=tmp_path, **settings)
    assert (ended.returncode, len(ended.stderr.splitlines())) == (1, 1)
    assert named in ended.stderr
    assert "secret" not in ended.stderr


def test_two_embedded_servers_share_a_folder_and_leave_no_process_behind(tmp_path):
    first, second = (Server(tmp_path, admin_token="", workers=1).start(wait=False) for _ in range(2))
    try:
        with first.wait_until_ready().api() as one, second.wait_until_ready().api() as other:
            assert (tmp_path / "data" / "token").stat().st_mode & 0o777 == 0o600
            study = one.create()
            StudyHandle(other, study.id).tell(study.ask(8))
            assert len(study.run()) == 12

        children = first.descendants() + second.descendants()
        assert len(children) >= 2
        first.kill(descendants=False)
        second.popen.stdin.close()
        assert second.popen.wait(60) == 0
        wait_until(lambda: not living(children), "the children to end")
    finally:
        first.stop()
        second.stop()


def test_readiness_names_what_is_down_and_shutdown_answers_those_who_wait(tmp_path):
    with Stack(tmp_path, workers=0) as stack, stack.server.api() as api, ThreadPoolExecutor() as threads:
        assert api.get("/readyz").status_code == 200
        stack.redis.freeze()
        study = api.create()
        assert api.get("/readyz").json()["down"] == ["broker"]
        stack.postgres.stop()
        assert api.get("/readyz").json()["down"] == ["database", "broker"]
        refused = api.get(study.path)
        assert "database" in detail(refused, 503)
        assert refused.headers["Retry-After"] == "1"
        assert api.get("/healthz").status_code == api.get("/metrics").status_code == 200
        stack.redis.thaw()
        stack.postgres.start()
        assert api.get("/readyz").status_code == 200

        waiting = threads.submit(study.post, "/ask", {"count": 7, "wait": 600})  # there is no worker to plan
        wait_until(lambda: query(stack.settings["database_url"], "SELECT demand FROM studies") == [(7,)])
        assert stack.server.stop() == 0
        assert waiting.result() == {"state": "preparing", "points": [], "lease_seconds": 3600}
