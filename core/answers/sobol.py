"""Sobol indices (Sobol, 2001), which have their usual meaning only between independent clusters of inputs."""

import numpy as np
from scipy import sparse

from core.answers.effects import ControlVariate, latent_variance
from core.arrays import Array, Ints
from core.inputs import Joint
from core.reliability.sample import REPLICATES, quasi_random


def clusters(joint: Joint, player_of: Ints) -> Ints:
    """Each input's cluster. Inputs are together if they share a group or a set."""
    groups = len(joint.groups)
    size = groups + joint.size
    links = sparse.coo_array((np.ones(joint.size), (joint.group_of, groups + player_of)), shape=(size, size))
    return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1][joint.group_of], dtype=np.int64)


def sobol_effects(control: ControlVariate, cluster_of: Ints, rng: np.random.Generator) -> tuple[Array, Array]:
    """First-order and total effects (replicates, clusters), in the units of `control.variance`."""
    count = int(cluster_of.max()) + 1
    if count == 1:
        return np.full((REPLICATES, 1), control.variance), np.full((REPLICATES, 1), control.variance)
    known = np.array(control.free_shares(cluster_of, count)[:2])
    for group, columns in control.blocks:
        known[:, cluster_of[columns.start]] += latent_variance(group, control.slopes[columns])
    first, total = known[:, None] + (
        _remainder(control, cluster_of, rng) if control.evaluations else np.zeros((REPLICATES, 1))
    )
    return first, total


def _remainder(control: ControlVariate, cluster_of: Ints, rng: np.random.Generator) -> Array:
    """Two points swap one cluster. Half the product of their changes estimates its first-order effect, and half the
    square of either its total effect. Returns what the model adds to its known part: (2, replicates, clusters).
    """
    space, joint = control.response.space, control.response.space.joint
    weights = np.bincount(cluster_of, control.weights)
    wanted = weights / weights.sum() * control.evaluations / 4 / REPLICATES
    counts = (2 ** np.round(np.log2(np.clip(wanted, 1, control.response.points / REPLICATES)))).astype(int)
    normals, uniforms = quasi_random([counts.max()] * REPLICATES, 2 * joint.size, 2 * len(joint.blocks), rng)
    latent = np.vstack(list(map(joint.colour, np.split(normals, 2, axis=1), np.split(uniforms, 2, axis=1))))
    shape = (2, REPLICATES, -1, joint.size)
    z, latent = space.inputs(latent).reshape(shape), latent.reshape(shape)

    def evaluate(points: Array) -> Array:
        flat = points.reshape(-1, joint.size)
        return np.array([control.model(flat), control.free(flat)]).reshape(2, *points.shape[:-1])

    unswapped, effects = evaluate(z), np.zeros((2, REPLICATES, len(counts)))
    for cluster, count in enumerate(counts):
        columns = np.flatnonzero(cluster_of == cluster)
        swapped = z[:, :, :count].copy()
        swapped[..., columns] = z[::-1, :, :count][..., columns]
        model, known = evaluate(swapped) - unswapped[..., :count]
        linear = latent[:, :, :count][..., columns] @ control.slopes[columns]
        known += linear[::-1] - linear
        effects[0, :, cluster] = np.mean(known[0] * known[1] - model[0] * model[1], axis=1) / 2
        effects[1, :, cluster] = np.mean(model**2 - known**2, axis=(0, 2)) / 2
    return effects
