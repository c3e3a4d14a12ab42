"""Few terms among the products of the inputs' own polynomials, found by forward and backward selection.

A set of terms is judged by its description length: that of its residuals, plus the price of naming each term.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from core.arrays import Array, Ints
from core.inputs import Joint
from core.inputs.recurrence import Recurrence
from core.polynomials.indices import Indices, order_within
from core.polynomials.polynomial import Polynomial, Terms
from core.surrogates.solvers.interface import Hyperparameters

Factors = tuple[tuple[int, int], ...]

POOL_SIZE = 6000
MAX_TERMS = 250
MAX_PURE_POWER = 14
GROWTH_ROUNDS, GROWTH_SIZE = 3, 1500
# With this many terms for each result the response is not sparse, and the pool does not grow.
DENSE_SHARE = 0.2
# Forward steps taken past the best so far: among correlated inputs the true terms often follow wrong ones.
PATIENCE = 20
# A mean square residual below this is rounding.
EXACT = 1e-23
NEARLY_EXACT, FEW_INPUTS = 1e-14, 12


@dataclass(frozen=True)
class SparseSolver:
    joint: Joint
    order: int
    name: str = "sparse"

    @cached_property
    def _complete_order(self) -> int:
        """Every term up to this order is a candidate. Higher ones are pure powers, or grow from chosen terms."""
        return order_within(self.joint.size, POOL_SIZE, self.order)

    @cached_property
    def _complete(self) -> Terms:
        return Indices(self.joint.size, self._complete_order).terms[1:]

    def learn(self, z: Array, y: Array) -> Hyperparameters:
        overreach = len(y) * _overreach(self.joint.recurrence(self.order), z)
        if overreach.any() and self.joint.size <= FEW_INPUTS:
            # High degrees are safe where they are the truth, and then they fit to rounding.
            hyperparameters, loss = self._search(z, y, np.zeros_like(overreach), self._pure_powers(len(y)))
            if loss < NEARLY_EXACT:
                return hyperparameters
        return self._search(z, y, overreach, np.zeros(0, dtype=np.int64))[0]

    def _pure_powers(self, results: int) -> Ints:
        """A head start: greedy steps do not find one high power, whose lower terms only pay off all together."""
        terms, top = self._complete, min(MAX_PURE_POWER, results // (3 * self.joint.size))
        return np.flatnonzero((terms.degrees[:, 0] == terms.orders) & (terms.orders <= top))

    def _search(self, z: Array, y: Array, overreach: Array, chosen: Ints) -> tuple[Hyperparameters, float]:
        """The terms, and their mean square residual."""
        size, recurrence = self.joint.size, self.joint.recurrence(self.order)
        top = min(self.order, MAX_PURE_POWER, max(2, 300 // size))
        extra: list[Factors] = [((i, k),) for k in range(self._complete_order + 1, top + 1) for i in range(size)]
        complete = self._complete.values(z, recurrence)
        complete_prices = _prices(self._complete, overreach)
        for _ in range(GROWTH_ROUNDS):
            grown = Terms.of(extra)
            prices = np.r_[complete_prices, _prices(grown, overreach)]
            columns = np.vstack([complete, grown.values(z, recurrence)])
            before, (chosen, loss) = chosen, _select(columns, y, prices, chosen)
            inside = chosen < len(complete)
            factors = self._complete[chosen[inside]].factors() + grown[chosen[~inside] - len(complete)].factors()
            settled = loss <= EXACT or set(chosen) == set(before)
            dense = size > FEW_INPUTS and len(chosen) > DENSE_SHARE * len(y)
            if settled or dense or not (more := self._neighbours(factors, set(extra))):
                break
            extra += more
        terms = Terms.of(factors)
        return {"inputs": terms.inputs, "degrees": terms.degrees}, loss

    def _neighbours(self, chosen: list[Factors], known: set[Factors]) -> list[Factors]:
        """The chosen terms, each raised by one or two degrees in an input that is already in use."""
        inputs = list(dict.fromkeys(i for factors in chosen for i, _ in factors))[:30]
        found: dict[Factors, None] = {}
        for factors in chosen:
            degrees, order = dict(factors), sum(degree for _, degree in factors)
            for rise in (1, 2):
                if self._complete_order < order + rise <= self.order and len(found) < GROWTH_SIZE:
                    raised = (tuple(sorted((degrees | {i: degrees.get(i, 0) + rise}).items())) for i in inputs)
                    found |= dict.fromkeys(term for term in raised if term not in known)
        return list(found)

    def fit(self, hyperparameters: Hyperparameters, z: Array, y: Array) -> Polynomial:
        terms, recurrence = Terms(**hyperparameters), self.joint.recurrence(self.order)
        columns = np.vstack([np.ones(len(z)), terms.values(z, recurrence)])
        lengths = np.linalg.norm(columns, axis=1)
        solution = linalg.lstsq(columns.T / lengths, y, lapack_driver="gelsy")[0] / lengths
        return Polynomial.of_terms(float(solution[0]), terms, solution[1:], recurrence)


def _overreach(recurrence: Recurrence, z: Array) -> Array:
    """(d, degrees): a surcharge for each result on factors whose variance lies mostly beyond the data.

    Inside the data such a factor is a small ripple, which fits a kink well and is enormous in the tails.
    """
    reach = np.abs(recurrence.a) + 2 * recurrence.b  # about the outermost root
    surcharge = 6 * np.log(np.maximum(1, reach / (1.5 * np.maximum(np.abs(z).max(axis=0), 1)[:, None])))
    surcharge[:, :4] = 0
    return np.asarray(surcharge)


def _prices(terms: Terms, overreach: Array) -> Array:
    """Twice the nats that name a term (which inputs, and their degrees), and its factors' surcharges."""
    factors = np.count_nonzero(terms.degrees, axis=1)
    naming = factors * np.log(len(overreach)) - special.gammaln(factors + 1) + 0.5 * (terms.orders - 1)
    return np.asarray(2 * naming + overreach[terms.inputs, terms.degrees].sum(axis=1))


def _length(loss: Array | float, inflation: Array | float, terms: int, count: int) -> Array:
    """The residuals' description length, from the error expected on new points (Chapelle, Vapnik and Bengio, 2002).

    inflation is the trace of the inverse Gram matrix. It bars terms that are small at the data and large elsewhere.
    """
    variance = np.maximum(loss, EXACT * count) / (count - terms - 1)
    return np.asarray((count - 1) * np.log(variance * (1 + np.maximum(inflation, 0))))


def _select(columns: Array, y: Array, prices: Array, start: Ints) -> tuple[Ints, float]:
    """The best rows of columns (n, m) that were found, and their mean square residual."""
    columns -= columns.mean(axis=1, keepdims=True)
    y = y - y.mean()
    path, inverse, projections, loss, best_step = _forward(columns, y, prices, start)
    candidates = [
        _backward(
            inverse[:k, :k], projections[:k], loss + float(np.sum(projections[k:] ** 2)), prices[path[:k]], len(y)
        )
        for k in {len(path), best_step}
    ]
    _, kept, loss = min(candidates, key=lambda candidate: candidate[0])
    return path[kept], loss / len(y)


def _forward(columns: Array, y: Array, prices: Array, start: Ints) -> tuple[Ints, Array, Array, float, int]:
    """Orthogonal least squares. Gives the path, R⁻¹ and Qᵀy of its QR factors, the loss, and the best step."""
    count = len(y)
    steps = min(MAX_TERMS, int(0.6 * count), count - 2)
    q, inverse, projections = np.zeros((steps, count)), np.zeros((steps, steps)), np.zeros(steps)
    lengths = np.einsum("ij,ij->i", columns, columns)
    left, likeness, residual, loss = lengths.copy(), columns @ y, y.copy(), float(y @ y)
    path: list[int] = []
    best, best_step, inflation = float(_length(loss, 0, 0, count)), 0, 0.0
    for step in range(steps):
        usable = left > 1e-10 * lengths + 1e-12
        if loss <= EXACT * count or step > max(best_step, len(start)) + PATIENCE or not usable.any():
            break
        reach = 1 / np.where(usable, left, 1)
        score = _length(loss - likeness**2 * reach, inflation + reach, step + 1, count) + prices
        given = step < len(start) and left[start[step]] > 1e-14 * lengths[start[step]]
        pick = int(start[step]) if given else int(np.argmin(np.where(usable, score, np.inf)))
        overlap = q[:step] @ columns[pick]
        new = columns[pick] - overlap @ q[:step]
        new -= (q[:step] @ new) @ q[:step]
        norm = np.linalg.norm(new)
        q[step], inverse[step, step] = new / norm, 1 / norm
        inverse[:step, step] = -inverse[:step, :step] @ overlap / norm
        projections[step] = q[step] @ residual
        residual -= projections[step] * q[step]
        shadow = columns @ q[step]
        left -= shadow**2
        likeness -= projections[step] * shadow
        left[pick], loss, inflation = 0, float(residual @ residual), inflation + float(np.sum(inverse[:, step] ** 2))
        path.append(pick)
        if (length := float(_length(loss, inflation, step + 1, count) + prices[path].sum())) < best:
            best, best_step = length, step + 1
    return np.array(path, dtype=np.int64), inverse, projections[: len(path)], loss, best_step


def _backward(inverse: Array, projections: Array, loss: float, prices: Array, count: int) -> tuple[float, Ints, float]:
    """Drops terms one by one. Gives the least description length on the way, with its terms and loss."""
    root, kept = inverse.copy(), np.arange(len(prices))  # root · rootᵀ is the inverse Gram matrix of the kept terms
    best = (np.inf, kept, loss)
    while True:
        diagonal = np.einsum("ij,ij->i", root, root)
        if (length := float(_length(loss, diagonal.sum(), len(kept), count) + prices[kept].sum())) < best[0]:
            best = (length, kept, loss)
        if not len(kept):
            return best
        losses = loss + (root @ projections) ** 2 / diagonal
        drop = int(np.argmin(_length(losses, diagonal.sum() - diagonal, len(kept) - 1, count) - prices[kept]))
        axis = root[drop] / np.sqrt(diagonal[drop])
        root, kept, loss = np.delete(root, drop, axis=0), np.delete(kept, drop), float(losses[drop])
        root -= np.outer(root @ axis, axis)
