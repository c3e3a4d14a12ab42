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
from core.reliability.sample import Sample
from core.reliability.states import States
from core.reliability.subset import population, subset_simulation

_FOLDS = 5
_FEWEST_TO_LEARN = 3
# The true edge of a failing region may lie this many good runs further in: the rule of three.
_EDGE_RUNS = 3
_DRAWS, _MOST_CHIPS = 2000, 8192


def _scores(
    study: FittedStudy, x: Array, marked: Mask, rng: np.random.Generator
) -> tuple[Array, Callable[[Array], Array]]:
    """Each run's score by a classifier that did not see it, and the scores (chips, folds) of new chips.

    With too few runs to learn from, the score is how far a chip goes the way in which one of them went furthest.
    """
    runs, setting = study.joint.random.standardise(x), study.controls.of(x[marked][0])
    outputs = [each.event for each in study.responses(dict.fromkeys(study.surrogates, setting)).values()]

    def measures(z: Array) -> Array:
        """The inputs and the predicted outputs, in about their standard deviations, and last the largest of them."""
        table = np.clip(np.column_stack([z, *(each(z) - each(0 * z[:1]) for each in outputs)]), -20, 20)
        return np.column_stack([table, np.abs(table).max(axis=1)])

    if min(marked.sum(), (~marked).sum()) < _FEWEST_TO_LEARN:
        seen = measures(runs[marked])[:_FEWEST_TO_LEARN, :-1]
        columns = np.abs(seen).argmax(axis=1)
        sides = np.sign(seen[np.arange(len(seen)), columns])

        def advance(z: Array) -> Array:
            return np.asarray(np.max(measures(z)[:, columns] * sides, axis=1, keepdims=True))

        return advance(runs)[:, 0], advance

    def features(z: Array) -> Array:
        plain = measures(z)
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
    middle, high = np.quantile(features(study.joint.random.sample(2000, rng)) @ slopes, [0.5, 0.95], axis=0)
    slopes, intercepts = slopes / np.maximum(high - middle, 1e-9), -middle / np.maximum(high - middle, 1e-9)
    held_out = (table @ slopes + intercepts)[np.arange(len(runs)), fold]
    return held_out, lambda z: np.asarray(features(z) @ slopes + intercepts)


class RiskBands:
    """Where runs like the `marked` ones among x occur. chips: a weighted sample of all bands."""

    def __init__(self, study: FittedStudy, x: Array, marked: Mask, rng: np.random.Generator) -> None:
        held_out, scores = _scores(study, x, marked, rng)
        space = study.space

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
        sample = subset_simulation(space, score, rng, count=count, threshold=levels[-1], rarest=1e-10, layers=None)
        step = -(-len(sample.values) // _MOST_CHIPS)
        values, self._weights = sample.values[::step], step * sample.weights[::step]
        self.chips = space.inputs(space.latent(sample.states[::step]))
        self._band = np.searchsorted([_middle(sample, *levels[[i - 1, i]]) for i in starts[1:]], values)
        clear = np.sort(held_out)[: self._runs[0]] if not self._failures[0] else np.zeros(0)
        edges = clear[[-_EDGE_RUNS, -1]] if len(clear) > _EDGE_RUNS else np.full(2, -np.inf)
        self._at_edge = (self._band == 0) & (values > edges[:, None]) & bool(len(clear))
        rates = rng.beta(self._failures + 1, np.maximum(self._runs - self._failures, 1e-3), (_DRAWS, len(starts)))
        self._rates = rates * (self._failures > 0)

    def probability(self, among: Mask) -> tuple[float, float]:
        """Of such a run `among` the `chips`: the estimate and its 97.5% upper bound."""
        weights = self._weights * among
        bands = np.bincount(self._band, weights, minlength=len(self._runs))
        # A good run placed far out says more than its rank does.
        edge = np.min(self._at_edge @ weights * [1, 2 * _EDGE_RUNS])
        bound = np.quantile(self._rates @ bands, 0.975) + edge
        estimate = float(bands @ (self._failures / self._runs))
        # For a score that is not perfect, and for subset simulation, which loses about a tenth with each decade.
        slack = 1 + 0.15 * -np.log10(np.clip(bound, 1e-10, 1))
        return min(estimate, 1.0), float(np.clip(bound * slack, estimate, 1))


def _middle(sample: Sample, low: float, high: float) -> float:
    """The score that halves the probability of the gap between two bands."""
    return float(np.clip(sample.exceeded_with((sample.beyond(low)[0] + sample.beyond(high)[0]) / 2), low, high))
