"""The probability of meeting the limits. A chip must pass at every operating condition, and the worst corner counts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from core.answers.answer import Result
from core.answers.conditions import UNRATED, Case, Chance, cases
from core.answers.response import Response, extrapolation
from core.answers.study import FittedStudy
from core.arrays import Array, fresh_rng, safe_std
from core.findings import Finding
from core.reliability.jackknife import widened
from core.reliability.probability import THOROUGH
from core.reliability.sample import even_chips
from core.reliability.subset import RAREST
from core.settings import Output
from core.space import Value

_MOMENT_POINTS = 1024
# A limit that may take this share of an output's rejects matters.
_NEGLIGIBLE = 0.01
_NO_RATING = UNRATED | dict.fromkeys(("interval", "failed_runs", "worst_condition"))
_NO_LIMIT = _NO_RATING | dict.fromkeys(("lower", "upper", "below", "above", "cpk", "sampling_error"))


class _Worst:
    """Some outputs together, measured thoroughly at their worst corner. row: the worst condition there."""

    def __init__(self, study: FittedStudy, corners: Sequence[Case], outputs: Sequence[Output]) -> None:
        worst = min(corners, key=lambda each: each.rank(outputs)) if len(corners) > 1 else corners[0]
        self.row = min(worst.rows, key=lambda row: row.rank(outputs)) if worst.rows else worst
        self.case = replace(worst, effort=THOROUGH.shared_by(len(study.surrogates)))
        self.estimate, chance = self.case.estimate(outputs), self.case.modelled(outputs)
        # On the rarer side of each limit, which its sample covers best.
        shifts = [
            share * study.jackknife.shifts(study.space, tail.sample, 1.0 * (tail.sample.values > 0) - (tail.sigma < 0))
            for tail, share in zip(self.estimate.tails, self.estimate.shares, strict=True)
        ]
        margin = study.jackknife.in_sigmas(chance.value, np.sum(shifts, axis=0)) if shifts else 0.0
        unmodelled, self.failed_runs = self.case.unmodelled(outputs)
        chance = Chance(chance.value, *widened(chance.value, (chance.low, chance.high), margin)) + unmodelled
        others = [each.chance(outputs).high for each in corners if each is not worst]
        self.chance = replace(chance, high=max([chance.high, *others]))

    def rating(self) -> dict[str, Any]:
        return self.chance.rating() | {"failed_runs": self.failed_runs, "worst_condition": self.row.condition or None}


def yield_of(study: FittedStudy, given: Mapping[str, Value] | None = None) -> Result:
    """given: the variables' values, and any conditions to which the answer is confined."""
    controls, corners = study.controls, cases(study, given or {})
    wanted = [output for output in study.outputs if output.limits]
    limited = [output for output in wanted if output.name in study.surrogates]
    whole, worst = _Worst(study, corners, limited), {each.name: _Worst(study, corners, [each]) for each in limited}
    responses = study.responses({name: worst.get(name, whole).row.settings[0] for name in study.surrogates})
    outputs = {name: Result(**_NO_LIMIT, extrapolated=False) for name in responses}
    findings = study.on_models(responses)
    for output in limited:
        outputs[output.name], own = _of_output(study, output, worst[output.name], responses[output.name])
        findings += own
    is_rated = bool(limited) and limited == wanted
    rating = Result(
        findings=findings,
        outputs=outputs,
        extrapolated=any(each.extrapolated for each in outputs.values()),
        variables=controls.space.shown(whole.row.settings[0], controls.variables) or None,
        conditions=_rows(study, corners, limited, is_rated=is_rated) or None,
    )
    if not is_rated:
        rating.update(**_NO_RATING, failure_interval=None, model_yield=None)
        findings.append(_why_no_yield(wanted))
    else:
        whole.chance = whole.chance.at_least([each.chance for each in worst.values()])
        rating.update(**whole.rating(), **whole.chance.intervals(), model_yield=1 - whole.estimate.value)
    return rating


def settings_for(study: FittedStudy, given: Mapping[str, Value], worst: Mapping[str, Any]) -> dict[str, Array]:
    """Where other answers take each output: at its `worst` condition by the yield, but for what is given."""
    return {name: study.controls.setting({**(worst.get(name) or {}), **given}) for name in study.surrogates}


def _why_no_yield(wanted: Sequence[Output]) -> Finding:
    if wanted:
        return Finding("no_model", "an output with a limit has no model, so there is no yield for the whole circuit")
    return Finding("no_limits", "no output has a limit, so there is no yield to give; set lower or upper on an output")


def _of_output(study: FittedStudy, output: Output, worst: _Worst, response: Response) -> tuple[Result, list[Finding]]:
    sides = {margin.side: estimate for margin, estimate in worst.case.by_margin([output]).items()}
    matters = max(_NEGLIGIBLE * worst.estimate.value, RAREST)
    extrapolated = [
        side
        for side, estimate in sides.items()
        if any(tail.band.extrapolated and tail.interval[1] >= matters for tail in estimate.tails)
    ]
    room = min(sign * (limit - response.figures.mean) for sign, limit in output.limits.values())
    cpk = room / (3 * response.figures.std) if response.figures.std else math.inf
    rated = Result(
        **worst.rating(),
        interval=(worst.chance.low, worst.chance.high),
        lower=output.lower,
        upper=output.upper,
        cpk=cpk if math.isfinite(cpk) else None,
        below=sides["lower"].value if "lower" in sides else None,
        above=sides["upper"].value if "upper" in sides else None,
        sampling_error=math.hypot(*(tail.sample.beyond(0)[1] for tail in worst.estimate.tails)),
        extrapolated=bool(extrapolated),
    )
    beyond = [extrapolation(output.name, f"the {side} limit") for side in extrapolated]
    return rated, _findings(study, output, worst) + beyond


def _findings(study: FittedStudy, output: Output, worst: _Worst) -> list[Finding]:
    name, failed, runs, findings = output.name, worst.failed_runs, int(study.measured(output.name).sum()), []
    if failed.count:
        text = (
            f"{failed.count} of {runs} runs failed. The yield counts parts like them as rejects: about "
            f"{failed.probability:.2g} of all parts, and at most {failed.at_most:.2g}. If the cause was not the "
            "circuit, exclude those runs"
        )
        findings.append(Finding("failed_runs", text, name, vars(failed)))
    if outliers := int(worst.case.threatening(output).sum()):
        text = (
            f"{outliers} of {runs} runs were outliers, left out of the fit. They may be real rare behaviour, so the "
            "interval allows for parts like them; exclude them if they are not"
        )
        findings.append(Finding("outliers", text, name, {"count": outliers}))
    if study.is_constant(name):
        text = "every result is the same, so only the number of runs bounds how often it differs"
        findings.append(Finding("constant_output", text, name, {"results": runs}))
    return findings


def _rows(study: FittedStudy, corners: Sequence[Case], limited: Sequence[Output], *, is_rated: bool) -> list[Result]:
    rows, found = [row for corner in corners for row in corner.rows], []
    chips = even_chips(study.space, _MOMENT_POINTS, fresh_rng())
    for row in sorted(rows, key=lambda row: row.settings[0].tolist()):
        chances, z = {each.name: row.chance([each]) for each in limited}, study.controls.embedding(row.settings)(chips)
        outputs = {}
        for name, fit in study.surrogates.items():
            values, rating = fit.predict(z), chances[name].rating() if name in chances else UNRATED
            outputs[name] = Result(**rating, mean=float(values.mean()), std=safe_std(values))
        rating = row.chance(limited).at_least(chances.values()).rating() if is_rated else UNRATED
        found.append(Result(**rating, condition=row.condition, outputs=outputs))
    return found
