"""The Matérn kernel (Rasmussen and Williams, 2006, section 4.2.1), and the mean of a Gaussian process that has it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.arrays import Array, row_chunks
from core.polynomials.polynomial import Polynomial

# exp(−t) times these polynomials in t: the smoothness 3/2, which follows a kink, and 7/2, which follows a wave.
PROFILES = np.array([[1, 1, 0, 0], [1, 1, 2 / 5, 1 / 15]])
_CELLS = 20_000


def distances(a: Array, b: Array) -> Array:
    squares = a @ (-2 * b.T)
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return np.asarray(np.sqrt(np.maximum(squares, 0, out=squares), out=squares))


def series(powers: Array, t: Array, constant: float = 0.0) -> Array:
    """constant + Σₖ powers[k − 1] · tᵏ, by Horner's rule and in place."""
    total = powers[-1] * t
    for amplitude in powers[-2::-1]:
        total += amplitude
        total *= t
    if constant:
        total += constant
    return np.asarray(total)


@dataclass(frozen=True, eq=False)
class Matern:
    """k(z, z′) = exp(−t) Σₖ profile[k] tᵏ, where t² = Σᵢ weights[i] (zᵢ − z′ᵢ)² + ‖axesᵀ(z − z′)‖²."""

    weights: Array
    axes: Array
    profile: Array

    def embed(self, z: Array) -> Array:
        """Coordinates in which t is the plain distance."""
        return np.hstack([z * np.sqrt(self.weights), z @ self.axes])

    def at(self, t: Array) -> Array:
        values = series(self.profile[1:], t, self.profile[0])
        values *= np.exp(-t)
        return values

    def steepness(self, t: Array) -> Array:
        """The polynomial that exp(−t) multiplies in −k′(t) / t."""
        profile = self.profile - np.r_[self.profile[1:] * np.arange(1, len(self.profile)), 0]
        return series(profile[2:], t, profile[1])

    def __call__(self, a: Array, b: Array) -> Array:
        matrix, centres = np.empty((len(a), len(b))), self.embed(b)
        for rows in row_chunks(len(a), len(b), cells=_CELLS):
            matrix[rows] = self.at(distances(self.embed(a[rows]), centres))
        return matrix


@dataclass(frozen=True, eq=False)
class Process:
    """trend(z) + Σⱼ coefficients[j] · kernel(z, points[j])."""

    trend: Polynomial
    kernel: Matern
    points: Array
    coefficients: Array

    @cached_property
    def centres(self) -> Array:
        return self.kernel.embed(self.points)

    @property
    def microseconds(self) -> float:
        return self.trend.microseconds + 6e-3 * len(self.points) + 5e-5 * self.points.size

    def __call__(self, z: Array) -> Array:
        total, embedded = self.trend(z), self.kernel.embed(z)
        for rows in row_chunks(len(z), len(self.points), cells=_CELLS):
            total[rows] += self.kernel.at(distances(embedded[rows], self.centres)) @ self.coefficients
        return total

    def gradient(self, z: Array) -> Array:
        kernel, size = self.kernel, z.shape[1]
        embedded = kernel.embed(z)
        slopes = np.empty_like(embedded)
        for rows in row_chunks(len(z), len(self.points), cells=_CELLS):
            t = distances(embedded[rows], self.centres)
            pulls = kernel.steepness(t) * np.exp(-t) * self.coefficients
            slopes[rows] = pulls @ self.centres - pulls.sum(axis=1, keepdims=True) * embedded[rows]
        own = slopes[:, :size] * np.sqrt(kernel.weights) + slopes[:, size:] @ kernel.axes.T
        return np.asarray(self.trend.gradient(z) + own)

    def scaled(self, factor: float, offset: float = 0.0) -> "Process":
        """offset + factor · self."""
        return replace(self, trend=self.trend.scaled(factor, offset), coefficients=factor * self.coefficients)
