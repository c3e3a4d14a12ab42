"""Simulator processes, each in a group of its own so that it can be ended with all its children."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

from sigmaloop.errors import SimulatorError

STDOUT, STDERR = "stdout.log", "stderr.log"
GRACE_SECONDS = 5.0  # between SIGTERM and SIGKILL: time for `bsub -K` or `srun` to cancel its job
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Processes:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: set[subprocess.Popen[bytes]] = set()
        self.cancelled = False

    def run(self, words: Sequence[str], folder: Path, env: Mapping[str, str], timeout: float | None) -> int | None:
        """The exit status (negative for a signal), or None after a time-out. The logs are left in `folder`."""
        process = self._start(words, folder, env)
        timed_out = threading.Event()

        def expire() -> None:
            timed_out.set()
            _end([process])

        # A timer, because wait(timeout) polls, and would add up to 50 ms to every point.
        timer = threading.Timer(timeout or threading.TIMEOUT_MAX, expire)
        timer.daemon = True
        try:
            timer.start()
            status = process.wait()
        except BaseException:
            _end([process])
            raise
        finally:
            timer.cancel()
            with self._lock:
                self._running.discard(process)
        if timed_out.is_set():
            timer.join()
            return None
        return status

    def cancel(self) -> None:
        """End what runs, and start nothing more."""
        with self._lock:
            self.cancelled = True
            running = list(self._running)
        _end(running)

    def _start(self, words: Sequence[str], folder: Path, env: Mapping[str, str]) -> subprocess.Popen[bytes]:
        with self._lock, (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            if self.cancelled:
                raise SimulatorError("the run was cancelled")
            try:
                process = subprocess.Popen(
                    words,
                    cwd=folder,
                    env={**os.environ, **ONE_THREAD, "PWD": str(folder), **env},
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                )
            except OSError as error:
                raise SimulatorError(f"cannot start {words[0]}: {error.strerror}") from None
            self._running.add(process)
            return process


def _end(processes: Sequence[subprocess.Popen[bytes]]) -> None:
    for ending in (signal.SIGTERM, signal.SIGKILL):
        for process in processes:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, ending)
        with contextlib.suppress(subprocess.TimeoutExpired):
            for process in processes:
                process.wait(GRACE_SECONDS)


def log_tail(folder: Path, lines: int = 12) -> str:
    parts = []
    for name in (STDOUT, STDERR):
        with contextlib.suppress(OSError), (folder / name).open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 4000))
            if tail := [line for line in file.read().decode(errors="replace").splitlines() if line.strip()]:
                parts += [f"end of {name}:", *(f"  {line}" for line in tail[-lines:])]
    return "\n".join(parts)
