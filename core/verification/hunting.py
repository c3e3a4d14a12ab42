"""Runs at an inflated spread, where the models expect no failure, and what their silence rules out.

A region beyond a plane at β sigma holds Φ(−β/s) of the points drawn at s times the spread, whichever way it faces and
however many inputs there are. So the rate of surprises bounds β (scaled-sigma sampling: Sun, Li and others, 2015).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from core.arrays import Array
from core.reliability.index import MOST_SIGMAS, sigmas
from core.reliability.states import States, StateSpace
from core.verification.stage import Outcomes, Stage, counted
from core.verification.suspects import Suspects

# The share of hunts that would land in a region worth finding. A lower one takes more hunts, but at a smaller spread,
# where fewer things go wrong that do not matter.
HIT_RATES = (0.06, 0.025, 0.01)
_CANDIDATES = 30
_CONFIDENCE = 0.975
_PROBE_SHARES = (0.6, 0.35)
# In sigmas: an edge known this well can be measured.
_SHARP = 0.25


@dataclass(frozen=True)
class Search:
    """sigma: no flat-sided region that the stages have missed is nearer than this."""

    hunts: int
    surprises: int
    sigma: float

    @property
    def probability(self) -> float:
        return float(special.ndtr(-self.sigma))


def _tally(stages: Sequence[Stage], outcomes: Outcomes, event: int) -> tuple[Array, Array, Array]:
    """For each stage: its hunts with a result, the surprises among them, and their spread."""
    failing = [outcomes.events[outcomes.rows(stage.hunt_ids)[1], event] for stage in stages]
    counts, found = np.array([(len(each), each.sum()) for each in failing], dtype=float).T
    return counts, found, np.array([stage.spread for stage in stages])


def _bound(hunts: Array, surprises: Array, spreads: Array) -> Search:
    """The β at which so few surprises would be unlikely, by the Poisson law."""
    most = special.gammaincinv(surprises.sum() + 1, _CONFIDENCE)

    def excess(sigma: float) -> float:
        return float(hunts @ special.ndtr(-sigma / spreads) - most)

    reach = 5 * MOST_SIGMAS
    sigma = optimize.brentq(excess, -reach, reach) if excess(-reach) > 0 else -MOST_SIGMAS
    return Search(int(hunts.sum()), int(surprises.sum()), float(np.clip(sigma, -MOST_SIGMAS, MOST_SIGMAS)))


def search_of(stages: Sequence[Stage], outcomes: Outcomes, event: int = -1) -> Search:
    """A surprise weighs on the bound for as long as the estimate counts a stage that was drawn in ignorance of it."""
    tally = _tally(stages, outcomes, event)
    starts = range(len(stages) - len(counted(stages)) + 1)
    return max((_bound(*(row[start:] for row in tally)) for start in starts), key=lambda search: search.sigma)


def spread_for(probability: float, stages: Sequence[Stage], outcomes: Outcomes) -> float:
    """To find a region of this probability. It steps down where the model of the last stages was often surprised."""
    level = 0
    if len(stages) > 1:
        hunts, surprises, _ = _tally(stages[1:], outcomes, -1)
        for count, found in zip(hunts, surprises, strict=True):
            level += level + 1 < len(HIT_RATES) and found > max(1, count * HIT_RATES[level] / 2)
    return max(1.0, sigmas(probability) / sigmas(HIT_RATES[level]))


def hunts_needed(probability: float, spread: float, surprises: int) -> float:
    """To rule out a region of this probability, if no further one is a surprise."""
    return float(special.gammaincinv(surprises + 1, _CONFIDENCE) / special.ndtr(-sigmas(probability) / spread))


def _inflated(space: StateSpace, count: int, spread: float, rng: np.random.Generator) -> Array:
    """Points z. A mixture's rare components come more often, as its tails do."""
    shares = space.weights ** (1 / spread**2)
    for slot in space.slots:
        shares[slot] /= shares[slot].sum()
    components = space.pick(rng.random((count, len(space.mixtures))), shares)
    return space.inputs(space.latent(States(components, spread * rng.standard_normal((count, space.width)))))


def draw_hunts(suspects: Suspects, count: int, spread: float, rng: np.random.Generator) -> Array:
    """Up to `count` points z that are clear of every suspect."""
    z = _inflated(suspects.study.space, _CANDIDATES * count, spread, rng)
    return z[suspects.is_clear(z, suspects.all)][:count]


def share_of_probes(suspects: Suspects) -> float:
    """The two stages after a discovery map its edge, unless that is sharp already."""
    lead, outcomes = suspects.lead, suspects.outcomes
    if lead is None or lead.response.model.scatter < _SHARP * lead.response.model_spread:
        return 0.0
    recent = [outcomes.events[outcomes.rows(stage.hunt_ids)[1], -1].any() for stage in suspects.stages[:-3:-1]]
    return next((share for share, found in zip(_PROBE_SHARES, [*recent, True], strict=False) if found), 0.0)


def draw_probes(suspects: Suspects, count: int, spread: float, rng: np.random.Generator) -> Array:
    """Up to `count` points z at which the lead is least sure of the outcome (uncertainty sampling)."""
    z = _inflated(suspects.study.space, _CANDIDATES * count, spread, rng)
    if (lead := suspects.lead) is None or not len(z := z[suspects.is_clear(z, suspects.limits)] if count else z):
        return z[:0]
    return z[np.argsort(np.abs(lead.at(z)) / lead.response.model.uncertainty(z))[:count]]
