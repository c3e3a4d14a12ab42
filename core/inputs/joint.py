"""Independent groups of inputs, and their joint distribution.

Three coordinates are in use. x is in the user's units. z = (x − mean) / std is what every polynomial takes.
The latent v is a Gaussian mixture in every group: z itself for normal inputs, the normal score for the others.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from core.arrays import Array, Ints
from core.inputs.copula import value_correlation
from core.inputs.correlation import Correlation
from core.inputs.marginals import Marginal
from core.inputs.recurrence import Recurrence, normal_rule, stieltjes
from core.space import Coordinate, InputSpace


@dataclass(frozen=True, eq=False)
class Group:
    """Inputs that depend on each other and on no others.

    mean, std: (g,), in the user's units.
    weights (r,), means (r, g), covariances (r, g, g): the mixture of the latent v.
    marginals: for each input the map from v to z, or None where z = v. With any map, r is 1.
    levels: the values of a discrete input, which is a group alone with a narrow component for each.
    control: the condition or variable that the group stands for, if it is not random.
    """

    names: tuple[str, ...]
    mean: Array
    std: Array
    weights: Array
    means: Array
    covariances: Array
    marginals: tuple[Marginal | None, ...]
    levels: tuple[float, ...] = ()
    control: Coordinate | None = None

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def is_gaussian_mixture(self) -> bool:
        """Whether z = v, as for a normal, multivariate normal or mixture group."""
        return not any(self.marginals)

    @property
    def is_copula(self) -> bool:
        """Correlated inputs that are not normal: the one kind whose joint moments have no closed form."""
        return self.size > 1 and not self.is_gaussian_mixture

    @cached_property
    def factors(self) -> Array:
        """Lower Cholesky factors of `covariances`."""
        return np.asarray(np.linalg.cholesky(self.covariances), dtype=np.float64)

    @cached_property
    def inverse_factors(self) -> Array:
        return np.asarray(np.linalg.inv(self.factors), dtype=np.float64)

    @cached_property
    def correlation(self) -> Array:
        """The covariance of z, (g, g)."""
        if self.is_copula:
            return value_correlation(self.marginals, self.covariances[0])
        return np.asarray(np.tensordot(self.weights, self.covariances, 1) + (self.means.T * self.weights) @ self.means)

    def colour(self, normal: Array, uniform: Array) -> Array:
        """v from independent standard normals (n, g) and the uniforms (n,) that pick each row's component."""
        chosen = np.searchsorted(np.cumsum(self.weights)[:-1], uniform, side="right")
        latent = np.empty_like(normal)
        for k, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            latent[chosen == k] = mean + normal[chosen == k] @ factor.T
        return latent

    def component_logpdf(self, latent: Array) -> Array:
        """log(weight · density) of each component at v: (n, g) → (n, r)."""
        columns = []
        for weight, mean, factor in zip(self.weights, self.means, self.factors, strict=True):
            white = linalg.solve_triangular(factor, (latent - mean).T, lower=True, check_finite=False)
            scale = np.log(np.diag(factor)).sum() + self.size * np.log(2 * np.pi) / 2
            columns.append(np.log(weight) - scale - np.sum(white**2, axis=0) / 2)
        return np.column_stack(columns)

    def recurrence(self, order: int) -> Recurrence:
        """Of each input's own marginal distribution."""
        if self.levels:
            top = min(order, len(np.unique(self.means[:, 0])) - 1)
            finite = stieltjes(self.means.T, self.weights[None], top)
            return Recurrence(*(np.pad(rows, ((0, 0), (0, order - top))) for rows in (finite.a, finite.b)))
        if len(self.weights) > 1:
            nodes, weights = normal_rule(order + 2)
            spread = np.sqrt(np.einsum("kii->ik", self.covariances))
            mixed = (self.means.T[:, :, None] + spread[:, :, None] * nodes).reshape(self.size, -1)
            return stieltjes(mixed, np.outer(self.weights, weights).reshape(1, -1), order)
        hermite = np.zeros(order + 1), np.sqrt(np.arange(order + 1.0))
        rows = np.array([marginal.recurrence(order) if marginal else hermite for marginal in self.marginals])
        return Recurrence(rows[:, 0], rows[:, 1])


class Joint:
    """The distribution of the inputs, in the order they were declared, and then of any controls. Points are rows.

    fixed: the space's other coordinates, by their place in it.
    """

    def __init__(self, groups: list[Group], fixed: Mapping[int, Coordinate] | None = None) -> None:
        self.groups = tuple(groups)
        self.names = tuple(name for group in groups for name in group.names)
        self.size = len(self.names)
        self.mean: Array = np.concatenate([group.mean for group in groups])
        self.std: Array = np.concatenate([group.std for group in groups])
        sizes = [group.size for group in groups]
        ends = np.cumsum(sizes).tolist()
        self.columns = tuple(slice(end - size, end) for size, end in zip(sizes, ends, strict=True))
        self.group_of: Ints = np.repeat(np.arange(len(groups)), sizes)
        self.marginals = tuple(marginal for group in groups for marginal in group.marginals)
        self._shaped = [(column, marginal) for column, marginal in enumerate(self.marginals) if marginal]
        # Groups whose latent is not one standard normal. Thousands of the others cost no Python loop.
        self.blocks = tuple(
            (group, columns)
            for group, columns in zip(groups, self.columns, strict=True)
            if group.size > 1 or len(group.weights) > 1
        )
        supports = [marginal.support if marginal else (-np.inf, np.inf) for marginal in self.marginals]
        self.low, self.high = np.array(supports).T
        rows = np.column_stack([self.mean, self.std, self.low, self.high]).tolist()
        coordinates = [
            Coordinate(name, "random", mean, std, low, high, groups[group].levels)
            for name, (mean, std, low, high), group in zip(self.names, rows, self.group_of, strict=True)
            if not groups[group].control
        ]
        self.random_size = len(coordinates)
        coordinates += [group.control for group in groups if group.control]
        self.fixed = dict(fixed or {})
        for place, coordinate in sorted(self.fixed.items()):
            coordinates.insert(place, coordinate)
        self.space = InputSpace(coordinates)
        self._recurrences: dict[int, Recurrence] = {}

    @cached_property
    def has_controls(self) -> bool:
        return any(each.is_control for each in self.space.coordinates)

    @cached_property
    def random(self) -> "Joint":
        """Of the random inputs alone. The controls stay in x, where they are ignored."""
        dropped = {
            place: replace(each, role="constant", centre=each.low)
            for place, each in enumerate(self.space.coordinates)
            if each.is_control
        }
        return Joint([group for group in self.groups if not group.control], self.fixed | dropped) if dropped else self

    def standardise(self, x: Array) -> Array:
        return self.space.standardise(x)

    def unstandardise(self, z: Array) -> Array:
        return self.space.unstandardise(z)

    def from_latent(self, latent: Array) -> Array:
        z = latent.copy() if self._shaped else latent
        for column, marginal in self._shaped:
            z[:, column] = marginal.from_normal(latent[:, column])
        return z

    def to_latent(self, z: Array) -> Array:
        latent = z.copy() if self._shaped else z
        for column, marginal in self._shaped:
            latent[:, column] = marginal.to_normal(z[:, column])
        return latent

    def colour(self, normal: Array, uniform: Array) -> Array:
        """v from standard normals (n, size), and uniforms (n, len(blocks)) that pick the components."""
        latent = normal.copy()
        for index, (group, columns) in enumerate(self.blocks):
            latent[:, columns] = group.colour(normal[:, columns], uniform[:, index])
        return latent

    def sample_latent(self, count: int, rng: np.random.Generator) -> Array:
        """Random v. The first rows do not depend on `count`."""
        normal = rng.standard_normal((count, self.size + len(self.blocks)))
        return self.colour(normal[:, : self.size], special.ndtr(normal[:, self.size :]))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Random z, (count, size). The first rows do not depend on `count`."""
        return self.from_latent(self.sample_latent(count, rng))

    def latent_logpdf(self, latent: Array) -> Array:
        plain = np.ones(self.size, dtype=bool)
        total = np.zeros(len(latent))
        for group, columns in self.blocks:
            plain[columns] = False
            total += special.logsumexp(group.component_logpdf(latent[:, columns]), axis=1)
        return np.asarray(total - np.sum(latent[:, plain] ** 2 + np.log(2 * np.pi), axis=1) / 2)

    @cached_property
    def correlation(self) -> Correlation:
        """Cov(z)."""
        return Correlation(tuple((columns, group.correlation) for group, columns in self.blocks if group.size > 1))

    def recurrence(self, order: int) -> Recurrence:
        """Of the polynomials in z that are orthonormal under each input's own marginal distribution."""
        if order not in self._recurrences:
            parts = [group.recurrence(order) for group in self.groups]
            self._recurrences[order] = Recurrence(np.vstack([p.a for p in parts]), np.vstack([p.b for p in parts]))
        return self._recurrences[order]
