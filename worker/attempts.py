"""One attempt at one job: claim it, keep its lease alive, and deal with its failure. The same in both modes."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from store import answers, distributions, jobs, rounds
from store.database import UNAVAILABLE, Database
from store.errors import NotFoundError
from store.tables import Job
from worker.config import Config
from worker.logs import fields

log = logging.getLogger(__name__)


class JobError(Exception):
    """The attempt failed. If `refused`, the cause lies in what was asked, and another attempt would fail too."""

    def __init__(self, cause: str, *, refused: bool = False) -> None:
        super().__init__(cause)
        self.refused = refused


class InterruptedJobError(Exception):
    """The attempt was cut short through no fault of the job's."""


def work_once(db: Database, config: Config, execute: Callable[[Job], None]) -> Job | None:
    """Attempt the next job, if there is one."""
    job = jobs.claim(db, config.job_lease)
    if job is None:
        return None
    started = time.monotonic()
    with suppress(jobs.ClaimLostError, NotFoundError):
        outcome = _attempt(db, config, job, execute)
        seconds = round(time.monotonic() - started, 3)
        about = fields(job=job.id, kind=job.kind, subject=job.subject, attempt=job.attempts, seconds=seconds)
        log.log(logging.INFO if outcome == "done" else logging.WARNING, "job %s", outcome, extra=about)
    return job


def _attempt(db: Database, config: Config, job: Job, execute: Callable[[Job], None]) -> str:
    try:
        if job.attempts > config.job_attempts:
            raise JobError(job.cause or "its worker died or stopped answering; it may have run out of memory or time")
        with _renewing(db, job, config.job_lease):
            execute(job)
    except InterruptedJobError:
        _persist(lambda: jobs.hand_back(db, job), config.job_lease)
        return "handed back"
    except JobError as error:
        if error.refused:
            _give_up(db, job, str(error), refused=True)
        elif job.attempts >= config.job_attempts:
            _give_up(db, job, f"The {job.kind} job failed {config.job_attempts} times: {error}.", refused=False)
        else:
            jobs.retry_later(db, job, str(error))
        return f"failed: {error}"
    return "done"


def _give_up(db: Database, job: Job, cause: str, *, refused: bool) -> None:
    if job.kind == "answer":
        answers.finish(db, job, cause=cause, refused=refused)
    elif job.kind == "distribution":
        distributions.finish(db, job, cause=cause)
    else:
        rounds.give_up(db, job, cause)


def _persist(write: Callable[[], None], seconds: float) -> None:
    """Ride out a restart of the database. If it takes longer, the job's lease runs out, to much the same effect."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(*UNAVAILABLE):
            return write()
        time.sleep(0.5)
    return None


@contextmanager
def _renewing(db: Database, job: Job, lease_seconds: float) -> Iterator[None]:
    ended = threading.Event()

    def renew() -> None:
        while not ended.wait(lease_seconds / 5):
            with suppress(*UNAVAILABLE):
                jobs.renew(db, job, lease_seconds)

    threading.Thread(target=renew, name="job-lease", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
