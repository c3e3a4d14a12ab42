"""A simpler covariance to shrink towards when rows are few: common factors, and the clearest links that they leave.

Shrinking towards independence would understate the spread of any response that adds up correlated inputs, and
would part two columns that track each other. This target keeps both, and every variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from core.arrays import Array

# The share of each variance that stays independent of all else, so that exact dependence remains a distribution.
RIDGE = 1e-8
_FACTOR_COUNTS = (0, 1, 2, 3, 4, 6, 8, 12, 18, 27)
_FACTOR_ITERATIONS = 20


@dataclass(frozen=True)
class Structure:
    """The measured covariance, moved by `shrinkage` (0 to 1) towards the target."""

    factors: int = 0
    weakest_link: float = 1.0
    """Correlations that the factors leave are dropped from the target unless they are above this."""
    shrinkage: float = 0.0

    def __call__(self, covariance: Array) -> Array:
        if not self.shrinkage:
            return covariance
        return covariance + self.shrinkage * (self.target(covariance) - covariance)

    def target(self, covariance: Array) -> Array:
        correlation, scale = _split(covariance)
        common = _common_part(correlation, self.factors)
        rest, rest_scale = _split(correlation - common)
        return np.asarray((common + _forest(rest, self.weakest_link) * rest_scale) * scale)


def chance_limit(columns: int) -> float:
    """In standard errors, what chance alone rarely exceeds among all the pairs of columns."""
    return float(np.sqrt(4 * np.log(columns)) + 1)


def targets(rows: float, columns: int) -> list[Structure]:
    return [
        Structure(count, float(np.tanh(chance_limit(columns) / np.sqrt(max(rows - count - 3, 1)))))
        for count in _FACTOR_COUNTS
        if 2 * count < min(rows, columns)
    ]


def _split(covariance: Array) -> tuple[Array, Array]:
    """The correlations, and what they are multiplied by to give the covariance."""
    std = np.sqrt(np.maximum(np.diag(covariance), RIDGE**2))
    scale = np.outer(std, std)
    return np.clip(covariance / scale, -1, 1), scale


def _forest(correlation: Array, weakest: float) -> Array:
    """Keep the strongest links that close no loop, and multiply along them for the rest (Chow and Liu, 1968)."""
    size = len(correlation)
    result = np.eye(size)
    links = np.where(np.abs(correlation) > weakest, correlation, 0) * (1 - result)
    waiting = np.count_nonzero(links, axis=0) > 0
    parent, strength = np.zeros(size, dtype=np.int64), np.zeros(size)
    joined = np.zeros(size, dtype=bool)
    while waiting.any():
        newest = int(np.argmax(np.where(waiting, strength, -1.0)))
        link = parent[newest]
        result[newest, joined] = result[joined, newest] = links[newest, link] * result[link, joined]
        joined[newest], waiting[newest] = True, False
        closer = np.abs(links[newest]) > strength
        parent[closer], strength[closer] = newest, np.abs(links[newest, closer])
    return result


def _common_part(correlation: Array, count: int) -> Array:
    """What `count` common causes explain, by the fixed-point iteration of maximum-likelihood factor analysis.

    One step of subspace iteration stands for each eigendecomposition, so that a step costs O(d² · count).
    """
    size = len(correlation)
    if not count:
        return np.zeros((size, size))
    span = linalg.eigh(correlation, subset_by_index=(size - count, size - 1), check_finite=False)[1]
    root = np.full((size, 1), np.sqrt(0.5))
    for _ in range(_FACTOR_ITERATIONS):
        basis = np.linalg.qr(span / root)[0]
        image = correlation @ (basis / root) / root
        values, rotation = np.linalg.eigh(basis.T @ image)
        values = np.maximum(values, 1.0)
        # Nyström's form, which leaves a remainder that is still a covariance.
        loadings = root * (image @ rotation) * (np.sqrt(values - 1) / values)
        span = root * image
        root = np.sqrt(np.maximum(1 - np.sum(loadings**2, axis=1, keepdims=True), 1e-4))
    return np.asarray(loadings @ loadings.T)
