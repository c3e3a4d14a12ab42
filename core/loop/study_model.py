"""A study's model: a surrogate for each output."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from core.arrays import Array, pack, unpack
from core.data import Data
from core.errors import InputError
from core.findings import Finding, with_warnings
from core.inputs import Joint
from core.loop import storage, storage_format1
from core.settings import FEW_RESULTS
from core.surrogates.extent import Extent
from core.surrogates.surrogate import Surrogate

# In standard deviations. Further out, powers of an input overflow.
MAX_DISTANCE = 1e4


@dataclass(frozen=True, eq=False)
class StudyModel:
    """names: all outputs; one with too few results has no surrogate. notes: findings beyond the surrogates' own.

    samples: the results that the fit was given, failed ones too. basis: the report of the basis, if one was used.
    """

    joint: Joint
    names: list[str]
    surrogates: dict[str, Surrogate]
    notes: list[Finding]
    samples: int
    basis: dict[str, Any] | None

    @property
    def findings(self) -> list[Finding]:
        of_basis = [Finding("basis", text) for text in self.basis["warnings"]] if self.basis else []
        return [*of_basis, *self.notes, *(each for fit in self.surrogates.values() for each in fit.findings)]

    def summary(self) -> dict[str, Any]:
        findings, outputs = self.findings, {}
        for name in self.names:
            unfitted: dict[str, Any] = {"outliers": []}
            unfitted |= dict.fromkeys(("mean", "std", "error", "solver", "order"))
            entry = self.surrogates[name].summary() if name in self.surrogates else unfitted
            outputs[name] = entry | {"warnings": [each.text for each in findings if each.output == name]}
        return {"samples": self.samples, "outputs": outputs, "basis": self.basis} | with_warnings(findings)

    def converged(self, tolerance: float) -> bool:
        """On held-out error alone, and only once there are enough results, spread well enough, to believe it."""
        return len(self.surrogates) == len(self.names) and all(
            fit.figures.error < tolerance and len(fit.ids) >= FEW_RESULTS and not fit.is_undetermined
            for fit in self.surrogates.values()
        )

    @cached_property
    def _extents(self) -> list[Extent]:
        return [Extent(self.joint, surrogate) for surrogate in self.surrogates.values()]

    def predict(self, x: Array, *, intervals: bool = True) -> dict[str, Any]:
        """x: (n, d) in the user's units."""
        z = self._checked(x)
        far = np.any([self.joint.space.out_of_range(x), *(extent.excludes(z) for extent in self._extents)], axis=0)
        outputs: dict[str, list[float | None]] = {name: [None] * len(x) for name in self.names}
        bounds = {}
        for name, surrogate in self.surrogates.items():
            with np.errstate(over="ignore", invalid="ignore"):
                outputs[name] = _listed(surrogate.predict(z))
                if intervals:
                    bounds[name] = dict(zip(("low", "high"), map(_listed, surrogate.interval(z)), strict=True))
        return {"outputs": outputs, "intervals": bounds if intervals else None, "extrapolated": far.tolist()}

    def _checked(self, x: Array) -> Array:
        space = self.joint.space
        for row, place in np.argwhere(space.moved_constants(x))[:1]:
            raise InputError(
                f"inputs.{space.names[place]}[{row}]: this input is a constant, {space.coordinates[place].centre:g}, "
                f"so the model knows nothing of {x[row, place]:g}"
            )
        with np.errstate(over="ignore"):
            z = space.standardise(x)
        for row, column in np.argwhere(~(np.abs(z) <= MAX_DISTANCE))[:1]:
            place = space.varying[column]
            raise InputError(
                f"inputs.{space.names[place]}[{row}]: {x[row, place]:g} is over {MAX_DISTANCE:g} standard "
                f"deviations from its mean, {space.coordinates[place].centre:g}; check the units"
            )
        return z

    def held_out(self) -> dict[str, Any]:
        return {
            name: {field: values.tolist() for field, values in vars(surrogate.held_out).items()}
            for name, surrogate in self.surrogates.items()
        }

    def to_bytes(self, kept: Data | None = None) -> bytes:
        """The points of the `kept` results are left out, and `from_bytes` must then be able to look them up."""
        plain = {"names": self.names, "samples": self.samples, "basis": self.basis}
        models = storage.store(self.surrogates, self.joint, kept)
        return pack(plain | {"findings": [asdict(each) for each in self.notes], "models": models})

    @classmethod
    def from_bytes(cls, stored: bytes, joint: Joint, look_up: storage.LookUp | None = None) -> "StudyModel":
        tree = unpack(stored)
        if "models" in tree:
            surrogates = storage.restore(tree["models"], joint, look_up)
            notes = [Finding(**each) for each in tree["findings"]]
        else:
            surrogates, notes = storage_format1.restore(tree, joint)
        return cls(joint, tree["names"], surrogates, notes, tree["samples"], tree["basis"])


def _listed(values: Array) -> list[float | None]:
    """JSON has no infinity."""
    return list(np.where(np.isfinite(values), values, np.array(None)).tolist())
