"""What a verification covers: one design, at every corner, operating condition and lot."""

from collections.abc import Mapping

import numpy as np

from core.answers.study import FittedStudy
from core.arrays import Array, Ints, Mask
from core.events import AnyOf, Datasheet, Event
from core.reliability.states import StateSpace
from core.space import Value


class Scope:
    """A stratum is a corner at an operating condition. `strata` holds their settings, corner by corner.

    events: what the simulator decides: the failure of each of the limited `outputs`, and last of any.
    lots: the probability of each component of the mixtures, of which `slots` marks those of one mixture.
    """

    def __init__(self, study: FittedStudy, variables: Mapping[str, Value] | None = None) -> None:
        self.study, self.controls, self.space = study, study.controls, StateSpace(study.joint.random)
        controls, self.design = self.controls, self.controls.setting(variables or {})
        self._places = np.r_[controls.corners, controls.operating]
        self.corners = controls.combinations(self.design, controls.corners)
        self.strata = controls.combinations(self.design, self._places)
        self.conditions = len(self.strata) // len(self.corners)
        self.lots, self.slots = self.space.weights, self.space.slots
        if not self.slots:
            self.lots, self.slots = np.ones(1), [slice(0, 1)]
        self.columns = [column for column, output in enumerate(study.outputs) if output.limits]
        self.outputs = [study.outputs[column] for column in self.columns]
        margins = Datasheet(controls, study.outputs, {}).margins
        own = [AnyOf(tuple(each for each in margins if each.quantity.column == column)) for column in self.columns]
        self.events: list[Event] = [*own, AnyOf(tuple(own))]

    def holds(self, x: Array) -> Mask:
        """The runs that are of this design."""
        places = self.controls.variables
        return np.asarray(np.all(self.controls.of(x)[:, places] == self.design[places], axis=1))

    def stratum_of(self, x: Array) -> Ints:
        """A value inside a range belongs to the nearest of its ends and its middle."""
        strata, settings = np.zeros(len(x), dtype=np.int64), self.controls.of(x)
        for place in self._places:
            values = np.unique(self.strata[:, place])
            strata = strata * len(values) + np.searchsorted((values[1:] + values[:-1]) / 2, settings[:, place])
        return strata

    def lots_of(self, chips: Array) -> Array:
        """(n, components): 1 for the likeliest of each mixture."""
        latent, space = self.space.joint.to_latent(chips), self.space
        likeliest = [group.component_logpdf(latent[:, columns]).argmax(axis=1) for group, columns in space.mixtures]
        return space.indicators(np.array(likeliest, dtype=np.int64).reshape(-1, len(chips)).T)

    def corner(self, number: int) -> dict[str, Value]:
        return self.controls.space.shown(self.corners[number], self.controls.corners)
