"""The probability of meeting the limits, for each output and for all at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from core.answers.band import SAMPLING_ERRORS, Band, extrapolation, with_local_scatter
from core.answers.failed_runs import Hazard
from core.answers.ratings import FailedRuns, OutputYield, Yield
from core.answers.study import FittedStudy
from core.arrays import Array, Mask, fresh_rng
from core.findings import Finding
from core.reliability.estimate import tail_beyond
from core.reliability.index import sigmas
from core.reliability.jackknife import widened
from core.reliability.response import Response
from core.reliability.sample import systematic
from core.reliability.subset import RAREST
from core.settings import Output

_OVERLAP_MICROSECONDS = 4e6
_NEGLIGIBLE = 0.01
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

    def rating(self) -> dict[str, Any]:
        in_sigmas = {"sigma": sigmas(self.value), "sigma_interval": (sigmas(self.high), sigmas(self.low))}
        return in_sigmas | {"yield_": 1 - self.value, "failure_probability": self.value}


NEVER, ALWAYS = Chance(0.0, 0.0, 0.0), Chance(1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Crossing:
    """Passing one limit. `own` is the part of it left once each failure is shared among all the limits it passes."""

    chance: Chance
    own: float
    sampling_error: float = 0.0
    own_error: float = 0.0
    extrapolated: bool = False
    shifts: Array | float = 0.0  # of the probability, for each refit of the inputs


def _with_input_fit(study: FittedStudy, chance: Chance, shifts: Sequence[Array | float]) -> Chance:
    margin = study.jackknife.in_sigmas(chance.value, total) if np.ndim(total := np.asarray(sum(shifts))) else 0.0
    return Chance(chance.value, *widened(chance.value, (chance.low, chance.high), margin))


def _violations(study: FittedStudy, outputs: Sequence[Output], z: Array, rng: np.random.Generator) -> Array:
    """How many of the outputs the model puts outside their limits, at each point."""
    count = np.zeros(len(z))
    for output in outputs:
        response = study.responses[output.name]
        values = response.at(z, rng.standard_normal(len(z)))
        for signed, threshold in response.sides(output).values():
            count += signed.sign * values > threshold
    return count


def _crossing(study: FittedStudy, name: str, response: Response, threshold: float, others: list[Output]) -> Crossing:
    results, rng = study.fitted(name), fresh_rng()
    if math.isinf(threshold):
        return Crossing(ALWAYS, 1.0) if threshold < 0 else Crossing(NEVER, 0.0)
    if response.is_constant:
        # Equal results cannot rule out a rare different one, as with a pass-or-fail flag.
        unseen = 1.0 if study.surrogates[name].is_undetermined else 1 - 0.05 ** (1 / max(len(results), 1))
        if response.sign * response.link.forward(np.median(results, keepdims=True))[0] > threshold:
            return Crossing(Chance(1.0, 1 - unseen, 1.0), 1.0)
        return Crossing(Chance(0.0, 0.0, unseen), 0.0)
    response = with_local_scatter(response, threshold=threshold).toward(threshold)
    sample = tail_beyond(response, threshold, rng)
    band, (probability, error) = Band.of(study, name, response, sample, threshold), sample.beyond(threshold)
    chance = Chance(probability, *band.probability(sample, threshold))
    rows = np.flatnonzero((sample.values > threshold) & (sample.weights > 0))
    # On the rarer side of the threshold, which the sample covers best.
    shifts = study.jackknife.shifts(study.space, sample, 1.0 * (sample.values > threshold) - (probability > 0.5))
    alone = Crossing(chance, probability, error, 0.0, band.extrapolated, shifts)
    if not others or not len(rows):
        return alone
    # Karp and Luby (1983): P(any) = Σ P(this one) · E[1 / how many | this one], however rare each is.
    cost = len(others) * sum(study.surrogates[other.name].model.microseconds for other in others)
    affordable, weights = max(256, int(_OVERLAP_MICROSECONDS / cost)), sample.weights[rows]
    if len(rows) > affordable:
        rows, weights = rows[systematic(weights, affordable, rng)], np.ones(affordable)
    weights = weights / weights.sum()
    parts = 1 / (1 + _violations(study, others, response.inputs(sample.states[rows]), rng))
    part = float(weights @ parts)
    part_error = float(np.linalg.norm(weights * (parts - part)))
    return replace(alone, own=probability * part, own_error=probability * part_error)


def _union(crossings: list[Crossing], by_output: list[Chance]) -> Chance:
    """Each limit's doubt can move the union by no more than it moves that limit's own probability."""
    value = float(np.clip(sum(each.own for each in crossings), max(chance.value for chance in by_output), 1))
    slack = SAMPLING_ERRORS * math.hypot(*(each.own_error for each in crossings))
    low = value - slack - sum(each.chance.value - each.chance.low for each in crossings)
    high = value + slack + sum(each.chance.high - each.chance.value for each in crossings)
    return Chance(value, max(low, *(chance.low for chance in by_output)), min(high, 1.0))


def _threatening(study: FittedStudy, output: Output) -> Mask:
    """The outliers that are outside a limit, or so far from the model that one like them could be."""
    response, threatening = study.responses[output.name], study.outliers(output.name)
    values = response.link.forward(study.results(output.name)[threatening])
    predicted = response.model(study.joint.standardise(study.data.x[threatening]))
    outside = [signed.sign * values > threshold for signed, threshold in response.sides(output).values()]
    threatening[threatening] = np.any([np.abs(values - predicted) > _HARMLESS * response.spread, *outside], axis=0)
    return threatening


class _Hazards:
    """Rejects that the model cannot see: failed runs count in full, outliers only widen the interval."""

    def __init__(self, study: FittedStudy) -> None:
        self._study = study
        self._known: dict[bytes, Hazard] = {}

    def _probability(self, marked: Mask, outputs: list[Output]) -> tuple[float, float]:
        study = self._study
        # A run that did not look for one of the outputs says nothing of how often all of them succeed.
        rows = np.all([study.measured(output.name) for output in outputs], axis=0)
        if not marked[rows].any():
            return 0.0, 0.0
        if (key := marked.tobytes() + rows.tobytes()) not in self._known:
            self._known[key] = Hazard(study, study.data.x[rows], marked[rows], fresh_rng())
        hazard = self._known[key]
        z = study.space.inputs(study.space.latent(hazard.sample.states))
        return hazard.probability(_violations(study, outputs, z, fresh_rng()) == 0)

    def of(self, outputs: list[Output]) -> tuple[Chance, FailedRuns]:
        failed = np.any([self._study.failed(output.name) for output in outputs], axis=0)
        odd = failed | np.any([_threatening(self._study, output) for output in outputs], axis=0)
        value, high = self._probability(failed, outputs)
        figures = FailedRuns(int(failed.sum()), value, high)
        if odd.sum() > failed.sum():
            high = max(high, self._probability(odd, outputs)[1])
        return Chance(value, 0.0, high), figures


def cpk_of(output: Output, mean: float, std: float) -> float | None:
    room = min(sign * (limit - mean) for sign, limit in output.limits.values())
    cpk = room / (3 * std) if std else math.inf
    return cpk if math.isfinite(cpk) else None


def _findings(study: FittedStudy, output: Output, failed: FailedRuns, extrapolated: list[str]) -> list[Finding]:
    name, runs, findings = output.name, int(study.measured(output.name).sum()), []
    if failed.count:
        text = (
            f"{failed.count} of {runs} runs failed. The yield counts parts like them as rejects: about "
            f"{failed.probability:.2g} of all parts, and at most {failed.at_most:.2g}. If the cause was not the "
            "circuit, exclude those runs"
        )
        findings.append(Finding("failed_runs", text, name, vars(failed)))
    if outliers := int(_threatening(study, output).sum()):
        text = (
            f"{outliers} of {runs} runs were outliers, left out of the fit. They may be real rare behaviour, so the "
            "interval allows for parts like them; exclude them if they are not"
        )
        findings.append(Finding("outliers", text, name, {"count": outliers}))
    if study.responses[name].is_constant:
        text = "every result is the same, so only the number of runs bounds how often it differs"
        findings.append(Finding("constant_output", text, name, {"results": runs}))
    return findings + [extrapolation(name, f"the {side} limit") for side in extrapolated]


def yield_of(study: FittedStudy) -> Yield:
    """Against the limits of `study.outputs`."""
    wanted, hazards = [output for output in study.outputs if output.limits], _Hazards(study)
    limited = [output for output in wanted if output.name in study.surrogates]
    findings, outputs = study.model_findings(), {}
    crossings: list[Crossing] = []
    by_model: list[Chance] = []
    by_output: list[Chance] = []
    for output, response in study.modelled():
        if not output.limits:
            outputs[output.name] = OutputYield(lower=None, upper=None)
            continue
        others, figures = [other for other in limited if other != output], study.surrogates[output.name].figures
        sides = {side: _crossing(study, output.name, *pair, others) for side, pair in response.sides(output).items()}
        modelled = sum((each.chance for each in sides.values()), NEVER)
        hazard, failed_runs = hazards.of([output])
        chance = _with_input_fit(study, modelled, [each.shifts for each in sides.values()]) + hazard
        matters = max(_NEGLIGIBLE * modelled.value, RAREST)
        extrapolated = [side for side, each in sides.items() if each.extrapolated and each.chance.high >= matters]
        outputs[output.name] = OutputYield(
            **chance.rating(),
            interval=(chance.low, chance.high),
            lower=output.lower,
            upper=output.upper,
            cpk=cpk_of(output, figures.mean, figures.std),
            below=sides["lower"].chance.value if "lower" in sides else None,
            above=sides["upper"].chance.value if "upper" in sides else None,
            sampling_error=math.hypot(*(each.sampling_error for each in sides.values())),
            extrapolated=bool(extrapolated),
            failed_runs=failed_runs,
        )
        findings += _findings(study, output, failed_runs, extrapolated)
        crossings += sides.values()
        by_model.append(modelled)
        by_output.append(chance)
    extrapolates = any(each.extrapolated for each in outputs.values())
    if not wanted or len(limited) < len(wanted):
        why = (
            Finding("no_model", "an output with a limit has no model, so there is no yield for the whole circuit")
            if wanted
            else Finding(
                "no_limits", "no output has a limit, so there is no yield to give; set lower or upper on an output"
            )
        )
        return Yield(findings=[*findings, why], outputs=outputs, extrapolated=extrapolates)
    modelled, (hazard, failed_runs) = _union(crossings, by_model), hazards.of(limited)
    shifts = [each.shifts * each.own / each.chance.value for each in crossings if each.chance.value]
    chance = _with_input_fit(study, modelled, shifts) + hazard
    chance = Chance(
        max(each.value for each in [chance, *by_output]), chance.low, max(each.high for each in [chance, *by_output])
    )
    return Yield(
        **chance.rating(),
        interval=(1 - chance.high, 1 - chance.low),
        failure_interval=(chance.low, chance.high),
        model_yield=1 - modelled.value,
        failed_runs=failed_runs,
        extrapolated=extrapolates,
        findings=findings,
        outputs=outputs,
    )
