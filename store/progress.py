"""A study's life: when it is over, and which job it needs next. All of this runs under the study's lock."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import bindparam, func, select
from sqlalchemy.orm import Session

from store import jobs, kept_verifications
from store.database import Database
from store.errors import NotFoundError
from store.tables import IS_OPEN, Sample, Study

_LOCK = select(Study).where(Study.id == bindparam("study")).with_for_update()


@contextmanager
def locked(db: Database, study_id: str) -> Iterator[tuple[Session, Study]]:
    """A transaction that holds the study's lock. Changes to the study's attributes are saved with it."""
    with db.write() as session:
        study = session.scalar(_LOCK, {"study": study_id})
        if study is None:
            raise no_such_study(study_id)
        yield session, study


def no_such_study(study_id: str) -> NotFoundError:
    return NotFoundError(f"There is no study with the id {study_id!r}; GET /v1/studies lists them.")


def live_leases(session: Session, study: Study) -> int:
    if not study.open:
        return 0
    session.flush()
    live = select(func.count()).where(Sample.study_id == study.id, IS_OPEN, Sample.lease_until > time.time())
    return session.scalar(live) or 0


def is_spent(study: Study) -> bool:
    """No more results are expected, however good the model is."""
    return not study.open_chosen and (study.stopped or study.results >= study.budget)


def is_idle(session: Session, study: Study) -> bool:
    """No result is on its way."""
    return not study.open_chosen and not live_leases(session, study)


def note_new_data(study: Study) -> None:
    """A result came, or was left out or taken back in: the model is stale, and so is a plan that looks at results."""
    study.data_revision += 1
    if study.planner == "fit":
        study.revision += 1


def settle(session: Session, study: Study, *, urgent: bool = False) -> None:
    """After any change, work out the study's state and see that the fit it needs is coming.

    A fit that nobody waits for is put off, so that a burst of tells makes one fit and a farm does not keep a worker
    refitting without pause. An ask or a request for the model brings it forward.
    """
    over = is_spent(study) or (study.converged and is_idle(session, study))
    if over and study.is_fitted and (study.model_final or study.model_version is None):
        if _awaits_verdict(session, study):
            study.state, study.stop_reason, study.cause = "running", None, None
            jobs.enqueue_for(session, study, "verify")
        else:
            _conclude(session, study)
        return
    prepared = study.planned_revision or study.fitted_revision
    study.state, study.stop_reason, study.cause = "running" if prepared else "preparing", None, None
    if over or not study.is_fitted:
        jobs.enqueue_for(session, study, "fit", delay=0.0 if over or urgent else max(1.0, 2 * study.fit_seconds))


def fail(study: Study, cause: str) -> None:
    study.state, study.stop_reason, study.cause = "failed", None, cause


def why_no_model(session: Session, study: Study) -> str:
    if study.results and study.failed == study.results:
        failures = select(Sample.error).where(Sample.study_id == study.id, Sample.state == "failed")
        last = session.scalar(failures.order_by(Sample.number.desc()).limit(1))
        return f"All {study.results} simulations failed, so there is no model. The last one said: {last}"
    return (
        f"There are too few results for a model: {study.results}, of which {study.failed} failed "
        f"and {study.excluded} are excluded. Tell or import more, raising the budget if it is spent."
    )


def settle_converged(db: Database) -> None:
    """Finish the studies that met their tolerance and were only waiting for leases that have since run out."""
    with db.read() as session:
        waiting = session.scalars(select(Study).where(Study.state == "running", Study.converged, Study.open > 0)).all()
        idle = [study.id for study in waiting if is_idle(session, study)]
    for study_id in idle:
        with locked(db, study_id) as (session, study):
            settle(session, study)


def _awaits_verdict(session: Session, study: Study) -> bool:
    session.flush()
    kept = kept_verifications.ranked(session, study) if study.model_version else []
    return kept_verifications.next_to_judge(kept, study) is not None


def _conclude(session: Session, study: Study) -> None:
    if study.model_version is None and not study.stopped:
        fail(study, why_no_model(session, study))
        return
    study.state, study.cause = "finished", None
    study.stop_reason = "stopped" if study.stopped else "tolerance" if study.converged else "budget"
