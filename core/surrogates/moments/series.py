"""Truncated power series, many at once.

A series in one variable is an array whose last axis holds the coefficients. A series 1 + Σ c[a, b] sᵃtᵇ with
a, b ≥ 1 is the dict of the c[a, b] that are not zero.
"""

import numpy as np

from core.arrays import Array

Mixed = dict[tuple[int, int], Array]


def multiply(a: Array, b: Array) -> Array:
    length = a.shape[-1]
    product = a[..., :1] * b
    for k in range(1, length):
        product[..., k:] += a[..., k, None] * b[..., : length - k]
    return product


def exponential(series: Array) -> Array:
    """Of a series with no constant term."""
    result, weighted = np.ones_like(series), series * np.arange(series.shape[-1])
    for k in range(1, series.shape[-1]):
        result[..., k] = np.sum(weighted[..., k:0:-1] * result[..., :k], axis=-1) / k
    return result


def logarithm(series: Array) -> Array:
    """Of a series whose constant term is 1."""
    weighted = np.zeros_like(series)
    for k in range(1, series.shape[-1]):
        weighted[..., k] = k * series[..., k] - np.sum(series[..., k:0:-1] * weighted[..., :k], axis=-1)
    return weighted / np.maximum(np.arange(series.shape[-1]), 1)


def reciprocal(series: Array) -> Array:
    return exponential(-logarithm(series))


def accumulate(total: Mixed, key: tuple[int, int], term: Array) -> None:
    total[key] = total[key] + term if key in total else term


def mixed_exponential(exponent: Mixed, order: int) -> Mixed:
    """exp(Σ exponent[a, b] sᵃtᵇ), from ∂N/∂s = N ∂K/∂s."""
    result: Mixed = {}
    for a in range(1, order + 1):
        for b in range(1, order + 1):
            for (i, j), term in exponent.items():
                if (i, j) == (a, b):
                    accumulate(result, (a, b), term)
                elif (a - i, b - j) in result:
                    accumulate(result, (a, b), i / a * term * result[a - i, b - j])
    return result


def mixed_product(first: Mixed, second: Mixed, order: int) -> Mixed:
    result = dict(first)
    for (a, b), term in second.items():
        accumulate(result, (a, b), term)
        for (i, j), other in first.items():
            if max(a + i, b + j) <= order:
                accumulate(result, (a + i, b + j), term * other)
    return result
