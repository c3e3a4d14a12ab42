"""What all of a study's evidence says of each corner."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from core.arrays import Array, Bounds, Mask
from core.reliability.jackknife import widened
from core.verification.counting import binomial, count, rarities
from core.verification.estimate import Measured, WeightedRuns
from core.verification.evidence import Evidence
from core.verification.regions import Regions
from core.verification.search import ONE_SIDE, Tally
from core.verification.stage import Question, Stage

# A limit this many times rarer than what matters is approached only so far, and none further than the second.
NEGLIGIBLE, _RAREST = 90.0, 1e-12
# A failing chip that is this many times as common as the measured failures lies where they were not looked for.
_TOO_COMMON = 5.0
# So many simulations that fail in no one place, unless chance puts them all so far out this seldom, are a rate.
_A_RATE, _BY_CHANCE = 3, 0.01
# Ordinary chips bound a failure probability by this over their number: the rule of three, for the runs that count.
_RUNS_A_BOUND = 9.0


@dataclass(frozen=True)
class Rating:
    """One event at one corner. unseen: what the search leaves open. overruled: runs that the stages do not explain."""

    measured: Measured
    unseen: float
    overruled: Mask

    @property
    def interval(self) -> Bounds:
        own = self.measured
        return widened(own.value, (own.low, min(own.high + self.unseen, own.direct_high)), own.input_error)


def _teaching(stages: list[Stage]) -> int:
    """The first third, or up to two while they probed a discovery. Their own measuring runs have no say in that."""
    probed = max((number + 1 for number, stage in enumerate(stages) if stage.probes), default=0)
    return max(len(stages) // 3, min(probed, 2 * len(stages) // 3))


class Review:
    """stages: for each corner, the complete ones that measure it. counted: those of them that do not only teach."""

    def __init__(self, evidence: Evidence, question: Question) -> None:
        self.evidence, self.scope, self.question = evidence, evidence.scope, question
        self.regions = Regions(evidence, max((question.target or 0) / NEGLIGIBLE, _RAREST))
        complete = [stage for stage in evidence.stages if evidence.is_complete(stage)]
        self.stages = [self._measuring(complete, corner) for corner in range(len(self.scope.corners))]
        self.counted = [own[_teaching(own) :] for own in self.stages]
        self.runs = [WeightedRuns(evidence, own, corner) if own else None for corner, own in enumerate(self.counted)]

    def _measuring(self, stages: list[Stage], corner: int) -> list[Stage]:
        own = [stage for stage in stages if stage.by_corner[corner]]
        whole = [stage for stage in own if stage.chips is not None or self.scope.conditions == 1]
        return whole or own

    def _measured(self, corner: int, runs: WeightedRuns | None, event: int) -> Measured:
        """With a target each stage may end it, so the error rate is shared out over as many looks as may ever come."""
        if runs is None:
            return Measured()
        looks = len(self.stages[corner])
        error = ONE_SIDE * (3 / (looks + 2) / (looks + 3) if self.question.target else 1)
        found = runs.measure(event, -special.ndtri(error / len(self.stages)), -special.ndtri(error))
        is_partial = self.scope.conditions > 1 and self.stages[corner][0].chips is None
        return replace(found, high=1.0, direct_high=1.0) if is_partial else found

    @cached_property
    def _rarities(self) -> Array:
        evidence, found = self.evidence, np.ones((2, len(self.evidence.data)))
        for corner in np.unique(evidence.corners[evidence.failing]).tolist():
            found[:, evidence.corners == corner] = rarities(self.regions, corner, evidence.corners == corner)
        return found

    @cached_property
    def _searched(self) -> Mask:
        return self.evidence.among(*(s.search_ids for s in self.evidence.stages))

    @cached_property
    def surprising(self) -> Mask:
        """The search runs that failed, and the failures from elsewhere that the estimate has not allowed for."""
        evidence = self.evidence
        highs = np.array([self._measured(corner, runs, -1).high for corner, runs in enumerate(self.runs)])
        unforeseen = self.regions.surprises | (self._rarities[1] > _TOO_COMMON * highs[evidence.corners])
        return np.asarray(evidence.failing & (self._searched | (unforeseen & ~evidence.own)))

    @cached_property
    def strays(self) -> Mask:
        """Surprises in no one region. A search run that broke a limit is left to the search's own bound."""
        evidence, regions = self.evidence, self.regions
        strays = regions.surprises & (evidence.crashed | (~evidence.is_far & ~evidence.own))
        return regions.outside_discovery(strays) if regions.is_credible else np.asarray(strays)

    @cached_property
    def tallies(self) -> list[Tally]:
        firsts = [stage.first for stage in self.evidence.stages]
        counted_from = np.array([firsts.index(own[0].first) if own else 0 for own in self.counted])
        return [Tally(self.evidence, event, self.surprising, counted_from) for event in range(len(self.scope.events))]

    @cached_property
    def ratings(self) -> list[list[Rating]]:
        """For each event and corner."""
        every = [
            WeightedRuns(self.evidence, own, corner) if len(own) > len(counted) else runs
            for corner, (own, counted, runs) in enumerate(zip(self.stages, self.counted, self.runs, strict=True))
        ]
        return [
            [self._rating(event, corner, every[corner], unseen) for corner, unseen in enumerate(by_corner.tolist())]
            for event, tally in enumerate(self.tallies)
            for by_corner in [tally.unseen.reshape(len(self.stages), -1).max(axis=1)]
        ]

    def _rating(self, event: int, corner: int, every: WeightedRuns | None, unseen: float) -> Rating:
        """The counted stages' figures, unless other runs prove them too low."""
        evidence, own = self.evidence, self._measured(corner, self.runs[corner], event)
        if (with_first := self._measured(corner, every, event)).low > own.high:
            own = with_first
        if self.regions.is_measured and evidence.events[self.regions.surprises, event].any():
            # Few runs have measured a discovery, and heavy ones beyond its guessed edge may be yet to come.
            own = replace(own, high=min(max(own.high, 2 * self.discovered[corner]), 1.0))
        here = evidence.corners == corner
        failing, (narrowly, rarity) = evidence.events[here, event], self._rarities[:, here]
        overruled = np.zeros(len(here), dtype=bool)
        if not failing.any():
            return Rating(own, unseen, overruled)
        strays, (_, value, most) = self.strays[here] & failing, count(rarity, failing)
        crashes = strays & evidence.crashed[here]
        if crashes.sum() >= _A_RATE and np.mean(rarity <= rarity[crashes].max()) ** crashes.sum() > _BY_CHANCE:
            overruled[here], (_, value, most) = crashes, binomial(crashes.sum(), here.sum()).tolist()
        elif count(narrowly, failing)[0] > own.high:  # runs aimed at a limit stand only for the chips near it
            overruled[here] = failing & (rarity >= min(own.high, rarity[failing].max()))
        elif strays.any() and (counted := count(rarity, strays))[1] > own.high:
            overruled[here], value, most = strays, 0.0, counted[2]
        if overruled.any():
            highs = (min(each + most, 1.0) for each in (own.high, own.direct_high))
            own = replace(own, value=max(own.value, value), high=next(highs), direct_high=next(highs))
        return Rating(own, unseen, overruled)

    @cached_property
    def modelled(self) -> Array:
        """Each corner's failure probability by the models of now, roughly."""
        modes = (self.regions.at(corner).modes for corner in range(len(self.stages)))
        return np.array([min(sum(each.probability for each in own if each.event is not None), 1) for own in modes])

    @cached_property
    def discovered(self) -> Array:
        """The same by the classifier of the surprises."""
        modes = (self.regions.at(corner).modes for corner in range(len(self.stages)))
        return np.array([sum(each.probability for each in own if each.event is None) for own in modes])

    @cached_property
    def known(self) -> Array:
        """The upper end at each corner by the known ways to fail, or a guess at it before its first stage."""
        highs = np.array([each.measured.high for each in self.ratings[-1]])
        return highs if all(self.stages) else np.where([bool(own) for own in self.stages], highs, 2 * self.modelled)

    @cached_property
    def sought(self) -> float:
        """The probability of the unknown way to fail that the search is after."""
        if self.question.target:
            return self.question.target / 3
        estimate = max(each.measured.value for each in self.ratings[-1]) or float(self.modelled.max())
        return max(estimate, 1e-9) / 10

    @cached_property
    def counts_plainly(self) -> bool:
        """The models have been surprised, and failures are so common that ordinary chips can bound them."""
        if not (self.tallies[-1].hits.any() or self.regions.surprises.any()):
            return False
        counted = count(self._rarities[1], self.evidence.failing)[1]
        rate = max(*(each.measured.value for each in self.ratings[-1]), self.modelled.max(), counted)
        bound = _RUNS_A_BOUND * len(self.scope.strata) / max(self.question.budget, 1)
        return bool(bound < max((self.question.target or 0) - rate, rate))

    @cached_property
    def spread(self) -> float:
        unexplained = self.surprising
        if self.regions.is_measured:  # the search now keeps clear of it
            unexplained = self.regions.outside_discovery(unexplained)
        return Tally(self.evidence, -1, unexplained, np.zeros(len(self.stages), dtype=np.int64)).spread_for(self.sought)

    @cached_property
    def needed(self) -> Array:
        """(strata, lots): the search runs that are still wanted. None where the weighted runs do as well alone."""
        target, direct = self.question.target, np.array([each.measured.direct_high for each in self.ratings[-1]])
        allowed = np.maximum(0.97 * (target - self.known), target / 5) if target else np.full(len(direct), self.sought)
        allowed[self.counts_plainly | (direct <= (target or 0))] = 1
        return self.tallies[-1].needed(np.repeat(allowed, self.scope.conditions), self.spread)
