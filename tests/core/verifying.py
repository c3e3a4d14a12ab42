"""A study and its verification, run in this process."""

import numpy as np

from core import loop
from core.answers import FittedStudy
from core.data import Data
from core.events import Controls
from core.inputs import build_joint, with_controls
from core.settings import Output, Settings
from core.verification import Evidence, Question, Review, Runs, Scope, Stage, judge, next_batch

POSITIVE = (Output("y", lower=0.0),)


def normals(size, conditions=(), more=()):
    array = {"type": "array", "name": "x{i}", "count": size, "each": {"type": "normal", "mean": 0, "std": 1}}
    return with_controls(build_joint([array, *more]), conditions, ())


def ordinary(joint, runs, seed):
    z = joint.random.sample(runs, np.random.default_rng([seed, 5]))
    if joint.has_controls:
        z = (controls := Controls(joint)).whole(z, controls.even(0, runs, seed))
    return joint.unstandardise(z)


def at_random(joint, simulate, runs, seed):
    x = ordinary(joint, runs, seed)
    return Data(np.arange(1, runs + 1), x, simulate(x).reshape(runs, -1))


class Verifier:
    """As the verify job. With `refit` false the model stays as `data` made it, however wrong."""

    def __init__(self, joint, simulate, data, *, seed=0, outputs=POSITIVE, refit=True, **options):
        self.joint, self.simulate, self.data, self.seed, self.refit = joint, simulate, data, seed, refit
        self.settings = Settings(tuple(outputs), len(data), **options)
        self.stages, self.far, self.excluded, self.unfinished = [], set(), [], []
        self.spent, self.model, self._fitted = 0, None, None

    def add(self, x, y=None):
        y = self.simulate(x).reshape(len(x), -1) if y is None else y
        ids = np.arange(1, len(self.data) + len(x) + 1)
        self.data = Data(ids, np.vstack([self.data.x, x]), np.vstack([self.data.y, y]))
        return ids[-len(x) :]

    def review(self, target=None, budget=0):
        excluded, unfinished = (np.isin(self.data.ids, ids) for ids in (self.excluded, self.unfinished))
        results = self.data[~excluded & ~unfinished]
        fitted = results[~np.isin(results.ids, list(self.far))]
        if self.model is None or (self.refit and self._fitted != fitted.ids.tolist()):
            self.model = loop.fit(self.joint, self.settings, fitted, basis=None, previous=self.model, final=False)
            self._fitted = fitted.ids.tolist()
        scope = Scope(FittedStudy(self.joint, self.settings.outputs, self.model.surrogates, fitted))
        evidence = Evidence(scope, Runs(results, self.data[excluded], self.data[unfinished], self.far), self.stages)
        return Review(evidence, Question(target, budget, self.spent, self.seed))

    def step(self, review):
        if batch := next_batch(review, len(self.data) + 1):
            self.stages += [Stage.from_json(batch.stage.as_json())] if batch.stage else []
            self.far |= set(self.add(batch.points)[batch.near :].tolist())
            self.spent += len(batch.points)
        return batch

    def verify(self, budget, target=None):
        """Adds up to `budget` runs."""
        budget += self.spent
        while True:
            found = judge(review := self.review(target, budget))
            if found.verdict in ("pass", "fail") or not self.step(review):
                return found
