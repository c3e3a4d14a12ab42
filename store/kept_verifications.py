"""A study keeps one verification for each set of limits and variables: which is current, and which needs judging."""

from __future__ import annotations

from sqlalchemy import select
from sqlalchemy.orm import Session, undefer

from store.tables import Study, Verification

# So many follow new results. An older one catches up when it is current again, so a long history costs no time.
_KEPT_UP_TO_DATE = 5


def ranked(session: Session, study: Study, *, with_stages: bool = False) -> list[Verification]:
    """The last asked for first, but for the current one, which leads: the last for the study's present limits."""
    query = select(Verification).filter_by(study_id=study.id).order_by(Verification.revision.desc())
    found = list(session.scalars(query.options(undefer(Verification.stages)) if with_stages else query))
    if current := next((each for each in found if each.limits == study.limits), None):
        found.remove(current)
        found.insert(0, current)
    return found


def next_to_judge(kept: list[Verification], study: Study) -> Verification | None:
    """kept: as `ranked` gives them. The active one comes first, as a simulator waits for its runs."""
    watched = [*(each for each in kept if each.active), *kept[:_KEPT_UP_TO_DATE]]
    return next((each for each in watched if not each.has_judged(study)), None)


def halt(session: Session, study: Study) -> None:
    """The active one draws no more, and is judged on the runs that it has."""
    for each in session.scalars(select(Verification).filter_by(study_id=study.id, active=True)):
        each.active, each.judged_revision = False, None
        each.revision += 1


def far_ids(session: Session, study_id: str) -> set[int]:
    kept = session.scalars(select(Verification).filter_by(study_id=study_id))
    return {number for each in kept for number in each.far_ids}
