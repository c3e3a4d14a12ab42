"""The chance of a reject at each corner and at each condition alone: by the models, and by what they cannot see."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from core.answers.answer import Result
from core.answers.failed_runs import RiskBands
from core.answers.study import FittedStudy
from core.arrays import Array, Mask, fresh_rng
from core.events import Margin, WorstOver
from core.reliability.index import sigmas
from core.reliability.probability import QUICK, SEARCHING, THOROUGH, Effort, Estimate, probability
from core.reliability.proposals import Proposal
from core.settings import Output
from core.space import Value
from core.surrogates.models.calibration import Z95

MOST_ROWS = 256
# The fields of `Chance.rating`, which are None where there is no limit.
UNRATED = dict.fromkeys(("yield_", "failure_probability", "sigma", "sigma_interval"))
_ROW = replace(QUICK, points=2048)
# In standard deviations: a rare miss this small barely moves a tail.
_HARMLESS = 0.5


@dataclass(frozen=True)
class Chance:
    """A failure probability and its 95% interval."""

    value: float
    low: float
    high: float

    def __add__(self, other: "Chance") -> "Chance":
        """Of either of two events that exclude each other."""
        return Chance(min(self.value + other.value, 1), min(self.low + other.low, 1), min(self.high + other.high, 1))

    def at_least(self, parts: Iterable["Chance"]) -> "Chance":
        """A whole fails as often as any of its parts, whatever sampling says."""
        return Chance(*np.max([[each.value, each.low, each.high] for each in (self, *parts)], axis=0).tolist())

    def rating(self) -> dict[str, Any]:
        in_sigmas = {"sigma": sigmas(self.value), "sigma_interval": (sigmas(self.high), sigmas(self.low))}
        return in_sigmas | {"yield_": 1 - self.value, "failure_probability": self.value}

    def intervals(self) -> dict[str, Any]:
        return {"interval": (1 - self.high, 1 - self.low), "failure_interval": (self.low, self.high)}


@dataclass(frozen=True, eq=False)
class Case:
    """A chip must pass at all the settings. parts: the event of each of the datasheet's margins there.

    risks, estimates: what has been computed, by the marked runs and by the part and the effort.
    """

    study: FittedStudy
    parts: Sequence[WorstOver]
    settings: Array
    effort: Effort
    hints: Mapping[Margin, Sequence[Proposal]] = field(default_factory=dict)
    risks: dict[bytes, RiskBands] = field(default_factory=dict)
    estimates: dict[tuple[WorstOver, Effort], Estimate] = field(default_factory=dict)

    @property
    def condition(self) -> dict[str, Value]:
        return self.study.controls.space.shown(self.settings[0], self.study.controls.conditions)

    @cached_property
    def rows(self) -> list["Case"]:
        """Each setting alone, with what the search of all of them found. A study without conditions has none."""
        if not len(self.study.controls.conditions):
            return []
        datasheet, found = self.study.datasheet, self.by_margin(self.study.outputs)
        hints = {margin: tail.hints for margin, estimate in found.items() for tail in estimate.tails}
        return [
            replace(
                self,
                parts=[datasheet.at(margin, row) for margin in found],
                settings=row[None],
                effort=_ROW,
                hints=hints,
            )
            for row in self.settings
        ]

    def _parts(self, outputs: Sequence[Output]) -> dict[Margin, WorstOver]:
        pairs, names = zip(self.study.datasheet.margins, self.parts, strict=True), [each.name for each in outputs]
        return {margin: part for margin, part in pairs if margin.quantity.name in names}

    def by_margin(self, outputs: Sequence[Output]) -> dict[Margin, Estimate]:
        for margin, part in (parts := self._parts(outputs)).items():
            if (part, self.effort) not in self.estimates:
                effort = replace(self.effort, hints=self.hints.get(margin, ()))
                self.estimates[part, self.effort] = probability(part, self.study.space, effort)
        return {margin: self.estimates[part, self.effort] for margin, part in parts.items()}

    def estimate(self, outputs: Sequence[Output]) -> Estimate:
        return reduce(operator.or_, self.by_margin(outputs).values(), Estimate())

    def modelled(self, outputs: Sequence[Output]) -> Chance:
        """Equal results cannot rule out a rare different one, as with a pass-or-fail flag."""
        estimate, fits = self.estimate(outputs), [self.study.surrogates[each.name] for each in outputs]
        unseen = sum(
            1.0 if fit.is_undetermined else 1 - 0.05 ** (1 / len(fit.ids))
            for each, fit in zip(outputs, fits, strict=True)
            if self.study.is_constant(each.name)
        )
        return Chance(estimate.value, max(estimate.interval[0] - unseen, 0.0), min(estimate.interval[1] + unseen, 1.0))

    def threatening(self, output: Output) -> Mask:
        """The outliers that are outside a limit, or so far from the model that one like them could be."""
        study, fit, odd = self.study, self.study.surrogates[output.name], self.study.outliers(output.name)
        predicted = fit.model(study.joint.standardise(study.data.x[odd]))
        unit = min(part.margins[0].unit for part in self._parts([output]).values())
        odd[odd] = np.abs(fit.link.forward(study.results(output.name)[odd]) - predicted) > _HARMLESS * unit
        return odd | study.wild_rejects(output.name)

    def unmodelled(self, outputs: Sequence[Output]) -> tuple[Chance, Result]:
        """Failed runs count in full, as do wild rejects that gather at some settings. Other outliers only may."""
        study, names = self.study, tuple(output.name for output in outputs)
        failed, wild = (np.any([marks(name) for name in names], axis=0) for marks in (study.failed, study.wild_rejects))
        odd = failed | np.any([self.threatening(output) for output in outputs], axis=0)
        if not odd.any():
            return Chance(0.0, 0.0, 0.0), Result(count=0, probability=0.0, at_most=0.0)
        breakdowns = study.breakdowns(names)
        # A run that did not look for one of the outputs says nothing of how often all of them succeed.
        rows = breakdowns.runs_like(self.settings) & np.all([study.measured(name) for name in names], axis=0)
        broken = failed | (wild & breakdowns.excess(self.settings).any())
        found = {marked.tobytes(): marked for marked in (failed, broken, odd)}
        risks = {key: self._risk(marked, rows, outputs) for key, marked in found.items()}
        chance = Chance(risks[broken.tobytes()][0], 0.0, max(high for _, high in risks.values()))
        share, at_most = risks[failed.tobytes()]
        return chance, Result(count=int(failed.sum()), probability=share, at_most=at_most)

    def _risk(self, marked: Mask, rows: Mask, outputs: Sequence[Output]) -> tuple[float, float]:
        """Of a chip that the models pass, but that is like the marked ones among these runs."""
        if not marked[rows].any():
            return 0.0, 0.0
        if (key := marked.tobytes() + rows.tobytes()) not in self.risks:
            self.risks[key] = RiskBands(self.study, self.study.data.x[rows], marked[rows], fresh_rng())
        risk, rng = self.risks[key], fresh_rng()
        noises = {output.name: rng.standard_normal(len(risk.chips)) for output in outputs}
        parts = self._parts(outputs).items()
        values = [part.perturbed(risk.chips, noises[margin.quantity.name]) for margin, part in parts]
        return risk.probability(np.max(values, axis=0) <= 0)

    def chance(self, outputs: Sequence[Output]) -> Chance:
        return self.modelled(outputs) + self.unmodelled(outputs)[0]

    def rank(self, outputs: Sequence[Output]) -> float:
        """A sigma that goes on past ±8, to tell the worst from the others."""
        estimate, broken = self.estimate(outputs), self.unmodelled(outputs)[0].value
        return min(estimate.sigma, sigmas(min(estimate.value + broken, 1))) if broken else estimate.sigma


def cases(study: FittedStudy, given: Mapping[str, Value]) -> list[Case]:
    """One for each corner, over its operating conditions. A lone one needs no ranking, so it is measured at once."""
    controls, datasheet, risks = study.controls, study.datasheet, dict[bytes, RiskBands]()
    corners = controls.combinations(controls.setting(given), controls.unset(controls.corners, given))
    corners, operating = datasheet.likeliest(corners, MOST_ROWS), controls.unset(controls.operating, given)
    effort = SEARCHING if len(corners) > 1 else THOROUGH.shared_by(len(study.surrogates))
    return [
        Case(study, *datasheet.parts(corner, operating, MOST_ROWS // len(corners), shift=Z95), effort, risks=risks)
        for corner in corners
    ]
