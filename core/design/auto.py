"""The default design: from a pool of random points, those that most reduce the model's variance on the pool."""

from collections.abc import Sequence

import numpy as np

from core.arrays import Array
from core.distributions import Joint
from core.solvers.extrapolation import Cloud
from core.solvers.kernel import Posterior
from core.solvers.lineup import FEW_INPUTS
from core.solvers.surrogate import Surrogate

POOL = 1000
MAX_POOL = 3000
# A posterior takes learned axes, or the high order used with few inputs, as certain. Given a wide choice it can then do
# worse than random points. With very few inputs the tails matter more, and only a large pool reaches them.
VERY_FEW_INPUTS = 4
SMALL_POOL = 160
# Past this share of a pool the picks are no better than random points, which cost nothing.
POOL_SHARE = 0.1
# Only the outputs with the largest errors steer.
MAX_OUTPUTS = 3
# Chosen points lie far out. Random ones among them keep the centre, and the error estimate, in view.
RANDOM_EVERY = 3
LEAST_RESULTS = 20
MAX_PENDING = 500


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
    steering = [fit for fit in surrogates if fit.std and len(fit.ids) >= LEAST_RESULTS]
    steering = sorted(steering, key=lambda fit: -fit.error)[:MAX_OUTPUTS]
    if not steering:
        return joint.sample(count, rng)
    overconfident = joint.size > VERY_FEW_INPUTS and (
        joint.size <= FEW_INPUTS or steering[0].posterior.kernel.axes.size
    )
    size = min(candidates or (SMALL_POOL if overconfident else POOL), MAX_POOL)
    pool = Cloud.of(joint, size, rng)
    planners = [_Planner(fit, pool, taken) for fit in steering]
    plain, points = joint.sample(count, rng), []
    free = np.ones(size, dtype=bool)
    for turn in range(min(count, max(1, int(POOL_SHARE * size)))):
        if (len(taken) + turn) % RANDOM_EVERY == 0:
            points.append(plain[turn])
            continue
        gains = np.sum([planner.gains() for planner in planners], axis=0)
        best = int(np.argmax(np.where(free, gains, -np.inf)))
        free[best] = False
        points.append(pool.z[best])
        for planner in planners:
            planner.add(best)
    return np.vstack([*points, plain[len(points) :]])


class _Planner:
    """One output's posterior covariance on the pool, as points are added by rank-one updates."""

    def __init__(self, fit: Surrogate, cloud: Cloud, taken: Array) -> None:
        pool, self.weights = cloud.z, cloud.weights
        known = {point.tobytes() for point in fit.posterior.z}
        # Failed runs count as seen, or the planner would ask for their neighbours for ever.
        unseen = taken[[point.tobytes() not in known for point in taken]][-MAX_PENDING:]
        posterior = Posterior(fit.posterior.kernel, np.vstack([fit.posterior.z, unseen]))
        self.covariance = posterior.covariance(pool, pool)
        self.noise = posterior.kernel.noise + fit.calibration.floor + 1e-11 * posterior.kernel.diagonal(pool)
        self.variances = np.maximum(self.covariance.diagonal(), 0)
        self.urgency = fit.error**2 / (self.weights @ (self.variances + self.noise))
        self.squares = self.covariance**2 @ self.weights
        self.updates = np.zeros((0, len(pool)))

    def gains(self) -> Array:
        # A point's own variance is left out: it says nothing of the rest of the distribution.
        return np.asarray(
            self.urgency * (self.squares - self.weights * self.variances**2) / (self.variances + self.noise)
        )

    def add(self, index: int) -> None:
        column = self.covariance[index] - self.updates[:, index] @ self.updates
        column /= np.sqrt(self.variances[index] + self.noise[index])
        weighted = self.weights * column
        pulled = self.covariance @ weighted - (self.updates @ weighted) @ self.updates
        self.squares += column * (column * (column @ weighted) - 2 * pulled)
        self.variances = np.maximum(self.variances - column**2, 0)
        self.updates = np.vstack([self.updates, column])
