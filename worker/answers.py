"""The answers that a job can compute from a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace

from core import answers, loop
from core.answers import FittedStudy, evidence
from core.data import Data
from core.export import export_model
from core.findings import Finding
from core.inputs import Joint
from core.settings import Settings
from store.tables import Json
from worker import loading


def compute(
    kind: str,
    parameters: Json,
    *,
    joint: Joint,
    settings: Settings,
    data: Data,
    model: loop.StudyModel,
    jackknife: answers.Jackknife,
    other: tuple[Joint, answers.Jackknife] | None = None,
) -> Json:
    """`parameters` are as the routes checked them, and `data` is what the model was fitted to.

    other: a distribution to answer under, in place of the study's.
    """
    if kind == "export":
        return asdict(
            export_model(model, parameters["format"], name=parameters["name"], standing=parameters.get("standing", ()))
        )
    limits = parameters.get("limits", {})
    outputs = tuple(replace(output, **limits.get(output.name, {})) for output in settings.outputs)
    study, beyond = FittedStudy(joint, outputs, model.surrogates, data, jackknife), list[Finding]()
    as_run, given = study, parameters.get("at", {})
    if other:
        study, beyond = answers.under(study, *other)
    common: Json = {"samples": len(data), "holds_input_fit": bool(study.jackknife)}
    if kind == "optimum":
        optimize = loading.optimize_from(parameters["optimize"])
        return answers.optimum_of(study, optimize, parameters["verified"]).as_json() | common
    if kind == "yield":
        rating = evidence.checked_yield(as_run, answers.yield_of(study, given), given, own_inputs=not other)
        rating.findings[:0] = beyond
        return rating.as_json() | common
    at = answers.settings_for(study, given, parameters["worst"]) if joint.has_controls else None
    questions: dict[str, Callable[[], answers.Result]] = {
        "density": lambda: answers.density_of(study, parameters["probabilities"], at),
        "limits": lambda: answers.limits_for(study, parameters["failure_probability"], at),
        "statistics": lambda: answers.statistics_of(study, at),
        "sensitivity": lambda: answers.sensitivity_of(study, dict(parameters["sets"]), at),
        "corners": lambda: answers.corners_at(study, parameters["sigma"], at),
    }
    reply, controls = evidence.checked(study, questions[kind](), at).as_json() | common, study.controls
    if at is None:
        return reply
    for name, part in reply["outputs"].items():
        part["condition"] = controls.space.shown(at[name], controls.conditions) or None
    return reply | {"variables": controls.space.shown(controls.setting(given), controls.variables) or None}
