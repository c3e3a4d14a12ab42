"""Catching a fit in the act, from outside: the log names its process, and a signal holds that still."""

import json
import os
import signal
from dataclasses import dataclass

from tests.support.api import normals
from tests.support.processes import Process, wait_until

# Its fit lasts long enough to be caught, nearly always at the first try.
SLOW_FIT = {"inputs": normals(8), "budget": 48, "solver": "auto", "order": "auto", "design": "random"}


@dataclass(frozen=True)
class Attempt:
    host: Process
    pid: int
    job: str
    number: int


def logged(host, message, **equal):
    """The log's complete lines that have this message and these fields."""
    lines = (json.loads(line) for line in host.log.split("\n")[:-1] if line.startswith("{") and message in line)
    return [line for line in lines if equal.items() <= line.items()]


def fits_started(hosts, study):
    return {
        Attempt(host, line["pid"], line["job"], line["attempt"])
        for host in hosts
        for line in logged(host, "job started", kind="fit", subject=study.id)
    }


def freeze_mid_fit(hosts, study, is_unsaved):
    """Returns an attempt whose process is stopped. `is_unsaved(attempt)` says that it has not begun to save."""
    for _ in range(20):
        study.get("/model")
        earlier = fits_started(hosts, study)
        for excluded in (True, False):  # which calls for a fit of the same results
            study.api.call("PATCH", f"{study.path}/samples/1", {"excluded": excluded})
        attempt = wait_until(lambda earlier=earlier: fits_started(hosts, study) - earlier, "a fit", pause=0.005).pop()
        os.kill(attempt.pid, signal.SIGSTOP)
        if is_unsaved(attempt):
            return attempt
        os.kill(attempt.pid, signal.SIGCONT)
    raise AssertionError("every fit ended before it could be caught")
