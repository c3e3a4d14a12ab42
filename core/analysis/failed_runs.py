"""How probable it is that a part behaves like the runs that failed, or like the outliers.

Planned points are not a random sample, so the share of them that failed says little. Instead a classifier learns
a risk score, the runs are put in bands by their held-out scores, and each band's failure rate is weighted by the
probability of that band under the inputs' own distribution.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from sklearn.linear_model import LogisticRegression

from core.analysis.evidence import Evidence
from core.arrays import Array, Mask
from core.tails.space import States
from core.tails.subset import climb, population

_FOLDS = 5
_FEWEST_TO_LEARN = 3
# The true edge of a failing region may lie this many good runs further in: the rule of three.
_EDGE_RUNS = 3
_DRAWS = 2000


def _standardised_outputs(evidence: Evidence, z: Array) -> Array:
    varying = [response for response in evidence.responses.values() if not response.is_constant]
    centre = np.zeros((1, z.shape[1]))
    columns = [(each.surrogate.polynomial(z) - each.surrogate.polynomial(centre)) / each.spread for each in varying]
    return np.column_stack([np.zeros(len(z)), *columns])


def _risk(evidence: Evidence, marked: Mask) -> tuple[Array, Callable[[Array], Array]]:
    """Each run's score by a classifier that did not see it, and the scores (points, folds) of new points."""
    z = evidence.joint.standardise(evidence.data.x)
    if min(marked.sum(), (~marked).sum()) < _FEWEST_TO_LEARN:

        def extremeness(points: Array) -> Array:
            outputs = np.abs(_standardised_outputs(evidence, points)).max(axis=1)
            return np.asarray(outputs + np.sqrt(np.mean(points**2, axis=1)) / 10)[:, None]

        return extremeness(z)[:, 0], extremeness

    def features(points: Array) -> Array:
        plain = np.hstack([points, _standardised_outputs(evidence, points)])
        # Squares let a region have two sides. They are scaled down, so that the penalty prefers one side.
        return np.hstack([plain, np.minimum(plain**2, 400) / 4])

    table, fold = features(z), np.empty(len(z), dtype=np.int64)
    fold[np.argsort(marked, kind="stable")] = np.arange(len(z)) % _FOLDS
    classifier = LogisticRegression(solver="liblinear", l1_ratio=1, class_weight="balanced", C=0.3, random_state=0)
    classifier.set_params(intercept_scaling=10, tol=1e-2, max_iter=1000)
    slopes, intercepts = np.empty((table.shape[1], _FOLDS)), np.empty(_FOLDS)
    for k in range(_FOLDS):
        classifier.fit(table[fold != k], marked[fold != k])
        slopes[:, k], intercepts[k] = classifier.coef_[0], classifier.intercept_[0]
    held_out = (table @ slopes + intercepts)[np.arange(len(z)), fold]
    return held_out, lambda points: np.asarray(features(points) @ slopes + intercepts)


class Hazard:
    """Where runs like the `marked` ones occur."""

    def __init__(self, evidence: Evidence, marked: Mask, rng: np.random.Generator) -> None:
        held_out, scores = _risk(evidence, marked)
        space = evidence.space

        def score(states: States) -> Array:
            table = scores(space.inputs(space.latent(states)))
            # The state's spare coordinate picks a fold, so that new points are scored just as the runs were.
            fold = (np.abs(states.white[:, -1]) * 1e3).astype(np.int64) % table.shape[1]
            return np.asarray(table[np.arange(len(states)), fold])

        levels, level = np.unique(held_out, return_inverse=True)
        runs, failures = np.bincount(level), np.bincount(level, marked)
        starts = optimize.isotonic_regression(failures / runs, weights=runs).blocks[:-1]
        self._runs, self._failures = np.add.reduceat(runs, starts), np.add.reduceat(failures, starts)
        count = population(space) * (4 if space.width < 100 else 1)
        self.sample = climb(space, score, rng, count=count, threshold=levels[-1], rarest=1e-10, layers=None)
        self._band = np.searchsorted((levels[starts[1:] - 1] + levels[starts[1:]]) / 2, self.sample.values)
        clear = np.sort(held_out)[: self._runs[0]] if not self._failures[0] else np.zeros(0)
        edge = clear[-_EDGE_RUNS] if len(clear) > _EDGE_RUNS else -np.inf
        self._doubtful = (self._band == 0) & (self.sample.values > edge) & bool(len(clear))
        rates = rng.beta(self._failures + 1, np.maximum(self._runs - self._failures, 1e-3), (_DRAWS, len(starts)))
        self._rates = rates * (self._failures > 0)

    def probability(self, among: Mask) -> tuple[float, float]:
        """Of such a run at the states `among` those of `sample`: the estimate and its 97.5% upper bound."""
        weights = self.sample.weights * among
        bands = np.bincount(self._band, weights, minlength=len(self._runs))
        bound = np.quantile(self._rates @ bands, 0.975) + weights[self._doubtful].sum()
        estimate = float(bands @ (self._failures / self._runs))
        # Subset simulation loses about a tenth in accuracy with each decade.
        slack = 1 + 0.1 * -np.log10(np.clip(bound, 1e-10, 1))
        return min(estimate, 1.0), float(np.clip(bound * slack, estimate, 1))
