"""Moments that have no closed form, by scrambled Sobol points (Owen, 1995), with their sampling error."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from core.arrays import Array
from core.inputs import Joint
from core.polynomials.polynomial import Polynomial

REPLICATES = 8
MAX_POINTS, MIN_POINTS, MAX_CELLS = 2**13, 2**9, 2**19
MAX_SHIFT = 6.0
MAX_EXPONENT = 150.0


@dataclass(frozen=True)
class Moments:
    """The errors are those of the computation alone, and say nothing of the fit."""

    mean: float
    std: float
    method: str = "exact"
    mean_error: float = 0.0
    std_error: float = 0.0

    def scaled(self, factor: float, offset: float) -> "Moments":
        errors = factor * self.mean_error, factor * self.std_error
        return Moments(offset + factor * self.mean, factor * self.std, self.method, *errors)


def _replicates(joint: Joint, *, extra: int = 0, most: int = MAX_POINTS) -> Iterator[tuple[Array, Array]]:
    """Standard normals and uniforms for Joint.colour, with `extra` more normals."""
    from scipy.stats import qmc  # slow to import, and seldom needed

    blocks = len(joint.blocks)
    bits = min(max(MAX_CELLS // joint.size, MIN_POINTS), most).bit_length() - 1
    for seed in range(REPLICATES):
        uniform = qmc.Sobol(joint.size + extra + blocks, rng=seed).random_base2(bits) + 2.0**-31
        yield special.ndtri(uniform[:, blocks:]), uniform[:, :blocks]


def _pooled(means: list[float], variances: list[float]) -> Moments:
    std, root = float(np.sqrt(max(float(np.mean(variances)), 0.0))), np.sqrt(REPLICATES)
    std_error = float(np.std(variances, ddof=1) / root / (2 * std)) if std else 0.0
    return Moments(float(np.mean(means)), std, "sampled", float(np.std(means, ddof=1) / root), std_error)


def sampled_moments(polynomial: Polynomial, joint: Joint) -> Moments:
    """The linear part, whose moments are known, serves as a control variate."""
    means, variances, slope = [], [], None
    for normal, uniform in _replicates(joint):
        z = joint.from_latent(joint.colour(normal, uniform))
        if slope is None:
            slope = polynomial.gradient(z[:MIN_POINTS]).mean(axis=0)
        values, linear = polynomial(z), z @ slope
        means.append(float(np.mean(values - linear)))
        known = float(joint.correlation.times(slope[None])[0] @ slope)
        variances.append(known + float(np.mean((values - means[-1]) ** 2 - linear**2)))
    return _pooled(means, variances)


def noisy_moments(function: Callable[[Array, Array], Array], joint: Joint, centre: float, unit: float) -> Moments:
    """Of any function of z and of one more standard normal, whose values lie about `unit` from `centre`."""
    if not unit:
        return Moments(centre, 0.0)
    means, variances = [], []
    for normal, uniform in _replicates(joint, extra=1, most=MAX_POINTS // 4):
        values = (function(joint.from_latent(joint.colour(normal[:, :-1], uniform)), normal[:, -1]) - centre) / unit
        means.append(float(values.mean()))
        variances.append(float(values.var()))
    return _pooled(means, variances).scaled(unit, centre)


def exponential_moments(function: Callable[[Array], Array], joint: Joint) -> Moments:
    """Of exp(function). Its mean lies one slope out along the trend and its variance two, so points go there too."""

    def values(normal: Array, uniform: Array) -> Array:
        return function(joint.from_latent(joint.colour(normal, uniform)))

    replicates = list(_replicates(joint))
    pilot = np.concatenate([values(*replicate) for replicate in replicates[:2]])
    centre = float(pilot.mean())
    slope = (pilot - centre) @ np.vstack([normal for normal, _ in replicates[:2]]) / len(pilot)
    slope *= min(1, MAX_SHIFT / max(2 * float(np.linalg.norm(slope)), 1e-300))
    shifts = np.outer([0, 1, 2], slope)
    means, variances = [], []
    for normal, uniform in replicates:
        points = (normal + shifts[:, None]).reshape(-1, joint.size)
        weights = special.softmax(-special.logsumexp(points @ shifts.T - np.sum(shifts**2, axis=1) / 2, axis=1))
        rises = np.expm1(np.minimum(values(points, np.tile(uniform, (3, 1))) - centre, MAX_EXPONENT))
        means.append(float(weights @ rises))
        variances.append(float(weights @ (rises - means[-1]) ** 2))
    unit = float(np.exp(min(centre, 700 - MAX_EXPONENT)))
    return _pooled(means, variances).scaled(unit, unit)
