"""Points that look for a way to fail which starts beyond all the results, like one transistor leaving saturation.

No model foresees one, so these go by the inputs alone: an ordinary point, with one input pushed far out.
"""

from dataclasses import replace

import numpy as np

from core.arrays import Array, Mask
from core.tails.space import Space

_MOST_INPUTS = 100
_MOST_SIGMAS = 6.0
_LEAST_GAP = 0.4


def probes(space: Space, taken: Array, good: Mask, sigma: float, rng: np.random.Generator) -> Array:
    """z for each input and side that no `good` point of those `taken` has followed to `sigma`, the least known first.

    Where a point further out gave no good result, the probe goes half way to it, and so closes in on the edge.
    """
    joint, size = space.joint, space.joint.size
    if size > _MOST_INPUTS:
        return np.zeros((0, size))
    states, sides = space.draw(2 * size, rng), np.vstack([np.eye(size), -np.eye(size)])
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
