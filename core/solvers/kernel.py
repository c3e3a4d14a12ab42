"""Bayesian regression over all polynomials up to an order, in its m × m kernel form.

    k(z, z′) = c + Σₖ aₖ (z·Wz′)ᵏ + b₁ z·Σz′ + b₂ Σᵢ (qᵢzᵢ²)(qᵢz′ᵢ²) + b₃ (q·z²)(q·z′²)

The metric is W = diag(q) + ρ Σ^½ + VVᵀ, where Σ is the inputs' correlation. Its three parts say that some inputs
matter more than others, that inputs which move together act alike, and that a few combinations matter most.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from core.arrays import Array, row_chunks
from core.basis.polynomial import Polynomial, Terms
from core.distributions import Joint
from core.solvers.interface import Recipe

CONSTANT = 10.0
# Of each diagonal entry: keeps the factorisation alive when the simulator has no noise at all.
JITTER = 1e-12


@dataclass(frozen=True, eq=False)
class Kernel:
    """powers: aₖ for k = 1 … order. weights: q, (d,). smoothing: ρ. axes: V, (d, rank). extras: b₁, b₂, b₃."""

    joint: Joint
    powers: Array
    weights: Array
    smoothing: float
    axes: Array
    extras: Array
    noise: float

    def recipe(self) -> Recipe:
        """All that `Kernel(joint, **recipe)` needs."""
        return {name: value for name, value in vars(self).items() if name != "joint"}

    def directions(self, z: Array) -> Array:
        """zW."""
        plain = z * self.weights + (z @ self.axes) @ self.axes.T
        return plain + self.smoothing * self.joint.correlate(z, root=True)

    def features(self, z: Array) -> tuple[Array, Array]:
        """The two sides of k's last three terms: they equal left(z) · right(z′)."""
        squares = z**2 * self.weights
        plain = np.hstack([z, squares, squares.sum(axis=1, keepdims=True)])
        scaled = plain * np.repeat(self.extras, [self.joint.size, self.joint.size, 1])
        scaled[:, : self.joint.size] = self.joint.correlate(scaled[:, : self.joint.size])
        return plain, scaled

    def __call__(self, a: Array, b: Array) -> Array:
        matrix = self.features(a)[0] @ self.features(b)[1].T
        directions = self.directions(b).T
        for rows in row_chunks(len(a), len(b), cells=40_000):
            matrix[rows] += series(self.powers, a[rows] @ directions) + CONSTANT
        return matrix

    def diagonal(self, z: Array) -> Array:
        extras = np.einsum("ij,ij->i", *self.features(z))
        return np.asarray(CONSTANT + series(self.powers, np.einsum("ij,ij->i", z, self.directions(z))) + extras)

    def with_noise(self, z: Array) -> Array:
        matrix = self(z, z)
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + JITTER) + self.noise)
        return matrix


def series(powers: Array, products: Array) -> Array:
    """Σₖ powers[k − 1] · productsᵏ."""
    total = powers[-1] * products
    for amplitude in powers[-2::-1]:
        total += amplitude
        total *= products
    return np.asarray(total)


def factorise(matrix: Array) -> Array:
    """The lower Cholesky factor, with as little more jitter as rounding demands."""
    for jitter in (0, 1e-11, 1e-9, 1e-7):
        try:
            return np.asarray(linalg.cholesky(matrix + np.diag(jitter * matrix.diagonal()), lower=True))
        except linalg.LinAlgError:
            continue
    raise ArithmeticError("the kernel matrix is not positive definite")


def invert(factor: Array) -> Array:
    """(LLᵀ)⁻¹ from the lower factor L, which is overwritten."""
    lower = linalg.lapack.dlauum(_invert_triangle(factor), lower=1, overwrite_c=1)[0]
    inverse = lower.T + lower
    np.fill_diagonal(inverse, lower.diagonal())
    return np.ascontiguousarray(inverse.T)


def _invert_triangle(factor: Array) -> Array:
    """In place and by halves: matrix products run faster than LAPACK's routine."""
    half = len(factor) // 2
    if half < 40:
        factor[:] = linalg.lapack.dtrtri(factor, lower=1)[0]
    else:
        first, second = _invert_triangle(factor[:half, :half]), _invert_triangle(factor[half:, half:])
        factor[half:, :half] = -second @ (factor[half:, :half] @ first)
    return factor


@dataclass(frozen=True, eq=False)
class Posterior:
    """The kernel, given results at the points z."""

    kernel: Kernel
    z: Array

    @cached_property
    def factor(self) -> Array:
        return factorise(self.kernel.with_noise(self.z))

    @cached_property
    def precision(self) -> Array:
        return invert(self.factor.copy(order="F"))

    def explained(self, z: Array) -> Array:
        """E, (m, n), such that the results take EᵀE off the prior covariance at z."""
        cross = self.kernel(z, self.z).T
        return np.asarray(linalg.solve_triangular(self.factor, cross, lower=True, check_finite=False))

    def variance(self, z: Array) -> Array:
        """Of a new result at z, noise included."""
        prior = self.kernel.diagonal(z)
        left = prior.copy()
        for rows in row_chunks(len(z), len(self.z), cells=2_000_000):
            left[rows] -= np.sum(self.explained(z[rows]) ** 2, axis=0)
        return np.maximum(left, 0) + JITTER * prior + self.kernel.noise

    def covariance(self, a: Array, b: Array) -> Array:
        left = self.explained(a)
        return self.kernel(a, b) - left.T @ (left if b is a else self.explained(b))

    def mean(self, y: Array) -> Polynomial:
        kernel, size = self.kernel, self.z.shape[1]
        alpha = linalg.cho_solve((self.factor, True), y, check_finite=False)
        directions, extras = kernel.directions(self.z), alpha @ kernel.features(self.z)[1]
        linear = kernel.powers[0] * (alpha @ directions) + extras[:size]
        # z² = 1 + E[z³] P₁ + b₂ P₂ in each input's own orthonormal polynomials, and P₁ = z.
        squares, recurrence = kernel.weights * (extras[size:-1] + extras[-1]), kernel.joint.recurrence(2)
        expansion, used = recurrence.power_expansions(2)[:, 2], np.flatnonzero(squares)
        curved = len(kernel.powers) > 1
        return Polynomial(
            float(CONSTANT * alpha.sum() + squares @ expansion[:, 0]),
            linear + squares * expansion[:, 1],
            directions if curved else directions[:0],
            np.outer(alpha if curved else alpha[:0], kernel.powers[1:]),
            Terms(used[:, None], np.full((len(used), 1), 2)),
            (squares * expansion[:, 2])[used],
            recurrence,
        )
