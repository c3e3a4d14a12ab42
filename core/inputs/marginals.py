"""Distributions of one input that is not normal, each as a monotone map of a standard normal score."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from core.arrays import Array, Bounds
from core.inputs.recurrence import stieltjes

# Scores of values on or past the edge of the support; Φ(−38) is the smallest double.
MAX_SCORE = 38.0


@dataclass(frozen=True)
class Marginal(ABC):
    """An input x = offset + scale·t, where t has a convenient size whatever the units of x.

    The public methods speak of the standardised z = (x − mean) / std and of the score v = Φ⁻¹(F(x)).
    support: the least and the greatest x. Moments and polynomials with no closed form come from a quadrature rule.
    """

    offset: float
    scale: float
    support: Bounds

    @abstractmethod
    def _quantile(self, score: Array) -> Array: ...

    @abstractmethod
    def _score(self, t: Array) -> Array: ...

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        """The trapezoidal rule in the normal score, which converges geometrically."""
        scores = np.linspace(-24, 24, 1921)
        weights = np.exp(-(scores**2) / 2)
        return self._quantile(scores), weights / weights.sum()

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """Mean and standard deviation of t."""
        nodes, weights = self._rule
        mean = float(weights @ nodes)
        return mean, math.sqrt(weights @ (nodes - mean) ** 2)

    def _recurrence(self, order: int) -> tuple[Array, Array]:
        nodes, weights = self._rule
        recurrence = stieltjes(nodes[None], weights[None], order)
        return recurrence.a[0], recurrence.b[0]

    @property
    def mean(self) -> float:
        return self.offset + self.scale * self._moments[0]

    @property
    def std(self) -> float:
        return self.scale * self._moments[1]

    def from_normal(self, score: Array) -> Array:
        centre, spread = self._moments
        return (self._quantile(np.clip(score, -37, 37)) - centre) / spread

    def to_normal(self, z: Array) -> Array:
        centre, spread = self._moments
        with np.errstate(divide="ignore"):
            return np.clip(self._score(centre + spread * z), -MAX_SCORE, MAX_SCORE)

    def recurrence(self, order: int) -> tuple[Array, Array]:
        """Rows a and b of the recurrence of z's orthonormal polynomials."""
        centre, spread = self._moments
        a, b = self._recurrence(order)
        return (a - centre) / spread, b / spread


def _score_of(below: Array, above: Array) -> Array:
    """Φ⁻¹ from whichever tail holds its digits."""
    return np.asarray(np.where(below < above, special.ndtri(below), -special.ndtri(above)))


@dataclass(frozen=True)
class Gamma(Marginal):
    shape: float

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return self.shape, math.sqrt(self.shape)

    def _quantile(self, score: Array) -> Array:
        tail, left = special.ndtr(-np.abs(score)), score < 0
        t = np.empty_like(tail)
        t[left] = special.gammaincinv(self.shape, tail[left])
        t[~left] = special.gammainccinv(self.shape, tail[~left])
        return np.asarray(t)

    def _score(self, t: Array) -> Array:
        t = np.maximum(t, 0)
        return _score_of(special.gammainc(self.shape, t), special.gammaincc(self.shape, t))

    def _recurrence(self, order: int) -> tuple[Array, Array]:
        k = np.arange(order + 1.0)  # Laguerre
        return 2 * k + self.shape, np.sqrt(k * np.maximum(k - 1 + self.shape, 0))


@dataclass(frozen=True)
class Beta(Marginal):
    """Uniform when a = b = 1."""

    a: float
    b: float

    @cached_property
    def _moments(self) -> tuple[float, float]:
        total = self.a + self.b
        return self.a / total, math.sqrt(self.a / total * self.b / total / (total + 1))

    def _quantile(self, score: Array) -> Array:
        if self.a == self.b == 1:
            return np.asarray(special.ndtr(score))
        # SciPy's inverse gives NaN for some shapes in tails below about 1e-120.
        tail, left = np.maximum(special.ndtr(-np.abs(score)), 1e-60), score < 0
        t = np.empty_like(tail)
        t[left] = special.betaincinv(self.a, self.b, tail[left])
        t[~left] = 1 - special.betaincinv(self.b, self.a, tail[~left])
        return np.asarray(t)

    def _score(self, t: Array) -> Array:
        t = np.clip(t, 0, 1)
        return _score_of(special.betainc(self.a, self.b, t), special.betainc(self.b, self.a, 1 - t))

    def _recurrence(self, order: int) -> tuple[Array, Array]:
        # Jacobi on [0, 1], through the terms ζ of its continued fraction, which have no 0/0 cases.
        k, total = np.arange(1.0, order + 1), self.a + self.b
        odd = np.r_[self.a / total, (k + self.a) * (k + total - 1) / ((2 * k + total - 1) * (2 * k + total))]
        even = np.r_[0, k * (k - 1 + self.b) / ((2 * k - 2 + total) * (2 * k - 1 + total))]
        return even + odd, np.sqrt(even * np.r_[0, odd[:-1]])


@dataclass(frozen=True)
class Lognormal(Marginal):
    """Here t = x / median − 1, which keeps its digits when log_std is tiny."""

    log_std: float

    @cached_property
    def _moments(self) -> tuple[float, float]:
        variance = self.log_std**2
        return math.expm1(variance / 2), math.exp(variance / 2) * math.sqrt(math.expm1(variance))

    def _quantile(self, score: Array) -> Array:
        return np.expm1(self.log_std * score)

    def _score(self, t: Array) -> Array:
        return np.log1p(np.maximum(t, -1)) / self.log_std

    def _recurrence(self, order: int) -> tuple[Array, Array]:
        k, variance = np.arange(order + 1.0), self.log_std**2  # Stieltjes–Wigert
        with np.errstate(over="ignore"):
            rise = np.expm1(k * variance)
            a = np.expm1((2 * k + 0.5) * variance) + np.exp((k - 0.5) * variance) * rise
            return a, np.exp((1.5 * k - 1) * variance) * np.sqrt(rise)


class TruncatedNormal(Marginal):
    """`offset` and `scale` are those of the normal distribution before it is cut."""

    @property
    def _cuts(self) -> tuple[float, float]:
        return (self.support[0] - self.offset) / self.scale, (self.support[1] - self.offset) / self.scale

    def _quantile(self, score: Array) -> Array:
        low, high = self._cuts
        below, above = special.log_ndtr(score), special.log_ndtr(-score)
        left = np.logaddexp(special.log_ndtr(low) + above, special.log_ndtr(high) + below)
        right = np.logaddexp(special.log_ndtr(-low) + above, special.log_ndtr(-high) + below)
        t = np.where(left < right, 1, -1) * special.ndtri_exp(np.minimum(left, right))
        return np.asarray(np.clip(t, low, high))

    def _score(self, t: Array) -> Array:
        low, high = self._cuts
        t, total = np.clip(t, low, high), _log_mass(low, high)
        return _score_of(np.exp(_log_mass(low, t) - total), np.exp(_log_mass(t, high) - total))


def _log_mass(low: Array | float, high: Array | float) -> Array:
    """log(Φ(high) − Φ(low)), mirrored into the left tail where it has its digits."""
    mirror = np.asarray(low) > 0
    start, end = special.log_ndtr(np.where(mirror, -high, low)), special.log_ndtr(np.where(mirror, -low, high))
    return np.asarray(end + np.log(-np.expm1(np.minimum(start - end, 0))))


class Gumbel(Marginal):
    """Of maxima: F(t) = exp(−exp(−t))."""

    def _quantile(self, score: Array) -> Array:
        return np.asarray(-np.log(-special.log_ndtr(score)))

    def _score(self, t: Array) -> Array:
        return np.asarray(special.ndtri_exp(-np.exp(-np.maximum(t, -100))))


@dataclass(frozen=True)
class Weibull(Marginal):
    """F(t) = 1 − exp(−t^shape)."""

    shape: float

    def _quantile(self, score: Array) -> Array:
        return np.asarray((-special.log_ndtr(-score)) ** (1 / self.shape))

    def _score(self, t: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(-special.ndtri_exp(-(np.maximum(t, 0) ** self.shape)))


class Loguniform(Marginal):
    """Here t = x / high."""

    @property
    def _span(self) -> float:
        return math.log(self.support[1] / self.support[0])

    def _quantile(self, score: Array) -> Array:
        return np.asarray(np.exp(-self._span * special.ndtr(-score)))

    def _score(self, t: Array) -> Array:
        return np.asarray(-special.ndtri(np.clip(-np.log(np.maximum(t, 0)) / self._span, 0, 1)))
