"""A model's main effects, and the part of it whose variance can be shared out exactly."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from core.answers.response import Response
from core.arrays import Array, Ints, Mask, row_chunks, safe_std
from core.inputs import Group, Joint
from core.polynomials.polynomial import Polynomial, Terms
from core.reliability.sample import even_chips, even_states
from core.reliability.states import StateSpace
from core.surrogates.moments import series
from core.surrogates.solvers.entrants import order_the_tails_allow

_MOST_TERMS = 300
_PROJECTED_ORDER = 6
# As many points as this hold each projected coefficient at 0, which tames powers that only a few far points reach.
_RIDGE = 30.0


def main_effects(polynomial: Polynomial, joint: Joint) -> tuple[Array, Array]:
    """The mean of the model given one input, the others being drawn independently from their own marginals.

    Returns its coefficients (inputs, order) on each input's orthonormal polynomials of degree 1, 2, ...,
    and each ridge's mean second derivative. Cumulants of independent inputs add, so both are exact.
    """
    order = max(polynomial.order, 1)
    effects, curvatures = np.zeros((joint.size, order)), np.zeros(len(polynomial.directions))
    effects[:, 0] = polynomial.linear
    terms = polynomial.terms
    alone = np.count_nonzero(terms.degrees, axis=1) == 1
    np.add.at(effects, (terms.inputs[alone, 0], terms.degrees[alone, 0] - 1), polynomial.coefficients[alone])
    if not polynomial.ridges.size:
        return effects, curvatures
    top = polynomial.ridges.shape[1] + 1
    expansions = joint.recurrence(top).power_expansions(top)
    factorials, powers = special.factorial(np.arange(top + 1)), np.zeros((joint.size, top + 1))
    cumulants = series.logarithm(expansions[:, :, 0] / factorials)
    for rows in row_chunks(len(curvatures), joint.size * top):
        along = np.polynomial.polynomial.polyvander(polynomial.directions[rows], top)
        own = along * cumulants
        of_all = series.exponential(own.sum(axis=1)) * factorials
        of_others = series.exponential(own.sum(axis=1, keepdims=True) - own) * factorials
        for k, weights in enumerate(polynomial.ridges[rows].T, start=2):
            curvatures[rows] += k * (k - 1) * weights * of_all[:, k - 2]
            for j in range(1, k + 1):
                powers[:, j] += math.comb(k, j) * weights @ (along[..., j] * of_others[..., k - j])
    effects[:, :top] += np.einsum("ij,ijk->ik", powers, expansions)[:, 1:]
    return effects, curvatures


def _additive(model: Callable[[Array], Array], joint: Joint, points: int) -> Polynomial:
    """The main effects of any model, by projecting it on each input's polynomials with the inputs drawn apart."""
    order, rng = order_the_tails_allow(joint, _PROJECTED_ORDER), np.random.default_rng(0)
    z = even_chips(StateSpace(joint), points, rng)
    for _, columns in joint.blocks:
        z[:, columns] = rng.permuted(z[:, columns], axis=0)
    left, recurrence = model(z), joint.recurrence(order)
    left, effects = left - left.mean(), np.zeros((joint.size, order))
    # One input after the other, and twice over, so that each is measured without the others' noise.
    for column in [*range(joint.size)] * 2:
        table = recurrence.select(np.array([column])).values(z[:, [column]], order)[1:, 0]
        step = np.linalg.solve(table @ table.T + _RIDGE * np.eye(order), table @ left)
        effects[column] += step
        left -= step @ table
    terms = Terms.of([((column, degree + 1),) for column in range(joint.size) for degree in range(order)])
    return Polynomial.of_terms(0.0, terms, effects.ravel(), recurrence)


def latent_variance(group: Group, slopes: Array) -> float:
    """Of slopes·v."""
    means = group.means @ slopes
    return float(group.weights @ (group.covariances @ slopes @ slopes + (means - group.weights @ means) ** 2))


@dataclass(frozen=True)
class ControlVariate:
    """A model, divided by its spread `unit`, as a known part, and a remainder that has to be sampled.

    The known part is `free`, an orthonormal expansion in the inputs that depend on no others, plus `slopes`·v in
    the dependent `blocks`. It serves as a control variate: a model that is all known part needs no sampling.
    `remainder` is the variance of the rest, and `weights` (inputs,) say where sampling it matters most.
    """

    response: Response
    unit: float
    model: Callable[[Array], Array]
    effects: Array
    free: Polynomial
    slopes: Array
    blocks: list[tuple[Group, slice]]
    variance: float
    remainder: float
    weights: Array

    @classmethod
    def of(cls, response: Response, rng: np.random.Generator) -> "ControlVariate | None":
        """None if the model has one value in all of the sample."""
        space, joint = response.space, response.space.joint
        polynomial = response.fit.polynomial if response.is_as_fitted else None
        latent = space.latent(even_states(space, response.points, rng))[:, :-1]
        z = space.inputs(latent)
        values = response.fit.link.clip(response.model(z))
        centre, spread = float(values.mean()), safe_std(values)
        if not spread:
            return None

        def model(z: Array) -> Array:
            return (response.fit.link.clip(response.model(z)) - centre) / spread

        blocks = [(group, columns) for group, columns in joint.blocks if group.size > 1]
        dependent = np.bincount(joint.group_of)[joint.group_of] > 1
        smooth = (
            polynomial.scaled(1 / spread, -centre / spread) if polynomial else _additive(model, joint, response.points)
        )
        effects, curvatures = main_effects(smooth, joint)
        free = _free_part(smooth, joint, effects * ~dependent[:, None], curvatures, dependent)
        gradients = space.chain(latent[:1024], smooth.gradient(z[:1024]))
        slopes = gradients.mean(axis=0) * dependent
        known = free(z) + latent @ slopes
        known_variance = free.linear @ free.linear + free.coefficients @ free.coefficients
        known_variance += sum(latent_variance(group, slopes[columns]) for group, columns in blocks)
        left = gradients - space.chain(latent[:1024], free.gradient(z[:1024])) - slopes
        weights = np.sqrt(np.sqrt(np.mean(left**2, axis=0) * np.mean(gradients**2, axis=0)))
        if not polynomial:  # what is left has no gradient to go by
            own = response.event.gradient(z[:1024]) * (response.margin.unit / spread)
            weights = np.sqrt(np.mean(gradients**2, axis=0)) + np.sqrt(np.mean(own**2, axis=0))
        for _, columns in blocks:  # an input that the model ignores can still matter through the others
            weights[columns] = (weights[columns] + weights[columns].mean()) / 2
        remainder = float(np.var((values - centre) / spread - known))
        variance = float(known_variance + 1 - known.var())
        return cls(response, spread, model, effects, free, slopes, blocks, variance, remainder, weights + 1e-9)

    @property
    def evaluations(self) -> int:
        """How many evaluations of the model the remainder deserves."""
        if self.remainder < 1e-11:
            return 0
        return int(
            12
            * max(self.response.points, self.response.space.width * 16)
            * np.clip(8 * math.sqrt(self.remainder), 0.1, 1)
        )

    def free_shares(self, player_of: Ints, players: int) -> tuple[Array, Array, Array]:
        """The variance of `free` for each set of inputs: its own, that of all terms it is in, and its Shapley share."""
        alone = np.bincount(player_of, self.free.linear**2, minlength=players).astype(np.float64)
        total, shapley = alone.copy(), alone.copy()
        for factors, coefficient in zip(self.free.terms.factors(), self.free.coefficients, strict=True):
            members = list({player_of[column] for column, _ in factors})
            alone[members] += coefficient**2 * (len(members) == 1)
            total[members] += coefficient**2
            shapley[members] += coefficient**2 / len(members)
        return alone, total, shapley


def _free_part(model: Polynomial, joint: Joint, effects: Array, curvatures: Array, dependent: Mask) -> Polynomial:
    """The largest main effects, pair interactions and product terms among the independent inputs."""
    found: dict[tuple[tuple[int, int], ...], float] = {}
    for factors, coefficient in zip(model.terms.factors(), model.coefficients.tolist(), strict=True):
        if len(factors) > 1 and not any(dependent[column] for column, _ in factors):
            found[factors] = found.get(factors, 0.0) + coefficient
    directions = model.directions * ~dependent
    pairs = np.triu((directions.T * curvatures) @ directions, 1)
    for i, j in _largest(pairs):
        found[(i, 1), (j, 1)] = found.get(((i, 1), (j, 1)), 0.0) + pairs[i, j]
    found |= {((i, k + 2),): effects[i, k + 1] for i, k in _largest(effects[:, 1:])}
    kept = sorted((key for key in found if abs(found[key]) > 1e-9), key=lambda key: -abs(found[key]))[:_MOST_TERMS]
    coefficients, recurrence = np.array([found[key] for key in kept]), joint.recurrence(effects.shape[1])
    no_ridges = np.zeros((0, joint.size)), np.zeros((0, 0))
    return Polynomial(0.0, effects[:, 0], *no_ridges, Terms.of(kept), coefficients, recurrence)


def _largest(table: Array) -> list[tuple[int, int]]:
    sizes = np.abs(table).ravel()
    places = np.argpartition(-sizes, _MOST_TERMS)[:_MOST_TERMS] if len(sizes) > _MOST_TERMS else np.arange(len(sizes))
    return [divmod(int(place), table.shape[1]) for place in places if sizes[place]]
