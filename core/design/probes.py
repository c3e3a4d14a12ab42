"""Points that look for a way to fail which starts beyond all the results, like one transistor leaving saturation.

No model foresees one, so these go by the inputs alone: an ordinary point, with one input pushed far out, or
one of the few combinations of inputs that move a response which has already proved rough.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Array, Ints, Mask
from core.events import Event
from core.inputs import Joint
from core.reliability.states import StateSpace
from core.surrogates.surrogate import Surrogate

_MOST_INPUTS = 100
_MOST_SIGMAS = 6.0
_LEAST_GAP = 0.4
_DIRECTIONS = 3
_POOL = 1000
# In standard deviations of each input.
_BESIDE = 0.15


def _active_directions(space: StateSpace, event: Event, z: Array) -> Array:
    """The principal directions of the gradients at z (Constantine, Dow and Wang, 2014), and their diagonals."""
    gradients = space.chain(space.joint.to_latent(z), event.gradient(z))
    main = np.linalg.svd(gradients, full_matrices=False)[2][:_DIRECTIONS]
    first, second = np.triu_indices(len(main), 1)
    return np.vstack([main, (main[first] + main[second]) / 2**0.5, (main[first] - main[second]) / 2**0.5])


def probes(
    space: StateSpace, rough: Sequence[Event], taken: Array, good: Mask, sigma: float, rng: np.random.Generator
) -> Array:
    """z for each direction that no `good` point of those `taken` has followed to `sigma`, the least known first.

    Where a point further out gave no good result, the probe goes half way to it, and so closes in on the edge.
    """
    joint, size = space.joint, space.joint.size
    inputs = np.eye(size)[[not joint.groups[group].levels and size <= _MOST_INPUTS for group in joint.group_of]]
    sides = np.vstack([*(_active_directions(space, each, taken[good]) for each in rough), inputs])
    if not len(sides):
        return np.zeros((0, size))
    states, sides = space.draw(2 * len(sides), rng), np.vstack([sides, -sides])
    axes = space.whiten(states.components, np.pad(sides, ((0, 0), (0, 1))))
    spreads = np.linalg.norm(axes, axis=1)
    now = np.sum(space.latent(states)[:, :-1] * sides, axis=1)
    goals = now + min(sigma, _MOST_SIGMAS) * spreads - np.sum(states.white * axes, axis=1)
    reached = joint.to_latent(taken) @ sides.T
    safe, bad = reached[good].max(axis=0, initial=0), reached[~good]
    blamed = (bad == bad.max(axis=1, keepdims=True)) & (bad > safe)
    edges = np.where(blamed, bad, np.inf).min(axis=0, initial=np.inf)
    goals = np.minimum(goals, (safe + edges) / 2)
    gaps = (goals - safe) * np.where(np.isfinite(edges), 3, 1)
    states = replace(states, white=states.white + ((goals - now) / spreads**2)[:, None] * axes)
    return joint.from_latent(space.latent(states[np.argsort(-gaps)[: np.sum(gaps > _LEAST_GAP)]])[:, :-1])


def beside_outliers(joint: Joint, outliers: Ints, taken: Array, rng: np.random.Generator) -> Array:
    """A point close to each of these rows of `taken`, until two have followed it: a glitch will not come back."""
    latent = joint.to_latent(taken)
    radius = 3 * _BESIDE * np.sqrt(joint.size)
    lone = [row for row in outliers if np.sum(np.linalg.norm(latent[row + 1 :] - latent[row], axis=1) < radius) < 2]
    # A little further out too, as a real failure goes on that way.
    return joint.from_latent(
        (1 + _BESIDE / 2) * latent[lone[:2] * 2] + _BESIDE * joint.sample_latent(2 * len(lone[:2]), rng)
    )


def into_gaps(joint: Joint, surrogates: Sequence[Surrogate], count: int, rng: np.random.Generator) -> Array:
    """Random points, which fill any gap. The deepest of a pool leads them, to reach a rare level."""
    pool = joint.sample(_POOL, rng)
    for group, columns in joint.blocks:
        if group.levels:
            pool[:, columns] = rng.choice(group.means, _POOL)
    depth = sum(piece.gaps.variance(pool) for fit in surrogates for piece in fit.model.pieces)
    return np.vstack([pool[np.argmax(depth)], joint.sample(count - 1, rng)])
