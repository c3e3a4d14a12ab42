"""Between an output's own values and those that its model works in."""

import math
from dataclasses import dataclass

import numpy as np

from core.arrays import Array

# exp of anything larger would overflow when squared.
MAX_LOG = 350.0


@dataclass(frozen=True)
class Link:
    """output = clip(model, low, high), or the exponential of that. The rails `low` and `high` are in model units."""

    log: bool = False
    low: float = -math.inf
    high: float = math.inf

    @property
    def has_rails(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    def forward(self, y: Array) -> Array:
        if not self.log:
            return y
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0))

    def clip(self, values: Array) -> Array:
        return np.clip(values, self.low, self.high) if self.has_rails else values

    def backward(self, values: Array) -> Array:
        return np.exp(np.minimum(self.clip(values), MAX_LOG)) if self.log else self.clip(values)

    def misses(self, values: Array, errors: Array) -> Array:
        """The errors of the model's values, in the output's units."""
        errors = np.minimum(errors, 10) if self.log else errors
        return (self.backward(values + errors) - self.backward(values - errors)) / 2

    def threshold(self, limit: float, sign: int) -> float:
        """What sign · model must exceed for the output to pass the limit; infinite if it always or never does."""
        value = sign * float(self.forward(np.array([limit]))[0])
        least, most = sorted((sign * self.low, sign * self.high))
        return math.inf if value >= most else -math.inf if value < least else value
