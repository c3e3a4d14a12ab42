"""All that a study's page shows, gathered so that the templates only lay it out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

from app import corner_checks, verdicts
from app.findings import adding, found_in, on_fitted_inputs, standing
from app.questions import QUESTIONS
from app.runtime import Runtime
from app.schemas.answers import Corners
from app.web import inputs
from app.web.cautions import OVERRULED, Caution, gather
from app.web.findings import Findings, Round, watch
from app.web.odd_runs import odd_runs
from core.findings import Finding
from sigmaloop.caveats import uncontrolled_flag
from sigmaloop.scope import worst_conditions
from sigmaloop.verdicts import applies
from store import distributions, studies
from store.database import Database
from store.errors import NotFoundError
from store.tables import Json, Study
from store.tokens import Caller

_LISTED_CONDITIONS = 8
_LISTED_PAIRS = 10
# These say why the verdict is what it is, and so stand with it.
_REASONS = ("undecided", "missing_runs", "search_incomplete", "newer_results")
_TITLES = {"held-out": "held-out predictions", "sensitivity": "causes"}


@dataclass(frozen=True)
class OutputView:
    """`answers` holds this output's part of each answer that is plotted, or None; `model` is None until it has one.

    `rating` and `moments` are for the table of outputs, which stays at the worst condition whichever is plotted.
    """

    number: int
    name: str
    unit: str | None
    lower: float | None
    upper: float | None
    log: bool
    model: Json | None
    rating: Json | None
    moments: Json | None
    answers: dict[str, Json | None]
    errors: list[tuple[int, float]]
    warnings: list[str]
    remarks: list[str]
    verified: Json | None


def study_view(runtime: Runtime, caller: Caller, study: Study, findings: Findings, row: int | None = None) -> Json:
    """`row` is the place, in the yield's list, of the condition to plot."""
    shown, definition = findings.shown, _definition(runtime.db, study.id)
    verified = verdicts.current(runtime.db, study)
    results = shown.results if shown else {}
    rating, optimum = (
        verdicts.beside_yield(verified, results[kind]) if kind in results else None for kind in ("yield", "optimum")
    )
    rows = (rating or {}).get("conditions") or []
    # Each choice costs the workers a round of answers, which a running study cannot spare.
    may_choose = study.state == "finished" and len(rows) > 1
    condition = rows[row]["condition"] if may_choose and row is not None and row < len(rows) else None
    focus = watch(runtime.db, study.id, tuple(condition.items())).look(study) if condition else findings
    plotted = _with_checks(runtime, study, focus.shown) if focus.shown else {}
    warned, remarks = (
        _cautions(runtime.db, study, shown, focus.shown or shown, rating or {}, verified or {}) if shown else ([], [])
    )
    is_this_design = verified is not None and verified["variables"] == (rating or {}).get("variables")
    stands = verified and rating and applies(verified, rating) and verified["is_up_to_date"]
    simulated = verified if stands else None
    by_output = simulated["outputs"] if simulated else {}
    numbers = range(1, len(study.outputs) + 1)
    outputs = [_output(study, number, findings, plotted, warned, remarks, by_output) for number in numbers]
    outliers = {place: output.model["outliers"] for place, output in enumerate(outputs) if output.model}
    errors = [error for error in (study.model_brief or {}).get("errors", {}).values() if error is not None]
    return definition | {
        "study": study,
        "leased": studies.count_leased(runtime.db, [study]).get(study.id, 0),
        "shown": shown,
        "busy": findings.busy or focus.busy,
        "waiting_for": [kind for each in (shown, focus.shown) for kind in (each.waiting_for if each else QUESTIONS)],
        "behind": shown is not None and (shown.version < (study.model_version or 0) or not study.is_fitted),
        "cautions": warned,
        "uncontrolled": uncontrolled_flag(studies.uncontrolled(runtime.db, study.id)),
        "verified": verified,
        "simulated": simulated,
        "reasons": gather(each for each in found_in(verified or {}) if each.code in _REASONS),
        "overruled": [code for code in OVERRULED if any(each.code == code for each in found_in(rating or {}))],
        "is_this_design": is_this_design,
        "rating": rating,
        "optimize": shown and shown.questions.optimum and shown.questions.optimum["optimize"],
        "optimizes": bool(shown and shown.questions.optimum),
        "optimum": optimum,
        "ranked_conditions": worst_conditions(rating, _LISTED_CONDITIONS) if rating and rows else None,
        "may_choose": may_choose,
        "condition_row": row if condition else None,
        "earlier": _earlier(runtime.db, caller, definition["options"].get("based_on")),
        "worst_error": max(errors, default=None),
        "outputs": outputs,
        "correlations": _strongest_pairs(results["statistics"]["correlation"]) if "statistics" in results else [],
        "runs": odd_runs(runtime.db, study, outliers),
    }


def _output(
    study: Study,
    number: int,
    findings: Findings,
    plotted: dict[str, Json],
    warned: list[Caution],
    remarks: list[Caution],
    verified: dict[str, Json],
) -> OutputView:
    output = study.outputs[number - 1]
    name = output["name"]
    model = findings.shown.summary["outputs"].get(name) if findings.shown else None
    results = findings.shown.results if findings.shown else {}
    has_controls = bool(findings.shown and findings.shown.questions.conditions | findings.shown.questions.variables)
    return OutputView(
        number=number,
        name=name,
        unit=output.get("unit"),
        lower=output["lower"],
        upper=output["upper"],
        log=output["transform"] == "log",
        model=model if model and model["error"] is not None else None,
        rating=_part(results, "yield", name),
        moments=_moments(_part(results, "statistics", name)) if has_controls else model,
        answers={kind: _part(plotted, kind, name) for kind in QUESTIONS},
        errors=[(count, error) for count, errors in findings.history if (error := errors.get(name)) is not None],
        warnings=[caution.text for caution in warned if name in caution.outputs],
        remarks=[remark.text for remark in remarks if name in remark.outputs],
        verified=verified.get(name),
    )


def _part(results: dict[str, Json], kind: str, output: str) -> Json | None:
    return results[kind]["outputs"].get(output) if kind in results else None


def _moments(statistics: Json | None) -> Json | None:
    """In the form of the model's own, which are over all conditions and sizes, and so describe no circuit."""
    if statistics is None or statistics["std"] is None:
        return None
    intervals = {f"{key}_uncertainty": statistics[f"{key}_interval"] for key in ("mean", "std")}
    errors = {key: 0.0 if None in ends else (ends[1] - ends[0]) / 4 for key, ends in intervals.items()}
    if not statistics["std"]:  # as of an area: there is no spread to round the mean by
        errors = {
            "mean_uncertainty": max(errors["mean_uncertainty"], 1e-4 * abs(statistics["mean"])),
            "std_uncertainty": 0,
        }
    return statistics | errors


def _earlier(db: Database, caller: Caller, study_id: str | None) -> Study | None:
    try:
        return studies.get(db, caller, study_id) if study_id else None
    except NotFoundError:
        return None


def _cautions(
    db: Database, study: Study, shown: Round, plotted: Round, rating: Json, verified: Json
) -> tuple[list[Caution], list[Caution]]:
    """Those on the model or the yield, which head the page, and the rest, which stand with their output's plots."""
    grave = standing(db, study.id)
    for kind, cause in (plotted.failures | shown.failures).items():
        if cause is not None:
            grave.append(Finding("not_computed", f"The {_TITLES.get(kind, kind)} could not be computed: {cause}"))
    grave += [*found_in(shown.summary), *found_in(rating)]
    grave += [each for each in found_in(verified) if each.code not in ("stale", "fitted_inputs", *_REASONS)]
    grave += [each for result in plotted.results.values() for each in found_in(result) if each.code in OVERRULED]
    grave += on_fitted_inputs(db, study.id)
    others = gather(each for result in plotted.results.values() for each in found_in(result) if each not in grave)
    return [*gather(grave), *(each for each in others if not each.outputs)], others


def _with_checks(runtime: Runtime, study: Study, shown: Round) -> dict[str, Json]:
    if "corners" not in shown.results:
        return shown.results
    corners = Corners.model_validate(adding(shown.results["corners"]) | {"version": shown.version})
    checked = corner_checks.with_checks(runtime, study, corners, shown.questions.at)
    return shown.results | {"corners": checked.model_dump()}


@lru_cache(maxsize=64)
def _definition(db: Database, study_id: str) -> Json:
    """What is used of it never changes, and it can be megabytes."""
    stored = studies.definition(db, study_id, with_inputs=True)
    shared = [distributions.get(db, entry["id"]) for entry in stored.given_inputs or () if entry["type"] == "shared"]
    conditions, variables = (stored.options.get(key, []) for key in studies.CONTROLS)
    return {
        "options": stored.options,
        "conditions": conditions,
        "variables": variables,
        "input_count": len(stored.input_names) - len(conditions) - len(variables),
        "inputs": inputs.describe(stored.inputs),
        "shared": [{"id": each.id, "name": each.name, "version": each.version} for each in shared],
    }


def _strongest_pairs(correlation: dict[str, dict[str, float | None]]) -> list[tuple[str, str, float]]:
    pairs = [(a, b, value) for a, b in combinations(correlation, 2) if (value := correlation[a][b]) is not None]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))[:_LISTED_PAIRS]
