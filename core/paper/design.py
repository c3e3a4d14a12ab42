"""The paper's choice of points from a pool of candidates.

`taken` is z of every point already simulated or out for simulation. Each function gives indices into the pool, best
first, and the first n do not depend on `count`.
"""

from collections.abc import Sequence

import numpy as np

from core.arrays import Array, Ints
from core.paper.basis import Basis
from core.paper.criteria import DOptimal, EOptimal, OutputFit, ROptimal

Criterion = DOptimal | ROptimal | EOptimal
# A row with less than this share of its squared length outside the span of the chosen rows adds no rank.
RANK_TOLERANCE = 1e-10


def initial_points(basis: Basis, pool: Array, taken: Array, count: int) -> Ints:
    """The pivots of a rank-revealing QR factorisation of Φᵀ, after those of the taken points.

    They are found by the pivoted Cholesky factorisation of ΦΦᵀ, which has the same ones and can stop early.
    Once the points span the basis, the rest are D-optimal for all of it.
    """
    count, known = min(count, len(pool)), len(taken)
    phi = basis.evaluate(np.vstack([taken, pool]))[:, basis.usable]
    lengths = np.einsum("ij,ij->i", phi, phi)
    left, factor = lengths.copy(), np.empty((min(known + count, phi.shape[1]), len(phi)))
    chosen: list[int] = []
    for rank in range(len(factor)):
        left[left <= RANK_TOLERANCE * lengths] = 0
        if len(chosen) == count or not left[known:].any():
            break
        pivot = int((left[:known] if left[:known].any() else left).argmax())
        factor[rank] = (phi @ phi[pivot] - factor[:rank, pivot] @ factor[:rank]) / np.sqrt(left[pivot])
        left -= factor[rank] ** 2
        left[pivot] = 0
        if pivot >= known:
            chosen.append(pivot - known)
    if len(chosen) < count:
        rule = DOptimal(phi[np.r_[:known, known + np.array(chosen, dtype=np.int64)]], phi[known:])
        chosen += _take_turns([rule], np.setdiff1d(np.arange(len(pool)), chosen), count - len(chosen), 0)
    return np.array(chosen, dtype=np.int64)


def next_points(
    design: str,
    basis: Basis,
    pool: Array,
    taken: Array,
    fits: Sequence[OutputFit],
    count: int,
    rng: np.random.Generator,
) -> Ints:
    """Points by one of the paper's rules, or by each in turn for "hybrid". Outputs take turns too."""
    count = min(count, len(pool))
    phi = basis.evaluate(np.vstack([taken, pool])) if design != "e-optimal" else np.zeros((0, basis.size))

    def criterion(rule: str, fit: OutputFit) -> Criterion:
        if rule == "e":
            return EOptimal(fit, taken, pool, rng)
        return (DOptimal if rule == "d" else ROptimal)(*np.split(phi[:, fit.support], [len(taken)]))

    criteria = [criterion(rule, fit) for fit in fits for rule in ("dre" if design == "hybrid" else design[0])]
    return np.array(_take_turns(criteria, np.arange(len(pool)), count, len(taken)), dtype=np.int64)


def _take_turns(criteria: Sequence[Criterion], free: Ints, count: int, first_turn: int) -> list[int]:
    chosen = []
    for turn in range(first_turn, first_turn + count):
        chosen.append(criteria[turn % len(criteria)].best(free))
        free = free[free != chosen[-1]]
        for criterion in criteria:
            criterion.add(chosen[-1])
    return chosen
