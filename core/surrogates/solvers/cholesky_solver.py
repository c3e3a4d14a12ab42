"""The paper's solver, CoSaMP in the Cholesky basis, behind the common interface."""

from dataclasses import dataclass

from core.arrays import Array
from core.paper.basis import Basis
from core.paper.cosamp import SparseSolution, solve_cosamp
from core.polynomials.polynomial import Polynomial
from core.settings import Sparsity
from core.surrogates.solvers.interface import Hyperparameters
from core.surrogates.solvers.selection import ENOUGH_FOR_NOW


@dataclass(frozen=True)
class CosampSolver:
    """As in the paper, the support is found afresh at every fit, so there is nothing to learn beforehand."""

    basis: Basis
    sparsity: Sparsity
    name: str = "cosamp"

    def solve(self, phi: Array, y: Array, held_out: int | None = None) -> SparseSolution:
        orders, usable = self.basis.orders, self.basis.usable
        return solve_cosamp(phi, y, sparsity=self.sparsity, orders=orders, usable=usable, held_out=held_out)

    def learn(self, z: Array, y: Array) -> Hyperparameters:
        return {}

    def fit(self, hyperparameters: Hyperparameters, z: Array, y: Array) -> Polynomial:
        """For one fold of the contest, whose own folds need not test every result."""
        return self.basis.polynomial(self.solve(self.basis.evaluate(z), y, ENOUGH_FOR_NOW).coefficients)
