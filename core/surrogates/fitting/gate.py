"""Gaussian process classification by expectation propagation (Rasmussen and Williams, 2006, section 3.6).

It replaces each label by a Gaussian pseudo-result, so the gate that it learns is a regression like any other.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from core.arrays import Array, Mask
from core.inputs import Joint
from core.inputs.quadrature import Quadrature
from core.surrogates.models import Regression
from core.surrogates.models.calibration import Calibration
from core.surrogates.models.kernels import Kernel
from core.surrogates.models.matern import PROFILES
from core.surrogates.models.posterior import Posterior, factorise
from core.surrogates.solvers.interface import MAX_LEARNING_RESULTS
from core.surrogates.solvers.selection import evenly

_SWEEPS, _DAMPING, _SETTLED = 40, 0.6, 0.02
# Of the latent function, whose variance is about 1: an edge that is sharp to a hundredth of a sigma.
_SHARP = 1e-4
_LEAST_PRECISION = 1e-8
_FEW = 3
_EDGE_POINTS = 256


@dataclass(frozen=True, eq=False)
class Gate:
    """model: positive where the label is true. held_out: each label as predicted without it.

    log_odds: the log Bayes factor of this gate over labels that fall at random.
    """

    model: Regression
    held_out: Mask
    log_odds: float


@dataclass(frozen=True, eq=False)
class _Sites:
    """Each label's pseudo-result and its precision, and the mean at each point without its own label."""

    kernel: Kernel
    values: Array
    precisions: Array
    cavity: Array
    log_evidence: float


def fit_gate(joint: Joint, z: Array, labels: Mask, quadrature: Quadrature, slope: Array) -> Gate:
    """slope: that of the output in its usual regime, as a circuit often breaks where the output gets extreme."""
    sides = np.flatnonzero(labels), np.flatnonzero(~labels)
    rows = np.sort(np.concatenate([side[evenly(len(side), MAX_LEARNING_RESULTS // 2)] for side in sides]))
    signs = np.where(labels[rows], 1.0, -1.0)
    kernels = _kernels(joint, slope, _importance(z[rows], signs))
    best = max((_propagate(kernel, z[rows], signs) for kernel in kernels), key=lambda each: each.log_evidence)
    posterior = Posterior(best.kernel, z[rows], 1 / best.precisions)
    mean = posterior.mean(best.values, joint.recurrence(2))
    model = Regression(z[rows], mean, posterior, Calibration(1.0), kernel=best.kernel)
    held_out = model(z) > 0
    held_out[rows] = best.cavity > 0
    at_random = special.betaln(np.sum(signs > 0) + 0.5, np.sum(signs < 0) + 0.5) - special.betaln(0.5, 0.5)
    scatter = _scatter(model, quadrature) if best.kernel.weights[: joint.random_size].any() else 0.0
    return Gate(replace(model, scatter=scatter), held_out, best.log_evidence - float(at_random))


def _scatter(model: Regression, quadrature: Quadrature) -> float:
    """The error along the edge, less the part that all of the edge shares, which moves it but does not blur it."""
    errors = model.uncertainty(quadrature.z)
    logs = np.log(quadrature.weights / errors) - (model(quadrature.z) / errors) ** 2 / 2
    rows = np.argsort(-logs)[:_EDGE_POINTS]
    on_edge = special.softmax(logs[rows])
    return float(
        np.sqrt(max(on_edge @ errors[rows] ** 2 - on_edge @ model.covariance(quadrature.z[rows]) @ on_edge, 0))
    )


def _importance(z: Array, signs: Array) -> Array:
    """Each input's weight in the prior: the chance that its mean differs between the labels, of a few that do."""
    spreads = np.maximum(z.std(axis=0), 1e-9) * np.sqrt(1 / np.sum(signs > 0) + 1 / np.sum(signs < 0))
    scores = (z[signs > 0].mean(axis=0) - z[signs < 0].mean(axis=0)) / spreads
    # Schwarz's approximation to the Bayes factor, with prior odds of a few inputs against all.
    chances = special.expit(scores**2 / 2 - np.log(len(z)) / 2 + np.log(_FEW / len(scores))) + 0.1 / len(scores)
    return np.asarray(chances / chances.sum())


def _kernels(joint: Joint, slope: Array, importance: Array) -> Iterator[Kernel]:
    """A flat edge, sharp or blurred; a curved or two-sided one; one of any shape; and one across the slope.

    Last, no edge among chips at all: the settings alone decide the regime.
    """
    size = joint.size
    weights = importance if size > 2 * _FEW else np.full(size, 1 / size)
    flat = Kernel(joint.correlation, np.ones(1), weights, 0.0, np.zeros((size, 0)), np.zeros(3), _SHARP)
    yield flat
    yield replace(flat, noise=0.3)
    yield replace(flat, powers=np.array([1, 0.05]))
    yield replace(flat, powers=np.array([0.2, 1.0]))
    yield replace(flat, weights=4 * weights, powers=np.array([0.05]), profile=3 * PROFILES[1])
    if slope.any():
        axis = slope / np.abs(slope).max()
        yield replace(flat, weights=0.02 * weights, axes=axis[:, None] / np.linalg.norm(axis))
    if (settings := np.where(np.arange(size) < joint.random_size, 0.0, 1.0)).any():
        yield replace(flat, weights=settings, powers=np.array([0.05]), profile=3 * PROFILES[1])


def _propagate(kernel: Kernel, z: Array, signs: Array) -> _Sites:
    """All sites are updated at once, with damping. The likelihood is a step, as the kernel holds the noise."""
    prior = kernel.with_noise(z)
    precisions, shifts = np.full(len(z), _LEAST_PRECISION), np.zeros(len(z))
    for sweep in range(_SWEEPS):
        roots = np.sqrt(precisions)
        factor = factorise(np.eye(len(z)) + prior * np.outer(roots, roots))
        explained = linalg.solve_triangular(factor, roots[:, None] * prior, lower=True, check_finite=False)
        variance = np.maximum(prior.diagonal() - np.sum(explained**2, axis=0), 1e-12)
        mean = prior @ shifts - explained.T @ (explained @ shifts)
        cavity_variance = 1 / np.maximum(1 / variance - precisions, 1 / prior.diagonal())
        cavity = cavity_variance * (mean / variance - shifts)
        scores = signs * cavity / np.sqrt(cavity_variance)
        inverse_mills = np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(scores, 25) / np.sqrt(2))
        new_mean = cavity + signs * np.sqrt(cavity_variance) * inverse_mills
        new_variance = cavity_variance * np.maximum(1 - inverse_mills * (inverse_mills + scores), 1e-4)
        if np.max(np.abs(new_mean - mean) / np.sqrt(variance)) < _SETTLED or sweep == _SWEEPS - 1:
            break
        precisions += _DAMPING * (np.maximum(1 / new_variance - 1 / cavity_variance, _LEAST_PRECISION) - precisions)
        shifts += _DAMPING * (new_mean / new_variance - cavity / cavity_variance - shifts)
    # Equation 3.65, in the form of 3.73 and 3.74, which holds for precisions near 0.
    ratios = 1 + precisions * cavity_variance
    squares = shifts @ mean + np.sum(
        (cavity * (precisions * cavity - 2 * shifts) - shifts**2 * cavity_variance) / ratios
    )
    log_evidence = (
        special.log_ndtr(scores).sum() + (squares + np.log(ratios).sum()) / 2 - np.log(factor.diagonal()).sum()
    )
    return _Sites(kernel, shifts / precisions, precisions, cavity, float(log_evidence))
