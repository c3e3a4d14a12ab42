"""From the entries of a study's `inputs` to a `Joint`."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.inputs.copula import score_correlation
from core.inputs.fields import MAX_MAGNITUDE, Entry
from core.inputs.joint import Group, Joint
from core.inputs.marginals import Beta, Gamma, Gumbel, Lognormal, Loguniform, Marginal, TruncatedNormal, Weibull
from core.space import Coordinate

WEIGHT_TOLERANCE = 1e-5
MAX_LOG_STD = 3.0
MAX_CUT_SIGMAS = 30.0
SHAPE_RANGE = (0.01, 1e8)
WEIBULL_SHAPES = (0.2, 1e4)
MAX_LEVELS = 100
# The width of a discrete input's components, in its standard deviations: far below any model's error.
LEVEL_WIDTH = 1e-9


def count_inputs(specs: Sequence[Mapping[str, Any]]) -> int:
    """How many inputs the entries declare, without building anything."""
    return sum(len(spec.get("names") or spec.get("marginals") or ()) or spec.get("count") or 1 for spec in specs)


def build_joint(specs: Sequence[Mapping[str, Any]]) -> Joint:
    """Raises InputError, naming the field, for anything that is not a distribution."""
    if not specs:
        raise InputError("inputs: give at least one input")
    groups: list[Group] = []
    constants: dict[int, Coordinate] = {}
    place = 0
    for index, spec in enumerate(specs):
        entry = Entry(spec, f"inputs[{index}]")
        if entry.get("type") == "constant":
            constants[place] = Coordinate(entry.get("name"), "constant", entry.number("value"))
            place += 1
            continue
        build = _GROUPS.get(entry.get("type"))
        built = build(entry) if build else [single_group(entry, entry.get("name"))]
        groups += built
        place += sum(group.size for group in built)
    if not groups:
        raise InputError("inputs: all are constant; give at least one input that varies")
    return require_own_names(Joint(groups, constants))


def require_own_names(joint: Joint) -> Joint:
    for name, uses in Counter(joint.space.names).items():
        if uses > 1:
            raise InputError(f"inputs: the name {name!r} is used {uses} times; each needs its own name")
    return joint


def _lognormal(entry: Entry) -> Marginal:
    if entry.one_form(("mean", "std"), ("log_mean", "log_std")):
        mean, std = entry.positive("mean"), entry.positive("std")
        widest = math.sqrt(math.expm1(MAX_LOG_STD**2))
        if std > widest * mean:
            raise entry.error("std", f"must be at most {widest:.0f} times the mean; use its logarithm as the input")
        variance = math.log1p((std / mean) ** 2)
        log_mean, log_std = math.log(mean) - variance / 2, math.sqrt(variance)
    else:
        log_mean, log_std = entry.within("log_mean", -300, 300), entry.within("log_std", 1e-12, MAX_LOG_STD)
    return Lognormal(math.exp(log_mean), math.exp(log_mean), (0.0, math.inf), log_std)


def _truncated_normal(entry: Entry) -> Marginal:
    mean, std = entry.number("mean"), entry.positive("std")
    low, high = entry.interval(open_ended=True)
    if max(low - mean, mean - high) > MAX_CUT_SIGMAS * std:
        raise entry.error(
            "low" if low > mean else "high",
            f"leaves only values over {MAX_CUT_SIGMAS:g} standard deviations from the mean; check the units",
        )
    if high - low < 1e-6 * std:
        raise entry.error("high", "is within 1e-6 standard deviations of low; use type uniform")
    return TruncatedNormal(mean, std, (low, high))


def _shape(entry: Entry, field: str) -> float:
    entry.positive(field)
    return entry.within(field, *SHAPE_RANGE)


def _beta(entry: Entry, a: float = 1, b: float = 1) -> Marginal:
    low, high = entry.interval()
    return Beta(low, high - low, (low, high), a, b)


def _gamma(entry: Entry) -> Marginal:
    shape, scale, loc = _shape(entry, "shape"), entry.positive("scale"), entry.number("loc", 0.0)
    return Gamma(loc, scale, (loc, math.inf), shape)


def _gumbel(entry: Entry) -> Marginal:
    scale = entry.positive("std") * math.sqrt(6) / math.pi
    return Gumbel(entry.number("mean") - np.euler_gamma * scale, scale, (-math.inf, math.inf))


def _loguniform(entry: Entry) -> Marginal:
    entry.positive("low")
    low, high = entry.interval()
    if high > 1e30 * low:
        raise entry.error("high", "must be at most 1e30 times low; use the logarithm as the input")
    return Loguniform(0.0, high, (low, high))


_MARGINALS: dict[str, Callable[[Entry], Marginal]] = {
    "beta": lambda entry: _beta(entry, _shape(entry, "a"), _shape(entry, "b")),
    "gamma": _gamma,
    "gumbel": _gumbel,
    "lognormal": _lognormal,
    "loguniform": _loguniform,
    "truncated_normal": _truncated_normal,
    "uniform": _beta,
    "weibull": lambda entry: Weibull(
        0.0, entry.positive("scale"), (0.0, math.inf), entry.within("shape", *WEIBULL_SHAPES)
    ),
}


def _discrete(entry: Entry, name: str) -> Group:
    count = len(entry.get("values"))
    if not 2 <= count <= MAX_LEVELS:
        raise entry.error("values", f"give 2 to {MAX_LEVELS} values, got {count}; one value is of type constant")
    values = entry.array("values", (count,))
    weights = entry.weights(count) if entry.has("weights") else np.ones(count)
    if len(set(values.tolist())) < count:
        raise entry.error("values", "must all differ; give a value that is more common a larger weight")
    values, weights = np.sort(values), weights[np.argsort(values)] / weights.sum()
    mean = np.array([weights @ values])
    std = np.sqrt([weights @ (values - mean) ** 2])
    entry.check_spread("values", (name,), mean, std)
    means, covariances = (values[:, None] - mean) / std, np.full((count, 1, 1), LEVEL_WIDTH**2)
    return Group((name,), mean, std, weights, means, covariances, (None,), tuple(values.tolist()))


def single_group(entry: Entry, name: str) -> Group:
    kind = entry.get("type")
    if kind == "discrete":
        return _discrete(entry, name)
    if kind == "normal":
        marginal, mean, std = None, entry.number("mean"), entry.positive("std")
    elif kind in _MARGINALS:
        marginal = _MARGINALS[kind](entry)
        mean, std = marginal.mean, marginal.std
    else:
        raise entry.error("type", f"expected one of normal, discrete, {', '.join(_MARGINALS)} here, got {kind!r}")
    group = Group(
        (name,), np.array([mean]), np.array([std]), np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)), (marginal,)
    )
    spread_field = next(field for field in ("std", "log_std", "scale", "high") if entry.has(field))
    entry.check_spread(spread_field, group.names, group.mean, group.std)
    return group


def _names(entry: Entry) -> tuple[str, ...]:
    names = tuple(entry.get("names"))
    if not names:
        raise entry.error("names", "give at least one name")
    return names


def _gaussian_mixture(entry: Entry) -> list[Group]:
    names = _names(entry)
    count, size = len(entry.get("weights")), len(names)
    weights = entry.weights(count)
    if abs(weights.sum() - 1) > WEIGHT_TOLERANCE:
        raise entry.error("weights", f"must sum to 1, got {weights.sum():.6g}")
    weights = weights / weights.sum()
    means = entry.array("means", (count, size))
    parts = [
        entry.split_covariance(f"covariances[{k}]", names, covariance)
        for k, covariance in enumerate(entry.array("covariances", (count, size, size)))
    ]
    mean = weights @ means
    std = np.sqrt(weights @ (np.array([spread for spread, _ in parts]) ** 2 + (means - mean) ** 2))
    for k, (spread, _) in enumerate(parts):
        entry.check_spread(f"covariances[{k}]", names, np.abs(means[k]) + std, spread)
    covariances = np.array([correlation * np.outer(spread / std, spread / std) for spread, correlation in parts])
    return [Group(names, mean, std, weights, (means - mean) / std, covariances, (None,) * size)]


def _correlated(
    names: tuple[str, ...], mean: Array, std: Array, scores: Array, marginals: tuple[Marginal | None, ...]
) -> list[Group]:
    return [Group(names, mean, std, np.ones(1), np.zeros((1, len(names))), scores[None], marginals)]


def _multivariate_normal(entry: Entry) -> list[Group]:
    names = _names(entry)
    size = len(names)
    mean = entry.array("mean", (size,))
    if entry.one_form(("covariance",), ("std", "correlation")):
        std, correlation = entry.split_covariance("covariance", names, entry.array("covariance", (size, size)))
        entry.check_spread("covariance", names, mean, std)
    else:
        std = entry.array("std", (size,))
        entry.check_spread("std", names, mean, std)
        correlation = entry.check_correlation("correlation", names, entry.array("correlation", (size, size)))
    return _correlated(names, mean, std, correlation, (None,) * size)


def _copula(entry: Entry) -> list[Group]:
    parts = [Entry(spec, f"{entry.path}.marginals[{i}]") for i, spec in enumerate(entry.get("marginals"))]
    if not parts:
        raise entry.error("marginals", "give at least one input")
    for part in parts:
        if part.get("type") == "discrete":
            raise part.error("type", "a discrete input cannot be correlated; give it an entry of its own")
    singles = Joint([single_group(part, part.get("name")) for part in parts])
    names, marginals = singles.names, singles.marginals
    scores = entry.check_correlation("correlation", names, entry.array("correlation", (len(names), len(names))))
    kind = entry.spec.get("correlation_of") or "scores"
    if kind == "ranks":
        scores = 2 * np.sin(np.pi / 6 * scores)
    elif kind == "values":
        wanted, scores = scores, score_correlation(marginals, scores)
        for i, j in np.argwhere(np.isnan(scores))[:1]:
            pair = f"{names[i]!r} and {names[j]!r}"
            raise entry.error("correlation", f"the marginals of {pair} cannot have a correlation of {wanted[i, j]:g}")
    elif kind != "scores":
        raise entry.error("correlation_of", f"expected scores, ranks or values, got {kind!r}")
    try:
        scores = entry.check_correlation("correlation", names, scores)
    except InputError as error:
        raise InputError(
            f"{error}. This is said of the converted matrix: yours, of {kind}, is valid, but a Gaussian copula needs "
            "the correlation of the normal scores, and that is not. Weaken the largest correlations a little"
        ) from None
    return _correlated(names, singles.mean, singles.std, scores, marginals)


def _array_names(entry: Entry) -> tuple[str, ...]:
    if entry.one_form(("names",), ("name", "count")):
        return _names(entry)
    pattern, start = entry.get("name"), int(entry.number("start", 1))
    if "{i}" not in pattern:
        raise entry.error("name", "must hold {i}, which stands for each input's number")
    return tuple(pattern.replace("{i}", str(start + i)) for i in range(int(entry.positive("count"))))


def _array(entry: Entry) -> list[Group]:
    names = _array_names(entry)
    size, one = len(names), single_group(Entry(entry.get("each"), f"{entry.path}.each"), names[0])
    if not entry.has("correlation_length"):
        for field in filter(entry.has, ("positions", "local")):
            raise entry.error(field, "has no effect without correlation_length")
        return [replace(one, names=(name,)) for name in names]
    if one.levels:
        raise entry.error("correlation_length", "discrete inputs cannot be correlated; leave this out")
    positions = np.arange(size, dtype=np.float64)
    if entry.has("positions"):
        first = next(iter(entry.get("positions")), None)
        positions = entry.array("positions", (size, len(first)) if isinstance(first, list | tuple) else (size,))
    squares = np.zeros((size, size))
    for axis in positions.reshape(size, -1).T:
        squares += np.subtract.outer(axis, axis) ** 2
    length = max(entry.positive("correlation_length"), 1 / MAX_MAGNITUDE)
    local = entry.within("local", 0, 1) if entry.has("local") else 0.0
    scores = (1 - local) * np.exp(-np.sqrt(squares) / length) + local * np.eye(size)
    scores = entry.check_correlation("positions" if entry.has("positions") else "correlation_length", names, scores)
    return _correlated(names, np.repeat(one.mean, size), np.repeat(one.std, size), scores, one.marginals * size)


_GROUPS: dict[str, Callable[[Entry], list[Group]]] = {
    "array": _array,
    "copula": _copula,
    "gaussian_mixture": _gaussian_mixture,
    "multivariate_normal": _multivariate_normal,
}
