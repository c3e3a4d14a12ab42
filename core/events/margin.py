"""A quantity against a limit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Array, Mask, safe_std
from core.events.event import Event
from core.surrogates.models import Link, Model

# In standard deviations: how far off a limit is that the model never passes, or always does.
FAR = 1e6


@dataclass(frozen=True, eq=False)
class Quantity:
    """A number for a chip at a setting: the output at `column` of the results. It may have no model yet.

    spread: that of the model over all its runs.
    """

    name: str
    column: int
    model: Model | None
    link: Link
    spread: float

    @classmethod
    def fitted(cls, name: str, column: int, model: Model, link: Link, runs: Array) -> "Quantity":
        return cls(name, column, model, link, safe_std(model(runs)))


@dataclass(frozen=True, eq=False)
class Margin(Event):
    """The quantity is above `limit` for sign 1, or below it for sign −1. A run that gives no value breaks it too.

    unit: what counts as one standard deviation, in the model's units.
    """

    quantity: Quantity
    sign: int
    limit: float
    unit: float

    @property
    def side(self) -> str:
        return "upper" if self.sign > 0 else "lower"

    @cached_property
    def threshold(self) -> float:
        """What sign · model must exceed. It is infinite beyond a rail, and with no model."""
        return self.quantity.link.threshold(self.limit, self.sign) if self.quantity.model else math.inf

    @cached_property
    def _model(self) -> Model | None:
        if self.quantity.model is None or math.isinf(self.threshold):
            return None
        return self.quantity.model.limit_state(self.sign * self.threshold, self.sign, self.unit)

    def perturbed(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        if self._model is None:
            return np.full(len(z), math.copysign(FAR, -self.threshold))
        return (self.sign * self._model.perturbed(z, noise, self.sign * shift) - self.threshold) / self.unit

    def perturbed_gradient(self, z: Array, noise: Array) -> Array:
        if self._model is None:
            return np.zeros((len(z), z.shape[1] + 1))
        return self.sign / self.unit * self._model.perturbed_gradient(z, noise)

    def uncertainty(self, z: Array) -> Array:
        return self._model.uncertainty(z) / self.unit if self._model else np.zeros(len(z))

    def covariance(self, z: Array) -> Array:
        return self._model.covariance(z) / self.unit / self.unit if self._model else np.zeros((len(z), len(z)))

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
    def microseconds(self) -> float:
        return self._model.microseconds if self._model else 0.0
