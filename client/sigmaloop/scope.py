"""What a yield, an optimum or a verification covers, told alike by the command and the web page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from sigmaloop.units import setting

Row = Mapping[str, Any]


def worst_conditions(rating: Mapping[str, Any], count: int) -> tuple[list[Row], list[Row]]:
    """The `count` worst rows together with each output's own worst, and the other rows; both worst first."""
    ranked = sorted(
        rating["conditions"], key=lambda row: (-(row["failure_probability"] or 0), -(row.get("rejects") or 0))
    )
    worst = [part["worst_condition"] for part in rating["outputs"].values()]
    first: list[Row] = []
    others: list[Row] = []
    for rank, row in enumerate(ranked):
        (first if rank < count or row["condition"] in worst else others).append(row)
    # "1 more" would take the same room as the row itself.
    return (first, others) if len(others) > 1 else (ranked, [])


def yield_scope(conditions: Sequence[Row], worst: Row, given: Row) -> str:
    """`conditions` are the spec's, `worst` is the whole circuit's, and `given` holds those that the question fixed."""
    fixed = {each["name"]: given[each["name"]] for each in conditions if each["name"] in given}
    free = [each for each in conditions if each["name"] not in fixed]
    corner = {each["name"]: worst[each["name"]] for each in free if each.get("kind") == "corner"}
    operating = [each["name"] for each in free if each["name"] not in corner]
    clauses = [
        operating and f"at every {' and '.join(operating)}",
        corner and f"at the worst process corner ({setting(corner)})",
        fixed and f"at {setting(fixed)} only",
    ]
    return "for a part that passes " + ", ".join(str(clause) for clause in clauses if clause)


def default_design(variables: Sequence[Row]) -> str:
    """Where answers hold when nothing is optimised."""
    started = ["start" in each for each in variables]
    return "the start" if all(started) else "the start, or with none mid-range" if any(started) else "mid-range"


def aim(optimize: Mapping[str, Any], target: Mapping[str, Any] | None) -> str:
    """What a spec's `optimize` asks for. `target` is the optimum's."""
    if target is None:
        return "the highest yield"
    wanted = f"{target['sigma']:.3g} sigma for {'each output' if target['each'] else 'the whole circuit'}"
    for field, extreme in (("minimize", "least"), ("maximize", "greatest")):
        if optimize.get(field):
            return f"the {extreme} {optimize[field]} at {wanted}"
    return f"the highest yield, and at least {wanted}"


def searched(verification: Row) -> str:
    """Where a verification's search has looked, and what it rules out there."""
    search, coverage = verification["search"], verification.get("coverage")
    strata = coverage and _strata(coverage)
    if round(search["sigma"], 1) > 0:
        text = f"no unknown way to fail with a flat edge lies within {search['sigma']:.1f} sigma"
        if coverage:
            text = f"covers {strata}: at each, {text}" if strata else f"covers the one simulated condition: {text}"
    else:
        begun = "" if search["surprises"] else " has only begun, and"
        text = f"the search{begun} rules out no unknown way to fail yet" + (f" ({strata})" if strata else "")
    if coverage and verification["verdict"] == "undecided" and coverage["least_runs"] < (coverage["needed_runs"] or 0):
        has = "the least searched has" if strata else "it has"
        text += (
            f"; {has} {coverage['least_runs']:,} of the {coverage['needed_runs']:,} search runs that the target needs"
        )
    return text


def _strata(coverage: Row) -> str:
    """Such as "5 corners, each at 9 operating conditions and in 2 lots". Empty if there is only one."""
    kinds = (("corners", ""), ("operating_conditions", "at "), ("lots", "in "))
    counted = [(f"{coverage[key]:,} {key.replace('_', ' ')}", word) for key, word in kinds if coverage[key] > 1]
    if not counted:
        return ""
    (first, _), *others = counted
    return f"{first}, each {' and '.join(word + text for text, word in others)}" if others else first
