"""An event as a function of states, which is what the samplers work on."""

from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array, safe_std
from core.events import Event
from core.reliability.states import States, StateSpace


@dataclass(frozen=True)
class LimitState:
    """sign · event, with `noise` times the models' scatter, moved up by `shift` times their uncertainty.

    spread: its standard deviation. points: the size of the samples that measure it.
    """

    space: StateSpace
    event: Event
    spread: float
    points: int
    sign: int = 1
    noise: float = 0.0
    shift: float = 0.0

    @classmethod
    def of(cls, space: StateSpace, event: Event, points: int) -> "LimitState":
        z = space.inputs(space.latent(space.draw(256, np.random.default_rng(0))))
        return cls(space, event, safe_std(event(z)), points)

    def __neg__(self) -> "LimitState":
        return replace(self, sign=-self.sign)

    def inputs(self, states: States) -> Array:
        return self.space.inputs(self.space.latent(states))

    def __call__(self, states: States) -> Array:
        noise = self.noise * states.white[:, -1]
        return self.sign * self.event.perturbed(self.inputs(states), noise, self.sign * self.shift)

    def gradient(self, states: States) -> Array:
        """With respect to the latent v."""
        latent = self.space.latent(states)
        slopes = self.event.perturbed_gradient(self.space.inputs(latent), self.noise * states.white[:, -1])
        slopes[:, -1] *= self.noise
        return self.sign * self.space.chain(latent, slopes)
