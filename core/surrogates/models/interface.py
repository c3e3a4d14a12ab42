"""What every answer and every design is written against. Points z are rows: (n, d)."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Protocol

import numpy as np

from core.arrays import Array

if TYPE_CHECKING:
    from core.surrogates.models.regression import Regression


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


class Model(Prediction, Protocol):
    @property
    def pieces(self) -> tuple["Regression", ...]:
        """The fits that it is made of: one, or a gate and its two regimes."""

    @property
    def is_continuous(self) -> bool:
        """It has no gate."""

    @property
    def scatter(self) -> float:
        """The typical error, which answers add as noise so that the output does not look narrower than it is."""

    @property
    def reach(self) -> float:
        """A 95% interval's half-width, in units of `uncertainty`."""

    @property
    def microseconds(self) -> float:
        """Roughly what one value costs. Sample sizes follow from it, never from a clock."""

    def limit_state(self, threshold: float, sign: int, unit: float) -> Prediction:
        """A continuous one that passes the threshold wherever this does, upwards for sign 1 or else downwards.

        A search for rare failures needs a slope to follow. `unit` is the output's standard deviation.
        """
