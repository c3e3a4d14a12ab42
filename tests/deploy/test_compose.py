"""docker-compose.yml and the Dockerfile's commands, with no Docker engine.

Debian's docker-compose checks and resolves the file. Each service's command, environment and health check then run as
local processes. Only their addresses differ: every port becomes a free one on loopback.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psycopg
import pytest
import yaml
from psycopg import sql

from tests.support.api import Api
from tests.support.processes import Process, free_port
from tests.support.programs import require_program
from tests.support.servers import Postgres, query

ROOT = Path(__file__).parents[2]
SECRETS = {"POSTGRES_PASSWORD": "p@ss/w%rd:#?'", "SIGMALOOP_ADMIN_TOKEN": "the-first-token"}


def resolve(folder, variables):
    """From a copy, beside which no developer's .env lies."""
    shutil.copy(ROOT / "docker-compose.yml", folder)
    command = [require_program("docker-compose"), "config"]
    return subprocess.run(command, cwd=folder, env={"PATH": os.defpath} | variables, capture_output=True, text=True)


def from_dockerfile(instruction):
    return re.findall(rf"^{instruction} (.*)$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)[-1]


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    resolved = resolve(tmp_path_factory.mktemp("compose"), SECRETS)
    assert (resolved.returncode, resolved.stderr) == (0, "")
    return yaml.safe_load(resolved.stdout)["services"]


@pytest.mark.parametrize("missing", SECRETS)
def test_no_secret_has_a_default(tmp_path, missing):
    refused = resolve(tmp_path, SECRETS | {missing: ""})
    assert refused.returncode == 1
    assert "set it in .env" in refused.stderr


def test_only_the_api_is_published_and_only_on_loopback_and_nothing_runs_as_root(services):
    assert {name: each["ports"] for name, each in services.items() if "ports" in each} == {
        "api": [f"127.0.0.1:8000:{from_dockerfile('EXPOSE')}/tcp"]
    }
    assert int(from_dockerfile("USER").partition(":")[0]) > 0
    assert services["postgres"]["volumes"] == ["database:/var/lib/postgresql/data:rw"]
    for name in ("api", "worker"):
        assert services[name]["depends_on"]["migrate"] == {"condition": "service_completed_successfully"}


class Container(Process):
    """A service's process with nothing but the service's own environment."""

    def __init__(self, folder, service, addresses, extra_arguments=()):
        def moved(text):
            return re.sub("|".join(map(re.escape, addresses)), lambda found: addresses[found[0]], text)

        check = service.get("healthcheck", {}).get("test") or json.loads(from_dockerfile("HEALTHCHECK.* CMD"))
        command = service.get("command") or json.loads(from_dockerfile("CMD"))
        self.check = [moved(word) for word in check if word not in ("CMD", "NONE")]
        self.arguments = [*map(moved, command), *extra_arguments]
        programs = [sys.executable, require_program("redis-cli", "redis-server"), require_program("pg_isready")]
        variables = {name: moved(value) for name, value in service.get("environment", {}).items()}
        variables |= {"PATH": os.pathsep.join([*map(os.path.dirname, programs), os.defpath]), "HOME": str(folder)}
        super().__init__(folder / f"{Path(command[-1]).name}.log", env=variables, cwd=folder)

    def command(self):
        return self.arguments

    def is_ready(self):
        return not self.check or subprocess.run(self.check, capture_output=True, **self.popen_options).returncode == 0


def set_up_like_the_postgres_image(postgres, service):
    user, database, password = (service["environment"][f"POSTGRES_{name}"] for name in ("USER", "DB", "PASSWORD"))
    query(postgres.url(), sql.SQL("ALTER ROLE {} PASSWORD {}").format(sql.Identifier(user), password))
    query(postgres.url(), sql.SQL("CREATE DATABASE {}").format(sql.Identifier(database)))
    (postgres.data / "pg_hba.conf").write_text("host postgres all all trust\nhost all all all scram-sha-256\n")
    postgres.arguments += service["command"][1:]
    postgres.restart()
    with pytest.raises(psycopg.OperationalError, match="password"):
        psycopg.connect(postgres.url(database))


@pytest.mark.slow
def test_the_services_commands_and_environments_run_a_study(services, tmp_path):
    with ExitStack() as running:
        postgres = running.enter_context(Postgres(tmp_path))
        set_up_like_the_postgres_image(postgres, services["postgres"])
        redis_port, api_port = str(free_port()), str(free_port())
        addresses = {"0.0.0.0": "127.0.0.1", "8000": api_port}
        for host, port, local in (("postgres", 5432, postgres.port), ("redis", 6379, redis_port)):
            addresses |= dict.fromkeys((f"{host}:{port}", f"127.0.0.1:{port}"), f"127.0.0.1:{local}")

        def container(name, *extra_arguments):
            return Container(tmp_path, services[name], addresses, extra_arguments)

        assert container("postgres").is_ready()
        running.enter_context(container("redis", "--bind", "127.0.0.1", "--port", redis_port))
        migration = container("migrate").start(wait=False)
        assert migration.popen.wait(120) == 0, migration.log
        worker, server = running.enter_context(container("worker")), container("api")
        assert not server.is_ready()
        running.enter_context(server)

        with Api(f"http://127.0.0.1:{api_port}", SECRETS["SIGMALOOP_ADMIN_TOKEN"]) as api:
            study = api.create(solver="kernel", order=1)
            study.run()
            assert study.get("/model")["outputs"]["y"]["mean"] == pytest.approx(3, abs=1e-2)
            assert api.get("/readyz").status_code == 200
        assert (server.stop(), worker.stop()) == (0, 0)
        assert not [secret for secret in SECRETS.values() if secret in server.log + worker.log]
