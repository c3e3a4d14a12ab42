"""One output's model as a function of states."""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array, safe_std
from core.reliability.states import States, StateSpace
from core.settings import Output
from core.surrogates.models import Link, Model, Regression
from core.surrogates.surrogate import Surrogate

# A sample takes about this long, and has at most this many points.
_MICROSECONDS, _MOST_POINTS = 3e5, 2**16.5


@dataclass(frozen=True)
class Response:
    """sign · (model + bias + kept · scatter · ε) + shift · uncertainty, in model units. ε is a state's last coordinate.

    A lower limit is handled as an upper limit of the response with sign −1.
    model_spread: the standard deviation without scatter. points: the size of the samples that measure it.
    held_out: (2, runs), held-out predictions and the results, where those tell of this model's bias.
    """

    space: StateSpace
    model: Model
    link: Link
    model_spread: float
    points: int
    sign: int = 1
    kept: float = 1.0
    shift: float = 0.0
    bias: float = 0.0
    held_out: Array | None = None

    @classmethod
    def of(cls, space: StateSpace, surrogate: Surrogate, *, outputs: int = 1) -> "Response":
        """The more `outputs` share the work, the smaller the samples."""
        model, z = surrogate.model, space.inputs(space.latent(space.draw(256, np.random.default_rng(0))))
        spread = safe_std(model(z)) or safe_std(model(surrogate.z))
        affordable = min(_MICROSECONDS / model.microseconds, _MOST_POINTS) / math.sqrt(outputs)
        points, held_out = 2 ** max(12 if space.width < 1200 else 11, int(math.log2(affordable))), None
        if isinstance(model, Regression) and not surrogate.link.has_rails:
            held_out = surrogate.link.forward(np.array([surrogate.held_out.predicted, surrogate.held_out.simulated]))
        return cls(space, model, surrogate.link, spread, points, held_out=held_out)

    @property
    def spread(self) -> float:
        return math.hypot(self.model_spread, self.model.scatter)

    @property
    def is_constant(self) -> bool:
        return self.spread == 0

    def __neg__(self) -> "Response":
        return replace(self, sign=-self.sign)

    def toward(self, threshold: float) -> "Response":
        """One that passes the threshold in the same states, and has a slope that leads there from all others."""
        model = self.model.limit_state(self.sign * threshold, self.sign, self.spread)
        return self if model is self.model else replace(self, model=model)

    def inputs(self, states: States) -> Array:
        return self.space.inputs(self.space.latent(states))

    def at(self, z: Array, noise: Array) -> Array:
        return self.sign * (self.model.perturbed(z, self.kept * noise, self.sign * self.shift) + self.bias)

    def __call__(self, states: States) -> Array:
        return self.at(self.inputs(states), states.white[:, -1])

    def gradient(self, states: States) -> Array:
        """With respect to the latent v."""
        latent = self.space.latent(states)
        slopes = self.model.perturbed_gradient(self.space.inputs(latent), self.kept * states.white[:, -1])
        slopes[:, -1] *= self.kept
        return self.sign * self.space.chain(latent, slopes)

    def user_value(self, value: float) -> float:
        """The output at this value of the response, kept finite."""
        with np.errstate(over="ignore"):
            return float(np.nan_to_num(self.link.backward(np.array([self.sign * value])))[0])

    def sides(self, output: Output) -> dict[str, tuple["Response", float]]:
        """For each limit that is set, "lower" or "upper": the response that exceeds it, and the threshold."""
        return {
            side: (replace(self, sign=sign), self.link.threshold(limit, sign))
            for side, (sign, limit) in output.limits.items()
        }
