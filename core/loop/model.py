"""A study's model: a surrogate for each output."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from core.arrays import Array, pack, unpack
from core.distributions import Joint
from core.errors import InputError
from core.loop.storage import restore_surrogates, store_surrogates
from core.solvers.figures import FEW_RESULTS
from core.solvers.surrogate import Surrogate

# In standard deviations. Further out, powers of an input overflow.
MAX_DISTANCE = 1e4


@dataclass(frozen=True, eq=False)
class Model:
    """names: all outputs; one with too few results has no surrogate. notes: warnings by output, beyond its surrogate's.

    samples: the results that the fit was given, failed ones too. basis: the report of the basis, if one was used.
    """

    joint: Joint
    names: list[str]
    surrogates: dict[str, Surrogate]
    notes: dict[str, list[str]]
    samples: int
    basis: dict[str, Any] | None

    def summary(self) -> dict[str, Any]:
        outputs, warnings = {}, list(self.basis["warnings"]) if self.basis else []
        unfitted: dict[str, Any] = dict.fromkeys(("mean", "std", "error", "solver", "order"))
        unfitted |= {"outliers": [], "warnings": []}
        for name in self.names:
            entry = self.surrogates[name].summary() if name in self.surrogates else unfitted
            outputs[name] = entry | {"warnings": [*self.notes[name], *entry["warnings"]]}
            warnings += [f"{name}: {warning}" for warning in outputs[name]["warnings"]]
        return {"samples": self.samples, "outputs": outputs, "warnings": warnings, "basis": self.basis}

    def converged(self, tolerance: float) -> bool:
        """On held-out error alone, and only once there are enough results to believe it."""
        fits = self.surrogates.values()
        return len(fits) == len(self.names) and all(f.error < tolerance and len(f.ids) >= FEW_RESULTS for f in fits)

    def predict(self, x: Array, *, intervals: bool = True) -> dict[str, Any]:
        """x: (n, d) in the user's units."""
        with np.errstate(over="ignore"):
            z = self.joint.standardise(x)
        for row, column in np.argwhere(~(np.abs(z) <= MAX_DISTANCE))[:1]:
            raise InputError(
                f"inputs.{self.joint.names[column]}[{row}]: {x[row, column]:g} is over {MAX_DISTANCE:g} standard "
                f"deviations from its mean, {self.joint.mean[column]:g}; check the units"
            )
        far = np.any((x < self.joint.low) | (x > self.joint.high), axis=1)
        outputs: dict[str, list[float | None]] = {name: [None] * len(x) for name in self.names}
        bounds = {}
        for name, surrogate in self.surrogates.items():
            far |= surrogate.extrapolated(z)
            with np.errstate(over="ignore", invalid="ignore"):
                outputs[name] = _listed(surrogate.predict(z))
                if intervals:
                    bounds[name] = dict(zip(("low", "high"), map(_listed, surrogate.interval(z)), strict=True))
        return {"outputs": outputs, "intervals": bounds if intervals else None, "extrapolated": far.tolist()}

    def held_out(self) -> dict[str, Any]:
        return {
            name: {field: values.tolist() for field, values in vars(surrogate.held_out).items()}
            for name, surrogate in self.surrogates.items()
        }

    def to_bytes(self) -> bytes:
        plain = {"names": self.names, "notes": list(self.notes.items()), "samples": self.samples, "basis": self.basis}
        return pack(plain | {"surrogates": store_surrogates(self.surrogates)})

    @classmethod
    def from_bytes(cls, stored: bytes, joint: Joint) -> "Model":
        tree = unpack(stored)
        surrogates = restore_surrogates(tree["surrogates"], joint)
        return cls(joint, tree["names"], surrogates, dict(tree["notes"]), tree["samples"], tree["basis"])


def _listed(values: Array) -> list[float | None]:
    """JSON has no infinity."""
    return list(np.where(np.isfinite(values), values, np.array(None)).tolist())
