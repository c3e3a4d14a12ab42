"""Bayesian polynomial regression, whose amplitudes and metric maximise the marginal likelihood (MacKay, 1992)."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import blas

from core.arrays import Array
from core.inputs import Joint
from core.polynomials.polynomial import Polynomial
from core.surrogates.models.kernels import CONSTANT, Kernel
from core.surrogates.models.matern import Process, series
from core.surrogates.models.posterior import Posterior
from core.surrogates.solvers.interface import Hyperparameters
from core.surrogates.solvers.likelihood import add_to, deviance, minimise

AXES_SPREAD = 0.3
# A power whose share of the fit is below this part of the residual is dropped, which lowers the order.
NEGLIGIBLE = 0.03


@dataclass(frozen=True)
class KernelSolver:
    """spread: the prior standard deviation of each input's log weight. rank: how many axes are learned."""

    joint: Joint
    order: int
    spread: float
    rank: int = 0
    steps: int = 30
    name: str = "kernel"

    def learn(self, z: Array, y: Array) -> Hyperparameters:
        objective = _Objective(self, z, y)
        kernel = objective.kernel(minimise(objective, objective.start(), objective.amplitudes, self.steps))
        return kernel.hyperparameters() | {"powers": kernel.powers[: _needed_order(kernel, z, y)]}

    def fit(self, hyperparameters: Hyperparameters, z: Array, y: Array) -> Polynomial | Process:
        return Posterior(Kernel(self.joint.correlation, **hyperparameters), z).mean(y, self.joint.recurrence(2))


def _needed_order(kernel: Kernel, z: Array, y: Array) -> int:
    precision = Posterior(kernel, z).precision
    alpha, products = precision @ y, z @ kernel.directions(z).T
    residual = np.sqrt(np.mean((alpha / precision.diagonal()) ** 2))
    power, needed = products.copy(), 1
    for order, amplitude in enumerate(kernel.powers[1:], start=2):
        power *= products
        if amplitude * np.sqrt(np.mean((power @ alpha) ** 2)) > NEGLIGIBLE * residual:
            needed = order
    return needed


class _Objective:
    """−log(marginal likelihood × prior) and its gradient.

    The parameters are the logs of aₖ, b and the noise, the logit of ρ's share of the metric, and then standard
    normal ones for the inputs' log weights and the axes.
    """

    def __init__(self, solver: KernelSolver, z: Array, y: Array) -> None:
        self.solver, self.z, self.y, self.squares = solver, z, y, z**2
        self.size, self.amplitudes = z.shape[1], solver.order + 4
        self.smooth, self.smooth_scale = _unit_products(z, solver.joint.correlation.root.times(z))
        self.along, self.along_scale = _unit_products(z, solver.joint.correlation.times(z))

    def start(self) -> Array:
        solver = self.solver
        # Axes of zero are a saddle, and a start too near it is sometimes never left.
        axes = 0.4 * np.random.default_rng(0).standard_normal(self.size * solver.rank)
        return np.asarray(
            np.r_[np.maximum(-1 - 2.5 * np.arange(solver.order), -20), -2, -5, -5, -6, -1, np.zeros(self.size), axes]
        )

    def kernel(self, parameters: Array) -> Kernel:
        order, size = self.solver.order, self.size
        amplitudes, share = np.exp(parameters[: self.amplitudes]), float(special.expit(parameters[self.amplitudes]))
        free = parameters[self.amplitudes + 1 :]
        logs, axes = free[:size], free[size:]
        return Kernel(
            self.solver.joint.correlation,
            amplitudes[:order],
            (1 - share) * np.exp(self.solver.spread * logs) / size,
            share * self.smooth_scale,
            axes.reshape(size, self.solver.rank) * AXES_SPREAD / np.sqrt(size),
            amplitudes[order:-1]
            * [self.along_scale, size * (order > 1), order > 1]
            / [1, (1 - share) ** 2, (1 - share) ** 2],
            float(amplitudes[-1]),
        )

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        kernel, z, share = self.kernel(parameters), self.z, special.expit(parameters[self.amplitudes])
        along = kernel.extras[0] / self.along_scale
        stretched = np.hstack([z * np.sqrt(kernel.weights), z @ kernel.axes])
        products = stretched @ stretched.T
        add_to(products, share, self.smooth)
        squares = self.squares * kernel.weights
        curved = np.column_stack([squares * np.sqrt(kernel.extras[1]), squares.sum(axis=1) * np.sqrt(kernel.extras[2])])
        matrix = series(kernel.powers, products)
        add_to(matrix, along, self.along)
        matrix += CONSTANT
        matrix = blas.dsyrk(1.0, curved.T, beta=1.0, c=matrix.T, trans=1, lower=1, overwrite_c=1)  # the lower half
        if (found := deviance(matrix, kernel.noise, self.y)) is None:
            return 1e3 * len(z), np.zeros_like(parameters)
        slope, free = found[1], parameters[self.amplitudes + 1 :]
        loss = float(found[0] + free @ free) / 2

        by_power, power, by_products = [], slope.copy(), kernel.powers[0] * slope
        for k, amplitude in enumerate(kernel.powers, start=1):
            by_power.append(amplitude * np.vdot(power, products))
            if k < len(kernel.powers):
                power *= products
                add_to(by_products, (k + 1) * kernel.powers[k], power)
        pulled, bent = by_products @ z, slope @ curved
        by_curved = np.einsum("ij,ij->j", bent, curved)
        by_weight = kernel.weights * np.einsum("ij,ij->j", pulled, z)
        by_squares = 2 * by_curved[:-1] + 2 * np.sqrt(kernel.extras[2]) * (bent[:, -1] @ squares)
        by_amplitude = [
            *by_power,
            along * np.vdot(slope, self.along),
            by_curved[:-1].sum(),
            by_curved[-1],
            kernel.noise * slope.trace(),
            share * ((1 - share) * np.vdot(by_products, self.smooth) - by_weight.sum()),
        ]
        by_axes = 2 * AXES_SPREAD / np.sqrt(self.size) * pulled.T @ (z @ kernel.axes)
        gradient = np.concatenate([by_amplitude, self.solver.spread * (by_weight + by_squares), by_axes.ravel()])
        gradient[self.amplitudes + 1 :] += 2 * free
        return loss, gradient / 2


def _unit_products(z: Array, directions: Array) -> tuple[Array, float]:
    """z·directionsᵀ scaled to a mean diagonal of 1, and the factor that took."""
    products = z @ directions.T
    scale = len(z) / max(float(np.trace(products)), 1e-6 * len(z))
    return scale * products, scale
