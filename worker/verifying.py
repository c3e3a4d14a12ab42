"""The verify job: judge the stages that are complete, and draw the next one if the question is still open."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np

from core import verification
from core.answers import FittedStudy
from store import verifications
from store.database import Database
from store.tables import Job, Verification
from worker import loading


def run(db: Database, job: Job) -> None:
    seen = verifications.snapshot(db, job.subject)
    study, stored = seen.study, seen.verification
    if stored is None or study.model_version is None or not study.is_fitted or study.open_chosen:
        verifications.finish(db, job, seen)  # it is ordered again once all that is settled
        return
    suspects = _suspects(db, seen, stored)
    question = verification.Question(stored.target, stored.budget, loading.settings(db, study).seed)
    drawn = [id for stage in stored.stages for id in verification.Stage.from_json(stage).ids]
    judged = verification.judge(suspects, question, drawn)
    is_open = stored.runs < stored.budget and judged.verdict not in ("pass", "fail")
    batch = None
    if stored.active and is_open and stored.limits == study.limits:
        record, points = verification.next_stage(suspects, question, judged, study.last_number + 1)
        batch = verifications.Batch(loading.plain(asdict(record)), points.tolist(), len(record.weights))
    verifications.finish(db, job, seen, loading.plain(judged.as_json()), batch)


def _suspects(db: Database, seen: verifications.Snapshot, stored: Verification) -> verification.Suspects:
    study, waiting = seen.study, {number for number, _ in seen.without_result}
    joint, limits = loading.joint(db, study.id), {each["name"]: each for each in stored.limits}
    unlimited = {"lower": None, "upper": None}
    outputs = tuple(replace(each, **limits.get(each.name, unlimited)) for each in loading.settings(db, study).outputs)
    data = loading.data(seen.results, joint.space.size, len(outputs))
    model = loading.model(db, study.id, study.model_version or 0)
    fitted = data[~np.isin(data.ids, seen.far_ids)]
    # A stage that was stopped half way is left out whole: its quickest runs need not be like the others.
    stages = [stage for stage in map(verification.Stage.from_json, stored.stages) if waiting.isdisjoint(stage.ids)]
    whole = FittedStudy(joint, outputs, model.surrogates, fitted, loading.jackknife(db, study.id))
    placement = verification.Placement(whole, stored.variables)
    outcomes = verification.Outcomes.of(data[placement.holds(data.x)], outputs)
    return verification.Suspects(placement, outcomes, stages, earlier=seen.drawn_ids)
