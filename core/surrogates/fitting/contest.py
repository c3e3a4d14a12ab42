"""Fitting a continuous model: screen the results, choose the solvers, fit them, and calibrate the error."""

import hashlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from scipy import linalg

from core.arrays import Array, Ints, safe_std
from core.inputs import Joint
from core.inputs.quadrature import Quadrature
from core.paper.basis import Basis
from core.paper.theory import diagnostics
from core.polynomials.polynomial import Polynomial, Terms
from core.settings import FEW_RESULTS, LEAST_RESULTS, Settings
from core.surrogates.fitting.outliers import screen
from core.surrogates.fitting.results import Results
from core.surrogates.models import Link, Model, Regression
from core.surrogates.models.calibration import Calibration, calibrate, held_out_variances
from core.surrogates.models.gaps import Gaps
from core.surrogates.models.kernels import Kernel
from core.surrogates.models.matern import Process
from core.surrogates.models.posterior import Posterior
from core.surrogates.moments import Moments
from core.surrogates.solvers.cholesky_solver import CosampSolver
from core.surrogates.solvers.entrants import entrants_for, pilot_solver
from core.surrogates.solvers.interface import Entrant, Hyperparameters
from core.surrogates.solvers.selection import Selection, learn, places, select

# The solvers are chosen anew each time the results have grown by this factor, or while they are few have doubled.
GROWTH = 1.4
EVERY_TIME_UP_TO = 5
_FEW_POINTS = 12


@dataclass(frozen=True, eq=False)
class Task:
    """What the fits for one output share. final: no more results are expected.

    earlier: contests that an earlier fit held, which only save time. held: those of this fit, filled as it goes.
    transfers: the entrants that start from an earlier study's model.
    """

    joint: Joint
    settings: Settings
    basis: Basis | None
    quadrature: Quadrature
    gaps: Gaps
    final: bool
    earlier: dict[str, Any]
    held: dict[str, Any] = field(default_factory=dict)
    transfers: Sequence[Entrant] = ()

    @property
    def steers_only(self) -> bool:
        """The model will be replaced, and its error decides nothing."""
        return not self.final and self.settings.tolerance is None


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model of some results. held_out: for each of them its prediction by a fit without it, or NaN.

    outliers, cliff: ids, as in a Screening. facts: for the summary. moments, support: where CoSaMP made the fit.
    """

    model: Model
    held_out: Array
    facts: dict[str, Any]
    link: Link = field(default_factory=Link)
    outliers: tuple[int, ...] = ()
    cliff: tuple[int, ...] = ()
    moments: Moments | None = None
    support: Ints | None = None


def fit_regression(task: Task, results: Results) -> Candidate:
    if results.distinct < LEAST_RESULTS or not results.normalised()[1]:
        return _constant(task, results)
    screening = screen(pilot_solver(task.joint), results.z, results.y)
    outliers = screening.outliers
    while True:
        kept = np.delete(np.arange(len(results)), outliers)
        fit, flagged = _fit(task, results[kept]), results[outliers]
        # The screening's quick fit can miss what the full one explains, and a lone run in a gap has no witness.
        allowed = screening.least_miss + 3 * safe_std(results.y[kept]) * _undetermined(task, results[kept], flagged)
        wild = np.abs(flagged.y - fit.model(flagged.z)) > allowed
        if wild.all():
            break
        outliers = outliers[wild]
    held_out = fit.model(results.z)
    held_out[kept] = fit.held_out
    cliff = tuple(results.ids[screening.cliff].tolist())
    return replace(fit, held_out=held_out, outliers=tuple(flagged.ids.tolist()), cliff=cliff)


def _undetermined(task: Task, kept: Results, flagged: Results) -> Array:
    if not task.gaps.axes.size:
        return np.zeros(len(flagged))
    return np.sqrt(replace(task.gaps, values=kept.z @ task.gaps.axes).variance(flagged.z))


def _constant(task: Task, results: Results) -> Candidate:
    """For equal results, or too few to show any trend."""
    joint, spread = task.joint, results.normalised()[1]
    value = float(np.median(results.y))
    noise = Kernel(
        joint.correlation, np.zeros(1), np.zeros(joint.size), 0.0, np.zeros((joint.size, 0)), np.zeros(3), 1.0
    )
    mean = Polynomial.of_terms(value, Terms.of([]), np.zeros(0), joint.recurrence(1))
    model = Regression(
        results.z, mean, Posterior(noise, results.z), Calibration(spread), gaps=task.gaps, scatter=spread
    )
    solver = "sparse" if task.settings.solver == "auto" else task.settings.solver
    return Candidate(model, np.full(len(results), value), {"solver": solver, "blend": {solver: 1.0}, "contest": {}})


def fit_table(task: Task, results: Results) -> Candidate | None:
    """Where the inputs allow few points, the polynomial through the mean at each: there is nothing to choose."""
    count = few_points(task.joint)
    if not count or not results.normalised()[1] or LEAST_RESULTS <= results.distinct < count:
        return None
    degrees = itertools.product(*(range(len(group.levels)) for group in task.joint.groups))
    terms = Terms.of([tuple(pair for pair in enumerate(each) if pair[1]) for each in degrees])
    flat, recurrence = _constant(task, results), task.joint.recurrence(count)
    coefficients = linalg.lstsq(terms.values(results.z, recurrence).T, results.y - flat.held_out, 1e-10)[0]
    table = Polynomial.of_terms(flat.held_out[0] + coefficients[0], terms[1:], coefficients[1:], recurrence)
    error = safe_std(results.y - table(results.z) * (results.distinct == count)) + 1e-12 * safe_std(results.y)
    assert isinstance(flat.model, Regression)
    model = replace(flat.model, mean=table, calibration=Calibration(error))
    return replace(flat, model=with_scatter(model, task.quadrature), held_out=table(results.z))


def few_points(joint: Joint) -> int:
    """How many different points there are, if all inputs are discrete and make only a few; or else 0."""
    count = math.prod(len(group.levels) * (group.size == 1) for group in joint.groups)
    return count if count <= _FEW_POINTS else 0


def _rung(count: int) -> int:
    """How many of the first results choose the solvers. A fixed ladder makes a model a function of its data alone."""
    rung = min(count, EVERY_TIME_UP_TO)
    while (above := int((2 if rung < FEW_RESULTS else GROWTH) * rung)) <= count:
        rung = above
    return rung


def _is_kernel(hyperparameters: Hyperparameters) -> bool:
    return "powers" in hyperparameters


def _choose(task: Task, entrants: Sequence[Entrant], results: Results) -> tuple[Selection, Hyperparameters]:
    """The selection, and the kernel that maps the uncertainty."""
    solvers = [[v for v in vars(each.solver).values() if type(v) in (int, float, str)] for each in entrants]
    # Stored contests may have other fields, and must then not match.
    terms = repr((solvers, task.final, task.steers_only, [*Selection.__dataclass_fields__]))
    key = hashlib.sha256(terms.encode() + results.ids.tobytes() + results.y.tobytes()).hexdigest()
    task.held[key] = contest = task.held.get(key) or task.earlier.get(key) or _hold(task, entrants, results)
    return Selection(**contest["selection"]), contest["shape"]


def _hold(task: Task, entrants: Sequence[Entrant], results: Results) -> dict[str, Any]:
    u = results.normalised()[2]
    selection = select(
        entrants, results.z, u, quadrature=task.quadrature, thorough=task.final, steers_only=task.steers_only
    )
    if not _is_kernel(shape := selection.hyperparameters):
        shape = learn(pilot_solver(task.joint), entrants[selection.winner].warp(results.z), u)
    return {"selection": asdict(selection), "shape": shape}


def _solve(winner: Entrant, hyperparameters: Hyperparameters, results: Results) -> Polynomial | Process:
    centre, spread, u = results.normalised()
    return winner.solver.fit(hyperparameters, winner.warp(results.z), u).scaled(spread, centre)


def _solve_by_paper(solver: CosampSolver, results: Results) -> tuple[Polynomial, Moments, Ints, dict[str, Any]]:
    """The fit, its closed-form moments, its support and the theory's diagnostics."""
    phi = solver.basis.evaluate(results.z)
    solution = solver.solve(phi, results.y)
    coefficients, inexact = solution.coefficients, solver.basis.report()["moment_error"]
    std = math.hypot(*coefficients[1:])
    moments = Moments(float(coefficients[0]), std, "sampled" if inexact else "exact", inexact * std, inexact * std / 2)
    facts = {"sparsity": len(solution.support), "theory": diagnostics(phi, results.y, solution)}
    return solver.basis.polynomial(coefficients), moments, solution.support, facts


def _held_out(
    winner: Entrant, selection: Selection, kernel: Kernel, results: Results, chosen_on: int
) -> tuple[Ints, Array, Array]:
    """Rows, predictions by fits that had not seen them, and those fits' posterior variances there."""
    place, warp = places(results.z), winner.warp
    unseen = np.flatnonzero(place > place[:chosen_on].max())
    first, later = results[:chosen_on], warp(results.z[unseen])
    centre, spread, _ = first.normalised()
    posterior = Posterior(kernel, warp(first.z))
    rows, predicted = np.concatenate(selection.folds), centre + spread * selection.predicted
    variances = held_out_variances(posterior, selection.folds)
    if not len(later):
        return rows, predicted, variances
    forecast = _solve(winner, selection.hyperparameters, first)(later)
    return np.r_[rows, unseen], np.r_[predicted, forecast], np.r_[variances, posterior.variance(later)]


def _fit(task: Task, results: Results) -> Candidate:
    if not results.normalised()[1]:
        return _constant(task, results)
    chosen_on = len(results) if task.final else _rung(len(results))
    if not results[:chosen_on].normalised()[1] or results[:chosen_on].distinct < LEAST_RESULTS:
        chosen_on = len(results)
    entrants = entrants_for(task.joint, task.settings, task.basis, chosen_on, final=task.final)
    entrants += task.transfers
    selection, shape = _choose(task, entrants, results[:chosen_on])
    winner, kernel = entrants[selection.winner], Kernel(task.joint.correlation, **shape)
    moments, support, facts = None, None, _describe(entrants, selection)
    mean: Polynomial | Process
    if isinstance(winner.solver, CosampSolver):
        mean, moments, support, theory = _solve_by_paper(winner.solver, results)
        facts |= theory
    else:
        mean = _solve(winner, selection.hyperparameters, results)
    rows, predicted, variances = _held_out(winner, selection, kernel, results, chosen_on)
    choices = sum(
        error is not None and not each.challenges for each, error in zip(entrants, selection.errors, strict=True)
    )
    calibration = calibrate(results.y[rows], predicted, variances, choices=choices - 1)
    if kernel.matern:
        calibration = calibration.returning_to(results.normalised()[1], np.quantile(variances, 0.9), kernel.profile[0])
    posterior, own = Posterior(kernel, winner.warp(results.z)), _is_kernel(selection.hyperparameters)
    model = Regression(results.z, mean, posterior, calibration, winner.warp, task.gaps)
    model = replace(model, kernel=kernel if own else winner.kernel, inherited=winner.inherited)
    held_out = np.full(len(results), np.nan)
    held_out[rows] = predicted
    return Candidate(with_scatter(model, task.quadrature), held_out, facts, moments=moments, support=support)


def with_scatter(model: Regression, quadrature: Quadrature) -> Regression:
    """The median error. Far below the output's spread it is the fit's rounding, and would only blur a hard bound."""
    z, weights = quadrature.z[:256], quadrature.weights[:256]
    scatter = float(np.quantile(model.measured_error(z, model(z)), 0.5, weights=weights, method="inverted_cdf"))
    return replace(model, scatter=scatter * (scatter > 1e-4 * model.spread))


def _describe(entrants: Sequence[Entrant], selection: Selection) -> dict[str, Any]:
    """With each family's best held-out error over the results' standard deviation."""
    errors: dict[str, float] = {}
    for entrant, error in zip(entrants, selection.errors, strict=True):
        if error is not None:
            errors[entrant.solver.name] = min(error, errors.get(entrant.solver.name, np.inf))
    solver = entrants[selection.winner].solver.name
    return {"solver": solver, "blend": {solver: 1.0}, "contest": errors}
