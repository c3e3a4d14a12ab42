"""A polynomial in the standardised inputs z."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.arrays import Array, Ints, row_chunks
from core.inputs.recurrence import Recurrence


@dataclass(frozen=True, eq=False)
class Terms:
    """Products of the inputs' own orthonormal polynomials: term t is Πⱼ P[degrees[t, j]](z[inputs[t, j]]).

    inputs, degrees: (terms, factors). A row names each input once, in rising order, and is padded with
    input 0 at degree 0.
    """

    inputs: Ints
    degrees: Ints

    @classmethod
    def of(cls, factors: list[tuple[tuple[int, int], ...]]) -> "Terms":
        """From each term's (input, degree) pairs."""
        width = max([1, *map(len, factors)])
        rows = [(*sorted(pairs), *((0, 0),) * (width - len(pairs))) for pairs in factors]
        table = np.array(rows, dtype=np.int64).reshape(len(factors), width, 2)
        return cls(table[:, :, 0], table[:, :, 1])

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, rows: Ints | slice) -> "Terms":
        return Terms(self.inputs[rows], self.degrees[rows])

    def factors(self) -> list[tuple[tuple[int, int], ...]]:
        """The inverse of `of`."""
        rows = zip(self.inputs.tolist(), self.degrees.tolist(), strict=True)
        return [tuple(pair for pair in zip(*row, strict=True) if pair[1]) for row in rows]

    @property
    def orders(self) -> Ints:
        return np.asarray(self.degrees.sum(axis=1))

    @cached_property
    def _used(self) -> tuple[Ints, Ints]:
        """The inputs that occur, and each factor's place among them."""
        used, places = np.unique(self.inputs, return_inverse=True)
        return used, places.reshape(self.inputs.shape)

    def _table(self, z: Array, recurrence: Recurrence) -> Array:
        used, _ = self._used
        return recurrence.select(used).values(z[:, used], int(self.degrees.max(initial=0)))

    def values(self, z: Array, recurrence: Recurrence) -> Array:
        """(n, d) → (terms, n)."""
        table, places = self._table(z, recurrence), self._used[1]
        product = table[self.degrees[:, 0], places[:, 0]]
        for j in range(1, places.shape[1]):
            rows = np.flatnonzero(self.degrees[:, j])
            product[rows] *= table[self.degrees[rows, j], places[rows, j]]
        return np.asarray(product)

    def gradient(self, z: Array, recurrence: Recurrence, coefficients: Array) -> Array:
        """Of Σₜ coefficients[t] · term t: (n, d) → (n, d)."""
        (used, places), table = self._used, self._table(z, recurrence)
        slopes = recurrence.select(used).slopes(z[:, used], table)
        factors = table[self.degrees, places]
        gradient = np.zeros(z.shape[::-1])
        for j in range(places.shape[1]):
            others = np.delete(factors, j, axis=1).prod(axis=1)
            np.add.at(
                gradient, self.inputs[:, j], coefficients[:, None] * slopes[self.degrees[:, j], places[:, j]] * others
            )
        return gradient.T


@dataclass(frozen=True, eq=False)
class Polynomial:
    """constant + linear·z + Σᵣ Σₖ ridges[r, k − 2] (directions[r]·z)ᵏ + Σₜ coefficients[t] · terms[t](z).

    linear: (d,). directions: (r, d). ridges: (r, order − 1), for the powers k = 2 … order.
    Either sum may be empty. `recurrence` has a row for each of the d inputs, and defines the terms' factors.
    """

    constant: float
    linear: Array
    directions: Array
    ridges: Array
    terms: Terms
    coefficients: Array
    recurrence: Recurrence

    @classmethod
    def of_terms(cls, constant: float, terms: Terms, coefficients: Array, recurrence: Recurrence) -> "Polynomial":
        size = len(recurrence.a)
        return cls(constant, np.zeros(size), np.zeros((0, size)), np.zeros((0, 0)), terms, coefficients, recurrence)

    @property
    def order(self) -> int:
        ridge_order = self.ridges.shape[1] + 1 if self.ridges.size else int(self.linear.any())
        return max(ridge_order, int(self.terms.orders.max(initial=0)))

    @property
    def microseconds(self) -> float:
        size = len(self.linear)
        ridges = len(self.directions) * (5e-5 * size + 1.5e-3 * self.ridges.shape[1])
        return float(0.5 + 0.04 * size + ridges + 5e-3 * self.terms.inputs.size)

    def __call__(self, z: Array) -> Array:
        """(n, d) → (n,)."""
        total = self.constant + z @ self.linear
        for rows in row_chunks(len(z), len(self.directions), cells=40_000) if self.ridges.size else ():
            projection = z[rows] @ self.directions.T
            power = projection.copy()
            for weights in self._ridge_rows:
                power *= projection
                total[rows] += power @ weights
        for rows in row_chunks(len(z), len(self.terms)) if len(self.terms) else ():
            total[rows] += self.coefficients @ self.terms.values(z[rows], self.recurrence)
        return total

    @cached_property
    def _ridge_rows(self) -> Array:
        return np.ascontiguousarray(self.ridges.T)

    def gradient(self, z: Array) -> Array:
        """(n, d) → (n, d)."""
        total = np.tile(self.linear, (len(z), 1))
        for rows in row_chunks(len(z), len(self.directions)) if self.ridges.size else ():
            projection = z[rows] @ self.directions.T
            slope = np.zeros_like(projection)
            for power, weights in reversed(list(enumerate(self._ridge_rows, start=2))):
                slope += power * weights
                slope *= projection
            total[rows] += slope @ self.directions
        for rows in row_chunks(len(z), self.terms.inputs.size) if len(self.terms) else ():
            total[rows] += self.terms.gradient(z[rows], self.recurrence, self.coefficients)
        return total

    def scaled(self, factor: float, offset: float = 0.0) -> "Polynomial":
        """offset + factor · self."""
        scaled = {name: factor * getattr(self, name) for name in ("linear", "ridges", "coefficients")}
        return replace(self, constant=offset + factor * self.constant, **scaled)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        merged: dict[tuple[tuple[int, int], ...], float] = {}
        for part in (self, other):
            for factors, coefficient in zip(part.terms.factors(), part.coefficients.tolist(), strict=True):
                merged[factors] = merged.get(factors, 0.0) + coefficient
        powers = max(self.ridges.shape[1], other.ridges.shape[1])
        return Polynomial(
            self.constant + other.constant,
            self.linear + other.linear,
            np.vstack([self.directions, other.directions]),
            np.vstack([np.pad(part.ridges, ((0, 0), (0, powers - part.ridges.shape[1]))) for part in (self, other)]),
            Terms.of(list(merged)),
            np.array(list(merged.values())),
            max(self.recurrence, other.recurrence, key=lambda recurrence: recurrence.order),
        )
