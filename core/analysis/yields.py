"""The probability of meeting the limits, for each output and for all at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.analysis.evidence import Answer, Evidence, fresh_rng
from core.analysis.failed_runs import Hazard
from core.analysis.margin import (
    SAMPLING_ERRORS,
    Margin,
    extrapolation_caution,
    probability_bounds,
    sigmas,
    with_less_scatter,
)
from core.arrays import Array, Mask
from core.settings import Output
from core.tails.estimate import tail_beyond
from core.tails.response import Response, microseconds
from core.tails.sample import systematic
from core.tails.subset import RAREST

_OVERLAP_MICROSECONDS = 4e6
_NEGLIGIBLE = 0.01
# In standard deviations: a rare miss this small barely moves a tail.
_HARMLESS = 0.5
_OUTPUT_FIGURES = ("failure_probability", "interval", "yield", "sigma", "sigma_interval", "cpk", "below", "above")
_JOINT_FIGURES = ("yield", "interval", "failure_probability", "failure_interval", "sigma", "sigma_interval")


@dataclass(frozen=True)
class Chance:
    """A failure probability and its 95% interval."""

    value: float
    low: float
    high: float

    def __add__(self, other: "Chance") -> "Chance":
        """Of either of two events that exclude each other."""
        return Chance(min(self.value + other.value, 1), min(self.low + other.low, 1), min(self.high + other.high, 1))

    def in_sigmas(self) -> Answer:
        return {"sigma": sigmas(self.value), "sigma_interval": [sigmas(self.high), sigmas(self.low)]}


NEVER, ALWAYS = Chance(0.0, 0.0, 0.0), Chance(1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Crossing:
    """Passing one limit. `own` is the part of it left once each failure is shared among all the limits it passes."""

    chance: Chance
    own: float
    sampling_error: float = 0.0
    own_error: float = 0.0
    extrapolated: bool = False


def _limited(evidence: Evidence) -> list[Output]:
    return [output for output in evidence.outputs if output.lower is not None or output.upper is not None]


def _violations(evidence: Evidence, outputs: Sequence[Output], z: Array, rng: np.random.Generator) -> Array:
    """How many of the outputs the model puts outside their limits, at each point."""
    count = np.zeros(len(z))
    for output in outputs:
        response = evidence.responses[output.name]
        values = response.at(z, rng.standard_normal(len(z)))
        for signed, threshold in response.sides(output).values():
            count += signed.sign * values > threshold
    return count


def _crossing(evidence: Evidence, name: str, response: Response, threshold: float, others: list[Output]) -> Crossing:
    results, rng = evidence.fitted(name), fresh_rng()
    if math.isinf(threshold):
        return Crossing(ALWAYS, 1.0) if threshold < 0 else Crossing(NEVER, 0.0)
    if response.is_constant:
        # Equal results cannot rule out a rare different one, as with a pass-or-fail flag.
        unseen = 1 - 0.05 ** (1 / max(len(results), 1))
        if response.threshold(float(np.median(results))) > threshold:
            return Crossing(Chance(1.0, 1 - unseen, 1.0), 1.0)
        return Crossing(Chance(0.0, 0.0, unseen), 0.0)
    sample = tail_beyond(response, threshold, rng)
    margin = Margin.of(response, sample, threshold, results, rng)
    response, sample = with_less_scatter(response, sample, margin.error)
    probability, error = sample.beyond(threshold)
    chance = Chance(probability, *probability_bounds(response, sample, threshold, margin, rng))
    rows = np.flatnonzero((sample.values > threshold) & (sample.weights > 0))
    if not others or not len(rows):
        return Crossing(chance, probability, error, 0.0, margin.extrapolated)
    # Karp and Luby (1983): P(any) = Σ P(this one) · E[1 / how many | this one], however rare each is.
    cost = len(others) * sum(microseconds(evidence.surrogates[other.name].polynomial) for other in others)
    affordable, weights = max(256, int(_OVERLAP_MICROSECONDS / cost)), sample.weights[rows]
    if len(rows) > affordable:
        rows, weights = rows[systematic(weights, affordable, rng)], np.ones(affordable)
    weights = weights / weights.sum()
    parts = 1 / (1 + _violations(evidence, others, response.inputs(sample.states[rows]), rng))
    part = float(weights @ parts)
    part_error = float(np.linalg.norm(weights * (parts - part)))
    return Crossing(chance, probability * part, error, probability * part_error, margin.extrapolated)


def _union(crossings: list[Crossing], by_output: list[Chance]) -> Chance:
    """Each limit's doubt can move the union by no more than it moves that limit's own probability."""
    value = float(np.clip(sum(each.own for each in crossings), max(chance.value for chance in by_output), 1))
    slack = SAMPLING_ERRORS * math.hypot(*(each.own_error for each in crossings))
    low = value - slack - sum(each.chance.value - each.chance.low for each in crossings)
    high = value + slack + sum(each.chance.high - each.chance.value for each in crossings)
    return Chance(value, max(low, *(chance.low for chance in by_output)), min(high, 1.0))


def _threatening(evidence: Evidence, output: Output) -> Mask:
    """The outliers that are outside a limit, or so far from the model that one like them could be."""
    response, threatening = evidence.responses[output.name], evidence.outliers(output.name)
    values = response.surrogate.forward(evidence.results(output.name)[threatening])
    predicted = response.surrogate.polynomial(evidence.joint.standardise(evidence.data.x[threatening]))
    outside = [signed.sign * values > threshold for signed, threshold in response.sides(output).values()]
    threatening[threatening] = np.any([np.abs(values - predicted) > _HARMLESS * response.spread, *outside], axis=0)
    return threatening


class _Hazards:
    """Rejects that the model cannot see: failed runs count in full, outliers only widen the interval."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._known: dict[bytes, Hazard] = {}

    def _probability(self, marked: Mask, outputs: list[Output]) -> tuple[float, float]:
        if not marked.any():
            return 0.0, 0.0
        evidence, key = self._evidence, marked.tobytes()
        if key not in self._known:
            self._known[key] = Hazard(evidence, marked, fresh_rng())
        hazard = self._known[key]
        z = evidence.space.inputs(evidence.space.latent(hazard.sample.states))
        return hazard.probability(_violations(evidence, outputs, z, fresh_rng()) == 0)

    def of(self, outputs: list[Output]) -> tuple[Chance, Answer]:
        failed = np.any([self._evidence.failed(output.name) for output in outputs], axis=0)
        odd = failed | np.any([_threatening(self._evidence, output) for output in outputs], axis=0)
        value, high = self._probability(failed, outputs)
        figures = {"count": int(failed.sum()), "probability": value, "at_most": high}
        if odd.sum() > failed.sum():
            high = max(high, self._probability(odd, outputs)[1])
        return Chance(value, 0.0, high), figures


def _cpk(output: Output, response: Response) -> float | None:
    mean, std = response.surrogate.mean, response.surrogate.std
    room = min(
        math.inf if output.lower is None else mean - output.lower,
        math.inf if output.upper is None else output.upper - mean,
    )
    cpk = room / (3 * std) if std else math.inf
    return cpk if math.isfinite(cpk) else None


def _cautions(evidence: Evidence, output: Output, failed_runs: Answer, extrapolated: list[str]) -> list[str]:
    name, cautions = output.name, []
    if failed_runs["count"]:
        cautions.append(
            f"{name}: {failed_runs['count']} of {len(evidence.data)} runs failed. The yield counts parts like them as "
            f"rejects: about {failed_runs['probability']:.2g} of all parts, and at most {failed_runs['at_most']:.2g}. "
            "If the cause was not the circuit, exclude those runs"
        )
    if outliers := int(_threatening(evidence, output).sum()):
        cautions.append(
            f"{name}: {outliers} of {len(evidence.data)} runs were outliers, left out of the fit. They may be real "
            "rare behaviour, so the interval allows for parts like them; exclude them if they are not"
        )
    if evidence.responses[name].is_constant:
        cautions.append(f"{name}: every result is the same, so only the number of runs bounds how often it differs")
    return cautions + [extrapolation_caution(name, f"the {side} limit") for side in extrapolated]


def yield_of(evidence: Evidence) -> Answer:
    """Against the limits of `evidence.outputs`."""
    wanted, hazards = _limited(evidence), _Hazards(evidence)
    limited = [output for output in wanted if output.name in evidence.surrogates]
    cautions, outputs = evidence.model_cautions(), {}
    crossings: list[Crossing] = []
    by_output: list[Chance] = []
    for output, response in evidence.modelled():
        figures: Answer = {"lower": output.lower, "upper": output.upper, "extrapolated": False}
        outputs[output.name] = figures
        if output not in limited:
            figures |= dict.fromkeys((*_OUTPUT_FIGURES, "sampling_error", "failed_runs"))
            continue
        others = [other for other in limited if other != output]
        sides = {side: _crossing(evidence, output.name, *pair, others) for side, pair in response.sides(output).items()}
        modelled = sum((each.chance for each in sides.values()), NEVER)
        hazard, failed_runs = hazards.of([output])
        chance = modelled + hazard
        matters = max(_NEGLIGIBLE * modelled.value, RAREST)
        extrapolated = [side for side, each in sides.items() if each.extrapolated and each.chance.high >= matters]
        figures |= chance.in_sigmas() | {
            "failure_probability": chance.value,
            "interval": [chance.low, chance.high],
            "yield": 1 - chance.value,
            "cpk": _cpk(output, response),
            "below": sides["lower"].chance.value if "lower" in sides else None,
            "above": sides["upper"].chance.value if "upper" in sides else None,
            "sampling_error": math.hypot(*(each.sampling_error for each in sides.values())),
            "extrapolated": bool(extrapolated),
            "failed_runs": failed_runs,
        }
        cautions += _cautions(evidence, output, failed_runs, extrapolated)
        crossings += sides.values()
        by_output.append(modelled)
    answer: Answer = dict.fromkeys((*_JOINT_FIGURES, "model_yield", "failed_runs"))
    if not wanted:
        cautions.append("no output has a limit, so there is no yield to give; set lower or upper on an output")
    elif len(limited) < len(wanted):
        cautions.append("an output with a limit has no model, so there is no yield for the whole circuit")
    else:
        modelled, (hazard, failed_runs) = _union(crossings, by_output), hazards.of(limited)
        worst = Chance(*np.max([[f["failure_probability"], *f["interval"]] for f in _rated(outputs)], axis=0).tolist())
        chance = modelled + hazard
        chance = Chance(max(chance.value, worst.value), chance.low, max(chance.high, worst.high))
        answer = chance.in_sigmas() | {
            "yield": 1 - chance.value,
            "interval": [1 - chance.high, 1 - chance.low],
            "failure_probability": chance.value,
            "failure_interval": [chance.low, chance.high],
            "model_yield": 1 - modelled.value,
            "failed_runs": failed_runs,
        }
    extrapolates = any(figures["extrapolated"] for figures in outputs.values())
    return answer | {"extrapolated": extrapolates, "warnings": cautions, "outputs": outputs}


def _rated(outputs: dict[str, Answer]) -> list[Answer]:
    return [figures for figures in outputs.values() if figures["interval"] is not None]
