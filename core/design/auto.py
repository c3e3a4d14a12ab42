"""The default design: from a pool of random points, those that most reduce the model's variance on the pool."""

from collections.abc import Iterator, Sequence

import numpy as np

from core.arrays import Array
from core.design.variance import IntegratedVariance, label_noise, unseen
from core.inputs import Joint
from core.inputs.quadrature import Quadrature
from core.settings import FEW_RESULTS
from core.surrogates.models import Regimes, Regression
from core.surrogates.models.posterior import Posterior
from core.surrogates.surrogate import Surrogate

POOL = 1000
MAX_POOL = 3000
# Past this share of a pool the picks are no better than random points, which cost nothing.
POOL_SHARE = 0.1
# Only the outputs with the largest errors steer.
MAX_OUTPUTS = 3
# Chosen points lie far out. Random ones among them keep the centre, and the error estimate, in view.
RANDOM_EVERY = 3


def plan_auto(
    joint: Joint,
    surrogates: Sequence[Surrogate],
    taken: Array,
    count: int,
    rng: np.random.Generator,
    *,
    candidates: int | None,
) -> Array:
    """z of the next points, best first. taken: z of all points simulated or out."""
    steering = [fit for fit in surrogates if fit.figures.std and len(fit.ids) >= FEW_RESULTS]
    steering = sorted(steering, key=lambda fit: -fit.figures.error)[:MAX_OUTPUTS]
    if not steering or any(fit.is_undetermined for fit in steering):
        return joint.sample(count, rng)
    size = min(candidates or POOL, MAX_POOL)
    pool = Quadrature.of(joint, size, rng)
    planners = [planner for fit in steering for planner in _planners(fit, pool, taken)]
    plain, points = joint.sample(count, rng), []
    free = np.ones(size, dtype=bool)
    for turn in range(min(count, max(1, int(POOL_SHARE * size)))):
        if (len(taken) + turn) % RANDOM_EVERY == 0:
            points.append(plain[turn])
            continue
        gains = np.sum([planner.gains(own=False) for planner in planners], axis=0)
        best = int(np.argmax(np.where(free, gains, -np.inf)))
        free[best] = False
        points.append(pool.z[best])
        for planner in planners:
            planner.add(best)
    return np.vstack([*points, plain[len(points) :]])


def _planners(fit: Surrogate, pool: Quadrature, taken: Array) -> Iterator[IntegratedVariance]:
    """One for each piece of the model, scaled so that its gains are in the output's variance."""
    model, pending, error = fit.model, unseen(taken, fit.z), fit.figures.error
    if not isinstance(model, Regimes):
        yield _planner(model.pieces[0], pool, pending, error)
        return
    gate, width = model.gate(pool.z), model.gate.uncertainty(pool.z)
    on_edge = np.exp(-np.minimum((gate / width) ** 2, 100) / 2) / width
    yield _planner(
        model.gate, Quadrature(pool.z, pool.weights * on_edge), pending[:0], error, label_noise(gate, width**2)
    )
    for branch, holds in ((model.below, gate <= 0), (model.above, gate > 0)):
        if branch.spread and holds.any():
            own = error * min(1, branch.scatter / pool.rms(model.uncertainty(pool.z)))
            yield _planner(branch, Quadrature(pool.z, pool.weights * holds), pending, own)


def _planner(
    model: Regression, pool: Quadrature, pending: Array, error: float, noise: Array | float = 0.0
) -> IntegratedVariance:
    kernel, z = model.posterior.kernel, model.warp(pool.z)
    posterior = (
        Posterior(kernel, np.vstack([model.posterior.z, model.warp(pending)])) if len(pending) else model.posterior
    )
    covariance = posterior.covariance(z, z)
    noises = noise + kernel.noise + model.calibration.floor + 1e-11 * kernel.diagonal(z)
    urgency = error**2 / (pool.weights @ (np.maximum(covariance.diagonal(), 0) + noises))
    return IntegratedVariance(covariance, urgency * pool.weights, noises)
