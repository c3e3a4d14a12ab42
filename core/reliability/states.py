"""The inputs as a choice of mixture components and a standard normal vector.

A state is (k, u): a component of each mixture group, and white coordinates u. Its latent is v = μₖ + Lₖu.
Both have one column more than there are inputs. That last one is the scatter of the simulator about the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from core.arrays import Array, Ints, Mask
from core.events import Embedding
from core.inputs import Joint, Marginal

# Quantile functions cost microseconds a value, so each is tabulated once, as far out as any answer looks.
_SCORES = np.linspace(-12, 12, 769)


@dataclass(frozen=True)
class States:
    """components: (n, mixtures). white: (n, inputs + 1)."""

    components: Ints
    white: Array

    def __len__(self) -> int:
        return len(self.white)

    def __getitem__(self, rows: Ints | Mask | slice) -> "States":
        return States(self.components[rows], self.white[rows])

    @classmethod
    def join(cls, parts: Sequence["States"]) -> "States":
        return cls(np.vstack([part.components for part in parts]), np.vstack([part.white for part in parts]))


class StateSpace:
    """The maps between states, latents v and standardised inputs z.

    The components of all mixture groups are numbered through: those of mixture i lie at `slots[i]`.
    embedding: from this distribution's z to the study's, if they differ.
    """

    def __init__(self, joint: Joint, embedding: Embedding | None = None) -> None:
        self.joint, self.embedding = joint, embedding
        self.width = joint.size + 1
        self.mixtures = [(group, columns) for group, columns in joint.blocks if len(group.weights) > 1]
        self._normals = [(group, columns) for group, columns in joint.blocks if len(group.weights) == 1]
        self.sizes = np.array([len(group.weights) for group, _ in self.mixtures], dtype=np.int64)
        self.offsets = np.cumsum(self.sizes) - self.sizes
        self.slots = [slice(start, start + size) for start, size in zip(self.offsets, self.sizes, strict=True)]
        self.weights: Array = np.concatenate([np.zeros(0), *(group.weights for group, _ in self.mixtures)])
        self.means = np.zeros((len(self.weights), self.width))
        for (group, columns), slot in zip(self.mixtures, self.slots, strict=True):
            self.means[slot, columns] = group.means

    @cached_property
    def _tables(self) -> list[tuple[list[int], CubicSpline]]:
        users: dict[Marginal, list[int]] = {}
        for column, marginal in enumerate(self.joint.marginals):
            if marginal:
                users.setdefault(marginal, []).append(column)
        return [(columns, CubicSpline(_SCORES, each.from_normal(_SCORES))) for each, columns in users.items()]

    def inputs(self, latent: Array) -> Array:
        """z from v, with or without its last column."""
        z = latent[:, : self.joint.size]
        z = z.copy() if self._tables else z
        for columns, table in self._tables:
            z[:, columns] = table(np.clip(z[:, columns], _SCORES[0], _SCORES[-1]))
        return self.embedded(z)

    def embedded(self, z: Array) -> Array:
        return self.embedding(z) if self.embedding else z

    def chain(self, latent: Array, gradient: Array) -> Array:
        """Turns a gradient in z into one in v. It may overwrite it."""
        gradient = self.embedding.chain(gradient) if self.embedding else gradient
        for columns, table in self._tables:
            scores = latent[:, columns]
            gradient[:, columns] *= table(np.clip(scores, _SCORES[0], _SCORES[-1]), 1) * (np.abs(scores) < _SCORES[-1])
        return gradient

    def indicators(self, components: Ints) -> Array:
        """(n, mixtures) → (n, all components), 1 where a component is chosen."""
        chosen = np.zeros((len(components), len(self.weights)))
        np.put_along_axis(chosen, components + self.offsets, 1.0, axis=1)
        return chosen

    def pick(self, uniform: Array, shares: Array) -> Ints:
        """Components from uniforms (n, mixtures), with probabilities `shares` (all components,) or a row each."""
        components = np.zeros(uniform.shape, dtype=np.int64)
        for i, slot in enumerate(self.slots):
            components[:, i] = np.sum(uniform[:, i, None] >= np.cumsum(shares[..., slot], axis=-1)[..., :-1], axis=1)
        return components

    def draw(self, count: int, rng: np.random.Generator) -> States:
        components = self.pick(rng.random((count, len(self.mixtures))), self.weights)
        return States(components, rng.standard_normal((count, self.width)))

    def _times_factor(self, components: Ints, rows: Array, *, transpose: bool = False, invert: bool = False) -> Array:
        product = rows.copy()
        for i, (group, columns) in enumerate([*self.mixtures, *self._normals]):
            factors = group.inverse_factors if invert else group.factors
            factors = factors.transpose(0, 2, 1) if transpose else factors
            if len(factors) == 1:
                product[:, columns] = rows[:, columns] @ factors[0]
            elif group.size == 1:
                product[:, columns] *= factors[components[:, i], 0]
            else:
                for k, factor in enumerate(factors):
                    chosen = np.flatnonzero(components[:, i] == k)
                    product[chosen, columns] = rows[chosen, columns] @ factor
        return product

    def deviations(self, states: States) -> Array:
        """v − μₖ."""
        return self._times_factor(states.components, states.white, transpose=True)

    def latent(self, states: States) -> Array:
        latent = self.deviations(states)
        for i, (group, columns) in enumerate(self.mixtures):
            latent[:, columns] += group.means[states.components[:, i]]
        return latent

    def whiten(self, components: Ints, gradients: Array) -> Array:
        """Gradients in u from gradients in v: Lₖᵀθ."""
        return self._times_factor(components, gradients)

    def unwhiten(self, components: Ints, gradients: Array) -> Array:
        """The inverse of `whiten`."""
        return self._times_factor(components, gradients, invert=True)

    def variances(self, gradients: Array) -> tuple[Array, Array]:
        """The variance of θ·v for each row θ: what each component adds (n, all components), and the rest (n,)."""
        squares, parts = gradients**2, np.zeros((len(gradients), len(self.weights)))
        for group, columns in self._normals:
            squares[:, columns] = (gradients[:, columns] @ group.factors[0]) ** 2
        for (group, columns), slot in zip(self.mixtures, self.slots, strict=True):
            squares[:, columns] = 0
            parts[:, slot] = np.sum((gradients[:, columns] @ group.factors) ** 2, axis=2).T
        return parts, squares.sum(axis=1)
