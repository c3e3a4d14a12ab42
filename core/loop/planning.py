"""The next points of a study, by its design and goal."""

from collections.abc import Mapping

import numpy as np

from core.arrays import Array, Ints, rms
from core.controls import Breakdowns, Controls
from core.data import Data
from core.design.auto import plan_auto
from core.design.controlled import plan_controlled
from core.design.limits import plan_limits, poor_at_limits
from core.design.probes import beside_outliers, into_gaps
from core.inputs import Joint
from core.loop.bases import PAPER_DESIGNS
from core.loop.study_model import StudyModel
from core.paper.basis import Basis
from core.paper.design import OutputFit
from core.paper.planning import plan_paper
from core.settings import FEW_RESULTS, Output, Settings
from core.surrogates.fitting.contest import GROWTH
from core.surrogates.phase import unwrapped
from core.surrogates.solvers.cholesky_solver import CosampSolver
from core.surrogates.solvers.selection import GOOD_FOR_NOW
from core.surrogates.surrogate import Surrogate

# This share of the budget learns the response as a whole, before any run is aimed at a limit.
EXPLORING_SHARE = 1 / 3
RECENT_RUNS = 16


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
    aims = len(taken) >= EXPLORING_SHARE * settings.budget and model and _may_aim(settings, data, model)
    if joint.has_controls and (settings.design == "auto" or (aims and settings.goal == "yield")):
        z = _with_controls(joint, settings, data, surrogates, taken, count, rng)
    elif aims and settings.goal == "yield":
        z = plan_limits(joint, settings.outputs, surrogates, taken, count, rng)
    elif basis and settings.design in PAPER_DESIGNS:
        z = plan_paper(joint, settings, basis, taken, _supports(settings, data, basis, model), count, issued)
    elif settings.design == "auto":
        z = plan_auto(joint, list(surrogates.values()), taken, count, rng, candidates=settings.candidates)
        if aims and (poor := poor_at_limits(joint, settings.outputs, surrogates)):
            own = np.random.default_rng([settings.seed, issued, 1])
            near = plan_limits(joint, poor, surrogates, taken, count, own, probing=False)
            z = _in_turn(near, z)
    else:
        z = joint.sample(count, rng)
    if settings.design != "random" and any(fit.is_undetermined for fit in surrogates.values()):
        z = _in_turn(
            into_gaps(joint, list(surrogates.values()), count, np.random.default_rng([settings.seed, issued, 3])), z
        )
    if settings.design == "auto" and settings.any_model:
        wild = np.flatnonzero(np.isin(data.ids, [each for fit in surrogates.values() for each in fit.outliers]))
        if len(wild):
            z = np.vstack([beside_outliers(joint, wild, taken, np.random.default_rng([settings.seed, issued, 2])), z])
    return joint.unstandardise(z[:count])


def _with_controls(
    joint: Joint,
    settings: Settings,
    data: Data,
    surrogates: Mapping[str, Surrogate],
    taken: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    controls, progress = Controls(joint), (len(taken) / settings.budget - EXPLORING_SHARE) / (1 - EXPLORING_SHARE)
    limited = [column for column, each in enumerate(settings.outputs) if each.limits and each.name in surrogates]
    if progress < 0 or not surrogates:
        return controls.whole(joint.random.sample(count, rng), controls.even(len(taken), count, settings.seed))
    if not limited:
        return plan_auto(joint, list(surrogates.values()), taken, count, rng, candidates=settings.candidates)
    breakdowns = Breakdowns(controls, controls.of(data.x), np.any(data.failed[:, limited], axis=1))
    return plan_controlled(controls, settings, surrogates, breakdowns, taken, count, rng, progress=min(progress, 1))


def _in_turn(first: Array, second: Array) -> Array:
    return np.stack([first, second], axis=1).reshape(-1, first.shape[1])[: len(first)]


def _may_aim(settings: Settings, data: Data, model: StudyModel) -> bool:
    """Not while most runs fail, as a simulator that breaks down near a limit would eat the rest of the budget.

    Nor while the runs leave a model undetermined, as it cannot know where its limits lie.
    """
    limited = [column for column, each in enumerate(settings.outputs) if each.limits and each.name in model.surrogates]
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
        z, y, support = (
            surrogate.z[own],
            surrogate.link.forward(unwrapped(output, data.y[rows, column])),
            surrogate.support,
        )
        if len(y) < 2:
            continue
        if support is None:
            support = CosampSolver(basis, settings.sparsity).solve(basis.evaluate(z), y).support
        fits.append(OutputFit(support, z, y - surrogate.link.clip(surrogate.model(z))))
    return fits
