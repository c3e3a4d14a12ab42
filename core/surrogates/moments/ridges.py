"""Exact moments of a sum of ridge functions gᵣ(uᵣ·z), from generating functions of pairs of projections.

For U = u·z and V = v·z write E[exp(sU + tV)] = M_U(s) M_V(t) N(s, t). Then

    Cov(g(U), h(V)) = Σ_{a,b ≥ 1} N[a, b] E[g⁽ᵃ⁾(U)] E[h⁽ᵇ⁾(V)],

and N is a product over the independent groups. For normal inputs it is exp(Cov(U, V) st).
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from core.arrays import Array, row_chunks
from core.inputs import Group, Joint
from core.surrogates.moments import series

# Mixtures are cheapest taken a component at a time, until the combinations number this many.
MAX_COMBINATIONS = 12


@dataclass(frozen=True, eq=False)
class Ridges:
    """Σᵣ Σₖ powers[r, k] (directions[r]·z)ᵏ, for k = 0 … order."""

    directions: Array
    powers: Array

    @property
    def order(self) -> int:
        return int(self.powers.shape[1]) - 1


@dataclass(frozen=True, eq=False)
class RidgeMoments:
    """derivatives: E[gᵣ⁽ᵃ⁾], (r, order + 1). rounding: how much of the variance cancellation may have spoilt."""

    derivatives: Array
    variance: float
    rounding: float

    @property
    def mean(self) -> float:
        return float(self.derivatives[:, 0].sum())


def split_mixtures(joint: Joint) -> tuple[list[tuple[Group, slice]], list[tuple[Group, slice]]]:
    """The correlated groups that are taken a component at a time, and the others."""
    conditioned, others, combinations = [], [], 1
    for group, columns in joint.blocks:
        components = len(group.weights)
        if group.size == 1:
            continue
        if components == 1 or combinations == 1 or combinations * components <= MAX_COMBINATIONS:
            conditioned.append((group, columns))
            combinations *= components
        else:
            others.append((group, columns))
    return conditioned, others


def ridge_moments(ridges: Ridges, joint: Joint) -> RidgeMoments:
    """A copula group is taken as normal with the same correlation, which is exact for order 1 alone."""
    conditioned, others = split_mixtures(joint)
    singles = _Singles(ridges, joint)
    mixtures = [_Mixture(ridges, group, columns) for group, columns in others]
    weights, parts = [], []
    for choice in itertools.product(*(range(len(group.weights)) for group, _ in conditioned)):
        coloured, centres, weight = ridges.directions * singles.mask, np.zeros(len(ridges.powers)), 1.0
        for (group, columns), k in zip(conditioned, choice, strict=True):
            covariance = group.correlation if group.is_copula else group.covariances[k]
            coloured[:, columns] = ridges.directions[:, columns] @ covariance
            centres += ridges.directions[:, columns] @ group.means[k]
            weight *= group.weights[k]
        weights.append(weight)
        parts.append(_given_components(ridges, centres, coloured, singles, mixtures))
    derivatives = np.tensordot(weights, [part.derivatives for part in parts], 1)
    spreads = [part.variance + (part.mean - derivatives[:, 0].sum()) ** 2 for part in parts]
    return RidgeMoments(derivatives, float(np.dot(weights, spreads)), max(part.rounding for part in parts))


def _normal_cumulants(centres: Array, variances: Array, order: int) -> Array:
    cumulants = np.zeros((len(centres), max(order, 2) + 1))
    cumulants[:, 1], cumulants[:, 2] = centres, variances / 2
    return cumulants[:, : order + 1]


class _Singles:
    """The inputs that are a group alone. Those that are not normal add cumulants above the second."""

    def __init__(self, ridges: Ridges, joint: Joint) -> None:
        self.order = order = ridges.order
        self.mask = np.bincount(joint.group_of)[joint.group_of] == 1
        plain = np.array([group.is_gaussian_mixture and len(group.weights) == 1 for group in joint.groups])
        shaped = np.flatnonzero(self.mask & ~plain[joint.group_of] & ridges.directions.any(axis=0))
        self.directions = ridges.directions[:, shaped]
        expansions = joint.recurrence(order).select(shaped).power_expansions(order)
        degrees = np.arange(2 * order + 1)
        moments = np.sum(expansions[:, degrees // 2] * expansions[:, degrees - degrees // 2], axis=2)
        self.cumulants = series.logarithm(moments / special.factorial(degrees))
        self.cumulants[:, :3] = 0
        self.own = np.column_stack([self.directions**k @ self.cumulants[:, k] for k in range(order + 1)])

    def mixed(self, rows: slice, others: slice) -> series.Mixed:
        degrees = range(1, self.order + 1) if self.directions.size else range(0)
        left, right = ({k: self.directions[part] ** k for k in degrees} for part in (rows, others))
        return {
            (a, b): (left[a] * (math.comb(a + b, a) * self.cumulants[:, a + b])) @ right[b].T
            for a in degrees
            for b in degrees
            if a + b > 2
        }


class _Mixture:
    """One mixture group's factors of M and N."""

    def __init__(self, ridges: Ridges, group: Group, columns: slice) -> None:
        self.order, self.weights, self.directions = ridges.order, group.weights, ridges.directions[:, columns]
        self.coloured = self.directions @ group.covariances
        variances = np.sum(self.coloured * self.directions, axis=2)
        pairs = zip(group.means, variances, strict=True)
        each = np.array([series.exponential(_normal_cumulants(self.directions @ m, v, self.order)) for m, v in pairs])
        self.own = np.tensordot(group.weights, each, 1)
        self.ratios = series.multiply(each, series.reciprocal(self.own))

    def mixed(self, rows: slice, others: slice) -> series.Mixed:
        result: series.Mixed = {}
        for weight, coloured, ratio in zip(self.weights, self.coloured, self.ratios, strict=True):
            covariance = coloured[rows] @ self.directions[others].T
            power = np.full_like(covariance, weight)
            for j in range(self.order + 1):
                for a, b in itertools.product(range(max(j, 1), self.order + 1), repeat=2):
                    series.accumulate(result, (a, b), power * np.outer(ratio[rows, a - j], ratio[others, b - j]))
                power = power * covariance / (j + 1)
        return result


def _given_components(
    ridges: Ridges, centres: Array, coloured: Array, singles: _Singles, mixtures: list[_Mixture]
) -> RidgeMoments:
    order, count = ridges.order, len(ridges.powers)
    variances = np.sum(coloured * ridges.directions, axis=1)
    generating = series.exponential(_normal_cumulants(centres, variances, order) + singles.own)
    for mixture in mixtures:
        generating = series.multiply(generating, mixture.own)
    scaled = ridges.powers * special.factorial(np.arange(order + 1))
    derivatives = np.column_stack(
        [np.sum(scaled[:, a:] * generating[:, : order + 1 - a], axis=1) for a in range(order + 1)]
    )
    variance = size = 0.0
    for rows in row_chunks(count, count, cells=100_000):
        # The sum is symmetric: take the pairs from the diagonal block on, those beyond it twice.
        others = slice(rows.start, count)
        right = derivatives[others] * np.where(np.arange(rows.start, count) < rows.stop, 1, 2)[:, None]
        exponent = singles.mixed(rows, others) | {(1, 1): coloured[rows] @ ridges.directions[others].T}
        mixed = series.mixed_exponential(exponent, order)
        for mixture in mixtures:
            mixed = series.mixed_product(mixed, mixture.mixed(rows, others), order)
        for (a, b), term in mixed.items():
            variance += derivatives[rows, a] @ term @ right[:, b]
            size += np.abs(derivatives[rows, a] * term.diagonal() * derivatives[rows, b]).sum()
    return RidgeMoments(derivatives, float(variance), float(10 * np.finfo(float).eps * size))
