"""The results that one output is fitted to."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Array, Ints, Mask
from core.surrogates.solvers.selection import places


@dataclass(frozen=True, eq=False)
class Results:
    """One output's results. y = centre + spread · u is in transformed units, and u is what the solvers see."""

    ids: Ints
    z: Array
    y: Array

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Ints | Mask | slice) -> "Results":
        return Results(self.ids[rows], self.z[rows], self.y[rows])

    @property
    def distinct(self) -> int:
        """How many different points they are at."""
        return int(places(self.z).max(initial=-1)) + 1

    def normalised(self) -> tuple[float, float, Array]:
        """centre, spread and u. The spread is 0 if the results differ only by rounding."""
        size, first = float(np.abs(self.y).max()), float(self.y[0])
        offsets = self.y / size - first / size if size else self.y
        if np.ptp(offsets) <= 4 * np.finfo(float).eps:
            return first, 0.0, np.zeros(len(offsets))
        return first + size * offsets.mean(), size * offsets.std(), (offsets - offsets.mean()) / offsets.std()
