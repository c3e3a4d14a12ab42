"""Mean and variance of any Polynomial, by the cheapest method that is exact."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import special

from core.arrays import Array, Ints, Mask, row_chunks
from core.inputs import Group, Joint
from core.inputs.recurrence import normal_grid
from core.polynomials.polynomial import Polynomial, Terms
from core.surrogates.moments import series
from core.surrogates.moments.ridges import Ridges, ridge_moments, split_mixtures
from core.surrogates.moments.sampled import Moments, sampled_moments

# Nodes times the polynomial's size.
MAX_QUADRATURE_WORK = 2e7
# Passes over a pair of ridges: about ten seconds.
MAX_RIDGE_WORK = 1e10
MAX_ROUNDING = 1e-5


def polynomial_moments(polynomial: Polynomial, joint: Joint) -> Moments:
    """Sampled only where no closed form exists (a copula), or it would take too long or lose its digits."""
    degrees = _degrees(polynomial)
    copulas = [columns for group, columns in joint.blocks if group.is_copula]
    if polynomial.order > 1 and any(degrees[columns].any() for columns in copulas):
        return sampled_moments(polynomial, joint)
    if polynomial.order > 2 and (integrated := _by_quadrature(polynomial, joint, degrees)):
        return integrated
    # Products over inputs that are each a group alone are orthonormal as they stand.
    terms, alone = polynomial.terms, np.bincount(joint.group_of)[joint.group_of] == 1
    plain = np.all(alone[terms.inputs] | (terms.degrees == 0), axis=1)
    tangled, plain = np.flatnonzero(~plain), np.flatnonzero(plain)
    ridges = _as_ridges(replace(polynomial, terms=terms[tangled], coefficients=polynomial.coefficients[tangled]))
    if len(ridges.powers) ** 2 * len(split_mixtures(joint)[1]) * ridges.order**4 > MAX_RIDGE_WORK:
        return sampled_moments(polynomial, joint)
    moments, coefficients = ridge_moments(ridges, joint), polynomial.coefficients[plain]
    shared = coefficients @ _covariances(terms[plain], ridges, moments.derivatives, joint)
    variance = float(moments.variance + 2 * shared + coefficients @ coefficients)
    if moments.rounding > MAX_ROUNDING * variance:
        return sampled_moments(polynomial, joint)
    std = math.sqrt(max(variance, 0))
    return Moments(moments.mean, std, std_error=moments.rounding / (2 * std) if std else 0.0)


def _degrees(polynomial: Polynomial) -> Ints:
    """The highest power of each input."""
    degrees = np.where(polynomial.directions.any(axis=0), polynomial.ridges.shape[1] + 1, polynomial.linear != 0)
    np.maximum.at(degrees, polynomial.terms.inputs, polynomial.terms.degrees)
    return np.asarray(degrees, dtype=np.int64)


def _by_quadrature(polynomial: Polynomial, joint: Joint, degrees: Ints) -> Moments | None:
    """A Gauss rule over the inputs in use, if they are few. It keeps its digits at any order."""
    used = [
        (group, columns) for group, columns in zip(joint.groups, joint.columns, strict=True) if degrees[columns].any()
    ]
    work = math.log(1 + polynomial.ridges.size + polynomial.terms.inputs.size + joint.size)
    counts = [int(min(degrees[columns].sum(), polynomial.order)) + 1 for _, columns in used]
    for (group, columns), count in zip(used, counts, strict=True):
        work += np.count_nonzero(degrees[columns]) * math.log(count) + math.log(len(group.weights))
    if work > math.log(MAX_QUADRATURE_WORK):
        return None
    z, weights = np.zeros((1, joint.size)), np.ones(1)
    for (group, columns), count in zip(used, counts, strict=True):
        nodes, shares = _group_rule(group, degrees[columns] > 0, count)
        z, weights = np.repeat(z, len(shares), axis=0), np.outer(weights, shares).ravel()
        z[:, columns] = np.tile(nodes, (len(z) // len(shares), 1))
    values = polynomial(z)
    mean = float(weights @ values)
    return Moments(mean, float(np.linalg.norm(np.sqrt(weights) * (values - mean))))


def _group_rule(group: Group, used: Mask, count: int) -> tuple[Array, Array]:
    if group.size == 1:
        nodes, weights = group.recurrence(count).gauss_rule(0, count)
        return nodes[:, None], weights
    nodes, weights = normal_grid(int(used.sum()), count)
    z = np.zeros((len(group.weights), len(nodes), group.size))
    factors = np.linalg.cholesky(group.covariances[:, used][:, :, used])
    z[:, :, used] = group.means[:, None, used] + nodes @ factors.transpose(0, 2, 1)
    return z.reshape(-1, group.size), np.outer(group.weights, weights).ravel()


def _as_ridges(polynomial: Polynomial) -> Ridges:
    """Products become ridges by zᵅ = Σ_{v ≤ α} (−1)^|v| C(α, v) ((α/2 − v)·z)^|α| / |α|! (Kan, 2008)."""
    order, size = max(polynomial.order, 1), len(polynomial.linear)
    expansion = polynomial.recurrence.power_coefficients(int(polynomial.terms.degrees.max(initial=0)))
    monomials: dict[tuple[tuple[int, int], ...], float] = defaultdict(float)
    for factors, coefficient in zip(polynomial.terms.factors(), polynomial.coefficients, strict=True):
        for powers in itertools.product(*(range(degree + 1) for _, degree in factors)):
            pairs = list(zip(factors, powers, strict=True))
            weight = math.prod(expansion[i, degree, power] for (i, degree), power in pairs)
            monomials[tuple((i, power) for (i, _), power in pairs if power)] += coefficient * weight
    constant, linear = polynomial.constant + monomials.pop((), 0.0), polynomial.linear.copy()
    found: dict[tuple[tuple[int, float], ...], Array] = defaultdict(lambda: np.zeros(order + 1))
    for factors, coefficient in monomials.items():
        total = sum(power for _, power in factors)
        if total == 1:
            linear[factors[0][0]] += coefficient
            continue
        for steps in itertools.product(*(range(power + 1) for _, power in factors)) if coefficient else ():
            pairs = list(zip(factors, steps, strict=True))
            if direction := [(i, power / 2 - step) for (i, power), step in pairs if power != 2 * step]:
                weight = (-1) ** sum(steps) * math.prod(math.comb(power, step) for (_, power), step in pairs)
                lead = direction[0][1]
                key = tuple((i, value / lead) for i, value in direction)
                found[key][total] += coefficient * weight * lead**total / math.factorial(total)
    directions = np.zeros((len(found), size))
    for row, key in enumerate(found):
        for i, value in key:
            directions[row, i] = value
    own = np.pad(polynomial.ridges, ((0, 0), (2, order)))[:, : order + 1]
    first = np.r_[constant, 1, np.zeros(order - 1)]
    return Ridges(np.vstack([linear, polynomial.directions, directions]), np.vstack([first, own, *found.values()]))


def _covariances(terms: Terms, ridges: Ridges, derivatives: Array, joint: Joint) -> Array:
    """Of each orthonormal term with the sum of the ridges: Σ_b E[g⁽ᵇ⁾] [tᵇ] Πⱼ E[Pⱼ exp(t uⱼzⱼ)] / E[exp(t uⱼzⱼ)]."""
    order, covariances = ridges.order, np.zeros(len(terms))
    degrees = np.arange(order + 1)
    generating = joint.recurrence(order).power_expansions(order).transpose(0, 2, 1) / special.factorial(degrees)
    ratios = series.multiply(generating, series.reciprocal(generating[:, :1]))
    reached = np.flatnonzero(terms.orders <= order)
    for chunk in row_chunks(len(reached), derivatives.size):
        part, product = terms[reached[chunk]], None
        for inputs, powers in zip(part.inputs.T, part.degrees.T, strict=True):
            along = ridges.directions[:, inputs]
            factor = np.polynomial.polynomial.polyvander(along, order) * ratios[inputs, powers]
            product = factor if product is None else series.multiply(product, factor)
        covariances[reached[chunk]] = np.einsum("rtb,rb->t", np.asarray(product), derivatives)
    return covariances
