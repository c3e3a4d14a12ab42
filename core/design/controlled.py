"""The default design where a study has conditions or variables.

Runs go to the parts near each limit, at the conditions that may be the worst for it, and at designs ever closer to
the optimum.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from core.arrays import Array
from core.controls import Breakdowns, Controls, Limit, Limits, Tail
from core.design.limits import NUDGE, in_shares, most_telling, plan_limits
from core.design.variance import unseen
from core.settings import Output, Settings
from core.sizing import Assessment, Problem, best_design
from core.surrogates.models import Section
from core.surrogates.surrogate import Surrogate

_POOL, _MOST_LIMITS, _MOST_CONDITIONS = 128, 8, 12
# In sigmas: a condition this much better than the worst still adds to the failures.
_STILL_COUNTS = 0.2
# Of the runs: ordinary parts, at any condition; the search of `plan_limits`; and other designs that may be better.
_ORDINARY, _SEARCHING, _EXPLORING = 0.25, 0.25, 0.15
_LEAST_SHARE = 0.1
# Designs lie about this share of each range from the optimum: once the study has explored, and at its end.
_FIRST_RADIUS, _LAST_RADIUS = 0.12, 0.01
_RIVALS, _LEAST_CHANCE = 256, 0.02


@dataclass(frozen=True)
class _Aim:
    """One limit: its tail at each of some conditions, and the chance that each is its worst."""

    limit: Limit
    tails: list[Tail]
    chances: Array

    @classmethod
    def of(cls, limits: Limits, limit: Limit, design: Array) -> "_Aim":
        controls = limits.controls
        every = controls.combinations(design, controls.conditions)
        likely = every[limits.likeliest(limit, every, _MOST_CONDITIONS)]
        settings = np.unique([*likely, *limits.contenders(limit, design, controls.conditions, thorough=True)], axis=0)
        tails = [limits.tail(limit, setting[None]) for setting in settings]
        sigmas, doubts = np.array([(tail.sigma, tail.doubt) for tail in tails]).T
        worst = np.argmin(sigmas)
        chances = special.ndtr((sigmas[worst] - sigmas) / np.hypot(np.hypot(doubts, doubts[worst]), _STILL_COUNTS))
        return cls(limit, tails, chances / chances.sum())

    @property
    def worst(self) -> Tail:
        return min(self.tails, key=lambda tail: tail.sigma)

    @property
    def least_sigma(self) -> float:
        return min(tail.sigma - 2 * tail.doubt for tail in self.tails)


def plan_controlled(
    controls: Controls,
    settings: Settings,
    surrogates: Mapping[str, Surrogate],
    breakdowns: Breakdowns,
    taken: Array,
    count: int,
    rng: np.random.Generator,
    *,
    progress: float,
) -> Array:
    """z of the next points, best first. progress: from 0, when the study stops exploring, to 1 at its end."""
    limits, optimize = Limits(controls, settings.outputs, surrogates), settings.optimize
    design, radius, wanted = controls.setting({}), np.inf, None
    streams: list[tuple[float, Iterator[Array]]] = []
    if optimize:
        problem = Problem(controls, settings.outputs, surrogates, optimize, breakdowns)
        best = best_design(problem, optimize.search_target if problem.objective else None)
        design, radius = best.design, _FIRST_RADIUS * (_LAST_RADIUS / _FIRST_RADIUS) ** progress
        wanted = min(best.wanted, max(best.sigma, 0.0))
        streams.append((_EXPLORING, _rivals(best, rng.spawn(1)[0])))
    around = _Neighbourhood(controls, design, radius)
    streams.append((_ORDINARY, _ordinary(around, len(taken), settings.seed, rng.spawn(1)[0])))
    aims = sorted((_Aim.of(limits, limit, design) for limit in limits.all), key=lambda aim: aim.least_sigma)
    if aims := aims[:_MOST_LIMITS]:
        # The square root of each limit's chance of failure, beside that of the nearest.
        logs = special.log_ndtr(-np.maximum([aim.least_sigma for aim in aims], wanted or 0.0)) / 2
        shares = np.maximum(np.exp(logs - logs.max()), _LEAST_SHARE * (not optimize))
        for aim, share, own in zip(aims, shares / shares.sum(), rng.spawn(len(aims)), strict=True):
            streams.append((share * (1 - _ORDINARY), _near_limit(around, aim, wanted, taken, own)))
        if settings.goal == "yield" and not optimize:
            aim = aims[rng.choice(len(aims), p=shares / shares.sum())]
            streams.append((_SEARCHING, _searching(around, aim, settings.outputs, taken, count, rng.spawn(1)[0])))
    return in_shares([stream for _, stream in streams], np.array([share for share, _ in streams]), count, rng)


@dataclass(frozen=True)
class _Neighbourhood:
    controls: Controls
    design: Array
    radius: float

    def points(self, z: Array, settings: Array, rng: np.random.Generator) -> Array:
        """The model's z for these parts, at these conditions, and at designs near this one."""
        controls, shape = self.controls, (len(z), len(self.design))
        unit = rng.random(shape)
        if np.isfinite(self.radius):
            # A listed variable moves by whole values, so it needs a radius that reaches the next one.
            steps = [0.35 / max(len(each.levels) - 1, 1) * bool(each.levels) for each in controls.space.coordinates]
            unit = controls.to_unit(self.design) + np.maximum(self.radius, steps) * rng.standard_normal(shape)
        settings = settings.copy()
        designs = controls.space.snapped(controls.from_unit(np.clip(unit, 0, 1)))
        settings[:, controls.variables] = designs[:, controls.variables]
        return controls.whole(z, settings)


def _ordinary(around: _Neighbourhood, first: int, seed: int, rng: np.random.Generator) -> Iterator[Array]:
    wider, controls = replace(around, radius=2 * around.radius), around.controls
    while True:
        yield from wider.points(controls.joint.random.sample(_POOL, rng), controls.even(first, _POOL, seed), rng)
        first += _POOL


def _near_limit(
    around: _Neighbourhood, aim: _Aim, wanted: float | None, taken: Array, rng: np.random.Generator
) -> Iterator[Array]:
    limit, joint = aim.limit, around.controls.joint.random
    model = limit.fit.model.limit_state(limit.sign * limit.threshold, limit.sign, limit.spread)
    pending = unseen(taken, limit.fit.z)
    while True:
        parts, settings = [], []
        for tail, count in zip(aim.tails, rng.multinomial(_POOL, aim.chances), strict=True):
            if count:
                level = tail.sigma if wanted is None else float(np.clip(tail.sigma, wanted, wanted + 1))
                parts.append(tail.surface(level, count, rng))
                settings.append(np.repeat(tail.settings, count, axis=0))
        latent = joint.to_latent(np.vstack(parts)) + NUDGE * rng.standard_normal((_POOL, joint.size))
        z = joint.standardise(joint.unstandardise(joint.from_latent(latent)))
        z = around.points(z, np.vstack(settings), rng)
        yield from (z[row] for row in most_telling(model, limit.sign * limit.threshold, z, pending))
        pending = pending[:0]


def _searching(
    around: _Neighbourhood, aim: _Aim, outputs: Sequence[Output], taken: Array, count: int, rng: np.random.Generator
) -> Iterator[Array]:
    """At one limit's worst condition, the runs that a study without conditions would choose, with its probes."""
    controls, fit, settings = around.controls, aim.limit.fit, aim.worst.settings
    embedding = controls.embedding(settings)
    here = {aim.limit.output: replace(fit, model=Section(fit.model, embedding), z=embedding.inverse(fit.z))}
    z = plan_limits(controls.joint.random, outputs, here, embedding.inverse(taken), count, rng)
    yield from around.points(z, np.repeat(settings, count, axis=0), rng)


def _rivals(best: Assessment, rng: np.random.Generator) -> Iterator[Array]:
    """Designs elsewhere, by the chance that they are better and feasible too (Schonlau, Welch and Jones, 1998)."""
    problem, controls = best.problem, best.problem.controls
    designs = controls.even(0, _RIVALS, int(rng.integers(2**31)))
    logs = np.zeros((len(best.margins) + 1, len(designs)))
    for row, margin in enumerate(best.margins):
        room = margin.sigmas(designs, rough=True) - min(best.wanted, best.sigma)
        logs[row] = special.log_ndtr(room / np.maximum(margin.doubts(designs), 1e-3))
    if problem.objective and best.sigma > best.wanted - _STILL_COUNTS:
        low, high = problem.objective.interval(problem.at(problem.ordinary_parts[:1], best.design[None], designs))
        doubts = np.maximum((high - low) / 4, 1e-6 * problem.cost_unit)
        logs[-1] = special.log_ndtr((best.cost - best.costs(designs)) / doubts)
    chances = np.exp(logs.sum(axis=0)) * (1 - problem.breakdowns.excess(designs))
    for row in np.argsort(-chances)[: np.sum(chances > _LEAST_CHANCE) * bool(best.margins)]:
        tail = best.margins[int(np.argmin(logs[:-1, row]))].tail
        yield problem.at(tail.surface(best.wanted, 1, rng), tail.settings[:1], designs[[row]])[0]
