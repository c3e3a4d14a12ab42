"""What the runs never varied, and how wrong a model may be because of it.

Runs on a grid, at corners or in a subspace can fit exactly and say nothing of the rest, so no residual shows this
error. Between k simulated values of one coordinate it is the remainder of interpolation, f⁽ᵏ⁾ Π|t − tⱼ| / k!, with
the unknown derivative taken to be as large as the output's spread.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from core.arrays import Array, Mask

# An input that never moved has left no trace in the spread, and may matter an order of magnitude more than all others.
UNSEEN_SLOPE = 10.0
# More values than these would vouch only for a response that is smooth beyond its third derivative.
_NEAREST = 3
# In standard deviations. Values closer than this show no more of the response's shape than one of them.
_DISTINCT = 0.25


@dataclass(frozen=True, eq=False)
class Gaps:
    """axes: (d, k), directions along which the runs leave most parts far from any of them.

    values: (m, k), the runs along those. pairs: (d, d) or empty, inputs that never left `centre` together.
    """

    axes: Array = field(default_factory=lambda: np.zeros((0, 0)))
    values: Array = field(default_factory=lambda: np.zeros((0, 0)))
    pairs: Mask = field(default_factory=lambda: np.zeros((0, 0), dtype=bool))
    centre: Array = field(default_factory=lambda: np.zeros(0))

    def __bool__(self) -> bool:
        return bool(self.axes.size or self.pairs.size)

    @cached_property
    def _levels(self) -> list[tuple[Array, Array]]:
        """For each axis its values, and those of them that are distinct."""
        levels = []
        for column in self.values.T:
            values = np.unique(column)
            first = np.unique(np.floor((values - values[0]) / _DISTINCT), return_index=True)[1]
            levels.append((values, values[first]))
        return levels

    def variance(self, z: Array) -> Array:
        """In units of the output's variance."""
        total = np.zeros(len(z))
        for along, (values, distinct) in zip((z @ self.axes).T if self.axes.size else (), self._levels, strict=True):
            further = np.sort(np.abs(along[:, None] - distinct), axis=1)[:, 1:_NEAREST]
            derivative = 1 / math.factorial(1 + further.shape[1]) if further.size else UNSEEN_SLOPE
            total += (derivative * distance_to(values, along) * further.prod(axis=1)) ** 2
        if self.pairs.size:
            squares = (z - self.centre) ** 2
            total += np.einsum("ij,ij->i", squares @ self.pairs, squares) / 2
        return total


def distance_to(values: Array, points: Array) -> Array:
    """From each of the points to the nearest of the sorted values."""
    return np.abs(points - values[np.searchsorted((values[1:] + values[:-1]) / 2, points)])
