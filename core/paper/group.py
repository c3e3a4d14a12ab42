"""The paper's basis Ψ = L⁻¹b for one group of correlated inputs.

Here b holds products of univariate polynomials of the whitened inputs w = Wz, not monomials of z. As W is lower
triangular, each entry of b is a multiple of the paper's monomial plus earlier ones: the same Ψ, with more digits.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from core.arrays import Array, row_chunks
from core.errors import LimitError
from core.inputs import Group
from core.inputs.recurrence import Recurrence, hermite_recurrence, stieltjes
from core.paper.cubature import Cubature, copula_cubature
from core.paper.mixture_moments import moment_matrix
from core.paper.substitution import substitute
from core.polynomials.indices import Indices

# Beyond either limit M is never formed: L comes from a QR factorisation, which loses half as many digits.
MAX_STEIN_ORDER = 4
MAX_CONDITION = 1e9
# The paper's ε, relative to M's diagonal. It is added when L's condition number passes 1/√ε.
REGULARISATION = 1e-24
# A copula's function whose mean square a second rule finds this far from 1 is not to be used.
MAX_ERROR = 1.0


@dataclass(frozen=True, eq=False)
class GroupBasis:
    """whitening: W, (g, g). recurrence: of b's factors. factor: L, (n, n).

    moments: "exact", or for a copula "quadrature" or "sobol", and then `errors`, (n,), holds the measured error
    in each function's mean and mean square.
    """

    group: Group
    indices: Indices
    whitening: Array
    recurrence: Recurrence
    factor: Array
    regularisation: float = 0.0
    moments: str = "exact"
    errors: Array | None = None

    @property
    def error(self) -> float:
        """The typical error of the functions that are good enough to use."""
        if self.errors is None:
            return 0.0
        return float(np.sqrt(np.mean(self.errors[self.errors < MAX_ERROR] ** 2)))

    def values(self, z: Array) -> Array:
        """(m, g) → (n, m)."""
        return self.solve(self.products(z))

    def products(self, z: Array) -> Array:
        """b: (m, g) → (n, m)."""
        return self.indices.terms.values(z @ self.whitening.T, self.recurrence)

    def solve(self, columns: Array, *, transposed: bool = False) -> Array:
        """L⁻¹ or L⁻ᵀ times the columns."""
        return np.asarray(
            linalg.solve_triangular(self.factor, columns, lower=True, trans=int(transposed), check_finite=False)
        )

    @cached_property
    def _in_terms(self) -> Array:
        """b in products of the inputs' own polynomials."""
        own = self.group.recurrence(self.indices.order)
        return substitute(self.indices, self.recurrence, own, self.whitening, np.zeros(self.group.size))

    def to_terms(self, coefficients: Array) -> Array:
        """Columns of coefficients in Ψ → in products of the inputs' own polynomials."""
        return self._in_terms.T @ self.solve(coefficients, transposed=True)

    def from_terms(self, coefficients: Array) -> Array:
        """The inverse of `to_terms`, by a substitution of its own: inverting that one would lose digits."""
        own, (colouring, _) = self.group.recurrence(self.indices.order), lapack.dtrtri(self.whitening, lower=True)
        table = substitute(self.indices, own, self.recurrence, colouring, np.zeros(self.group.size))
        return np.asarray(self.factor.T @ (table.T @ coefficients))

    @cached_property
    def cancellation(self) -> Array:
        """For each function, about how many times larger than itself the parts are that sum to it, (n,).

        Infinite for a function whose moments were not found well enough.
        """
        probes = np.random.default_rng(0).standard_normal((self.indices.size, 8))
        norms = np.linalg.norm(self.factor, axis=1, keepdims=True)
        sizes = [np.abs(self.solve(parts)).mean(axis=1) for parts in (norms * probes, self._in_terms @ probes)]
        return np.where(self.errors is None or self.errors < MAX_ERROR, np.max(sizes, axis=0), np.inf)

    def stored(self) -> dict[str, Any]:
        return {
            "whitening": self.whitening,
            "a": self.recurrence.a,
            "b": self.recurrence.b,
            "factor": self.factor[np.tri(self.indices.size, dtype=bool)],
            "regularisation": self.regularisation,
            "moments": self.moments,
            "errors": self.errors,
        }

    @classmethod
    def restore(cls, stored: dict[str, Any], group: Group, order: int) -> "GroupBasis":
        indices = Indices(group.size, order)
        factor = np.zeros((indices.size, indices.size))
        factor[np.tri(indices.size, dtype=bool)] = stored["factor"]
        notes = (stored[key] for key in ("regularisation", "moments", "errors"))
        return cls(group, indices, stored["whitening"], Recurrence(stored["a"], stored["b"]), factor, *notes)


def build_group_basis(group: Group, order: int) -> GroupBasis:
    indices = Indices(group.size, order)
    whitening, _ = lapack.dtrtri(linalg.cholesky(group.correlation, lower=True), lower=True)
    hermite = hermite_recurrence(group.size, order)
    if order <= 1 or (group.is_gaussian_mixture and len(group.weights) == 1):
        return GroupBasis(group, indices, whitening, hermite, np.eye(indices.size))
    if group.is_copula:
        return _copula_basis(group, indices, whitening)

    means, factors = group.means @ whitening.T, whitening @ group.factors
    white = replace(group, means=means, covariances=factors @ factors.transpose(0, 2, 1))
    if order <= MAX_STEIN_ORDER and (factor := _cholesky(white, indices)) is not None:
        return GroupBasis(group, indices, whitening, hermite, factor)
    # Within a component, b = T·h for orthonormal Hermite products h, so M = Σ weight · T Tᵀ exactly.
    recurrence = white.recurrence(order)
    roots = (
        np.sqrt(weight) * substitute(indices, recurrence, hermite, factor, mean).T
        for weight, mean, factor in zip(group.weights, means, factors, strict=True)
    )
    return GroupBasis(group, indices, whitening, recurrence, *_factor_from_roots(roots, group, indices))


def _cholesky(white: Group, indices: Indices) -> Array | None:
    """L for normalised Hermite products, or None if it would not be accurate."""
    matrix = moment_matrix(white.weights, white.means, white.covariances, indices, hermite=True)
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        return None
    factor /= np.sqrt(indices.factorials)[:, None]
    return factor if _condition(factor) ** 2 < MAX_CONDITION else None


def _condition(factor: Array) -> float:
    """Of L with its rows scaled to unit length, to within a small factor, by inverse iteration."""
    norms = np.sqrt(np.einsum("ij,ij->i", factor, factor))
    if np.any(np.abs(np.diag(factor)) < 1e-15 * norms):
        return np.inf
    probe = np.random.default_rng(0).standard_normal(len(factor))
    image = linalg.solve_triangular(factor, norms * probe, lower=True, check_finite=False)
    if not np.abs(image).max() < 1e100:
        return np.inf
    back = norms * linalg.solve_triangular(factor, image, lower=True, trans=1, check_finite=False)
    return float(np.linalg.norm(back) / np.linalg.norm(image))


def _factor_from_roots(roots: Iterable[Array], group: Group, indices: Indices) -> tuple[Array, float]:
    """L, and the ε it needed, for M = Σ RᵀR over blocks R of rows."""

    def fold(upper: Array, rows: Array) -> Array:
        return np.asarray(lapack.dtpqrt(0, min(32, indices.size), upper, rows, overwrite_a=True)[0])

    upper = np.zeros((indices.size, indices.size), order="F")
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in roots:
            upper = fold(upper, rows)
        norms = np.linalg.norm(upper, axis=0)
    if not np.all(np.isfinite(norms) & (norms > 0)):
        raise LimitError(
            f"order: the moments of the group of {group.names[0]!r} overflow at order {indices.order}; use a lower one"
        )
    regularisation = 0.0
    if _condition(upper.T) > REGULARISATION**-0.5:
        regularisation = REGULARISATION
        norms[0] = 0  # the constant is left alone, so that every other function still has mean zero
        upper = fold(upper, np.diag(np.sqrt(regularisation) * norms))
    return (upper * np.where(np.diag(upper) < 0, -1, 1)[:, None]).T, regularisation


def _copula_basis(group: Group, indices: Indices, whitening: Array) -> GroupBasis:
    rule = copula_cubature(group, indices.order)
    white = rule.z @ whitening.T
    recurrence = stieltjes(white.T, rule.weights[None], indices.order)

    def roots() -> Iterator[Array]:
        for rows in row_chunks(len(white), indices.size, cells=2_000_000):
            yield (indices.terms.values(white[rows], recurrence) * np.sqrt(rule.weights[rows])).T

    basis = GroupBasis(group, indices, whitening, recurrence, *_factor_from_roots(roots(), group, indices))
    errors = _cubature_errors(basis, copula_cubature(group, indices.order, check=True))
    return replace(basis, moments=rule.method, errors=errors)


def _cubature_errors(basis: GroupBasis, rule: Cubature) -> Array:
    """How far another rule puts each function from a mean of 0 and a mean square of 1."""
    mean, square = np.zeros((2, basis.indices.size))
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in row_chunks(len(rule.z), basis.indices.size, cells=2_000_000):
            values = basis.values(rule.z[rows])
            mean += values @ rule.weights[rows]
            square += values**2 @ rule.weights[rows]
    mean[0] -= 1
    return np.asarray(np.hypot(mean, square - 1))
