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
_LEAST_WIDTH = 0.01
_SURFACE_POINTS = 128
# A threshold this many standard deviations past the furthest result counts as extrapolated.
_REACH = 0.5


def sigmas(probability: float) -> float:
    """The one-sided sigma of a failure probability."""
    return float(np.clip(-special.ndtri(probability), -MOST_SIGMAS, MOST_SIGMAS))


@dataclass(frozen=True)
class Margin:
    """`shift` is the 95% bound on the model's mean error over the surface: `factor` times its RMS error there."""

    shift: float
    factor: float
    extrapolated: bool

    @classmethod
    def on(cls, response: Response, z: Array, threshold: float, results: Array) -> "Margin":
        """From points z spread over the surface, and the output's simulated values.

        The part of the error that the points share is normal, and is bounded by 1.96 standard deviations. The rest
        should average out, but a response that is no polynomial can give it one sign, so it is counted once.
        """
        surrogate = response.surrogate
        total = float(np.mean(surrogate.uncertainty(z) ** 2))
        shared = float(np.clip(np.mean(surrogate.covariance(z, z)) / total, 0, 1)) if total else 1.0
        factor = math.sqrt(1 + (Z95**2 - 1) * shared)
        furthest = np.max(response.sign * surrogate.forward(results), initial=-np.inf)
        outside = threshold > furthest + _REACH * response.spread or np.mean(surrogate.extrapolated(z)) > 0.5
        return cls(factor * math.sqrt(total), factor, bool(outside))

    @classmethod
    def of(
        cls, response: Response, sample: Sample, threshold: float, results: Array, rng: np.random.Generator
    ) -> "Margin":
        return cls.on(response, response.inputs(sample.near(threshold, _SURFACE_POINTS, rng)), threshold, results)


def localised(response: Response, sample: Sample, margin: Margin) -> tuple[Response, Sample]:
    """With no more scatter than the model has on the surface, where runs spent on a limit make it far smaller."""
    scatter = min(response.scatter, margin.shift / margin.factor)
    values = sample.values + response.sign * (scatter - response.scatter) * sample.states.white[:, -1]
    return replace(response, scatter=scatter), replace(sample, values=values)


def _sampling_bound(sample: Sample, threshold: float, direction: int) -> float:
    probability, error = sample.beyond(threshold)
    slack = max(SAMPLING_ERRORS * error, _LEAST_WIDTH * min(probability, 1 - probability), RAREST)
    return float(np.clip(probability + direction * slack, 0, 1))


def probability_bounds(
    response: Response, sample: Sample, threshold: float, margin: Margin, rng: np.random.Generator
) -> tuple[float, float]:
    """The 95% interval of the probability of passing the threshold."""
    low = min(_sampling_bound(sample, threshold + shift, -1) for shift in (0, margin.shift))
    high = max(_sampling_bound(sample, threshold - shift, 1) for shift in (0, margin.shift))
    if high < 0.25:
        # The simulator may also pass the threshold where the model, knowing little, says that it does not.
        doubted = _worst_case(response, margin, rng, threshold=threshold, rarest=high).beyond(threshold)[0]
        high = doubted if doubted > 2 * high else high
    return low, high


def threshold_bounds(
    response: Response, sample: Sample, probability: float, margin: Margin, rng: np.random.Generator
) -> tuple[float, float]:
    """The 95% interval of the threshold that is passed with this probability."""
    threshold = sample.exceeded_with(probability)
    rarer, commoner = (_sampling_bound(sample, threshold, direction) for direction in (-1, 1))
    low, high = sample.exceeded_with(commoner) - margin.shift, sample.exceeded_with(rarer) + margin.shift
    if probability < 0.01:
        high = max(high, _worst_case(response, margin, rng, rarest=2 * probability).exceeded_with(2 * probability))
    return min(low, threshold), max(high, threshold)


def _worst_case(
    response: Response, margin: Margin, rng: np.random.Generator, *, rarest: float, threshold: float = math.inf
) -> Sample:
    """The tail of the response plus its error, point by point."""
    surrogate = response.surrogate

    def worst(states: States) -> Array:
        z = response.inputs(states)
        error = surrogate.uncertainty(z)
        unknown = np.sqrt(np.maximum(error**2 - surrogate.noise**2, 0))
        return np.asarray(response.at(z, states.white[:, -1]) + np.maximum(margin.factor * error, Z95 * unknown))

    return climb(response.space, worst, rng, count=population(response.space), threshold=threshold, rarest=rarest)


def extrapolation_caution(name: str, what: str) -> str:
    return (
        f"{name}: {what} lies beyond the simulations, so it rests on extrapolation of the model; "
        "simulate the corner to check it, or use goal: yield to spend simulations near the limits"
    )
