"""Answers that a worker computes from a model, kept until the model or the method changes."""

from __future__ import annotations

import time

from sqlalchemy import delete, or_, select
from sqlalchemy.orm import Session

from store import jobs, progress
from store.database import Database
from store.encoding import digest
from store.tables import Answer, Job, Json, Study

# Raise it when the same model gives other figures or fields, so that an upgraded server computes its answers again.
METHOD_VERSION = 3
_STILL_WAITING_SECONDS = 15.0
_KEPT_FOR_A_MODEL = 200


def request(db: Database, study_id: str, version: int, kind: str, parameters: Json) -> Answer:
    """The answer, which may be pending; the first request for it orders its job."""
    with progress.locked(db, study_id) as (session, study):
        now, question = time.time(), digest([METHOD_VERSION, kind, parameters, study.outputs])
        asked = select(Answer).filter_by(study_id=study_id, question=question)
        answer = session.scalar(asked.filter_by(version=version))
        if answer is None and study.state == "running" and progress.live_leases(session, study):
            # A farm can make new versions faster than answers, so whoever is waiting gets the one they began with.
            answer = session.scalar(asked.where(Answer.awaited_at > now - _STILL_WAITING_SECONDS).limit(1))
        if answer is None:
            _forget_old(session, study, version, now)
            answer = Answer(
                study_id=study_id,
                question=question,
                version=version,
                kind=kind,
                parameters=parameters,
                outputs=study.outputs,
            )
            session.add(answer)
            session.flush()
            jobs.enqueue(session, "answer", answer.id, owner=study.owner, study_id=study_id)
        answer.awaited_at = now if is_pending(answer) else None
        if answer.cause is not None and not answer.refused:
            session.delete(answer)  # the cause is reported once, and the next request tries again
        return answer


def is_pending(answer: Answer) -> bool:
    return answer.result is None and answer.cause is None


def get(db: Database, answer_id: str) -> Answer | None:
    with db.read() as session:
        return session.get(Answer, answer_id)


def finish(
    db: Database, job: Job, *, result: Json | None = None, cause: str | None = None, refused: bool = False
) -> None:
    with progress.locked(db, jobs.topic(job)) as (session, _):
        jobs.finish(session, job)
        if (answer := session.get(Answer, job.subject)) is not None:
            answer.result, answer.cause, answer.refused = result, cause, refused


def _forget_old(session: Session, study: Study, version: int, now: float) -> None:
    """Drop the answers of earlier models, and all of this one's if they have piled up, unless someone is waiting."""
    unwanted = delete(Answer).where(
        Answer.study_id == study.id, or_(Answer.awaited_at.is_(None), Answer.awaited_at < now - 3600)
    )
    piled_up = session.scalar(select(Answer.id).filter_by(study_id=study.id).offset(_KEPT_FOR_A_MODEL).limit(1))
    session.execute(unwanted if piled_up else unwanted.where(Answer.version < version))
