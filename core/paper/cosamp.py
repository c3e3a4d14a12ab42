"""Sparse coefficients in the orthonormal basis, by CoSaMP (Needell and Tropp, 2009).

The iteration is theirs: merge the support with the 2s columns most like the residual, fit, keep the s largest.
What differs is there to stop it fitting noise; docs/method.md lists it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from core.arrays import Array, Ints, Mask
from core.errors import InputError
from core.settings import Sparsity

FOLDS = 5
# A function of order k competes for the support with the weight decayᵏ. Smooth responses do better with the first.
DECAYS = (0.25, 1.0)
# Sparsities are tried in rungs this far apart, until the held-out loss is OVERFIT times its least on two in a row.
RUNG_RATIO = 1.4
OVERFIT = 1.3
ALWAYS_TRIED = 16
# Shares of the samples: the largest sparsity `auto` tries, and the largest merged support.
MAX_SHARE = 0.75
MERGED_SHARE = 2 / 3
MAX_ITERATIONS = 6
LEAST_GAIN = 0.05
# A residual or a term this much smaller than the centred output is rounding.
EXACT = 1e-12
# Columns of unit length with a singular value below this are dependent.
DEPENDENT = 1e-9


@dataclass(frozen=True, eq=False)
class SparseSolution:
    """coefficients: (n,), zero outside `support`, which is sorted and holds the constant.

    sparsity: the most functions allowed, the constant included. decay: the preference for low orders that won.
    held_out: the RMS error, in the units of y, by which those two were chosen, and so a little hopeful.
    """

    coefficients: Array
    support: Ints
    sparsity: int
    decay: float
    held_out: float


@dataclass(frozen=True, eq=False)
class _Fit:
    """weights are those of the centred columns of unit length."""

    support: Ints
    weights: Array
    residual: Array
    loss: float


class _Pursuit:
    """CoSaMP on some of the samples. columns: (n, m), shared by all folds and never copied whole."""

    def __init__(self, columns: Array, y: Array, rows: Mask, usable: Mask) -> None:
        self._columns, self._rows, self._count = columns, rows, int(rows.sum())
        self._mean = float(y[rows].mean())
        self._y = y[rows] - self._mean
        self._centres = columns @ rows / self._count
        squares = np.einsum("ij,ij,j->i", columns, columns, rows.astype(np.float64))
        spread = squares - self._count * self._centres**2
        usable = usable & (spread > 1e-10 * squares)
        self._norms = np.sqrt(np.where(usable, spread, 1))
        # A function that is small at the samples is large somewhere else, so unit length must not promote it.
        self._trust = usable * np.minimum(1, self._norms / np.sqrt(self._count))

    def climb(self, sizes: Sequence[int], preference: Array) -> Iterator[_Fit]:
        """The fit with each number of columns, each started from the one before."""
        fit = _Fit(np.zeros(0, dtype=np.int64), np.zeros(0), self._y, float(self._y @ self._y))
        exact, preference = EXACT**2 * fit.loss, preference * self._trust
        for size in sizes:
            for _ in range(MAX_ITERATIONS):
                if fit.loss <= exact:
                    break
                before, step = fit.loss, self._iterate(fit, min(size, self._count - 1), preference)
                fit = step if step.loss < before else fit
                if fit.loss > (1 - LEAST_GAIN) * before:
                    break
            yield fit

    def _iterate(self, fit: _Fit, size: int, preference: Array) -> _Fit:
        residual = np.zeros(len(self._rows))
        residual[self._rows] = fit.residual
        proxy = np.abs(self._columns @ residual) / self._norms * preference
        proxy[fit.support] = 0
        room = min(max(int(MERGED_SHARE * self._count), size + 1), self._count - 1) - len(fit.support)
        joining = _largest(proxy, min(2 * size, room, int(np.count_nonzero(proxy))))
        if not len(joining):
            return fit
        merged = np.r_[fit.support, joining]
        columns = self._normalised(merged, self._rows)
        gram, products = columns @ columns.T, columns @ self._y
        gram.flat[:: len(merged) + 1] += EXACT / 10  # repeated points can make columns dependent
        _, weights, failed = lapack.dposv(gram, products)
        if failed:
            return fit
        kept = _largest(np.abs(weights) * preference[merged], size)
        weights = lapack.dposv(gram[kept][:, kept], products[kept])[1]
        residual = self._y - weights @ columns[kept]
        return _Fit(merged[kept], weights, residual, float(residual @ residual))

    def _normalised(self, support: Ints, rows: Mask) -> Array:
        columns = self._columns[support].compress(rows, axis=1)
        columns -= self._centres[support, None]
        columns /= self._norms[support, None]
        return columns

    def held_out_loss(self, fit: _Fit, y: Array) -> float:
        others = ~self._rows
        return float(np.sum((self._mean + fit.weights @ self._normalised(fit.support, others) - y[others]) ** 2))

    def polish(self, fit: _Fit) -> tuple[Ints, Array]:
        """The support without its rounding errors, and its coefficients to full precision."""
        support = np.sort(fit.support[np.abs(fit.weights) > EXACT * np.linalg.norm(self._y)])
        if not len(support):
            return support, np.zeros(0)
        columns = self._normalised(support, self._rows)
        weights = linalg.lstsq(columns.T, self._y, cond=DEPENDENT, lapack_driver="gelsy")[0]
        return support, weights / self._norms[support]


def _largest(values: Array, count: int) -> Ints:
    return np.argpartition(-values, min(count, len(values) - 1))[:count]


def _rungs(sparsity: Sparsity, samples: int, functions: int) -> list[int]:
    """Rising numbers of functions beside the constant, ending at the most that are allowed."""
    if sparsity == "auto":
        top = max(int(MAX_SHARE * samples), 2)
    elif sparsity == "third":
        top = max((samples - 1) // 3, 2)
    else:
        top = sparsity
    sizes = [min(top, samples, functions) - 1]
    while sizes[-1] > 1:
        sizes.append(int(sizes[-1] / RUNG_RATIO))
    return sizes[::-1]


def _held_out_losses(
    folds: list[_Pursuit], y: Array, sizes: list[int], preference: Array, *, stop: bool
) -> list[float]:
    losses: list[float] = []
    for size, *fits in zip(sizes, *(fold.climb(sizes, preference) for fold in folds), strict=True):
        losses.append(sum(fold.held_out_loss(fit, y) for fold, fit in zip(folds, fits, strict=True)))
        if stop and size >= ALWAYS_TRIED and min(losses[-2:]) > OVERFIT * min(losses):
            break
    return losses


def solve_cosamp(
    phi: Array,
    y: Array,
    *,
    sparsity: Sparsity,
    orders: Ints,
    usable: Mask | None = None,
    held_out: int | None = None,
) -> SparseSolution:
    """Minimises ‖Φc − y‖ over c with at most `sparsity` nonzero entries.

    phi: (m, n), whose first column is the constant 1. y: (m,). orders, usable: (n,), as the basis gives them.
    `sparsity` is a number, "third" for the largest below m/3, or "auto" to cross-validate.
    `held_out`: folds are run only until this many samples have been tested.
    """
    samples, functions = phi.shape
    if samples < 2 or y.shape != (samples,) or not np.isfinite(y).all():
        raise InputError(f"CoSaMP needs a finite result for each of at least 2 points; got {len(y)} for {samples}")
    sizes = _rungs(sparsity, samples, functions)
    centres = phi.mean(axis=0)
    columns = np.subtract(phi.T, centres[:, None], order="C")
    usable = (np.ptp(columns, axis=1) > DEPENDENT * np.abs(centres)) & (True if usable is None else usable)
    # Subtracting a sample first makes a constant output exactly zero. Scaling keeps squares from overflowing.
    scale = float(np.ptp(y)) or 1.0
    unit = (y - y[0]) / scale

    fold_of = np.random.default_rng(0).permutation(samples) % FOLDS
    run = min(FOLDS, samples, -(-FOLDS * (held_out or samples) // samples))
    folds = [_Pursuit(columns, unit, fold_of != k, usable) for k in range(run)]
    tested = np.count_nonzero(fold_of < run)
    preferences: dict[float, Array] = {decay: np.power(decay, orders) for decay in DECAYS}
    trials = []
    for decay in DECAYS:
        losses = _held_out_losses(folds, unit, sizes, preferences[decay], stop=sparsity == "auto")
        rung = int(np.argmin(losses)) if sparsity == "auto" else len(sizes) - 1
        trials.append((losses[rung], rung, decay))
    loss, rung, decay = min(trials)

    pursuit = _Pursuit(columns, unit, np.ones(samples, dtype=bool), usable)
    *_, fit = pursuit.climb(sizes[: rung + 1], preferences[decay])
    support, weights = pursuit.polish(fit)
    coefficients = np.zeros(functions)
    coefficients[support] = scale * weights
    coefficients[0] = y[0] + scale * (unit.mean() - centres[support] @ weights)
    return SparseSolution(coefficients, np.r_[0, support], sizes[rung] + 1, decay, scale * (loss / tested) ** 0.5)
