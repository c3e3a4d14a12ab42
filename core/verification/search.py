"""Runs at a wider spread, where the models expect no failure, and what their silence rules out.

A region beyond a plane at β sigma holds Φ(−β/s) of the points drawn at s times the spread, whichever way it faces and
however many inputs there are. So silent runs bound β (scaled-sigma sampling: Sun, Li and others, 2015). Each stratum
and each lot is searched by itself, as a way to fail may show at one alone.
"""

import numpy as np
from scipy import special

from core.arrays import Array, Ints, Mask
from core.reliability.index import MOST_SIGMAS, sigmas
from core.reliability.sample import systematic
from core.reliability.states import States
from core.verification.evidence import Evidence
from core.verification.regions import Edge, Regions, is_clear
from core.verification.scope import Scope

ONE_SIDE = 0.025
# The share of search runs that would land in a region worth finding: with one stratum and lot, and at most. A lower
# one takes more runs, but at a smaller spread, where fewer things go wrong that do not matter.
_HIT_RATE, _MOST_HIT_RATE, _MOST_SPREAD = 0.075, 0.3, 5.0
_STEPS_DOWN = (1.0, 0.35, 0.14)
_CANDIDATES = 30


def _hazard(sigma: Array, spread: Array | float) -> Array:
    """Minus the log of the chance that one run misses a region at this distance."""
    return np.asarray(-special.log_ndtr(sigma / spread))


def _enough(surprises: Array) -> Array:
    """The hazard that silent runs must add up to. The error rate is shared out over the counts, so any stop is safe."""
    return np.asarray(special.gammainccinv(surprises + 1, ONE_SIDE / (surprises + 1) / (surprises + 2)))


class Tally:
    """For one event. silent: (strata, lots, stages). hits: (strata, stages), from each stage's first id to the next's.

    surprising: the runs that failed unforeseen. They weigh on a stratum while its corner's estimate counts a stage
    that was drawn in ignorance of them, which it does from the stage `counted_from` on.
    """

    def __init__(self, evidence: Evidence, event: int, surprising: Mask, counted_from: Ints) -> None:
        scope, stages = evidence.scope, evidence.stages
        self._scope, self._spreads = scope, np.array([stage.spread for stage in stages])
        self.silent = np.zeros((len(scope.strata), len(scope.lots), len(stages)))
        self.runs, self.hits = np.zeros((2, len(scope.strata), len(stages)))
        for number, stage in enumerate(stages):
            rows = evidence.rows(stage.search_ids)
            np.add.at(self.runs[:, number], evidence.strata[rows[rows >= 0]], 1)
            if evidence.is_complete(stage) and (stage.lots is not None or not scope.space.slots):
                silent = np.flatnonzero((rows >= 0) & ~evidence.events[rows, event])
                lots = np.array(stage.lots or [], dtype=np.int64).reshape(len(rows), len(scope.space.slots))
                chosen = scope.space.indicators(lots[silent]) if scope.space.slots else 1.0
                np.add.at(self.silent[..., number], evidence.strata[rows[silent]], chosen)
        rows = np.flatnonzero(surprising & evidence.events[:, event])
        during = np.searchsorted([stage.first for stage in stages], evidence.data.ids[rows], side="right") - 1
        np.add.at(self.hits, (evidence.strata[rows[during >= 0]], during[during >= 0]), 1)
        self.unseen, self._start = np.ones(len(scope.strata)), np.zeros(len(scope.strata), dtype=np.int64)
        for start in range(min(counted_from.max() + 1, len(stages))):
            unseen = self._unseen(start)
            gains = (unseen <= self.unseen) & (start <= np.repeat(counted_from, scope.conditions))
            self.unseen[gains], self._start[gains] = unseen[gains], start

    def _unseen(self, start: int) -> Array:
        """For each stratum, the most that one unknown way to fail can add, by the stages from this one on."""
        silent, enough = self.silent[..., start:], _enough(self.hits[:, start:].sum(axis=1))[:, None]
        sigma, step = np.zeros(silent.shape[:2]), MOST_SIGMAS
        while (step := step / 2) > 1e-5:
            is_silent = np.sum(silent * _hazard(sigma[..., None], self._spreads[start:]), axis=2) > enough
            sigma += np.where(is_silent, step, -step)
        parts = self._scope.lots * special.ndtr(-sigma)
        return np.asarray(np.max([parts[:, slot].sum(axis=1) for slot in self._scope.slots], axis=0).clip(max=1))

    @property
    def weighing(self) -> Array:
        """The hits that weigh on each stratum."""
        return np.asarray(np.sum(self.hits * (np.arange(len(self._spreads)) >= self._start[:, None]), axis=1))

    def needed(self, allowed: Array, spread: float) -> Array:
        """(strata, lots): the further silent runs that would bring each stratum's `unseen` down to what is allowed."""
        scope = self._scope
        sizes = np.concatenate([np.full(slot.stop - slot.start, slot.stop - slot.start) for slot in scope.slots])
        each = allowed[:, None] / sizes / scope.lots
        sigma = np.minimum(-special.ndtri(np.minimum(each, 0.999)), MOST_SIGMAS)
        silent = self.silent * (np.arange(len(self._spreads)) >= self._start[:, None, None])
        lacking = _enough(self.weighing)[:, None] - np.sum(silent * _hazard(sigma[..., None], self._spreads), axis=2)
        is_wanted = (each < 1) & (self.unseen > allowed)[:, None]
        return np.asarray(np.ceil(np.maximum(lacking, 0) / _hazard(sigma, spread)) * is_wanted)

    def spread_for(self, probability: float) -> float:
        """To find a region of this probability. It steps down where the stages after the first were often surprised."""
        scope, level = self._scope, 0
        lots = max(int(np.sum(scope.lots[slot] > probability)) for slot in scope.slots)
        rate = min(_HIT_RATE * len(scope.strata) * max(lots, 1), _MOST_HIT_RATE)
        for runs, hits in zip(self.runs.sum(axis=0)[1:], self.hits.sum(axis=0)[1:], strict=True):
            level += level + 1 < len(_STEPS_DOWN) and runs > 0 and hits > max(1, runs * rate * _STEPS_DOWN[level] / 2)
        return float(np.clip(sigmas(probability) / sigmas(rate * _STEPS_DOWN[level]), 1, _MOST_SPREAD))


def runs_at_strata(scope: Scope, needed: Array) -> Array:
    """One run lies in a lot of every mixture, and so serves them all."""
    return np.asarray(np.max([needed[:, slot].sum(axis=1) for slot in scope.slots], axis=0))


def spokes(count: int, size: int, rng: np.random.Generator) -> Array:
    """Standard normal points in opposite pairs at right angles, which all miss a half-space less often than chance."""
    pairs = -(-count // 2)
    frames = [np.linalg.qr(rng.standard_normal((size, min(size, pairs)))) for _ in range(-(-pairs // size))]
    axes = np.vstack([(q * np.sign(r.diagonal())).T for q, r in frames])[:pairs]
    points = axes * np.sqrt(rng.chisquare(size, pairs))[:, None]
    return np.stack([points, -points], axis=1).reshape(-1, size)[:count]


def draw_search(
    regions: Regions, needed: Array, count: int, spread: float, rng: np.random.Generator
) -> tuple[Array, Ints]:
    """Up to `count` runs in proportion to what is `needed`, as the models' z, and their lots."""
    scope, space = regions.scope, regions.scope.space
    strata = np.sort(systematic(runs_at_strata(scope, needed), count, rng))
    states = States(np.zeros((count, len(space.slots)), dtype=np.int64), np.zeros((count, space.width)))
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)
        for group, slot in enumerate(space.slots):
            states.components[rows, group] = systematic(needed[stratum, slot] + 1e-9 * scope.lots[slot], len(rows), rng)
        lots = states.components[rows, :1].sum(axis=1)
        for alike in (rows[lots == lot] for lot in np.unique(lots)):
            states.white[alike, :-1] = spread * spokes(len(alike), space.width - 1, rng)
    for edge in regions.known * 2:
        _pull_back(scope, edge, states, strata)
    z = _whole(scope, states, strata)
    clear = is_clear(z, strata, regions.known)
    return z[clear], states.components[clear]


def _whole(scope: Scope, states: States, strata: Ints) -> Array:
    return scope.controls.whole(scope.space.inputs(scope.space.latent(states)), scope.strata[strata])


def _pull_back(scope: Scope, edge: Edge, states: States, strata: Ints) -> None:
    """Moves the chips that lie in a known region to its edge, by Newton's method.

    Dropping them would hide a way to fail that lies just inside the known one, and faces nearly the same way.
    """
    space, rows = scope.space, np.arange(len(strata))
    for _ in range(5):
        z = _whole(scope, states[rows], strata[rows])
        depths = edge.intrusion(z, strata[rows])
        if not len(rows := rows[inside := depths > 0]):
            return
        slopes = np.pad(edge.margin.gradient(z[inside, : edge.columns])[:, : space.width - 1], ((0, 0), (0, 1)))
        slopes = space.whiten(states.components[rows], space.chain(space.latent(states[rows]), slopes))
        lengths = np.maximum(np.linalg.norm(slopes, axis=1), 1e-100)
        states.white[rows] -= slopes * (np.minimum(depths[inside] / lengths + 0.02, 10) / lengths)[:, None]


def draw_probes(regions: Regions, discovery: Edge, count: int, spread: float, rng: np.random.Generator) -> Array:
    """Up to `count` runs at which the discovery's edge is least sure (uncertainty sampling), as the models' z."""
    scope, evidence, size = regions.scope, regions.evidence, _CANDIDATES * count
    rows = rng.choice(np.flatnonzero(regions.surprises), size)
    lots = np.nonzero(scope.lots_of(evidence.z[rows, : discovery.columns]))[1].reshape(size, -1) - scope.space.offsets
    z = _whole(scope, States(lots, spread * rng.standard_normal((size, scope.space.width))), evidence.strata[rows])
    chips = z[:, : discovery.columns]
    order = np.argsort(np.abs(discovery.margin(chips)) / discovery.margin.uncertainty(chips))[: 8 * count]
    return z[order[is_clear(z[order], evidence.strata[rows[order]], regions.limits)][:count]]
