"""One output's model as a function of states."""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.basis.polynomial import Polynomial
from core.settings import Output
from core.solvers.surrogate import Surrogate
from core.tails.space import Space, States

# Below this share of the output's spread, scatter is the fit's rounding, and would only blur a hard bound.
_EXACT = 1e-4


def safe_std(values: Array) -> float:
    """Exactly 0 for equal values, and never lost to underflow."""
    width = float(np.ptp(values))
    return width * float(np.std((values - values[0]) / width)) if width else 0.0


def microseconds(polynomial: Polynomial) -> float:
    """Roughly what one sample costs to draw and evaluate. Sample sizes follow from it, never from a clock."""
    size = len(polynomial.linear)
    ridges = len(polynomial.directions) * (5e-5 * size + 1.5e-3 * polynomial.ridges.shape[1])
    return float(0.5 + 0.04 * size + ridges + 5e-3 * polynomial.terms.inputs.size)


@dataclass(frozen=True)
class Response:
    """sign · (polynomial + scatter · ε) in the model's transformed units, where ε is a state's last coordinate.

    A lower limit is handled as an upper limit of the response with sign −1.
    `points` is the size of the samples that measure it.
    """

    space: Space
    surrogate: Surrogate
    scatter: float
    spread: float
    points: int
    sign: int = 1

    @classmethod
    def of(cls, space: Space, surrogate: Surrogate, *, outputs: int = 1) -> "Response":
        """The scatter is the model's typical error. The more `outputs` share the work, the smaller the samples."""
        z = space.inputs(space.latent(space.draw(256, np.random.default_rng(0))))
        values = surrogate.polynomial(z)
        spread, scatter = safe_std(values), float(np.median(surrogate.uncertainty(z)))
        affordable = min(3e5 / microseconds(surrogate.polynomial), 2**16.5) / math.sqrt(outputs)
        points = 2 ** max(12 if space.width < 1200 else 11, int(math.log2(affordable)))
        return cls(space, surrogate, scatter * (scatter > _EXACT * spread), math.hypot(spread, scatter), points)

    @property
    def is_constant(self) -> bool:
        return self.spread == 0

    def __neg__(self) -> "Response":
        return replace(self, sign=-self.sign)

    def inputs(self, states: States) -> Array:
        return self.space.inputs(self.space.latent(states))

    def at(self, z: Array, noise: Array) -> Array:
        return np.asarray(self.sign * (self.surrogate.polynomial(z) + self.scatter * noise))

    def __call__(self, states: States) -> Array:
        return self.at(self.inputs(states), states.white[:, -1])

    def gradient(self, states: States) -> Array:
        """With respect to the latent v."""
        latent = self.space.latent(states)
        slopes = self.space.chain(latent, self.surrogate.polynomial.gradient(self.space.inputs(latent)))
        return np.asarray(self.sign * np.column_stack([slopes, np.full(len(states), self.scatter)]))

    def threshold(self, limit: float) -> float:
        """The response's value at a limit in the user's units; infinite if a logarithm never gets there."""
        if self.surrogate.transform == "log" and limit <= 0:
            return -self.sign * math.inf
        return self.sign * float(self.surrogate.forward(np.array([limit]))[0])

    def user_value(self, value: float) -> float:
        """The inverse of `threshold`, kept finite."""
        with np.errstate(over="ignore"):
            return float(np.nan_to_num(self.surrogate.backward(np.array([self.sign * value])))[0])

    def sides(self, output: Output) -> dict[str, tuple["Response", float]]:
        """For each limit that is set, "lower" or "upper": the response that exceeds it, and the threshold."""
        pairs = {"lower": (-self, output.lower), "upper": (self, output.upper)}
        return {side: (signed, signed.threshold(limit)) for side, (signed, limit) in pairs.items() if limit is not None}
