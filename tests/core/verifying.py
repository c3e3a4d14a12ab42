"""A study and its verification, run in this process."""

from dataclasses import replace

import numpy as np

from core import loop
from core.answers import FittedStudy
from core.data import Data
from core.inputs import build_joint
from core.settings import Output, Settings
from core.verification import Placement, Question, Suspects, judge, next_stage
from core.verification.stage import Outcomes

POSITIVE = (Output("y", lower=0.0),)


def normals(size):
    return build_joint(
        [{"type": "array", "name": "x{i}", "count": size, "each": {"type": "normal", "mean": 0, "std": 1}}]
    )


def at_random(joint, simulate, runs, seed):
    x = joint.unstandardise(joint.sample(runs, np.random.default_rng([seed, 5])))
    return Data(np.arange(1, runs + 1), x, simulate(x).reshape(runs, -1))


def verify(joint, simulate, data, budget, *, target=None, seed=0, outputs=POSITIVE, refit=True, **options):
    """With `refit` false the model stays as `data` made it, however wrong."""
    settings, question = Settings(tuple(outputs), len(data), **options), Question(target, budget, seed)
    stages, hunts, model = [], [], None
    while True:
        fitted = data[~np.isin(data.ids, hunts)]
        if refit or model is None:
            model = loop.fit(joint, settings, fitted, basis=None, previous=model, final=False)
        study = FittedStudy(joint, settings.outputs, model.surrogates, fitted)
        suspects = Suspects(Placement(study), Outcomes.of(data, settings.outputs), stages)
        drawn = [id for stage in stages for id in stage.ids]
        found = judge(suspects, question, drawn)
        if len(drawn) >= budget or (stages and found.verdict in ("pass", "fail")):
            return found, data, model
        stage, x = next_stage(suspects, question, found, len(data) + 1)
        stages, hunts = [*stages, stage], [*hunts, *stage.far_ids]
        y = np.vstack([data.y, simulate(x).reshape(len(x), -1)])
        data = replace(data, ids=np.arange(1, len(y) + 1), x=np.vstack([data.x, x]), y=y)
