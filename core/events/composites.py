"""Events made of others."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.arrays import Array, Ints, Mask
from core.events.embedding import Embedding
from core.events.event import Event
from core.events.margin import Margin


@dataclass(frozen=True, eq=False)
class AnyOf(Event):
    """A series system, such as the lines of a datasheet. The same runs decide all its parts."""

    parts: tuple[Event, ...]

    def _table(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        return np.array([part.perturbed(z, noise, shift) for part in self.parts])

    def _of_worst(self, z: Array, noise: Array | float, each: Callable[[Event, Mask], Array], found: Array) -> Array:
        worst = self._table(z, noise).argmax(axis=0)
        for place in np.unique(worst):
            found[worst == place] = each(self.parts[place], worst == place)
        return found

    def perturbed(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        return np.asarray(self._table(z, noise, shift).max(axis=0))

    def perturbed_gradient(self, z: Array, noise: Array) -> Array:
        slopes = np.empty((len(z), z.shape[1] + 1))
        return self._of_worst(z, noise, lambda part, rows: part.perturbed_gradient(z[rows], noise[rows]), slopes)

    def uncertainty(self, z: Array) -> Array:
        return self._of_worst(z, 0.0, lambda part, rows: part.uncertainty(z[rows]), np.empty(len(z)))

    def covariance(self, z: Array) -> Array:
        """The errors of different parts are taken as unrelated."""
        return self._of_worst(z, 0.0, lambda part, rows: (part.covariance(z) * rows)[rows], np.empty((len(z), len(z))))

    def runs(self, z: Array) -> tuple[Array, Array]:
        points, values = self.parts[0].runs(z)
        return points, np.max([values, *(part.runs(z)[1] for part in self.parts[1:])], axis=0)

    def outcome(self, values: Array, crashed: Mask) -> Mask:
        return np.asarray(np.any([part.outcome(values, crashed) for part in self.parts], axis=0))

    @cached_property
    def modes(self) -> tuple[Event, ...]:
        return tuple(mode for part in self.parts for mode in part.modes)

    @property
    def margins(self) -> tuple[Margin, ...]:
        return tuple(margin for part in self.parts for margin in part.margins)

    @property
    def microseconds(self) -> float:
        return sum(part.microseconds for part in self.parts)


@dataclass(frozen=True, eq=False)
class WorstOver(Event):
    """The event happens at any of some settings, such as all operating conditions, or at just one.

    settings: a base for each. contenders: those that the models put worst for some chip, which alone they evaluate.
    """

    event: Event
    settings: Embedding
    contenders: Ints

    def _table(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        return np.array([self.event.perturbed(self.settings(z, row), noise, shift) for row in self.contenders])

    def at_worst(self, z: Array, noise: Array | float = 0.0) -> Array:
        """The models' z, with each chip at its own worst setting."""
        worst = self._table(z, noise).argmax(axis=0) if len(self.contenders) > 1 else 0
        return self.settings(z, self.contenders[worst])

    def perturbed(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        return np.asarray(self._table(z, noise, shift).max(axis=0))

    def perturbed_gradient(self, z: Array, noise: Array) -> Array:
        return self.settings.chain(self.event.perturbed_gradient(self.at_worst(z, noise), noise))

    def uncertainty(self, z: Array) -> Array:
        return self.event.uncertainty(self.at_worst(z))

    def covariance(self, z: Array) -> Array:
        return self.event.covariance(self.at_worst(z))

    def runs(self, z: Array) -> tuple[Array, Array]:
        each = [self.event.runs(self.settings(z, row)) for row in range(len(self.settings.bases))]
        return np.hstack([points for points, _ in each]), np.hstack([values for _, values in each])

    def outcome(self, values: Array, crashed: Mask) -> Mask:
        return self.event.outcome(values, crashed)

    @cached_property
    def modes(self) -> tuple[Event, ...]:
        return tuple(replace(self, event=mode) for mode in self.event.modes)

    @property
    def margins(self) -> tuple[Margin, ...]:
        return self.event.margins

    @property
    def microseconds(self) -> float:
        return self.event.microseconds * len(self.contenders)
