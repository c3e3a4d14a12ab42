"""At which settings the simulation breaks down, by a classification tree (Breiman and others, 1984)."""

import math

import numpy as np

from core.arrays import Array, Ints, Mask
from core.events.controls import Controls

# A split must gain this much in twice the log likelihood, which chance gives about once in 2,000 tries.
_CLEARLY = 12.0


class Breakdowns:
    """Cells of settings, each with its own share of failed runs. There is one cell, unless some stand out."""

    def __init__(self, controls: Controls, settings: Array, failed: Mask) -> None:
        self._space, self._tree = controls.space, None
        if 1 < failed.sum() < len(failed) and len(controls.space.varying):
            from sklearn.tree import DecisionTreeClassifier  # slow to import

            least = _CLEARLY / (2 * math.log(2) * len(failed))
            self._tree = DecisionTreeClassifier(criterion="entropy", min_impurity_decrease=least, random_state=0)
            self._tree.fit(self._standardised(settings), failed)
        self._cells = self._cell_of(settings)
        self._rates = np.bincount(self._cells, failed, 1) / np.maximum(np.bincount(self._cells, minlength=1), 1)

    def _standardised(self, settings: Array) -> Array:
        return np.clip(self._space.standardise(settings), -1e6, 1e6)

    def _cell_of(self, settings: Array) -> Ints:
        return np.asarray(self._tree.apply(self._standardised(settings)) if self._tree else [0] * len(settings), int)

    def excess(self, settings: Array) -> Array:
        """The share of runs that fail at each setting, beyond that in the best cell."""
        return np.asarray(self._rates[self._cell_of(settings)] - self._rates[self._cells].min(initial=1))

    def runs_like(self, settings: Array) -> Mask:
        """The runs in the worst of these settings' cells."""
        cells = self._cell_of(settings)
        return np.asarray(self._cells == cells[np.argmax(self._rates[cells])])
