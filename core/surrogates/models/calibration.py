"""From held-out residuals to the error on new points.

Held-out points are no random sample, and the models that predicted them had fewer results. So a kernel's posterior
variance says how the error varies from place to place and with the data, and the residuals set its scale (Bachoc,
2013). The scale follows the predicted value, as a kink or a tail spoils a fit in only one part of the output's range.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, ndimage, special

from core.arrays import Array, Ints
from core.surrogates.models.posterior import Posterior

Z95 = float(special.ndtri(0.975))
# A little under 95%, as held-out residuals err on the large side: their folds learned from fewer results.
_HELD_OUT_COVERAGE = 0.94
# The normal distribution's reach counts as much as this many residuals.
_PRIOR_RESIDUALS = 30
# Twice the gain in log likelihood that is significant at about 1%.
_CLEARLY = 6.0
# The local scale rests on at least this many residuals, and the overall scale counts as at least half as many more.
_WINDOW = 12


@dataclass(frozen=True, eq=False)
class Calibration:
    """Where the model predicts v, the true error at z is scale · local(v) · √(posterior variance + floor).

    reach: a 95% interval's half-width, in true errors. residual: the mean size of the held-out residuals.
    levels, factors: the table of local(v); empty where it is 1.
    untested: the logs of two variances, and of the factors on the scale at them; empty for none.
    """

    scale: float
    floor: float = 0.0
    reach: float = Z95
    residual: float = 0.0
    levels: Array = field(default_factory=lambda: np.zeros(0))
    factors: Array = field(default_factory=lambda: np.zeros(0))
    untested: Array = field(default_factory=lambda: np.zeros(0))

    def scale_at(self, predicted: Array, variance: Array) -> Array:
        scale = self.scale * (np.interp(predicted, self.levels, self.factors) if self.levels.size else 1.0)
        gain = np.exp(np.interp(np.log(variance), *self.untested)) if self.untested.size else 1.0
        return np.asarray(scale * gain * np.ones(len(predicted)))

    def returning_to(self, prior_scale: float, tested: float, prior: float) -> "Calibration":
        """The residuals vouch for a scale below the prior's only at variances up to the `tested` one.

        A response may be far smoother between the runs than the kernel expects, and still surprise beyond them.
        """
        if prior_scale <= self.scale:
            return self
        table = np.log([[tested, max(prior, 100 * tested)], [1, prior_scale / self.scale]])
        return replace(self, untested=table)


def held_out_variances(posterior: Posterior, folds: list[Ints]) -> Array:
    """The posterior variance at each fold's points, given all points outside the fold (Dubrule, 1983)."""
    blocks = [linalg.pinvh(posterior.precision[np.ix_(fold, fold)]).diagonal() for fold in folds]
    return np.asarray(np.maximum(np.concatenate(blocks), posterior.kernel.noise))


def calibrate(simulated: Array, predicted: Array, variances: Array, *, choices: int) -> Calibration:
    """choices: the rivals that the winner beat on these same residuals, which Akaike's factor makes up for."""
    rounding = max(4 * np.finfo(float).eps * float(np.abs(simulated).max()), np.finfo(float).tiny)
    count, sizes = len(simulated), np.maximum(np.abs(simulated - predicted), rounding)
    unit = float(sizes.max())  # keeps squares from vanishing
    sizes /= unit
    floor = _floor(sizes, variances)
    scores = sizes / np.sqrt(variances + floor)
    typical = float(np.sqrt(np.mean(scores**2)))
    scale = typical * float(np.sqrt(1 + 2 * choices / count))
    observed = float(np.quantile(scores, _HELD_OUT_COVERAGE)) / scale
    student = Z95 * (1 + 1.5 / count)
    reach = (count * observed + _PRIOR_RESIDUALS * student) / (count + _PRIOR_RESIDUALS)
    order, window = np.argsort(predicted), max(_WINDOW, count // 10)
    nearby = ndimage.uniform_filter1d((scores[order] / typical) ** 2, window)
    # James and Stein's shrinkage: normal residuals of one scale would give `nearby` a variance of 2 / window.
    believed = np.clip(1 - 2 / window / max(float(nearby.var()), 1e-12), 0, window / (window + _WINDOW / 2))
    factors = np.sqrt(1 + believed * (nearby - 1))
    return Calibration(unit * scale, floor, reach, unit * float(np.mean(sizes)), predicted[order], factors)


def _floor(sizes: Array, variances: Array) -> float:
    """Where the residuals vary clearly less than the kernel expects, the likeliest constant to add to its variance."""
    floors = np.r_[0, np.median(variances) * 3.0 ** np.arange(-4, 4)]
    raised = variances + floors[:, None]
    deviance = len(sizes) * np.log(np.mean(sizes**2 / raised, axis=1)) + np.log(raised).sum(axis=1)
    return float(floors[np.argmin(deviance + _CLEARLY * (floors > 0))])
