"""One way to fail, as a weighted sample has measured it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from core.arrays import Array, Bounds
from core.events.margin import LEAST_SLOPE
from core.reliability.band import Band, sampling_slack
from core.reliability.estimate import TRUSTED
from core.reliability.limit_state import LimitState
from core.reliability.proposals import Proposal
from core.reliability.sample import Sample


@dataclass(frozen=True, eq=False)
class Tail:
    """The mode happens where the sample's values are positive. hints: proposals that lead there."""

    state: LimitState
    sample: Sample
    hints: Sequence[Proposal]
    is_thorough: bool

    @cached_property
    def probability(self) -> float:
        return self.sample.beyond(0)[0] if self.is_thorough else float(special.ndtr(-self.sigma))

    @cached_property
    def sigma(self) -> float:
        """Beyond the sample it goes on in a straight line, so that far limits can be told apart too."""
        found = -float(special.ndtri(self.sample.beyond(0)[0]))
        if abs(found) < TRUSTED or (self.is_thorough and math.isfinite(found)):
            return found
        edge = math.copysign(TRUSTED, found)
        return edge + math.copysign(self.level(edge) / self.slope(edge), found)

    @cached_property
    def band(self) -> Band:
        return Band.of(self.state, self.sample, 0.0)

    @property
    def error(self) -> float:
        """The models' error at the limit, in sigmas."""
        return self.band.error / self.slope(self.sigma)

    @cached_property
    def interval(self) -> Bounds:
        """Of the probability. Short of a thorough effort, the band's edges are taken to be parallel to the model."""
        if self.is_thorough:
            return self.band.probability(self.sample)
        low, high = special.ndtr(np.array([-1, 1]) * self.band.factor * self.error - self.sigma).tolist()
        slack = sampling_slack(self.sample, 0)
        return max(low - slack, 0.0), min(high + slack, 1.0)

    def level(self, sigma: float) -> float:
        """The limit state's quantile at this many sigmas."""
        return self.sample.exceeded_with(float(special.ndtr(-np.clip(sigma, -TRUSTED, TRUSTED))))

    @property
    def least_slope(self) -> float:
        return LEAST_SLOPE * max(margin.quantity.spread / margin.unit or 1.0 for margin in self.state.event.margins)

    def slope(self, sigma: float) -> float:
        """What one more sigma adds to the limit state there."""
        sigma = float(np.clip(sigma, 0.5 - TRUSTED, TRUSTED - 0.5))
        return max(self.level(sigma + 0.5) - self.level(sigma - 0.5), self.least_slope)

    def surface(self, sigma: float, count: int, rng: np.random.Generator) -> Array:
        """Chips that lie at this many sigmas."""
        return self.state.inputs(self.sample.near(self.level(sigma), count, rng))
