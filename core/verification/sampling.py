"""The runs that measure one corner: a large weighted pool of chips, of which a few are simulated with known chances.

Most are simulated once, where the models put them nearest to failing. The others get every run that decides them, in
that order. What a chip's later runs add to its first is weighted by its chance of having them (two-phase sampling:
Neyman, 1938), so the estimate holds failures at conditions that the models take for harmless.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from core.arrays import Array, Ints, Mask
from core.reliability.estimate import explore
from core.reliability.index import sigmas
from core.reliability.proposals import Proposal, allocate, draw
from core.reliability.sample import REPLICATES, Sample
from core.reliability.states import StateSpace
from core.verification.estimate import WeightedRuns
from core.verification.regions import Mode, Regions
from core.verification.review import NEGLIGIBLE, Review
from core.verification.stage import Expected

_POINTS, _LEAST_POINTS, _VALUES = 16384, 4096, 8_000_000
# The pool also covers a region this many times as probable as each mode, in case its model is optimistic.
_WIDER = 30.0
_MOST_MODES = 16
# Beside the runs that go by rank: the share for the model's own error, and the most for the scatter that runs show.
# Beyond a tail this many times the mode's, either would send most runs to ordinary chips.
_FOR_ERROR, _ERROR_TAIL, _FOR_SCATTER, _SCATTER_TAIL = 0.4, 10.0, 2.0, 300.0
# In standard deviations: a model that is off by this much says little of a chip.
_ROUGH = 0.3
# Beside the most probable limit, no mode gets less than this, and no new discovery less than that.
_LEAST_SHARE, _FRESH_SHARE = 0.1, 0.7
# Runs drawn evenly give every chip some chance. Where counting does better than the models, most chips are ordinary.
_EVEN_SHARE, _ORDINARY_SHARE = 0.04, 0.7
# Of the chips that get all their runs, this share only just passes, where a deceptive condition shows.
_BORDER_SHARE = 0.65


@dataclass(frozen=True)
class Draw:
    """For each run: the models' z, and the fields of `Stage`."""

    z: Array
    chips: Ints
    weights: Array
    flagged: Mask
    expected: list[Expected]


@dataclass(frozen=True)
class _Tail:
    """A mode on the pool. aim: the probability at which its runs gather. masses: that of a chip as bad as each."""

    mode: Mode
    aim: float
    share: float
    values: Array
    masses: Array

    @property
    def events(self) -> list[int]:
        """Those that the models foresee by it. A discovery only guides the runs."""
        return [] if self.mode.event is None else [self.mode.event, -1]


def draw_corner(review: Review, corner: int, runs: int, rng: np.random.Generator) -> Draw:
    regions, rarest = review.regions, 3 * review.sought / NEGLIGIBLE
    scope, failure, modes = regions.scope, regions.at(corner).failure, regions.at(corner).modes
    modes = sorted(modes, key=lambda mode: (mode.event is not None, -mode.probability))[:_MOST_MODES]
    aims = np.clip([mode.probability for mode in modes], rarest, 0.5)
    most = max((aim for aim, mode in zip(aims, modes, strict=True) if mode.event is not None), default=rarest)
    least = [_FRESH_SHARE if regions.is_fresh and mode.event is None else _LEAST_SHARE for mode in modes]
    shares = np.clip(np.sqrt(aims / most), least, 1.0)
    pool = _pool(scope.space, modes, aims, shares, len(scope.corners), rng)
    z, tails = scope.space.joint.from_latent(scope.space.latent(pool.states)[:, :-1]), []
    for mode, aim, share in zip(modes, aims, shares, strict=True):
        values = mode.state.event(z) / mode.state.spread
        tails.append(_Tail(mode, aim, share, values, np.maximum(tail_masses(values, pool.weights), 1e-300)))
    flagged, bordering = _zones(tails, len(z), len(scope.events))

    # Each chip has `depth` runs in all, and there may be too few for even one chip.
    rough = min(max((max(each.mode.error, each.mode.scatter) * each.share for each in tails), default=0) / _ROUGH, 1)
    rough = max(rough, review.counts_plainly)
    depth = failure.runs(z[:1])[1].shape[1]
    deep = int(np.clip(round((0.5 + 0.4 * rough) * runs / depth), min(2, runs // depth), runs // depth)) * (depth > 1)
    deep, reach = (1, runs) if runs < depth else (deep, depth)
    priorities = _priorities(tails, pool.weights, _ORDINARY_SHARE * review.counts_plainly)
    border = _BORDER_SHARE * (1 - rough) * _normalised(priorities * bordering[:, -1])
    chances = inclusion(priorities, runs - deep * reach), inclusion(border + (1 - border.sum()) * priorities, deep)
    order = np.argsort(np.max([np.zeros(len(z)), *(np.log(each.aim / each.masses) + 700 for each in tails)], axis=0))
    once, whole = (choose(each, order, rng) for each in chances)
    firsts = pool.weights / (chances[0] + chances[1])
    others = pool.weights / chances[1] if deep else firsts

    rows = np.r_[whole, once]
    points, nearness = failure.runs(z[rows])
    is_struck = regions.struck[scope.stratum_of(scope.study.joint.unstandardise(points[0]))]
    for tail in (each for each in tails if not each.events):
        nearness[:, is_struck] = np.maximum(nearness[:, is_struck], tail.values[rows, None])
    turns = np.argsort(-nearness + 1e-9 * rng.random(nearness.shape), axis=1)[:, :reach]
    is_run = (np.arange(len(rows)) < deep)[:, None] | (np.arange(reach) == 0)
    chips, places = np.nonzero(is_run)
    foreseen = np.zeros((*turns.shape, len(scope.events)), dtype=bool)
    for tail in (each for each in tails if each.events):
        breaks = (np.take_along_axis(tail.mode.state.event.runs(z[rows])[1], turns, 1) > 0) & (tail.values > 0)[
            rows, None
        ]
        foreseen[..., tail.events] |= breaks[..., None]
    is_first = foreseen & (np.cumsum(foreseen, axis=1) == 1)
    weights = np.where(places == 0, firsts[rows][chips], others[rows][chips])
    last = review.stages[corner][-1:]
    trust = WeightedRuns(review.evidence, last, corner).agreement() if last else np.ones(len(scope.events))
    expected = [
        _expected(regions, pool, flagged[:, event], bordering[:, event], firsts, others, float(trust[event]))
        for event in range(len(scope.events))
    ]
    if reach < depth:
        expected = [replace(each, missed=1.0, heaviest=1.0) for each in expected]
    return Draw(points[chips, turns[chips, places]], chips, weights, is_first[chips, places], expected)


def _pool(
    space: StateSpace, modes: Sequence[Mode], aims: Array, shares: Array, corners: int, rng: np.random.Generator
) -> Sample:
    points = int(np.clip(min(_VALUES // space.width, _POINTS // corners), _LEAST_POINTS, _POINTS))
    if not modes:
        replicates = np.arange(points) % REPLICATES
        return Sample(space.draw(points, rng), np.zeros(points), np.full(points, 1 / points), replicates)
    proposals, parts = list[Proposal](), []
    for mode, aim, share in zip(modes, aims, shares, strict=True):
        found, _, masses = explore(mode.state, mode.pilot.exceeded_with(aim), mode.pilot, rng)
        nearer = sigmas(min(_WIDER * aim, 0.5)) / max(sigmas(aim), 1e-9)
        proposals += [*found, *(replace(each, reach=nearer * each.reach) for each in found)]
        parts.append(share * np.outer([0.65, 0.35], masses / masses.sum()).ravel())
    counts = allocate(np.concatenate(parts), points)
    counts[0] = max(counts[0], points // 8 // REPLICATES)  # the inputs' own distribution, which bounds every weight
    return draw(modes[0].state, [proposals[j] for j in np.flatnonzero(counts)], counts[counts > 0], rng)[0]


def tail_masses(values: Array, weights: Array) -> Array:
    """For each point, the probability of a value as high as its own."""
    order = np.argsort(-values, kind="stable")
    running = np.cumsum(weights[order])
    return np.asarray(running[np.searchsorted(-values[order], -values, side="right") - 1])


def _zones(tails: Sequence[_Tail], chips: int, events: int) -> tuple[Mask, Mask]:
    """For each chip and event: whether the models put it inside, and whether just outside."""
    flagged, bordering = np.zeros((2, chips, events), dtype=bool)
    for tail in tails:
        inside = tail.values > 0
        flagged[:, tail.events] |= inside[:, None]
        bordering[:, tail.events] |= tail.masses[:, None] <= 2 * tail.masses[inside].max(initial=tail.aim)
    return flagged, bordering & ~flagged


def _priorities(tails: Sequence[_Tail], weights: Array, ordinary: float) -> Array:
    """Each chip's share of the runs.

    Most go by the model's ranking alone: evenly in the logarithm of the tail probability, thinning out as a Cauchy law
    away from the limit, so that a model which is a hundredfold off is still put right. The others follow the root of
    the chance that the model is wrong, which gives the least variance: by its own error, and by the scatter seen.
    """
    total = np.zeros(len(weights))
    for tail in tails:
        shares = _normalised(weights / tail.masses / (1 + np.log(tail.masses / tail.aim) ** 2))
        for error, reach, share in (
            (tail.mode.error, _ERROR_TAIL, _FOR_ERROR),
            (tail.mode.scatter, _SCATTER_TAIL, _FOR_SCATTER * min(tail.mode.scatter / _ROUGH, 1)),
        ):
            wrong = special.ndtr(-np.abs(tail.values) / max(error, 1e-3))
            # A model that is sure of everything leaves its share to the ranking.
            shares += share * _normalised(weights * np.sqrt(wrong) * np.minimum(1, reach * tail.aim / tail.masses))
        total += tail.share * _normalised(shares)
    aimed = (1 - ordinary) * _normalised(total) + ordinary * _normalised(weights)
    return _normalised((1 - _EVEN_SHARE) * aimed + _EVEN_SHARE / len(weights))


def _expected(
    regions: Regions, pool: Sample, flagged: Mask, bordering: Mask, firsts: Array, others: Array, trust: float
) -> Expected:
    """firsts, others: the weight that each chip's first run would have, and its further ones."""

    def typical(weights: Array, among: Mask) -> float:
        return float(weights @ _normalised(pool.weights * among))

    jackknife, parts = regions.scope.study.jackknife, np.bincount(pool.replicate, pool.weights * flagged)
    return Expected(
        probability=float(parts.sum()),
        variance=float(parts.var(ddof=1) * len(parts)),
        trust=trust,
        missed=typical(others, bordering),
        false=typical(firsts, flagged),
        input_error=jackknife.in_sigmas(float(parts.sum()), jackknife.shifts(regions.scope.space, pool, flagged)),
        heaviest=float(others[~flagged].max(initial=0.0)),
    )


def inclusion(shares: Array, count: int) -> Array:
    """The probability of each point to be among `count`, in proportion to its share but at most 1."""
    certain: Mask = np.zeros(len(shares), dtype=bool)
    while True:
        chances = np.where(certain, 1.0, (count - certain.sum()) * _normalised(shares * ~certain))
        if chances.max() <= 1:
            return chances
        certain |= chances > 1


def choose(chances: Array, order: Ints, rng: np.random.Generator) -> Ints:
    """Systematic sampling along `order` (Madow, 1949): no point twice, and each with exactly its chance."""
    running = np.cumsum(chances[order])
    marks = np.arange(round(running[-1])) + rng.random()
    return rng.permutation(order[np.minimum(np.searchsorted(running, marks, side="right"), len(order) - 1)])


def _normalised(shares: Array) -> Array:
    return shares / total if (total := shares.sum()) > 0 else shares
