"""The prior of Bayesian regression over all polynomials up to an order, with a Matérn kernel on top if wanted.

    k(z, z′) = c + Σₖ aₖ (z·Wz′)ᵏ + b₁ z·Σz′ + b₂ Σᵢ (qᵢzᵢ²)(qᵢz′ᵢ²) + b₃ (q·z²)(q·z′²) + Matérn(z, z′)

The metric is W = diag(q) + ρ Σ^½ + VVᵀ, where Σ is a correlation matrix. Its three parts say that some inputs
matter more than others, that inputs which move together act alike, and that a few combinations matter most.
"""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from core.arrays import Array, row_chunks
from core.inputs.correlation import Correlation
from core.inputs.recurrence import Recurrence
from core.polynomials.polynomial import Polynomial, Terms
from core.surrogates.models.matern import Matern, Process, series

# c, for results of unit variance: wide enough to leave the mean to the data.
CONSTANT = 10.0
# Of each diagonal entry: keeps the factorisation alive when the simulator has no noise at all.
JITTER = 1e-12


@dataclass(frozen=True, eq=False)
class Kernel:
    """powers: aₖ for k = 1 … order. weights: q, (d,). smoothing: ρ. axes: V, (d, rank). extras: b₁, b₂, b₃.

    profile: that of the Matérn part, which shares q and V; empty for a polynomial kernel.
    """

    correlation: Correlation
    powers: Array
    weights: Array
    smoothing: float
    axes: Array
    extras: Array
    noise: float
    profile: Array = field(default_factory=lambda: np.zeros(0))

    def hyperparameters(self) -> dict[str, Any]:
        """All that `Kernel(correlation, **hyperparameters)` needs."""
        return {each.name: getattr(self, each.name) for each in fields(self)[1:]}

    @property
    def matern(self) -> Matern | None:
        return Matern(self.weights, self.axes, self.profile) if self.profile.size else None

    def directions(self, z: Array) -> Array:
        """zW."""
        plain = z * self.weights + (z @ self.axes) @ self.axes.T
        return plain + self.smoothing * self.correlation.root.times(z)

    def _features(self, z: Array) -> tuple[Array, Array]:
        """The two sides of the terms in b: they equal left(z) · right(z′)."""
        size, squares = z.shape[1], z**2 * self.weights
        plain = np.hstack([z, squares, squares.sum(axis=1, keepdims=True)])
        scaled = plain * np.repeat(self.extras, [size, size, 1])
        scaled[:, :size] = self.correlation.times(scaled[:, :size])
        return plain, scaled

    def __call__(self, a: Array, b: Array) -> Array:
        matrix = self._features(a)[0] @ self._features(b)[1].T
        directions = self.directions(b).T
        for rows in row_chunks(len(a), len(b), cells=40_000):
            matrix[rows] += series(self.powers, a[rows] @ directions) + CONSTANT
        return matrix + self.matern(a, b) if self.matern else matrix

    def diagonal(self, z: Array) -> Array:
        extras = np.einsum("ij,ij->i", *self._features(z)) + self.profile[:1].sum()
        return np.asarray(CONSTANT + series(self.powers, np.einsum("ij,ij->i", z, self.directions(z))) + extras)

    def with_noise(self, z: Array) -> Array:
        matrix = self(z, z)
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + JITTER) + self.noise)
        return matrix

    def expansion(self, z: Array, alpha: Array, recurrence: Recurrence) -> Polynomial | Process:
        """Σⱼ alpha[j] · k(·, z[j]), with its squares written in the polynomials of `recurrence`."""
        size = z.shape[1]
        directions, extras = self.directions(z), alpha @ self._features(z)[1]
        linear = self.powers[0] * (alpha @ directions) + extras[:size]
        # z² = 1 + E[z³] P₁ + b₂ P₂ in each input's own orthonormal polynomials, and P₁ = z.
        squares = self.weights * (extras[size:-1] + extras[-1])
        expansion = recurrence.power_expansions(2)[:, 2]
        used, curved = np.flatnonzero(squares * expansion[:, 2]), len(self.powers) > 1
        polynomial = Polynomial(
            float(CONSTANT * alpha.sum() + squares @ expansion[:, 0]),
            linear + squares * expansion[:, 1],
            directions if curved else directions[:0],
            np.outer(alpha if curved else alpha[:0], self.powers[1:]),
            Terms(used[:, None], np.full((len(used), 1), 2)),
            (squares * expansion[:, 2])[used],
            recurrence,
        )
        return Process(polynomial, self.matern, z, alpha) if self.matern else polynomial
