"""Choosing and blending solvers by cross-validation that relearns everything inside each fold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from core.arrays import Array, Ints, rms
from core.inputs.quadrature import Quadrature
from core.surrogates.models.extrapolation import extrapolation_error
from core.surrogates.solvers.interface import MAX_LEARNING_RESULTS, Entrant, Hyperparameters, Solver

# Folds are run until this many results have been held out; the second for a model that later results will test.
ENOUGH_HELD_OUT, ENOUGH_FOR_NOW = 600, 30
# A solver is dropped once its RMS error is this many times the best, after this many held-out results.
BEHIND = ((15, 10.0), (30, 2.2), (55, 1.4), (100, 1.3))
EXACT = 1e-9
# A smaller share of a blend costs more prediction time than it gains.
LEAST_WEIGHT = 0.15
LEAST_GAIN = 0.02
# Polynomials extrapolate better and have exact moments, so a challenger must do clearly better, and none is
# tried against an error below these: in a final model, and in one that will be replaced.
CHALLENGER_GAIN, GOOD_ENOUGH, GOOD_FOR_NOW = 0.1, 0.01, 0.03


@dataclass(frozen=True, eq=False)
class Selection:
    """weights, errors, recipes: one for each solver. An error is the RMS over the folds that the solver ran.

    folds: the rows held out together. predicted: the blend at those rows, fold after fold.
    """

    weights: Array
    errors: list[float | None]
    recipes: list[Hyperparameters | None]
    folds: list[Ints]
    predicted: Array


def evenly(count: int, most: int) -> Ints:
    """At most `most` of `count` rows, spread over all of them."""
    return np.arange(min(count, most)) * count // min(count, most)


def learn(solver: Solver, z: Array, y: Array) -> Hyperparameters:
    rows = evenly(len(y), MAX_LEARNING_RESULTS)
    return solver.learn(z[rows], y[rows])


def places(z: Array) -> Ints:
    """Numbers the distinct points in the order they first occur, so that a repeated run never tests its twin."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(point.tobytes(), len(numbers)) for point in np.round(z, 3) + 0.0], dtype=int)


class _Record:
    """One solver's record, fold by fold."""

    def __init__(self, entrant: Entrant, z: Array, y: Array, quadrature: Quadrature) -> None:
        self.entrant, self.solver, self.y = entrant, entrant.solver, y
        self.z, self.quadrature = entrant.warp(z), Quadrature(entrant.warp(quadrature.z), quadrature.weights)
        self.recipes: list[Hyperparameters] = []
        self.residuals: list[Array] = []
        self.on_points: list[Array] = []
        self.beyond_runs: list[Array] = []

    def run(self, folds: list[Ints]) -> "_Record":
        for fold in folds[len(self.residuals) :]:
            z, y = np.delete(self.z, fold, axis=0), np.delete(self.y, fold)
            self.recipes.append(learn(self.solver, z, y))
            function = self.solver.fit(self.recipes[-1], z, y)
            self.residuals.append(self.y[fold] - function(self.z[fold]))
            self.on_points.append(function(self.quadrature.z))
            if self.entrant.inherited is not None:
                z = np.vstack([z, self.entrant.warp(self.entrant.inherited)])
            self.beyond_runs.append(
                extrapolation_error(function, z, float(np.mean(np.abs(self.residuals[-1]))), self.quadrature.z)
            )
        return self

    def reorder(self, order: list[int]) -> None:
        self.recipes = [self.recipes[k] for k in order]
        for table in (self.residuals, self.on_points, self.beyond_runs):
            table[:] = [table[k] for k in order]

    def final_hyperparameters(self) -> Hyperparameters:
        """Learned from all results, unless that goes where no fold went: their error would not vouch for it."""
        hyperparameters = learn(self.solver, self.z, self.y)
        if not hyperparameters or len(self.recipes) < 3:
            return hyperparameters
        consensus = np.median(self.on_points, axis=0)
        distances = [self.quadrature.rms(values - consensus) for values in self.on_points]
        own = self.quadrature.rms(self.solver.fit(hyperparameters, self.z, self.y)(self.quadrature.z) - consensus)
        vouched = max(2 * float(np.median(distances)), 1.5 * rms(np.concatenate(self.residuals)), EXACT)
        return hyperparameters if own <= vouched else self.recipes[int(np.argmin(distances))]

    def losses(self, folds: int) -> Array:
        """A vector whose length is the solver's loss, and which blends as the models do.

        It holds the held-out residuals, how the folds' fits differ at new points, and what they risk beyond the data.
        A fit that goes astray in the tails, where no result lies, shows only in the last two.
        """
        residuals, values = np.concatenate(self.residuals[:folds]), np.array(self.on_points[:folds])
        astray = np.vstack([values - values.mean(axis=0), self.beyond_runs[:folds]]) * np.sqrt(
            self.quadrature.weights / folds
        )
        return np.asarray(np.r_[residuals / np.sqrt(len(residuals)), astray.ravel()])


def select(
    entrants: Sequence[Entrant],
    z: Array,
    y: Array,
    *,
    quadrature: Quadrature,
    thorough: bool,
    steers_only: bool = False,
) -> Selection:
    """`thorough` buys more folds for few results, where losing a fifth of them overstates the error.

    steers_only: the model is to choose the next points, for which the first entrants will do if they fit well.
    """
    place = places(z)
    count = min(place.max() + 1, 10 if thorough and len(y) <= 150 else 5)
    folds = [np.flatnonzero(place % count == fold) for fold in range(count)]
    folds = folds[: -(-ENOUGH_HELD_OUT * count // len(y))]
    records, few = [_Record(entrant, z, y, quadrature) for entrant in entrants], -(-ENOUGH_FOR_NOW * count // len(y))
    racing = [record for record in records if not record.entrant.challenges]
    if not thorough:
        folds = folds[: max(3, few)]
    first = (_scores({record.run(folds[:few]): 1.0}, len(folds[:few]))[0] for record in racing[:2])
    if steers_only and any(loss < GOOD_FOR_NOW for loss in first):
        racing, folds = racing[:2], folds[:few]
    shares = _race(racing, folds)
    for record in (record for record in records if record.entrant.challenges):
        good = EXACT if record.entrant.inherited is not None else GOOD_ENOUGH if thorough else GOOD_FOR_NOW
        if _scores(shares, len(folds))[0] < good:
            continue
        if _beats(record, shares, folds := _hardest_first(shares, folds)):
            shares = {record: 1.0}
    held_out = np.concatenate(folds)
    residuals = sum(share * np.concatenate(record.residuals) for record, share in shares.items())
    return Selection(
        np.array([shares.get(record, 0.0) for record in records]),
        [rms(np.concatenate(record.residuals)) if record.residuals else None for record in records],
        [record.final_hyperparameters() if shares.get(record) else None for record in records],
        folds,
        y[held_out] - residuals,
    )


def _race(racing: list[_Record], folds: list[Ints]) -> dict[_Record, float]:
    """Each finisher's share of the blend. Losers stop early (Maron and Moore, 1997)."""
    rounds = range(1, len(folds) + 1)
    if all(rms(racing[0].run(folds[:done]).residuals[-1]) < EXACT for done in rounds):
        racing = racing[:1]
    for done in rounds:
        racing = _still_racing([record.run(folds[:done]) for record in racing], done)
    losses = np.column_stack([record.losses(len(folds)) for record in racing])
    return dict(zip(racing, _blend(losses, [record.solver.name != "cosamp" for record in racing]), strict=True))


def _still_racing(records: list[_Record], folds: int) -> list[_Record]:
    """A solver must be behind in its typical residual too: one far point should not end its race."""
    held_out = sum(map(len, records[0].residuals[:folds]))
    margin = min((margin for least, margin in BEHIND if held_out >= least), default=np.inf)
    scores = np.array([_scores({record: 1.0}, folds) for record in records]) + EXACT**2
    behind = np.all(scores > margin * scores.min(axis=0), axis=1)
    return [record for record, dropped in zip(records, behind, strict=True) if not dropped]


def _scores(shares: dict[_Record, float], folds: int) -> Array:
    """A blend's loss, and the mean size of its residuals."""
    losses = sum(share * record.losses(folds) for record, share in shares.items())
    residuals = sum(share * np.concatenate(record.residuals[:folds]) for record, share in shares.items())
    return np.array([np.linalg.norm(losses), np.mean(np.abs(residuals))])


def _hardest_first(shares: dict[_Record, float], folds: list[Ints]) -> list[Ints]:
    """The folds by the blend's error on them. Its records are put in the same order."""
    errors = [
        rms(np.sum([share * each.residuals[k] for each, share in shares.items()], axis=0)) for k in range(len(folds))
    ]
    order = np.argsort(errors, kind="stable")[::-1].tolist()
    for record in shares:
        record.reorder(order)
    return [folds[k] for k in order]


def _beats(challenger: _Record, holder: dict[_Record, float], folds: list[Ints]) -> bool:
    """The folds come hardest first for the holder, so a challenger that is behind on them will not catch up."""
    for done in range(1, len(folds) + 1):
        own, held = _scores({challenger.run(folds[:done]): 1.0}, done), _scores(holder, done)
        if np.all(own > held * (1 - CHALLENGER_GAIN * (done > 2))):
            return False
    return bool(np.prod(own) < np.prod((1 - CHALLENGER_GAIN) * held))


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
