"""Choosing and blending solvers by cross-validation that relearns everything inside each fold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from core.arrays import Array, Ints
from core.solvers.extrapolation import Cloud, swing
from core.solvers.interface import MAX_LEARNING_RESULTS, Recipe, Solver

# Folds are run until this many results have been held out.
ENOUGH_HELD_OUT = 600
# A solver is dropped once its RMS error is this many times the best, after this many held-out results.
BEHIND = ((15, 10.0), (30, 2.2), (55, 1.4), (100, 1.3))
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


def places(z: Array) -> Ints:
    """Numbers the distinct points in the order they first occur, so that a repeated run never tests its twin."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(point.tobytes(), len(numbers)) for point in np.round(z, 3) + 0.0], dtype=int)


class _Entrant:
    """One solver's record, fold by fold."""

    def __init__(self, solver: Solver, z: Array, y: Array, trust: Array, cloud: Cloud) -> None:
        self.solver, self.z, self.y, self.trust, self.cloud = solver, z, y, trust, cloud
        self.recipes: list[Recipe] = []
        self.residuals: list[Array] = []
        self.on_cloud: list[Array] = []
        self.swings: list[Array] = []

    def run(self, folds: list[Ints]) -> "_Entrant":
        for fold in folds[len(self.residuals) :]:
            z, y = np.delete(self.z, fold, axis=0), np.delete(self.y, fold)
            self.recipes.append(learn(self.solver, z, y))
            polynomial = self.solver.fit(self.recipes[-1], z, y)
            self.residuals.append(self.trust[fold] * (self.y[fold] - polynomial(self.z[fold])))
            self.on_cloud.append(polynomial(self.cloud.z))
            self.swings.append(swing(polynomial, z, float(np.mean(np.abs(self.residuals[-1]))), self.cloud.z))
        return self

    def final_recipe(self) -> Recipe:
        """Learned from all results, unless that goes where no fold went: their error would not vouch for it."""
        recipe = learn(self.solver, self.z, self.y)
        if not recipe or len(self.recipes) < 3:
            return recipe
        consensus = np.median(self.on_cloud, axis=0)
        distances = [self.cloud.rms(values - consensus) for values in self.on_cloud]
        own = self.cloud.rms(self.solver.fit(recipe, self.z, self.y)(self.cloud.z) - consensus)
        vouched = max(2 * float(np.median(distances)), 1.5 * _rms(np.concatenate(self.residuals)), EXACT)
        return recipe if own <= vouched else self.recipes[int(np.argmin(distances))]

    def losses(self, folds: int) -> Array:
        """A vector whose length is the solver's loss, and which blends as the polynomials do.

        It holds the held-out residuals, how the folds' fits differ on the cloud, and what they risk beyond the data.
        A fit that goes astray in the tails, where no result lies, shows only in the last two.
        """
        residuals, values = np.concatenate(self.residuals[:folds]), np.array(self.on_cloud[:folds])
        astray = np.vstack([values - values.mean(axis=0), self.swings[:folds]]) * np.sqrt(self.cloud.weights / folds)
        return np.asarray(np.r_[residuals / np.sqrt(len(residuals)), astray.ravel()])


def select(solvers: Sequence[Solver], z: Array, y: Array, *, trust: Array, cloud: Cloud, thorough: bool) -> Selection:
    """trust: (m,), the weight of each result's residual in the contest.

    `thorough` buys more folds for few results, where losing a fifth of them overstates the error.
    """
    place = places(z)
    count = min(place.max() + 1, 10 if thorough and len(y) <= 150 else 5)
    folds = [np.flatnonzero(place % count == fold) for fold in range(count)]
    folds = folds[: -(-ENOUGH_HELD_OUT * count // len(y))]
    racing = entrants = [_Entrant(solver, z, y, trust, cloud) for solver in solvers]
    rounds = range(1, len(folds) + 1)
    if all(_rms(entrants[0].run(folds[:done]).residuals[-1]) < EXACT for done in rounds):
        racing = entrants[:1]
    for done in rounds:
        racing = _still_racing([entrant.run(folds[:done]) for entrant in racing], done)
    losses = np.column_stack([entrant.losses(len(folds)) for entrant in racing])
    shares = dict(zip(racing, _blend(losses, [entrant.solver.name != "cosamp" for entrant in racing]), strict=True))
    held_out = np.concatenate(folds)
    residuals = sum(share * np.concatenate(entrant.residuals) for entrant, share in shares.items())
    return Selection(
        np.array([shares.get(entrant, 0.0) for entrant in entrants]),
        [_rms(np.concatenate(entrant.residuals)) if entrant.residuals else None for entrant in entrants],
        [entrant.final_recipe() if shares.get(entrant) else None for entrant in entrants],
        folds,
        y[held_out] - residuals / trust[held_out],
    )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _still_racing(entrants: list[_Entrant], folds: int) -> list[_Entrant]:
    """A solver must be behind in its typical residual too: one far point should not end its race."""
    residuals = [np.concatenate(entrant.residuals[:folds]) for entrant in entrants]
    margin = min((margin for least, margin in BEHIND if len(residuals[0]) >= least), default=np.inf)
    losses = np.array([np.linalg.norm(entrant.losses(folds)) for entrant in entrants])
    scores = np.column_stack([losses, np.mean(np.abs(residuals), axis=1)]) + EXACT**2
    behind = np.all(scores > margin * scores.min(axis=0), axis=1)
    return [entrant for entrant, dropped in zip(entrants, behind, strict=True) if not dropped]


def _blend(losses: Array, blendable: list[bool]) -> Array:
    """Weights that sum to 1 and minimise the loss (Breiman's stacking), or 1 for the best solver.

    CoSaMP wins alone or not at all, so that its sparse coefficients and the paper's diagnostics keep their meaning.
    """
    sizes = np.linalg.norm(losses, axis=0)
    alone = np.eye(len(sizes))[np.argmin(sizes)]
    members, weights = np.flatnonzero(blendable), np.zeros(len(sizes))
    while len(members) > 1 and sizes.min() > EXACT:
        # Minimising ‖Lw‖² + (Σw − 1)² over w ≥ 0 gives the answer on the simplex, up to scale.
        system = np.vstack([losses[:, members] / sizes.min(), np.ones(len(members))])
        shares = optimize.nnls(system, np.r_[np.zeros(len(losses)), 1])[0]
        if shares.min() >= LEAST_WEIGHT * shares.sum():
            weights[members] = shares / shares.sum()
            return weights if np.linalg.norm(losses @ weights) < (1 - LEAST_GAIN) * sizes.min() else alone
        members = np.delete(members, np.argmin(shares))
    return np.asarray(alone)
