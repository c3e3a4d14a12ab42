"""Between the correlation of normal scores and that of the values, under a Gaussian copula (Nataf, 1962).

With each z expanded in orthonormal Hermite polynomials of its score, Mehler's formula gives
corr(zᵢ, zⱼ) = Σₖ hᵢₖ hⱼₖ ρᵢⱼᵏ, which rises with the scores' correlation ρᵢⱼ.
"""

from collections.abc import Sequence

import numpy as np

from core.arrays import Array
from core.inputs.marginals import Marginal
from core.inputs.recurrence import hermite_recurrence, normal_rule

_TERMS = 24


def _hermite_coefficients(marginals: Sequence[Marginal | None]) -> Array:
    nodes, weights = normal_rule(96)
    projection = hermite_recurrence(1, _TERMS).values(nodes[:, None], _TERMS)[1:, 0] * weights
    known = {marginal: projection @ (marginal.from_normal(nodes) if marginal else nodes) for marginal in set(marginals)}
    table = np.array([known[marginal] for marginal in marginals])
    return np.asarray(table / np.linalg.norm(table, axis=1, keepdims=True))


def _mehler(coefficients: Array, scores: Array) -> Array:
    total = np.zeros_like(scores)
    for column in coefficients.T[::-1]:
        total = (total + np.outer(column, column)) * scores
    return total


def value_correlation(marginals: Sequence[Marginal | None], scores: Array) -> Array:
    """Pearson's correlation of the values, given that of the scores."""
    return _mehler(_hermite_coefficients(marginals), scores)


def score_correlation(marginals: Sequence[Marginal | None], values: Array) -> Array:
    """The inverse of `value_correlation`; NaN where no copula gives these marginals that correlation."""
    coefficients = _hermite_coefficients(marginals)
    scores, step = np.zeros_like(values), 0.5
    for _ in range(40):
        scores += step * np.sign(values - _mehler(coefficients, scores))
        step /= 2
    scores[np.abs(_mehler(coefficients, scores) - values) > 1e-6] = np.nan
    np.fill_diagonal(scores, 1)
    return scores
