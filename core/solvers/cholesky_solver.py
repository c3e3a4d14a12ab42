"""The paper's solver, CoSaMP in the Cholesky basis, behind the common interface."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Array
from core.basis.orthonormal import Basis
from core.basis.polynomial import Polynomial
from core.settings import Sparsity
from core.solvers.cosamp import SparseSolution, solve_cosamp
from core.solvers.interface import Recipe


@dataclass(frozen=True)
class CosampSolver:
    """As in the paper, the support is found afresh at every fit, so there is nothing to learn beforehand."""

    basis: Basis
    sparsity: Sparsity
    name: str = "cosamp"

    def solve(self, phi: Array, y: Array) -> SparseSolution:
        basis, rng = self.basis, np.random.default_rng(0)
        return solve_cosamp(phi, y, sparsity=self.sparsity, orders=basis.orders, usable=basis.usable, rng=rng)

    def learn(self, z: Array, y: Array) -> Recipe:
        return {}

    def fit(self, recipe: Recipe, z: Array, y: Array) -> Polynomial:
        return self.basis.polynomial(self.solve(self.basis.evaluate(z), y).coefficients)
