"""Named distributions that every study may use. Other content under the same name makes the next version."""

from __future__ import annotations

from sqlalchemy import func, select
from sqlalchemy.orm import defer

from store import jobs
from store.database import Database, named_like, page, serialise
from store.encoding import digest
from store.errors import ForbiddenError, NotFoundError
from store.tables import Distribution, Job, Json
from store.tokens import Caller


def publish(
    db: Database, caller: Caller, name: str, *, inputs: list[Json] | None = None, measurements: Json | None = None
) -> tuple[Distribution, bool]:
    """Store `inputs`, or `measurements` for a worker to fit. Returns the distribution and whether it is new."""
    content_digest = digest([inputs, measurements])
    with db.write() as session:
        serialise(session, f"distribution {name}")
        found = session.scalar(select(Distribution).filter_by(name=name, content_digest=content_digest))
        is_new = found is None
        if found is None:
            publisher = session.scalar(select(Distribution.owner).filter_by(name=name, version=1))
            if publisher not in (None, caller.user) and not caller.admin:
                raise ForbiddenError(
                    f"Only {publisher!r} or an admin may add a version of {name!r}; choose another name."
                )
            newest = session.scalar(select(func.max(Distribution.version)).where(Distribution.name == name)) or 0
            found = Distribution(
                name=name,
                version=newest + 1,
                owner=caller.user,
                content_digest=content_digest,
                state="ready",
                inputs=inputs,
                measurements=measurements,
            )
            session.add(found)
            session.flush()
        if found.inputs is None and found.state != "fitting":  # new, or a failed fit sent again
            found.state, found.cause = "fitting", None
            jobs.enqueue(session, "distribution", found.id, owner=caller.user)
        return found, is_new


def get(db: Database, distribution_id: str) -> Distribution:
    with db.read() as session:
        found = session.get(Distribution, distribution_id)
    if found is None:
        raise NotFoundError(
            f"There is no distribution with the id {distribution_id!r}; GET /v1/distributions lists them."
        )
    return found


def search(
    db: Database, *, limit: int, offset: int, containing: str | None = None, **equal: str | int | None
) -> tuple[list[Distribution], int]:
    """Newest first, without their inputs and reports."""
    given = {column: value for column, value in equal.items() if value is not None}
    query = select(Distribution).filter_by(**given).where(named_like(Distribution, containing))
    query = query.order_by(Distribution.created_at.desc(), Distribution.id)
    with db.snapshot() as session:
        return page(session, query.options(defer(Distribution.inputs), defer(Distribution.report)), limit, offset)


def measurements(db: Database, distribution_id: str) -> Json:
    with db.read() as session:
        return session.scalar(select(Distribution.measurements).filter_by(id=distribution_id)) or {}


def finish(
    db: Database, job: Job, *, inputs: list[Json] | None = None, report: Json | None = None, cause: str | None = None
) -> None:
    with db.write() as session:
        jobs.finish(session, job)
        found = session.get_one(Distribution, job.subject)
        found.state = "ready" if cause is None else "failed"
        found.inputs, found.report, found.cause = inputs, report, cause
