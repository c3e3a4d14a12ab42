"""A quantity against a limit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Array, Mask, safe_std
from core.events.event import Event
from core.surrogates.extent import Extent
from core.surrogates.models import Link, Model, Prediction

# In standard deviations: how far off a limit is that the model never passes, or always does.
FAR = 1e6
# Of a quantity's whole spread: the least that one sigma counts for, so that a limit which no random input moves
# is still a number of sigmas away.
LEAST_SLOPE = 1e-6


@dataclass(frozen=True, eq=False)
class Quantity:
    """A number for a chip at a setting: the output at `column` of the results. It may have no model yet.

    spread: that of the model over all its runs. extent: where those lie.
    """

    name: str
    column: int
    model: Model | None
    link: Link
    spread: float
    extent: Extent | None = None

    @classmethod
    def fitted(cls, name: str, column: int, model: Model, link: Link, runs: Array) -> "Quantity":
        return cls(name, column, model, link, safe_std(model(runs)))


@dataclass(frozen=True, eq=False)
class Margin(Event):
    """The quantity is above `limit` for sign 1, or below it for sign −1. A run that gives no value breaks it too.

    unit: what counts as one standard deviation, in the model's units. noise_gain: the model's scatter where
    this margin is used, over its typical one.
    """

    quantity: Quantity
    sign: int
    limit: float
    unit: float
    noise_gain: float = 1.0

    @property
    def side(self) -> str:
        return "upper" if self.sign > 0 else "lower"

    @property
    def scatter(self) -> float:
        """The standard deviation of the limit state's noise."""
        return self.noise_gain * self.quantity.model.scatter / self.unit if self.quantity.model else 0.0

    @cached_property
    def threshold(self) -> float:
        """What sign · model must exceed. It is infinite beyond a rail, and with no model."""
        return self.quantity.link.threshold(self.limit, self.sign) if self.quantity.model else math.inf

    @cached_property
    def _model(self) -> Prediction | None:
        if self.quantity.model is None or math.isinf(self.threshold):
            return None
        return self.quantity.model.limit_state(self.sign * self.threshold, self.sign, self.unit)

    def perturbed(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        if self._model is None:
            return np.full(len(z), math.copysign(FAR, -self.threshold))
        values = self._model.perturbed(z, self.noise_gain * noise, self.sign * shift)
        return (self.sign * values - self.threshold) / self.unit

    def perturbed_gradient(self, z: Array, noise: Array) -> Array:
        if self._model is None:
            return np.zeros((len(z), z.shape[1] + 1))
        slopes = self.sign / self.unit * self._model.perturbed_gradient(z, self.noise_gain * noise)
        slopes[:, -1] *= self.noise_gain
        return slopes

    def uncertainty(self, z: Array) -> Array:
        return self._model.uncertainty(z) / self.unit if self._model else np.zeros(len(z))

    def covariance(self, z: Array) -> Array:
        return self._model.covariance(z) / self.unit / self.unit if self._model else np.zeros((len(z), len(z)))

    def bias(self, level: float) -> float:
        """How far the simulator lies above the limit state, on average, where that is at this level."""
        value, extent = self.sign * (self.threshold + self.unit * level), self.quantity.extent
        return self.sign * extent.bias(value, self.unit) / self.unit if extent else 0.0

    def runs(self, z: Array) -> tuple[Array, Array]:
        return z[:, None], self(z)[:, None]

    def outcome(self, values: Array, crashed: Mask) -> Mask:
        column = self.quantity.column
        broken = crashed[..., column] | (self.sign * values[..., column] > self.sign * self.limit)
        return np.asarray(np.logical_or.accumulate(broken, axis=1))

    @property
    def modes(self) -> tuple[Event, ...]:
        return (self,) if self._model else ()

    @property
    def margins(self) -> tuple["Margin", ...]:
        return (self,)

    @property
    def microseconds(self) -> float:
        return self.quantity.model.microseconds if self.quantity.model and self._model else 0.0


class Level(Margin):
    """Its limit state is sign · model itself, for quantiles. A jump is bridged at `limit`, unless that is NaN."""

    threshold = 0.0

    @cached_property
    def _model(self) -> Prediction | None:
        model = self.quantity.model
        return model.limit_state(self.limit, self.sign, self.unit) if model and not math.isnan(self.limit) else model
