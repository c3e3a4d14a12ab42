"""From held-out residuals to the error on new points.

Held-out points are no random sample, and the models that predicted them had fewer results. So a kernel's posterior
variance says how the error varies from place to place and with the data, and the residuals set only its scale.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from core.arrays import Array, Ints, Mask
from core.solvers.kernel import Posterior

# A little under 95%, as held-out residuals err on the large side: their folds learned from fewer results.
HELD_OUT_COVERAGE = 0.94
# The normal distribution's reach counts as much as this many residuals.
PRIOR_RESIDUALS = 30
# Twice the gain in log likelihood.
CLEARLY = 6.0
LEAST_TYPICAL, TYPICAL_SHARE = 10, 0.7


@dataclass(frozen=True)
class Calibration:
    """The true error at z is scale · √(posterior variance + floor).

    reach: a 95% interval's half-width, in true errors. residual: the mean size of the held-out residuals.
    """

    scale: float
    floor: float
    reach: float
    residual: float


def held_out_variances(posterior: Posterior, folds: list[Ints]) -> Array:
    """The posterior variance at each fold's points, given all points outside the fold."""
    blocks = [linalg.pinvh(posterior.precision[np.ix_(fold, fold)]).diagonal() for fold in folds]
    return np.asarray(np.maximum(np.concatenate(blocks), posterior.kernel.noise))


def calibrate(residuals: Array, variances: Array, *, typical: Mask, choices: int, least: float) -> Calibration:
    """typical: the results outside the output's tails. least: the residual of rounding alone.

    choices: the free weights that were fitted to these same residuals.
    """
    count, sizes = len(residuals), np.maximum(np.abs(residuals), max(least, np.finfo(float).tiny))
    unit = float(sizes.max())  # keeps squares from vanishing
    sizes /= unit
    floor = _floor(sizes, variances)
    scores = sizes / np.sqrt(variances + floor)
    scale = float(np.sqrt(np.mean(scores**2) * (1 + 2 * choices / count)))
    observed = float(np.quantile(scores, HELD_OUT_COVERAGE)) / scale
    normal = 1.96 * (1 + 1.5 / count)
    if LEAST_TYPICAL <= typical.sum() < TYPICAL_SHARE * count:
        # Results crowded at a limit predict each other well, and must not speak for the body of the distribution.
        scale = max(scale, float(np.sqrt(np.mean(scores[typical] ** 2))))
    reach = (count * observed + PRIOR_RESIDUALS * normal) / (count + PRIOR_RESIDUALS)
    return Calibration(unit * scale, floor, reach, unit * float(np.mean(sizes)))


def _floor(sizes: Array, variances: Array) -> float:
    """Where the residuals vary clearly less than the kernel expects, the likeliest constant to add to its variance."""
    floors = np.r_[0, np.median(variances) * 3.0 ** np.arange(-4, 4)]
    raised = variances + floors[:, None]
    deviance = len(sizes) * np.log(np.mean(sizes**2 / raised, axis=1)) + np.log(raised).sum(axis=1)
    return float(floors[np.argmin(deviance + CLEARLY * (floors > 0))])
