"""Each answer but the yield, with what the runs say in place of what they refute."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

from core.answers.answer import Answer
from core.answers.corners import OutputCorners
from core.answers.evidence.count import ADVICE
from core.answers.evidence.spread import Spread
from core.answers.quantiles import LimitPair, OutputDensity, OutputLimits, Quantile
from core.answers.sensitivity import OutputSensitivity
from core.answers.statistics import OutputStatistics
from core.answers.study import FittedStudy
from core.arrays import Array
from core.findings import Finding
from core.surrogates.models.calibration import Z95

A = TypeVar("A", bound=Answer)

# Twice the gain in log likelihood over a constant, below which a model's held-out predictions may be luck.
_LEAST_SKILL = 10.0
_USELESS = "the model predicts new runs no better than their mean does"


def _density(part: OutputDensity, spread: Spread) -> OutputDensity:
    found, intervals = {}, part.quantile_intervals
    for key, value in part.quantiles.items():
        found[key] = spread.quantile(float(key), Quantile(value, intervals[key], key in part.extrapolated_quantiles))
    moments: dict[str, Any] = {"mean": own.mean, "std": own.std} if (own := spread.figures()) else {}
    return replace(
        part,
        median=found["0.5"].value,
        quantiles={key: each.value for key, each in found.items()},
        quantile_intervals={key: each.interval for key, each in found.items()},
        extrapolated_quantiles=[key for key, each in found.items() if each.extrapolated],
        **moments | (spread.curves(len(part.x)) if spread.is_refuted else {}),
    )


def _limits(part: OutputLimits, spread: Spread, rejected: float) -> OutputLimits:
    def pair(own: LimitPair, tail: float) -> tuple[Quantile, Quantile]:
        return spread.quantile(tail, own.lower), spread.quantile(1 - tail, own.upper)

    return OutputLimits(*pair(part, rejected), LimitPair(*pair(part.two_sided, rejected / 2)))


def _statistics(part: OutputStatistics, spread: Spread) -> OutputStatistics:
    if not (own := spread.figures()):
        return part
    mean, std = Z95 * own.mean_uncertainty, Z95 * own.std_uncertainty
    intervals = (own.mean - mean, own.mean + mean), (max(own.std - std, 0.0), own.std + std)
    return OutputStatistics(own.mean, own.std, own.std, *intervals, None, None, None)


def checked(study: FittedStudy, answer: A, settings: Mapping[str, Array] | None = None) -> A:
    """study: as it was run. settings: the one at which each output's figures hold, if the study has controls."""
    whole: Any = answer
    outputs, findings = dict(whole.outputs), []
    errors = {each.output: each.figures.get("error", 0.0) for each in answer.findings if each.code == "poor_fit"}
    for name, part in whole.outputs.items():
        at = study.controls.space.shown(settings[name]) if settings else {}
        spread, runs = Spread(study, name, at, is_poor=name in errors), len(study.surrogates[name].ids)
        is_useless = errors.get(name, 0.0) > math.exp(-_LEAST_SKILL / 2 / runs)
        if isinstance(part, OutputDensity):
            outputs[name] = _density(part, spread)
        elif isinstance(part, OutputLimits):
            outputs[name] = _limits(part, spread, 1 - whole.yield_)
        elif isinstance(part, OutputStatistics):
            outputs[name] = _statistics(part, spread)
        elif isinstance(part, OutputSensitivity) and is_useless:
            note = f"{_USELESS}, so no cause can be named. {ADVICE}"
            outputs[name] = OutputSensitivity(unexplained=1.0, variance=part.variance, scale=part.scale, note=note)
            findings.append(Finding("unexplained", note, name, {"share": 1.0}))
        elif isinstance(part, OutputCorners) and is_useless:
            outputs[name] = OutputCorners()
            findings.append(Finding("no_corner", f"{_USELESS}, so it has no corners. {ADVICE}", name))
        elif isinstance(part, OutputCorners) and spread.is_refuted:
            outputs[name] = replace(part, low=None, high=None)
            findings.append(Finding("no_corner", "the quantiles are counted, so the model has no corner at them", name))
        findings += spread.findings.values()
    replaced = {(each.code, each.output) for each in findings}
    kept = [each for each in answer.findings if (each.code, each.output) not in replaced]
    return cast(A, replace(whole, outputs=outputs, findings=kept + findings))
