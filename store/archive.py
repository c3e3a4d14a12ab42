"""A whole study, read out or brought in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import insert, select

from store import jobs, progress, studies
from store.database import Database
from store.errors import ConflictError
from store.tables import ModelVersion, Sample, Study, Verification

Row = dict[str, Any]
_PAGE = 1000


def read_samples(db: Database, study: Study) -> Iterator[Sample]:
    """A page at a time, so that no connection is held while a slow reader catches up."""
    for first in range(1, study.last_number + 1, _PAGE):
        numbers = Sample.number.between(first, min(first + _PAGE - 1, study.last_number))
        with db.read() as session:
            found = session.scalars(
                select(Sample).where(Sample.study_id == study.id, numbers).order_by(Sample.number)
            ).all()
        yield from found


def restore(
    db: Database,
    owner: str,
    draft: studies.Draft,
    samples: Sequence[Row],
    versions: Sequence[Row],
    *,
    stopped: bool,
    verifications: Sequence[Row] = (),
) -> tuple[Study, bool]:
    """Rows hold the columns of `Sample`, `ModelVersion` and `Verification`; of the last, the current one first.

    Returns the study and whether it is new.
    """
    with db.write() as session:
        study = studies.find_named(session, owner, draft.spec["name"])
        if study is not None:
            if studies.read_definition(session, study.id).archive_digest == draft.archive_digest:
                return study, False
            raise ConflictError(
                f"You already have a study named {study.name!r}; give another with ?name=.", study=study.id
            )
        study = studies.insert(session, owner, draft)
        for table, rows in ((Sample, samples), (ModelVersion, versions)):
            if rows:
                session.execute(
                    insert(table).execution_options(render_nulls=True), [row | {"study_id": study.id} for row in rows]
                )
        for number, row in enumerate(reversed(verifications), start=1):
            session.add(Verification(study_id=study.id, number=number, revision=number, **row))
        _count(study, samples)
        study.last_version = max((row["version"] for row in versions), default=0)
        study.stopped, study.data_revision = stopped, 1
        progress.settle(session, study, urgent=True)
        jobs.enqueue_for(session, study, study.planner)
        return study, True


def _count(study: Study, samples: Sequence[Row]) -> None:
    for row in samples:
        is_open = row["state"] == "queued"
        study.last_number = max(study.last_number, row["number"])
        study.results += row["y"] is not None
        study.failed += row["state"] == "failed"
        study.excluded += row["excluded"]
        study.open += is_open
        study.open_chosen += is_open and row["origin"] == "chosen"
        study.issued += row["origin"] == "planned"
    study.reserve_end = study.plan_issued = study.issued
    study.plan_last_number = study.last_number
