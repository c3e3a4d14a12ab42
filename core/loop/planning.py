"""The next points of a study, by its design and goal."""

from collections.abc import Mapping

import numpy as np

from core.arrays import Array, Ints, rms
from core.data import Data
from core.design.aimed import Planner, in_turn, is_poorly_known
from core.design.auto import plan_auto
from core.design.designs import Neighbourhood, rivals
from core.design.probes import beside_outliers, into_gaps
from core.events import AnyOf, Breakdowns, Controls, Datasheet
from core.inputs import Joint
from core.loop.bases import PAPER_DESIGNS
from core.loop.study_model import StudyModel
from core.paper.basis import Basis
from core.paper.criteria import OutputFit
from core.paper.planning import plan_paper
from core.reliability.states import StateSpace
from core.settings import FEW_RESULTS, Output, Settings
from core.sizing import Problem, best_design
from core.surrogates.fitting.contest import GROWTH
from core.surrogates.phase import unwrapped
from core.surrogates.solvers.cholesky_solver import CosampSolver
from core.surrogates.solvers.selection import GOOD_FOR_NOW
from core.surrogates.surrogate import Surrogate

# This share of the budget learns the response as a whole, before any run is aimed at a limit.
EXPLORING_SHARE = 1 / 3
RECENT_RUNS = 16
# With conditions or variables, beside 1 for the runs at the limits: ordinary chips, and designs that may be better.
_ORDINARY_WEIGHT, _RIVAL_WEIGHT = 1 / 3, 0.2
_MOST_CONDITIONS = 64


def needs_fit_to_plan(settings: Settings) -> bool:
    return settings.design != "random" or settings.goal == "yield"


def still_steers(joint: Joint, settings: Settings, data: Data, model: StudyModel) -> bool:
    """Whether an earlier model may choose the next points, so that they need not wait for a fit.

    The default design reads only a model's kernel, which changes little while the model foretells each new result.
    """
    plain = settings.design == "auto" and settings.goal == "model" and settings.tolerance is None
    if not plain or joint.has_controls or len(data) > GROWTH * model.samples:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        z = joint.standardise(data.x)
        return all(
            _foretold(model.surrogates.get(output.name), output, data.ids, z, data.y[:, column])
            for column, output in enumerate(settings.outputs)
        )


def _foretold(fit: Surrogate | None, output: Output, ids: Ints, z: Array, y: Array) -> bool:
    if not (fit and fit.polynomial and len(fit.ids) >= FEW_RESULTS and np.isin(fit.ids, ids).all()):
        return False
    new = ~np.isin(ids, fit.ids)
    miss = rms(fit.predict(z[new]) - unwrapped(output, y)[new]) if new.any() else 0.0
    return not fit.is_undetermined and fit.figures.error < GOOD_FOR_NOW and miss <= GOOD_FOR_NOW * fit.figures.std


def plan(
    joint: Joint,
    settings: Settings,
    data: Data,
    *,
    basis: Basis | None,
    model: StudyModel | None,
    pending: Array,
    count: int,
    issued: int,
) -> Array:
    """(count, d) in the user's units, best first. The first n do not depend on `count`.

    pending: the points that are out. issued: planned points handed out so far, which picks the random stream.
    """
    rng = np.random.default_rng([settings.seed, issued])
    taken = joint.standardise(np.vstack([data.x, pending]))
    surrogates = model.surrogates if model else {}
    is_explored, controls = len(taken) >= EXPLORING_SHARE * settings.budget, Controls(joint)
    may_aim = is_explored and model and _may_aim(settings, data, model)
    is_auto, has_limits = settings.design == "auto", bool(_limited(settings, surrogates))
    if (may_aim and settings.goal == "yield") or (is_auto and joint.has_controls and is_explored and has_limits):
        z = plan_at_limits(controls, settings, data, surrogates, taken, count, rng)
    elif is_auto and joint.has_controls and not (is_explored and surrogates):
        z = controls.whole(joint.random.sample(count, rng), controls.even(len(taken), count, settings.seed))
    elif basis and settings.design in PAPER_DESIGNS:
        z = plan_paper(joint, settings, basis, taken, _supports(settings, data, basis, model), count, issued)
    elif is_auto:
        z = plan_auto(joint, list(surrogates.values()), taken, count, rng, candidates=settings.candidates)
        if may_aim and (poor := poor_at_limits(controls, settings, surrogates)).modes:
            own = np.random.default_rng([settings.seed, issued, 1])
            z = _alternating(in_turn(Planner(StateSpace(joint), taken).streams(poor, own), count, own), z)
    else:
        z = joint.sample(count, rng)
    if settings.design != "random" and any(fit.is_undetermined for fit in surrogates.values()):
        z = _alternating(
            into_gaps(joint, list(surrogates.values()), count, np.random.default_rng([settings.seed, issued, 3])), z
        )
    if settings.design == "auto" and settings.any_model:
        wild = np.flatnonzero(np.isin(data.ids, [each for fit in surrogates.values() for each in fit.outliers]))
        if len(wild):
            z = np.vstack([beside_outliers(joint, wild, taken, np.random.default_rng([settings.seed, issued, 2])), z])
    return joint.unstandardise(z[:count])


def plan_at_limits(
    controls: Controls,
    settings: Settings,
    data: Data,
    surrogates: Mapping[str, Surrogate],
    taken: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """z of the next points, best first. taken: z of all points simulated or out."""
    datasheet, space = Datasheet(controls, settings.outputs, surrogates), StateSpace(controls.joint.random)
    if settings.optimize:
        failed = np.any(data.failed[:, _limited(settings, surrogates)], axis=1)
        breakdowns = Breakdowns(controls, controls.of(data.x), failed)
        problem = Problem(
            datasheet, space, surrogates.get(settings.optimize.objective or ""), settings.optimize, breakdowns
        )
        best = best_design(problem, settings.optimize.search_target if problem.objective else None)
        around = Neighbourhood.of(
            best, min((len(taken) / settings.budget - EXPLORING_SHARE) / (1 - EXPLORING_SHARE), 1)
        )
        failure = AnyOf(tuple(each.event for each in best.constraints))
        streams = Planner(space, taken, around, min(best.wanted, max(best.sigma, 0.0))).streams(failure, rng)
        streams.append((_RIVAL_WEIGHT, rivals(best, rng.spawn(1)[0])))
    else:
        around = Neighbourhood(controls, controls.setting({}))
        failure = datasheet.failure(around.design, controls.conditions, _MOST_CONDITIONS)[0]
        streams = Planner(space, taken, around).streams(failure, rng, probing=settings.goal == "yield")
    if not failure.modes or controls.joint.has_controls:
        streams.append((_ORDINARY_WEIGHT, around.ordinary(len(taken), settings.seed, rng.spawn(1)[0])))
    return in_turn(streams, count, rng)


def poor_at_limits(controls: Controls, settings: Settings, surrogates: Mapping[str, Surrogate]) -> AnyOf:
    """The limits that are poorly known, though their models have enough results to tell where they lie."""
    ready = {
        name: fit for name, fit in surrogates.items() if fit.figures.std and len(fit.ids) >= 3 * controls.joint.size
    }
    datasheet = Datasheet(controls, settings.outputs, ready)
    poor = [margin for margin in datasheet.margins if margin.modes and is_poorly_known(margin, controls.joint)]
    return AnyOf(tuple(datasheet.at(margin, controls.setting({})) for margin in poor))


def _limited(settings: Settings, surrogates: Mapping[str, Surrogate]) -> list[int]:
    return [column for column, each in enumerate(settings.outputs) if each.limits and each.name in surrogates]


def _alternating(first: Array, second: Array) -> Array:
    return np.stack([first, second], axis=1).reshape(-1, first.shape[1])[: len(first)]


def _may_aim(settings: Settings, data: Data, model: StudyModel) -> bool:
    """Not while most runs fail, as a simulator that breaks down near a limit would eat the rest of the budget.

    Nor while the runs leave a model undetermined, as it cannot know where its limits lie.
    """
    limited = _limited(settings, model.surrogates)
    failures = data.failed[-RECENT_RUNS:, limited].any(axis=1)
    undetermined = any(model.surrogates[settings.outputs[column].name].is_undetermined for column in limited)
    return bool(limited) and 2 * int(failures.sum()) <= failures.size and not undetermined


def _supports(settings: Settings, data: Data, basis: Basis, model: StudyModel | None) -> list[OutputFit]:
    """The paper's designs need CoSaMP's support and residuals, whichever solver made the model."""
    fits = []
    for column, output in enumerate(settings.outputs):
        if not model or not (surrogate := model.surrogates.get(output.name)):
            continue
        _, own, rows = np.intersect1d(surrogate.ids, data.ids, return_indices=True)
        z, support = surrogate.z[own], surrogate.support
        y = surrogate.link.forward(unwrapped(output, data.y[rows, column]))
        if len(y) < 2:
            continue
        if support is None:
            support = CosampSolver(basis, settings.sparsity).solve(basis.evaluate(z), y).support
        fits.append(OutputFit(support, z, y - surrogate.link.clip(surrogate.model(z))))
    return fits
