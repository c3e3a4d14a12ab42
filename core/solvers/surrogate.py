"""One output's fitted model: its polynomial, its statistics and how far to trust it."""

import operator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from core.arrays import Array, Ints, Mask
from core.basis.polynomial import Polynomial
from core.settings import Transform
from core.solvers.calibration import Calibration
from core.solvers.extrapolation import swing
from core.solvers.kernel import Kernel, Posterior

# exp of anything larger would overflow when squared.
MAX_LOG = 350.0


@dataclass(frozen=True, eq=False)
class Part:
    """One solver's share of a blend. With a kernel, the polynomial's directions follow from the data."""

    polynomial: Polynomial
    kernel: Kernel | None


@dataclass(frozen=True, eq=False)
class Predictor:
    """Predictions and their uncertainty. "Transformed units" are the user's, or their natural logarithm."""

    parts: list[Part]
    transform: Transform
    posterior: Posterior
    calibration: Calibration

    @cached_property
    def polynomial(self) -> Polynomial:
        """Of z, in transformed units."""
        return reduce(operator.add, (part.polynomial for part in self.parts))

    def forward(self, y: Array) -> Array:
        if self.transform == "none":
            return y
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0))

    def backward(self, transformed: Array) -> Array:
        return transformed if self.transform == "none" else np.exp(np.minimum(transformed, MAX_LOG))

    def predict(self, z: Array) -> Array:
        return self.backward(self.polynomial(z))

    def uncertainty(self, z: Array) -> Array:
        """The standard deviation of simulator minus polynomial, noise included, in transformed units."""
        calibration, posterior = self.calibration, self.posterior
        within = calibration.scale * np.sqrt(posterior.variance(z) + calibration.floor)
        return np.asarray(np.hypot(within, swing(self.polynomial, posterior.z, calibration.residual, z)))

    @property
    def noise(self) -> float:
        """The part of `uncertainty` that more results will not remove."""
        return self.calibration.scale * float(np.sqrt(self.posterior.kernel.noise + self.calibration.floor))

    def covariance(self, a: Array, b: Array) -> Array:
        """Of the polynomial's error at the points a and b, without noise."""
        return self.calibration.scale**2 * self.posterior.covariance(a, b)

    def interval(self, z: Array) -> tuple[Array, Array]:
        """Holds 95% of new results, in the user's units."""
        centre, width = self.polynomial(z), self.calibration.reach * self.uncertainty(z)
        return self.backward(centre - width), self.backward(centre + width)

    def _measures(self, z: Array) -> Array:
        """Each input's latent value, the prediction, and the log density: (n, d + 2)."""
        joint = self.posterior.kernel.joint
        latent = joint.to_latent(z)
        return np.column_stack([latent, self.polynomial(z), joint.latent_logpdf(latent)])

    @cached_property
    def _covered(self) -> tuple[Array, Array]:
        seen = self._measures(self.posterior.z)
        size = seen.shape[1] - 2
        # Among many inputs some one is always a little past its data, and the log density wanders by √(d/2).
        margin = np.r_[np.full(size, 1.5), 0.15 * np.ptp(seen[:, -2]), 3 + np.sqrt(size / 2)]
        low, high = seen.min(axis=0) - margin, seen.max(axis=0) + margin
        low[:size], high[:size], high[-1] = np.minimum(low[:size], -5), np.maximum(high[:size], 5), np.inf
        return low, high

    def extrapolated(self, z: Array) -> Mask:
        """Far outside the results: in one input, in the prediction, or in how unlikely the point is."""
        measures, (low, high) = self._measures(z), self._covered
        return np.asarray(~np.all((measures >= low) & (measures <= high), axis=1))


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Predictions by models that had not seen these results, in the user's units."""

    ids: Ints
    predicted: Array
    simulated: Array


@dataclass(frozen=True, eq=False)
class Surrogate(Predictor):
    """Statistics are in the user's units, and each uncertainty is one standard error.

    error: the RMS prediction error on new points, over the output's standard deviation.
    ids: the results that the fit used, in the order of posterior.z. facts: more for the summary.
    support: the basis functions in use, where CoSaMP made the fit. memo: what the next fit may reuse.
    """

    mean: float
    std: float
    error: float
    mean_uncertainty: float
    std_uncertainty: float
    ids: Ints
    outliers: list[int]
    warnings: list[str]
    held_out: HeldOut
    facts: dict[str, Any]
    support: Ints | None
    memo: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        figures = ("mean", "std", "error", "mean_uncertainty", "std_uncertainty", "transform", "outliers", "warnings")
        return {name: getattr(self, name) for name in figures} | {"samples": len(self.ids)} | self.facts
