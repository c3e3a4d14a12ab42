"""The marginal likelihood of a Gaussian process, from which every kernel's parameters are learned."""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.linalg import blas, lapack

from core.arrays import Array
from core.surrogates.models.kernels import JITTER
from core.surrogates.models.posterior import invert

# Of an amplitude's logarithm, for results of unit variance: from rounding to far more than the results hold.
LOG_AMPLITUDES = (-27.0, 7.0)

Objective = Callable[[Array], tuple[float, Array]]


def deviance(lower: Array, noise: float, y: Array) -> tuple[float, Array] | None:
    """−2 log likelihood but for a constant, and S such that it changes by ⟨S, dK⟩ (Rasmussen and Williams, eq. 5.9).

    lower: the kernel matrix K in Fortran order, of which the lower half is read and all is overwritten.
    None if K cannot be factorised.
    """
    np.fill_diagonal(lower, lower.diagonal() * (1 + JITTER) + noise)
    factor, failed = lapack.dpotrf(lower, lower=1, overwrite_a=1)
    if failed:
        return None
    log_determinant = 2 * np.log(factor.diagonal()).sum()
    precision = invert(factor)
    alpha = precision @ y
    return float(y @ alpha + log_determinant), blas.dger(-1.0, alpha, alpha, a=precision.T, overwrite_a=1).T


def minimise(objective: Objective, start: Array, amplitudes: int, steps: int, *, reach: float = 8.0) -> Array:
    """The best parameters that L-BFGS meets in `steps` evaluations: logs of amplitudes, then some within ±reach."""
    bounds = [LOG_AMPLITUDES] * amplitudes + [(-reach, reach)] * (len(start) - amplitudes)
    best, least = start, np.inf

    def watched(parameters: Array) -> tuple[float, Array]:
        nonlocal best, least
        loss, gradient = objective(parameters)
        if loss < least:
            best, least = parameters.copy(), loss
        return loss, gradient

    options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-5, "maxcor": 20}
    optimize.minimize(watched, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best


def add_to(total: Array, factor: float, matrix: Array) -> None:
    """total += factor · matrix in one pass. Both are contiguous."""
    blas.daxpy(matrix.ravel(), total.reshape(-1, copy=False), a=factor)
