"""One design's sigmas, measured on the inputs' own distribution, and what they say of the designs around it.

A quantile moves with a variable as the response does at the chips that lie on that quantile (Hong, 2009). So a few
such chips, held still, turn each chance constraint into a plain one, as in SORA (Du and Chen, 2004).
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from core.arrays import Array, fresh_rng, safe_std
from core.events import Breakdowns, Controls, Datasheet, WorstOver
from core.events.margin import LEAST_SLOPE
from core.reliability.index import union_sigma
from core.reliability.probability import QUICK, Estimate, probability
from core.reliability.proposals import Proposal
from core.reliability.sample import even_states
from core.reliability.states import States, StateSpace
from core.reliability.tail import Tail
from core.settings import Optimize
from core.surrogates.surrogate import Surrogate

_FAR_CHIPS, _MEAN_CHIPS = 8, 32
# In sigmas past the wanted one: up to here a limit shares the risk, and is followed at its own quantile.
_NEAR = 2.0
_APART = 2.0
# In sigmas: a shortfall below this is the search's rounding.
TOLERANCE = 0.004


@dataclass(frozen=True, eq=False)
class Problem:
    """points: of each limit's quick sample. One in twenty of them is held on a near limit.

    From a thorough look at a design nearby come `hints` for each constraint's quick tail, and sigmas to add to its own.
    """

    datasheet: Datasheet
    space: StateSpace
    objective: Surrogate | None
    optimize: Optimize
    breakdowns: Breakdowns
    points: int = 1024
    hints: dict[int, Sequence[Proposal]] = field(default_factory=dict)
    corrections: dict[int, float] = field(default_factory=dict)

    @property
    def controls(self) -> Controls:
        return self.datasheet.controls

    @cached_property
    def ordinary_chips(self) -> Array:
        """In mirrored pairs, which take the linear part out of a mean."""
        space = self.space
        states = even_states(space, _MEAN_CHIPS * (1 + 3 * bool(space.mixtures)), np.random.default_rng(0))
        return space.inputs(space.latent(States.join([states, States(states.components, -states.white)])))

    @cached_property
    def cost_unit(self) -> float:
        return (safe_std(self.objective.predict(self.objective.z)) or 1.0) if self.objective else 1.0

    def tail(self, place: int, event: WorstOver) -> Tail:
        effort = replace(QUICK, points=self.points, hints=self.hints.get(place, ()), noisy=False)
        return probability(event, self.space, effort).tails[0]


class Constraint:
    """One limit at one corner. scale: one sigma, as a share of its output's spread over all runs."""

    def __init__(self, problem: Problem, event: WorstOver, tail: Tail, wanted: float, correction: float) -> None:
        self._controls, self.event, self.tail, self.margin = problem.controls, event, tail, event.margins[0]
        self.sigma, wanted = tail.sigma + correction, wanted - correction
        self._level = level = float(np.clip(tail.sigma, wanted, wanted + _NEAR).clip(-5.5, 5.5))
        chips = tail.surface(
            level, problem.points // 20 if tail.sigma < wanted + 2 * _NEAR else _FAR_CHIPS, fresh_rng()
        )
        self._runs, self._slope = np.array([event.settings(chips, row) for row in event.contenders]), tail.slope(level)
        self._held, self.scale = event(chips), self._slope * LEAST_SLOPE / tail.least_slope
        # Within a sigma of its own quantile, the limit is where the sample says.
        self._here = correction + (
            tail.sigma if abs(tail.sigma - level) < 1 else level - tail.level(level) / self._slope
        )

    def sigmas(self, designs: Array, *, rough: bool = False) -> Array:
        """Each chip stands for its share of the tail, so two ways to fail that pull apart show as a peak."""
        z = self._controls.at_designs(self._runs[:, : _FAR_CHIPS if rough else None], designs[:, None, None])
        values = self.margin(z.reshape(-1, z.shape[-1])).reshape(z.shape[:-1]).max(axis=1)
        own = (self._held[: values.shape[1]] - values) / self._slope
        # About their mean, and within a few sigmas of it, as a chip that has moved far is no longer on the quantile.
        moved = own.mean(axis=1, keepdims=True)
        apart = self._level + _APART * np.tanh((own - moved) / _APART)
        together = union_sigma(apart, np.full(own.shape[1], 1 / own.shape[1])) - self._level
        return np.asarray(self._here + moved[:, 0] + together)

    def errors(self, designs: Array) -> Array:
        """The model's, in sigmas."""
        return self.margin.uncertainty(self._controls.at_designs(self._runs[0, 0], designs)) / self._slope


class Assessment:
    """A design is a setting, of which only the variables count. wanted: the sigma near which to follow the limits.

    A group holds the constraints whose failures add up: those of one corner, and with `each` of one output.
    """

    def __init__(self, problem: Problem, design: Array, wanted: float | None) -> None:
        self.problem, self.design, controls = problem, design, problem.controls
        grouped: dict[tuple[int, str], list[WorstOver]] = {}
        for place, corner in enumerate(controls.combinations(design, controls.corners)):
            for part in (part for part in problem.datasheet.parts(corner, controls.operating)[0] if part.modes):
                grouped.setdefault((place, part.margins[0].quantity.name * problem.optimize.each), []).append(part)
        events = [event for group in grouped.values() for event in group]
        tails = tuple(problem.tail(*pair) for pair in enumerate(events))
        self.wanted = max(min((tail.sigma for tail in tails), default=0.0), 0.0) if wanted is None else wanted
        self.constraints = [
            Constraint(problem, event, tails[place], self.wanted, problem.corrections.get(place, 0.0))
            for place, event in enumerate(events)
        ]
        self.groups = [slice(*pair) for pair in itertools.pairwise(np.cumsum([0, *map(len, grouped.values())]))]
        self.shares = np.concatenate([np.zeros(0), *(Estimate(tails[group]).shares for group in self.groups)])
        conditions = controls.combinations(design, controls.conditions)
        self._dearest = conditions[np.argsort(-self._means(design[None], conditions)[0])[:2]]
        self.cost = float(self.costs(design[None])[0])
        reached = self.group_sigmas(np.array([[each.sigma for each in self.constraints]])).min(initial=math.inf)
        broken = float(problem.breakdowns.excess(conditions).max())
        self.sigma = min(float(reached), -float(special.ndtri(min(broken, 0.999))))

    def _means(self, designs: Array, settings: Array) -> Array:
        if (objective := self.problem.objective) is None:
            return np.zeros((len(designs), len(settings)))
        controls, chips = self.problem.controls, self.problem.ordinary_chips
        runs = controls.whole(np.tile(chips, (len(settings), 1)), settings.repeat(len(chips), axis=0))
        values = objective.predict(controls.at_designs(runs, designs[:, None]).reshape(-1, runs.shape[1]))
        return np.asarray(self.problem.optimize.sign * values.reshape(len(designs), len(settings), -1).mean(axis=2))

    def costs(self, designs: Array) -> Array:
        """sign · the objective's mean, at the condition where that is greatest."""
        return np.asarray(self._means(designs, self._dearest).max(axis=1))

    def sigmas(self, designs: Array, *, rough: bool = False) -> Array:
        """(designs, constraints)."""
        columns = [each.sigmas(designs, rough=rough) for each in self.constraints]
        return np.array(columns).reshape(-1, len(designs)).T

    def errors(self, designs: Array) -> Array:
        """Of the `sigmas`."""
        return np.array([each.errors(designs) for each in self.constraints]).reshape(-1, len(designs)).T

    def group_sigmas(self, sigmas: Array) -> Array:
        """(designs, constraints) → (designs, groups)."""
        columns = [union_sigma(sigmas[:, group], self.shares[group]) for group in self.groups]
        return np.array(columns).reshape(-1, len(sigmas)).T

    def rank(self, target: float | None) -> tuple[float, float]:
        """Lower is better: first by how far it falls short of the target, then by its cost."""
        if target is None:
            return -self.sigma, 0.0
        return (0.0, self.cost) if self.sigma >= target - TOLERANCE else (target - self.sigma, self.cost)
