"""How far the model's error may move a tail's probability, or its quantile.

With the model m and its uncertainty s, the probability of passing t lies between P(m − k·s > t) and P(m + k·s > t)
(Dubourg, Sudret and Bourinet, 2011). Where the errors on the surface m = t have the mean correlation ρ,

    k² = ρ · reach² + (1 − ρ).

The part that they share is bounded at 95%. The rest should average out, but a response that the model cannot follow
may give it one sign, so it is counted once.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.answers.study import FittedStudy
from core.arrays import Array, Bounds, fresh_rng, rms, safe_std
from core.findings import Finding
from core.reliability.response import Response
from core.reliability.sample import Sample
from core.reliability.states import States
from core.reliability.subset import RAREST, population, subset_simulation
from core.surrogates.models import Model

# Standard errors come from only 8 replicates, and cost little to allow for generously.
SAMPLING_ERRORS = 5.0
# No probability is claimed to better than this share of itself.
_LEAST_WIDTH = 0.01
_SURFACE_POINTS = 128
# A threshold this many standard deviations past the furthest result counts as extrapolated.
_PAST_THE_RESULTS = 0.5
# Subset simulation is good to about this factor, so it overrules importance sampling only beyond it.
_ROUGH = 1.5
# Runs within this many standard deviations of a level show the model's bias there, if there are this many.
_NEAR, _LEAST_NEAR = 0.3, 20


def with_local_scatter(response: Response, *, threshold: float = math.inf, rarest: float = RAREST) -> Response:
    """Runs spent on a limit make the model's error there far smaller than its typical one, and show its bias.

    The place is the threshold, or the tail of probability `rarest`, whichever comes first.
    """
    if not (response.model.is_continuous and response.model.scatter and response.model_spread):
        return response
    space, rng = response.space, fresh_rng()
    scout = subset_simulation(
        space, replace(response, kept=0.0), rng, count=population(space) // 2, threshold=threshold, rarest=rarest
    )
    level = min(threshold, scout.exceeded_with(rarest))
    error = min(
        rms(response.model.uncertainty(response.inputs(scout.near(level, _SURFACE_POINTS, rng)))),
        response.model.scatter,
    )
    bias = float(np.clip(_bias(response, response.sign * level), -error, error))
    return replace(response, kept=error * math.sqrt(1 - (bias / (error or 1)) ** 2) / response.model.scatter, bias=bias)


def _bias(response: Response, level: float) -> float:
    """The mean held-out residual of the runs predicted near this level, with James and Stein's shrinkage.

    A model that is too stiff overshoots in the tail, where an output saturates.
    """
    if response.held_out is None:
        return 0.0
    predicted, simulated = response.held_out
    misses = (simulated - predicted)[np.abs(predicted - level) < _NEAR * response.spread]
    if len(misses) < _LEAST_NEAR or not (mean := float(misses.mean())):
        return 0.0
    return mean * max(1 - (safe_std(misses) / mean) ** 2 / len(misses), 0)


def shared_error(model: Model, z: Array, error: float) -> float:
    """ρ. error: the RMS of s at z."""
    if not (error and model.is_continuous) or model.pieces[0].gaps:
        return 1.0
    return float(np.clip(np.mean(model.covariance(z)) / error / error, 0, 1))


def band_factor(model: Model, z: Array, error: float) -> float:
    """k."""
    return math.sqrt(1 + shared_error(model, z, error) * (model.reach**2 - 1))


@dataclass(frozen=True)
class Band:
    """error: the RMS of s on the surface. factor: k. extrapolated: the surface lies beyond the results."""

    response: Response
    error: float
    factor: float
    extrapolated: bool

    @classmethod
    def on(cls, study: FittedStudy, name: str, response: Response, surface: States, threshold: float) -> "Band":
        model, z = response.toward(threshold).model, response.inputs(surface)
        furthest = np.max(response.sign * response.link.forward(study.fitted(name)), initial=-np.inf)
        outside = threshold > furthest + _PAST_THE_RESULTS * response.spread
        outside |= np.mean(study.extents[name].excludes(z)) > 0.5
        error = rms(model.uncertainty(z))
        # Outside, no result tells one error from another.
        return cls(response, error, model.reach if outside else band_factor(model, z, error), bool(outside))

    @classmethod
    def of(cls, study: FittedStudy, name: str, response: Response, sample: Sample, threshold: float) -> "Band":
        return cls.on(study, name, response, sample.near(threshold, _SURFACE_POINTS, fresh_rng()), threshold)

    def _edges(self, sample: Sample, threshold: float) -> tuple[Sample, Sample, Sample]:
        """A part of the sample, under the band's lower edge, the model and the upper edge: s is slow to compute."""
        width = max(self.factor * self.error, 1e-3 * self.response.spread)
        if not self.response.model.is_continuous:
            width = math.inf
        part = sample.thinned(threshold, width, max(self.response.points // 16, 512), fresh_rng())
        low, high = (replace(self.response, shift=side * self.factor)(part.states) for side in (-1, 1))
        return replace(part, values=low), part, replace(part, values=high)

    def _far_tail(self, *, threshold: float = math.inf, rarest: float) -> Sample:
        """Of the upper edge. It finds where the model knows too little to rule out a crossing."""
        space, edge = self.response.space, replace(self.response, shift=self.factor)
        return subset_simulation(space, edge, fresh_rng(), count=population(space), threshold=threshold, rarest=rarest)

    def probability(self, sample: Sample, threshold: float) -> Bounds:
        """The 95% interval of the probability of passing the threshold."""
        probability, slack = sample.beyond(threshold)[0], _sampling_slack(sample, threshold)
        if likely := probability > 0.5:
            probability = 1 - probability
        masses = [
            float(each.weights @ ((each.values > threshold) != likely)) for each in self._edges(sample, threshold)
        ]
        least, middle, most = masses[::-1] if likely else masses
        low = max(probability - slack, 0) * (least / middle if middle else 0.0)
        high = min(probability + slack + most - middle, 1)
        if likely:
            return 1 - high, 1 - low
        far = self._far_tail(threshold=threshold, rarest=high).beyond(threshold)[0] if high < 0.25 else 0.0
        return low, far if far > _ROUGH * high else high

    def quantile(self, sample: Sample, probability: float) -> Bounds:
        """The 95% interval of the threshold that is passed with this probability."""
        threshold = sample.exceeded_with(probability)
        slack = _sampling_slack(sample, threshold)
        least, middle, most = (each.exceeded_with(probability) for each in self._edges(sample, threshold))
        low = sample.exceeded_with(min(probability + slack, 1)) + least - middle
        high = sample.exceeded_with(max(probability - slack, 0)) + most - middle
        if probability < 0.01:
            high = max(high, self._far_tail(rarest=_ROUGH * probability).exceeded_with(_ROUGH * probability))
        return min(low, threshold), max(high, threshold)


def _sampling_slack(sample: Sample, threshold: float) -> float:
    probability, error = sample.beyond(threshold)
    return max(SAMPLING_ERRORS * error, _LEAST_WIDTH * min(probability, 1 - probability), RAREST)


def extrapolation(name: str, what: str) -> Finding:
    text = (
        f"{what} lies beyond the simulations, so it rests on extrapolation of the model; "
        "verify it on the simulator, or use goal: yield to spend simulations near the limits"
    )
    return Finding("extrapolated", text, name, {"what": what})
