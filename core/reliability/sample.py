"""Weighted samples, and the quasi-random numbers that they are drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from core.arrays import Array, Ints, Mask
from core.reliability.states import States, StateSpace

REPLICATES = 8
_SOBOL_COLUMNS, _SOBOL_BITS, _SOBOL_MIXTURES = 48, 30, 8


@dataclass(frozen=True)
class Sample:
    """States with their values. The weights of those in an event add up to an estimate of its probability.

    Each of the independent `replicate`s (0, 1, ...) holds an equal part of that sum.
    """

    states: States
    values: Array
    weights: Array
    replicate: Ints

    @classmethod
    def join(cls, parts: Sequence["Sample"]) -> "Sample":
        return cls(
            States.join([part.states for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.replicate for part in parts]),
        )

    def __neg__(self) -> "Sample":
        return replace(self, values=-self.values)

    def beyond(self, threshold: float) -> tuple[float, float]:
        """P(value > threshold) and its standard error, from whichever side of the threshold is the rarer."""
        above = self.values > threshold
        likely = self.weights[above].sum() > 0.5
        parts = np.bincount(self.replicate, self.weights * (above != likely))
        error = float(parts.std(ddof=1) * np.sqrt(len(parts))) if len(parts) > 1 else 0.0
        return float(np.clip(1 - parts.sum() if likely else parts.sum(), 0, 1)), error

    def exceeded_with(self, probability: float) -> float:
        """The inverse of `beyond`."""
        sign, tail = (1, probability) if probability <= 0.5 else (-1, 1 - probability)
        order = np.argsort(-sign * self.values)
        weights = self.weights[order]
        return float(np.interp(tail, np.cumsum(weights) - weights / 2, self.values[order]))

    def resample(self, chosen: Mask, count: int, rng: np.random.Generator) -> States:
        """Equally weighted states from among the chosen."""
        return self.states[systematic(self.weights * chosen, count, rng)]

    def thinned(self, threshold: float, width: float, count: int, rng: np.random.Generator) -> "Sample":
        """`count` of the states, more of them within about `width` of the threshold, weighted to make up for it."""
        chances = (self.weights > 0) / (1 + np.abs(self.values - threshold) / width)
        rows = systematic(chances, count, rng)
        weights = self.weights[rows] * chances.sum() / chances[rows] / count
        return Sample(self.states[rows], self.values[rows], weights, np.zeros(count, dtype=np.int64))

    def near(self, threshold: float, count: int, rng: np.random.Generator) -> States:
        """Equally weighted states close to the surface where the value equals `threshold`."""
        probability = self.beyond(threshold)[0]
        order = np.argsort(np.abs(self.values - threshold))
        enough = np.searchsorted(np.cumsum(self.weights[order]), 0.5 * min(probability, 1 - probability))
        chosen = np.zeros(len(order), dtype=bool)
        chosen[order[: max(int(enough), 32)]] = True
        return self.resample(chosen, count, rng)


def systematic(weights: Array, count: int, rng: np.random.Generator) -> Ints:
    """`count` rows, each about as often as its weight asks, in random order."""
    running = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) / count * running[-1]
    return rng.permutation(np.minimum(np.searchsorted(running, marks, side="right"), len(weights) - 1))


@lru_cache(maxsize=4)
def _sobol(power: int) -> NDArray[np.uint32]:
    from scipy.stats import qmc  # slow to import, and most processes never need it

    net = qmc.Sobol(_SOBOL_COLUMNS, bits=_SOBOL_BITS, seed=0).random_base2(power)
    return np.asarray(net * 2**_SOBOL_BITS, dtype=np.uint32)


def quasi_random(
    counts: Sequence[int] | Ints, normals: int, uniforms: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Independent Sobol nets of the given sizes, one after another, as standard normal and uniform columns.

    The first normal column is the most even, then the first uniform ones. Columns past the net's are plain random.
    """
    rows = np.concatenate([np.arange(count) for count in counts])
    even_uniforms = min(uniforms, _SOBOL_MIXTURES)
    columns = min(_SOBOL_COLUMNS, normals + even_uniforms)
    shifts = rng.integers(2**_SOBOL_BITS, size=(len(counts), columns), dtype=np.uint32)
    net = _sobol(max(13, int(rows.max()).bit_length()))[rows, :columns] ^ np.repeat(shifts, counts, axis=0)
    even = (net + 0.5) / 2**_SOBOL_BITS
    scores = special.ndtri(np.delete(even, np.s_[1 : 1 + even_uniforms], axis=1))
    normal = np.hstack([scores, rng.standard_normal((len(rows), normals - scores.shape[1]))])
    return normal, np.hstack([even[:, 1 : 1 + even_uniforms], rng.random((len(rows), uniforms - even_uniforms))])


def even_chips(space: StateSpace, count: int, rng: np.random.Generator) -> Array:
    return space.inputs(space.latent(even_states(space, count, rng)))


def even_states(space: StateSpace, count: int, rng: np.random.Generator) -> States:
    """Quasi-random states from the inputs' own distribution."""
    normal, uniform = quasi_random([count], space.width, len(space.mixtures), rng)
    return States(space.pick(uniform, space.weights), normal)
