"""The plan job: keep a ranked reserve of next points, so that an ask computes nothing."""

from __future__ import annotations

import numpy as np

from core import loop
from store import rounds
from store.database import Database
from store.encoding import pack
from store.leases import needs_top_up
from store.tables import Job, Study
from worker import loading

_SMALLEST_RESERVE = 32
_RESERVE_VALUES = 2_000_000  # how far a reserve grows by itself, in numbers; an ask can demand more
_RESERVE_POINTS = 4096


def run(db: Database, job: Job) -> None:
    study = rounds.peek(db, job.subject)
    could_catch_up = study.planned_revision < study.revision and (study.planner == "plan" or study.is_fitted)
    rounds.finish(db, job, make(db, study) if could_catch_up or needs_top_up(study) else None)


def make(db: Database, study: Study, *, fitted_for: int = 0) -> rounds.Plan:
    """Plan with the newest model, which has taken in the results up to the revision `fitted_for` at least."""
    snapshot = rounds.Snapshot(study, [], [], False) if study.planning == "stream" else rounds.snapshot(db, study.id)
    study = snapshot.study
    joint, settings = loading.joint(db, study.id), loading.settings(db, study)
    most = min(_RESERVE_POINTS, _RESERVE_VALUES // joint.size)
    used = study.issued - study.plan_issued
    least = most // 8 if study.planning == "stream" else min(study.budget // 50, most)
    count = min(max(_SMALLEST_RESERVE, least, 2 * study.demand, min(3 * used, most)), study.unplanned)

    if study.planned_revision == study.revision and study.planning != "stream" and 3 * used <= most:
        # Nothing was learned since the last plan, so make the same plan again, longer. Its first points do not depend
        # on its length, and so neither do the points handed out on when the reserve happened to be topped up.
        issued, last_number, version = study.plan_issued, study.plan_last_number, study.plan_version
    else:
        issued, last_number = study.issued, study.last_number
        version = study.model_version if study.planner == "fit" else None

    points = np.empty((0, joint.size))
    if count:
        count += study.issued - issued
        points = loop.plan(
            joint,
            settings,
            loading.data(snapshot.results, joint.size, len(study.outputs)),
            basis=loading.basis(db, study.id, loop.basis_order(joint, settings)),
            model=loading.model(db, study.id, version) if version and study.planning == "model" else None,
            pending=loading.matrix([x for number, x in snapshot.open_points if number <= last_number], joint.size),
            count=count,
            issued=issued,
        )
    if len(points) != count or not np.isfinite(points).all():
        raise ArithmeticError(f"the design did not give {count} finite points")
    is_current = study.planner == "plan" or study.is_fitted
    revision = study.revision if is_current else max(fitted_for, study.planned_revision)
    return rounds.Plan([pack(point) for point in points.tolist()], revision, issued, last_number, version)
