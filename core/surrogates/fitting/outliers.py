"""Finding wild results: a simulator's glitches, as opposed to a cliff or a long tail in the response.

Candidates are taken out one at a time and judged together, as in Rosner's test (1983), on leave-one-out residuals.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from core.arrays import Array, Ints, Mask
from core.surrogates.models.kernels import Kernel
from core.surrogates.models.matern import distances
from core.surrogates.models.posterior import Posterior
from core.surrogates.solvers.polynomial_kernel import KernelSolver
from core.surrogates.solvers.selection import learn

LEAST_RESULTS = 15
MAX_SHARE = 0.1
# In RMS residuals of the other results. A smooth tail spoils its neighbours too, and so stays below NO_TAIL.
DISCORDANT, WILD, NO_TAIL = 4.0, 8.0, 100.0
# In robust standard deviations of the output.
LEAST_SIZE, WILD_SIZE, CLIP, ABSURD = 0.5, 2.5, 5.0, 1e6
CHANCE = 0.005
# In standard deviations of each input: runs this close are of nearly the same chip.
NEAR = 0.35


@dataclass(frozen=True, eq=False)
class Screening:
    """Rows. outliers are left out of the fit; cliff holds those as wild that lie together, and so stay in.

    least_miss: no outlier is closer to the fit than this, in the units of y.
    """

    outliers: Ints
    cliff: Ints
    least_miss: float = 0.0


def screen(solver: KernelSolver, z: Array, y: Array) -> Screening:
    rows = np.zeros(0, dtype=np.int64)
    low, centre, high = np.quantile(y, [0.12, 0.5, 0.88])
    if len(y) < LEAST_RESULTS or not high > low:
        return Screening(rows, rows)
    spread = float(high - low) / 2.35  # a normal sample's standard deviation
    with np.errstate(over="ignore"):
        y = np.clip((y - centre) / spread, -10 * ABSURD, 10 * ABSURD)
    clipped = np.clip(y, -CLIP, CLIP)
    # The first kernel takes the outliers for noise. Each one learned without them sees more sharply.
    for _ in range(3):
        kept = np.delete(np.arange(len(y)), rows)
        kernel = Kernel(solver.joint.correlation, **learn(solver, z[kept], clipped[kept]))
        before, (rows, residuals, scores, predicted) = rows, _discordant(Posterior(kernel, z).precision, y, clipped)
        if set(rows) <= set(before):
            break
    wild = (scores > WILD) & (np.abs(residuals) > WILD_SIZE) | (scores > NO_TAIL)
    rows, residuals, scores = rows[wild], residuals[wild], scores[wild]
    if not len(rows):
        return Screening(rows, rows)
    real = _on_a_tail(y, predicted, rows, residuals) & (scores < NO_TAIL)
    real |= _lie_together(np.column_stack([z, predicted]), rows) or _are_reproduced(z, rows)
    real &= np.abs(y[rows]) < ABSURD
    return Screening(np.sort(rows[~real]), np.sort(rows[real]), LEAST_SIZE * spread)


def _discordant(precision: Array, y: Array, clipped: Array) -> tuple[Ints, Array, Array, Array]:
    """Rows that the others do not explain, their residuals and scores, and a held-out prediction for every row."""
    count = len(y)
    alpha, diagonal, updates = precision @ clipped, precision.diagonal().copy(), np.zeros((0, count))
    left = np.ones(count, dtype=bool)
    # Taking the worst out one at a time stops an outlier from hiding others or blaming its neighbours.
    for _ in range(max(1, min(int(MAX_SHARE * count), 200))):
        scores = np.where(left, np.abs(alpha) / np.sqrt(np.where(left, diagonal, 1)), -1)
        worst = int(np.argmax(np.where(left & (np.abs(y) > ABSURD), np.inf, scores)))
        column = (precision[worst] - updates[:, worst] @ updates) / math.sqrt(diagonal[worst])
        alpha -= column * alpha[worst] / math.sqrt(diagonal[worst])
        diagonal = np.maximum(diagonal - column**2, 1e-12 * precision.diagonal())
        left[worst], updates = False, np.vstack([updates, column])
    out, predicted = np.flatnonzero(~left), clipped - alpha / diagonal
    covariance = linalg.pinvh(precision[np.ix_(out, out)])
    predicted[out] = clipped[out] - covariance @ (precision[out] @ clipped)
    # A normal sample without its largest tenth has 0.79 of its RMS.
    typical = np.sqrt(np.mean(alpha[left] ** 2 / diagonal[left])) / 0.79
    residuals = y[out] - predicted[out]
    scores = np.abs(residuals) / np.maximum(typical * np.sqrt(np.abs(covariance.diagonal())), 1e-12)
    far = (scores > DISCORDANT) & (np.abs(residuals) > LEAST_SIZE)
    return out[far], residuals[far], scores[far], predicted


def _on_a_tail(y: Array, predicted: Array, rows: Ints, residuals: Array) -> Mask:
    """Results that were predicted to be among the most extreme, and only went a few times further that way."""
    low, high = np.quantile(np.delete(predicted, rows), [0.02, 0.98])
    outward = np.where(residuals > 0, predicted[rows] > high, predicted[rows] < low)
    reach, tail = np.abs(np.delete(y, rows)).max(), np.zeros(len(rows), dtype=bool)
    for index in np.argsort(np.abs(y[rows])):
        if outward[index] and abs(y[rows[index]]) < 4 * reach:
            tail[index], reach = True, max(reach, abs(y[rows[index]]))
    return tail


def _lie_together(coordinates: Array, rows: Ints) -> bool:
    """Whether the rows are closer to one edge of the data, or to each other, than chance allows."""
    count, found = len(coordinates), len(rows)
    centred = (coordinates - coordinates.mean(axis=0)) / np.maximum(coordinates.std(axis=0), 1e-12)
    sides = np.hstack([centred, -centred, np.abs(centred)])
    depth = int(np.min(np.sum(sides >= sides[rows].min(axis=0), axis=0)))
    if sides.shape[1] * math.comb(depth, found) / math.comb(count, found) < CHANCE:
        return True
    rng = np.random.default_rng(0)
    offsets = [np.sum(centred[rng.choice(count, found, replace=False)].sum(axis=0) ** 2) for _ in range(400)]
    return found > 1 and bool(np.sum(centred[rows].sum(axis=0) ** 2) > np.quantile(offsets, 1 - CHANCE))


def _are_reproduced(z: Array, rows: Ints) -> bool:
    """Whether more pairs of the rows are of nearly the same chip than chance allows (Knox, 1964)."""

    def pairs(chosen: Ints) -> int:
        return int(np.sum(distances(z[chosen], z[chosen]) < NEAR * math.sqrt(z.shape[1])))

    rng, found = np.random.default_rng(0), pairs(rows)
    by_chance = (pairs(rng.choice(len(z), len(rows), replace=False)) for _ in range(400))
    return found > len(rows) and bool(found > np.quantile(list(by_chance), 1 - CHANCE))
