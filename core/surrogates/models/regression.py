"""A continuous model: a polynomial or a Gaussian process's mean, with a calibrated posterior for its error."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from core.arrays import Array, safe_std
from core.polynomials.polynomial import Polynomial
from core.surrogates.models.calibration import Calibration
from core.surrogates.models.extrapolation import extrapolation_error
from core.surrogates.models.gaps import Gaps
from core.surrogates.models.kernels import Kernel
from core.surrogates.models.matern import Process
from core.surrogates.models.posterior import Posterior
from core.surrogates.models.warp import Warp


@dataclass(frozen=True, eq=False)
class Regression:
    """z: the points that it was fitted at. `mean` and `posterior` work on warp(z).

    scatter: the typical error, which answers add as noise so that the output does not look narrower than it is.
    kernel: the one by which the mean's directions and points follow from the data, if there is one.
    inherited: the z of an earlier study's runs, which come before the model's own among the mean's points.
    """

    z: Array
    mean: Polynomial | Process
    posterior: Posterior
    calibration: Calibration
    warp: Warp = field(default_factory=Warp)
    gaps: Gaps = field(default_factory=Gaps)
    scatter: float = 0.0
    kernel: Kernel | None = None
    inherited: Array | None = None
    is_continuous = True

    @property
    def polynomial(self) -> Polynomial | None:
        """The model itself if it is a polynomial of z, which gives it exact moments and coefficients."""
        return self.mean if isinstance(self.mean, Polynomial) and not self.warp else None

    @property
    def trend(self) -> Polynomial:
        return self.mean.trend if isinstance(self.mean, Process) else self.mean

    @property
    def pieces(self) -> tuple["Regression", ...]:
        return (self,)

    @cached_property
    def spread(self) -> float:
        """Of the predictions at the runs."""
        return safe_std(self(self.z))

    @cached_property
    def _box(self) -> Array:
        """The least and the greatest warp(z) of all runs that it rests on."""
        z = self.posterior.z if self.inherited is None else np.vstack([self.posterior.z, self.warp(self.inherited)])
        return np.array([z.min(axis=0), z.max(axis=0)])

    @property
    def microseconds(self) -> float:
        """Roughly what one value costs. Sample sizes follow from it, never from a clock."""
        return self.mean.microseconds

    @property
    def reach(self) -> float:
        return self.calibration.reach

    def __call__(self, z: Array) -> Array:
        return self.mean(self.warp(z))

    def gradient(self, z: Array) -> Array:
        return self.warp.chain(z, self.mean.gradient(self.warp(z)))

    def moved(self, offset: float) -> "Regression":
        calibration = replace(self.calibration, levels=self.calibration.levels + offset)
        return replace(self, mean=self.mean.scaled(1, offset), calibration=calibration)

    def measured_error(self, z: Array, predicted: Array) -> Array:
        """The part of the uncertainty that the held-out residuals vouch for."""
        variance = self.posterior.variance(self.warp(z)) + self.calibration.floor
        return np.asarray(self.calibration.scale_at(predicted, variance) * np.sqrt(variance))

    def undetermined(self, z: Array) -> Array:
        """The part of the uncertainty that comes from what the runs never varied."""
        return self.spread * np.sqrt(self.gaps.variance(z)) if self.gaps else np.zeros(len(z))

    def _uncertainty(self, z: Array, predicted: Array) -> Array:
        beyond = extrapolation_error(self.mean, self._box, self.calibration.residual, self.warp(z))
        return np.asarray(np.hypot(np.hypot(self.measured_error(z, predicted), beyond), self.undetermined(z)))

    def uncertainty(self, z: Array) -> Array:
        return self._uncertainty(z, self(z))

    def covariance(self, z: Array) -> Array:
        warped = self.warp(z)
        covariance = self.posterior.covariance(warped, warped)
        scales = self.calibration.scale_at(self(z), np.maximum(covariance.diagonal(), 0) + self.posterior.kernel.noise)
        return np.asarray(np.outer(scales, scales) * covariance)

    def perturbed(self, z: Array, noise: Array | float = 0.0, shift: float = 0.0) -> Array:
        predicted = self(z)
        return predicted + self.scatter * noise + (shift * self._uncertainty(z, predicted) if shift else 0.0)

    def perturbed_gradient(self, z: Array, noise: Array) -> Array:
        return np.column_stack([self.gradient(z), np.full(len(z), self.scatter)])

    def limit_state(self, threshold: float, sign: int, unit: float) -> "Regression":
        return self
