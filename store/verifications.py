"""Starting a verification, reading it, and saving what its job made of the results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import func, or_, select

from store import jobs, kept_verifications, progress, rounds, samples
from store.database import Database
from store.errors import ConflictError, InvalidError
from store.tables import Job, Json, Sample, Study, Verification

LABEL = "verification"


@dataclass(frozen=True)
class Batch:
    """New runs. The first `near` points join the fits, and the others lie too far out.

    record: of their stage, but for its `first` id. None if they only repeat earlier runs.
    """

    record: Json | None
    points: Sequence[Sequence[float]]
    near: int


@dataclass(frozen=True)
class Snapshot:
    """A study at one moment, with the verification that needs judging, if one does.

    results: all that are not excluded, the far ones too. without_result: (id, x) of open and cancelled points.
    drawn_ids, far_ids: the runs of all of the study's verifications, and the far ones among them.
    """

    study: Study
    verification: Verification | None
    results: rounds.Results
    excluded: rounds.Results
    without_result: Sequence[tuple[int, bytes]]
    drawn_ids: list[int]
    far_ids: list[int]


def start(
    db: Database, study_id: str, *, budget: int, target: float | None, variables: Json | None = None, most: int
) -> tuple[Study, list[Verification]]:
    """Goes on from any earlier runs for the same limits and variables. One that is under way keeps its budget.

    Returns the study's verifications, this one first.
    """
    with progress.locked(db, study_id) as (session, study):
        if not (limits := study.limits):
            raise InvalidError("There is nothing to verify: set a lower or an upper limit on an output first.")
        if study.state == "failed" or (study.state == "finished" and study.model_version is None):
            raise ConflictError(study.cause or progress.why_no_model(session, study))
        kept = kept_verifications.ranked(session, study)
        found = next((each for each in kept if (each.limits, each.variables) == (limits, variables)), None)
        if found is None:
            empty = {"runs": 0, "active": False, "drawn": [], "stages": [], "result": None}
            found = Verification(study_id=study_id, number=len(kept) + 1, limits=limits, variables=variables, **empty)
            session.add(found)
        if not found.active:
            samples.require_room(study, study.unplanned + budget, most)
            kept_verifications.halt(session, study)
            found.budget = found.runs + budget
        found.target, found.active, found.judged_revision = target, True, None
        found.revision = max((each.revision for each in kept), default=0) + 1
        progress.settle(session, study, urgent=True)
        session.flush()
        return study, kept_verifications.ranked(session, study)


def read(db: Database, study: Study, *, with_stages: bool = False) -> list[Verification]:
    """The current one first."""
    with db.read() as session:
        return kept_verifications.ranked(session, study, with_stages=with_stages)


def count_newer_results(db: Database, verification: Verification) -> int:
    """Those of points made after its last run, and of older points that were told after it. Not the excluded."""
    if not (verification.runs and (own := verification.drawn_ids)):
        return 0
    of_study = Sample.study_id == verification.study_id
    last_batch = Sample.number.between(verification.drawn[-1]["first"], own[-1])
    with db.read() as session:
        last_told = session.scalar(select(func.max(Sample.stored_revision)).where(of_study, last_batch))
        is_newer = Sample.number > own[-1]
        if last_told is not None:
            is_newer = or_(is_newer, Sample.stored_revision > last_told)
        return (
            session.scalar(select(func.count()).where(of_study, Sample.y.is_not(None), ~Sample.excluded, is_newer)) or 0
        )


def snapshot(db: Database, study_id: str) -> Snapshot:
    with db.snapshot() as session:
        study = rounds.read_study(session, study_id)
        kept = kept_verifications.ranked(session, study)
        if due := kept_verifications.next_to_judge(kept, study):
            session.refresh(due, ["stages"])
        query = select(Sample.number, Sample.x, Sample.y, Sample.excluded).filter_by(study_id=study_id)
        rows = session.connection().execute(query.order_by(Sample.number)).all()
        return Snapshot(
            study,
            due,
            results=[(number, x, y) for number, x, y, excluded in rows if y is not None and not excluded],
            excluded=[(number, x, y) for number, x, y, excluded in rows if excluded],
            without_result=[(number, x) for number, x, y, _ in rows if y is None],
            drawn_ids=sorted(number for each in kept for number in each.drawn_ids),
            far_ids=sorted(number for each in kept for number in each.far_ids),
        )


def finish(db: Database, job: Job, seen: Snapshot, result: Json | None = None, batch: Batch | None = None) -> None:
    """With no `result` nothing was judged, and with no `batch` the verification is over.

    Nothing is kept if the results or the question have changed since.
    """
    with progress.locked(db, seen.study.id) as (session, study):
        jobs.finish(session, job)
        judged = seen.verification if result is not None and study.data_revision == seen.study.data_revision else None
        found = session.get(Verification, (study.id, judged.number)) if judged else None
        if found and judged and found.revision == judged.revision:
            found.result, found.judged_revision, found.active = result, study.data_revision, batch is not None
            if batch:
                first, count = study.last_number + 1, len(batch.points)
                samples.queue(session, study, batch.points, label=LABEL)
                if batch.record is not None:
                    found.stages = [*found.stages, batch.record | {"first": first}]
                found.drawn = [*found.drawn, {"first": first, "measuring": batch.near, "far": count - batch.near}]
                found.runs += count
        if study.state != "failed":
            progress.settle(session, study)
