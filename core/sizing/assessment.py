"""One design's sigmas, measured on the inputs' own distribution, and what they say of the designs around it.

A quantile moves with a variable as the response does at the parts that lie on that quantile (Hong, 2009). So a few
such parts, held still, turn each chance constraint into a plain one, as in SORA (Du and Chen, 2004).
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from core.arrays import Array, safe_std
from core.controls import Breakdowns, Controls, Limit, Limits, Tail
from core.controls.limits import own_shares, union_sigma
from core.reliability.proposals import Proposal
from core.reliability.sample import even_states
from core.settings import Optimize, Output
from core.surrogates.models import Model
from core.surrogates.surrogate import Surrogate

_FAR_PARTS, _MEAN_PARTS = 8, 32
# In sigmas past the wanted one: up to here a limit shares the risk, and is followed at its own quantile.
_NEAR = 2.0
_APART = 2.0
# In sigmas: a shortfall below this is the search's rounding.
TOLERANCE = 0.004

Key = tuple[str, str, bytes]
"""An output, a side, and the values of the corners."""


@dataclass(frozen=True, eq=False)
class Problem:
    """parts: how many are held on each near limit.

    From a thorough look at a design nearby come `proposals` for the quick tails, and sigmas to add to theirs.
    """

    controls: Controls
    outputs: Sequence[Output]
    surrogates: Mapping[str, Surrogate]
    optimize: Optimize
    breakdowns: Breakdowns
    parts: int = 48
    proposals: dict[Key, Sequence[Proposal]] = field(default_factory=dict)
    corrections: dict[Key, float] = field(default_factory=dict)

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.controls, self.outputs, self.surrogates)

    @cached_property
    def objective(self) -> Surrogate | None:
        return self.surrogates.get(self.optimize.objective or "")

    @cached_property
    def ordinary_parts(self) -> Array:
        """In mirrored pairs, which take the linear part out of a mean."""
        space = self.limits.space
        states = even_states(space, _MEAN_PARTS * (1 + 3 * bool(space.mixtures)), np.random.default_rng(0))
        mirrored = type(states)(states.components, -states.white)
        return space.inputs(space.latent(states.join([states, mirrored])))

    @cached_property
    def cost_unit(self) -> float:
        return (safe_std(self.objective.predict(self.objective.z)) or 1.0) if self.objective else 1.0

    def key(self, limit: Limit, settings: Array) -> Key:
        return limit.output, limit.side, settings[0, self.controls.corners].tobytes()

    def at(self, parts: Array, settings: Array, designs: Array) -> Array:
        """The model's z for every design, setting and part, in that order."""
        every = np.tile(settings, (len(designs), 1, 1))
        every[:, :, self.controls.variables] = designs[:, None, self.controls.variables]
        controls = self.controls.space.standardise(every.reshape(-1, settings.shape[1]))
        return np.hstack([np.tile(parts, (len(controls), 1)), np.repeat(controls, len(parts), axis=0)])


class Margin:
    """One limit at one corner."""

    def __init__(self, problem: Problem, tail: Tail, wanted: float) -> None:
        self.problem, self.tail, limit = problem, tail, tail.limit
        correction = problem.corrections.get(problem.key(limit, tail.settings), 0.0)
        self.sigma, wanted = tail.sigma + correction, wanted - correction
        level = float(np.clip(tail.sigma, wanted, wanted + _NEAR).clip(-5.5, 5.5))
        count = problem.parts if tail.sigma < wanted + 2 * _NEAR else _FAR_PARTS
        self._parts, self.slope = tail.surface(level, count, np.random.default_rng(0)), tail.slope(level)
        self._model: Model = limit.fit.model.limit_state(limit.sign * limit.threshold, limit.sign, tail.response.spread)
        # Within a sigma of its own quantile, the limit is where the sample says.
        here = (
            tail.sigma if abs(tail.sigma - level) < 1 else level + (limit.threshold - tail.quantile(level)) / self.slope
        )
        self._level, self._offset = level, here + correction - level
        self._held = self._response(tail.settings[:1], count)

    def _response(self, designs: Array, parts: int) -> Array:
        z = self.problem.at(self._parts[:parts], self.tail.settings, designs)
        values = self.tail.limit.sign * self._model(z).reshape(len(designs), len(self.tail.settings), -1)
        return np.asarray(values.max(axis=1))

    def sigmas(self, designs: Array, *, rough: bool = False) -> Array:
        """Each part stands for its share of the tail, so two ways to fail that pull apart show as a peak."""
        count = _FAR_PARTS if rough else len(self._parts)
        own = self._level - (self._response(designs, count) - self._held[:, :count]) / self.slope
        # About their mean, and within a few sigmas of it, as a part that has moved far is no longer on the quantile.
        moved = own.mean(axis=1, keepdims=True)
        apart = self._level + _APART * np.tanh((own - moved) / _APART)
        return np.asarray(
            self._offset + moved[:, 0] + union_sigma(apart, np.full(own.shape[1], 1 / own.shape[1])) - self._level
        )

    def doubts(self, designs: Array) -> Array:
        """The model's error, in sigmas."""
        z = self.problem.at(self._parts[:1], self.tail.settings[:1], designs)
        return self._model.uncertainty(z) / self.slope


class Assessment:
    """A design is a setting, of which only the variables count. wanted: the sigma near which to follow the limits.

    A group holds the margins whose failures add up: those of one corner, and with `each` of one output.
    """

    def __init__(self, problem: Problem, design: Array, wanted: float | None) -> None:
        self.problem, self.design = problem, design
        controls, limits = problem.controls, problem.limits
        grouped: dict[tuple[str, bytes], list[Tail]] = {}
        for corner in controls.combinations(design, controls.corners):
            for limit in limits.all:
                settings = limits.contenders(limit, corner, controls.operating)
                tail = limits.tail(limit, settings, more=problem.proposals.get(problem.key(limit, settings), ()))
                grouped.setdefault((limit.output * problem.optimize.each, corner.tobytes()), []).append(tail)
        tails = [tail for group in grouped.values() for tail in group]
        self.wanted = max(min((tail.sigma for tail in tails), default=0.0), 0.0) if wanted is None else wanted
        self.margins = [Margin(problem, tail, self.wanted) for tail in tails]
        self.shares = np.concatenate([np.zeros(0), *map(own_shares, grouped.values())])
        sizes = np.cumsum([0, *map(len, grouped.values())])
        self.groups = [slice(start, end) for start, end in itertools.pairwise(sizes)]
        self._conditions = controls.combinations(design, controls.conditions)
        self._dearest = self._conditions[np.argsort(-self._means(design[None], self._conditions)[0])[:2]]
        self.cost = float(self.costs(design[None])[0])
        reached = self.group_sigmas(np.array([[margin.sigma for margin in self.margins]])).min(initial=math.inf)
        broken = float(problem.breakdowns.excess(self._conditions).max())
        self.sigma = min(float(reached), -float(special.ndtri(min(broken, 0.999))))

    def _means(self, designs: Array, settings: Array) -> Array:
        if (objective := self.problem.objective) is None:
            return np.zeros((len(designs), len(settings)))
        values = objective.predict(self.problem.at(self.problem.ordinary_parts, settings, designs))
        return np.asarray(self.problem.optimize.sign * values.reshape(len(designs), len(settings), -1).mean(axis=2))

    def costs(self, designs: Array) -> Array:
        """sign · the objective's mean, at the condition where that is greatest."""
        return np.asarray(self._means(designs, self._dearest).max(axis=1))

    def sigmas(self, designs: Array, *, rough: bool = False) -> Array:
        """(designs, margins)."""
        columns = [margin.sigmas(designs, rough=rough) for margin in self.margins]
        return np.array(columns).reshape(-1, len(designs)).T

    def group_sigmas(self, sigmas: Array) -> Array:
        """(designs, margins) → (designs, groups)."""
        columns = [union_sigma(sigmas[:, group], self.shares[group]) for group in self.groups]
        return np.array(columns).reshape(-1, len(sigmas)).T

    def rank(self, target: float | None) -> tuple[float, float]:
        """Lower is better: first by how far it falls short of the target, then by its cost."""
        if target is None:
            return -self.sigma, 0.0
        return (0.0, self.cost) if self.sigma >= target - TOLERANCE else (target - self.sigma, self.cost)
