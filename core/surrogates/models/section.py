"""A model as a function of fewer coordinates, or of others: at set conditions, or at the worst of several."""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array, Ints
from core.surrogates.models.interface import Model
from core.surrogates.models.regression import Regression


@dataclass(frozen=True, eq=False)
class Embedding:
    """A point z becomes a row of `bases` (k, D), with gains · z added at `columns`."""

    bases: Array
    columns: Ints
    gains: Array | float = 1.0

    def __call__(self, z: Array, rows: Ints | int = 0) -> Array:
        whole = np.empty((len(z), self.bases.shape[1]))
        whole[:] = self.bases[rows]
        whole[:, self.columns] += self.gains * z
        return whole

    def inverse(self, whole: Array) -> Array:
        return np.asarray((whole[:, self.columns] - self.bases[0, self.columns]) / self.gains)


@dataclass(frozen=True, eq=False)
class Section:
    """`whole` at the base where it is furthest past `lower` or `upper`, or least short of them.

    kept: the scatter here, over the whole's.
    facing: 1 or −1 for the limit state of one side, in which `guide` stands in for `whole`.
    """

    whole: Model
    embedding: Embedding
    lower: float = -math.inf
    upper: float = math.inf
    kept: float = 1.0
    facing: int = 0
    guide: Model | None = None

    @property
    def pieces(self) -> tuple[Regression, ...]:
        return self.whole.pieces

    @property
    def is_continuous(self) -> bool:
        return self.whole.is_continuous

    @property
    def microseconds(self) -> float:
        return self.whole.microseconds * len(self.embedding.bases)

    @property
    def scatter(self) -> float:
        return self.kept * self.whole.scatter

    @property
    def reach(self) -> float:
        return self.whole.reach

    @property
    def _model(self) -> Model:
        return self.guide or self.whole

    @property
    def _has_two_sides(self) -> bool:
        return len(self.embedding.bases) > 1 and math.isfinite(self.lower - self.upper)

    def _table(self, model: Model, z: Array, noise: Array | float, shift: float) -> Array:
        rows = range(len(self.embedding.bases))
        return np.array([model.perturbed(self.embedding(z, row), self.kept * noise, shift) for row in rows])

    def _worst(self, table: Array) -> Ints:
        if self.facing:
            return np.asarray(np.argmax(self.facing * table, axis=0))
        over, under = table.max(axis=0) - self.upper, self.lower - table.min(axis=0)
        return np.asarray(np.where(over > np.minimum(under, 0), table.argmax(axis=0), table.argmin(axis=0)))

    def embedded(self, z: Array) -> Array:
        """Each point with all coordinates, at its own worst base."""
        is_single = len(self.embedding.bases) == 1
        return self.embedding(z, 0 if is_single else self._worst(self._table(self._model, z, 0.0, 0.0)))

    def rooted(self, z: Array) -> Array:
        """The same in the coordinates of the `pieces`."""
        return self.whole.rooted(self.embedded(z)) if isinstance(self.whole, Section) else self.embedded(z)

    def __call__(self, z: Array) -> Array:
        return self.perturbed(z)

    def gradient(self, z: Array) -> Array:
        return self.perturbed_gradient(z, np.zeros(len(z)))[:, :-1]

    def uncertainty(self, z: Array) -> Array:
        return self._model.uncertainty(self.embedded(z))

    def covariance(self, z: Array) -> Array:
        return self._model.covariance(self.embedded(z))

    def perturbed(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        """A part that breaks both limits, at two bases, counts once: for the upper one."""
        table = self._table(self._model, z, noise, shift)
        values = np.asarray(table[self._worst(table), np.arange(len(z))])
        if self.facing < 0 and self._has_two_sides:
            plain = self._table(self.whole, z, noise, shift) if self.guide else table
            values = np.maximum(values, self.lower + plain.max(axis=0) - self.upper)
        return values

    def perturbed_gradient(self, z: Array, noise: Array) -> Array:
        slopes = self._model.perturbed_gradient(self.embedded(z), self.kept * noise)
        return np.column_stack([slopes[:, self.embedding.columns] * self.embedding.gains, self.kept * slopes[:, -1]])

    def limit_state(self, threshold: float, sign: int, unit: float) -> "Section":
        guide = self.whole.limit_state(threshold, sign, unit)
        if guide is self.whole:
            return replace(self, facing=sign) if self._has_two_sides and self.facing != sign else self
        return replace(self, facing=sign, guide=guide)
