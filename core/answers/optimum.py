"""The best values of the variables, what holds them there, and what each further sigma costs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from core.answers.answer import Answer
from core.answers.evidence import checked_yield
from core.answers.ratings import Yield
from core.answers.study import FittedStudy
from core.answers.yields import settings_for, yield_of
from core.arrays import Bounds
from core.errors import InputError
from core.events import Breakdowns
from core.findings import Finding
from core.reliability.index import sigmas
from core.reliability.probability import SEARCHING, THOROUGH, probability
from core.settings import Optimize
from core.sizing import Assessment, Problem, best_design, most_within_reach
from core.sizing.assessment import TOLERANCE
from core.space import Value

Design = dict[str, Value]

_CORRECTIONS, _POINTS = 3, 4096
_TRADE_OFF = (-0.5, -1.0), (0.5, 1.0)
# In sigmas. Limits further than these past the target are only searched for other ways to fail, or not measured
# thoroughly; a shortfall below the third is sampling error; and from the fourth on, the interval gets a finding.
_SEARCHED, _MEASURED, _SAMPLING, _UNCERTAIN = 30.0, 2.0, 0.01, 0.25
# A limit binds if its failures are this share of those that the target allows.
_BINDING_SHARE = 0.1
# A design that was verified stays the optimum unless another is cheaper by this share.
_WORTH_A_CHANGE = 0.005


@dataclass(frozen=True)
class Target:
    sigma: float
    failure_probability: float
    each: bool


@dataclass(frozen=True)
class OutputOptimum:
    """mean, std: at `worst_condition`, or else at the circuit's. binding: the limits that hold the optimum back."""

    mean: float
    std: float
    yield_: float | None
    failure_probability: float | None
    sigma: float | None
    sigma_interval: Bounds | None
    worst_condition: Design | None
    binding: list[str]


@dataclass(frozen=True)
class Start:
    variables: Design
    objective: float | None
    yield_: float | None
    sigma: float | None


@dataclass(frozen=True)
class TradeOff:
    sigma: float
    objective: float | None
    variables: Design
    feasible: bool


@dataclass(frozen=True, kw_only=True)
class Optimum(Answer):
    variables: Design
    objective: float | None
    objective_output: str | None
    target: Target | None
    feasible: bool
    yield_: float | None
    interval: Bounds | None
    failure_probability: float | None
    failure_interval: Bounds | None
    sigma: float | None
    sigma_interval: Bounds | None
    worst_condition: Design | None
    outputs: dict[str, OutputOptimum]
    at_bounds: dict[str, str]
    start: Start | None
    trade_off: list[TradeOff]


def optimum_of(study: FittedStudy, optimize: Optimize, verified: Mapping[str, Value] | None = None) -> Optimum:
    """verified: the design of the study's verification, which is kept unless it falls short or another is better."""
    needed = [each.name for each in study.outputs if each.limits or each.name == optimize.objective]
    if not any(each.limits for each in study.outputs):
        raise InputError("optimize: no output has a limit, so there is no yield to hold; set lower or upper on one")
    for name in (name for name in needed if name not in study.surrogates):
        raise InputError(f"optimize: {name} has too few good results for a model, so there is no optimum yet")
    controls, target = study.controls, optimize.search_target
    failed = np.any([study.failed(name) for name in needed], axis=0)
    breakdowns = Breakdowns(controls, controls.of(study.data.x), failed)
    objective = study.surrogates.get(optimize.objective or "")
    problem = Problem(study.datasheet, study.space, objective, optimize, breakdowns, _POINTS)
    best = best_design(problem, target)
    for _ in range(_CORRECTIONS):
        if not _correct(best):
            break
        best = best_design(problem, target, near=best.design)
    if verified is not None and _is_as_good(kept := Assessment(problem, controls.setting(verified), target), best):
        best = kept
    rating = _rating(study, best)
    reached, least, most = _reached(rating, optimize)
    feasible = optimize.sigma is None or reached >= optimize.sigma - _SAMPLING
    return Optimum(
        findings=_findings(best, reached, least, most, feasible=feasible) + rating.findings,
        variables=_shown(best),
        objective=_objective(best),
        objective_output=optimize.objective,
        target=Target(optimize.sigma, float(special.ndtr(-optimize.sigma)), optimize.each) if optimize.sigma else None,
        feasible=feasible,
        yield_=rating.yield_,
        interval=rating.interval,
        failure_probability=rating.failure_probability,
        failure_interval=rating.failure_interval,
        sigma=rating.sigma,
        sigma_interval=rating.sigma_interval,
        worst_condition=rating.worst_condition,
        outputs=_outputs(study, best, rating),
        at_bounds=_at_bounds(best),
        start=_start(study, problem),
        trade_off=_trade_off(best, target, feasible) if target else [],
    )


def _correct(best: Assessment) -> bool:
    """Measures the near limits as the yield will, and tells the problem. True if that changes anything."""
    problem, changed = best.problem, False
    for place, each in enumerate(best.constraints):
        tail = each.tail
        if each.sigma < best.wanted + _SEARCHED and place not in problem.hints:
            problem.hints[place] = (
                probability(each.event, problem.space, replace(SEARCHING, noisy=False)).tails[0].hints
            )
            tail = problem.tail(place, each.event)
        if -_MEASURED < tail.sigma < min(best.wanted + _MEASURED, 7) and tail.slope(tail.sigma) > tail.least_slope:
            measured = sigmas(probability(each.event, problem.space, THOROUGH.shared_by(4)).value)
            problem.corrections[place] = measured - tail.sigma
            changed |= abs(measured - each.sigma) > TOLERANCE and min(measured, each.sigma) < best.wanted + 1
    return changed


def _rating(study: FittedStudy, assessed: Assessment) -> Yield:
    return checked_yield(study, yield_of(study, _shown(assessed)), _shown(assessed))


def _is_as_good(kept: Assessment, best: Assessment) -> bool:
    least = min(best.sigma, best.problem.optimize.search_target or np.inf)
    return kept.sigma >= least - _SAMPLING + TOLERANCE and kept.cost <= best.cost + _WORTH_A_CHANGE * abs(best.cost)


def _shown(assessed: Assessment) -> Design:
    controls = assessed.problem.controls
    return controls.space.shown(assessed.design, controls.variables)


def _objective(assessed: Assessment) -> float | None:
    return assessed.problem.optimize.sign * assessed.cost if assessed.problem.objective else None


def _reached(rating: Yield, optimize: Optimize) -> list[float]:
    """The sigma that the target speaks of, and its interval's ends."""
    rated = rating.outputs.values() if optimize.each else [rating]
    return list(
        np.min([(each.sigma or 0.0, *each.sigma_interval) for each in rated if each.sigma_interval], axis=0).tolist()
    )


def _findings(best: Assessment, reached: float, least: float, most: float, *, feasible: bool) -> list[Finding]:
    """A target is out of reach only if the models' error rules it out over all of the ranges."""
    wanted = best.problem.optimize.sigma or 6.0
    if not feasible and max(most, most_within_reach(best)) < wanted:
        text = (
            f"no design within the variables' ranges was found to reach {wanted:g} sigma. This is the "
            f"nearest, at {reached:.2f} sigma; widen a range that it touches, or ease a limit that binds"
        )
        return [Finding("infeasible", text, None, {"sigma": reached})]
    if not feasible:
        text = (
            f"the model is too rough to tell whether a design reaches {wanted:g} sigma. The best so far has "
            f"{reached:.2f} sigma; more runs would decide it, so raise the budget"
        )
        return [Finding("undecided", text, None, {"sigma": least})]
    if least < min(reached, wanted) - _UNCERTAIN:
        text = f"the model cannot rule out that this design has only {least:.2f} sigma; raise the budget, or verify it"
        return [Finding("undecided", text, None, {"sigma": least})]
    return []


def _outputs(study: FittedStudy, best: Assessment, rating: Yield) -> dict[str, OutputOptimum]:
    allowed = special.log_ndtr(-min(best.sigma, best.problem.optimize.search_target or np.inf))
    binding = {
        (each.margin.quantity.name, each.margin.side)
        for each in best.constraints
        if special.log_ndtr(-each.sigma) > allowed + np.log(_BINDING_SHARE) or each.sigma * each.scale < 1e-4
    }
    worst = {name: rated.worst_condition or rating.worst_condition for name, rated in rating.outputs.items()}
    responses = study.responses(settings_for(study, _shown(best), worst))
    return {
        name: OutputOptimum(
            responses[name].figures.mean,
            responses[name].figures.std,
            rated.yield_,
            rated.failure_probability,
            rated.sigma,
            rated.sigma_interval,
            rated.worst_condition,
            [side for side in ("lower", "upper") if (name, side) in binding],
        )
        for name, rated in rating.outputs.items()
    }


def _at_bounds(best: Assessment) -> dict[str, str]:
    controls = best.problem.controls
    variables = [(controls.space.coordinates[place], best.design[place]) for place in controls.variables]
    return {
        each.name: "low" if value == each.low else "high"
        for each, value in variables
        if value in (each.low, each.high) and each.width and not each.labels
    }


def _start(study: FittedStudy, problem: Problem) -> Start | None:
    if all(each.start is None for each in study.controls.space.coordinates):
        return None
    start = Assessment(problem, study.controls.setting({}), None)
    rating = _rating(study, start)
    return Start(_shown(start), _objective(start), rating.yield_, rating.sigma)


def _trade_off(best: Assessment, target: float, feasible: bool) -> list[TradeOff]:
    rows = [TradeOff(target, _objective(best), _shown(best), feasible)]
    for steps in _TRADE_OFF:
        found = best
        for sigma in (target + step for step in steps if target + step > 0):
            found = best_design(best.problem, sigma, near=found.design)
            rows.append(TradeOff(sigma, _objective(found), _shown(found), found.sigma >= sigma - _SAMPLING))
    return sorted(rows, key=lambda row: row.sigma)
