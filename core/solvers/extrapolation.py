"""What a fit risks beyond its data, which no held-out result can show."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from core.arrays import Array
from core.basis.polynomial import Polynomial
from core.distributions import Joint

CLOUD_POINTS, LEAST_CLOUD_POINTS, CLOUD_CELLS = 2000, 400, 60_000


@dataclass(frozen=True, eq=False)
class Cloud:
    """Weighted random points for averages over the inputs. They reach further out than plain ones."""

    z: Array
    weights: Array

    @classmethod
    def standard(cls, joint: Joint) -> "Cloud":
        count = int(np.clip(CLOUD_CELLS // joint.size, LEAST_CLOUD_POINTS, CLOUD_POINTS))
        return cls.of(joint, count, np.random.default_rng([0, 0, 0, 0, 1]))  # a stream that no study's points use

    @classmethod
    def of(cls, joint: Joint, count: int, rng: np.random.Generator) -> "Cloud":
        normal, variance = rng.standard_normal((count, joint.size)), 1 + 1.5 / joint.size
        z = joint.from_latent(joint.colour(np.sqrt(variance) * normal, rng.random((count, len(joint.blocks)))))
        return cls(z, special.softmax((1 - variance) * np.sum(normal**2, axis=1) / 2))

    def rms(self, values: Array) -> float:
        size = float(np.abs(values).max())
        return size * float(np.sqrt(self.weights @ (values / size) ** 2)) if size else 0.0

    def std(self, values: Array) -> float:
        return self.rms(values - self.weights @ values)


def swing(polynomial: Polynomial, data: Array, error: float, z: Array) -> Array:
    """How far the polynomial may be off at z through extrapolation alone, with its sign; 0 inside the data's box.

    It is the polynomial's departure from a straight continuation, but no more than an error of this size inside
    the box can grow to at this order, which is Chebyshev's polynomial of the distance. So an exact fit risks nothing.
    """
    low, high, risk = data.min(axis=0), data.max(axis=0), np.zeros(len(z))
    outside = np.flatnonzero(np.any((z < low) | (z > high), axis=1))
    if polynomial.order < 2 or not len(outside):
        return risk
    z = z[outside]
    edge = np.clip(z, low, high)
    step = 1e-3
    at_edge = polynomial(edge)
    departure = polynomial(z) - at_edge - (polynomial(edge + step * (z - edge)) - at_edge) / step
    distance = np.max(1 + np.abs(z - edge) / np.maximum((high - low) / 2, 0.1), axis=1)
    growth = np.cosh(np.minimum(polynomial.order * np.arccosh(distance), 100)) - 1
    risk[outside] = np.clip(departure, -error * growth, error * growth)
    return risk
