"""Skewed inputs on a scale on which they are about normal: the power transform of Box and Cox (1964)."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from core.arrays import Array, Ints


def _none() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Warp:
    """w = (boxcox(max(z − edge, least), power) − centre) / scale in each of the `columns`, and w = z in the others.

    The power 0 is the logarithm.
    """

    columns: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    edges: Array = field(default_factory=_none)
    least: Array = field(default_factory=_none)
    powers: Array = field(default_factory=_none)
    centres: Array = field(default_factory=_none)
    scales: Array = field(default_factory=_none)

    def __bool__(self) -> bool:
        return bool(len(self.columns))

    def _above_edges(self, z: Array) -> Array:
        return np.maximum(z[:, self.columns] - self.edges, self.least)

    def __call__(self, z: Array) -> Array:
        if not self:
            return z
        w = z.copy()
        w[:, self.columns] = (special.boxcox(self._above_edges(z), self.powers) - self.centres) / self.scales
        return w

    def chain(self, z: Array, gradient: Array) -> Array:
        """Turns a gradient in w into one in z, in place."""
        gradient[:, self.columns] *= self._above_edges(z) ** (self.powers - 1) / self.scales
        return gradient
