"""A Gaussian process with a Matérn kernel on a quadratic trend, for responses that no polynomial follows.

Among many inputs the kernel acts on a few learned directions (Vivarelli and Williams, 1999; Tripathy, Bilionis and
Gonzalez, 2016). They start from the active subspace of a polynomial fit (Constantine, Dow and Wang, 2014).
"""

from dataclasses import dataclass

import numpy as np

from core.arrays import Array
from core.inputs import Joint
from core.polynomials.polynomial import Polynomial
from core.surrogates.models.kernels import CONSTANT, Kernel
from core.surrogates.models.matern import PROFILES, Matern, Process, distances, series
from core.surrogates.models.posterior import Posterior
from core.surrogates.solvers.interface import Hyperparameters
from core.surrogates.solvers.likelihood import add_to, deviance, minimise
from core.surrogates.solvers.polynomial_kernel import KernelSolver

_LOGS = 7
# Each direction has Student's prior with these degrees of freedom, so that one which is not needed shrinks away.
_FREEDOM = 4.0


@dataclass(frozen=True)
class MaternSolver:
    """rank: how many directions are learned."""

    joint: Joint
    rank: int
    steps: int = 80
    name: str = "matern"

    def learn(self, z: Array, y: Array) -> Hyperparameters:
        objective = _Objective(self, z, y)
        start = objective.start(self._active_subspace(z, y))
        return objective.kernel(minimise(objective, start, _LOGS, self.steps, reach=80.0)).hyperparameters()

    def _active_subspace(self, z: Array, y: Array) -> Array:
        if self.rank == self.joint.size:
            return np.eye(self.rank)
        pilot = KernelSolver(self.joint, 3, spread=1.0, rank=self.rank, steps=30)
        gradients = pilot.fit(pilot.learn(z, y), z, y).gradient(z)
        _, strengths, directions = np.linalg.svd(gradients, full_matrices=False)
        return np.asarray(directions[: self.rank].T * np.sqrt(strengths[: self.rank] / max(strengths[0], 1e-300)))

    def fit(self, hyperparameters: Hyperparameters, z: Array, y: Array) -> Polynomial | Process:
        return Posterior(Kernel(self.joint.correlation, **hyperparameters), z).mean(y, self.joint.recurrence(2))


class _Objective:
    """−log(marginal likelihood × prior) and its gradient.

    The parameters are the logs of a₁, a₂, b₁, the two Matérn amplitudes, the noise and the inputs' common weight,
    then each input's own log weight, which is standard normal, and the directions.
    """

    def __init__(self, solver: MaternSolver, z: Array, y: Array) -> None:
        self.solver, self.z, self.y, self.size = solver, z, y, z.shape[1]
        self.along = z @ solver.joint.correlation.times(z).T
        self.along_scale = len(z) / max(float(np.trace(self.along)), 1e-6 * len(z))
        self.unit = 0.5 / np.sqrt(self.size)

    def start(self, axes: Array) -> Array:
        return np.asarray(np.r_[-2, -4, -4, -1, -1, -5, -2, np.zeros(self.size), 0.7 * axes.ravel() / self.unit])

    def kernel(self, parameters: Array) -> Kernel:
        linear, square, along, kinked, wavy, noise, weight = np.exp(parameters[:_LOGS])
        logs, axes = np.split(parameters[_LOGS:], [self.size])
        return Kernel(
            self.solver.joint.correlation,
            np.array([linear, square]),
            weight * np.exp(logs) / self.size,
            0.0,
            self.unit * axes.reshape(self.size, self.solver.rank),
            np.array([along * self.along_scale, 0, 0]),
            float(noise),
            np.array([kinked, wavy]) @ PROFILES,
        )

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        kernel, z = self.kernel(parameters), self.z
        matern = Matern(kernel.weights, kernel.axes, kernel.profile)
        embedded = matern.embed(z)
        products, t = embedded @ embedded.T, distances(embedded, embedded)
        decay = np.exp(-t)
        matrix = series(kernel.profile[1:], t, kernel.profile[0])
        matrix *= decay
        matrix += series(kernel.powers, products)
        add_to(matrix, kernel.extras[0], self.along)
        matrix += CONSTANT
        if (found := deviance(matrix.T, kernel.noise, self.y)) is None:
            return 1e3 * len(z), np.zeros_like(parameters)
        slope = found[1]
        decay *= slope
        moments = [decay.sum(), np.vdot(decay, t), np.vdot(weighted := decay * t, t), np.vdot(weighted * t, t)]
        pulls = matern.steepness(t)
        pulls *= decay
        curved = slope * products
        by_power = kernel.powers * [curved.sum(), np.vdot(curved, products)]
        sums = pulls.sum(axis=1, keepdims=True)
        add_to(pulls, kernel.powers[0], slope)
        add_to(pulls, 2 * kernel.powers[1], curved)
        by_embedded = 2 * (pulls @ embedded - sums * embedded)
        by_weight = np.einsum("ij,ij->j", by_embedded[:, : self.size], embedded[:, : self.size]) / 2
        gradient = np.r_[
            by_power,
            kernel.extras[0] * np.vdot(slope, self.along),
            np.exp(parameters[3:5]) * (PROFILES @ moments),
            kernel.noise * np.trace(slope),
            by_weight.sum(),
            by_weight,
            self.unit * (z.T @ by_embedded[:, self.size :]).ravel(),
        ]
        penalty, pull = self._prior(parameters[_LOGS:])
        gradient[_LOGS:] += pull
        return (found[0] + penalty) / 2, gradient / 2

    def _prior(self, free: Array) -> tuple[float, Array]:
        """−2 log prior, and its gradient."""
        logs, axes = free[: self.size], free[self.size :].reshape(self.size, -1)
        lengths, power = _FREEDOM + np.sum(axes**2, axis=0), _FREEDOM + self.size
        return float(logs @ logs + power * np.log(lengths).sum()), 2 * np.r_[logs, (power * axes / lengths).ravel()]
