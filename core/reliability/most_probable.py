"""The one design point of greatest density, among all combinations of the mixtures' components."""

import math
from functools import partial

import numpy as np
from scipy import special

from core.arrays import Array, fresh_rng
from core.reliability.design_points import few_combinations, find_design_points, starts
from core.reliability.limit_state import LimitState
from core.reliability.states import States, StateSpace
from core.reliability.subset import subset_simulation

FARTHEST_SIGMAS = 12.0
_MOST_SWAPS = 128
_ROUNDS = 6


def _pull(space: StateSpace, states: States) -> Array:
    """The gradient in u of minus the log density, to which every component adds where they overlap."""
    latent, slopes = space.latent(states), np.zeros_like(states.white)
    pull = states.white.copy()
    for group, columns in space.mixtures:
        shares = special.softmax(group.component_logpdf(latent[:, columns]), axis=1)
        for share, mean, inverse in zip(shares.T, group.means, group.inverse_factors, strict=True):
            slopes[:, columns] += share[:, None] * ((latent[:, columns] - mean) @ inverse.T @ inverse)
        pull[:, columns] = 0
    return pull + space.whiten(states.components, slopes)


def _best(state: LimitState, origins: States, threshold: float) -> tuple[States, float]:
    """The most probable end of the searches from `origins`, and its log density: −inf if none gets there."""
    space = state.space
    ends, reached = find_design_points(state, origins, threshold, pull=partial(_pull, space), steps=60, tolerance=1e-5)
    reached &= np.linalg.norm(ends.white, axis=1) < FARTHEST_SIGMAS
    densities = np.where(reached, space.joint.latent_logpdf(space.latent(ends)[:, :-1]), -np.inf)
    return ends[np.argmax(densities, keepdims=True)], float(densities.max())


def _neighbours(state: LimitState, best: States) -> States:
    """Other combinations of components to try: the best by a linear estimate, and the likeliest single swaps."""
    space, gradient = state.space, state.gradient(best)
    white = space.whiten(best.components, gradient)
    tilt = gradient * np.sum(best.white * white) / max(np.sum(white**2), 1e-100)
    widths = np.concatenate([np.log(np.einsum("kii->ki", group.factors)).sum(axis=1) for group, _ in space.mixtures])
    merits = np.log(space.weights) - widths + space.means @ tilt[0] + space.variances(tilt)[0][0] / 2
    gains = merits - np.repeat(merits[best.components[0] + space.offsets], space.sizes)
    swaps = np.argsort(-gains)[:_MOST_SWAPS]
    mixture = np.searchsorted(space.offsets, swaps, side="right") - 1
    components = np.tile(best.components, (len(swaps), 1))
    components[np.arange(len(swaps)), mixture] = swaps - space.offsets[mixture]
    # The k most promising swaps together, for each k.
    together = np.tile(best.components, (max(int(np.sum(gains[swaps] > 0)), 1), 1))
    for k in reversed(range(len(together))):
        together[k:, mixture[k]] = components[k, mixture[k]]
    components = np.vstack([components, together])
    return States(components, np.tile(best.white, (len(components), 1)))


def most_probable(state: LimitState, threshold: float) -> States | None:
    """One state; None if the model does not reach the threshold within about 12 sigma."""
    space, rng = state.space, fresh_rng()
    sample = subset_simulation(space, state, rng, threshold=threshold)
    best, density = _best(state, starts(space, sample.near(threshold, 128, rng), rng)[0], threshold)
    for _ in range(0 if few_combinations(space) else _ROUNDS):
        other, other_density = _best(state, _neighbours(state, best), threshold)
        if other_density <= density + 1e-6:
            break
        best, density = other, other_density
    return best if math.isfinite(density) else None
