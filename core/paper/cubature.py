"""Weighted points that stand in for the moments of a copula group, which have no closed form."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from core.arrays import Array
from core.inputs import Group
from core.inputs.recurrence import normal_grid
from core.polynomials.indices import basis_size

MAX_POINTS = 2**17
MAX_CELLS = 2**23
MIN_POINTS_A_FUNCTION = 12
# Points times functions squared: about a second of factorising.
WORK = 10**10
MAX_NODES_AN_AXIS = 200


@dataclass(frozen=True)
class Cubature:
    """z: (points, g). weights: (points,), summing to 1."""

    method: str
    z: Array
    weights: Array


def copula_cubature(group: Group, order: int, *, check: bool = False) -> Cubature:
    """A rule for polynomials of twice `order`; with `check`, a different one that serves to measure its error."""
    size = basis_size(group.size, order)
    wanted = max(min(WORK // size**2, MAX_POINTS, MAX_CELLS // group.size), MIN_POINTS_A_FUNCTION * size)
    nodes_an_axis = min(int(wanted ** (1 / group.size)), MAX_NODES_AN_AXIS)
    if nodes_an_axis >= 2 * order + 4:
        method, (normal, weights) = "quadrature", normal_grid(group.size, nodes_an_axis * (5 + check) // 5 + check)
    else:
        method, (normal, weights) = "sobol", _wide_sobol(group.size, order, (wanted - 1).bit_length(), int(check))
    scores = normal @ group.factors[0].T
    columns = zip(group.marginals, scores.T, strict=True)
    z = np.column_stack([marginal.from_normal(score) if marginal else score for marginal, score in columns])
    return Cubature(method, z, weights / weights.sum())


def _wide_sobol(d: int, order: int, bits: int, seed: int) -> tuple[Array, Array]:
    """Spread wider than the standard normal and weighted back, since squared polynomials live in the tails."""
    from scipy.stats import qmc  # slow to import, and only copulas need it

    uniform = qmc.Sobol(d, rng=seed).random_base2(bits) + 2.0**-31
    variance = 1 + order / (d + 1)
    normal = special.ndtri(uniform)
    exponent = (1 - variance) * np.sum(normal**2, axis=1) / 2
    return np.sqrt(variance) * normal, np.exp(exponent - exponent.max())
