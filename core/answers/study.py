"""What every answer is drawn from, and the findings that go with all of them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from core.arrays import Array, Mask
from core.controls import Breakdowns, Controls
from core.data import Data
from core.findings import Code, Finding
from core.inputs import Joint
from core.reliability.jackknife import Jackknife
from core.reliability.response import Response
from core.reliability.states import StateSpace
from core.settings import Output
from core.surrogates.extent import Extent
from core.surrogates.phase import unwrapped
from core.surrogates.surrogate import Surrogate

# The findings of a fit that bear on every answer.
_ON_THE_MODEL = ("undetermined", "poor_fit", "few_results", "wrapped_phase", "rail", "regimes")


@dataclass(frozen=True)
class FittedStudy:
    """`outputs` are in the order of the columns of `data.y`. One with too few results has no surrogate.

    known_extents: where the runs were, if that is not where `joint` would put them.
    """

    joint: Joint
    outputs: tuple[Output, ...]
    surrogates: Mapping[str, Surrogate]
    data: Data
    jackknife: Jackknife = field(default_factory=Jackknife)
    known_extents: Mapping[str, Extent] | None = None

    @cached_property
    def controls(self) -> Controls:
        return Controls(self.joint)

    @cached_property
    def _breakdowns(self) -> dict[str, Breakdowns]:
        return {}

    def breakdowns(self, name: str) -> Breakdowns:
        """Wild results outside a limit count too: if they gather at some settings, they are no glitches."""
        if name not in self._breakdowns:
            limits, values = self.outputs[self._column(name)].limits.values(), self.results(name)
            outside = np.any([self.failed(name), *(sign * values > sign * limit for sign, limit in limits)], axis=0)
            broken = self.failed(name) | (self.outliers(name) & outside)
            self._breakdowns[name] = Breakdowns(self.controls, self.controls.of(self.data.x), broken)
        return self._breakdowns[name]

    @cached_property
    def space(self) -> StateSpace:
        return StateSpace(self.joint)

    @cached_property
    def responses(self) -> dict[str, Response]:
        return {
            output.name: Response.of(self.space, self.surrogates[output.name], outputs=len(self.surrogates))
            for output in self.outputs
            if output.name in self.surrogates
        }

    @cached_property
    def extents(self) -> Mapping[str, Extent]:
        return self.known_extents or {name: Extent(self.joint, fit) for name, fit in self.surrogates.items()}

    def modelled(self) -> Iterator[tuple[Output, Response]]:
        return ((output, self.responses[output.name]) for output in self.outputs if output.name in self.surrogates)

    def _column(self, name: str) -> int:
        return [output.name for output in self.outputs].index(name)

    def results(self, name: str) -> Array:
        """One output's simulated values, NaN where there is none."""
        return unwrapped(self.outputs[self._column(name)], self.data.y[:, self._column(name)])

    def measured(self, name: str) -> Mask:
        return self.data.measured[:, self._column(name)]

    def failed(self, name: str) -> Mask:
        return self.data.failed[:, self._column(name)]

    def outliers(self, name: str) -> Mask:
        """Runs with a value that the fit left out: wild, or impossible for the model, like 0 under a logarithm."""
        surrogate = self.surrogates[name]
        return np.isin(self.data.ids, surrogate.outliers) | np.isinf(surrogate.link.forward(self.results(name)))

    def fitted(self, name: str) -> Array:
        """The simulated values that the model rests on."""
        return self.results(name)[np.isin(self.data.ids, self.surrogates[name].ids)]

    def model_findings(self) -> list[Finding]:
        findings = []
        for name in (output.name for output in self.outputs):
            if name in self.surrogates:
                findings += [each for each in self.surrogates[name].findings if each.code in _ON_THE_MODEL]
            else:
                findings.append(
                    Finding("no_model", "too few good results for a model, so this answer leaves it out", name)
                )
        return findings

    def findings(self) -> list[Finding]:
        """For answers that describe the model alone."""
        findings = self.model_findings()
        for name in self.surrogates:
            kinds: list[tuple[Code, str, Mask]] = [
                ("failed_runs", "failed", self.failed(name)),
                ("outliers", "were outliers", self.outliers(name)),
            ]
            for code, what, rows in kinds:
                if count := int(rows.sum()):
                    text = (
                        f"{count} of {self.measured(name).sum()} runs {what}; this answer treats the circuit there as "
                        "if it followed the model of the other runs"
                    )
                    findings.append(Finding(code, text, name, {"count": count}))
        return findings
