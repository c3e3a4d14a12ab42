"""The covariance's structure and the number of components, chosen by the likelihood of held-out rows."""

from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array, Ints
from core.tablefit.mixture import (
    TIED,
    Completion,
    Mixture,
    Sample,
    Shape,
    expect,
    maximise,
    refine,
    with_ridge,
)
from core.tablefit.splitting import FEWEST_ROWS, splits
from core.tablefit.structure import Structure, chance_limit, targets

MAX_COMPONENTS = 8
# A component must gain this many standard errors, and this much log-likelihood a row.
_SIGNIFICANCE, _LEAST_GAIN = 2.0, 0.005
# Measured correlations give the unbiased variance of any linear response: give them up only for this gain a column.
_LEAST_SHRINKAGE_GAIN = 0.01
_AMPLE_ROWS_A_COLUMN = 20
_SHRINKAGES = (1.0, 0.8, 0.6, 0.4, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-5)
_PATIENCE = 2
_CUTS_TRIED = 3

# Memberships, and each component's completion of the rows.
Start = tuple[Array, list[Completion]]


@dataclass(frozen=True)
class Fold:
    train: Sample
    test: Sample


@dataclass(frozen=True)
class Trial:
    """One number of components: its fit in each fold, and the log-likelihood of every row while held out."""

    shape: Shape
    fits: list[Mixture]
    held_out: Array

    @property
    def components(self) -> int:
        return len(self.fits[0].weights)

    def gain_over(self, other: "Trial") -> tuple[float, float]:
        """The mean gain a row, and its standard error."""
        gains = self.held_out - other.held_out
        return float(gains.mean()), float(gains.std(ddof=1) / np.sqrt(len(gains)))

    def beats(self, other: "Trial") -> bool:
        gain, error = self.gain_over(other)
        # A few rows that gain hugely make the standard error as large as the gain; they still count, up to a cap.
        capped = np.minimum(self.held_out - other.held_out, 10.0)
        sure = capped.mean() > _SIGNIFICANCE * capped.std(ddof=1) / np.sqrt(len(capped))
        return gain > _LEAST_GAIN and bool(sure or gain > _SIGNIFICANCE * error)


@dataclass(frozen=True)
class Selection:
    chosen: Trial
    trials: list[Trial]
    """By number of components, from one up."""


def make_folds(values: Array, twins: Ints, rng: np.random.Generator) -> list[Fold]:
    """Rows with the same number in `twins` are held out together, or each would give the other away."""
    count = 3 if len(values) >= 1000 else 5
    fold = rng.permutation(int(twins.max()) + 1)[twins] % count
    if len(np.unique(fold)) < count:
        fold = rng.permutation(len(values)) % count
    return [Fold(Sample(values[fold != index]), Sample(values[fold == index])) for index in range(count)]


def one_gaussian(sample: Sample, structure: Structure) -> Mixture:
    start = Mixture.first_guess(sample)
    return refine(start, sample, Shape(structure), iterations=200, tolerance=2e-6 * sample.size).mixture


def choose_structure(sample: Sample, folds: list[Fold]) -> Structure:
    """The likeliest structure among those that keep every correlation within its sampling error."""
    if sample.size == 1 or sample.observed.sum() / sample.size > _AMPLE_ROWS_A_COLUMN * sample.size:
        return Structure()
    whole, *moments = (_moments(part) for part in (sample, *(fold.train for fold in folds)))

    def score(structure: Structure, aims: list[Array]) -> float:
        total = 0.0
        for fold, measured, aim in zip(folds, moments, aims, strict=True):
            covariances = measured.covariances + structure.shrinkage * (aim - measured.covariances)
            total += expect(replace(measured, covariances=with_ridge(covariances)), fold.test).log_likelihood.sum()
        return total / sum(fold.test.count for fold in folds)

    best = Structure()
    best_score = score(best, [part.covariances[0] for part in moments]) + _LEAST_SHRINKAGE_GAIN * sample.size
    covariance = whole.covariances[0]
    present = (~sample.missing).astype(np.float64)
    pairs = present.T @ present
    for simple in targets(float(pairs.mean()), sample.size):
        aim, aims = simple.target(covariance), [simple.target(part.covariances[0]) for part in moments]
        previous = -np.inf
        for shrinkage in _SHRINKAGES:
            if not _agrees(covariance + shrinkage * (aim - covariance), covariance, pairs):
                continue
            structure = replace(simple, shrinkage=shrinkage)
            current = score(structure, aims)
            if current > best_score:
                best, best_score = structure, current
            if current < previous:
                break
            previous = current
    return best


def _moments(sample: Sample) -> Mixture:
    """The unshrunk mean and covariance; where rows are few, the gaps are filled from a shrunk one."""
    few = sample.count - 2 * (sample.size - sample.observed.mean()) < 3 * sample.size
    pilot = Structure(min(3, sample.size // 3), 0.9, shrinkage=0.5) if few and sample.gaps else Structure()
    state = expect(one_gaussian(sample, pilot), sample)
    return maximise(sample, state.memberships, state.completions, Shape(Structure()))


def _agrees(shrunk: Array, measured: Array, pairs: Array) -> bool:
    """Whether sampling error explains the differences. `pairs` counts the rows that hold each two columns."""
    errors = np.abs(_fisher(shrunk) - _fisher(measured)) * np.sqrt(np.maximum(pairs - 3, 1))
    # Many correlations too weak to see one by one can still multiply the variance of the columns' sum.
    sum_error = abs(np.log(shrunk.sum() / measured.sum())) / np.sqrt(2 / pairs.mean())
    return bool(errors.max() <= chance_limit(len(measured)) and sum_error <= _SIGNIFICANCE)


def _fisher(covariance: Array) -> Array:
    """Correlations on the scale where their sampling error is 1/√(n − 3), whatever their size."""
    std = np.sqrt(np.diag(covariance))
    return np.asarray(np.arctanh(np.clip(covariance / np.outer(std, std), -1 + 1e-7, 1 - 1e-7)))


def choose_components(folds: list[Fold], structure: Structure) -> Selection:
    """Add components while they help. Each fold finds its own, so that a held-out row has shaped nothing."""
    trials = [_trial(Shape(structure), [one_gaussian(fold.train, structure) for fold in folds], folds)]
    chosen = trials[0]
    while trials[-1].components < min(MAX_COMPONENTS, chosen.components + _PATIENCE):
        trial = _grow(trials[-1], folds)
        if trial is None:
            break
        trials.append(trial)
        if trial.beats(chosen):
            chosen = trial
        elif chosen.beats(trial):
            break
    return Selection(chosen, trials)


def _trial(shape: Shape, fits: list[Mixture], folds: list[Fold]) -> Trial:
    scores = [expect(fit, fold.test).log_likelihood for fit, fold in zip(fits, folds, strict=True)]
    return Trial(shape, fits, np.concatenate(scores))


def _grow(trial: Trial, folds: list[Fold]) -> Trial | None:
    """The best mixture found with one more component, trying covariances from shared to separate."""
    starts = [_starts(fit, fold.train) for fit, fold in zip(trial.fits, folds, strict=True)]
    if not all(starts):
        return None
    size = folds[0].train.size
    iterations = int(np.clip(400 // size, 10, 60))
    options: list[Trial] = []
    for sharing in (TIED, 4.0 * size, size / 4, 0.02):
        shape = replace(trial.shape, sharing=sharing)
        # Shared and separate covariances favour different cuts; after that, each shape starts from the last.
        if len(options) < 2:
            fits = [_best_start(some, fold.train, shape) for some, fold in zip(starts, folds, strict=True)]
        fits = [
            refine(fit, fold.train, shape, iterations=iterations, tolerance=2e-4 + 2e-5 * size).mixture
            for fit, fold in zip(fits, folds, strict=True)
        ]
        options.append(_trial(shape, fits, folds))
        if len(options) > 1 and options[-2].beats(options[-1]):
            break
    return max(options, key=lambda option: option.held_out.mean())


def _starts(mixture: Mixture, sample: Sample) -> list[Start]:
    state = expect(mixture, sample)
    starts = []
    for k, cut in splits(state, _CUTS_TRIED):
        memberships = np.vstack([state.memberships, state.memberships[k] * np.where(cut, 1, 1e-12)])
        memberships[k] *= np.where(cut, 1e-12, 1)
        starts.append((memberships, [*state.completions, state.completions[k]]))
    return starts


def _best_start(starts: list[Start], sample: Sample, shape: Shape) -> Mixture:
    fits = (refine(maximise(sample, *start, shape), sample, shape, iterations=3, tolerance=2e-3) for start in starts)
    return max(fits, key=lambda fit: fit.log_likelihood).mixture


def settle(selection: Selection, sample: Sample) -> Mixture:
    """The chosen kind of mixture on all the rows, from the fold's fit that suits them best."""
    shape = selection.chosen.shape
    start = max(selection.chosen.fits, key=lambda fit: expect(fit, sample).log_likelihood.mean())
    mixture = refine(start, sample, shape, iterations=100, tolerance=1e-5 * sample.size).mixture
    kept = mixture.weights * sample.count >= FEWEST_ROWS / 2
    if kept.all():
        return mixture
    pruned = Mixture(mixture.weights[kept], mixture.means[kept], mixture.covariances[kept])
    return refine(pruned, sample, shape, iterations=20, tolerance=1e-4).mixture
