"""Running a claimed job in this process. Importing this loads the numerics, which the API process avoids."""

from __future__ import annotations

import logging
from collections.abc import Callable

from core import loop
from core.errors import InputError
from store import answers, distributions, jobs, models, rounds, studies
from store.database import UNAVAILABLE, Database
from store.errors import NotFoundError, StorageError
from store.tables import Answer, Job, JobKind, Json
from worker import fitting, loading, planning, processes, sharing
from worker.attempts import JobError
from worker.logs import fields

log = logging.getLogger(__name__)


def execute(db: Database, job: Job) -> None:
    """Raises only JobError."""
    processes.keep_freed_memory()
    # From the process that computes, so that one which the kernel kills can be traced to its job.
    log.info("job started", extra=fields(job=job.id, kind=job.kind, subject=job.subject, attempt=job.attempts))
    try:
        _HANDLERS[job.kind](db, job)
    except (jobs.ClaimLostError, NotFoundError):
        log.info("job was taken over, or its study deleted", extra=fields(job=job.id))
    except InputError as error:
        raise JobError(str(error), refused=True) from error
    except Exception as error:
        log.exception("job raised", extra=fields(job=job.id))
        raise JobError(_cause(error)[:500].replace("\0", "")) from error


def _cause(error: Exception) -> str:
    if isinstance(error, StorageError):
        return str(error).removesuffix(".")
    return "the database was unavailable" if isinstance(error, UNAVAILABLE) else f"{type(error).__name__}: {error}"


def _answer(db: Database, job: Job) -> None:
    answer = answers.get(db, job.subject)
    answers.finish(db, job, result=None if answer is None else loading.plain(_compute(db, answer)))


def _compute(db: Database, answer: Answer) -> Json:
    joint, model = loading.joint(db, answer.study_id), loading.model(db, answer.study_id, answer.version)
    if answer.kind == "held-out":
        return {"outputs": model.held_out()}
    if answer.kind == "coefficients":
        return loop.coefficients(model, joint, loading.basis(db, answer.study_id, loop.coefficient_order(model, joint)))

    from worker.answers import compute

    settings = loading.settings(db, rounds.peek(db, answer.study_id), outputs=answer.outputs)
    revision = models.get(db, answer.study_id, answer.version).data_revision
    with db.read() as session:
        results = rounds.results(session, answer.study_id, revision)
    data = loading.data(results, joint.space.size, len(answer.outputs))
    jackknife, parameters, other = loading.jackknife(db, answer.study_id), answer.parameters, None
    if "inputs" in parameters:
        distribution = loading.joint_of(parameters["inputs"], studies.definition(db, answer.study_id).options)
        other = distribution, loading.jackknife_of(db, distribution, parameters["shared"])
    return compute(
        answer.kind,
        parameters,
        joint=joint,
        settings=settings,
        data=data,
        model=model,
        jackknife=jackknife,
        other=other,
    )


def _verify(db: Database, job: Job) -> None:
    from worker import verifying  # it loads the analysis, which most jobs do not need

    verifying.run(db, job)


def _distribution(db: Database, job: Job) -> None:
    from core.tablefit import fit_table  # scikit-learn is slow to import, and few jobs need it

    table = distributions.measurements(db, job.subject)
    fitted = fit_table(dict(table["columns"]))
    report = fitted.report | {"notes": [*table["notes"], *fitted.report["notes"]]}  # the file reader's come first
    distributions.finish(db, job, inputs=loading.plain(fitted.inputs), report=loading.plain(report))


_HANDLERS: dict[JobKind, Callable[[Database, Job], None]] = {
    "fit": fitting.run,
    "output": sharing.run,
    "plan": planning.run,
    "answer": _answer,
    "verify": _verify,
    "distribution": _distribution,
}
