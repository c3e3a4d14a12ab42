"""What a fit or a plan reads, and how its job ends."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from store import jobs, kept_verifications, progress
from store.database import Database
from store.leases import needs_top_up
from store.tables import IS_OPEN, Job, ReservePoint, Sample, Study

Results = Sequence[tuple[int, bytes, bytes | None]]  # id, x, y


@dataclass(frozen=True)
class Snapshot:
    """A study at one moment."""

    study: Study
    results: Results
    open_points: Sequence[tuple[int, bytes]]
    idle: bool


@dataclass(frozen=True)
class Plan:
    """Ranked points, and the moment they were planned for."""

    points: Sequence[bytes]
    revision: int
    issued: int
    last_number: int
    version: int | None


def peek(db: Database, study_id: str) -> Study:
    with db.read() as session:
        return read_study(session, study_id)


def snapshot(db: Database, study_id: str) -> Snapshot:
    with db.snapshot() as session:
        study = read_study(session, study_id)
        waiting = session.execute(select(Sample.number, Sample.x).where(Sample.study_id == study_id, IS_OPEN))
        open_points = sorted((number, x) for number, x in waiting)
        return Snapshot(
            study, results(session, study_id, study.data_revision), open_points, progress.is_idle(session, study)
        )


def results(session: Session, study_id: str, revision: int) -> Results:
    """The results up to a data revision, but for excluded ones and those that lie too far out to help a model.

    They come by id and not as they were told, so that a model does not depend on which simulation ended first.
    """
    query = select(Sample.number, Sample.x, Sample.y).where(
        Sample.study_id == study_id, Sample.stored_revision <= revision, ~Sample.excluded
    )
    far = kept_verifications.far_ids(session, study_id)
    rows = session.connection().execute(query.order_by(Sample.number))
    return [(number, x, y) for number, x, y in rows if number not in far]


def finish(db: Database, job: Job, plan: Plan | None = None, *, urgent: bool = False) -> None:
    """urgent: a fit that is still due starts at once."""
    with progress.locked(db, job.subject) as (session, study):
        jobs.finish(session, job)
        if plan is not None and plan.revision >= study.planned_revision:
            _replace_reserve(session, study, plan)
        if study.state != "failed":
            progress.settle(session, study, urgent=urgent)
            if needs_top_up(study) and not study.converged:
                jobs.enqueue_for(session, study, "plan")


def give_up(db: Database, job: Job, cause: str) -> None:
    with progress.locked(db, job.subject) as (session, study):
        jobs.finish(session, job)
        if study.state != "finished":
            session.execute(delete(Job).where(Job.subject == study.id, ~Job.running))
            progress.fail(study, f"{cause} No result is lost; POST /v1/studies/{study.id}/retry tries again.")


def read_study(session: Session, study_id: str) -> Study:
    study = session.get(Study, study_id)
    if study is None:
        raise progress.no_such_study(study_id)
    return study


def _replace_reserve(session: Session, study: Study, plan: Plan) -> None:
    # Points handed out since the plan's moment stand in for its first ones, and must not come again.
    since = select(Sample.x).where(Sample.study_id == study.id, Sample.number > plan.last_number)
    taken = set(session.scalars(since.where(Sample.origin == "planned")))
    unused = plan.points[study.issued - plan.issued :]
    points = [x for x in unused if x not in taken]
    session.execute(delete(ReservePoint).where(ReservePoint.study_id == study.id))
    if points:
        rows = [{"study_id": study.id, "rank": rank, "x": x} for rank, x in enumerate(points, start=study.issued)]
        session.execute(insert(ReservePoint), rows)
    if plan.revision > study.planned_revision and len(points) >= study.demand:
        study.demand = study.demand * 3 // 4  # one large ask should not make every later plan long
    study.reserve_end, study.planned_revision = study.issued + len(points), plan.revision
    study.plan_issued, study.plan_last_number, study.plan_version = plan.issued, plan.last_number, plan.version
    if len(points) < len(unused):  # made again, longer, it would only repeat itself
        study.plan_issued, study.plan_last_number = study.issued, study.last_number
