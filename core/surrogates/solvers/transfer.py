"""An edited circuit as its earlier model f plus a correction (Kennedy and O'Hagan, 2000).

An edit mostly moves and rescales what each input does, so the correction holds the first order of a mapping of the
inputs (Bandler and others, 1994), beside a Gaussian process for the rest:

    y = c + ρ f + γ f² + Σᵢ (Δᵢ + sᵢ zᵢ) ∂f/∂zᵢ + b·z + δ(z)

Each group of coefficients has a variance that maximises the marginal likelihood of the new results.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from core.arrays import Array, Mask, safe_std
from core.inputs.recurrence import Recurrence
from core.polynomials.polynomial import Polynomial
from core.surrogates.models import Regression
from core.surrogates.models.kernels import CONSTANT
from core.surrogates.models.matern import Process
from core.surrogates.models.posterior import Posterior, factorise
from core.surrogates.solvers.interface import Hyperparameters
from core.surrogates.solvers.likelihood import deviance, minimise

# The prior of each group's log variance, for results of unit variance: a change of some per cent, within wide bounds.
_USUAL_LOG, _LOG_SPREAD = -7.0, 3.0
# Of each input's own effect on the log variance of its Δ, s and b, since most edits touch a few devices.
_OWN_SPREAD = 1.0
_STEPS = 40
_GROUPS = 8


@dataclass(frozen=True, eq=False)
class TransferSolver:
    """It works on warp(z) of the `earlier` model. added: (d,), the inputs which that model never had."""

    earlier: Regression
    added: Mask
    recurrence: Recurrence
    name: str = "transfer"

    @cached_property
    def _function(self) -> Polynomial | Process:
        """f, with mean 0 and variance 1 over its own runs."""
        values = self.earlier.mean(self.earlier.posterior.z)
        return self.earlier.mean.scaled(1, -float(values.mean())).scaled(1 / safe_std(values))

    @cached_property
    def _on_its_runs(self) -> tuple[Array, Array]:
        """f and its gradient."""
        return self._function(self.earlier.posterior.z), self._function.gradient(self.earlier.posterior.z)

    def _features(self, z: Array, values: Array, slopes: Array) -> list[Array]:
        """For Δ, s, b, the added inputs' b, and γ."""
        unit = np.sqrt(np.sum(self._on_its_runs[1] ** 2) / len(self._on_its_runs[1]))
        linear = z / np.sqrt(z.shape[1]), z * self.added / np.sqrt(max(self.added.sum(), 1))
        return [slopes / unit, z * slopes / unit, *linear, values[:, None] ** 2]

    def _kernels(self, a: Array, b: Array) -> list[Array]:
        """For δ: the earlier model's prior, and what its runs left of that."""
        posterior = self.earlier.posterior
        left = posterior.covariance(a, b) / max(float(np.mean(1 / posterior.precision.diagonal())), 1e-12)
        return [posterior.kernel(a, b) - CONSTANT, left]

    def _variances(self, parameters: Array) -> list[Array]:
        """Of each feature."""
        amplitudes, own = np.exp(parameters[:5]), np.exp(_OWN_SPREAD * parameters[_GROUPS:])
        return [*(amplitude * own for amplitude in amplitudes[:4]), amplitudes[4:]]

    def _matrix(self, parameters: Array, values: Array, features: list[Array], kernels: list[Array]) -> Array:
        matrix = CONSTANT + np.outer(values, values) + np.tensordot(np.exp(parameters[5:7]), kernels, 1)
        for columns, variances in zip(features, self._variances(parameters), strict=True):
            matrix += (columns * variances) @ columns.T
        return np.asarray(matrix)

    def learn(self, z: Array, y: Array) -> Hyperparameters:
        values, kernels = self._function(z), self._kernels(z, z)
        features = self._features(z, values, self._function.gradient(z))

        def objective(parameters: Array) -> tuple[float, Array]:
            noise, free = np.exp(parameters[_GROUPS - 1]), parameters[_GROUPS:]
            if (found := deviance(self._matrix(parameters, values, features, kernels).T, noise, y)) is None:
                return 1e3 * len(y), np.zeros_like(parameters)
            slope, off = found[1], (parameters[:_GROUPS] - _USUAL_LOG) / _LOG_SPREAD
            pairs = zip(features, self._variances(parameters), strict=True)
            by_feature = [np.einsum("ij,ij->j", slope @ columns, columns) * own for columns, own in pairs]
            by_kernel = np.exp(parameters[5:7]) * [np.vdot(slope, kernel) for kernel in kernels]
            by_group = np.r_[[each.sum() for each in by_feature], by_kernel, noise * np.trace(slope)]
            gradient = np.r_[by_group + 2 * off / _LOG_SPREAD, _OWN_SPREAD * np.sum(by_feature[:4], axis=0) + 2 * free]
            return float(found[0] + off @ off + free @ free) / 2, gradient / 2

        start = np.r_[np.full(_GROUPS, _USUAL_LOG + 2), np.zeros(z.shape[1])]
        return {"logs": minimise(objective, start, _GROUPS, _STEPS)}

    def fit(self, hyperparameters: Hyperparameters, z: Array, y: Array) -> Polynomial | Process:
        """ρ f and the linear part as they are. The rest is interpolated by the earlier kernel, at all the runs."""
        parameters, old = hyperparameters["logs"], self.earlier.posterior
        values, slopes = self._function(z), self._function.gradient(z)
        features = self._features(z, values, slopes)
        matrix = self._matrix(parameters, values, features, self._kernels(z, z))
        matrix += np.diag(np.exp(parameters[_GROUPS - 1]) + 1e-12 * matrix.diagonal())
        alpha = linalg.cho_solve((factorise(matrix), True), y)
        weights = [own * (alpha @ columns) for columns, own in zip(features, self._variances(parameters), strict=True)]

        everywhere, typical = np.vstack([old.z, z]), self._on_its_runs[1].mean(axis=0)
        seen = self._features(
            everywhere, np.r_[self._on_its_runs[0], values], np.vstack([self._on_its_runs[1], slopes])
        )
        correction = sum(columns @ own for columns, own in zip(seen, weights, strict=True))
        correction += np.tensordot(np.exp(parameters[5:7]), self._kernels(everywhere, z), 1) @ alpha
        of_one = self._features(np.ones((1, z.shape[1])), np.zeros(1), typical[None])
        linear = np.sum([of_one[k][0] * weights[k] for k in (1, 2, 3)], axis=0)
        exact = Posterior(replace(old.kernel, noise=min(old.kernel.noise, 1e-6)), everywhere)
        rest = exact.mean(correction - everywhere @ linear, self.recurrence)
        return _sum(self._function.scaled(float(alpha @ values), CONSTANT * float(alpha.sum())), rest, linear)


def _sum(first: Polynomial | Process, second: Polynomial | Process, linear: Array) -> Polynomial | Process:
    """A process has the same kernel as the other, and the first of its points."""
    trends = [each.trend if isinstance(each, Process) else each for each in (first, second)]
    trend = trends[0] + replace(trends[1], linear=trends[1].linear + linear)
    if not isinstance(second, Process):
        return trend
    coefficients = second.coefficients.copy()
    if isinstance(first, Process):
        coefficients[: len(first.points)] += first.coefficients
    return replace(second, trend=trend, coefficients=coefficients)
