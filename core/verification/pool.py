"""A large weighted sample around every suspect region, and the choice of the few of its points that are simulated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from core.arrays import Array, Ints, Mask
from core.reliability.estimate import explore
from core.reliability.proposals import Proposal, allocate, draw
from core.reliability.response import Response
from core.reliability.sample import REPLICATES, Sample
from core.reliability.states import StateSpace
from core.reliability.subset import population, subset_simulation
from core.verification.suspects import Suspect

_POINTS, _LEAST_POINTS, _VALUES = 16384, 4096, 8_000_000
# The pool also covers a region this many times as probable as each suspect, in case its model is optimistic.
_WIDER = 30.0
_MOST_AIMS = 16
# Runs drawn evenly give every point some chance.
_EVEN_SHARE = 0.04
# Beside the runs that go by rank: those for the model's own doubt, and for a scatter of this many sigmas or more.
_DOUBT_SHARE, _SCATTER_SHARE, _WIDE_SCATTER = 0.4, 2.0, 0.3
# Beyond a tail this many times the suspect's, either would send most runs to ordinary parts.
_DOUBTED_TAIL, _SCATTERED_TAIL = 10.0, 300.0
# No suspect gets less than this, beside the most probable limit.
_LEAST_SHARE, _FRESH_SHARE = 0.1, 0.7


@dataclass(frozen=True)
class Aim:
    """A suspect, and the probability of the tail at which its runs are aimed: its own, if that is not negligible."""

    suspect: Suspect
    probability: float
    scout: Sample
    share: float = 1.0


def aims_at(suspects: Sequence[Suspect], rarest: float, rng: np.random.Generator) -> list[Aim]:
    aims = []
    for suspect in suspects:
        response = suspect.response
        count = population(response.space) // 2
        scout = subset_simulation(
            response.space, response, rng, count=count, threshold=suspect.threshold, rarest=rarest, layers=3
        )
        aims.append(Aim(suspect, float(np.clip(scout.beyond(suspect.threshold)[0], rarest, 0.5)), scout))
    aims = sorted(aims, key=lambda aim: (aim.suspect.column is not None, -aim.probability))[:_MOST_AIMS]
    most = max((aim.probability for aim in aims if aim.suspect.column is not None), default=rarest)

    def share(aim: Aim) -> float:
        least = _FRESH_SHARE if aim.suspect.is_fresh else _LEAST_SHARE
        return float(np.clip((aim.probability / most) ** 0.5, least, 1.0))

    return [replace(aim, share=share(aim)) for aim in aims]


def draw_pool(space: StateSpace, aims: Sequence[Aim], rng: np.random.Generator) -> Sample:
    points = int(np.clip(_VALUES // space.width, _LEAST_POINTS, _POINTS))
    if not aims:
        replicates = np.arange(points) % REPLICATES
        return Sample(space.draw(points, rng), np.zeros(points), np.full(points, 1 / points), replicates)
    proposals: list[Proposal] = []
    parts = []
    for aim in aims:
        response: Response = replace(aim.suspect.response, points=4096)
        for probability, share in ((aim.probability, 0.65), (min(_WIDER * aim.probability, 0.5), 0.35)):
            found, _, masses = explore(response, aim.scout.exceeded_with(probability), aim.scout, rng)
            proposals += found
            parts.append(aim.share * share * masses / masses.sum())
    counts = allocate(np.concatenate(parts), points)
    counts[0] = max(counts[0], 8)  # the inputs' own distribution, which bounds every weight
    return draw(aims[0].suspect.response, [proposals[j] for j in np.flatnonzero(counts)], counts[counts > 0], rng)[0]


def tail_masses(values: Array, weights: Array) -> Array:
    """For each point, the probability of a value as high as its own."""
    order = np.argsort(-values, kind="stable")
    running = np.cumsum(weights[order])
    return np.asarray(running[np.searchsorted(-values[order], -values, side="right") - 1])


def priorities(aims: Sequence[Aim], z: Array, weights: Array) -> Array:
    """Each point's share of the runs.

    Most go by the model's ranking alone: evenly in the logarithm of the tail probability, thinning out as a Cauchy law
    away from the limit, so that a model which is a hundredfold off is still put right. The others follow the root of
    the chance that the model is wrong, which gives the least variance: by its own uncertainty, and by the scatter seen.
    """
    total = np.zeros(len(z))
    for aim in aims:
        values, threshold = aim.suspect.at(z), aim.suspect.threshold
        response, scatter = aim.suspect.response, aim.suspect.scatter
        masses = np.maximum(tail_masses(values, weights), np.finfo(float).tiny)
        ranked = weights / masses / (1 + np.log(masses / aim.probability) ** 2)
        shares = _normalised(ranked)
        for errors, tail, share in (
            (response.model.uncertainty(z), _DOUBTED_TAIL, _DOUBT_SHARE),
            (scatter, _SCATTERED_TAIL, _SCATTER_SHARE * min(scatter / response.model_spread / _WIDE_SCATTER, 1)),
        ):
            wrong = special.ndtr(-np.abs(values - threshold) / np.maximum(errors, 1e-3 * response.model_spread))
            # A model that is sure of everything leaves its share to the ranking.
            shares += share * _normalised(weights * np.sqrt(wrong) * np.minimum(1, tail * aim.probability / masses))
        total += aim.share * _normalised(shares)
    return (1 - _EVEN_SHARE) * _normalised(total) + _EVEN_SHARE / len(z) if aims else _normalised(weights)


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
