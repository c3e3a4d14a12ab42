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
LEAST_TYPICAL, TYPICAL_SHARE = 10, 0.7


@dataclass(frozen=True)
class Calibration:
    """scale: true error over the posterior's standard deviation. reach: a 95% interval's half-width, in true errors."""

    scale: float
    reach: float


def held_out_variances(posterior: Posterior, folds: list[Ints]) -> Array:
    """The posterior variance at each fold's points, given all points outside the fold."""
    blocks = [linalg.pinvh(posterior.precision[np.ix_(fold, fold)]).diagonal() for fold in folds]
    return np.maximum(np.concatenate(blocks), posterior.kernel.noise)


def calibrate(residuals: Array, variances: Array, typical: Mask, *, choices: int, least: float) -> Calibration:
    """typical: the results outside the output's tails. least: the residual of rounding alone.

    choices: the free weights that were fitted to these same residuals.
    """
    count, scores = len(residuals), np.maximum(np.abs(residuals), least) / np.sqrt(variances)
    scale = float(np.sqrt(np.mean(scores**2) * (1 + 2 * choices / count)))
    observed = float(np.quantile(scores, HELD_OUT_COVERAGE)) / scale
    normal = 1.96 * (1 + 1.5 / count)
    if LEAST_TYPICAL <= typical.sum() < TYPICAL_SHARE * count:
        # Results crowded at a limit predict each other well, and must not speak for the body of the distribution.
        scale = max(scale, float(np.sqrt(np.mean(scores[typical] ** 2))))
    return Calibration(scale, (count * observed + PRIOR_RESIDUALS * normal) / (count + PRIOR_RESIDUALS))
