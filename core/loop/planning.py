"""The next points of a study, by its design and goal."""

import numpy as np

from core.arrays import Array
from core.basis.orthonormal import Basis
from core.data import Data
from core.design.auto import plan_auto
from core.design.limits import plan_limits
from core.design.paper import OutputFit
from core.design.paper_plan import plan_paper
from core.distributions import Joint
from core.loop.bases import PAPER_DESIGNS
from core.loop.model import Model
from core.settings import Settings
from core.solvers.cholesky_solver import CosampSolver

# With the goal `yield`, this share of the budget first learns the response as a whole.
EXPLORING_SHARE = 1 / 3
RECENT_RUNS = 16


def needs_fit_to_plan(settings: Settings) -> bool:
    return settings.design != "random" or settings.goal == "yield"


def plan(
    joint: Joint,
    settings: Settings,
    data: Data,
    *,
    basis: Basis | None,
    model: Model | None,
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
    if model and len(taken) >= EXPLORING_SHARE * settings.budget and _aims_at_limits(settings, data, model):
        z = plan_limits(joint, settings.outputs, surrogates, taken, count, rng)
    elif basis and settings.design in PAPER_DESIGNS:
        z = plan_paper(joint, settings, basis, taken, _supports(settings, data, basis, model), count, issued)
    elif settings.design == "auto":
        z = plan_auto(joint, list(surrogates.values()), taken, count, rng, candidates=settings.candidates)
    else:
        z = joint.sample(count, rng)
    return joint.unstandardise(z)


def _aims_at_limits(settings: Settings, data: Data, model: Model) -> bool:
    """Not while most runs fail: a simulator that breaks down near a limit would eat the rest of the budget."""
    limited = [
        column
        for column, output in enumerate(settings.outputs)
        if output.name in model.surrogates and (output.lower, output.upper) != (None, None)
    ]
    failures = np.isnan(data.y[-RECENT_RUNS:, limited]).any(axis=1)
    return settings.goal == "yield" and bool(limited) and 2 * int(failures.sum()) <= failures.size


def _supports(settings: Settings, data: Data, basis: Basis, model: Model | None) -> list[OutputFit]:
    """The paper's designs need CoSaMP's support and residuals, whichever solver made the model."""
    fits = []
    for column, output in enumerate(settings.outputs):
        if not model or not (surrogate := model.surrogates.get(output.name)):
            continue
        _, own, rows = np.intersect1d(surrogate.ids, data.ids, return_indices=True)
        z, y, support = surrogate.posterior.z[own], surrogate.forward(data.y[rows, column]), surrogate.support
        if len(y) < 2:
            continue
        if support is None:
            support = CosampSolver(basis, settings.sparsity).solve(basis.evaluate(z), y).support
        fits.append(OutputFit(support, z, y - surrogate.polynomial(z)))
    return fits
