"""What the estimator, the planner and the verifier are written against. Chips z are rows: (n, d)."""

from abc import ABC, abstractmethod

import numpy as np

from core.arrays import Array, Mask


class Event(ABC):
    """Something that may happen to a chip, such as breaking a limit.

    Under the models it is a limit state: a continuous function that is positive where the event happens, in about
    standard deviations. On the simulator, some runs of the chip decide it.
    """

    @abstractmethod
    def perturbed(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        """The limit state, with `noise` times the models' scatter, and moved up by `shift` times their uncertainty."""

    @abstractmethod
    def perturbed_gradient(self, z: Array, noise: Array) -> Array:
        """By z and last by the noise: (n, d + 1)."""

    @abstractmethod
    def uncertainty(self, z: Array) -> Array:
        """The RMS error of the limit state, noise included."""

    @abstractmethod
    def covariance(self, z: Array) -> Array:
        """(n, n), of the part of that error which more runs would remove."""

    @abstractmethod
    def runs(self, z: Array) -> tuple[Array, Array]:
        """The k runs that decide it for each chip, as the models' z (n, k, D), and the limit state at each (n, k)."""

    @abstractmethod
    def outcome(self, values: Array, crashed: Mask) -> Mask:
        """Whether each chip counts as having the event after each of its runs: (n, k, outputs) → (n, k).

        values: the simulated ones, NaN where there is none. After all of a chip's runs the outcome is the truth.
        """

    @property
    @abstractmethod
    def modes(self) -> tuple["Event", ...]:
        """The ways to fail that the models can tell of. Each is sampled by itself, and the event is any of them."""

    @property
    @abstractmethod
    def microseconds(self) -> float:
        """Roughly what one value costs."""

    def __call__(self, z: Array) -> Array:
        return self.perturbed(z)

    def gradient(self, z: Array) -> Array:
        return self.perturbed_gradient(z, np.zeros(len(z)))[:, :-1]
