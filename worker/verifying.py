"""The verify job: judge the stages that are complete, and draw the next one if the question is still open."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from core import verification
from core.answers import FittedStudy
from store import verifications
from store.database import Database
from store.encoding import pack
from store.tables import Job, Verification
from worker import loading


def run(db: Database, job: Job) -> None:
    seen = verifications.snapshot(db, job.subject)
    study, stored = seen.study, seen.verification
    if stored is None or study.model_version is None or not study.is_fitted or study.open_chosen:
        verifications.finish(db, job, seen)  # it is ordered again once all that is settled
        return
    question = verification.Question(stored.target, stored.budget, stored.runs, loading.settings(db, study).seed)
    review = verification.Review(_evidence(db, seen, stored), question)
    judged, batch = verification.judge(review), None
    is_open = stored.active and stored.limits == study.limits and judged.verdict not in ("pass", "fail")
    if is_open and (runs := verification.next_batch(review, study.last_number + 1)):
        record = loading.plain(runs.stage.as_json()) if runs.stage else None
        batch = verifications.Batch(record, runs.points.tolist(), runs.near)
    verifications.finish(db, job, seen, loading.plain(judged.as_json()), batch)


def _evidence(db: Database, seen: verifications.Snapshot, stored: Verification) -> verification.Evidence:
    study, unlimited = seen.study, {"lower": None, "upper": None}
    joint, limits = loading.joint(db, study.id), {each["name"]: each for each in stored.limits}
    outputs = tuple(replace(each, **limits.get(each.name, unlimited)) for each in loading.settings(db, study).outputs)
    results, excluded, unfinished = (
        loading.data(rows, joint.space.size, len(outputs))
        for rows in (seen.results, seen.excluded, [(number, x, pack([])) for number, x in seen.without_result])
    )
    model, fitted = loading.model(db, study.id, study.model_version or 0), ~np.isin(results.ids, seen.far_ids)
    whole = FittedStudy(joint, outputs, model.surrogates, results[fitted], loading.jackknife(db, study.id))
    return verification.Evidence(
        verification.Scope(whole, stored.variables),
        verification.Runs(results, excluded, unfinished, set(seen.far_ids)),
        [verification.Stage.from_json(stage) for stage in stored.stages],
    )
