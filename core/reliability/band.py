"""How far the models' error may move a tail's probability, or its quantile.

With the model m and its uncertainty s, the probability of passing t lies between P(m − k·s > t) and P(m + k·s > t)
(Dubourg, Sudret and Bourinet, 2011). Where the errors on the surface m = t have the mean correlation ρ,

    k² = ρ · reach² + (1 − ρ).

The part that they share is bounded at 95%. The rest should average out, but a response that the model cannot follow
may give it one sign, so it is counted once.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.arrays import Array, Bounds, fresh_rng, rms
from core.reliability.limit_state import LimitState
from core.reliability.sample import Sample
from core.reliability.subset import RAREST, subset_simulation

# Standard errors come from only 8 replicates, and cost little to allow for generously.
SAMPLING_ERRORS = 5.0
# No probability is claimed to better than this share of itself.
_LEAST_WIDTH = 0.01
# A threshold this many standard deviations past the furthest run counts as extrapolated.
_PAST_THE_RUNS = 0.5
# Subset simulation is good to about this factor, so it overrules importance sampling only beyond it.
_ROUGH = 1.5


def sampling_slack(sample: Sample, threshold: float) -> float:
    probability, error = sample.beyond(threshold)
    return max(SAMPLING_ERRORS * error, _LEAST_WIDTH * min(probability, 1 - probability), RAREST)


@dataclass(frozen=True, eq=False)
class Band:
    """surface: chips at which the limit state is about at the threshold."""

    state: LimitState
    threshold: float
    surface: Array

    @classmethod
    def of(cls, state: LimitState, sample: Sample, threshold: float) -> "Band":
        count = int(np.clip(state.points // 64, 16, 128))
        return cls(state, threshold, state.inputs(sample.near(threshold, count, fresh_rng())))

    @cached_property
    def error(self) -> float:
        """The RMS of s on the surface."""
        return rms(self.state.event.uncertainty(self.surface))

    @cached_property
    def extrapolated(self) -> bool:
        """No simulated chip comes near the surface, even with its noise, or the surface lies far from all of them."""
        event = self.state.event
        return any(
            np.max([event.perturbed(extent.chips, side) for side in (-1, 1)]) < self.threshold - _PAST_THE_RUNS
            or extent.excludes_chips(self.surface).mean() > 0.5
            for extent in event.extents
        )

    @cached_property
    def correlation(self) -> float:
        """ρ. It is taken as 1 where no run tells one error from another."""
        event = self.state.event
        has_gaps = any(piece.gaps for model in event.models for piece in model.pieces)
        if not self.error or event.has_jump or has_gaps or self.extrapolated:
            return 1.0
        return float(np.clip(np.mean(event.covariance(self.surface)) / self.error / self.error, 0, 1))

    @property
    def factor(self) -> float:
        """k."""
        return math.sqrt(1 + self.correlation * (max(model.reach for model in self.state.event.models) ** 2 - 1))

    def probability(self, sample: Sample) -> Bounds:
        """The 95% interval of the probability of passing the threshold."""
        threshold = self.threshold
        probability, slack = sample.beyond(threshold)[0], sampling_slack(sample, threshold)
        if likely := probability > 0.5:
            probability = 1 - probability
        masses = [float(each.weights @ ((each.values > threshold) != likely)) for each in self._edges(sample)]
        least, middle, most = masses[::-1] if likely else masses
        low = max(probability - slack, 0) * (least / middle if middle else 0.0)
        high = min(probability + slack + most - middle, 1)
        if likely:
            return 1 - high, 1 - low
        far = self._far_tail(threshold, high).beyond(threshold)[0] if high < 0.25 else 0.0
        return low, far if far > _ROUGH * high else high

    def quantile(self, sample: Sample, probability: float) -> Bounds:
        """The 95% interval of the threshold, which is passed with this probability."""
        slack = sampling_slack(sample, self.threshold)
        least, middle, most = (each.exceeded_with(probability) for each in self._edges(sample))
        low = sample.exceeded_with(min(probability + slack, 1)) + least - middle
        high = sample.exceeded_with(max(probability - slack, 0)) + most - middle
        if probability < 0.01:
            high = max(high, self._far_tail(math.inf, _ROUGH * probability).exceeded_with(_ROUGH * probability))
        return min(low, self.threshold), max(high, self.threshold)

    def _edges(self, sample: Sample) -> tuple[Sample, Sample, Sample]:
        """A part of the sample, under the band's lower edge, the model and the upper edge: s is slow to compute."""
        width = math.inf if self.state.event.has_jump else max(self.factor * self.error, 1e-3)
        part = sample.thinned(self.threshold, width, max(self.state.points // 16, 512), fresh_rng())
        low, high = (replace(self.state, shift=side * self.factor)(part.states) for side in (-1, 1))
        return replace(part, values=low), part, replace(part, values=high)

    def _far_tail(self, threshold: float, rarest: float) -> Sample:
        """Of the upper edge. It finds where the model knows too little to rule out a crossing."""
        edge = replace(self.state, shift=self.factor)
        return subset_simulation(edge.space, edge, fresh_rng(), threshold=threshold, rarest=rarest)
