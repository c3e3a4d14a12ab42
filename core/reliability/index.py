"""A failure probability in sigmas: the reliability index. It is one-sided."""

import math

import numpy as np
from scipy import special

from core.arrays import Array

MOST_SIGMAS = 8.0
# Where `union_sigma` leaves the normal law, with log Φ(−sigma) and its slope there.
_ENDS = np.array([-1.0, 10.0])
_END_LOGS = special.log_ndtr(-_ENDS)
_END_SLOPES = -np.exp(-(_ENDS**2) / 2 - _END_LOGS) / math.sqrt(2 * math.pi)


def sigmas(probability: float) -> float:
    return float(np.clip(-special.ndtri(probability), -MOST_SIGMAS, MOST_SIGMAS))


def union_sigma(own: Array, shares: Array) -> Array:
    """Of any of some modes: (n, modes) → (n,). It goes on straight at both ends, so a search always has a slope."""
    inside = np.clip(own, *_ENDS)
    logs = special.log_ndtr(-inside) + (own - inside) * np.where(own < 0, *_END_SLOPES)
    total = np.logaddexp.reduce(logs + np.log(shares), axis=1)
    inside = np.clip(total, *_END_LOGS[::-1])
    return np.asarray(-special.ndtri_exp(inside) + (total - inside) / np.where(total > inside, *_END_SLOPES))
