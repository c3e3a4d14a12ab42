"""Choosing and blending solvers by cross-validation that relearns everything inside each fold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from core.arrays import Array, Ints
from core.solvers.interface import MAX_LEARNING_RESULTS, Recipe, Solver

# Folds are run until this many results have been held out.
ENOUGH_HELD_OUT = 600
# A solver is dropped once its RMS error is this many times the best, after this many held-out results.
BEHIND = ((15, 10.0), (30, 2.2), (55, 1.5), (100, 1.3))
EXACT = 1e-9
# A smaller share of a blend costs more prediction time than it gains.
LEAST_WEIGHT = 0.15
LEAST_GAIN = 0.02


@dataclass(frozen=True, eq=False)
class Selection:
    """weights, errors, recipes: one for each solver. An error is the RMS over the folds that the solver ran.

    folds: the rows held out together. predicted: the blend at those rows, fold after fold.
    """

    weights: Array
    errors: list[float | None]
    recipes: list[Recipe | None]
    folds: list[Ints]
    predicted: Array


def evenly(count: int, most: int) -> Ints:
    """At most `most` of `count` rows, spread over all of them."""
    return np.arange(min(count, most)) * count // min(count, most)


def learn(solver: Solver, z: Array, y: Array) -> Recipe:
    rows = evenly(len(y), MAX_LEARNING_RESULTS)
    return solver.learn(z[rows], y[rows])


def select(solvers: Sequence[Solver], z: Array, y: Array, *, trust: Array, thorough: bool) -> Selection:
    """trust: (m,), the weight of each result's residual in the contest.

    `thorough` buys more folds for few results, where losing a fifth of them overstates the error.
    """
    count = min(len(y), 10 if thorough and len(y) <= 150 else 5)
    folds = [np.arange(fold, len(y), count) for fold in range(count)]
    folds = folds[: -(-ENOUGH_HELD_OUT * count // len(y))]
    held_out, racing = np.concatenate(folds), list(range(len(solvers)))
    residuals: list[list[Array]] = [[] for _ in solvers]

    def run(index: int, fold: int) -> Array:
        if len(residuals[index]) == fold:
            solver, train = solvers[index], np.delete(np.arange(len(y)), folds[fold])
            polynomial = solver.fit(learn(solver, z[train], y[train]), z[train], y[train])
            residuals[index].append(trust[folds[fold]] * (y[folds[fold]] - polynomial(z[folds[fold]])))
        return np.concatenate(residuals[index][: fold + 1])

    if all(_rms(run(0, fold)) < EXACT for fold in range(len(folds))):
        racing = [0]
    for fold in range(len(folds)):
        so_far = {index: run(index, fold) for index in racing}
        racing = _still_racing(so_far)
    table = np.column_stack([np.concatenate(residuals[index]) for index in racing])
    weights = np.zeros(len(solvers))
    weights[racing] = _blend(table, [solvers[index].name != "cosamp" for index in racing])
    return Selection(
        weights,
        [_rms(np.concatenate(parts)) if parts else None for parts in residuals],
        [learn(solver, z, y) if weight else None for solver, weight in zip(solvers, weights, strict=True)],
        folds,
        y[held_out] - table @ weights[racing] / trust[held_out],
    )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _still_racing(residuals: dict[int, Array]) -> list[int]:
    """A solver must be behind in its typical residual too: one far point should not end its race."""
    held_out = len(next(iter(residuals.values())))
    margin = min((margin for least, margin in BEHIND if held_out >= least), default=np.inf)
    scores = np.array([(_rms(values), np.mean(np.abs(values))) for values in residuals.values()]) + EXACT**2
    behind = np.all(scores > margin * scores.min(axis=0), axis=1)
    return [index for index, dropped in zip(residuals, behind, strict=True) if not dropped]


def _blend(residuals: Array, blendable: list[bool]) -> Array:
    """Weights that sum to 1 and minimise the held-out error (Breiman's stacking), or 1 for the best solver.

    CoSaMP wins alone or not at all, so that its sparse coefficients and the paper's diagnostics keep their meaning.
    """
    errors = np.sqrt(np.mean(residuals**2, axis=0))
    alone = np.eye(len(errors))[np.argmin(errors)]
    members, weights = np.flatnonzero(blendable), np.zeros(len(errors))
    while len(members) > 1 and errors.min() > EXACT:
        # Minimising ‖Rw‖² + (Σw − 1)² over w ≥ 0 gives the answer on the simplex, up to scale.
        scaled = residuals[:, members] / np.linalg.norm(residuals, axis=0).min()
        shares = optimize.nnls(np.vstack([scaled, np.ones(len(members))]), np.r_[np.zeros(len(scaled)), 1])[0]
        if shares.min() >= LEAST_WEIGHT * shares.sum():
            weights[members] = shares / shares.sum()
            return weights if _rms(residuals @ weights) < (1 - LEAST_GAIN) * errors.min() else alone
        members = np.delete(members, np.argmin(shares))
    return alone
