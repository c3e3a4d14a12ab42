"""A verification's figures and verdict, from its stages and their runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import special

from core.answers.answer import Answer
from core.arrays import Bounds
from core.findings import Finding, listed
from core.reliability.index import sigmas
from core.space import Value
from core.verification.estimate import Measured, WeightedRuns, measure
from core.verification.hunting import Search, hunts_needed, search_of
from core.verification.stage import Question, Stage, looks
from core.verification.suspects import Suspects
from core.verification.tails import TailPoint, tail_points

Verdict = Literal["pass", "fail", "undecided"]

_ONE_SIDE = 0.025
# Fewer scattered failures of ordinary runs than this only raise the interval's upper end.
_A_RATE = 3
_HOPELESS = 1000


@dataclass(frozen=True, kw_only=True)
class OutputVerification:
    """interval: of the failure probability. model_probability: what the model gave when the runs were drawn."""

    failure_probability: float
    interval: Bounds
    sigma: float
    sigma_interval: Bounds
    model_probability: float
    failures: int
    tails: list[TailPoint]


@dataclass(frozen=True)
class CornerVerification:
    """runs: those that measure and count."""

    condition: dict[str, Value]
    runs: int
    failure_probability: float
    interval: Bounds
    sigma: float


@dataclass(frozen=True, kw_only=True)
class Verification(Answer):
    """The figures are None until a stage is complete. runs: all that were drawn. failures: ids, most probable first.

    measured_high: the interval's upper end without what the hunts cannot rule out.
    monte_carlo_runs: those that plain Monte Carlo needs for an upper end as close.
    """

    runs: int
    failures: list[int]
    verdict: Verdict | None = None
    failure_probability: float | None = None
    failure_interval: Bounds | None = None
    measured_high: float = 1.0
    sigma: float | None = None
    sigma_interval: Bounds | None = None
    search: Search | None = None
    more_runs: int | None = None
    monte_carlo_runs: int | None = None
    outputs: dict[str, OutputVerification] = field(default_factory=dict)
    worst_condition: dict[str, Value] | None = None
    corners: list[CornerVerification] = field(default_factory=list)


def _worst_of(measured: Sequence[Measured]) -> tuple[int, Measured]:
    """The corner with the most failures, and an interval for whichever corner has the most in truth."""
    worst = max(range(len(measured)), key=lambda corner: (measured[corner].value, measured[corner].high))
    low, high = max(each.low for each in measured), max(each.high for each in measured)
    return worst, replace(measured[worst], low=low, high=high)


def _with_scattered(measured: Measured, suspects: Suspects, event: int) -> Measured:
    """Failures that strike anywhere are as common among real parts as among the runs."""
    struck = suspects.scattered & suspects.outcomes.events[:, event]
    if not (count := int(struck.sum())):
        return measured
    ordinary = ~np.isin(suspects.outcomes.data.ids, [id for stage in suspects.stages for id in stage.far_ids])
    high = float(special.betaincinv(count + 1, max(len(struck) - count, 1), 1 - _ONE_SIDE))
    rate = low = 0.0
    if (among := int(struck[ordinary].sum())) >= _A_RATE:
        rate, low = among / ordinary.sum(), special.betaincinv(among, ordinary.sum() - among + 1, _ONE_SIDE)
    ends = max(measured.value, float(rate)), max(measured.low, float(low)), max(measured.high + high, float(rate))
    return Measured(*ends, measured.modelled, measured.input_error)


def judge(suspects: Suspects, question: Question, drawn: Sequence[int]) -> Verification:
    """drawn: the ids of all stages' runs, also of a stage that was never completed."""
    stages, outcomes, target = suspects.stages, suspects.outcomes, question.target
    failures = _failures(suspects, drawn)
    if not stages:
        return Verification(findings=[], runs=len(drawn), failures=failures, verdict="undecided" if target else None)
    # Bonferroni's share for each look, as stopping at the first clear verdict would otherwise raise the error rate.
    reach = -float(special.ndtri(_ONE_SIDE / (max(looks(question.budget), len(stages)) if target else 1)))
    placement, pooled, outputs = suspects.placement, WeightedRuns.of(stages, outcomes), {}
    runs = [pooled.at_corner(corner, placement.corners) for corner in range(placement.corners)]
    for event, output in enumerate(outcomes.outputs):
        corner, own = _worst_of([_with_scattered(measure(each, event, reach), suspects, event) for each in runs])
        low, high = own.interval(search_of(stages, outcomes, event).probability)
        outputs[output.name] = OutputVerification(
            failure_probability=own.value,
            interval=(low, high),
            sigma=sigmas(own.value),
            sigma_interval=(sigmas(high), sigmas(low)),
            model_probability=own.modelled,
            failures=int(outcomes.events[outcomes.rows(np.array(drawn))[1], event].sum()),
            tails=tail_points(runs[corner], event),
        )
    at_corners = [_with_scattered(measure(each, -1, reach), suspects, -1) for each in runs]
    (corner, whole), search = _worst_of(at_corners), search_of(stages, outcomes)
    low, high = whole.interval(search.probability)
    verdict: Verdict | None = None
    if target:
        verdict = "pass" if high <= target else "fail" if low > target else "undecided"
    more = _more_runs(whole, search, stages, target) if target and verdict == "undecided" else None
    return Verification(
        findings=_findings(suspects, whole, search, len(drawn), verdict, more),
        runs=len(drawn),
        failures=failures,
        verdict=verdict,
        failure_probability=whole.value,
        failure_interval=(low, high),
        measured_high=whole.high,
        sigma=sigmas(whole.value),
        sigma_interval=(sigmas(high), sigmas(low)),
        search=search,
        more_runs=more,
        monte_carlo_runs=_monte_carlo_runs(whole.value, high),
        outputs=outputs,
        worst_condition=placement.corner(corner) or None,
        corners=[
            CornerVerification(
                condition, len(runs[k].weights), each.value, each.interval(search.probability), sigmas(each.value)
            )
            for k, each in enumerate(at_corners)
            if (condition := placement.corner(k))
        ],
    )


def _failures(suspects: Suspects, drawn: Sequence[int]) -> list[int]:
    outcomes, joint = suspects.outcomes, suspects.study.joint
    rows = np.flatnonzero(outcomes.events[:, -1] & np.isin(outcomes.data.ids, drawn))
    densities = joint.latent_logpdf(joint.to_latent(suspects.z[rows]))
    return list(outcomes.data.ids[rows[np.argsort(-densities)]].tolist())


def _monte_carlo_runs(value: float, high: float) -> int | None:
    """By Wilson's interval, solved for the number of runs."""
    return math.ceil(1.96**2 * high * (1 - high) / (high - value) ** 2) if value < high < 1 else None


def _more_runs(whole: Measured, search: Search, stages: Sequence[Stage], target: float) -> int | None:
    """If the estimate stays where it is. None if no number of runs is likely to decide."""
    runs, gap = sum(map(len, stages)), abs(target - whole.value)
    if abs(sigmas(target) - sigmas(whole.value)) <= whole.input_error:
        return None
    if whole.value > target:
        needed = runs * ((whole.value - whole.low) / gap) ** 2
    else:
        hunts = hunts_needed(gap / 3, stages[-1].spread, search.surprises) if search.probability > gap / 3 else 0.0
        needed = max(runs * ((whole.high - whole.value) / (2 * gap / 3)) ** 2, runs + 2 * (hunts - search.hunts))
    more = max(needed - runs, len(stages[-1]))
    return int(float(f"{more:.2g}")) if more < _HOPELESS * runs else None


def _findings(
    suspects: Suspects, whole: Measured, search: Search, drawn: int, verdict: Verdict | None, more: int | None
) -> list[Finding]:
    outcomes, stages, findings = suspects.outcomes, suspects.stages, []
    ids, own = outcomes.data.ids, suspects.own
    if scattered := ids[suspects.scattered].tolist():
        text = (
            f"{len(scattered)} runs failed in no one region (ids {listed(scattered)}), so ordinary parts may fail as "
            "often. If the cause was not the circuit, exclude them"
        )
        findings.append(Finding("scattered_failures", text, None, {"ids": scattered[:100]}))
    elif crashed := ids[own & outcomes.crashed].tolist():
        text = (
            f"{len(crashed)} runs failed to simulate (ids {listed(crashed)}), and count as rejects. If the cause was "
            "not the circuit, exclude them"
        )
        findings.append(Finding("failed_runs", text, None, {"count": len(crashed)}))
    surprises = ids[own & suspects.surprises].tolist()
    if surprises and search.probability + whole.value - whole.modelled > 0.5 * max(
        whole.modelled, whole.high - whole.value
    ):
        text = f"{len(surprises)} runs failed in a way that the model had not foreseen (ids {listed(surprises)})"
        findings.append(Finding("unforeseen_failures", text, None, {"ids": surprises[:100]}))
    if excluded := sum(map(len, stages)) - int(own.sum()):
        text = f"{excluded} of the {drawn} runs are excluded; the estimate is right only if they were like the others"
        findings.append(Finding("excluded_runs", text, None, {"count": excluded}))
    if verdict == "undecided":
        text = f"about {more:,} more runs would decide" if more else "more runs are unlikely to decide"
        findings.append(Finding("undecided", f"the target lies inside the interval; {text}", None, {"more_runs": more}))
    return findings
