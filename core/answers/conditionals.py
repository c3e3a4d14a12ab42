"""A dependent group as its inputs are revealed one by one, in the many orders that Shapley effects average over."""

import itertools
import math

import numpy as np
from scipy import linalg

from core.arrays import Array, Ints
from core.inputs import Group


def rankings(players: int, wanted: int, rng: np.random.Generator) -> Ints:
    """About `wanted` rows, each giving every player's place in an order.

    They are all the orders if there is room, or else rotations of random ones, so that each player takes every
    place equally often.
    """
    if players <= 8 and math.factorial(players) <= 2 * wanted:
        return np.array(list(itertools.permutations(range(players))))
    turns = players if players <= 1.5 * wanted else wanted
    shifts = np.arange(turns)[:, None] * players // turns
    return np.vstack([(rng.permutation(players) + shifts) % players for _ in range(max(1, wanted // turns))])


def ordered_factors(group: Group, order: Ints) -> Array:
    return np.asarray(np.linalg.cholesky(group.covariances[:, order[:, None], order]), dtype=np.float64)


class Revealed:
    """Latent points (n, g) of a group, whose inputs become known in the given `order`.

    white (r, n, g): each component's white coordinates, of which the first c depend only on the first c inputs.
    posterior (r, n, g + 1): each component's probability once c = 0 … g inputs are known.
    """

    def __init__(self, group: Group, order: Ints, latent: Array) -> None:
        self._order, self._means, self._factors = order, group.means[:, order], ordered_factors(group, order)
        self.white = np.array(
            [
                linalg.solve_triangular(factor, (latent[:, order] - mean).T, lower=True, check_finite=False).T
                for mean, factor in zip(self._means, self._factors, strict=True)
            ]
        )
        surprise = self.white**2 / 2 + np.log(np.einsum("kii->ki", self._factors))[:, None]
        logs = np.log(group.weights)[:, None, None] - _running(surprise)
        self.posterior = np.exp(np.maximum(logs - logs.max(axis=0), -60))
        self.posterior /= self.posterior.sum(axis=0)

    def expected(self, slopes: Array) -> Array:
        """E[slopes·v] once c = 0 … g inputs are known, (n, g + 1)."""
        ordered = slopes[self._order]
        by_component = (self._means @ ordered)[:, None, None] + _running(
            self.white * (ordered @ self._factors)[:, None]
        )
        return np.asarray(np.einsum("knc,knc->nc", self.posterior, by_component))

    def completed(self, counts: Ints, normal: Array, uniform: Array) -> Array:
        """The points with their first `counts` inputs kept and the rest drawn anew, (counts, n, g).

        The same normals (n, g) and uniforms (n,) serve every count, so that neighbouring counts differ little.
        """
        component = np.sum(uniform[:, None] >= np.cumsum(self.posterior[:-1, :, counts], axis=0), axis=0).T
        known, back = np.arange(len(self._order)) < counts[:, None], np.argsort(self._order)
        points = np.empty((len(counts), *normal.shape))
        for k, (mean, factor) in enumerate(zip(self._means, self._factors, strict=True)):
            step, row = np.nonzero(component == k)
            points[step, row] = mean[back] + np.where(known[step], self.white[k, row], normal[row]) @ factor[back].T
        return points


def _running(steps: Array) -> Array:
    """Sums of the first 0, 1, ... entries along the last axis."""
    sums = np.zeros((*steps.shape[:-1], steps.shape[-1] + 1))
    np.cumsum(steps, axis=-1, out=sums[..., 1:])
    return sums
