"""A verification's figures and verdict."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from core.answers.answer import Result
from core.arrays import Bounds
from core.findings import Code, Finding, listed
from core.reliability.index import sigmas
from core.verification.evidence import Evidence
from core.verification.review import Rating, Review
from core.verification.search import runs_at_strata
from core.verification.tails import tail_points

Verdict = Literal["pass", "fail", "undecided"]

_HOPELESS = 1000


def _worst_of(ratings: list[Rating]) -> tuple[int, Bounds]:
    """The corner with the most failures, and an interval for whichever corner has the most in truth."""
    worst = max(range(len(ratings)), key=lambda corner: (ratings[corner].measured.value, ratings[corner].measured.high))
    low, high = np.max([each.interval for each in ratings], axis=0).tolist()
    return worst, (low, high)


def judge(review: Review) -> Result:
    """The figures are None until a stage is complete."""
    evidence, scope, target = review.evidence, review.scope, review.question.target
    failures, missing = _failures(evidence), list(evidence.missing)
    if not any(review.stages):
        verdict: Verdict | None = "undecided" if target else None
        unknown = dict.fromkeys(("failure_probability", "failure_interval", "sigma", "sigma_interval"))
        return Result(
            findings=_on_missing(evidence), failures=failures, missing_runs=missing, verdict=verdict, **unknown
        )
    outputs, ratings, tally = {}, review.ratings[-1], review.tallies[-1]
    for event, output in enumerate(scope.outputs):
        corner, (low, high) = _worst_of(review.ratings[event])
        own, runs = review.ratings[event][corner].measured, review.runs[corner]
        outputs[output.name] = Result(
            **_figures(own.value, (low, high)),
            sigma_interval=(sigmas(high), sigmas(low)),
            model_probability=own.modelled,
            failures=int(evidence.events[evidence.own, event].sum()),
            tails=tail_points(runs, event) if runs else [],
        )
    corner, (low, high) = _worst_of(ratings)
    value, verdict = ratings[corner].measured.value, None
    if target:
        verdict = "fail" if low > target else "pass" if high <= target and not missing else "undecided"
    more = _more_runs(review, target) if target and verdict == "undecided" else None
    searched, at_corners = tally.runs.sum(axis=1), np.bincount(evidence.corners, evidence.own, len(ratings))
    needed = int(np.max(searched + runs_at_strata(scope, review.needed))) if target else None
    return Result(
        findings=_findings(review, ratings[corner], verdict, more),
        failures=failures,
        missing_runs=missing,
        verdict=verdict,
        failure_probability=value,
        failure_interval=(low, high),
        measured_interval=_worst_of([replace(each, unseen=0.0) for each in ratings])[1],
        sigma=sigmas(value),
        sigma_interval=(sigmas(high), sigmas(low)),
        search=Result(hunts=int(searched.sum()), surprises=int(tally.weighing.sum()), sigma=sigmas(tally.unseen.max())),
        coverage=Result(
            corners=len(ratings),
            operating_conditions=scope.conditions,
            lots=len(scope.lots),
            least_runs=int(searched.min()),
            needed_runs=needed,
        ),
        more_runs=more,
        # By Wilson's interval, solved for the number of chips.
        monte_carlo_runs=math.ceil(1.96**2 * high * (1 - high) / (high - value) ** 2) * len(scope.strata)
        if value < high < 1
        else None,
        outputs=outputs,
        worst_condition=scope.corner(corner) or None,
        corners=[
            Result(condition=scope.corner(k), runs=int(runs), **_figures(each.measured.value, each.interval))
            for k, (each, runs) in enumerate(zip(ratings, at_corners, strict=True))
            if scope.corner(k)
        ],
    )


def _figures(probability: float, interval: Bounds) -> dict[str, Any]:
    return {"failure_probability": probability, "interval": interval, "sigma": sigmas(probability)}


def _failures(evidence: Evidence) -> list[int]:
    rows, joint = np.flatnonzero(evidence.failing & evidence.own), evidence.scope.space.joint
    densities = joint.latent_logpdf(joint.to_latent(evidence.z[rows, : joint.size]))
    return list(evidence.data.ids[rows[np.argsort(-densities)]].tolist())


def _more_runs(review: Review, target: float) -> int | None:
    """If the estimates stay where they are. None if no number of runs is likely to decide."""
    worst, spent = max(each.measured.value for each in review.ratings[-1]), review.question.spent
    more = len(review.evidence.missing) + runs_at_strata(review.scope, review.needed).sum() * (worst < target)
    for rating, runs in zip(review.ratings[-1], review.runs, strict=True):
        own, so_far = rating.measured, 1.5 * len(runs.weights) if runs else 2 * review.scope.conditions
        if abs(sigmas(target) - sigmas(own.value)) <= own.input_error or own.value == target:
            return None
        if worst < target:
            more += (
                so_far * max(((own.high - own.value) / (0.8 * (target - own.value))) ** 2 - 1, 0) if runs else so_far
            )
        elif own.value == worst:
            more += so_far * max(((own.value - own.low) / (own.value - target)) ** 2 - 1, 0)
    return int(float(f"{max(more, 20):.2g}")) if more < _HOPELESS * max(spent, len(review.scope.strata)) else None


def _on_missing(evidence: Evidence) -> list[Finding]:
    excluded = sorted(evidence.missing.keys() & set(evidence.runs.excluded.ids.tolist()))
    kinds: list[tuple[Code, str, list[int]]] = [
        ("excluded_runs", "are excluded", excluded),
        ("missing_runs", "were stopped", sorted(evidence.missing.keys() - excluded)),
    ]
    text = "{} runs {} (ids {}), so it cannot pass until they are simulated again; verify does that first"
    return [
        Finding(code, text.format(len(ids), what, listed(ids)), None, {"count": len(ids)})
        for code, what, ids in kinds
        if ids
    ]


def _findings(review: Review, worst: Rating, verdict: Verdict | None, more: int | None) -> list[Finding]:
    evidence, scope, ratings, own = review.evidence, review.scope, review.ratings[-1], worst.measured
    findings, ids = _on_missing(evidence), evidence.data.ids
    overruled = np.any([each.overruled for each in ratings], axis=0)
    if struck := ids[overruled].tolist():
        code: Code = "scattered_failures" if review.strays[overruled].all() else "contradicted"
        text = (
            f"{len(struck)} runs failed on chips too ordinary for what the stages measured (ids {listed(struck)}), so "
            "the interval allows for their rate. If the cause was not the circuit, exclude them"
        )
        findings.append(Finding(code, text, None, {"ids": struck[:100]}))
    elif crashed := ids[evidence.own & evidence.crashed].tolist():
        text = (
            f"{len(crashed)} runs failed to simulate (ids {listed(crashed)}), and count as rejects. If the cause was "
            "not the circuit, exclude them"
        )
        findings.append(Finding("failed_runs", text, None, {"count": len(crashed)}))
    unseen = max(each.interval[1] for each in ratings) - max(each.measured.high for each in ratings)
    is_newer = ids > evidence.drawn[0]
    surprises = ids[(review.surprising & is_newer) | (evidence.own & review.regions.surprises)].tolist()
    if surprises and unseen + own.value - own.modelled > 0.5 * max(own.modelled, own.high - own.value):
        text = f"{len(surprises)} runs failed in a way that the model had not foreseen (ids {listed(surprises)})"
        findings.append(Finding("unforeseen_failures", text, None, {"ids": surprises[:100]}))
    lacking = int(runs_at_strata(scope, review.needed).sum())
    if lacking and verdict in (None, "undecided") and unseen > own.high and len(scope.strata) * len(scope.lots) > 1:
        text = (
            "each condition and lot is searched by itself for unknown ways to fail, and that takes about "
            f"{lacking:,} more runs. Until then the interval holds what may lie there"
        )
        findings.append(Finding("search_incomplete", text, None, {"more_runs": lacking}))
    if verdict == "undecided" and max(each.interval[1] for each in ratings) > (review.question.target or 0):
        text = f"about {more:,} more runs would decide" if more else "more runs are unlikely to decide"
        findings.append(Finding("undecided", f"the target lies inside the interval; {text}", None, {"more_runs": more}))
    return findings
