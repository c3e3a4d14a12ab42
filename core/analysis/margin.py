"""How far the model's error may move the surface on which an output equals a threshold."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from core.arrays import Array
from core.tails.response import Response
from core.tails.sample import Sample
from core.tails.space import States
from core.tails.subset import RAREST, climb, population

Z95 = float(special.ndtri(0.975))
MOST_SIGMAS = 8.0
# Standard errors come from only 8 replicates, and cost little to allow for generously.
SAMPLING_ERRORS = 5.0
# No probability is claimed to better than this share of itself; the second is for extrapolated ones.
_LEAST_WIDTH, _LEAST_WIDTH_OUTSIDE = 0.01, 0.05
_SURFACE_POINTS = 128
# A threshold this many standard deviations past the furthest result counts as extrapolated.
_REACH = 0.5
_ROUGH = 0.1


def sigmas(probability: float) -> float:
    """The one-sided sigma of a failure probability."""
    return float(np.clip(-special.ndtri(probability), -MOST_SIGMAS, MOST_SIGMAS))


@dataclass(frozen=True)
class Margin:
    """The model's error on a surface: its RMS, and `shift`, the 95% bound on its mean.

    The part of the error that the surface's points share is normal, and is bounded by 1.96 standard deviations. The
    rest should average out, but a response that is no polynomial can give it one sign, so it is counted once.
    `factor` is the two together, over the RMS. Where the surface lies past the `furthest` result, so that the results
    have `covered` only a share of the way, `bend` is added.
    """

    error: float
    factor: float
    bend: float
    covered: float
    furthest: float
    extrapolated: bool

    @property
    def shift(self) -> float:
        return math.hypot(self.factor * self.error, self.bend)

    @classmethod
    def on(cls, response: Response, surface: States, threshold: float, sigma: float, results: Array) -> "Margin":
        """From states spread over the surface, which lies `sigma` out, and the output's simulated values."""
        surrogate, z = response.surrogate, response.inputs(surface)
        errors = surrogate.uncertainty(z)
        error = float(np.sqrt(np.mean(errors**2)))
        shared = float(np.clip(np.mean(surrogate.covariance(z, z)) / error / error, 0, 1)) if error else 1.0
        factor = math.sqrt(1 + (Z95**2 - 1) * shared)
        furthest = np.max(response.sign * surrogate.forward(results), initial=-np.inf)
        outside = threshold > furthest + _REACH * response.spread or np.mean(surrogate.extrapolated(z)) > 0.5
        covered = float(np.clip(sigmas(3 / max(len(results), 12)) / max(sigma, 1), 0.4, 0.7))
        bend = float(np.sqrt(np.mean(_doubted_bends(response, surface, errors, covered) ** 2))) if outside else 0.0
        return cls(error, factor, bend, covered, float(furthest), bool(outside))

    @classmethod
    def of(
        cls, response: Response, sample: Sample, threshold: float, results: Array, rng: np.random.Generator
    ) -> "Margin":
        sigma = abs(sigmas(sample.beyond(threshold)[0]))
        return cls.on(response, sample.near(threshold, _SURFACE_POINTS, rng), threshold, sigma, results)


def _doubted_bends(response: Response, states: States, error: Array, covered: float) -> Array:
    """The part not believed of how far the model has left its tangent, since the share `covered` of the way out.

    A polynomial bends wildly where nothing holds it. The less exact the fit, the less of that is believed: none from
    an error of about 0.1. Nor is its own uncertainty, once that has grown far past where it was calibrated.
    """
    edge = replace(states, white=states.white * covered)
    slopes = response.space.whiten(edge.components, response.gradient(edge))
    bends = np.abs(response(states) - response(edge) - np.sum(slopes * (states.white - edge.white), axis=1))
    grown = error * np.minimum(np.sqrt(error / max(response.scatter, 1e-6 * response.spread) / 25), 10)
    doubted: Array = np.minimum(bends, np.maximum(10 * response.scatter / response.spread * bends, grown))
    return doubted


def with_less_scatter(response: Response, sample: Sample, most: float) -> tuple[Response, Sample]:
    """Runs spent on a limit make the model's error there far smaller than its typical one."""
    scatter = min(response.scatter, most)
    values = sample.values + response.sign * (scatter - response.scatter) * sample.states.white[:, -1]
    return replace(response, scatter=scatter), replace(sample, values=values)


def _sampling_bound(sample: Sample, threshold: float, direction: int, margin: Margin) -> float:
    probability, error = sample.beyond(threshold)
    least = _LEAST_WIDTH_OUTSIDE if margin.extrapolated else _LEAST_WIDTH
    slack = max(SAMPLING_ERRORS * error, least * min(probability, 1 - probability), RAREST)
    return float(np.clip(probability + direction * slack, 0, 1))


def probability_bounds(
    response: Response, sample: Sample, threshold: float, margin: Margin, rng: np.random.Generator
) -> tuple[float, float]:
    """The 95% interval of the probability of passing the threshold."""
    low = min(_sampling_bound(sample, threshold + shift, -1, margin) for shift in (0, margin.shift))
    high = max(_sampling_bound(sample, threshold - shift, 1, margin) for shift in (0, margin.shift))
    if response.surrogate.error > _ROUGH and threshold > margin.furthest + response.spread:
        low = 0.0  # no run came near, and a rough model cannot vouch that anything does
    elif margin.bend and 0 < (probability := sample.beyond(threshold)[0]) < 0.25:
        # Past a steep bend no shift matters, yet the crossing may be the bend's doing alone.
        crossed = sample.resample(sample.values > threshold, 256, rng)
        least = response(crossed) - _error_bounds(response, crossed, margin)
        low = min(low, probability * float(np.mean(least > threshold)))
    narrow = min(high, 4 * _sampling_bound(sample, threshold, 1, margin))
    if narrow > 0.25:
        return low, high
    # One shift is precise, but holds only near the surface. Further in, the model is surer; and elsewhere it may know
    # too little to rule out a crossing. The rough estimate, point by point, takes over where the two clearly differ.
    doubted = _worst_case(response, margin, threshold, narrow, rng).beyond(threshold)[0]
    return low, doubted if doubted > 2 * high else float(np.clip(2 * doubted, narrow, high))


def threshold_bounds(
    response: Response, sample: Sample, probability: float, margin: Margin, rng: np.random.Generator
) -> tuple[float, float]:
    """The 95% interval of the threshold that is passed with this probability."""
    threshold = sample.exceeded_with(probability)
    rarer, commoner = (_sampling_bound(sample, threshold, direction, margin) for direction in (-1, 1))
    low, high = sample.exceeded_with(commoner) - margin.shift, sample.exceeded_with(rarer) + margin.shift
    if threshold > margin.furthest + response.spread:
        low = max(low, margin.furthest - response.spread)
    if probability < 0.01:
        high = max(high, _worst_case(response, margin, math.inf, 2 * probability, rng).exceeded_with(2 * probability))
    return min(low, threshold), max(high, threshold)


def _error_bounds(response: Response, states: States, margin: Margin) -> Array:
    """The margin's shift, point by point."""
    error = response.surrogate.uncertainty(response.inputs(states))
    unknown = np.sqrt(np.maximum(error**2 - response.surrogate.noise**2, 0))
    bends = _doubted_bends(response, states, error, margin.covered) if margin.extrapolated else 0.0
    return np.asarray(np.hypot(np.maximum(margin.factor * error, Z95 * unknown), bends))


def _worst_case(
    response: Response, margin: Margin, threshold: float, rarest: float, rng: np.random.Generator
) -> Sample:
    """The tail of the response plus its error bounds, up to `threshold` or as far as `rarest`."""

    def worst(states: States) -> Array:
        return response(states) + _error_bounds(response, states, margin)

    return climb(response.space, worst, rng, count=population(response.space), threshold=threshold, rarest=rarest)


def extrapolation_caution(name: str, what: str) -> str:
    return (
        f"{name}: {what} lies beyond the simulations, so it rests on extrapolation of the model; "
        "simulate the corner to check it, or use goal: yield to spend simulations near the limits"
    )
