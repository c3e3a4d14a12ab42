"""A failure probability in sigmas: the reliability index. It is one-sided."""

import numpy as np
from scipy import special

MOST_SIGMAS = 8.0


def sigmas(probability: float) -> float:
    return float(np.clip(-special.ndtri(probability), -MOST_SIGMAS, MOST_SIGMAS))
