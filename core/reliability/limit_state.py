"""An event as a function of states, which is what the samplers work on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.arrays import Array, safe_std
from core.events import Event
from core.reliability.states import States, StateSpace


@dataclass(frozen=True)
class LimitState:
    """sign · (event + bias), with `noise` times the models' scatter, moved up by `shift` times their uncertainty.

    points: the size of the samples that measure it.
    """

    space: StateSpace
    event: Event
    points: int
    sign: int = 1
    noise: float = 0.0
    shift: float = 0.0
    bias: float = 0.0

    @cached_property
    def spread(self) -> float:
        """Its standard deviation without noise."""
        return safe_std(self.event(self.inputs(self.space.draw(256, np.random.default_rng(0)))))

    def __neg__(self) -> "LimitState":
        return replace(self, sign=-self.sign)

    def inputs(self, states: States) -> Array:
        return self.space.inputs(self.space.latent(states))

    def __call__(self, states: States) -> Array:
        return self.at(self.inputs(states), states.white[:, -1])

    def at(self, z: Array, normal: Array) -> Array:
        return self.sign * (self.event.perturbed(z, self.noise * normal, self.sign * self.shift) + self.bias)

    def gradient(self, states: States) -> Array:
        """With respect to the latent v."""
        latent = self.space.latent(states)
        slopes = self.event.perturbed_gradient(self.space.inputs(latent), self.noise * states.white[:, -1])
        slopes[:, -1] *= self.noise
        return self.sign * self.space.chain(latent, slopes)
