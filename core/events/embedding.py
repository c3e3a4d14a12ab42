"""From a point in fewer or other coordinates to the models' own."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Array, Ints


@dataclass(frozen=True, eq=False)
class Embedding:
    """A point z becomes a row of `bases` (k, D), with gains · z added at `columns`."""

    bases: Array
    columns: Ints | slice
    gains: Array | float = 1.0

    def __call__(self, z: Array, rows: Ints | int = 0) -> Array:
        whole = np.empty((len(z), self.bases.shape[1]))
        whole[:] = self.bases[rows]
        whole[:, self.columns] += self.gains * z
        return whole

    def chain(self, slopes: Array) -> Array:
        """Turns a gradient by the whole point and last by the noise into one by z and the noise."""
        return np.column_stack([slopes[:, self.columns] * self.gains, slopes[:, -1]])
