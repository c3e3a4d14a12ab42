"""Expectation-maximisation for a Gaussian mixture on rows with missing cells (Ghahramani and Jordan, 1994).

A row counts with the density of the cells that it has. A missing cell enters the moments with its conditional
mean and its conditional covariance: the mean alone would shrink the variance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from core.arrays import Array, Ints, row_chunks
from core.tablefit.structure import RIDGE, Structure

TIED = np.inf
_COMMON_PATTERN = 10


@dataclass(frozen=True)
class Gaps:
    """Rows with equally many missing cells. patterns: (p, gaps), the columns of each row, or one for all."""

    rows: Ints
    patterns: Ints
    which: Ints

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        return self.rows[:, None], self.patterns[self.which]


class Sample:
    """Standardised rows, NaN where missing."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self.count, self.size = values.shape
        self.missing = np.isnan(values)
        self.observed = self.size - self.missing.sum(axis=1)
        self.gaps: list[Gaps] = []
        for width in np.unique(self.size - self.observed[self.observed < self.size]):
            rows = np.flatnonzero(self.observed == self.size - width)
            columns = np.nonzero(self.missing[rows])[1].reshape(len(rows), width)
            patterns, which, repeats = np.unique(columns, axis=0, return_inverse=True, return_counts=True)
            which = which.ravel()
            # A test left out on many dies gives many rows one pattern, and they share one matrix.
            common = repeats >= _COMMON_PATTERN
            for index in np.flatnonzero(common):
                self.gaps.append(Gaps(rows[which == index], patterns[index, None], np.zeros(repeats[index], np.int64)))
            rows, columns = rows[~common[which]], columns[~common[which]]
            for part in row_chunks(len(rows), int(width) ** 2):
                self.gaps.append(Gaps(rows[part], columns[part], np.arange(len(rows[part]))))

    @property
    def gap_entries(self) -> int:
        """How many numbers the missing cells' covariances take, for each component."""
        return sum(gaps.patterns.size * gaps.patterns.shape[1] for gaps in self.gaps)


@dataclass(frozen=True)
class Mixture:
    """weights: (k,). means: (k, d). covariances: (k, d, d)."""

    weights: Array
    means: Array
    covariances: Array

    @classmethod
    def first_guess(cls, sample: Sample) -> "Mixture":
        """Each pair's correlation over the rows that hold both. From independence, a column with few cells takes
        hundreds of iterations to regain its correlations."""
        correlation = np.eye(sample.size)
        if sample.gaps:
            filled, present = np.nan_to_num(sample.values), (~sample.missing).astype(np.float64)
            squares = (filled**2).T @ present + RIDGE
            values, vectors = np.linalg.eigh(filled.T @ filled / np.sqrt(squares * squares.T))
            correlation = (vectors * np.maximum(values, 0.01 - min(values[0], 0))) @ vectors.T
        return cls(np.ones(1), np.zeros((1, sample.size)), correlation[None])

    @property
    def mean(self) -> Array:
        return np.asarray(self.weights @ self.means)

    @property
    def covariance(self) -> Array:
        offsets = self.means - self.mean
        return np.asarray(np.tensordot(self.weights, self.covariances, 1) + (offsets.T * self.weights) @ offsets)


@dataclass(frozen=True)
class Shape:
    """How covariances are estimated: `structure` for the pooled one, which counts as `sharing` rows in each."""

    structure: Structure
    sharing: float = TIED


@dataclass(frozen=True)
class Completion:
    """One component's view of a sample."""

    log_density: Array
    rows: Array
    """With each gap filled by its conditional mean."""
    gap_covariances: list[Array]
    """(patterns, gaps, gaps) for each entry of `Sample.gaps`."""


@dataclass(frozen=True)
class Expectation:
    log_likelihood: Array
    memberships: Array
    """(k, n): each row's probability of coming from each component."""
    completions: list[Completion]


class _Conditioner:
    """What every mean with one covariance needs to complete a sample, found from the precision matrix's blocks."""

    def __init__(self, sample: Sample, covariance: Array) -> None:
        factor = np.linalg.cholesky(covariance)
        self.sample = sample
        self.whitener = lapack.dtrtri(factor, lower=True)[0]
        self.normaliser = 2 * np.log(np.diag(factor)).sum() + sample.observed * np.log(2 * np.pi)
        self.gap_covariances = []
        if sample.gaps:
            self.precision = self.whitener.T @ self.whitener
            for gaps in sample.gaps:
                block = self.precision[gaps.patterns[:, :, None], gaps.patterns[:, None, :]]
                self.gap_covariances.append(np.linalg.inv(block))
                self.normaliser[gaps.rows] += np.linalg.slogdet(block)[1][gaps.which]

    def complete(self, mean: Array) -> Completion:
        sample = self.sample
        offsets = sample.values - mean
        if sample.gaps:
            offsets[sample.missing] = 0
            # The second pass mends the first's rounding, which nearly dependent columns magnify.
            for _ in range(2):
                pull = offsets @ self.precision
                for gaps, covariance in zip(sample.gaps, self.gap_covariances, strict=True):
                    by_pattern = pull[gaps.cells].reshape(len(covariance), -1, covariance.shape[1])
                    offsets[gaps.cells] -= (by_pattern @ covariance).reshape(len(gaps.rows), -1)
        white = offsets @ self.whitener.T
        log_density = -(np.einsum("ij,ij->i", white, white) + self.normaliser) / 2
        return Completion(log_density, offsets + mean, self.gap_covariances)


def expect(mixture: Mixture, sample: Sample) -> Expectation:
    completions = []
    for k, mean in enumerate(mixture.means):
        if k == 0 or not np.array_equal(mixture.covariances[k], mixture.covariances[k - 1]):
            conditioner = _Conditioner(sample, mixture.covariances[k])
        completions.append(conditioner.complete(mean))
    joint = np.array([completion.log_density for completion in completions]) + np.log(mixture.weights)[:, None]
    peak = joint.max(axis=0)
    # The floor keeps a component that has lost all its rows from dividing by zero.
    shares = np.exp(np.maximum(joint - peak, -60))
    total = shares.sum(axis=0)
    return Expectation(peak + np.log(total), shares / total, completions)


def maximise(sample: Sample, memberships: Array, completions: list[Completion], shape: Shape) -> Mixture:
    counts = memberships.sum(axis=1)
    means, scatters = [], []
    for shares, completion in zip(memberships / counts[:, None], completions, strict=True):
        means.append(shares @ completion.rows)
        weighted = (completion.rows - means[-1]) * np.sqrt(shares)[:, None]
        scatter = weighted.T @ weighted
        for gaps, covariance in zip(sample.gaps, completion.gap_covariances, strict=True):
            entries = gaps.patterns[:, :, None] * sample.size + gaps.patterns[:, None, :]
            weighted = covariance * np.bincount(gaps.which, shares[gaps.rows])[:, None, None]
            np.add.at(scatter.reshape(-1), entries.ravel(), weighted.ravel())
        scatters.append((scatter + scatter.T) / 2)
    weights = counts / counts.sum()
    own = np.array(scatters)
    pooled = shape.structure(np.tensordot(weights, own, 1))
    trust = (counts / (counts + shape.sharing))[:, None, None]
    return Mixture(weights, np.array(means), with_ridge(trust * own + (1 - trust) * pooled))


def with_ridge(covariances: Array) -> Array:
    """Made positive definite. Were the ridge relative, small components would gain likelihood from it alone."""
    return np.asarray(covariances + RIDGE * np.eye(covariances.shape[-1]))


@dataclass(frozen=True)
class Fit:
    mixture: Mixture
    log_likelihood: float
    """The mean over the rows that it was fitted to."""


def refine(mixture: Mixture, sample: Sample, shape: Shape, *, iterations: int, tolerance: float) -> Fit:
    """Iterate until the log-likelihood of a row changes by less than `tolerance`."""
    state = expect(mixture, sample)
    score = float(state.log_likelihood.mean())
    for _ in range(iterations if sample.gaps or len(mixture.weights) > 1 else 1):
        mixture = maximise(sample, state.memberships, state.completions, shape)
        state = expect(mixture, sample)
        previous, score = score, float(state.log_likelihood.mean())
        if abs(score - previous) < tolerance:
            break
    return Fit(mixture, score)
