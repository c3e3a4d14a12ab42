"""Rewriting products of orthonormal polynomials after a linear change of variables."""

import numpy as np
from scipy import sparse

from core.arrays import Array
from core.inputs.recurrence import Recurrence
from core.polynomials.indices import Indices


def substitute(indices: Indices, old: Recurrence, new: Recurrence, matrix: Array, offset: Array) -> Array:
    """T, (n, n), such that (products of `old` at offset + matrix·v) = T · (products of `new` at v).

    The old recurrence is run on rows of coefficients, where multiplying by an input is a sparse matrix.
    """
    inputs, degrees, lowered = indices.terms.inputs, indices.terms.degrees, indices.lowered
    # v[letter] links term `high` with term `low`, one degree down, in both directions and with the same weight.
    high, slot = np.nonzero(degrees)
    low, letter = lowered[high, slot], inputs[high, slot]
    links = new.b[letter, degrees[high, slot]]
    # The diagonal is Σₗ matrix[i, l] · a[l, degree of l]: the part of degree 0 is the same for every term.
    centres = new.a[inputs, degrees] - new.a[inputs, 0]
    shifts = offset + matrix @ new.a[:, 0]

    table = np.zeros((indices.size, indices.size))
    table[0, 0] = 1
    for order, i, rows, parents in indices.runs():
        inner, outer = indices.up_to(order - 1), indices.up_to(order)
        used = slice(np.searchsorted(high, outer))
        raising = sparse.csr_array(
            (links[used] * matrix[i, letter[used]], low[used], np.searchsorted(high, np.arange(outer + 1))),
            shape=(outer, inner),
        )
        parent, degree = table[parents, :inner], degrees[rows, 0]
        block = (raising @ parent.T).T
        diagonal = shifts[i] + np.sum(matrix[i, inputs[:inner]] * centres[:inner], axis=1)
        block[:, :inner] += (
            parent @ raising[:inner]
            + (diagonal - old.a[i, degree - 1, None]) * parent
            - old.b[i, degree - 1, None] * table[lowered[parents, 0], :inner]
        )
        table[rows, :outer] = block / old.b[i, degree, None]
    return table
