"""What a solver is. Choosing and blending need nothing more, so a new solver is one class."""

from typing import Any, Protocol

from core.arrays import Array
from core.basis.polynomial import Polynomial

# What a solver has learned from data, short of the coefficients: plain values and arrays, so that it can be stored.
Recipe = dict[str, Any]

# Learning costs tens of factorisations and gains little from more results. The coefficients use them all.
MAX_LEARNING_RESULTS = 1000


class Solver(Protocol):
    """z: (m, d) standardised inputs. y: (m,) with mean near 0 and standard deviation near 1."""

    @property
    def name(self) -> str:
        """The family, as a study's `solver` names it."""

    def learn(self, z: Array, y: Array) -> Recipe:
        """The slow step: weights, metric, orders or support. Cross-validation repeats it in every fold."""

    def fit(self, recipe: Recipe, z: Array, y: Array) -> Polynomial:
        """The quick step, also run on later results that the recipe has not seen."""
