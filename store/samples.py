"""Results coming in, points chosen by the user, and reading them back."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, and_, bindparam, insert, select
from sqlalchemy.orm import Session

from store import progress
from store.database import Database, page
from store.encoding import pack, pack_outputs
from store.errors import ConflictError, InvalidError, NotFoundError
from store.leases import batches
from store.tables import IS_OPEN, Json, Sample, SampleState, Study

_BY_NUMBER = select(Sample).where(Sample.study_id == bindparam("study"), Sample.number.in_(bindparam("numbers")))


@dataclass(frozen=True)
class Result:
    """One run's outputs in the study's order, None where there is no value."""

    outputs: Sequence[float | None]
    error: str | None = None

    def columns(self) -> dict[str, Any]:
        failed = all(value is None for value in self.outputs)
        error = self.error or ("no output had a value" if failed else None)
        return {"state": "failed" if failed else "done", "y": pack_outputs(self.outputs), "error": error}


def tell(db: Database, study_id: str, results: Sequence[tuple[int, Result]]) -> tuple[Study, int]:
    """Store all of the results or none. Returns the study and how many of them were new."""
    with progress.locked(db, study_id) as (session, study):
        told = {
            sample.number: sample
            for numbers in batches([number for number, _ in results])
            for sample in session.scalars(_BY_NUMBER, {"study": study_id, "numbers": numbers})
        }
        before = study.results
        for number, result in results:
            sample, columns = told.get(number), result.columns()
            if sample is None:
                raise InvalidError(
                    f"id {number}: this study has no such point; use the ids that ask gave. Nothing was stored."
                )
            if sample.y is None:
                _record(study, sample, columns)
            elif not _is_repeat(sample.y, sample.error, columns):
                raise ConflictError(
                    f"id {number} already has a different result, which stands. Nothing was stored: "
                    "send the other results again without it.",
                    point=number,
                )
        if study.results > before:
            progress.note_new_data(study)
            progress.settle(session, study)
        return study, study.results - before


def add_results(
    db: Database,
    study_id: str,
    points: Sequence[Sequence[float]],
    results: Sequence[Result],
    *,
    key: str | None,
    most: int,
) -> tuple[Study, list[int]]:
    """Store runs that were made elsewhere. Returns their ids."""
    rows = [{"origin": "imported", "x": pack(x), **result.columns()} for x, result in zip(points, results, strict=True)]
    with progress.locked(db, study_id) as (session, study):
        if earlier := _added_before(session, study, key, rows):
            return study, earlier
        require_room(study, len(rows), most)
        progress.note_new_data(study)
        numbers = _append(session, study, rows, added_key=key, stored_revision=study.data_revision)
        study.results += len(rows)
        study.failed += sum(row["state"] == "failed" for row in rows)
        progress.settle(session, study)
        return study, numbers


def queue_points(
    db: Database,
    study_id: str,
    points: Sequence[Sequence[float]],
    *,
    label: str | None,
    key: str | None,
    most: int,
    corner_check: Json | None = None,
) -> tuple[Study, list[int]]:
    """Queue points ahead of the planned ones, on top of the budget. Returns their ids."""
    with progress.locked(db, study_id) as (session, study):
        if earlier := _added_before(session, study, key, [{"origin": "chosen", "x": pack(x)} for x in points]):
            return study, earlier
        require_room(study, len(points), most)
        numbers = queue(session, study, points, label=label, added_key=key, corner_check=corner_check)
        progress.settle(session, study)
        return study, numbers


def queue(session: Session, study: Study, points: Sequence[Sequence[float]], **columns: object) -> list[int]:
    rows = [{"origin": "chosen", "x": pack(x)} for x in points]
    study.budget += len(rows)
    study.open += len(rows)
    study.open_chosen += len(rows)
    study.revision += 1
    return _append(session, study, rows, state="queued", **columns)


def set_excluded(db: Database, study_id: str, number: int, excluded: bool) -> Sample:
    with progress.locked(db, study_id) as (session, study):
        sample = _get(session, study_id, number)
        if sample.y is None:
            raise ConflictError(f"Point {number} has no result yet, so there is nothing to exclude.")
        if sample.excluded != excluded:
            sample.excluded = excluded
            study.excluded += 1 if excluded else -1
            progress.note_new_data(study)
            progress.settle(session, study)
        return sample


def get(db: Database, study_id: str, number: int) -> Sample:
    with db.read() as session:
        return _get(session, study_id, number)


def points(db: Database, study_id: str, numbers: Sequence[int]) -> list[bytes]:
    """A sample's point never changes, so models refer to it and need no copy."""
    query, found = select(Sample.number, Sample.x).where(Sample.study_id == study_id), dict[int, bytes]()
    with db.read() as session:
        for some in batches(numbers):
            found.update(session.execute(query.where(Sample.number.in_(some))).all())
    if len(found) < len(set(numbers)):
        raise progress.no_such_study(study_id)
    return [found[number] for number in numbers]


def search(
    db: Database,
    study_id: str,
    *,
    limit: int,
    offset: int = 0,
    state: SampleState | None = None,
    **equal: str | bool | None,
) -> tuple[list[Sample], int]:
    """A page of samples by id, and how many match. `equal` holds values for origin, label or excluded."""
    given = {column: value for column, value in equal.items() if value is not None}
    query = select(Sample).filter_by(study_id=study_id, **given).order_by(Sample.number)
    with db.snapshot() as session:
        return page(session, query.where(_is_in_state(state)) if state else query, limit, offset)


def state_of(sample: Sample) -> SampleState:
    """A point whose lease has run out is as good as queued."""
    return "queued" if sample.state == "leased" and sample.lease_until <= time.time() else sample.state


def _is_in_state(state: SampleState) -> ColumnElement[bool]:
    if state == "queued":
        return and_(IS_OPEN, Sample.lease_until <= time.time())
    if state == "leased":
        return and_(IS_OPEN, Sample.lease_until > time.time())
    return Sample.state == state


def _get(session: Session, study_id: str, number: int) -> Sample:
    sample = session.get(Sample, (study_id, number))
    if sample is None:
        raise NotFoundError(f"This study has no point with the id {number}.")
    return sample


def _is_repeat(y: bytes, error: str | None, columns: dict[str, Any]) -> bool:
    """A failure that is told again after an output was added has one more missing value."""
    longer_failure = columns["state"] == "failed" and columns["y"].startswith(y)
    return bool(error == columns["error"] and (y == columns["y"] or longer_failure))


def _record(study: Study, sample: Sample, columns: dict[str, Any]) -> None:
    if sample.state != "cancelled":
        study.open -= 1
        study.open_chosen -= sample.origin == "chosen"
    sample.state, sample.y, sample.error = columns["state"], columns["y"], columns["error"]
    sample.stored_revision = study.data_revision + 1
    study.results += 1
    study.failed += sample.state == "failed"


def _added_before(session: Session, study: Study, key: str | None, rows: list[dict[str, Any]]) -> list[int]:
    if key is None:
        return []
    query = select(Sample).where(Sample.study_id == study.id, Sample.added_key == key)
    earlier = sorted(session.scalars(query), key=lambda sample: sample.number)
    same = len(earlier) == len(rows) and all(
        getattr(sample, column) == value
        for sample, row in zip(earlier, rows, strict=True)
        for column, value in row.items()
    )
    if earlier and not same:
        raise ConflictError("This Idempotency-Key was already used for other values; send a new key with new values.")
    return [sample.number for sample in earlier]


def require_room(study: Study, count: int, most: int) -> None:
    if study.last_number + count > most:
        raise InvalidError(
            f"This study has {study.last_number:,} samples, and {count:,} more would pass the limit of {most:,} "
            "(SIGMALOOP_MAX_SAMPLES, SIGMALOOP_MAX_STUDY_VALUES)."
        )


def _append(session: Session, study: Study, rows: list[dict[str, Any]], **shared: object) -> list[int]:
    numbers = list(range(study.last_number + 1, study.last_number + len(rows) + 1))
    session.execute(
        insert(Sample).execution_options(render_nulls=True),
        [{"study_id": study.id, "number": number, **row, **shared} for number, row in zip(numbers, rows, strict=True)],
    )
    study.last_number += len(rows)
    return numbers
