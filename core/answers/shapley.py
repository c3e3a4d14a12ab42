"""Shapley effects (Owen, 2014): the variance that learning an input explains, averaged over all orders of learning.

A player is one input or a set of them. Each function gives a row for each independent replicate.
"""

import numpy as np
from scipy import linalg

from core.answers.conditionals import Revealed, ordered_factors, rankings
from core.answers.effects import ControlVariate, latent_variance
from core.arrays import Array, Ints
from core.inputs import Group
from core.reliability.sample import REPLICATES, quasi_random

# Microseconds of work for one replicate of a block's linear part, for each point of the response's samples.
_LINEAR_WORK = 3
_PLAYERS_AN_ORDER = 20
_MOST_CELLS = 1_000_000


def shapley_effects(control: ControlVariate, player_of: Ints, rng: np.random.Generator) -> Array:
    """(replicates, players), in the units of `control.variance`."""
    players = int(player_of.max()) + 1
    effects = np.tile(control.free_shares(player_of, players)[2], (REPLICATES, 1))
    work = _LINEAR_WORK * max(control.response.points, 16384) / max(len(control.blocks), 1)
    for group, columns in control.blocks:
        members, member_of = np.unique(player_of[columns], return_inverse=True)
        effects[:, members] += _linear_effects(group, control.slopes[columns], member_of, work, rng)
    if control.evaluations:
        effects += [_remainder_effects(control, player_of, rng) for _ in range(REPLICATES)]
    return effects


def _order_microseconds(group: Group) -> float:
    return len(group.weights) * (60 + 0.01 * group.size**2 + 1.5e-5 * group.size**3)


def _linear_effects(group: Group, slopes: Array, player_of: Ints, work: float, rng: np.random.Generator) -> Array:
    """Of slopes·v in one group, whose conditional means have closed forms."""
    players, variance = int(player_of.max()) + 1, latent_variance(group, slopes)
    if players == 1 or variance < 1e-20:
        return np.full((REPLICATES, players), variance / players)
    wanted = max(int(work / 2 / _order_microseconds(group)), 6)
    effects = np.zeros((REPLICATES, players))
    for row in effects:
        ranks = rankings(players, wanted, rng)
        orders = np.argsort(ranks[:, player_of], axis=1, kind="stable")
        if len(group.weights) > 1:
            count = 2 ** int(np.clip(np.log2(work / 0.03 / len(orders) / group.means.size), 5, 14))
            normal, uniform = quasi_random([count], group.size, 1, rng)
            latent = group.colour(normal, uniform[:, 0])
            gains = [np.mean(np.diff(Revealed(group, order, latent).expected(slopes)) ** 2, axis=0) for order in orders]
        elif players == group.size > 6:
            orders = np.array([rng.permutation(players) for _ in range(wanted // 3)])
            gains = [_gains_at_every_place(ordered_factors(group, order)[0], slopes[order]) for order in orders]
        else:
            gains = [(slopes[order] @ ordered_factors(group, order)[0]) ** 2 for order in orders]
        row += np.bincount(player_of[orders].ravel(), np.ravel(gains))
    return np.asarray(effects * variance / effects.sum(axis=1, keepdims=True))


def _gains_at_every_place(factor: Array, slopes: Array) -> Array:
    """For normal inputs in one order: each one's gain, summed over all the places that it could be moved to.

    Moved earlier, it gains its conditional covariance with the output, squared, over its conditional variance.
    Moved later, it gains its regression coefficient, squared, over its conditional precision.
    """
    white = slopes @ factor
    backwards = factor[:, ::-1]
    earlier = np.cumsum(backwards * white[::-1], axis=1) ** 2 / np.maximum(np.cumsum(backwards**2, axis=1), 1e-300)
    inverse = np.tril(linalg.solve_triangular(factor, np.eye(len(factor)), lower=True, check_finite=False))
    later = np.cumsum(inverse * white[:, None], axis=0) ** 2 / np.maximum(np.cumsum(inverse**2, axis=0), 1e-300)
    return np.asarray(earlier.sum(axis=1) + np.tril(later, -1).sum(axis=0))


def _chances(control: ControlVariate, player_of: Ints) -> Array:
    """How often an order evaluates each player: with many players, those that matter little are mostly skipped."""
    weights = np.bincount(player_of, control.weights)
    if len(weights) <= 3 * _PLAYERS_AN_ORDER:
        return np.ones(len(weights))
    return np.asarray(np.minimum(_PLAYERS_AN_ORDER * (0.75 * weights / weights.sum() + 0.25 / len(weights)), 1))


def _remainder_effects(control: ControlVariate, player_of: Ints, rng: np.random.Generator) -> Array:
    """What the whole model gains over its known part.

    A player's gain is E[(change in the conditional mean)²]. The product of two independent estimates of that change
    has no bias, and noise in proportion to the player's own effect.
    """
    space, joint = control.response.space, control.response.space.joint
    chances = _chances(control, player_of)
    players, evaluations = len(chances), control.evaluations / REPLICATES
    cost = 2 * min(players + 1, 2 * chances.sum())
    overhead = 500 + sum(2 * _order_microseconds(group) for group, _ in control.blocks)
    wanted = min(evaluations / cost / 2, _LINEAR_WORK * max(control.response.points, 32768) / overhead)
    ranks = rankings(players, max(int(wanted), 4), rng)
    count = 2 ** max(0, round(np.log2(min(evaluations / cost, _MOST_CELLS / joint.size) / len(ranks))))
    normals, uniforms = quasi_random([count] * len(ranks), 3 * joint.size, 3 * len(joint.blocks), rng)
    # Axis 0: the points themselves, then two independent draws of whatever is not yet known.
    normals, uniforms = np.stack(np.split(normals, 3, axis=1)), np.stack(np.split(uniforms, 3, axis=1))
    latents = np.stack([joint.colour(normal, uniform) for normal, uniform in zip(normals, uniforms, strict=True)])
    gains = np.zeros(players)
    for index, rank in enumerate(ranks):
        chosen, rows = np.flatnonzero(rng.random(players) < chances), slice(index * count, (index + 1) * count)
        if not len(chosen):
            continue
        known = np.union1d(rank[chosen], rank[chosen] + 1)
        places, base = rank[player_of], np.tile(latents[0, rows], (2, 1))
        latent = np.where((places < known[:, None])[:, None], base, latents[1:, rows].reshape(base.shape))
        for block, (group, columns) in enumerate(joint.blocks):
            if group.size > 1:
                order = np.argsort(places[columns], kind="stable")
                counts, which = np.unique(np.searchsorted(places[columns][order], known), return_inverse=True)
                fresh = normals[1:, rows, columns].reshape(-1, group.size), uniforms[1:, rows, block].ravel()
                latent[:, :, columns] = Revealed(group, order, base[:, columns]).completed(counts, *fresh)[which]
        latent = latent.reshape(-1, joint.size)
        z, before = space.inputs(latent), np.searchsorted(known, rank[chosen])
        for sign, values in ((1, control.model(z)), (-1, control.free(z) + latent @ control.slopes)):
            changes = np.diff(values.reshape(len(known), 2, count), axis=0)[before]
            gains[chosen] += sign * np.mean(changes[:, 0] * changes[:, 1], axis=1) / chances[chosen]
    return gains / len(ranks)
