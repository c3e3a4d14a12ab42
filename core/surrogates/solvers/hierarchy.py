"""A prior from the inputs' names, for more inputs than results. A name is a path: `xrow3.xcell1.xsource.vth0`.

The response is taken for a sum of features, each with a variance that maximises the marginal likelihood (sparse
Bayesian learning: Tipping, 2001). The names say three things:

- Like devices may act alike. So beside each input, the sum of each group such as `xrow3.*.xsource.vth0` is a feature.
- What matters, matters together. So a feature's log variance is a sum of effects that it shares with others: of its
  parameter, its kind of device, and each subcircuit around it.
- A device's parameters act in a fixed ratio, mostly through one threshold. So after a first fit the inputs of each
  device are turned to the principal axes of their slopes, and the fit is repeated.

The sum may then pass through a polynomial of one variable, for an output that saturates (a single-index model).
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from core.arrays import Array
from core.inputs import Joint
from core.polynomials.polynomial import Polynomial
from core.surrogates.models.kernels import CONSTANT, Kernel
from core.surrogates.models.matern import Process
from core.surrogates.models.posterior import Posterior
from core.surrogates.solvers.interface import Hyperparameters
from core.surrogates.solvers.likelihood import LOG_AMPLITUDES, deviance, minimise

Path = tuple[str, ...]

# Prior standard deviations of the effects on a log variance. A feature's own effect has the least evidence behind it.
SHARED_SPREAD, OWN_SPREAD = 0.8, 0.5
STEPS, BEND_ROUNDS = 35, 5
# The kernel stores a column of the inputs' length for each feature that it keeps whole.
MOST_AXES = 200
# Groups are formed within this many levels above a device, which bounds their number in a deep hierarchy.
MOST_LEVELS = 5
ANY = "*"


def has_hierarchy(names: Sequence[str]) -> bool:
    return len({name.rpartition(".")[0] for name in names} - {""}) > 1


@dataclass(frozen=True)
class HierarchySolver:
    joint: Joint
    order: int
    name: str = "hierarchy"

    def learn(self, z: Array, y: Array) -> Hyperparameters:
        paths = [tuple(name.split(".")) for name in self.joint.names]
        first = _fit(paths, sparse.eye_array(len(paths), format="csc"), z, y)
        straight = _bend(Posterior(self._kernel(first), z), y, self.order)[1]
        return self._kernel(_fit(*_principal_axes(paths, first.slopes), z, straight)).hyperparameters()

    def fit(self, hyperparameters: Hyperparameters, z: Array, y: Array) -> Polynomial | Process:
        posterior = Posterior(Kernel(self.joint.correlation, **hyperparameters), z)
        amplitudes, straight = _bend(posterior, y, self.order)
        line = posterior.mean(straight, self.joint.recurrence(2))
        if not (amplitudes.any() and isinstance(line, Polynomial)):
            return line
        shifted = np.polynomial.Polynomial(np.r_[0, 1, amplitudes])(np.polynomial.Polynomial([line.constant, 1])).coef
        return replace(
            line,
            constant=float(shifted[0]),
            linear=shifted[1] * line.linear,
            directions=line.linear[None],
            ridges=shifted[None, 2:].astype(float),
        )

    def _kernel(self, fit: "_Fit") -> Kernel:
        """The strongest features as axes, and of the others only the variance that they give each input."""
        scaled = fit.features @ sparse.diags_array(np.sqrt(fit.variances))
        is_wide = np.diff(fit.features.indptr) > 1
        order = np.argsort(-fit.variances * is_wide)[: min(MOST_AXES, int(is_wide.sum()))]
        weights = np.maximum((scaled**2).sum(axis=1) - (scaled[:, order] ** 2).sum(axis=1), 0)
        axes = scaled[:, order].toarray()
        return Kernel(self.joint.correlation, np.ones(1), weights, 0.0, axes, np.zeros(3), fit.noise)


@dataclass(frozen=True)
class _Fit:
    """features: (d, n), each column a direction of unit length. slopes: (d,), of the posterior mean."""

    features: sparse.csc_array
    variances: Array
    noise: float
    slopes: Array


def _fit(paths: Sequence[Path], basis: sparse.csc_array, z: Array, y: Array) -> _Fit:
    """basis: (d, d), with the direction of each path as a column."""
    patterns, sums = _features(paths)
    features, effects = sparse.csc_array(basis @ sums), _effects(patterns)
    values = z @ features

    def prior(parameters: Array) -> tuple[Array, float]:
        logs = np.minimum(parameters[0] + effects @ parameters[2:], -LOG_AMPLITUDES[0])
        return np.exp(logs) / len(patterns), float(np.exp(parameters[1]))

    def objective(parameters: Array) -> tuple[float, Array]:
        variances, noise = prior(parameters)
        scaled, free = values * np.sqrt(variances), parameters[2:]
        if (found := deviance((scaled @ scaled.T + CONSTANT).T, noise, y)) is None:
            return 1e3 * len(y), np.zeros_like(parameters)
        by_log = np.einsum("ij,ij->j", found[1] @ scaled, scaled)
        gradient = np.r_[by_log.sum(), noise * np.trace(found[1]), effects.T @ by_log + 2 * free]
        return float(found[0] + free @ free) / 2, gradient / 2

    variances, noise = prior(minimise(objective, np.r_[0.0, -4.0, np.zeros(effects.shape[1])], 2, STEPS))
    matrix = (values * variances) @ values.T + CONSTANT
    alpha = np.linalg.solve(matrix + np.diag(noise + 1e-10 * matrix.diagonal()), y)
    return _Fit(features, variances, noise, features @ (variances * (alpha @ values)))


def _features(paths: Sequence[Path]) -> tuple[list[Path], sparse.csc_array]:
    """Each input, and each group whose paths differ only in a run of levels."""
    groups = defaultdict[Path, list[int]](list)
    for index, path in enumerate(paths):
        for start in range(max(0, len(path) - 1 - MOST_LEVELS), len(path) - 1):
            for end in range(start + 1, len(path)):
                groups[(*path[:start], *[ANY] * (end - start), *path[end:])].append(index)
    members: dict[tuple[int, ...], Path] = {(index,): path for index, path in enumerate(paths)}
    for pattern in sorted(groups, key=lambda pattern: pattern.count(ANY)):
        members.setdefault(tuple(groups[pattern]), pattern)
    return list(members.values()), _incidence(members, [len(rows) ** -0.5 for rows in members], len(paths))


def _effects(patterns: Sequence[Path]) -> sparse.csc_array:
    """(features, effects): what an effect of 1 adds to each log variance."""
    shared = defaultdict[Hashable, list[int]](list)
    for index, pattern in enumerate(patterns):
        for trait in _traits(pattern):
            shared[trait].append(index)
    own = OWN_SPREAD * sparse.eye_array(len(patterns))
    columns = _incidence(shared.values(), [SHARED_SPREAD] * len(shared), len(patterns))
    return sparse.hstack([own, columns], format="csc")


def _traits(pattern: Path) -> Iterator[Hashable]:
    *instance, parameter = pattern
    unnumbered = tuple(re.sub(r"\W*\d+\W*$", "", part) for part in instance)
    yield "shape", tuple(part == ANY for part in pattern)
    yield "parameter", parameter
    for kind in (("role", unnumbered), ("device", tuple(instance[-1:]))):
        yield kind
        yield kind, parameter
    yield from (("within", pattern[:end]) for end in range(1, len(pattern)))


def _incidence(columns: Iterable[Sequence[int]], values: Sequence[float], height: int) -> sparse.csc_array:
    listed = list(columns)
    lengths = [len(rows) for rows in listed]
    parts = (np.repeat(values, lengths), np.concatenate(listed), np.r_[0, np.cumsum(lengths)])
    return sparse.csc_array(parts, shape=(height, len(listed)))


def _principal_axes(paths: Sequence[Path], slopes: Array) -> tuple[list[Path], sparse.csc_array]:
    """One rotation for all devices with the same parameters; the paths then end in the number of an axis."""
    devices = defaultdict[Path, list[int]](list)
    for index, path in enumerate(paths):
        devices[path[:-1]].append(index)
    alike = defaultdict[Path, list[list[int]]](list)
    for inputs in devices.values():
        alike[tuple(paths[index][-1] for index in inputs)].append(inputs)
    turned, basis = list(paths), sparse.eye_array(len(paths), format="lil")
    for parameters, members in alike.items():
        if len(members) < len(parameters):  # too few to show a ratio
            continue
        rotation = np.linalg.svd(slopes[np.array(members)], full_matrices=False)[2].T
        for inputs in members:
            basis[np.ix_(inputs, inputs)] = rotation
            for axis, index in enumerate(inputs):
                turned[index] = (*paths[index][:-1], str(axis))
    return turned, basis.tocsc()


def _bend(posterior: Posterior, y: Array, order: int) -> tuple[Array, Array]:
    """For y = s + Σₖ aₖ sᵏ with s linear: the aₖ from k = 2 up, and the results with that sum taken off.

    The aₖ are fitted on leave-one-out values of s, as a fit through the results leaves no residual to show a bend.
    """
    precision, straight = posterior.precision, y
    amplitudes: Array = np.zeros(order - 1)
    for _ in range(BEND_ROUNDS if order > 1 else 0):
        left_out = straight - precision @ straight / precision.diagonal()
        powers = np.vander(left_out, order + 1, increasing=True)
        fitted = np.linalg.lstsq(powers, y)[0]
        line = np.linalg.lstsq(powers[:, :2], y)[0]
        gain = len(y) * np.log(np.sum((y - powers[:, :2] @ line) ** 2) / np.sum((y - powers @ fitted) ** 2))
        if not gain > (order - 1) * np.log(len(y)):  # Schwarz's criterion
            break
        amplitudes = fitted[2:].astype(float)
        straight = y - powers[:, 2:] @ amplitudes
    return amplitudes, straight
