"""Orthonormal polynomials of one variable, by their three-term recurrence (Gautschi, 1982)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh_tridiagonal

from core.arrays import Array, Ints


@dataclass(frozen=True)
class Recurrence:
    """b[k+1] P[k+1](z) = (z − a[k]) P[k](z) − b[k] P[k−1](z), with P[0] = 1 and b[0] = 0.

    a, b: (inputs, order + 1), a row for each input. An input with k levels has only k polynomials: from there on,
    b and P are 0.
    """

    a: Array
    b: Array

    @property
    def order(self) -> int:
        return int(self.a.shape[1]) - 1

    @cached_property
    def _divisors(self) -> Array:
        return np.where(self.b == 0, np.inf, self.b)

    def select(self, inputs: Ints) -> "Recurrence":
        return Recurrence(self.a[inputs], self.b[inputs])

    def values(self, z: Array, order: int) -> Array:
        """P[k](z) for k ≤ order: (n, inputs) → (order + 1, inputs, n)."""
        columns = z.T
        table = np.ones((order + 1, *columns.shape))
        for k in range(order):
            step = (columns - self.a[:, k, None]) * table[k]
            if k:
                step -= self.b[:, k, None] * table[k - 1]
            np.divide(step, self._divisors[:, k + 1, None], out=table[k + 1])
        return table

    def slopes(self, z: Array, values: Array) -> Array:
        """The derivatives of the table that `values` gave."""
        table = np.zeros_like(values)
        for k in range(len(values) - 1):
            step = values[k] + (z.T - self.a[:, k, None]) * table[k] - self.b[:, k, None] * table[k - 1]
            table[k + 1] = step / self._divisors[:, k + 1, None]
        return table

    def power_coefficients(self, order: int) -> Array:
        """(inputs, order + 1, order + 1): entry [i, k, j] is the coefficient of z^j in input i's P[k]."""
        table = np.zeros((len(self.a), order + 1, order + 1))
        table[:, 0, 0] = 1
        for k in range(order):
            step = -self.a[:, k, None] * table[:, k] - self.b[:, k, None] * table[:, k - 1]
            step[:, 1:] += table[:, k, :-1]
            table[:, k + 1] = step / self._divisors[:, k + 1, None]
        return table

    def power_expansions(self, order: int) -> Array:
        """The inverse of `power_coefficients`: entry [i, j, k] is the coefficient of P[k] in z^j.

        Entry [i, j, 0] is therefore the moment E[z^j].
        """
        a, b = self.a[:, : order + 1], self.b[:, 1 : order + 1]
        table = np.zeros((len(a), order + 1, order + 1))
        table[:, 0, 0] = 1
        for j in range(order):
            table[:, j + 1] = a * table[:, j]
            table[:, j + 1, 1:] += b * table[:, j, :-1]
            table[:, j + 1, :-1] += b * table[:, j, 1:]
        return table

    def gauss_rule(self, row: int, count: int) -> tuple[Array, Array]:
        """Nodes and weights, exact to degree 2·count − 1 (Golub and Welsch, 1969)."""
        count = 1 + int(np.count_nonzero(self.b[row, 1:count]))
        nodes = eigh_tridiagonal(self.a[row, :count], self.b[row, 1:count], eigvals_only=True)
        # Christoffel's formula keeps the far nodes' tiny weights accurate; the eigenvectors do not.
        values = self.select(np.array([row])).values(nodes[:, None], count - 1)[:, 0]
        return nodes, 1 / np.sum(values**2, axis=0)


def stieltjes(nodes: Array, weights: Array, order: int) -> Recurrence:
    """The recurrences of discrete measures, one in each row of `nodes` and `weights`."""
    a, b = np.zeros((2, len(nodes), order + 1))
    previous, current = np.zeros_like(nodes), np.sqrt(weights / weights.sum(axis=-1, keepdims=True))
    for k in range(order + 1):
        a[:, k] = np.sum(nodes * current**2, axis=1)
        if k < order:
            step = (nodes - a[:, k, None]) * current - b[:, k, None] * previous
            b[:, k + 1] = np.linalg.norm(step, axis=1)
            previous, current = current, step / b[:, k + 1, None]
    return Recurrence(a, b)


def hermite_recurrence(d: int, order: int) -> Recurrence:
    """Of d standard normal inputs."""
    return Recurrence(np.zeros((d, order + 1)), np.tile(np.sqrt(np.arange(order + 1.0)), (d, 1)))


def normal_grid(d: int, count: int) -> tuple[Array, Array]:
    """The Gauss rule of d standard normal inputs, with `count` nodes along each."""
    (nodes, weights), grid = normal_rule(count), np.indices((count,) * d).reshape(d, -1).T
    return nodes[grid], weights[grid].prod(axis=1)


def normal_rule(count: int) -> tuple[Array, Array]:
    """The Gauss rule of the standard normal distribution."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
