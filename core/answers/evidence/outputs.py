"""Each answer but the yield, with what the runs say in place of what they refute."""

import math
from collections.abc import Mapping
from copy import deepcopy

from core.answers.answer import Result
from core.answers.corners import NO_CORNERS
from core.answers.evidence.count import ADVICE
from core.answers.evidence.spread import Spread
from core.answers.quantiles import Quantile, by_probability
from core.answers.sensitivity import no_causes
from core.answers.statistics import moments_of
from core.answers.study import FittedStudy
from core.arrays import Array
from core.findings import Finding

# Twice the gain in log likelihood over a constant, below which a model's held-out predictions may be luck.
_LEAST_SKILL = 10.0
_USELESS = "the model predicts new runs no better than their mean does"


def _density(part: Result, spread: Spread) -> None:
    found, intervals = {}, part.quantile_intervals
    for key, value in part.quantiles.items():
        found[key] = spread.quantile(float(key), Quantile(value, intervals[key], key in part.extrapolated_quantiles))
    part.update(**by_probability(found), **spread.curves(len(part.x)) if spread.is_refuted else {})
    if own := spread.moments():
        part.update(mean=own.mean, std=own.std)


def _limits(part: Result, spread: Spread, rejected: float) -> None:
    for pair, tail in ((part, rejected), (part.two_sided, rejected / 2)):
        pair.update(lower=spread.quantile(tail, pair.lower), upper=spread.quantile(1 - tail, pair.upper))


def checked(study: FittedStudy, answer: Result, settings: Mapping[str, Array] | None = None) -> Result:
    """study: as it was run. settings: the one at which each output's figures hold, if the study has controls."""
    answer, findings = deepcopy(answer), []
    errors = {each.output: each.figures.get("error", 0.0) for each in answer.findings if each.code == "poor_fit"}
    for name, part in answer.outputs.items():
        at = study.controls.space.shown(settings[name]) if settings else {}
        spread, runs = Spread(study, name, at, is_poor=name in errors), len(study.surrogates[name].ids)
        is_useless = errors.get(name, 0.0) > math.exp(-_LEAST_SKILL / 2 / runs)
        match part:
            case Result(quantiles=_):
                _density(part, spread)
            case Result(two_sided=_):
                _limits(part, spread, 1 - answer.yield_)
            case Result(kurtosis=_) if own := spread.moments():
                part.update(**moments_of(own), skewness=None, kurtosis=None, excess_kurtosis=None)
            case Result(shapley=_) if is_useless:
                note = f"{_USELESS}, so no cause can be named. {ADVICE}"
                answer.outputs[name] = no_causes(1.0, part.variance, note, part.scale)
                findings.append(Finding("unexplained", note, name, {"share": 1.0}))
            case Result(low=_) if is_useless:
                part.update(**NO_CORNERS)
                findings.append(Finding("no_corner", f"{_USELESS}, so it has no corners. {ADVICE}", name))
            case Result(low=_) if spread.is_refuted:
                part.update(low=None, high=None)
                text = "the quantiles are counted, so the model has no corner at them"
                findings.append(Finding("no_corner", text, name))
        findings += spread.findings.values()
    replaced = {(each.code, each.output) for each in findings}
    answer.findings = [each for each in answer.findings if (each.code, each.output) not in replaced] + findings
    return answer
