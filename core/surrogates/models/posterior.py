"""A Gaussian process given results at some points (Rasmussen and Williams, 2006, section 2.2)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from core.arrays import Array, row_chunks
from core.inputs.recurrence import Recurrence
from core.polynomials.polynomial import Polynomial
from core.surrogates.models.kernels import JITTER, Kernel
from core.surrogates.models.matern import Process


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
    lower = linalg.lapack.dpotri(factor, lower=1, overwrite_c=1)[0]
    inverse = np.add(lower.T, lower, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return np.asarray(inverse)


@dataclass(frozen=True, eq=False)
class Posterior:
    """site_noise: (m,) or 0, what each result's variance has beyond the kernel's own noise."""

    kernel: Kernel
    z: Array
    site_noise: Array | float = 0.0

    @cached_property
    def factor(self) -> Array:
        matrix = self.kernel.with_noise(self.z)
        np.fill_diagonal(matrix, matrix.diagonal() + self.site_noise)
        return factorise(matrix)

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

    def mean(self, y: Array, recurrence: Recurrence) -> Polynomial | Process:
        return self.kernel.expansion(self.z, linalg.cho_solve((self.factor, True), y, check_finite=False), recurrence)
