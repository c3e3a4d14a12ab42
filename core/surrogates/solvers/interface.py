"""What a solver is. The contest needs nothing more, so a new solver is one class."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from core.arrays import Array
from core.polynomials.polynomial import Polynomial
from core.surrogates.models.kernels import Kernel
from core.surrogates.models.matern import Process
from core.surrogates.models.warp import Warp

# What a solver has learned from data, short of the coefficients: plain values and arrays, so that it can be stored.
# If it is a `Kernel.hyperparameters()`, that kernel's posterior gives the model's intervals and steers the design.
Hyperparameters = dict[str, Any]

# Learning costs tens of factorisations and gains little from more results. The coefficients use them all.
MAX_LEARNING_RESULTS = 1000


class Solver(Protocol):
    """z: (m, d) standardised inputs. y: (m,) with mean near 0 and standard deviation near 1."""

    @property
    def name(self) -> str:
        """The family, as a study's `solver` names it."""

    def learn(self, z: Array, y: Array) -> Hyperparameters:
        """The slow step: weights, metric, orders or support. Cross-validation repeats it in every fold."""

    def fit(self, hyperparameters: Hyperparameters, z: Array, y: Array) -> Polynomial | Process:
        """The quick step, also run on later results that the hyperparameters have not seen."""


@dataclass(frozen=True, eq=False)
class Entrant:
    """A solver in the contest, which sees warp(z). One that `challenges` meets the best of the others, alone.

    inherited: the z of an earlier study's runs, if the solver rests on those too. kernel: that study's.
    """

    solver: Solver
    warp: Warp = field(default_factory=Warp)
    challenges: bool = False
    inherited: Array | None = None
    kernel: Kernel | None = None
