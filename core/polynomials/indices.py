"""Every product of inputs up to a total order, in the paper's graded lexicographic order."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from core.arrays import Array, Ints
from core.polynomials.polynomial import Terms


def basis_size(d: int, order: int) -> int:
    """How many polynomials in d inputs have a total order of at most `order`."""
    return math.comb(d + order, order)


def order_within(d: int, functions: int, most: int) -> int:
    """The highest order, from 1 to `most`, whose basis has no more than this many functions."""
    return max((order for order in range(1, most + 1) if basis_size(d, order) <= functions), default=1)


class Indices:
    """The list 1, z₀, z₁, …, z₀², z₀z₁, …, z₁², …, so that a lower order is a prefix.

    words: (n, order). A row spells a product as its inputs in rising order, with repeats, padded with `blank`.
    """

    def __init__(self, d: int, order: int) -> None:
        self.d = self.blank = d
        self.order = order
        self.size = basis_size(d, order)
        self._width = max(order, 1)
        # Entry [a, k]: the number of words of length k in an alphabet of a letters; 0 for the empty word.
        self._counts = np.zeros((d + 1, self._width + 1), dtype=np.int64)
        self._counts[:, 1] = np.arange(d + 1)
        for k in range(2, self._width + 1):
            self._counts[:, k] = np.cumsum(self._counts[:, k - 1])
        self._ends = np.array([basis_size(d, k) for k in range(order + 1)])
        self.words: Ints = np.full((self.size, self._width), self.blank)
        for _, first, rows, parents in self.runs():
            self.words[rows, 0] = first
            self.words[rows, 1:] = self.words[parents, :-1]
        self.orders: Ints = np.count_nonzero(self.words != self.blank, axis=1)

    def up_to(self, order: int) -> int:
        """The length of the prefix of that order."""
        return int(self._ends[order]) if order >= 0 else 0

    def runs(self) -> Iterator[tuple[int, int, slice, slice]]:
        """(order, i, rows, parents): the words in `rows` are the letter i followed by the words in `parents`."""
        start = 1
        for order in range(1, self.order + 1):
            end = self.up_to(order - 1)
            for first in range(self.d):
                count = int(self._counts[self.d - first, order - 1]) or 1
                yield order, first, slice(start, start + count), slice(end - count, end)
                start += count

    def find(self, words: Ints) -> Ints:
        """The place in the list of each word, (..., letters); its letters and blanks may come in any order."""
        words = np.sort(words, axis=-1)
        length = np.count_nonzero(words != self.blank, axis=-1)
        left = np.maximum(length[..., None] - np.arange(words.shape[-1]), 0)
        later = self._counts[np.maximum(self.d - 1 - words, 0), left].sum(axis=-1)
        return np.asarray(self._ends[length] - 1 - later)

    def find_terms(self, terms: Terms) -> Ints:
        words = np.full((len(terms), self._width), self.blank)
        words[np.arange(self._width) < terms.orders[:, None]] = np.repeat(terms.inputs.ravel(), terms.degrees.ravel())
        return self.find(words)

    @cached_property
    def terms(self) -> Terms:
        slots = np.cumsum(np.diff(self.words, axis=1, prepend=-1) > 0, axis=1) - 1
        rows, places = np.nonzero(self.words != self.blank)
        inputs, degrees = np.zeros((2, self.size, min(self.d, self._width)), dtype=np.int64)
        inputs[rows, slots[rows, places]] = self.words[rows, places]
        np.add.at(degrees, (rows, slots[rows, places]), 1)
        return Terms(inputs, degrees)

    @cached_property
    def lowered(self) -> Ints:
        """Entry [t, j]: the place of term t with the degree of its factor j one less; 0 for padding."""
        inputs, degrees = self.terms.inputs, self.terms.degrees
        places = np.zeros_like(degrees)
        for j in range(degrees.shape[1]):
            rows = np.flatnonzero(degrees[:, j])
            places[rows, j] = self.find_terms(
                Terms(inputs[rows], degrees[rows] - np.eye(degrees.shape[1], dtype=int)[j])
            )
        return places

    @cached_property
    def factorials(self) -> Array:
        """α! of each term."""
        table = np.cumprod(np.maximum(np.arange(self.order + 1.0), 1))
        return np.asarray(table[self.terms.degrees].prod(axis=1))
