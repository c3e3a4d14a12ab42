"""The answers that a job can compute from a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace

from core import answers, loop
from core.answers import FittedStudy, evidence
from core.answers.corners import Corners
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
    as_run = study
    if other:
        study, beyond = answers.under(study, *other)
    common = {"samples": len(data), "holds_input_fit": bool(study.jackknife)}
    if kind == "optimum":
        optimize = loading.optimize_from(parameters["optimize"])
        return answers.optimum_of(study, optimize, parameters["verified"]).as_json() | common
    if kind == "yield":
        rating = answers.yield_over(study, parameters["at"]) if joint.has_controls else answers.yield_of(study)
        rating = evidence.checked_yield(as_run, rating, parameters.get("at", {}), own_inputs=not other)
        return replace(rating, findings=beyond + rating.findings).as_json() | common
    questions: dict[str, Callable[[FittedStudy], answers.Answer]] = {
        "density": lambda study: answers.density_of(study, parameters["probabilities"]),
        "limits": lambda study: answers.limits_for(study, parameters["failure_probability"]),
        "statistics": answers.statistics_of,
        "sensitivity": lambda study: answers.sensitivity_of(study, dict(parameters["sets"])),
        "corners": lambda study: answers.corners_at(study, parameters["sigma"]),
    }
    if not joint.has_controls:
        return evidence.checked(study, questions[kind](study)).as_json() | common
    return _at_settings(study, questions[kind], parameters["at"], parameters["worst"]) | common


def _at_settings(study: FittedStudy, answer: Callable[[FittedStudy], answers.Answer], at: Json, worst: Json) -> Json:
    """Each output at its own worst condition, but for what is given. The reply says where that is."""
    controls = study.controls
    settings = {name: controls.setting((worst.get(name) or {}) | at) for name in study.surrogates}
    found = answer(answers.at_settings(study, {name: setting[None] for name, setting in settings.items()}))
    reply = evidence.checked(study, found, settings).as_json()
    for name, part in reply["outputs"].items():
        for corner in filter(None, part.values() if isinstance(found, Corners) else ()):
            corner["inputs"] |= controls.space.shown(settings[name])
        part["condition"] = controls.space.shown(settings[name], controls.conditions) or None
    return reply | {"variables": controls.space.shown(controls.setting(at), controls.variables) or None}
