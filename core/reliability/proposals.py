"""Importance sampling from a blend of tilted copies of the inputs' distribution.

Tilting by exp(θ·v) moves each component by Σₖθ and keeps the groups independent, so one proposal covers every
combination of components at the cost of one. Weights follow the balance heuristic (Veach and Guibas, 1995).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from core.arrays import Array, Ints, Mask, row_chunks
from core.reliability.design_points import few_combinations, find_design_points, starts
from core.reliability.limit_state import LimitState
from core.reliability.sample import REPLICATES, Sample, quasi_random
from core.reliability.states import States, StateSpace

_FARTHEST_SIGMAS = 10.0
_SAME_POINT = 0.4
_STATES_A_DIRECTION = 8


@dataclass(frozen=True)
class Proposal:
    """Components drawn with probabilities `shares`, then v tilted by θ = reach · axis.

    The white coordinates have standard deviations `stretch` along the orthonormal rows of `basis`, or else `rest`.
    The axis also takes the most even quasi-random coordinate, which makes a linear limit state nearly exact.
    """

    axis: Array
    reach: float
    shares: Array
    basis: Array | None = None
    stretch: Array | None = None
    rest: float = 1.0


def _unit_gradients(limit_state: LimitState, states: States) -> tuple[Array, Array]:
    """Gradients in v and in u, scaled so that the latter have length 1."""
    gradients = limit_state.gradient(states)
    white = limit_state.space.whiten(states.components, gradients)
    lengths = np.maximum(np.linalg.norm(white, axis=1, keepdims=True), 1e-100)
    return gradients / lengths, white / lengths


def main_axis(limit_state: LimitState, states: States) -> Array:
    """The direction in v along which the limit state varies most, scaled so that a reach of 1 is about 1 sigma."""
    gradients, white = _unit_gradients(limit_state, states)
    loadings = np.linalg.eigh(white @ white.T)[1][:, -1]
    return np.asarray(loadings @ gradients / max(float(np.linalg.norm(loadings @ white)), 1e-100))


def _common_shares(space: StateSpace, found: States) -> Array:
    """How often each component occurs among the found; its own weight where they do not clearly differ."""
    shares = space.indicators(found.components).mean(axis=0)
    for slot in space.slots:
        weights = space.weights[slot]
        distance = np.sum((shares[slot] - weights) ** 2 / (shares[slot] + weights))
        trust = 0.97 * distance / (distance + 0.01 * (len(weights) - 1))
        shares[slot] = weights + trust * (shares[slot] - weights)
    return np.asarray(shares)


def at_design_points(
    limit_state: LimitState, threshold: float, found: States, rng: np.random.Generator
) -> list[Proposal]:
    """One proposal for each distinct most probable way to pass the threshold."""
    space = limit_state.space
    origins, pinned = starts(space, found, rng)
    ends, reached = find_design_points(limit_state, origins, threshold)
    centres = States(origins.components, np.zeros_like(origins.white))
    inside = limit_state(centres) > threshold
    white = np.where(inside[:, None], 0, ends.white)
    axes = np.where(inside[:, None], _unit_gradients(limit_state, centres)[0], space.unwhiten(ends.components, white))
    shares = np.where(
        np.repeat(pinned, space.sizes, axis=1), space.indicators(ends.components), _common_shares(space, found)
    )
    distance = np.linalg.norm(white, axis=1)
    left: Mask = (reached | inside) & (distance < _FARTHEST_SIGMAS)
    proposals = []
    for row in np.argsort(distance):
        if left[row]:
            proposals.append(Proposal(axes[row], float(not inside[row]), shares[row]))
            left &= np.any(shares != shares[row], axis=1) | (np.linalg.norm(white - white[row], axis=1) > _SAME_POINT)
    return proposals


def around(limit_state: LimitState, found: States) -> list[Proposal]:
    """Proposals shaped like the found states, for regions that are curved, shell-like or in many pieces."""
    space = limit_state.space
    if not few_combinations(space):
        return [_shaped_like(limit_state, found, _common_shares(space, found))]
    chosen = space.indicators(found.components)
    combinations, which, counts = np.unique(chosen, axis=0, return_inverse=True, return_counts=True)
    commonest = [k for k in np.argsort(-counts)[:4] if counts[k] >= 16]
    return [_shaped_like(limit_state, found[which.ravel() == k], combinations[k]) for k in commonest]


def _shaped_like(limit_state: LimitState, found: States, shares: Array) -> Proposal:
    """Mean and spread are fitted only where the gradients point (Uribe and others, 2021): the rest is noise."""
    gradients, white = _unit_gradients(limit_state, found)
    axis = gradients.mean(axis=0)
    shifts = limit_state.space.whiten(found.components, np.tile(axis, (len(found), 1)))
    reach = float(np.sum(shifts * found.white) / max(np.sum(shifts**2), 1e-3 * len(found)))
    _, strengths, basis = np.linalg.svd(white, full_matrices=False)
    basis, offsets = basis[strengths**2 > 2e-3 * len(found)], found.white - reach * shifts
    if len(basis) > len(found) / _STATES_A_DIRECTION:
        # The gradients point every way, as on a shell, and so few states can measure only one spread for all ways.
        return Proposal(axis, reach, shares, basis[:0], np.zeros(0), max(float(np.mean(offsets**2)), 0.3) ** 0.5)
    variances = np.mean((offsets @ basis.T) ** 2, axis=0)
    # Directions that the gradients favour equally have one spread, which is then known far better.
    logs = np.log(strengths[: len(basis)])
    alike = np.exp(-(np.subtract.outer(logs, logs) ** 2) / 0.1)
    variances = alike @ variances / alike.sum(axis=1)
    return Proposal(axis, reach, shares, basis, np.sqrt(np.maximum(1.1 * variances, 0.3)))


def allocate(shares: Array, points: int) -> Ints:
    """Points of each replicate for each proposal: powers of two, as Sobol nets need, and none for a tiny share."""
    wanted = shares / shares.sum() * points / REPLICATES
    return np.where(wanted < 0.25, 0, 2 ** np.round(np.log2(np.maximum(wanted, 1)))).astype(np.int64)


def draw(
    limit_state: LimitState, proposals: Sequence[Proposal], counts: Ints, rng: np.random.Generator
) -> tuple[Sample, Ints]:
    """A sample with counts[j] points of each replicate from proposal j, and the proposal that gave each row."""
    space, used = limit_state.space, np.flatnonzero(counts)
    proposals, counts = [proposals[j] for j in used.tolist()], counts[used]
    source = np.repeat(np.arange(len(counts)), counts * REPLICATES)
    net_sizes = np.repeat(counts, REPLICATES)
    white, uniform = quasi_random(net_sizes, space.width, len(space.mixtures), rng)
    components = space.pick(uniform, np.array([proposal.shares for proposal in proposals])[source])
    axes = space.whiten(components, np.array([proposal.axis for proposal in proposals])[source])
    # Householder's reflection turns the first coordinate onto the axis.
    mirror = axes / np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-100)
    mirror[:, 0] += np.where(mirror[:, 0] < 0, -1, 1)
    white -= mirror * (2 * np.einsum("ij,ij->i", mirror, white) / np.einsum("ij,ij->i", mirror, mirror))[:, None]
    for j, proposal in enumerate(proposals):
        rows = slice(*np.searchsorted(source, [j, j + 1]))
        if proposal.basis is not None and proposal.stretch is not None:
            along = white[rows] @ proposal.basis.T * (proposal.stretch - proposal.rest)
            white[rows] = proposal.rest * white[rows] + along @ proposal.basis
        white[rows] += proposal.reach * axes[rows]
    states = States(components, white)
    weights, values = np.empty((2, len(states)))
    for rows in row_chunks(len(states), max(space.width, len(proposals)), cells=1_000_000):
        blend = special.logsumexp(_log_ratios(space, proposals, states[rows]) + np.log(counts * REPLICATES), axis=1)
        weights[rows], values[rows] = np.exp(-blend), limit_state(states[rows])
    return Sample(states, values, weights, np.repeat(np.arange(len(net_sizes)) % REPLICATES, net_sizes)), used[source]


def _log_ratios(space: StateSpace, proposals: Sequence[Proposal], states: States) -> Array:
    """log(proposal's density / inputs' density), (states, proposals)."""
    tilts = np.array([proposal.reach * proposal.axis for proposal in proposals])
    by_component, rest = space.variances(tilts)
    odds = np.log(np.maximum([proposal.shares for proposal in proposals], 1e-300) / space.weights)
    ratios = space.deviations(states) @ tilts.T + space.indicators(states.components) @ (odds - by_component / 2).T
    for j, proposal in enumerate(proposals):
        if proposal.basis is not None and proposal.stretch is not None:
            shifts = space.whiten(states.components, np.tile(tilts[j], (len(states), 1)))
            offsets, others = states.white - shifts, space.width - len(proposal.basis)
            squares = (offsets @ proposal.basis.T) ** 2 @ (proposal.rest**-2 - proposal.stretch**-2)
            squares += np.einsum("ij,ij->i", offsets, offsets) * (1 - proposal.rest**-2)
            ratios[:, j] += squares / 2 - np.log(proposal.stretch).sum() - others * np.log(proposal.rest)
    return np.asarray(ratios - rest / 2)
