"""A server of one's own: a child process that lives as long as the client."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from importlib import metadata
from pathlib import Path

import platformdirs

from sigmaloop.errors import UnavailableError

START_SECONDS = 180.0
STOP_SECONDS = 30.0
RESTARTS = 3


def data_folder(chosen: str | os.PathLike[str] | None = None) -> Path:
    folder = chosen or os.environ.get("SIGMALOOP_DATA_DIR") or platformdirs.user_data_dir("sigmaloop")
    return Path(folder).expanduser().absolute()


def local_token(folder: Path) -> str | None:
    """The token of a server on this machine that keeps its data in `folder`."""
    if token := os.environ.get("SIGMALOOP_ADMIN_TOKEN"):
        return token
    try:
        return (folder / "token").read_text(encoding="utf-8").strip()
    except OSError:
        return None


class EmbeddedServer:
    """Exits when its standard input closes, so it cannot outlive a client that was killed."""

    def __init__(self, folder: Path) -> None:
        try:
            metadata.distribution("sigmaloop-server")
        except metadata.PackageNotFoundError:
            raise UnavailableError(
                "only the client is installed here: set SIGMALOOP_URL and SIGMALOOP_TOKEN to use a server, "
                "or install the whole project to run one embedded"
            ) from None
        self._folder = folder
        self._lock = threading.Lock()
        self._restarts_left = RESTARTS
        self._start()

    def revive(self) -> str:
        """Start again if the process died; all that it acknowledged is in its database."""
        with self._lock:
            if self._process.poll() is not None:
                if self._restarts_left <= 0:
                    raise self._failure("keeps stopping")
                self._restarts_left -= 1
                self._end_process()
                self._start()
            return self.url

    def stop(self) -> None:
        self._restarts_left = 0
        self._end_process()

    def _start(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (lives as long as the process)
        with tempfile.TemporaryDirectory(prefix="sigmaloop-") as scratch:
            ready = Path(scratch, "url")
            # -P: a folder named `app` or `core` in the user's working folder must not shadow the server's.
            serve = [sys.executable, "-P", "-m", "app.cli", "serve", "--host", "127.0.0.1", "--port", "0"]
            self._process = subprocess.Popen(
                [*serve, "--ready-file", ready, "--exit-with-parent"],
                stdin=subprocess.PIPE,
                stdout=self._log,
                stderr=subprocess.STDOUT,
                env={**os.environ, "SIGMALOOP_DATA_DIR": str(self._folder)},
                start_new_session=True,  # Ctrl-C is for the client, which needs the server to hand points back
            )
            try:
                self.url = self._await_url(ready)
            except BaseException:
                self._end_process()
                raise

    def _await_url(self, ready: Path) -> str:
        deadline = time.monotonic() + START_SECONDS
        while not (ready.exists() and (url := ready.read_text(encoding="utf-8").strip())):
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise self._failure("did not start")
            time.sleep(0.02)
        return url

    def _failure(self, what: str) -> UnavailableError:
        tail = ""
        if not self._log.closed:
            self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 2000))
            tail = self._log.read().decode(errors="replace").strip()
        return UnavailableError(f"the embedded server (data in {self._folder}) {what}:\n{tail}")

    def _end_process(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()
        # The signal is for the case where a fork of this process holds the pipe open.
        self._process.terminate()
        try:
            self._process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        self._log.close()
