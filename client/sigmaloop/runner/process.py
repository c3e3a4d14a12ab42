"""Simulator processes, each in a group of its own so that it can be ended with all its children."""

from __future__ import annotations

import contextlib
import os
import re
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from sigmaloop.errors import SimulatorError
from sigmaloop.runner import endings
from sigmaloop.runner.endings import Ending

STDOUT, STDERR, SUBMIT_LOG = "stdout.log", "stderr.log", "submit.log"
GRACE_SECONDS = 5.0  # between SIGTERM and SIGKILL: time for `bsub -K` or `srun` to cancel its job
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
UNKNOWN_DEVICE = re.compile(rb"(?i)unknown (?:device|model) type|definition of model|valid modelname")
ADVICE = {
    b"osdi: no such command": "This ngspice cannot load compiled Verilog-A models; install one built with OSDI",
    b"Error opening osdi lib": "A compiled Verilog-A model is missing; build the kit's .osdi files with OpenVAF",
}


class Processes:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: set[subprocess.Popen[bytes]] = set()
        self._cancelled = threading.Event()

    @property
    def cancelled(self) -> bool:
        return self._cancelled.is_set()

    def run(
        self,
        words: Sequence[str],
        folder: Path,
        env: Mapping[str, str],
        timeout: float | None,
        *,
        logs: tuple[str, str] = (STDOUT, STDERR),
        has_begun: Callable[[], bool] = lambda: True,
        has_ended: Callable[[], bool] = lambda: False,
    ) -> Ending:
        """The output and the errors go to `logs` in `folder`. The time allowed counts from when it `has_begun`.

        Work that `has_ended` in time is not late, even if the process is: `sbatch --wait` looks only now and then.
        """
        process = self._start(words, folder, env, logs)
        ended, timed_out = threading.Event(), threading.Event()

        def expire() -> None:
            while not (has_begun() or ended.wait(1)):
                pass
            if not (ended.wait(timeout) or has_ended()):
                timed_out.set()
                _end([process])

        # A thread, because wait(timeout) polls, and would add up to 50 ms to every point.
        timer = threading.Thread(target=expire, daemon=True)
        try:
            if timeout:
                timer.start()
            status = process.wait()
        except BaseException:
            _end([process])
            raise
        finally:
            ended.set()
            with self._lock:
                self._running.discard(process)
        if timed_out.is_set():
            timer.join()
            return endings.timed_out(timeout)
        return endings.from_status(status)

    def pause(self, seconds: float) -> None:
        self._cancelled.wait(seconds)

    def wait_for(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not (holds := condition()) and time.monotonic() < deadline and not self.cancelled:
            self.pause(0.2)
        return holds

    def cancel(self) -> None:
        """End what runs, and start nothing more."""
        with self._lock:
            self._cancelled.set()
            running = list(self._running)
        _end(running)

    def _start(
        self, words: Sequence[str], folder: Path, env: Mapping[str, str], logs: tuple[str, str]
    ) -> subprocess.Popen[bytes]:
        with self._lock, (folder / logs[0]).open("ab") as out, (folder / logs[1]).open("ab") as err:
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


def require_room(folder: Path) -> None:
    """A simulator whose disk filled up may have written half a number, or nothing, and yet have ended as usual."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(8192))
    except OSError as error:
        raise SimulatorError(
            f"cannot write in {folder.parent}: {error.strerror}. The run's files may be cut short, so it was not "
            "recorded; free some space, or set `workdir`"
        ) from None


def advice(folder: Path) -> str:
    """For a failure whose cure the simulator's own words do not give."""
    with contextlib.suppress(OSError), (folder / STDERR).open("rb") as file:
        errors = file.read(20_000)
        if UNKNOWN_DEVICE.search(errors):
            return next((f". {text}" for sign, text in ADVICE.items() if sign in errors), "")
    return ""


def log_tail(folder: Path, lines: int = 12) -> str:
    parts = []
    for name in (STDOUT, STDERR) if (folder / STDOUT).exists() else (SUBMIT_LOG,):
        with contextlib.suppress(OSError), (folder / name).open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 4000))
            if tail := [line for line in file.read().decode(errors="replace").splitlines() if line.strip()]:
                parts += [f"end of {name}:", *(f"  {line}" for line in tail[-lines:])]
    return "\n".join(parts)
