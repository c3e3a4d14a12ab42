"""A study's conditions and variables. A setting is a vector of values for all of them, as they stand in x."""

import itertools
import math
from collections.abc import Collection, Mapping

import numpy as np

from core.arrays import Array, Ints
from core.errors import InputError
from core.events.embedding import Embedding
from core.inputs import Joint
from core.inputs.controls import RANGE_POINTS, number_of
from core.inputs.marginals import Loguniform
from core.space import InputSpace, Role, Value

# Even settings overshoot each range by this share and are clipped, as the worst and the best often lie at an end.
_OVERSHOOT = 0.08


class Controls:
    """corners, operating, conditions, variables: places in a setting."""

    def __init__(self, joint: Joint) -> None:
        self.joint = joint
        self.space = InputSpace([each for each in joint.space.coordinates if each.is_control])
        self.corners, self.operating = self._places("corner"), self._places("operating")
        self.conditions, self.variables = self._places("corner", "operating"), self._places("variable")
        sizes = {group.names[0] for group in joint.groups if isinstance(group.marginals[0], Loguniform)}
        self._is_size = [name in sizes for name in self.space.names]

    def _places(self, *roles: Role) -> Ints:
        return np.flatnonzero([each.role in roles for each in self.space.coordinates])

    def of(self, x: Array) -> Array:
        return x[..., self.joint.space.size - self.space.size :]

    def whole(self, z: Array, settings: Array) -> Array:
        """The model's z, for chips z at a setting each."""
        return np.concatenate([z, self.space.standardise(settings)], axis=-1)

    def embedding(self, settings: Array) -> Embedding:
        """From the random inputs' z, at each of the settings."""
        size = self.joint.random_size
        return Embedding(self.whole(np.zeros((len(settings), size)), settings), slice(size))

    def at_designs(self, z: Array, designs: Array) -> Array:
        """The models' z (..., D), with the variables of these settings. The two are broadcast."""
        is_variable = np.r_[np.zeros(self.joint.random_size, dtype=bool), np.isin(self.space.varying, self.variables)]
        chips = np.zeros((*designs.shape[:-1], self.joint.random_size))
        return np.where(is_variable, self.whole(chips, designs), z)

    def from_unit(self, unit: Array) -> Array:
        """Settings from the unit cube. They are not `snapped` to listed values, but for names."""
        settings = np.empty_like(unit)
        for place, each in enumerate(self.space.coordinates):
            share = unit[..., place]
            if each.labels:
                settings[..., place] = np.minimum(np.floor(share * len(each.labels)), each.high)
            elif each.levels:
                settings[..., place] = np.interp(share, np.linspace(0, 1, len(each.levels)), each.levels)
            elif self._is_size[place]:
                settings[..., place] = each.low ** (1 - share) * each.high**share
            else:
                settings[..., place] = each.low * (1 - share) + each.high * share
        return settings

    def to_unit(self, setting: Array) -> Array:
        unit = np.empty_like(setting)
        for place, (each, value) in enumerate(zip(self.space.coordinates, setting, strict=True)):
            if each.labels:
                unit[place] = (value + 0.5) / len(each.labels)
            elif each.levels:
                unit[place] = np.interp(value, each.levels, np.linspace(0, 1, len(each.levels)))
            elif self._is_size[place]:
                unit[place] = math.log(value / each.low) / math.log(each.high / each.low)
            else:
                unit[place] = (value - each.low) / (each.high - each.low)
        return unit

    def even(self, first: int, count: int, seed: int) -> Array:
        """A stretch of one scrambled Sobol sequence of settings, in which all listed values are equally common."""
        from scipy.stats import qmc  # slow to import

        unit = qmc.Sobol(self.space.size, rng=seed).random_base2((first + count).bit_length())[first : first + count]
        for place, each in enumerate(self.space.coordinates):
            if not each.labels:
                overshoot = 0.5 / max(len(each.levels) - 1, 1) if each.levels else _OVERSHOOT
                unit[:, place] = np.clip(unit[:, place] * (1 + 2 * overshoot) - overshoot, 0, 1)
        return self.space.snapped(self.from_unit(unit))

    def setting(self, given: Mapping[str, Value], field: str = "at") -> Array:
        """With the middle, or a variable's start, for what is not given."""
        setting = self.space.snapped(self.from_unit(np.full(self.space.size, 0.5)))
        for name in given.keys() - set(self.space.names):
            known = ", ".join(self.space.names) or "it has none"
            raise InputError(f"{field}: the study has no condition or variable {name[:200]!r} ({known})")
        for place, each in enumerate(self.space.coordinates):
            if each.name in given:
                setting[place] = number_of(each, given[each.name], field)
            elif each.start is not None:
                setting[place] = each.start
        return setting

    def unset(self, places: Ints, given: Collection[str]) -> Ints:
        return places[[self.space.names[place] not in given for place in places]]

    def combinations(self, setting: Array, places: Ints) -> Array:
        """The setting, with every combination of values at these places. A range gives its ends and its middle."""
        coordinates = [self.space.coordinates[place] for place in places]
        values = [each.levels or np.linspace(each.low, each.high, RANGE_POINTS) for each in coordinates]
        settings = np.tile(setting, (math.prod(map(len, values)), 1))
        settings[:, places] = list(itertools.product(*values))
        return settings
