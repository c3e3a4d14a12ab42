"""What every answer is drawn from, and the findings that go with all of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from core.answers.response import Response
from core.arrays import Array, Mask
from core.data import Data
from core.events import Breakdowns, Controls, Datasheet, Embedding
from core.events.margin import Level
from core.findings import Code, Finding
from core.inputs import Joint
from core.reliability.jackknife import Jackknife
from core.reliability.probability import THOROUGH
from core.reliability.states import StateSpace
from core.settings import Output
from core.surrogates.phase import unwrapped
from core.surrogates.surrogate import Surrogate

_FEW_POINTS = 64

At = Mapping[str, Array] | None
"""The setting at which to take each output, if the study has conditions or variables."""


@dataclass(frozen=True)
class FittedStudy:
    """`outputs` are in the order of the columns of `data.y`. One with too few results has no surrogate.

    other: a distribution of the chips to answer under, in place of the study's own.
    """

    joint: Joint
    outputs: tuple[Output, ...]
    surrogates: Mapping[str, Surrogate]
    data: Data
    jackknife: Jackknife = field(default_factory=Jackknife)
    other: tuple[Joint, Embedding] | None = None

    @cached_property
    def controls(self) -> Controls:
        return Controls(self.joint)

    @cached_property
    def datasheet(self) -> Datasheet:
        return Datasheet(self.controls, self.outputs, self.surrogates, self.other)

    @cached_property
    def space(self) -> StateSpace:
        """Of the chips."""
        return StateSpace(*self.other) if self.other else StateSpace(self.joint.random)

    def responses(self, at: At = None) -> dict[str, Response]:
        datasheet, effort, found = self.datasheet, THOROUGH.shared_by(len(self.surrogates)), {}
        for name, quantity in datasheet.quantities.items():
            if fit := self.surrogates.get(name):
                level = Level(quantity, 1, np.nan, quantity.spread or 1.0)
                event = datasheet.at(level, at[name] if at else self.controls.setting({}))
                points = effort.limit_state(self.space, event).points if not self.is_constant(name) else _FEW_POINTS
                found[name] = Response(fit, event, self.space, points, datasheet.is_as_fitted)
        return found

    @cached_property
    def _breakdowns(self) -> dict[tuple[str, ...], Breakdowns]:
        return {}

    def breakdowns(self, names: tuple[str, ...]) -> Breakdowns:
        """Wild rejects count too: if they gather at some settings, they are no glitches."""
        if names not in self._breakdowns:
            broken = np.any([self.failed(name) | self.wild_rejects(name) for name in names], axis=0)
            self._breakdowns[names] = Breakdowns(self.controls, self.controls.of(self.data.x), broken)
        return self._breakdowns[names]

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

    def is_outside(self, name: str, values: Array) -> Mask:
        limits = self.outputs[self._column(name)].limits.values()
        return np.asarray(np.any([sign * values > sign * limit for sign, limit in limits], axis=0))

    def wild_rejects(self, name: str) -> Mask:
        return self.outliers(name) & self.is_outside(name, self.results(name))

    def is_constant(self, name: str) -> bool:
        return not (self.datasheet.quantities[name].spread or self.surrogates[name].model.scatter)

    def on_models(self, responses: Mapping[str, Response]) -> list[Finding]:
        text, findings = "too few good results for a model, so this answer leaves it out", []
        for name in (output.name for output in self.outputs):
            findings += responses[name].findings if name in responses else [Finding("no_model", text, name)]
        return findings

    def findings(self, responses: Mapping[str, Response]) -> list[Finding]:
        """For answers that describe the model alone."""
        findings = self.on_models(responses)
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
