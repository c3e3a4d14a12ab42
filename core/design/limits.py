"""Points where the model puts the crossing of each limit, and knows least about it.

This is the targeted integrated variance of Picheny and others (2010), on a pool drawn from the model's own tail.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from core.arrays import Array, rms
from core.design.probes import probes
from core.design.variance import IntegratedVariance, label_noise, unseen
from core.inputs import Joint
from core.inputs.quadrature import Quadrature
from core.reliability.estimate import explore
from core.reliability.response import Response
from core.reliability.sample import systematic
from core.reliability.states import States, StateSpace
from core.reliability.subset import population, subset_simulation
from core.settings import Output
from core.surrogates.models import Model
from core.surrogates.models.calibration import Z95
from core.surrogates.surrogate import Surrogate

_POOL = 256
# In standard deviations. It keeps candidates apart that were drawn twice, or in an earlier round.
NUDGE = 0.05
# Candidates lie within about this many errors of a limit, or this share of a standard deviation if that is more.
_NEAR_ERRORS, _NEAR_SPREAD = 1.5, 0.03
# A limit further out than this (6.4 sigma) is approached only this far.
_RAREST = 1e-10
_DOUBTED_SHARE = 0.25
_LEAST_SHARE = 0.12
_MOST_LIMITS = 8
_TYPICAL_BETWEEN = 2
_PROBE_SHARE = 0.25
# An error at a limit of this many standard deviations moves a 3-sigma failure rate by a third. A model that is no
# polynomial is held to a tenth of it, as its error may gather in one kink that few runs have seen.
_POOR, _NEAREST = 0.1, 20


class _Limit:
    """Candidates near one limit."""

    def __init__(self, response: Response, threshold: float, rng: np.random.Generator) -> None:
        space, response = response.space, replace(response, kept=0.0).toward(threshold)
        count = population(space) // 2
        scout = subset_simulation(space, response, rng, count=count, threshold=threshold, rarest=_RAREST)
        if scout.beyond(threshold)[0] > 0.5:
            response, threshold = -response, -threshold
            scout = subset_simulation(space, response, rng, count=count, threshold=threshold, rarest=_RAREST)
        threshold = min(threshold, scout.exceeded_with(_RAREST))
        pilot = explore(response, threshold, scout, rng)[1]
        self.probability = max(pilot.beyond(threshold)[0], scout.beyond(threshold)[0], _RAREST)
        near = pilot.thinned(threshold, 0.1 * response.spread, 4 * _POOL, rng)
        widths = np.maximum(
            _NEAR_ERRORS * response.model.uncertainty(response.inputs(near.states)),
            _NEAR_SPREAD * response.spread,
        )
        nearness = np.exp(-np.minimum(((near.values - threshold) / widths) ** 2 / 2, 200))
        # The square root gives lesser ways to fail more than their share: the model may be underrating them.
        likely = near.states[systematic(np.sqrt(near.weights) * nearness, _POOL, rng)]
        doubts = subset_simulation(
            space, replace(response, shift=Z95), rng, count=count, threshold=threshold, rarest=_RAREST
        )
        self.response, self._threshold = response, threshold
        self._typical = near.states[:0]
        is_poor = np.median(widths) > _NEAR_ERRORS * _POOR * response.spread
        if is_poor and response.model.is_continuous and response.model.pieces[0].polynomial:
            self._typical = near.states[systematic(near.weights * nearness, _POOL, rng)]
        self._pool = States.join([likely, doubts.near(threshold, int(_POOL * _DOUBTED_SHARE), rng)])

    def ranked(self, pending: Array, rng: np.random.Generator) -> Iterator[Array]:
        """Without end: each time the candidate whose result would most reduce the error over all of them.

        Those lie far out, and pull a polynomial that cannot follow the response away from where parts really fail
        (Sugiyama, 2006). So such a model gets typical parts in between.
        """
        pool, level = self._pool, self.response.sign * self._threshold
        while True:
            z, typical = self._nudged(pool, rng), iter(self._nudged(self._typical, rng))
            for row in most_telling(self.response.model, level, z, pending):
                yield z[row]
                yield from itertools.islice(typical, _TYPICAL_BETWEEN)
            pool, pending = pool[rng.permutation(len(pool))], pending[:0]

    def _nudged(self, states: States, rng: np.random.Generator) -> Array:
        space, white = self.response.space, states.white + NUDGE * rng.standard_normal(states.white.shape)
        return space.joint.from_latent(space.latent(replace(states, white=white))[:, :-1])


def most_telling(model: Model, level: float, z: Array, pending: Array) -> Iterator[int]:
    """Half of the rows of z, by their reduction of the summed posterior variance."""
    both = np.vstack([z, pending])
    covariance = model.covariance(both)
    scale = float(np.mean(np.diag(covariance)))
    if not scale > 0:
        yield from range(len(z) // 2)
        return
    noise = np.maximum(model.uncertainty(both) ** 2 - covariance.diagonal(), 0) / scale + 1e-3
    if not model.is_continuous:
        noise += label_noise(model(both) - level, covariance.diagonal()) / scale
    free = np.arange(len(both)) < len(z)
    planner = IntegratedVariance(covariance / scale, free.astype(np.float64), noise)
    for row in range(len(z), len(both)):
        planner.add(row)
    for _ in range(len(z) // 2):
        row = int(np.argmax(np.where(free, planner.gains(), -np.inf)))
        free[row] = False
        yield row
        planner.add(row)


def poor_at_limits(joint: Joint, outputs: Sequence[Output], surrogates: Mapping[str, Surrogate]) -> list[Output]:
    """The outputs with a limit that parts come near, and a jump or a large error there."""
    quadrature, poor = Quadrature.standard(joint), []
    for output in outputs:
        fit = surrogates.get(output.name)
        if not (fit and output.limits and fit.figures.std) or fit.is_undetermined or len(fit.ids) < 3 * joint.size:
            continue
        values = fit.model(quadrature.z)
        spread = quadrature.std(values)
        for sign, limit in output.limits.values():
            short = fit.link.threshold(limit, sign) - sign * values
            error = rms(fit.model.uncertainty(quadrature.z[np.argsort(np.abs(short))[:_NEAREST]]))
            is_near = np.abs(short).min() < spread + 2 * error or short.min() < 0 < short.max()
            if is_near and (len(fit.model.pieces) > 1 or error > (_POOR if fit.polynomial else _POOR / 10) * spread):
                poor.append(output)
                break
    return poor


def plan_limits(
    joint: Joint,
    outputs: Sequence[Output],
    surrogates: Mapping[str, Surrogate],
    taken: Array,
    count: int,
    rng: np.random.Generator,
    *,
    probing: bool = True,
) -> Array:
    """The next `count` points z, best first; the first n do not depend on `count`.

    `taken` holds the z of every simulated and pending point. Random points are given while no
    output has both a limit and a model that varies.
    """
    space = StateSpace(joint)
    targets = []
    for output in outputs:
        if output.name in surrogates and output.limits:
            response = Response.of(space, surrogates[output.name])
            sides = response.sides(output).values() if response.model_spread else ()
            targets += [(output.name, *side) for side in sides if math.isfinite(side[1])]
    if not targets:
        return joint.sample(count, rng)
    # With many limits, each plan serves a random few, so that it stays quick.
    targets = [targets[i] for i in np.sort(rng.permutation(len(targets))[:_MOST_LIMITS])]
    limits = [_Limit(response, threshold, rng) for _, response, threshold in targets]
    names = np.unique([name for name, _, _ in targets], return_inverse=True)[1]
    shares = np.array([limit.probability for limit in limits]) ** 0.5
    shares = np.maximum(shares / np.bincount(names, shares)[names], _LEAST_SHARE)
    streams = [
        limit.ranked(unseen(taken, surrogates[name].z), child)
        for limit, (name, _, _), child in zip(limits, targets, rng.spawn(len(limits)), strict=True)
    ]
    sigma = float(-special.ndtri(np.bincount(names, [limit.probability for limit in limits]).clip(max=0.5).min()))
    fitted = set.intersection(*({z.tobytes() for z in surrogates[name].z} for name, _, _ in targets))
    good = np.array([z.tobytes() in fitted for z in taken], dtype=bool)
    rough = [
        limit.response for limit, (name, _, _) in zip(limits, targets, strict=True) if not surrogates[name].polynomial
    ]
    streams.append(iter(probes(space, rough, taken, good, sigma, rng) if probing else ()))
    return in_shares(streams, np.r_[shares, _PROBE_SHARE * shares.sum()], count, rng)


def in_shares(streams: Sequence[Iterator[Array]], shares: Array, count: int, rng: np.random.Generator) -> Array:
    """Points from the streams in turn, each as often as its share says, until it runs dry."""
    served, points = rng.random(len(streams)), list[Array]()
    while len(points) < count:
        turn = int(np.argmin(served / np.maximum(shares, 1e-9)))
        served[turn] += 1
        if (point := next(streams[turn], None)) is None:
            served[turn] = np.inf
        else:
            points.append(point)
    return np.array(points)
