"""Choosing a solver by cross-validation that relearns everything inside each fold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Array, Ints, rms
from core.inputs.quadrature import Quadrature
from core.surrogates.models.extrapolation import extrapolation_error
from core.surrogates.solvers.interface import MAX_LEARNING_RESULTS, Entrant, Hyperparameters, Solver

# Folds are run until this many results have been held out; the second for a model that later results will test.
ENOUGH_HELD_OUT, ENOUGH_FOR_NOW = 600, 30
# A solver is dropped once its RMS error is this many times the best, after this many held-out results.
BEHIND = ((15, 10.0), (30, 2.2), (55, 1.4), (100, 1.3))
EXACT = 1e-9
# Polynomials extrapolate better and have exact moments, so a challenger must do clearly better, and none is
# tried against an error below these: in a final model, and in one that will be replaced.
CHALLENGER_GAIN, GOOD_ENOUGH, GOOD_FOR_NOW = 0.1, 0.01, 0.03


@dataclass(frozen=True, eq=False)
class Selection:
    """errors: each solver's RMS over the folds that it ran. hyperparameters: the winner's.

    folds: the rows held out together. predicted: by the winner at those rows, fold after fold.
    """

    winner: int
    errors: list[float | None]
    hyperparameters: Hyperparameters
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
        self.learned: list[Hyperparameters] = []
        self.residuals: list[Array] = []
        self.on_points: list[Array] = []
        self.beyond_runs: list[Array] = []

    def run(self, folds: list[Ints]) -> "_Record":
        for fold in folds[len(self.residuals) :]:
            z, y = np.delete(self.z, fold, axis=0), np.delete(self.y, fold)
            self.learned.append(learn(self.solver, z, y))
            function = self.solver.fit(self.learned[-1], z, y)
            self.residuals.append(self.y[fold] - function(self.z[fold]))
            self.on_points.append(function(self.quadrature.z))
            if self.entrant.inherited is not None:
                z = np.vstack([z, self.entrant.warp(self.entrant.inherited)])
            self.beyond_runs.append(
                extrapolation_error(function, z, float(np.mean(np.abs(self.residuals[-1]))), self.quadrature.z)
            )
        return self

    def hardest_first(self, folds: list[Ints]) -> list[Ints]:
        """The folds by the error on them. The record is put in the same order."""
        order = np.argsort([*map(rms, self.residuals)], kind="stable")[::-1].tolist()
        self.learned = [self.learned[k] for k in order]
        for table in (self.residuals, self.on_points, self.beyond_runs):
            table[:] = [table[k] for k in order]
        return [folds[k] for k in order]

    def final_hyperparameters(self) -> Hyperparameters:
        """Learned from all results, unless that goes where no fold went: their error would not vouch for it."""
        hyperparameters = learn(self.solver, self.z, self.y)
        if not hyperparameters or len(self.learned) < 3:
            return hyperparameters
        consensus = np.median(self.on_points, axis=0)
        distances = [self.quadrature.rms(values - consensus) for values in self.on_points]
        own = self.quadrature.rms(self.solver.fit(hyperparameters, self.z, self.y)(self.quadrature.z) - consensus)
        vouched = max(2 * float(np.median(distances)), 1.5 * rms(np.concatenate(self.residuals)), EXACT)
        return hyperparameters if own <= vouched else self.learned[int(np.argmin(distances))]

    def scores(self, folds: int) -> Array:
        """The loss over the first folds, and the mean size of their residuals.

        The loss holds the held-out residuals, how the folds' fits differ at new points, and their extrapolation error.
        A fit that goes astray in the tails, where no result lies, shows only in the last two.
        """
        residuals, values = np.concatenate(self.residuals[:folds]), np.array(self.on_points[:folds])
        astray = np.vstack([values - values.mean(axis=0), self.beyond_runs[:folds]]) ** 2 @ self.quadrature.weights
        return np.array([np.sqrt(np.mean(residuals**2) + astray.sum() / folds), np.mean(np.abs(residuals))])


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
    first = (record.run(folds[:few]).scores(len(folds[:few]))[0] for record in racing[:2])
    if steers_only and any(loss < GOOD_FOR_NOW for loss in first):
        racing, folds = racing[:2], folds[:few]
    best = _race(racing, folds)
    for record in (record for record in records if record.entrant.challenges):
        good = EXACT if record.entrant.inherited is not None else GOOD_ENOUGH if thorough else GOOD_FOR_NOW
        if best.scores(len(folds))[0] >= good and _beats(record, best, folds := best.hardest_first(folds)):
            best = record
    errors = [rms(np.concatenate(record.residuals)) if record.residuals else None for record in records]
    predicted = y[np.concatenate(folds)] - np.concatenate(best.residuals)
    return Selection(records.index(best), errors, best.final_hyperparameters(), folds, predicted)


def _race(racing: list[_Record], folds: list[Ints]) -> _Record:
    """Losers stop early (Maron and Moore, 1997)."""
    rounds = range(1, len(folds) + 1)
    if all(rms(racing[0].run(folds[:done]).residuals[-1]) < EXACT for done in rounds):
        racing = racing[:1]
    for done in rounds:
        racing = _still_racing([record.run(folds[:done]) for record in racing], done)
    return min(racing, key=lambda record: record.scores(len(folds))[0])


def _still_racing(records: list[_Record], folds: int) -> list[_Record]:
    """A solver must be behind in its typical residual too: one far point should not end its race."""
    held_out = sum(map(len, records[0].residuals[:folds]))
    margin = min((margin for least, margin in BEHIND if held_out >= least), default=np.inf)
    scores = np.array([record.scores(folds) for record in records]) + EXACT**2
    behind = np.all(scores > margin * scores.min(axis=0), axis=1)
    return [record for record, dropped in zip(records, behind, strict=True) if not dropped]


def _beats(challenger: _Record, holder: _Record, folds: list[Ints]) -> bool:
    """The folds come hardest first for the holder, so a challenger that is behind on them will not catch up."""
    for done in range(1, len(folds) + 1):
        own, held = challenger.run(folds[:done]).scores(done), holder.scores(done)
        if np.all(own > held * (1 - CHALLENGER_GAIN * (done > 2))):
            return False
    return bool(np.prod(own) < np.prod((1 - CHALLENGER_GAIN) * held))
