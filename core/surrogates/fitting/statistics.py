"""A fit's mean, standard deviation and error under the inputs' distribution."""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array, rms, safe_std
from core.inputs import Joint
from core.inputs.quadrature import Quadrature
from core.surrogates.models import Link, Model, Regimes, Regression
from core.surrogates.moments import Moments, exponential_moments, noisy_moments, polynomial_moments
from core.surrogates.surrogate import FitStatistics


@dataclass(frozen=True)
class Measurement:
    """method: "exact" or "sampled". transformed_error: `figures.error` in the model's own units.

    tail_heavy: most of the variance lies where no result, and none of thousands of random points, has been.
    """

    figures: FitStatistics
    method: str = "exact"
    transformed_error: float = 0.0
    tail_heavy: bool = False


def relative_error(predicted: Array, simulated: Array) -> float:
    """The paper's ‖Φc − y‖ / ‖y‖, which flatters an output with a large mean."""
    return rms(predicted - simulated) / (rms(simulated) or 1.0)


def _relative(error: float, model_std: float, sample_std: float) -> float:
    """A model that shrinks lacks the error's variance, and one that overfits has too much: take the cautious side."""
    return error / max(min(math.hypot(model_std, error), sample_std), model_std - 2 * error)


def measure(
    joint: Joint,
    model: Model,
    link: Link,
    y: Array,
    quadrature: Quadrature,
    known: Moments | None,
    *,
    balanced: bool,
) -> Measurement:
    """y: the results in the model's units. known: the model's moments, if the solver has them.

    balanced: the points are spread over the inputs' distribution, and not aimed at one part of it.
    """
    if isinstance(model, Regression) and not model.calibration.scale:
        return Measurement(FitStatistics(float(link.backward(y[:1])[0])))
    own, whole = _moments(joint, model, link, y, known)
    values, errors = model(quadrature.z), model.uncertainty(quadrature.z)
    transformed_error = _relative(quadrature.rms(errors), quadrature.std(link.clip(values)), safe_std(y))
    if link != Link():
        values, errors = link.backward(values), link.misses(values, errors)
    seen, miss = quadrature.std(values), quadrature.rms(errors)
    error = _relative(miss, min(own.std, 1.2 * seen), safe_std(link.backward(y)))
    miss = error * max(own.std, miss) if link.log else miss
    # The residuals average out like a Monte Carlo run's, but for the share that adaptive points leave unbalanced.
    averaged = (1.5 if balanced else 3.0) * miss / math.sqrt(len(y))
    undetermined = miss if any(piece.gaps for piece in model.pieces) else 0.0
    unseen = own.std - seen if own.std > 1.5 * seen and error > 1e-6 else 0.0
    # What the model misses adds to its variance or takes from it, and `std` has counted a typical share.
    missing = max(math.hypot(own.std, miss) - whole.std, (whole.std - own.std) * min(0.5, own.std / whole.std) ** 2)
    figures = FitStatistics(
        whole.mean,
        whole.std,
        own.std,
        error,
        math.hypot(averaged, undetermined, whole.mean_error),
        math.hypot(averaged, undetermined, missing, whole.std_error, unseen * min(1, 10 * error)),
    )
    return Measurement(figures, own.method, transformed_error, tail_heavy=bool(unseen))


def at_one_setting(
    whole: FitStatistics, joint: Joint, model: Model, link: Link, runs: Array, least: float
) -> FitStatistics:
    """With the spread and the error that parts have at one setting: at those of the newest runs, which matter most.

    The error is over that spread, or over `least` if that is more.
    """
    rng, size, count = np.random.default_rng(0), joint.random_size, 512
    settings = np.resize(runs[-max(len(runs) // 4, 1) :, size:], (count, joint.size - size))
    first, second = (np.hstack([joint.random.sample(count, rng), settings]) for _ in range(2))
    values = model(first)
    own = rms(link.backward(values) - link.backward(model(second))) / math.sqrt(2)
    misses = link.misses(values, model.uncertainty(first))
    std = math.hypot(own, float(np.median(misses)))
    error = rms(misses) / (max(std, least) or 1.0)
    return replace(whole, std=std, model_std=own, error=error, std_uncertainty=rms(misses))


def _moments(joint: Joint, model: Model, link: Link, y: Array, known: Moments | None) -> tuple[Moments, Moments]:
    """Of the model alone, and with its scatter. They are computed at unit size, where no square overflows."""
    centre, spread = float(np.mean(link.backward(y))), safe_std(link.backward(y))

    def sampled(share: float) -> Moments:
        return noisy_moments(lambda z, noise: link.backward(model.perturbed(z, share * noise)), joint, centre, spread)

    if isinstance(model, Regimes) or link.has_rails:
        return sampled(0), sampled(1)
    if link.log:
        own = exponential_moments(model, joint)
    elif model.polynomial:
        own = known or polynomial_moments(model.polynomial.scaled(1, -centre).scaled(1 / spread), joint).scaled(
            spread, centre
        )
    else:
        own = sampled(0)
    return own, scattered(own, model.scatter, link)


def scattered(own: Moments, scatter: float, link: Link) -> Moments:
    """With independent normal noise added to the model, or to its logarithm."""
    if not link.log:
        return replace(own, std=math.hypot(own.std, scatter))
    variance = min(scatter, 10) ** 2
    gain, noise = math.exp(variance / 2), math.sqrt(math.expm1(variance)) * math.hypot(own.mean, own.std)
    return replace(own, mean=gain * own.mean, std=gain * math.hypot(own.std, noise))
