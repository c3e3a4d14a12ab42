"""Findings that the numerics cannot know of, and adding them to a reply."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from core.findings import Finding, with_warnings
from sigmaloop.caveats import uncontrolled_warning
from store import distributions, studies
from store.database import Database
from store.tables import Json


def standing(db: Database, study_id: str) -> list[Finding]:
    """Those that hold for every answer of a study, whatever its model."""
    text, remarks = studies.caveats(db, study_id)
    grave = [Finding("uncontrolled_variation", uncontrolled_warning(text))] if text else []
    return [*grave, *(Finding(**each) for each in remarks)]


@lru_cache(maxsize=256)
def on_fitted_inputs(db: Database, study_id: str) -> list[Finding]:
    """That the inputs' distribution is itself an estimate."""
    return on_shared(db, studies.definition(db, study_id, with_inputs=True).given_inputs or ())


def on_shared(db: Database, given: Sequence[Json]) -> list[Finding]:
    shared = [distributions.get(db, entry["id"]) for entry in given if entry["type"] == "shared"]
    return [
        Finding(
            "fitted_inputs",
            f"the distribution {each.name!r} was fitted to {each.report['rows']:,} measurements, and the intervals "
            "hold that fit's uncertainty, but not a wrong choice of its shape; the measurements say little of parts "
            f"rarer than 1 in {each.report['rows']:,}",
            figures={"distribution": each.name, "rows": each.report["rows"]},
        )
        for each in shared
        if each.report
    ]


def found_in(reply: Json) -> list[Finding]:
    """What the first release stored has only texts, each after its output's name."""
    if "findings" in reply:
        return [Finding(**each) for each in reply["findings"]]
    names, findings = sorted(reply["outputs"], key=len, reverse=True) if "outputs" in reply else [], []
    for warning in reply.get("warnings", ()):
        name = next((name for name in names if warning.startswith(f"{name}: ")), None)
        findings.append(Finding("uncoded", warning.removeprefix(f"{name}: ") if name else warning, name))
    return findings


def adding(reply: Json, *, first: Sequence[Finding] = (), last: Sequence[Finding] = ()) -> Json:
    return reply | with_warnings([*first, *found_in(reply), *last])


def with_standing(db: Database, study_id: str, reply: Json) -> Json:
    return adding(reply, first=standing(db, study_id))
