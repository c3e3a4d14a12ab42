"""What a fit risks beyond its data, which no held-out result can show."""

import numpy as np

from core.arrays import Array
from core.polynomials.polynomial import Polynomial
from core.surrogates.models.matern import Process


def extrapolation_error(polynomial: Polynomial | Process, data: Array, error: float, z: Array) -> Array:
    """How far the polynomial may be off at z through extrapolation alone, with its sign; 0 inside the data's box.

    It is the polynomial's departure from a straight continuation, but no more than an error of this size inside
    the box can grow to at this order, which is Chebyshev's polynomial of the distance. So an exact fit risks nothing.
    A Gaussian process returns to its trend, and its variance says the rest.
    """
    low, high, risk = data.min(axis=0), data.max(axis=0), np.zeros(len(z))
    outside = np.flatnonzero(np.any((z < low) | (z > high), axis=1))
    if isinstance(polynomial, Process) or polynomial.order < 2 or not len(outside):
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
