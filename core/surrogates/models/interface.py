"""What every answer and every design is written against. Points z are rows: (n, d)."""

from typing import TYPE_CHECKING, Protocol

from core.arrays import Array

if TYPE_CHECKING:
    from core.surrogates.models.regression import Regression


class Function(Protocol):
    def __call__(self, z: Array) -> Array:
        """(n,)."""

    def gradient(self, z: Array) -> Array:
        """(n, d)."""

    @property
    def microseconds(self) -> float:
        """Roughly what one value costs. Sample sizes follow from it, never from a clock."""


class Model(Function, Protocol):
    """A prediction of the simulator, and how far the simulator may be from it."""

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

    def uncertainty(self, z: Array) -> Array:
        """The RMS of simulator minus model, noise included."""

    def covariance(self, z: Array) -> Array:
        """(n, n), of the part of that error which more runs would remove."""

    def perturbed(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        """The prediction, with `noise` times the scatter, and moved up by `shift` times the uncertainty."""

    def perturbed_gradient(self, z: Array, noise: Array) -> Array:
        """Of `perturbed`, by z and last by the noise: (n, d + 1)."""

    def limit_state(self, threshold: float, sign: int, unit: float) -> "Model":
        """A continuous model that passes the threshold wherever this one does, upwards for sign 1 or else downwards.

        A search for rare failures needs a slope to follow. `unit` is the output's standard deviation.
        """
