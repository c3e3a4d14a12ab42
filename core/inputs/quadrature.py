"""Weighted random points for averages over the inputs."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from core.arrays import Array, rms
from core.inputs.joint import Joint

_MOST_POINTS, _LEAST_POINTS, _CELLS = 2000, 400, 60_000


@dataclass(frozen=True, eq=False)
class Quadrature:
    """They reach further out than plain random points, and the weights make up for it."""

    z: Array
    weights: Array

    @classmethod
    def standard(cls, joint: Joint) -> "Quadrature":
        count = int(np.clip(_CELLS // joint.size, _LEAST_POINTS, _MOST_POINTS))
        return cls.of(joint, count, np.random.default_rng([0, 0, 0, 0, 1]))  # a stream that no study's points use

    @classmethod
    def of(cls, joint: Joint, count: int, rng: np.random.Generator) -> "Quadrature":
        # The same squared distance is added whatever the number of inputs, so the weights stay even.
        normal, variance = rng.standard_normal((count, joint.size)), 1 + 1.5 / joint.size
        z = joint.from_latent(joint.colour(np.sqrt(variance) * normal, rng.random((count, len(joint.blocks)))))
        return cls(z, special.softmax((1 - variance) * np.sum(normal**2, axis=1) / 2))

    def rms(self, values: Array) -> float:
        return rms(values, self.weights)

    def std(self, values: Array) -> float:
        return self.rms(values - self.weights @ values)
