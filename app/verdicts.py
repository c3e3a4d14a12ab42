"""A study's verification as it stands now, beside the limits, the results and the model as they stand now."""

from __future__ import annotations

from statistics import NormalDist

from app import findings
from core.findings import Finding
from store import verifications
from store.database import Database
from store.tables import Json, Study, Verification

_STALE = Finding("stale", "the limits have changed since this verification; verify again")
_TO_BE_JUDGED = Finding(
    "undecided",
    "this verification passed, but the results or the method have changed since. It is judged again when the study "
    "has finished or is stopped",
)


def current(db: Database, study: Study) -> Json | None:
    kept = verifications.read(db, study)
    return described(db, study, kept) if kept else None


def described(db: Database, study: Study, kept: list[Verification]) -> Json:
    """kept: the current one first."""
    stored, standing = kept[0], findings.standing(db, study.id)
    may_pass = not any(each.code == "uncontrolled_variation" for each in standing)
    reply, *earlier = (_as_judged(study, each, may_pass=may_pass) for each in kept)
    newer = 0 if stored.is_running else verifications.count_newer_results(db, stored)
    reply |= {"newer_results": newer, "earlier": earlier}
    if stored.limits != study.limits:
        reply |= {"state": "stale", "verdict": None}
        standing.append(_STALE)
    elif not (stored.is_running or reply["is_up_to_date"]) and (stored.result or {}).get("verdict") == "pass":
        standing.append(_TO_BE_JUDGED)
    last = [_on_newer_results(newer, are_judged=reply["is_up_to_date"])] if newer else []
    return findings.adding(reply, first=standing, last=[*last, *findings.on_fitted_inputs(db, study.id)])


def _as_judged(study: Study, stored: Verification, *, may_pass: bool) -> Json:
    """Until new results are judged, a pass is in doubt and a fail stands."""
    result, is_up_to_date = stored.result or {"findings": []}, stored.has_judged(study) and not stored.active
    verdict = result.get("verdict")
    if stored.is_running or (verdict == "pass" and not (is_up_to_date and may_pass)):
        verdict = "undecided"
    target = stored.target and {"failure_probability": stored.target, "sigma": -NormalDist().inv_cdf(stored.target)}
    reply = result | {
        "state": "running" if stored.is_running else "finished",
        "is_up_to_date": is_up_to_date,
        "runs": stored.runs,
        "budget": stored.budget,
        "target": target,
        "variables": stored.variables,
        "verdict": verdict if target else None,
        "limits": {each["name"]: {side: each[side] for side in ("lower", "upper")} for each in stored.limits},
    }
    if bounds := result.get("failure_interval"):
        reply |= {"yield": 1 - result["failure_probability"], "interval": [1 - bounds[1], 1 - bounds[0]]}
    return reply


def _on_newer_results(count: int, *, are_judged: bool) -> Finding:
    taken = "it has taken" if are_judged else "it has yet to take"
    results, them = ("1 result is", "it") if count == 1 else (f"{count:,} results are", "them")
    text = f"{results} newer than this verification's last run; {taken} {them} into account"
    return Finding("newer_results", text, None, {"count": count})


def beside_yield(verified: Json | None, rating: Json) -> Json:
    """The model's yield for the study's own limits, with whether the simulator has borne it out."""
    is_of_it = verified is not None and verified["variables"] == rating.get("variables")
    if not (verified and is_of_it and verified["state"] == "finished" and verified.get("failure_interval")):
        return rating | {"verified": False, "verification": verified}
    (low, high), modelled = verified["failure_interval"], rating["failure_interval"]
    agrees = modelled is not None and low <= rating["failure_probability"] <= high
    rating = rating | {"verified": agrees and _is_whole(verified), "verification": verified}
    if agrees or modelled is None or (modelled[0] <= high and low <= modelled[1]):
        return rating
    text = (
        f"the verification on the simulator found a failure probability of {low:.2g} to {high:.2g}, where the model "
        f"gives {rating['failure_probability']:.2g}; go by the verification"
    )
    return findings.adding(rating, first=[Finding("contradicted", text, None, {"interval": [low, high]})])


def _is_whole(verified: Json) -> bool:
    """It has judged every result, lacks none of its runs, and no other run speaks against it."""
    is_contradicted = any(each["code"] == "contradicted" for each in verified["findings"])
    return verified["is_up_to_date"] and not verified.get("missing_runs") and not is_contradicted
