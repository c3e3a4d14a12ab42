"""How near each limit is at a setting, quickly enough to compare hundreds of settings.

A tail is sampled along the response's main direction alone. That ranks settings and steers a search; a figure to
sign off on comes from `core.reliability.estimate`, which also looks for other ways to fail.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from core.arrays import Array, Ints, rms, safe_std
from core.events.controls import Controls
from core.reliability.estimate import explore
from core.reliability.proposals import Proposal, allocate, draw, main_axis
from core.reliability.response import Response
from core.reliability.sample import Sample, systematic
from core.reliability.states import States, StateSpace
from core.reliability.subset import population, subset_simulation
from core.settings import Output
from core.space import Role
from core.surrogates.models import Section
from core.surrogates.surrogate import Surrogate

QUICK_POINTS = 1024
# In sigmas: where the proposals lie, and how far out the sample can be trusted.
_REACHES, _TRUSTED = (0.0, 2.5, -2.5, 5.0, -5.0), 6.0
_BROAD_NET = 8
_SCOUTS, _SCOUT_SPREAD = 64, 2.0
_MOST_CONTENDERS = 9
_ALONG_A_RANGE = 33
_OVERLAP_POINTS = 128
# A search takes over from the main direction if it finds this many times more, or the sample is this noisy.
_MISSED, _NOISY, _MOST_PROPOSALS = 2.0, 0.1, 6
# Of the output's whole spread: the least that one sigma counts for, so that a limit which no random input moves
# is still a number of sigmas away.
_LEAST_SLOPE = 1e-6
# Where `union_sigma` leaves the normal law, with log Φ(−sigma) and its slope there.
_ENDS = np.array([-1.0, 10.0])
_END_LOGS = special.log_ndtr(-_ENDS)
_END_SLOPES = -np.exp(-(_ENDS**2) / 2 - _END_LOGS) / math.sqrt(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Limit:
    """It is broken where sign · model exceeds the threshold."""

    output: str
    side: str
    sign: int
    threshold: float
    fit: Surrogate

    @cached_property
    def spread(self) -> float:
        """Of the output over all runs."""
        return safe_std(self.fit.model(self.fit.z)) or abs(self.threshold) or 1.0

    def excess(self, whole: Array, shift: float = 0.0) -> Array:
        return self.sign * self.fit.model.perturbed(whole, 0.0, self.sign * shift) - self.threshold


@dataclass(frozen=True, eq=False)
class Tail:
    """A limit at the worst of some settings, for each part its own worst. more: the sample's further proposals."""

    limit: Limit
    settings: Array
    response: Response
    sample: Sample
    more: Sequence[Proposal]

    def quantile(self, sigma: float) -> float:
        return self.sample.exceeded_with(float(special.ndtr(-sigma)))

    def slope(self, sigma: float) -> float:
        """What one more sigma adds to the response there."""
        sigma = float(np.clip(sigma, 0.5 - _TRUSTED, _TRUSTED - 0.5))
        return max(self.quantile(sigma + 0.5) - self.quantile(sigma - 0.5), _LEAST_SLOPE * self.limit.spread)

    @cached_property
    def sigma(self) -> float:
        """Beyond the sample it goes on in a straight line, so that far limits can be told apart too."""
        found = -float(special.ndtri(self.sample.beyond(self.limit.threshold)[0]))
        if abs(found) < _TRUSTED:
            return found
        edge = math.copysign(_TRUSTED, found)
        return edge + math.copysign((self.limit.threshold - self.quantile(edge)) / self.slope(edge), found)

    def surface(self, sigma: float, count: int, rng: np.random.Generator) -> Array:
        """The z of parts that lie at this many sigmas."""
        level = self.quantile(float(np.clip(sigma, -_TRUSTED, _TRUSTED)))
        return self.response.inputs(self.sample.near(level, count, rng))

    @cached_property
    def at_limit(self) -> Array:
        return self.surface(self.sigma, 16, np.random.default_rng(0))

    @cached_property
    def doubt(self) -> float:
        """The model's error at the limit, in sigmas."""
        return rms(self.response.model.uncertainty(self.at_limit)) / self.slope(self.sigma)


def own_shares(tails: Sequence[Tail]) -> Array:
    """What is left of each tail once a part that breaks n of the limits counts 1/n for each (Karp and Luby, 1983)."""
    shares = np.ones(len(tails))
    rivals = [tail for tail in tails if tail.sigma < _TRUSTED]
    for place, tail in enumerate(tails):
        weights = tail.sample.weights * (tail.sample.values > tail.limit.threshold)
        if tail in rivals and len(rivals) > 1 and weights.any():
            states = tail.sample.states[systematic(weights, _OVERLAP_POINTS, np.random.default_rng(0))]
            shares[place] = np.mean(1 / np.sum([each.response(states) > each.limit.threshold for each in rivals], 0))
    return shares


def union_sigma(sigmas: Array, shares: Array) -> Array:
    """Of breaking any limit: (n, limits) → (n,). It goes on straight at both ends, so a search always has a slope."""
    inside = np.clip(sigmas, *_ENDS)
    logs = special.log_ndtr(-inside) + (sigmas - inside) * np.where(sigmas < 0, *_END_SLOPES)
    total = np.logaddexp.reduce(logs + np.log(shares), axis=1)
    inside = np.clip(total, *_END_LOGS[::-1])
    return np.asarray(-special.ndtri_exp(inside) + (total - inside) / np.where(total > inside, *_END_SLOPES))


class Limits:
    """All limits that a model can break. The controls with a `free` role count among the random inputs."""

    def __init__(
        self, controls: Controls, outputs: Sequence[Output], surrogates: Mapping[str, Surrogate], *free: Role
    ) -> None:
        self.controls, self._free = controls, free
        self.space = StateSpace(controls.joint.keeping(*free) if free else controls.joint.random)
        self.all = [
            Limit(output.name, side, sign, threshold, surrogates[output.name])
            for output in outputs
            if output.name in surrogates
            for side, (sign, value) in output.limits.items()
            if math.isfinite(threshold := surrogates[output.name].link.threshold(value, sign))
        ]
        drawn = self.space.draw(_SCOUTS, np.random.default_rng(0))
        self._scouts = States(drawn.components, _SCOUT_SPREAD * drawn.white)
        self._scout_z = self.space.inputs(self.space.latent(self._scouts))

    def response(self, limit: Limit, settings: Array, points: int = QUICK_POINTS) -> Response:
        """Without the model's scatter."""
        model = Section(limit.fit.model, self.controls.embedding(settings, *self._free))
        spread = max(safe_std(model(self._scout_z)) / _SCOUT_SPREAD, _LEAST_SLOPE * limit.spread)
        bounds = (-math.inf, limit.threshold) if limit.sign > 0 else (-limit.threshold, math.inf)
        model = replace(model, lower=bounds[0], upper=bounds[1])
        plain = Response(self.space, model, limit.fit.link, spread, points, limit.sign, kept=0.0)
        return plain.toward(limit.threshold)

    def tail(self, limit: Limit, settings: Array, points: int = QUICK_POINTS, more: Sequence[Proposal] = ()) -> Tail:
        """The same random numbers serve every setting, so that differences between settings are not noise."""
        response, space = self.response(limit, settings, points), self.space
        axis = main_axis(response, self._scouts[:16])

        def along(*reaches: float) -> list[Proposal]:
            return [Proposal(axis, reach, _tilted(space, reach * axis)) for reach in reaches]

        broad = [*along(*_REACHES), *more]
        counts = np.full(len(broad), _BROAD_NET)
        sample, source = draw(response, broad, counts, np.random.default_rng(0))
        rough = Tail(limit, settings, response, sample, more)
        rare = sample.weights * ((sample.values > limit.threshold) == (rough.sigma > 0))
        if abs(rough.sigma) > _TRUSTED or not rare.any():
            return rough
        # Most points go to where the first sample met the limit: at either end of the axis, or off it.
        masses, reaches = np.bincount(source, rare), np.array(_REACHES)
        ends = [masses[: len(reaches)] @ (side * reaches >= 0) for side in (1, -1)]
        aimed = allocate(np.r_[ends, masses[len(reaches) :]], points)
        proposals, counts = [*broad, *along(abs(rough.sigma), -abs(rough.sigma)), *more], np.r_[counts, aimed]
        used = [proposals[j] for j in np.flatnonzero(counts)]
        return replace(rough, sample=draw(response, used, counts[counts > 0], np.random.default_rng(0))[0])

    def searched(self, limit: Limit, settings: Array, points: int = QUICK_POINTS) -> Tail:
        """With proposals for any way to fail that subset simulation finds off the main direction."""
        quick, rng = self.tail(limit, settings, points), np.random.default_rng(0)
        count, found = population(self.space) // 2, quick.sample.beyond(limit.threshold)
        scout = subset_simulation(self.space, quick.response, rng, count=count, threshold=limit.threshold, rarest=1e-10)
        if scout.beyond(limit.threshold)[0] <= _MISSED * found[0] and found[1] <= _NOISY * found[0]:
            return quick
        proposals, _, parts = explore(replace(quick.response, points=2048), limit.threshold, scout, rng)
        return self.tail(limit, settings, points, [proposals[j] for j in np.argsort(-parts)[:_MOST_PROPOSALS]])

    def scouted(self, limit: Limit, settings: Array, shift: float = 0.0) -> Array:
        """(settings, scouts): how far a few parts, drawn far out, are past the limit."""
        embedding = self.controls.embedding(settings, *self._free)
        return np.array([limit.excess(embedding(self._scout_z, row), shift) for row in range(len(settings))])

    def likeliest(self, limit: Limit, settings: Array, count: int) -> Ints:
        """The rows of the settings at which the limit seems the fewest standard deviations away."""
        table = self.scouted(limit, settings)
        spreads = np.maximum(table.max(axis=1) - np.median(table, axis=1), _LEAST_SLOPE * limit.spread)
        return np.argsort(-np.median(table, axis=1) / spreads, kind="stable")[:count]

    def contenders(self, limit: Limit, setting: Array, places: Ints, *, thorough: bool = False) -> Array:
        """Of all values at these places, the settings that are the worst for some part.

        thorough: also those that may be, by the model's doubt, and those whose tail proves nearest.
        """
        settings = self.controls.combinations(setting, places)
        if len(settings) == 1:
            return settings
        likely = self.likeliest(limit, settings, _MOST_CONTENDERS if thorough else 1)
        if thorough:
            likely = likely[np.argsort([self.tail(limit, settings[[row]]).sigma for row in likely])[:2]]
        # The half of the parts that come nearest to the limit have a vote.
        table = self.scouted(limit, settings)
        voters = table.max(axis=0) >= np.median(table.max(axis=0))
        votes = np.bincount(table[:, voters].argmax(axis=0), minlength=len(settings)) * 1.0
        if thorough:
            doubted = self.scouted(limit, settings, limit.fit.model.reach)
            votes += np.bincount(doubted[:, voters].argmax(axis=0), minlength=len(settings)) / 2
        votes[likely] = np.inf
        chosen = np.argsort(-votes, kind="stable")[: min(_MOST_CONTENDERS, np.count_nonzero(votes))]
        return np.unique([self._refined(limit, settings[row], places, table[row]) for row in chosen], axis=0)

    def _refined(self, limit: Limit, setting: Array, places: Ints, excess: Array) -> Array:
        """Moved along each range in turn, to where the scouts that come nearest to the limit here are worst."""
        ranges = [place for place in places if not self.controls.space.coordinates[place].levels]
        nearest = self._scout_z[np.argsort(-excess)[:4]]
        for place in ranges * min(len(ranges), 2):
            each, line = self.controls.space.coordinates[place], np.tile(setting, (_ALONG_A_RANGE, 1))
            line[:, place] = np.linspace(each.low, each.high, _ALONG_A_RANGE)
            embedding, rows = self.controls.embedding(line, *self._free), np.arange(len(line)).repeat(len(nearest))
            totals = np.bincount(rows, limit.excess(embedding(np.tile(nearest, (len(line), 1)), rows)))
            # Only to the top of its own hill, and not at all for a gain that is rounding.
            row = int(np.argmin(np.abs(line[:, place] - setting[place])))
            for step in (-1, 1):
                while 0 <= row + step < len(line) and totals[row + step] > totals[row] + 1e-9 * limit.spread:
                    row += step
            setting = line[row]
        return setting


def _tilted(space: StateSpace, tilt: Array) -> Array:
    """The components' shares under an exponential tilt, half and half with their own weights."""
    logs = np.log(space.weights) + space.means @ tilt + space.variances(tilt[None])[0][0] / 2
    return np.concatenate([np.zeros(0), *(special.softmax(logs[slot]) for slot in space.slots)]) / 2 + space.weights / 2
