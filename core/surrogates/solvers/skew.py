"""Which inputs are skewed enough to be tried on another scale, such as a lognormal's logarithm."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from core.inputs import Joint, Marginal
from core.inputs.marginals import Loguniform
from core.inputs.recurrence import normal_rule
from core.surrogates.models.warp import Warp

# From the lower edge, the quantile at +2 sigma must be this many times as far as that at −2, and the power below
# this, or else the warp is so nearly straight that a polynomial loses nothing without it.
_LEAST_RATIO, _MOST_POWER = 1.5, 0.6


@lru_cache(maxsize=256)
def _straightening(marginal: Marginal) -> tuple[float, ...] | None:
    """A Warp's edge, least, power, centre and scale.

    The power puts the median midway between the quantiles at ±2 sigma (Hinkley, 1975).
    """
    edge = ((0.0 if isinstance(marginal, Loguniform) else marginal.support[0]) - marginal.mean) / marginal.std
    if not np.isfinite(edge):
        return None
    least, *quantiles = np.maximum(marginal.from_normal(np.array([-8.0, -2, 0, 2])) - edge, 1e-12)

    def skew(power: float) -> float:
        return float(np.diff(special.boxcox(np.divide(quantiles, quantiles[1]), power), 2)[0])

    if quantiles[2] < _LEAST_RATIO * quantiles[0] or skew(_MOST_POWER) <= 0:
        return None
    power = optimize.brentq(skew, 0, _MOST_POWER) if skew(0) < -1e-6 else 0.0
    nodes, weights = normal_rule(32)
    values = special.boxcox(np.maximum(marginal.from_normal(nodes) - edge, least), power)
    centre = weights @ values
    return edge, least, power, centre, np.sqrt(weights @ (values - centre) ** 2)


def warp_for(joint: Joint) -> Warp:
    found = {
        column: row for column, marginal in enumerate(joint.marginals) if marginal and (row := _straightening(marginal))
    }
    return Warp(np.array(list(found)), *np.array(list(found.values())).T) if found else Warp()


def straightened(joint: Joint, warp: Warp) -> Joint:
    """About the distribution of warp(z), from which a solver takes its basis and its metric."""
    if not warp:
        return joint
    warped = set(warp.columns.tolist())
    marginals = tuple(None if column in warped else each for column, each in enumerate(joint.marginals))
    return Joint(
        [
            replace(group, marginals=marginals[columns])
            for group, columns in zip(joint.groups, joint.columns, strict=True)
        ]
    )
