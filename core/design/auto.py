"""The default design: from a pool of random points, those that most reduce the model's variance on the pool."""

from collections.abc import Sequence

import numpy as np

from core.arrays import Array
from core.distributions import Joint
from core.solvers.kernel import Posterior
from core.solvers.surrogate import Surrogate

POOL = 1000
MAX_POOL = 3000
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
    size = min(candidates or POOL, MAX_POOL)
    pool = joint.sample(size, rng)
    planners = [_Planner(fit, pool, taken) for fit in steering]
    chosen: list[int] = []
    for turn in range(min(count, max(1, int(POOL_SHARE * size)))):
        at_random = (len(taken) + turn) % RANDOM_EVERY == 0
        gains = np.zeros(size) if at_random else np.sum([planner.gains() for planner in planners], axis=0)
        gains[chosen] = -np.inf
        chosen.append(int(np.argmax(gains)))
        for planner in planners:
            planner.add(chosen[-1])
    return np.vstack([pool[chosen], joint.sample(count - len(chosen), rng)])


class _Planner:
    """One output's posterior covariance on the pool, as points are added by rank-one updates."""

    def __init__(self, fit: Surrogate, pool: Array, taken: Array) -> None:
        known = {point.tobytes() for point in fit.posterior.z}
        # Failed runs count as seen, or the planner would ask for their neighbours for ever.
        unseen = taken[[point.tobytes() not in known for point in taken]][-MAX_PENDING:]
        posterior = Posterior(fit.posterior.kernel, np.vstack([fit.posterior.z, unseen]))
        self.covariance = posterior.covariance(pool, pool)
        self.noise = posterior.kernel.noise + 1e-11 * posterior.kernel.diagonal(pool)
        self.variances = np.maximum(self.covariance.diagonal(), 0)
        self.weight = fit.error**2 / np.mean(self.variances + self.noise)
        self.squares = np.einsum("ij,ij->i", self.covariance, self.covariance)
        self.updates = np.zeros((0, len(pool)))

    def gains(self) -> Array:
        # A point's own variance is left out: it says nothing of the rest of the distribution.
        return np.asarray(self.weight * (self.squares - self.variances**2) / (self.variances + self.noise))

    def add(self, index: int) -> None:
        column = self.covariance[index] - self.updates[:, index] @ self.updates
        column /= np.sqrt(self.variances[index] + self.noise[index])
        pulled = self.covariance @ column - (self.updates @ column) @ self.updates
        self.squares += column * (column * (column @ column) - 2 * pulled)
        self.variances = np.maximum(self.variances - column**2, 0)
        self.updates = np.vstack([self.updates, column])
