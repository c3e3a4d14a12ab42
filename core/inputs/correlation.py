"""The inputs' correlation matrix, kept as its blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Array


@dataclass(frozen=True, eq=False)
class Correlation:
    """Σ: the identity, but for a matrix on each slice of columns."""

    blocks: tuple[tuple[slice, Array], ...] = ()

    @cached_property
    def root(self) -> "Correlation":
        """The symmetric square root."""
        return Correlation(tuple((columns, _square_root(matrix)) for columns, matrix in self.blocks))

    def times(self, rows: Array) -> Array:
        """rows @ Σ."""
        product = rows.copy()
        for columns, matrix in self.blocks:
            product[:, columns] = rows[:, columns] @ matrix
        return product


def _square_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)
