"""Checked reading of one entry of `inputs`. Every refusal names the field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from core.arrays import Array
from core.errors import InputError

# Squares of values, and of their differences, must neither overflow nor vanish.
MAX_MAGNITUDE, MIN_STD = 1e150, 1e-150
# Below this a double has too few digits left to tell an input's values apart.
MIN_RELATIVE_STD = 1e-12
MIN_EIGENVALUE = 1e-12
# Lets through a matrix that was printed with seven digits.
SYMMETRY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Entry:
    """A spec, and the path by which messages refer to it."""

    spec: Mapping[str, Any]
    path: str

    def error(self, field: str, problem: str) -> InputError:
        name = self.spec.get("name")
        return InputError(f"{self.path}.{field}{f' (input {name!r})' if name else ''}: {problem}")

    def has(self, field: str) -> bool:
        return self.spec.get(field) is not None

    def get(self, field: str) -> Any:
        if not self.has(field):
            raise self.error(field, "is required")
        return self.spec[field]

    def array(self, field: str, shape: tuple[int, ...]) -> Array:
        wanted = f"{' × '.join(map(str, shape))} numbers" if shape else "a number"
        given = self.get(field)
        try:
            values = np.array(given, dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            raise self.error(field, f"expected {wanted}, in rows of equal length") from None
        if values.shape != shape:
            raise self.error(field, f"expected {wanted}, got {' × '.join(map(str, values.shape)) or 'one'}")
        if not np.all(np.abs(values) <= MAX_MAGNITUDE):
            raise self.error(field, f"must be finite and at most {MAX_MAGNITUDE:g} in size")
        return values

    def number(self, field: str, default: float | None = None) -> float:
        return default if default is not None and not self.has(field) else float(self.array(field, ()))

    def positive(self, field: str) -> float:
        value = self.number(field)
        if value <= 0:
            raise self.error(field, f"must be positive, got {value:g}")
        return value

    def weights(self, count: int) -> Array:
        if np.any((weights := self.array("weights", (count,))) <= 0):
            raise self.error("weights", f"must all be positive, got {weights.min():g}")
        return weights

    def within(self, field: str, least: float, most: float) -> float:
        value = self.number(field)
        if not least <= value <= most:
            raise self.error(field, f"must be between {least:g} and {most:g}, got {value:g}")
        return value

    def interval(self, *, open_ended: bool = False) -> tuple[float, float]:
        if open_ended and not (self.has("low") or self.has("high")):
            raise self.error("low", "give low, high or both; without a cut, use type normal")
        low = self.number("low", -np.inf if open_ended else None)
        high = self.number("high", np.inf if open_ended else None)
        if low >= high:
            raise self.error("low", f"must be below high, got low {low:g} and high {high:g}")
        return low, high

    def one_form(self, first: tuple[str, ...], second: tuple[str, ...]) -> bool:
        """Whether the first of two sets of fields is used; exactly one must be."""
        uses_first, uses_second = (any(map(self.has, fields)) for fields in (first, second))
        if uses_first == uses_second:
            raise self.error(first[0], f"give either {' with '.join(first)} or {' with '.join(second)}")
        return uses_first

    def check_spread(self, field: str, names: Sequence[str], mean: Array, std: Array) -> None:
        for index in np.flatnonzero(~(std >= np.maximum(MIN_STD, MIN_RELATIVE_STD * np.abs(mean))))[:1]:
            raise self.error(
                field,
                f"the standard deviation of {names[index]!r} is {std[index]:g}; it must be positive, above {MIN_STD:g} "
                f"and above {MIN_RELATIVE_STD:g} of the mean. An input that does not vary is of type constant",
            )
        for index in np.flatnonzero(std > MAX_MAGNITUDE)[:1]:
            raise self.error(field, f"the standard deviation of {names[index]!r} must be at most {MAX_MAGNITUDE:g}")

    def split_covariance(self, field: str, names: Sequence[str], covariance: Array) -> tuple[Array, Array]:
        """Standard deviations and the checked correlation matrix."""
        variances = np.diag(covariance)
        for index in np.flatnonzero(variances < MIN_STD**2)[:1]:
            raise self.error(field, f"the variance of {names[index]!r} must be positive, got {variances[index]:g}")
        std = np.sqrt(variances)
        with np.errstate(over="ignore"):
            return std, self.check_correlation(field, names, covariance / np.outer(std, std))

    def check_correlation(self, field: str, names: Sequence[str], matrix: Array) -> Array:
        """The matrix, exactly symmetric, if inputs can have these correlations."""
        for i in np.flatnonzero(np.abs(np.diag(matrix) - 1) > SYMMETRY_TOLERANCE)[:1]:
            raise self.error(field, f"the diagonal must be 1, got {matrix[i, i]:g} for {names[i]!r}")
        for i, j in np.argwhere(np.abs(matrix) > 1 + SYMMETRY_TOLERANCE)[:1]:
            pair = f"{names[i]!r} and {names[j]!r}"
            raise self.error(field, f"not positive definite: the correlation of {pair} is {matrix[i, j]:g}, beyond ±1")
        for i, j in np.argwhere(np.abs(matrix - matrix.T) > SYMMETRY_TOLERANCE)[:1]:
            raise self.error(
                field,
                f"not symmetric: the correlation of {names[i]!r} and {names[j]!r} is {matrix[i, j]:g} "
                f"in one triangle and {matrix[j, i]:g} in the other",
            )
        matrix = (matrix + matrix.T) / 2
        np.fill_diagonal(matrix, 1)
        try:
            np.linalg.cholesky(matrix - MIN_EIGENVALUE * np.eye(len(matrix)))
        except np.linalg.LinAlgError:
            raise self.error(field, _why_not_positive_definite(names, matrix)) from None
        return matrix


def _why_not_positive_definite(names: Sequence[str], correlation: Array) -> str:
    values, vectors = np.linalg.eigh(correlation)
    share = np.abs(vectors[:, 0])
    involved = np.flatnonzero(share > 0.1 * share.max())
    listed = ", ".join(repr(names[i]) for i in involved[:12]) + (" and others" if len(involved) > 12 else "")
    if values[0] > -1e-9:
        return (
            f"singular, so not positive definite: {listed} are perfectly correlated. "
            "Leave one out, and compute it from the others in the simulator"
        )
    return (
        f"not positive definite: the correlations of {listed} contradict each other "
        f"(least eigenvalue {values[0]:.3g}). Check their signs and sizes"
    )
