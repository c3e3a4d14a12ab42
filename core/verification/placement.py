"""At which conditions and variables the runs of a verification are simulated.

The variables are set. The corners are drawn like one more input, and each gets an estimate of its own. A part that
measures is simulated at the operating condition where the model puts it nearest to a limit, or furthest past one.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from core.answers.sections import at_settings
from core.answers.study import FittedStudy
from core.arrays import Array, Ints, Mask
from core.controls import Limits
from core.space import Value
from core.surrogates.models import Section


class Placement:
    """`study` is the plain study that stands for `whole`, which it is if there are no conditions or variables."""

    def __init__(self, whole: FittedStudy, variables: Mapping[str, Value] | None = None) -> None:
        self.whole, self._controls = whole, whole.controls
        self._design = self._controls.setting(variables or {})
        self._corners = self._controls.combinations(self._design, self._controls.corners)
        self.corners = len(self._corners)

    @cached_property
    def study(self) -> FittedStudy:
        if not self.whole.joint.has_controls:
            return self.whole
        controls = self._controls
        limits = Limits(controls, self.whole.outputs, self.whole.surrogates, "corner")
        settings = {}
        for name in self.whole.surrogates:
            own = [limit for limit in limits.all if limit.output == name]
            found = [limits.contenders(limit, self._design, controls.operating, thorough=True) for limit in own]
            settings[name] = np.unique(np.vstack(found or [self._design]), axis=0)
        return at_settings(self.whole, settings, "corner")

    def holds(self, x: Array) -> Mask:
        """The runs that are of this design."""
        places = self._controls.variables
        return np.asarray(np.all(self._controls.of(x)[:, places] == self._design[places], axis=1))

    def corner_of(self, x: Array) -> Ints:
        places = self._controls.corners
        return np.asarray(np.all(self._controls.of(x)[:, None, places] == self._corners[:, places], 2).argmax(axis=1))

    def corner(self, number: int) -> dict[str, Value]:
        return self._controls.space.shown(self._corners[number], self._controls.corners)

    def points(self, z: Array) -> Array:
        """x, at the worst operating condition for each."""
        study, controls = self.study, self._controls
        x = study.joint.unstandardise(z)
        settings, nearest = controls.of(x), np.full(len(z), -np.inf)
        settings[:, controls.operating] = self._design[controls.operating]
        settings[:, controls.variables] = self._design[controls.variables]
        for output, response in study.modelled() if len(controls.operating) else ():
            for signed, threshold in response.sides(output).values() if response.model_spread else ():
                side = signed.toward(threshold)
                assert isinstance(side.model, Section)
                excess = (side.at(z, np.zeros(len(z))) - threshold) / side.spread
                worst = self.whole.joint.unstandardise(side.model.embedded(z))
                self.copy_operating(x, worst, excess > nearest)
                nearest = np.maximum(nearest, excess)
        return x

    def anywhere(self, x: Array, rows: Mask, seed: int) -> None:
        """Moves these rows to operating conditions spread evenly over all."""
        if len(self._controls.operating):
            self.copy_operating(x, self._controls.even(0, len(x), seed), rows)

    def copy_operating(self, x: Array, source: Array, rows: Mask) -> None:
        """source: points or settings, a row for each of x."""
        from_the_end = self._controls.operating - self._controls.space.size
        x[np.ix_(rows, from_the_end)] = source[np.ix_(rows, from_the_end)]

    def modelled(self, name: str, x: Array) -> Array:
        """The model's value at each point's own conditions."""
        return self.whole.surrogates[name].model(self.whole.joint.standardise(x))
