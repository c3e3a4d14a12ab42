"""The answers that a job can compute from a model."""

from __future__ import annotations

from dataclasses import asdict, replace

from core import analysis, loop
from core.data import Data
from core.distributions import Joint
from core.export import export_model
from core.settings import Settings
from store.tables import Json


def compute(kind: str, parameters: Json, *, joint: Joint, settings: Settings, data: Data, model: loop.Model) -> Json:
    """`parameters` are as the routes checked them, and `data` is what the model was fitted to."""
    if kind == "export":
        return asdict(export_model(model, parameters["format"], name=parameters["name"]))
    limits = parameters.get("limits", {})
    outputs = tuple(replace(output, **limits.get(output.name, {})) for output in settings.outputs)
    evidence = analysis.Evidence(joint, outputs, model.surrogates, data)
    answers = {
        "density": lambda: analysis.density_of(evidence, parameters["probabilities"]),
        "yield": lambda: analysis.yield_of(evidence),
        "limits": lambda: analysis.limits_for(evidence, parameters["failure_probability"]),
        "statistics": lambda: analysis.statistics_of(evidence),
        "sensitivity": lambda: analysis.sensitivity_of(evidence, dict(parameters["sets"])),
        "corners": lambda: analysis.corners_at(evidence, parameters["sigma"]),
    }
    return answers[kind]() | {"samples": len(data)}
