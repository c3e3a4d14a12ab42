"""What every answer is drawn from, and the cautions that go with all of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from core.arrays import Array, Mask
from core.data import Data
from core.distributions import Joint
from core.settings import Output
from core.solvers.figures import FEW_RESULTS, POOR_ERROR
from core.solvers.surrogate import Surrogate
from core.tails.response import Response
from core.tails.space import Space

# Plain dicts, lists, strings and finite numbers: an answer is stored and sent as JSON.
Answer = dict[str, Any]


@dataclass(frozen=True)
class Evidence:
    """`outputs` are in the order of the columns of `data.y`. One with too few results has no surrogate."""

    joint: Joint
    outputs: tuple[Output, ...]
    surrogates: Mapping[str, Surrogate]
    data: Data

    @cached_property
    def space(self) -> Space:
        return Space(self.joint)

    @cached_property
    def responses(self) -> dict[str, Response]:
        return {
            output.name: Response.of(self.space, self.surrogates[output.name], outputs=len(self.surrogates))
            for output in self.outputs
            if output.name in self.surrogates
        }

    def modelled(self) -> Iterator[tuple[Output, Response]]:
        return ((output, self.responses[output.name]) for output in self.outputs if output.name in self.surrogates)

    def results(self, name: str) -> Array:
        """One output's simulated values, NaN where there is none."""
        return self.data.y[:, [output.name for output in self.outputs].index(name)]

    def failed(self, name: str) -> Mask:
        return np.isnan(self.results(name))

    def outliers(self, name: str) -> Mask:
        """Runs with a value that the fit left out: wild, or impossible for the model, like 0 under a logarithm."""
        surrogate = self.surrogates[name]
        return np.isin(self.data.ids, surrogate.outliers) | np.isinf(surrogate.forward(self.results(name)))

    def fitted(self, name: str) -> Array:
        """The simulated values that the model rests on."""
        return self.results(name)[np.isin(self.data.ids, self.surrogates[name].ids)]

    def model_cautions(self) -> list[str]:
        cautions = []
        for output in self.outputs:
            surrogate = self.surrogates.get(output.name)
            if surrogate is None:
                cautions.append(f"{output.name}: too few good results for a model, so this answer leaves it out")
            elif surrogate.error > POOR_ERROR:
                cautions.append(
                    f"{output.name}: the model is poor (its error is {surrogate.error:.2g} of the output's standard "
                    "deviation), so these figures are rough; run more simulations, or look for a step or noise"
                )
            elif len(surrogate.ids) < FEW_RESULTS:
                cautions.append(
                    f"{output.name}: only {len(surrogate.ids)} good results, too few to trust the model's own error"
                )
        return cautions

    def cautions(self) -> list[str]:
        """For answers that describe the model alone."""
        cautions = self.model_cautions()
        for name in self.surrogates:
            counts = {"failed": self.failed(name).sum(), "were outliers": self.outliers(name).sum()}
            cautions += [
                f"{name}: {count} of {len(self.data)} runs {what}; this answer treats the circuit there as if it "
                "followed the model of the other runs"
                for what, count in counts.items()
                if count
            ]
        return cautions


def fresh_rng() -> np.random.Generator:
    """Each part of an answer starts from the same seed, so it does not change with what else was asked."""
    return np.random.default_rng(2718)
