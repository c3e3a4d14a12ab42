"""The search for the best design: assess one, optimise under what it says of the others, and assess again."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from core.arrays import Array, Ints
from core.sizing.assessment import TOLERANCE, Assessment, Problem
from core.surrogates.models.calibration import Z95

_CANDIDATES, _STARTS, _NAMED_STARTS = 256, 3, 8
_ROUNDS, _GLOBAL_ROUNDS = 10, 2
# As shares of each variable's range.
_DIFFERENCE, _SETTLED = 1e-6, 1e-3
_AIM_ABOVE = TOLERANCE / 4
_MOST_NEIGHBOURS, _MOST_MOVES = 2000, 50


def best_design(problem: Problem, target: float | None, *, near: Array | None = None) -> Assessment:
    """The cheapest that reaches `target` sigmas; with no target, or if none does, the one that reaches most.

    near: a design to go on from, without a search of the whole range.
    """
    controls = problem.controls
    best = here = Assessment(problem, controls.setting({}) if near is None else near, target)
    radius, last = 1.0, np.inf
    for turn in range(_ROUNDS):
        unit = controls.to_unit(here.design)
        step = _Step(here, target)
        starts = [unit, *step.promising()] if near is None and turn < _GLOBAL_ROUNDS else [unit]
        found = min((step.solve(start, unit, radius) for start in starts), key=step.rank)
        moved = float(np.abs(found - unit)[controls.variables].max())
        if moved < 1e-9:
            break
        new = Assessment(problem, controls.space.snapped(controls.from_unit(found)), target)
        is_same = abs(new.cost - here.cost) < 1e-4 * problem.cost_unit and abs(new.sigma - here.sigma) < TOLERANCE
        best = min(best, new, key=lambda each: each.rank(target))
        if is_same or (moved < _SETTLED and new is best and (target is None or not new.rank(target)[0])):
            break
        # Steps that stop shrinking go round in a circle, or lead where the held chips say nothing true.
        if turn >= _GLOBAL_ROUNDS and moved > 0.7 * last and new is not best:
            radius = moved / 2
        here, last = new, moved
        if problem.breakdowns.excess(new.design[None])[0] > problem.breakdowns.excess(best.design[None])[0]:
            here, radius = best, moved / 2
    return best


def most_within_reach(nearest: Assessment) -> float:
    """The most sigmas that the models' error leaves possible, at this design or anywhere in the ranges.

    Their scatter does not count against a design here, as more runs may remove it.
    """
    known = Assessment(replace(nearest.problem, corrections={}), nearest.design, nearest.wanted)
    designs = np.vstack([known.design, known.problem.controls.even(0, _CANDIDATES, 0)])
    # The bound must hold at all of the designs at once (Bonferroni).
    widening = special.ndtri(1 - 0.025 / len(designs)) / Z95
    reaches = widening * np.array([each.event.models[0].reach for each in known.constraints])
    hopes = known.sigmas(designs, rough=True) + reaches * known.errors(designs)
    return float(known.group_sigmas(hopes).min(axis=1, initial=np.inf).max()) if known.constraints else -np.inf


class _Step:
    """The plain problem that one assessment poses. Designs are points of the unit cube."""

    def __init__(self, known: Assessment, target: float | None) -> None:
        self._known, self._target, self._controls = known, target, known.problem.controls
        self._coordinates = self._controls.space.coordinates
        self._movable = [place for place in self._controls.variables if self._coordinates[place].width]
        self._scales = np.array([each.scale for each in known.constraints])

    def _evaluate(self, units: Array, *, rough: bool = False) -> tuple[Array, Array, Array]:
        """Costs, the constraints' sigmas and the groups'."""
        designs = self._controls.from_unit(units)
        sigmas = self._known.sigmas(designs, rough=rough)
        return self._known.costs(designs) / self._known.problem.cost_unit, sigmas, self._known.group_sigmas(sigmas)

    def _ranks(self, units: Array, *, rough: bool = False) -> list[tuple[float, ...]]:
        """As `Assessment.rank`, after the designs at which the simulation breaks down."""
        costs, _, groups = self._evaluate(units, rough=rough)
        reached = groups.min(axis=1, initial=1e300)
        short = -reached if self._target is None else (self._target - reached) * (reached < self._target - TOLERANCE)
        broken = self._known.problem.breakdowns.excess(self._controls.from_unit(units)) > 0.2
        return list(zip(broken.tolist(), short.tolist(), costs.tolist(), strict=True))

    def rank(self, unit: Array) -> tuple[float, ...]:
        return self._ranks(unit[None])[0]

    def promising(self) -> list[Array]:
        """The best of many designs all over the range, and the best with each combination of names."""
        units = np.array([self._controls.to_unit(each) for each in self._controls.even(0, _CANDIDATES, 0)])
        ranks = self._ranks(units, rough=True)
        order = sorted(range(len(units)), key=ranks.__getitem__)
        named = [place for place in self._movable if self._coordinates[place].labels]
        firsts = {units[row, named].tobytes(): row for row in reversed(order)}
        leaders = sorted(firsts.values(), key=ranks.__getitem__)[:_NAMED_STARTS]
        return list(units[list(dict.fromkeys([*order[:_STARTS], *leaders]))])

    def solve(self, start: Array, centre: Array, radius: float) -> Array:
        """Listed numbers are first taken for a range, and then set one by one to the better value beside them."""
        free = [place for place in self._movable if not self._coordinates[place].labels]
        box = np.clip([centre - radius, centre + radius], 0, 1)
        unit, listed = self._relaxed(start, free, box), [place for place in free if self._coordinates[place].levels]
        for place in listed:
            free.remove(place)
            steps, tries = len(self._coordinates[place].levels) - 1, []
            for value in {np.floor(unit[place] * steps + 1e-6), np.ceil(unit[place] * steps - 1e-6)}:
                tries.append(self._relaxed(np.where(np.arange(len(unit)) == place, value / steps, unit), free, box))
            unit = min(tries, key=self.rank)
        return self._traded(unit, listed) if listed else unit

    def _traded(self, unit: Array, listed: list[int]) -> Array:
        """Moves one or two listed variables by a value, for as long as that gains."""
        singles = np.zeros((2 * len(listed) + 1, len(unit)))
        for row, (place, sign) in enumerate(itertools.product(listed, (-1, 1)), 1):
            singles[row, place] = sign / (len(self._coordinates[place].levels) - 1)
        pairs = itertools.islice(itertools.combinations_with_replacement(singles, 2), _MOST_NEIGHBOURS)
        moves = np.array([first + second for first, second in pairs])
        for _ in range(_MOST_MOVES):
            neighbours = np.clip(unit + moves, 0, 1)
            ranks = self._ranks(neighbours)
            if min(ranks) >= ranks[0]:
                break
            unit = neighbours[ranks.index(min(ranks))]
        return unit

    def _relaxed(self, start: Array, free: list[int], box: Array) -> Array:
        if not free:
            return start
        found = [start]
        if self._target is not None:
            found.append(self._minimise(self._cheapest, start, np.array(free), box))
        if self._known.constraints and (self._target is None or self.rank(found[-1])[1]):
            found.append(self._minimise(self._safest, min(found, key=self.rank), np.array(free), box))
        return min(found, key=self.rank)

    def _cheapest(self, units: Array) -> Array:
        """Rows of the loss and the constraints, which must not be negative. Each has a size of about 1."""
        (costs, sigmas, groups), aim = self._evaluate(units), (self._target or 0.0) + _AIM_ABOVE
        shared = [group.stop - group.start > 1 for group in self._known.groups]
        # A constraint that overlaps others may fall short alone, as its group's constraint holds it.
        alone = (sigmas - aim + 1 - self._known.shares) * self._scales
        return np.column_stack([costs, alone, np.arcsinh(groups[:, shared] - aim)])

    def _safest(self, units: Array) -> Array:
        """The loss is a soft maximum over the groups, which has no kink where two of them change places."""
        reached = np.arcsinh(self._evaluate(units)[2])
        return np.asarray(np.logaddexp.reduce(-300 * reached, axis=1, keepdims=True) / 300)

    def _minimise(self, table: Callable[[Array], Array], start: Array, free: Ints, box: Array) -> Array:
        def placed(values: Array) -> Array:
            units = np.tile(start, (len(values), 1))
            units[:, free] = values
            return units

        @lru_cache(maxsize=1)
        def values(point: tuple[float, ...]) -> Array:
            return np.asarray(table(placed(np.array([point])))[0])

        @lru_cache(maxsize=1)
        def slopes(point: tuple[float, ...]) -> Array:
            steps = np.where(np.array(point) > 0.5, -_DIFFERENCE, _DIFFERENCE)
            return np.asarray((table(placed(point + np.diag(steps))) - values(point)).T / steps)

        first = np.clip(start[free], *box[:, free])
        constraint = {"type": "ineq", "fun": lambda u: values(tuple(u))[1:], "jac": lambda u: slopes(tuple(u))[1:]}
        found = optimize.minimize(
            lambda u: values(tuple(u))[0],
            first,
            jac=lambda u: slopes(tuple(u))[0].copy(),
            method="SLSQP",
            bounds=box[:, free].T,
            constraints=[constraint] if len(values(tuple(first))) > 1 else [],
            options={"maxiter": 40, "ftol": 1e-7},
        )
        inside = np.clip(np.nan_to_num(found.x), *box[:, free])
        return np.asarray(placed(np.where(np.abs(inside - inside.round()) < 1e-7, inside.round(), inside)[None])[0])
