"""Fitting one output: screen its results, choose the solvers, fit them, and measure the error."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from core.arrays import Array, Ints
from core.basis.orthonormal import Basis
from core.distributions import Joint
from core.moments import Moments
from core.settings import Output, Settings
from core.solvers.calibration import calibrate, held_out_variances
from core.solvers.cholesky_solver import CosampSolver
from core.solvers.extrapolation import Cloud
from core.solvers.figures import caveats, measure, notes_on_results, relative_error
from core.solvers.interface import Solver
from core.solvers.kernel import Kernel, Posterior
from core.solvers.lineup import lineup, scout
from core.solvers.outliers import screen
from core.solvers.results import Results
from core.solvers.selection import Selection, learn, places, select
from core.solvers.surrogate import HeldOut, Part, Predictor, Surrogate
from core.solvers.theory import diagnostics

LEAST_RESULTS = 4
MAX_RESULTS = 4000
# The solvers are chosen anew each time the results have grown by this factor.
GROWTH = 1.4
EVERY_TIME_UP_TO = 8
# A result is remote if its leave-one-out variance is this many times the median.
REMOTE, LEAST_TRUST = 3.0, 0.25


def _rung(count: int) -> int:
    """How many of the first results choose the solvers. A fixed ladder makes a model a function of its data alone."""
    rung = min(count, EVERY_TIME_UP_TO)
    while (above := int(GROWTH * rung)) <= count:
        rung = above
    return rung


def _choose(
    joint: Joint, solvers: Sequence[Solver], results: Results, cloud: Cloud, memo: dict[str, Any], final: bool
) -> dict[str, Any]:
    """The selection, and the kernel that maps the uncertainty; from the memo if it was made from the same things."""
    contest = [(solver.name, [v for v in vars(solver).values() if type(v) in (int, float, str)]) for solver in solvers]
    key = hashlib.sha256(repr((contest, final)).encode() + results.ids.tobytes() + results.y.tobytes()).hexdigest()
    if memo.get("key") == key:
        return memo
    u = results.normalised()[2]
    scouted = learn(scout(joint), results.z, u)
    variances = 1 / Posterior(Kernel(joint, **scouted), results.z).precision.diagonal()
    # A corner or a point from a tail is hard for every solver, and must not decide the contest alone.
    trust = np.clip(np.sqrt(REMOTE * np.median(variances) / variances), LEAST_TRUST, 1)
    selection = select(solvers, results.z, u, trust=trust, cloud=cloud, thorough=final)
    kernels = [weight * (solver.name == "kernel") for solver, weight in zip(solvers, selection.weights, strict=True)]
    shape = selection.recipes[int(np.argmax(kernels))] if any(kernels) else scouted
    return {"key": key, "selection": asdict(selection), "shape": shape}


def _parts(joint: Joint, solvers: Sequence[Solver], selection: Selection, results: Results) -> list[Part]:
    centre, spread, u = results.normalised()
    return [
        Part(
            solver.fit(recipe, results.z, u).scaled(weight * spread, weight * centre),
            Kernel(joint, **recipe) if solver.name == "kernel" else None,
        )
        for solver, weight, recipe in zip(solvers, selection.weights, selection.recipes, strict=True)
        if recipe is not None
    ]


def _solve_by_paper(solver: CosampSolver, results: Results) -> tuple[Part, Moments, Ints, dict[str, Any]]:
    """The fit, its closed-form moments, its support and the theory's diagnostics."""
    phi = solver.basis.evaluate(results.z)
    solution = solver.solve(phi, results.y)
    coefficients, inexact = solution.coefficients, solver.basis.report()["moment_error"]
    largest = float(np.abs(coefficients[1:]).max(initial=0))
    std = largest * float(np.linalg.norm(coefficients[1:] / largest)) if largest else 0.0
    moments = Moments(float(coefficients[0]), std, "sampled" if inexact else "exact", inexact * std, inexact * std / 2)
    facts = {"sparsity": len(solution.support), "theory": diagnostics(phi, results.y, solution)}
    return Part(solver.basis.polynomial(coefficients), None), moments, solution.support, facts


def _held_out(
    joint: Joint, solvers: Sequence[Solver], selection: Selection, kernel: Kernel, results: Results, chosen_on: int
) -> tuple[Ints, Array, Array]:
    """Rows, predictions by fits that had not seen them, and those fits' posterior variances there."""
    place = places(results.z)
    unseen = np.flatnonzero(place > place[:chosen_on].max())
    first, later = results[:chosen_on], results[unseen]
    centre, spread, _ = first.normalised()
    posterior = Posterior(kernel, first.z)
    rows, predicted = np.concatenate(selection.folds), centre + spread * selection.predicted
    variances = held_out_variances(posterior, selection.folds)
    if not len(later.y):
        return rows, predicted, variances
    forecast = sum(part.polynomial(later.z) for part in _parts(joint, solvers, selection, first))
    return np.r_[rows, unseen], np.r_[predicted, forecast], np.r_[variances, posterior.variance(later.z)]


def fit_output(
    joint: Joint,
    settings: Settings,
    output: Output,
    results: Results,
    *,
    basis: Basis | None,
    memo: dict[str, Any],
    final: bool,
) -> Surrogate:
    """results: at LEAST_RESULTS points or more. memo: an earlier Surrogate's, or empty; it only saves time."""
    available, results = len(results.y), results[:: math.ceil(len(results.y) / MAX_RESULTS)]
    screening = screen(scout(joint), results.z, results.y)
    outliers = screening.outliers
    while True:
        clean = results[np.delete(np.arange(len(results.y)), outliers)]
        fit = _fit(joint, settings, output, clean, basis, memo, final)
        # The screening's quick fit can miss what the full one explains.
        wild = np.abs(results.y[outliers] - fit.polynomial(results.z[outliers])) > screening.least_miss
        if wild.all():
            break
        outliers = outliers[wild]
    ids, cliff = results.ids[outliers].tolist(), results.ids[screening.cliff].tolist()
    notes = notes_on_results(outliers=ids, cliff=cliff, unused=available - len(results.y))
    return replace(fit, outliers=ids, warnings=fit.warnings + notes)


def _fit(
    joint: Joint,
    settings: Settings,
    output: Output,
    results: Results,
    basis: Basis | None,
    memo: dict[str, Any],
    final: bool,
) -> Surrogate:
    chosen_on = len(results.y) if final else _rung(len(results.y))
    if not results[:chosen_on].normalised()[1] or places(results.z[:chosen_on]).max() + 1 < LEAST_RESULTS:
        chosen_on = len(results.y)
    solvers, cloud = lineup(joint, settings, basis, chosen_on), Cloud.standard(joint)
    memo = _choose(joint, solvers, results[:chosen_on], cloud, memo, final)
    selection, kernel = Selection(**memo["selection"]), Kernel(joint, **memo["shape"])

    winner = solvers[int(np.argmax(selection.weights))]
    moments, support, facts = None, None, _describe(solvers, selection)
    if isinstance(winner, CosampSolver):
        part, moments, support, theory = _solve_by_paper(winner, results)
        parts, facts = [part], facts | theory
    else:
        parts = _parts(joint, solvers, selection, results)

    rows, predicted, variances = _held_out(joint, solvers, selection, kernel, results, chosen_on)
    values = sum(part.polynomial(cloud.z) for part in parts)
    low, high = np.quantile(values, [0.002, 0.998], weights=cloud.weights, method="inverted_cdf")
    calibration = calibrate(
        results.y[rows] - predicted,
        variances,
        typical=(low <= predicted) & (predicted <= high),
        choices=sum(error is not None for error in selection.errors) - 1,
        least=4 * np.finfo(float).eps * float(np.abs(results.y).max()),
    )
    if not results.normalised()[1]:
        calibration = replace(calibration, scale=0.0, residual=0.0)
    predictor = Predictor(parts, output.transform, Posterior(kernel, results.z), calibration)

    order = np.argsort(rows)
    held_out = HeldOut(results.ids[rows][order], *(predictor.backward(v[order]) for v in (predicted, results.y[rows])))
    balanced = settings.design in ("auto", "random") and settings.goal == "model"
    figures = measure(predictor, results.y, cloud, moments, balanced=balanced)
    facts |= {
        "order": predictor.polynomial.order,
        "moments": figures.method,
        "training_error": relative_error(predictor.predict(results.z), predictor.backward(results.y)),
        "testing_error": relative_error(held_out.predicted, held_out.simulated),
    }
    if output.transform == "log":
        facts["log_error"] = figures.transformed_error
    return Surrogate(
        parts,
        output.transform,
        predictor.posterior,
        calibration,
        figures.mean,
        figures.std,
        figures.error,
        figures.mean_uncertainty,
        figures.std_uncertainty,
        results.ids,
        [],
        caveats(figures, output, results.y),
        held_out,
        facts,
        support,
        memo,
    )


def _describe(solvers: Sequence[Solver], selection: Selection) -> dict[str, Any]:
    """Each family's share of the blend, and its best held-out error over the results' standard deviation."""
    shares: dict[str, float] = {}
    errors: dict[str, float] = {}
    for solver, weight, error in zip(solvers, selection.weights.tolist(), selection.errors, strict=True):
        if weight:
            shares[solver.name] = shares.get(solver.name, 0.0) + weight
        if error is not None:
            errors[solver.name] = min(error, errors.get(solver.name, np.inf))
    return {"solver": max(shares, key=lambda name: shares[name]), "blend": shares, "contest": errors}
