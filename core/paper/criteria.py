"""The paper's three rules for the next point. Each watches one output's model and one pool of candidates.

`best` gives the best of the `free` candidates. `add` counts one as taken, whichever rule chose it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.cluster.vq import vq

from core.arrays import Array, Ints, Mask

# Keeps the information matrix invertible when there are fewer points than functions. One point adds about 1.
PRIOR_INFORMATION = 1e-8
POINTS_A_CLUSTER = 4
MAX_CLUSTERS = 200
LLOYD_STEPS = 5


@dataclass(frozen=True, eq=False)
class OutputFit:
    """What the designs need of one output's model.

    support: (s,), the basis functions in use. z: (m, d), the points with a result. residuals: (m,), at those points.
    """

    support: Ints
    z: Array
    residuals: Array


class DOptimal:
    """Maximises det(ΦₛᵀΦₛ + xᵀx), that is x (ΦₛᵀΦₛ)⁻¹ xᵀ. taken: Φₛ, (m, s). pool: the candidates' rows x."""

    def __init__(self, taken: Array, pool: Array) -> None:
        size = pool.shape[1]
        upper = np.linalg.qr(np.vstack([taken, np.sqrt(PRIOR_INFORMATION) * np.eye(size)]), mode="r")
        # Each candidate is kept as u with u·u = x (ΦₛᵀΦₛ)⁻¹ xᵀ, which rounding cannot make negative.
        self._rows = linalg.solve_triangular(upper, pool.T, trans=1, check_finite=False).T

    def best(self, free: Ints) -> int:
        return int(free[np.einsum("ij,ij->i", self._rows, self._rows)[free].argmax()])

    def add(self, candidate: int) -> None:
        """Sherman and Morrison's update in square-root form: (I + uᵀu)^−½ = I − uᵀu / (r + r²), r² = 1 + u·u."""
        row = self._rows[candidate].copy()
        root = np.sqrt(1 + row @ row)
        self._rows -= np.outer(self._rows @ row, row / (root + root**2))


class ROptimal:
    """Minimises ‖(ΦₛᵀΦₛ + xᵀx) / (m + 1) − I‖₂, the restricted isometry constant on the support."""

    def __init__(self, taken: Array, pool: Array) -> None:
        self._gram, self._count, self._pool = taken.T @ taken, len(taken), pool

    def best(self, free: Ints) -> int:
        """Bisects on the constant, keeping the candidates that achieve it, so no candidate needs an eigenproblem."""
        values, vectors = np.linalg.eigh(self._gram / (self._count + 1))
        squares = (self._pool[free] @ vectors) ** 2 / (self._count + 1)
        low, high = max(values[-1] - 1, 0), max(1, values[-1] + squares.sum(axis=1).min())
        while len(free) > 1 and high - low > 1e-12 * max(high, 1):
            middle = (low + high) / 2
            achieved = _spectrum_within(values, squares, 1 - middle, 1 + middle)
            if achieved.any():
                high, free, squares = middle, free[achieved], squares[achieved]
            else:
                low = middle
        return int(free[0])

    def add(self, candidate: int) -> None:
        self._gram += np.outer(self._pool[candidate], self._pool[candidate])
        self._count += 1


def _spectrum_within(values: Array, squares: Array, low: float, high: float) -> Mask:
    """For each row u² of `squares`: whether diag(values) + uᵀu has its eigenvalues in [low, high], for high > values.

    They interlace with `values`, and are the roots of the secular equation 1 + Σ uᵢ² / (valuesᵢ − λ) = 0.
    """
    within = squares @ (1 / (high - values)) <= 1
    if low > values[0]:
        if np.any(values[1:] <= low):
            return np.zeros_like(within)
        within &= squares @ (1 / (low - values)) >= 1
    return np.asarray(within)


class EOptimal:
    """Takes the candidate nearest the centre of the cluster of results with the largest mean absolute residual.

    A point without a result counts in its cluster with a residual of zero, so that a batch spreads over clusters.
    """

    def __init__(self, fit: OutputFit, taken: Array, pool: Array, rng: np.random.Generator) -> None:
        count = min(max(len(fit.z) // POINTS_A_CLUSTER, 1), MAX_CLUSTERS)
        self._centres, self._pool = _k_means(fit.z, count, rng), pool
        self._residuals = np.bincount(vq(fit.z, self._centres)[0], np.abs(fit.residuals), count)
        self._members = np.maximum(np.bincount(vq(taken, self._centres)[0], minlength=count), 1)
        self._cluster_of = vq(pool, self._centres)[0]

    def best(self, free: Ints) -> int:
        cluster = int(np.argmax(self._residuals / self._members))
        candidate = int(free[np.sum((self._pool[free] - self._centres[cluster]) ** 2, axis=1).argmin()])
        self._cluster_of[candidate] = cluster
        return candidate

    def add(self, candidate: int) -> None:
        self._members[self._cluster_of[candidate]] += 1


def _k_means(z: Array, count: int, rng: np.random.Generator) -> Array:
    centres = z[rng.choice(len(z), count, replace=False)]
    for _ in range(LLOYD_STEPS):
        members = vq(z, centres)[0] == np.arange(count)[:, None]
        filled = members.any(axis=1)
        centres[filled] = members[filled] @ z / members[filled].sum(axis=1, keepdims=True)
    return centres
