"""Runs aimed at an event: where the models put the edge of each of its modes, and know least about it.

This is the targeted integrated variance of Picheny and others (2010), on a pool drawn from the models' own tail.
Each strategy is a stream of runs, with a weight.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from core.arrays import Array, rms
from core.design.probes import probes
from core.design.variance import most_informative, unseen
from core.events import AnyOf, Event, Margin
from core.inputs import Joint
from core.inputs.quadrature import Quadrature
from core.reliability.estimate import TRUSTED
from core.reliability.probability import QUICK, SEARCHING, probability
from core.reliability.sample import systematic
from core.reliability.states import States, StateSpace
from core.reliability.subset import population, subset_simulation
from core.reliability.tail import Tail
from core.surrogates.models.calibration import Z95

Stream = tuple[float, Iterator[Array]]

_POOL, _MOST_MODES, _MOST_RUNS = 256, 8, 8
# In standard deviations. It keeps candidates apart that were drawn twice, or in an earlier round.
_NUDGE = 0.05
# Candidates lie within about this many errors of a limit, or this share of a standard deviation if that is more.
_NEAR_ERRORS, _NEAR_SPREAD = 1.5, 0.03
# In standard deviations: a run this far from deciding a chip still decides some like it.
_STILL_COUNTS = 0.2
_LEAST_WEIGHT, _PROBE_WEIGHT = 0.2, 0.25
# An error at a limit of this many standard deviations moves a 3-sigma failure rate by a third. A model that is no
# polynomial is held to a tenth of it, as its error may gather in one kink that few runs have seen.
_POOR, _NEAREST = 0.1, 20


@dataclass(frozen=True)
class Planner:
    """taken: the z of every simulated and pending run. placed: gives runs their variables.

    target: in sigmas, while the design is still moving to where the event is that rare. The chips then lie there.
    """

    space: StateSpace
    taken: Array
    placed: Callable[[Array, np.random.Generator], Array] = lambda z, _: z
    target: float | None = None

    def streams(self, event: Event, rng: np.random.Generator, *, probing: bool = False) -> list[Stream]:
        """One for each mode, whose weights add up to 1, and the probes."""
        modes = event.modes
        if len(modes) > _MOST_MODES:
            # Each plan serves a few, mostly the nearest, so that it stays quick.
            weights = self._weights(probability(event, self.space, replace(QUICK, noisy=False)).tails) ** 2
            modes = tuple(
                modes[k] for k in rng.choice(len(modes), _MOST_MODES, replace=False, p=weights / weights.sum())
            )
        if not modes:
            return []
        effort = replace(SEARCHING if self.target is None else QUICK, noisy=False)
        tails = probability(AnyOf(modes), self.space, effort, rng).tails
        streams = list(zip(self._weights(tails), map(self._at_edge, tails, rng.spawn(len(tails))), strict=True))
        return [*streams, (_PROBE_WEIGHT * probing, self._probes(tails, rng.spawn(1)[0]))]

    def _weights(self, tails: Sequence[Tail]) -> Array:
        """The square root of each mode's chance, at worst, beside that of the nearest."""
        logs = (
            special.log_ndtr(-np.maximum([abs(tail.sigma) - Z95 * tail.error for tail in tails], self.target or 0)) / 2
        )
        weights = np.maximum(np.exp(logs - logs.max()), _LEAST_WEIGHT if self.target is None else 1e-6)
        return np.asarray(weights / weights.sum())

    def _at_edge(self, tail: Tail, rng: np.random.Generator) -> Iterator[Array]:
        """Without end: each time the candidate whose result would most reduce the error over all of them."""
        mode, pool = tail.state.event, self._pool(tail, rng)
        pending = unseen(self.taken, mode.extents[0].z)
        while True:
            nudged = replace(pool, white=pool.white + _NUDGE * rng.standard_normal(pool.white.shape))
            z = self._runs(mode, self.space.joint.from_latent(self.space.latent(nudged)[:, :-1]), rng)
            yield from (z[row] for row in most_informative(AnyOf(mode.margins), z, pending))
            pending = pending[:0]

    def _pool(self, tail: Tail, rng: np.random.Generator) -> States:
        """Chips near the edge, and some at which the models know too little to rule the mode out."""
        state = tail.state
        if self.target is not None:
            return tail.sample.near(
                tail.level(float(np.clip(tail.sigma, self.target, self.target + 1))), _POOL // 2, rng
            )
        level, side = tail.level(tail.sigma), np.copysign(1, tail.sigma)
        near = tail.sample.thinned(level, 0.1, 4 * _POOL, rng)
        widths = np.maximum(_NEAR_ERRORS * state.event.uncertainty(state.inputs(near.states)), _NEAR_SPREAD)
        nearness = np.exp(-np.minimum(((near.values - level) / widths) ** 2 / 2, 200))
        # The square root gives lesser ways to fail more than their share: the model may be underrating them.
        likely = near.states[systematic(np.sqrt(near.weights) * nearness, _POOL, rng)]
        edge, rarest = replace(state, sign=int(side), shift=Z95), float(special.ndtr(-TRUSTED))
        # The error is slow to compute, so a chip of several runs gets a smaller search.
        runs = state.event.microseconds / AnyOf(state.event.margins).microseconds
        count = 10 * max(int(population(self.space) / 20 / runs), 25)
        possible = subset_simulation(self.space, edge, rng, count=count, threshold=side * level, rarest=rarest)
        return States.join([likely, possible.near(side * level, _POOL // 4, rng)])

    def _runs(self, mode: Event, chips: Array, rng: np.random.Generator) -> Array:
        """One of each chip's runs, by the chance that it is the one that decides, given the models' error."""
        points, values = mode.runs(chips)
        gaps, rows = np.abs(values - mode(chips)[:, None]), np.arange(len(chips))[:, None]
        nearest = np.argsort(gaps, axis=1)[:, :_MOST_RUNS]
        points, gaps, chosen = points[rows, nearest], gaps[rows, nearest], 0
        if gaps.shape[1] > 1:
            errors = AnyOf(mode.margins).uncertainty(points.reshape(gaps.size, -1)).reshape(gaps.shape)
            logs = special.log_ndtr(-gaps / np.hypot(np.hypot(errors, errors[:, :1]), _STILL_COUNTS))
            chosen = np.argmax(logs + rng.gumbel(size=gaps.shape), axis=1)
        return self.placed(points[rows[:, 0], chosen], rng)

    def _probes(self, tails: Sequence[Tail], rng: np.random.Generator) -> Iterator[Array]:
        """As far out as the furthest output's nearest limit."""
        modes, nearest = AnyOf(tuple(tail.state.event for tail in tails)), dict[object, float]()
        for tail in sorted(tails, key=lambda tail: -abs(tail.sigma)):
            nearest[tail.state.event.models] = abs(tail.sigma)
        fitted = set.intersection(*({z.tobytes() for z in extent.z} for extent in modes.extents))
        good = np.array([z.tobytes() in fitted for z in self.taken], dtype=bool)
        rough = [mode for mode in modes.parts if not _is_polynomial(mode)]
        chips = probes(self.space, rough, self.taken[:, : self.space.joint.size], good, max(nearest.values()), rng)
        if len(chips):
            yield from self._runs(modes.parts[rng.choice(len(tails), p=self._weights(tails))], chips, rng)


def in_turn(streams: Sequence[Stream], count: int, rng: np.random.Generator) -> Array:
    """Runs from each stream as often as its weight says, until it runs dry. The first do not depend on `count`."""
    weights = np.array([weight for weight, _ in streams])
    served, points = np.where(weights > 0, rng.random(len(streams)), np.inf), list[Array]()
    while len(points) < count:
        turn = int(np.argmin(served / np.maximum(weights, 1e-9)))
        served[turn] += 1
        if (point := next(streams[turn][1], None)) is None:
            served[turn] = np.inf
        else:
            points.append(point)
    return np.array(points)


def _is_polynomial(event: Event) -> bool:
    return all(model.is_continuous and model.pieces[0].polynomial for model in event.models)


def is_poorly_known(margin: Margin, joint: Joint) -> bool:
    """Whether chips come near the limit, and the model has a jump or a large error there."""
    quadrature = Quadrature.standard(joint)
    values = margin(quadrature.z)
    spread, error = quadrature.std(values), rms(margin.uncertainty(quadrature.z[np.argsort(np.abs(values))[:_NEAREST]]))
    is_near = np.abs(values).min() < spread + 2 * error or values.min() < 0 < values.max()
    return bool(is_near and (margin.has_jump or error > (_POOR if _is_polynomial(margin) else _POOR / 10) * spread))
