"""One output's fitted model, with what the fit found out about it."""

from dataclasses import dataclass
from typing import Any

from core.arrays import Array, Ints
from core.findings import Finding
from core.polynomials.polynomial import Polynomial
from core.settings import Transform
from core.surrogates.models import Link, Model, Regression


@dataclass(frozen=True)
class FitStatistics:
    """Under the study's distribution and in the user's units. Each uncertainty is one standard error.

    std: the output's, with what the model misses. model_std: the model's own.
    error: the RMS prediction error on new points, over the output's standard deviation.
    """

    mean: float
    std: float = 0.0
    model_std: float = 0.0
    error: float = 0.0
    mean_uncertainty: float = 0.0
    std_uncertainty: float = 0.0


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Predictions by models that had not seen these results, in the user's units."""

    ids: Ints
    predicted: Array
    simulated: Array


@dataclass(frozen=True, eq=False)
class Surrogate:
    """ids, z: the results that the fit used. facts: more for the summary.

    support: the basis functions in use, where CoSaMP made the fit. contests: what the next fit may reuse.
    """

    model: Model
    link: Link
    transform: Transform
    figures: FitStatistics
    ids: Ints
    z: Array
    outliers: list[int]
    findings: list[Finding]
    held_out: HeldOut
    facts: dict[str, Any]
    support: Ints | None
    contests: dict[str, Any]

    @property
    def polynomial(self) -> Polynomial | None:
        """The model, if it is one polynomial of z with no rail."""
        return self.model.polynomial if isinstance(self.model, Regression) and not self.link.has_rails else None

    @property
    def is_undetermined(self) -> bool:
        return any(piece.gaps for piece in self.model.pieces)

    def predict(self, z: Array) -> Array:
        return self.link.backward(self.model(z))

    def interval(self, z: Array) -> tuple[Array, Array]:
        """Holds 95% of new results, in the user's units."""
        low, high = (self.link.backward(self.model.perturbed(z, shift=side * self.model.reach)) for side in (-1, 1))
        return low, high

    def summary(self) -> dict[str, Any]:
        plain = {"transform": self.transform, "outliers": self.outliers, "samples": len(self.ids)}
        return vars(self.figures) | plain | self.facts
