"""What every answer and every design is written against. Points z are rows: (n, d)."""

from abc import abstractmethod
from typing import Protocol

import numpy as np

from core.arrays import Array


class Prediction(Protocol):
    """Of the simulator, with how far the simulator may be from it."""

    @abstractmethod
    def uncertainty(self, z: Array) -> Array:
        """The RMS of simulator minus model, noise included."""

    @abstractmethod
    def covariance(self, z: Array) -> Array:
        """(n, n), of the part of that error which more runs would remove."""

    @abstractmethod
    def perturbed(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        """The prediction, with `noise` times the scatter, and moved up by `shift` times the uncertainty."""

    @abstractmethod
    def perturbed_gradient(self, z: Array, noise: Array) -> Array:
        """Of `perturbed`, by z and last by the noise: (n, d + 1)."""

    def __call__(self, z: Array) -> Array:
        return self.perturbed(z)

    def gradient(self, z: Array) -> Array:
        return self.perturbed_gradient(z, np.zeros(len(z)))[:, :-1]
