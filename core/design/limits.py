"""Points for `goal: yield`: where the model puts the crossing of each limit, and knows least about it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from core.arrays import Array
from core.design.limits_probes import probes
from core.distributions import Joint
from core.settings import Output
from core.solvers.surrogate import Surrogate
from core.tails.estimate import explore
from core.tails.response import Response
from core.tails.sample import systematic
from core.tails.space import Space, States
from core.tails.subset import climb, population

_POOL = 256
# A limit further out than this (6.4 sigma) is approached only this far.
_RAREST = 1e-10
_DOUBTED_SHARE = 0.25
_LEAST_SHARE = 0.12
_MOST_LIMITS = 8
_MOST_PENDING = 256
_PROBE_SHARE = 0.25


class _Limit:
    """Candidates near one limit."""

    def __init__(self, response: Response, threshold: float, rng: np.random.Generator) -> None:
        space, surrogate = response.space, response.surrogate
        count = population(space) // 2
        scout = climb(space, response, rng, count=count, threshold=threshold, rarest=_RAREST)
        if scout.beyond(threshold)[0] > 0.5:
            response, threshold = -response, -threshold
            scout = climb(space, response, rng, count=count, threshold=threshold, rarest=_RAREST)
        threshold = min(threshold, scout.exceeded_with(_RAREST))
        pilot = explore(response, threshold, scout, rng)[1]
        self.probability = max(pilot.beyond(threshold)[0], scout.beyond(threshold)[0], _RAREST)
        # The square root gives lesser ways to fail more than their share: the model may be underrating them.
        nearness = np.exp(-np.minimum(((pilot.values - threshold) / (0.3 * response.spread)) ** 2 / 2, 200))
        likely = pilot.states[systematic(np.sqrt(pilot.weights) * nearness, _POOL, rng)]

        def doubted(states: States) -> Array:
            z = response.inputs(states)
            return np.asarray(response.at(z, states.white[:, -1]) + 2 * surrogate.uncertainty(z))

        doubts = climb(space, doubted, rng, count=count, threshold=threshold, rarest=_RAREST)
        pool = States.join([likely, doubts.near(threshold, int(_POOL * _DOUBTED_SHARE), rng)])
        self._response, self._pool = response, pool

    def ranked(self, taken: Array, rng: np.random.Generator) -> Iterator[Array]:
        """Without end: each time the candidate whose result would most reduce the error over all of them."""
        space, surrogate = self._response.space, self._response.surrogate
        pool, pending = self._pool, taken[len(surrogate.ids) :][-_MOST_PENDING:]
        while True:
            # A nudge keeps candidates that were drawn twice, or in an earlier round, apart.
            white = pool.white + 0.05 * rng.standard_normal(pool.white.shape)
            z = space.joint.from_latent(space.latent(replace(pool, white=white))[:, :-1])
            yield from (z[row] for row in _greedy(surrogate, z, pending))
            pool, pending = pool[rng.permutation(len(pool))], pending[:0]


def _greedy(surrogate: Surrogate, z: Array, pending: Array) -> Iterator[int]:
    """Half of the rows of z, by their reduction of the summed posterior variance."""
    both = np.vstack([z, pending])
    joint = surrogate.covariance(both, both)
    scale = float(np.mean(np.diag(joint)))
    if not scale > 0:
        yield from range(len(z) // 2)
        return
    joint, noise = joint / scale, surrogate.noise**2 / scale + 1e-3
    covariance, across = joint[: len(z), : len(z)], joint[len(z) :, : len(z)]
    if len(pending):
        covariance = covariance - across.T @ linalg.solve(
            joint[len(z) :, len(z) :] + noise * np.eye(len(across)), across
        )
    free = np.ones(len(z), dtype=bool)
    for _ in range(len(z) // 2):
        variances = np.maximum(np.diag(covariance), 0) + noise
        row = int(np.argmax(np.where(free, np.einsum("ij,ij->j", covariance, covariance) / variances, -1)))
        free[row] = False
        yield row
        covariance = covariance - np.outer(covariance[row], covariance[row] / variances[row])


def plan_limits(
    joint: Joint,
    outputs: Sequence[Output],
    surrogates: Mapping[str, Surrogate],
    taken: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """The next `count` points z, best first; the first n do not depend on `count`.

    `taken` holds the z of every simulated and pending point, the pending last. Random points are given while no
    output has both a limit and a model that varies.
    """
    space = Space(joint)
    targets = []
    for output in outputs:
        if output.name in surrogates and (output.lower is not None or output.upper is not None):
            response = Response.of(space, surrogates[output.name])
            sides = response.sides(output).values() if response.spread > response.scatter else ()
            targets += [(output.name, *side) for side in sides if math.isfinite(side[1])]
    if not targets:
        return joint.sample(count, rng)
    # With many limits, each plan serves a random few, so that it stays quick.
    targets = [targets[i] for i in np.sort(rng.permutation(len(targets))[:_MOST_LIMITS])]
    limits = [_Limit(response, threshold, rng) for _, response, threshold in targets]
    names = np.unique([name for name, _, _ in targets], return_inverse=True)[1]
    shares = np.array([limit.probability for limit in limits]) ** 0.5
    shares = np.maximum(shares / np.bincount(names, shares)[names], _LEAST_SHARE)
    streams = [limit.ranked(taken, child) for limit, child in zip(limits, rng.spawn(len(limits)), strict=True)]
    sigma = float(-special.ndtri(np.bincount(names, [limit.probability for limit in limits]).clip(max=0.5).min()))
    fitted = set.intersection(*({z.tobytes() for z in surrogates[name].posterior.z} for name, _, _ in targets))
    good = np.array([z.tobytes() in fitted for z in taken], dtype=bool)
    streams.append(iter(probes(space, taken, good, sigma, rng)))
    shares = np.r_[shares, _PROBE_SHARE * shares.sum()]
    served, points, row = rng.random(len(streams)), np.empty((count, joint.size)), 0
    while row < count:
        turn = int(np.argmin(served / shares))
        served[turn] += 1
        if (point := next(streams[turn], None)) is None:
            served[turn] = np.inf
        else:
            points[row], row = point, row + 1
    return points
