"""The best values of the variables, what holds them there, and what each further sigma costs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from core.answers.answer import Result
from core.answers.conditions import UNRATED
from core.answers.evidence import checked_yield
from core.answers.study import FittedStudy
from core.answers.yields import settings_for, yield_of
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


def optimum_of(study: FittedStudy, optimize: Optimize, verified: Mapping[str, Value] | None = None) -> Result:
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
    sigma, each = optimize.sigma, optimize.each
    return Result(
        findings=_findings(best, reached, least, most, feasible=feasible) + rating.findings,
        variables=_shown(best),
        objective=_objective(best),
        objective_output=optimize.objective,
        target=Result(sigma=sigma, failure_probability=float(special.ndtr(-sigma)), each=each) if sigma else None,
        feasible=feasible,
        **rating.pick(*UNRATED, "interval", "failure_interval", "worst_condition"),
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


def _rating(study: FittedStudy, assessed: Assessment) -> Result:
    return checked_yield(study, yield_of(study, _shown(assessed)), _shown(assessed))


def _is_as_good(kept: Assessment, best: Assessment) -> bool:
    least = min(best.sigma, best.problem.optimize.search_target or np.inf)
    return kept.sigma >= least - _SAMPLING + TOLERANCE and kept.cost <= best.cost + _WORTH_A_CHANGE * abs(best.cost)


def _shown(assessed: Assessment) -> Design:
    controls = assessed.problem.controls
    return controls.space.shown(assessed.design, controls.variables)


def _objective(assessed: Assessment) -> float | None:
    return assessed.problem.optimize.sign * assessed.cost if assessed.problem.objective else None


def _reached(rating: Result, optimize: Optimize) -> list[float]:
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


def _outputs(study: FittedStudy, best: Assessment, rating: Result) -> dict[str, Result]:
    allowed = special.log_ndtr(-min(best.sigma, best.problem.optimize.search_target or np.inf))
    binding = {
        (each.margin.quantity.name, each.margin.side)
        for each in best.constraints
        if special.log_ndtr(-each.sigma) > allowed + np.log(_BINDING_SHARE) or each.sigma * each.scale < 1e-4
    }
    worst = {name: rated.worst_condition or rating.worst_condition for name, rated in rating.outputs.items()}
    responses = study.responses(settings_for(study, _shown(best), worst))
    return {
        name: Result(
            **rated.pick(*UNRATED, "worst_condition"),
            mean=responses[name].figures.mean,
            std=responses[name].figures.std,
            binding=[side for side in ("lower", "upper") if (name, side) in binding],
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


def _start(study: FittedStudy, problem: Problem) -> Result | None:
    if all(each.start is None for each in study.controls.space.coordinates):
        return None
    start = Assessment(problem, study.controls.setting({}), None)
    return Result(variables=_shown(start), objective=_objective(start), **_rating(study, start).pick("yield_", "sigma"))


def _trade_off(best: Assessment, target: float, feasible: bool) -> list[Result]:
    rows = [Result(sigma=target, objective=_objective(best), variables=_shown(best), feasible=feasible)]
    for steps in _TRADE_OFF:
        found = best
        for sigma in (target + step for step in steps if target + step > 0):
            found = best_design(best.problem, sigma, near=found.design)
            feasible = found.sigma >= sigma - _SAMPLING
            rows.append(Result(sigma=sigma, objective=_objective(found), variables=_shown(found), feasible=feasible))
    return sorted(rows, key=lambda row: row.sigma)
