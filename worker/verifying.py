"""The verify job: judge the stages that are complete, and draw the next one if the question is still open."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np

from core import verification
from core.answers import FittedStudy
from store import rounds, verifications
from store.database import Database
from store.tables import Job, Study, Verification
from worker import loading


def run(db: Database, job: Job) -> None:
    study, stored, results, waiting = verifications.snapshot(db, job.subject)
    if stored is None or study.model_version is None or not study.is_fitted or study.open_chosen:
        verifications.finish(db, job, study, None, None, None)  # it is ordered again once all that is settled
        return
    suspects = _suspects(db, study, stored, results, waiting)
    question = verification.Question(stored.target, stored.budget, loading.settings(db, study).seed)
    drawn = [id for stage in stored.stages for id in verification.Stage.from_json(stage).ids]
    judged = verification.judge(suspects, question, drawn)
    is_open = stored.runs < stored.budget and judged.verdict not in ("pass", "fail")
    stage = None
    if stored.active and is_open and stored.limits == verifications.limits_of(study):
        record, points = verification.next_stage(suspects, question, judged, study.last_number + 1)
        stage = verifications.NewStage(loading.plain(asdict(record)), points.tolist())
    verifications.finish(db, job, study, stored, loading.plain(judged.as_json()), stage)


def _suspects(
    db: Database, study: Study, stored: Verification, results: rounds.Results, waiting: set[int]
) -> verification.Suspects:
    joint, limits = loading.joint(db, study.id), {each["name"]: each for each in stored.limits}
    unlimited = {"lower": None, "upper": None}
    outputs = tuple(replace(each, **limits.get(each.name, unlimited)) for each in loading.settings(db, study).outputs)
    data = loading.data(results, joint.space.size, len(outputs))
    model = loading.model(db, study.id, study.model_version or 0)
    fitted = data[~np.isin(data.ids, stored.far_ids)]
    # A stage that was stopped half way is left out whole: its quickest runs need not be like the others.
    stages = [stage for stage in map(verification.Stage.from_json, stored.stages) if waiting.isdisjoint(stage.ids)]
    whole = FittedStudy(joint, outputs, model.surrogates, fitted, loading.jackknife(db, study.id))
    placement = verification.Placement(whole, stored.variables)
    outcomes = verification.Outcomes.of(data[placement.holds(data.x)], outputs)
    return verification.Suspects(placement, outcomes, stages, earlier=stored.drawn_ids)
