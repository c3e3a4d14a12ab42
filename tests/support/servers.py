"""Throwaway servers on free loopback ports: Postgres, Redis, the API and Celery workers."""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import psycopg
import redis

from tests.support.api import Api
from tests.support.processes import Process, free_port
from tests.support.programs import require_program

SERVER_COMMAND = [sys.executable, "-P", "-m", "app.cli"]


def environment(**settings):
    """This process's environment with only the given SIGMALOOP_ settings, named in lower case without the prefix."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("SIGMALOOP_")}
    return inherited | {f"SIGMALOOP_{name.upper()}": str(value) for name, value in settings.items()}


def server_command(*arguments, program=SERVER_COMMAND, **settings):
    """Run `sigmaloop-server` to its end."""
    command = [*program, *arguments]
    return subprocess.run(command, env=environment(**settings), capture_output=True, text=True, timeout=120)


def query(postgres_url, sql):
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else None


class Postgres(Process):
    stop_signal = signal.SIGINT  # its "fast" shutdown, which does not wait for clients

    def __init__(self, folder, durable=False):
        self.programs = Path(require_program("initdb")).resolve().parent
        self.port = free_port()
        self.arguments = ["--listen_addresses=127.0.0.1", "--unix_socket_directories=", f"--fsync={durable}"]
        # Postgres refuses to run as root, and no other user can enter pytest's folders.
        self.data = Path(tempfile.mkdtemp(prefix="sigmaloop-postgres-"))
        identity = {"user": "nobody", "extra_groups": []} if os.geteuid() == 0 else {}
        if identity:
            shutil.chown(self.data, "nobody")
        super().__init__(folder / "postgres.log", cwd=self.data, **identity)
        initdb = [self.programs / "initdb", "-D", self.data, "-U", "sigmaloop", "-A", "trust", "-E", "UTF8"]
        subprocess.run([*initdb, "--no-locale", "--no-sync"], check=True, capture_output=True, **self.popen_options)

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.data)

    def command(self):
        return [self.programs / "postgres", "-D", self.data, "-p", str(self.port), *self.arguments]

    def url(self, database="postgres"):
        return f"postgresql://sigmaloop@127.0.0.1:{self.port}/{database}"

    def is_ready(self):
        try:
            psycopg.connect(self.url(), connect_timeout=5).close()
        except psycopg.OperationalError:
            return False
        return True

    def new_database(self, options=""):
        """The URL of an empty one."""
        name = f"test_{secrets.token_hex(4)}"
        query(self.url(), f"CREATE DATABASE {name} {options}")
        return self.url(name)


class PgBouncer(Process):
    """Before `postgres`, with each of its databases under the same name."""

    def __init__(self, folder, postgres, mode):
        self.program, self.port = require_program("pgbouncer"), free_port()
        self.settings = postgres.data / f"pgbouncer-{self.port}.ini"
        self.settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=sigmaloop\n[pgbouncer]\npool_mode = {mode}\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\nauth_type = any\n"
        )
        super().__init__(folder / "pgbouncer.log", **postgres.popen_options)

    def command(self):
        return [self.program, self.settings]

    def is_ready(self):
        return "process up" in self.log

    def stop(self):
        self.kill()  # a newer one would wait for its clients


class Redis(Process):
    """It keeps nothing on disk, so a restart also empties it."""

    def __init__(self, folder, *arguments):
        self.program, self.port, self.arguments = require_program("redis-server"), free_port(), arguments
        self.url = f"redis://127.0.0.1:{self.port}/0"
        super().__init__(folder / "redis.log", cwd=folder)

    def command(self):
        return [self.program, "--bind", "127.0.0.1", "--port", str(self.port), "--save", "", *self.arguments]

    def is_ready(self):
        try:
            return self.call("PING")
        except redis.RedisError:
            return False

    def call(self, *command):
        with redis.Redis.from_url(self.url, socket_timeout=5, retry=None) as client:
            return client.execute_command(*command)


class Server(Process):
    """The API: embedded, with its data in `folder`, unless `settings` name a database. A restart keeps its URL."""

    def __init__(self, folder, program=SERVER_COMMAND, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.program = program
        self.settings = {"data_dir": folder / "data", "admin_token": secrets.token_hex(16)} | settings
        name = f"api-{secrets.token_hex(3)}"
        self.ready_file, self.url = folder / f"{name}.url", None
        super().__init__(folder / f"{name}.log", env=environment(**self.settings), stdin=subprocess.PIPE)

    @property
    def token(self):
        return self.settings["admin_token"] or (self.settings["data_dir"] / "token").read_text().strip()

    @property
    def client_environment(self):
        """For a `sigmaloop` command or a script that should use this server."""
        return environment(url=self.url, token=self.token)

    def start(self, wait=True):
        self.stop()
        self.ready_file.unlink(missing_ok=True)
        return super().start(wait)

    def command(self):
        port = self.url.rpartition(":")[2] if self.url else "0"
        return [*self.program, "serve", "--port", port, "--ready-file", self.ready_file, "--exit-with-parent"]

    def is_ready(self):
        if is_there := self.ready_file.exists():
            self.url = self.ready_file.read_text().strip()
        return is_there

    def api(self, token=None):
        """An HTTP client, the admin's unless a token is given. Close it, or use it in a `with`."""
        return Api(self.url, token or self.token)


class Worker(Process):
    def __init__(self, folder, program=SERVER_COMMAND, **settings):
        self.program = program
        super().__init__(folder / f"worker-{secrets.token_hex(3)}.log", env=environment(**settings))

    def command(self):
        return [*self.program, "worker"]

    def is_ready(self):
        return b" ready." in self.log_path.read_bytes()[self.log_start :]


class Stack:
    """A team's deployment, for a `with`: `postgres`, `redis`, `servers` (the first is `server`) and `workers`."""

    def __init__(self, folder, servers=1, workers=1, durable=False, program=SERVER_COMMAND, **settings):
        self.folder, self.counts, self.durable, self.program = folder, (servers, workers), durable, program
        self.settings = {"admin_token": secrets.token_hex(16), "workers": 2} | settings

    def __enter__(self):
        with ExitStack() as started:
            self.redis = started.enter_context(Redis(self.folder))
            self.postgres = started.enter_context(Postgres(self.folder, self.durable))
            self.settings |= {"database_url": self.postgres.new_database(), "broker_url": self.redis.url}
            migrated = server_command("migrate", program=self.program, **self.settings)
            assert migrated.returncode == 0, migrated.stderr
            self.servers = [Server(self.folder, self.program, **self.settings) for _ in range(self.counts[0])]
            self.workers = [Worker(self.folder, self.program, **self.settings) for _ in range(self.counts[1])]
            for process in [*self.servers, *self.workers]:
                started.push(process.start(wait=False))
            for process in [*self.servers, *self.workers]:
                process.wait_until_ready()
            self.server, self._started = self.servers[0], started.pop_all()
        return self

    def __exit__(self, *_):
        for process in [*self.servers, *self.workers]:
            process.popen.terminate()  # all at once, which is quicker than in turn
        self._started.close()
