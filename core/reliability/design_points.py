"""The most probable states at which a limit state equals a threshold (design points), from many starts at once."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from core.arrays import Array, Ints, Mask
from core.reliability.limit_state import LimitState
from core.reliability.states import States, StateSpace

# With no more combinations of components than this, each is searched on its own.
FEW_COMBINATIONS = 48
_MOST_FORCED = 96
_FARTHEST = 40.0


def few_combinations(space: StateSpace) -> bool:
    return math.prod(space.sizes.tolist()) <= FEW_COMBINATIONS


def starts(space: StateSpace, found: States, rng: np.random.Generator) -> tuple[States, Mask]:
    """Where to search from: some states already `found` near the threshold, and others that they may have missed.

    Those are random directions, and every combination of components or, if there are too many, every component
    that is scarce among the found. The mask (starts, mixtures) marks the components that a start stands for.
    """
    found = found[rng.permutation(len(found))]
    count = len(space.mixtures)
    if few_combinations(space):
        combinations = list(itertools.product(*map(range, space.sizes)))
        forced = np.array(combinations, dtype=np.int64).reshape(len(combinations), count)
        forced = np.tile(forced, (max(1, 12 // len(forced)), 1))
        pinned = np.ones(forced.shape, dtype=bool)
    else:
        scarce = np.flatnonzero(space.indicators(found.components).mean(axis=0) < 0.03)
        scarce = scarce[np.argsort(-space.weights[scarce])][:_MOST_FORCED]
        mixture = np.searchsorted(space.offsets, scarce, side="right") - 1
        forced = found.components[rng.integers(len(found), size=len(scarce) + 8)]
        pinned = np.zeros(forced.shape, dtype=bool)
        forced[np.arange(len(scarce)), mixture] = scarce - space.offsets[mixture]
        pinned[np.arange(len(scarce)), mixture] = True
    directions = rng.standard_normal((len(forced), space.width)) * min(2.5, 1 + 4 / math.sqrt(space.width))
    seen = found[:24]
    states = States.join([seen, States(forced, directions), States(forced, -directions)])
    return states, np.vstack([np.full(seen.components.shape, few_combinations(space)), pinned, pinned])


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", a, b))


def _surface(limit_state: LimitState, states: States, threshold: float) -> tuple[Array, Array]:
    """The unit normal in white coordinates, and how far along it a linear limit state would meet the threshold."""
    gradient = limit_state.space.whiten(states.components, limit_state.gradient(states))
    slope = np.maximum(np.linalg.norm(gradient, axis=1), 1e-100)
    return gradient / slope[:, None], (threshold - limit_state(states)) / slope


def find_design_points(
    limit_state: LimitState,
    states: States,
    threshold: float,
    *,
    pull: Callable[[States], Array] | None = None,
    steps: int = 25,
    tolerance: float = 1e-3,
) -> tuple[States, Mask]:
    """Slides each state along the surface to a least |u|, or a least cost whose gradient in u is `pull`.

    Hasofer and Lind's iteration (1974), with Barzilai and Borwein's step (1988) along the surface, so that it also
    settles where that is sharply curved. The mask marks the states that end on the surface.
    """
    white, rate = states.white.copy(), np.ones(len(states))
    last_white, last_tangent = white.copy(), np.zeros_like(white)
    active: Ints = np.arange(len(states))
    for _ in range(steps):
        here = States(states.components[active], white[active])
        normal, gap = _surface(limit_state, here, threshold)
        force = pull(here) if pull else here.white
        tangent = force - _dot(force, normal)[:, None] * normal
        moved = here.white - last_white[active]
        moved -= _dot(moved, normal)[:, None] * normal
        bend = _dot(moved, tangent - last_tangent[active])
        rate[active] = np.where(bend > 0, np.clip(_dot(moved, moved) / np.maximum(bend, 1e-300), 0.01, 3), 1)
        last_white[active], last_tangent[active] = here.white, tangent
        step = np.clip(gap, -2, 2)[:, None] * normal - rate[active, None] * tangent
        white[active] = np.clip(here.white + step, -_FARTHEST, _FARTHEST)
        active = active[np.maximum(np.abs(gap), np.linalg.norm(tangent, axis=1)) > tolerance]
        if not len(active):
            break
    for _ in range(4):
        normal, gap = _surface(limit_state, States(states.components, white), threshold)
        white += np.clip(gap, -1, 1)[:, None] * normal
    return States(states.components, white), np.abs(gap) < 10 * tolerance
