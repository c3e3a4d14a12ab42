"""The probability of any event: each of its modes is sampled alone, and their overlap is counted once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.arrays import Array, Bounds, fresh_rng
from core.events import Event
from core.events.margin import FAR
from core.reliability.band import SAMPLING_ERRORS, Band
from core.reliability.estimate import Found, along_axis, measured, searched
from core.reliability.index import union_sigma
from core.reliability.limit_state import LimitState
from core.reliability.proposals import Proposal
from core.reliability.sample import systematic
from core.reliability.states import StateSpace
from core.reliability.subset import RAREST, population, subset_simulation
from core.reliability.tail import Tail

# A model slower than this gets fewer points.
_MICROSECONDS = 3.2
_OVERLAP_MICROSECONDS, _OVERLAP_POINTS = 4e6, 256
# Of a standard deviation, or of the likeliest mode's probability.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Effort:
    """points: the most for each mode. hints: from a search of a like event. noisy: the models' scatter counts."""

    sampler: Callable[[LimitState, Sequence[Proposal], np.random.Generator], Found]
    points: float
    hints: Sequence[Proposal] = ()
    noisy: bool = True

    def shared_by(self, outputs: int) -> "Effort":
        return replace(self, points=self.points / math.sqrt(max(outputs, 1)))

    def limit_state(self, space: StateSpace, event: Event) -> LimitState:
        affordable = self.points * min(1, _MICROSECONDS / event.microseconds)
        least = min(self.points, 4096 if space.width < 1200 else 2048)
        return LimitState(space, event, 2 ** int(math.log2(max(affordable, least))), noise=float(self.noisy))


QUICK = Effort(along_axis, 1024)
"""Compares hundreds of settings, and steers a search."""
SEARCHING = Effort(searched, 16384)
"""Finds every way to fail, and measures it to a few per cent."""
THOROUGH = Effort(measured, 2**16.5)
"""Gives a figure to sign off on."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """tails: one for each mode. is_certain: a limit lies where no chip can meet it. `a | b` is that of either event."""

    tails: tuple[Tail, ...] = ()
    is_certain: bool = False

    def __or__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.tails + other.tails, self.is_certain or other.is_certain)

    @cached_property
    def _own(self) -> Array:
        return np.array([tail.probability for tail in self.tails])

    @cached_property
    def _overlaps(self) -> Array:
        """Karp and Luby (1983): P(any) = Σ P(this one) · E[1 / how many | this one], however rare each is."""
        rivals = [tail for tail in self.tails if tail.probability > _NEGLIGIBLE * self._own.max()]
        found = [_share(tail, rivals) if tail in rivals and len(rivals) > 1 else (1.0, 0.0) for tail in self.tails]
        return np.array(found).reshape(-1, 2).T

    @property
    def shares(self) -> Array:
        """What is left of each mode's probability once a chip that fails in n ways counts 1/n for each."""
        return np.asarray(self._overlaps[0])

    @property
    def value(self) -> float:
        return 1.0 if self.is_certain else float(np.clip(self.shares @ self._own, self._own.max(initial=0), 1))

    @property
    def sigma(self) -> float:
        """It goes on past ±8, to tell the worst of several settings."""
        if self.is_certain or not self.tails:
            return -math.inf if self.is_certain else math.inf
        return float(union_sigma(np.array([[tail.sigma for tail in self.tails]]), self.shares)[0])

    @cached_property
    def interval(self) -> Bounds:
        """95%. The error of each mode can move the union by no more than it moves that mode."""
        if self.is_certain or not self.tails:
            return self.value, self.value
        lows, highs = np.array([tail.interval for tail in self.tails]).T
        slack = SAMPLING_ERRORS * math.hypot(*self._own * self._overlaps[1])
        low, high = self.value - slack - np.sum(self._own - lows), self.value + slack + np.sum(highs - self._own)
        return float(max(low, lows.max())), float(min(high, 1))


def probability(event: Event, space: StateSpace, effort: Effort, rng: np.random.Generator | None = None) -> Estimate:
    """With no `rng` the same random numbers serve every event, so that differences between them are not noise."""
    tails = []
    for mode in event.modes:
        state = with_local_error(effort.limit_state(space, mode), effort)
        tails.append(Tail(state, *effort.sampler(state, effort.hints, rng or fresh_rng()), effort.sampler is measured))
    return Estimate(tuple(tails), bool(event(space.inputs(np.zeros((1, space.width))))[0] == FAR))


def with_local_error(state: LimitState, effort: Effort, threshold: float = 0.0, rarest: float = RAREST) -> LimitState:
    """Runs spent on a limit make the model's error there far smaller than its typical one, and show its bias.

    The place is the threshold, or the tail of probability `rarest`, whichever comes first.
    """
    scatter, plain = max(margin.scatter for margin in state.event.margins), replace(state, noise=0.0)
    if state.noise * scatter < _NEGLIGIBLE or state.event.has_jump:
        return state
    if effort.sampler is along_axis:
        pilot = along_axis(replace(plain, points=256), effort.hints, fresh_rng())[0]
    else:
        count = population(state.space) // 2
        pilot = subset_simulation(state.space, plain, fresh_rng(), count=count, threshold=threshold, rarest=rarest)
    level = min(threshold, pilot.exceeded_with(rarest))
    error = min(Band.of(plain, pilot, level).error, scatter)
    bias = float(np.clip(np.mean([margin.bias(level) for margin in state.event.margins]), -error, error))
    return replace(state, noise=math.sqrt(error**2 - bias**2) / scatter, bias=bias)


def _share(tail: Tail, rivals: Sequence[Tail]) -> tuple[float, float]:
    """E[1 / how many of the rivals happen | this one does], and its standard error."""
    rng, sample, others = fresh_rng(), tail.sample, [each.state for each in rivals if each is not tail]
    if not len(rows := np.flatnonzero((sample.values > 0) & (sample.weights > 0))):
        return 1.0, 0.0
    cost = len(others) * sum(other.event.microseconds for other in others)
    most, weights = max(_OVERLAP_POINTS, int(_OVERLAP_MICROSECONDS / cost) * tail.is_thorough), sample.weights[rows]
    if len(rows) > most:
        rows, weights = rows[systematic(weights, most, rng)], np.ones(most)
    z, count = tail.state.inputs(sample.states[rows]), np.ones(len(rows))
    # Limits on one output share its noise. That of different outputs is taken as unrelated.
    noises = {tail.state.event.models: sample.states.white[rows, -1]}
    for other in others:
        noise = noises.setdefault(other.event.models, rng.standard_normal(len(rows)))
        count += other.at(z, noise) > 0
    share = float(np.average(1 / count, weights=weights))
    return share, float(np.linalg.norm(weights * (1 / count - share)) / weights.sum())
