"""How probable it is that a part behaves like the runs that failed, or like the outliers.

Planned points are not a random sample, so the share of them that failed says little. Instead a classifier learns
a risk score, the runs are put in bands by their held-out scores (Zadrozny and Elkan, 2002), and each band's
failure rate is weighted by the probability of that band under the inputs' own distribution.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from sklearn.linear_model import LogisticRegression

from core.answers.study import FittedStudy
from core.arrays import Array, Mask
from core.reliability.states import States
from core.reliability.subset import population, subset_simulation

_FOLDS = 5
_FEWEST_TO_LEARN = 3
# The true edge of a failing region may lie this many good runs further in: the rule of three.
_EDGE_RUNS = 3
_DRAWS = 2000


def _measures(study: FittedStudy, latent: Array) -> Array:
    """The inputs and the predicted outputs, all in about their standard deviations, and last the largest of them."""
    z, centre = study.space.inputs(latent), np.zeros((1, latent.shape[1]))
    varying = [response for response in study.responses.values() if not response.is_constant]
    outputs = [(each.model(z) - each.model(centre)) / each.spread for each in varying]
    measures = np.clip(np.column_stack([latent, *outputs]), -20, 20)
    return np.column_stack([measures, np.abs(measures).max(axis=1)])


def _risk(
    study: FittedStudy, x: Array, marked: Mask, rng: np.random.Generator
) -> tuple[Array, Callable[[Array], Array]]:
    """Each run's score by a classifier that did not see it, and the scores (points, folds) of new latent points.

    With too few runs to learn from, the score is how far a point goes the way in which one of them went furthest.
    """
    runs = study.joint.to_latent(study.joint.standardise(x))
    if min(marked.sum(), (~marked).sum()) < _FEWEST_TO_LEARN:
        seen = _measures(study, runs[marked])[:_FEWEST_TO_LEARN, :-1]
        columns = np.abs(seen).argmax(axis=1)
        sides = np.sign(seen[np.arange(len(seen)), columns])

        def advance(latent: Array) -> Array:
            return np.asarray(np.max(_measures(study, latent)[:, columns] * sides, axis=1, keepdims=True))

        return advance(runs)[:, 0], advance

    def features(latent: Array) -> Array:
        plain = _measures(study, latent)
        # Squares let a region have two sides. They are scaled down, so that the penalty prefers one side.
        return np.hstack([plain, plain**2 / 4])

    table, fold = features(runs), np.empty(len(runs), dtype=np.int64)
    fold[np.argsort(marked, kind="stable")] = np.arange(len(runs)) % _FOLDS
    classifier = LogisticRegression(solver="liblinear", l1_ratio=1, class_weight="balanced", C=0.3, random_state=0)
    classifier.set_params(intercept_scaling=10, tol=1e-2, max_iter=1000)
    slopes = np.empty((table.shape[1], _FOLDS))
    for k in range(_FOLDS):
        slopes[:, k] = classifier.fit(table[fold != k], marked[fold != k]).coef_[0]
    # Folds are put on one scale, on which 0 and 1 are the median and the 95% quantile of all parts.
    middle, high = np.quantile(features(study.joint.sample_latent(2000, rng)) @ slopes, [0.5, 0.95], axis=0)
    slopes, intercepts = slopes / np.maximum(high - middle, 1e-9), -middle / np.maximum(high - middle, 1e-9)
    held_out = (table @ slopes + intercepts)[np.arange(len(runs)), fold]
    return held_out, lambda latent: np.asarray(features(latent) @ slopes + intercepts)


class Hazard:
    """Where runs like the `marked` ones among x occur."""

    def __init__(self, study: FittedStudy, x: Array, marked: Mask, rng: np.random.Generator) -> None:
        held_out, scores = _risk(study, x, marked, rng)
        space = study.space

        def score(states: States) -> Array:
            table = scores(space.latent(states)[:, :-1])
            # The state's spare coordinate picks a fold, so that new points are scored just as the runs were.
            fold = (np.abs(states.white[:, -1]) * 1e3).astype(np.int64) % table.shape[1]
            return np.asarray(table[np.arange(len(states)), fold])

        levels, level = np.unique(held_out, return_inverse=True)
        runs, failures = np.bincount(level), np.bincount(level, marked)
        starts = optimize.isotonic_regression(failures / runs, weights=runs).blocks[:-1]
        self._runs, self._failures = np.add.reduceat(runs, starts), np.add.reduceat(failures, starts)
        count = population(space) * (4 if space.width < 100 else 1)
        self.sample = subset_simulation(space, score, rng, count=count, threshold=levels[-1], rarest=1e-10, layers=None)
        self._band = np.searchsorted([self._middle(*levels[[i - 1, i]]) for i in starts[1:]], self.sample.values)
        clear = np.sort(held_out)[: self._runs[0]] if not self._failures[0] else np.zeros(0)
        edges = clear[[-_EDGE_RUNS, -1]] if len(clear) > _EDGE_RUNS else np.full(2, -np.inf)
        self._doubtful = (self._band == 0) & (self.sample.values > edges[:, None]) & bool(len(clear))
        rates = rng.beta(self._failures + 1, np.maximum(self._runs - self._failures, 1e-3), (_DRAWS, len(starts)))
        self._rates = rates * (self._failures > 0)

    def _middle(self, low: float, high: float) -> float:
        """The score that halves the probability of the gap between two bands."""
        halfway = (self.sample.beyond(low)[0] + self.sample.beyond(high)[0]) / 2
        return float(np.clip(self.sample.exceeded_with(halfway), low, high))

    def probability(self, among: Mask) -> tuple[float, float]:
        """Of such a run at the states `among` those of `sample`: the estimate and its 97.5% upper bound."""
        weights = self.sample.weights * among
        bands = np.bincount(self._band, weights, minlength=len(self._runs))
        # A good run placed far out says more than its rank does.
        doubt = np.min(self._doubtful @ weights * [1, 2 * _EDGE_RUNS])
        bound = np.quantile(self._rates @ bands, 0.975) + doubt
        estimate = float(bands @ (self._failures / self._runs))
        # For a score that is not perfect, and for subset simulation, which loses about a tenth with each decade.
        slack = 1 + 0.15 * -np.log10(np.clip(bound, 1e-10, 1))
        return min(estimate, 1.0), float(np.clip(bound * slack, estimate, 1))
