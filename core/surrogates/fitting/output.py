"""Fitting one output: choose the form of its model, then measure and describe the fit."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from core.settings import Output
from core.surrogates.fitting import diagnosis
from core.surrogates.fitting.contest import Task
from core.surrogates.fitting.forms import best_form
from core.surrogates.fitting.gaps import describe_gaps
from core.surrogates.fitting.results import Results
from core.surrogates.fitting.statistics import at_one_setting, measure, relative_error
from core.surrogates.models import Link, Model
from core.surrogates.surrogate import HeldOut, Surrogate

MAX_RESULTS = 4000
# With conditions or variables an error is set against the spread at one setting, which an area does not have. So that
# counts as at least this share of the spread over all settings, and for a cost without limits as all of it.
_LEAST_RANDOM_SHARE = 0.01


def fit_output(task: Task, output: Output, results: Results) -> Surrogate:
    """results: at LEAST_RESULTS points or more, in the model's units."""
    available, results = len(results), results[:: math.ceil(len(results) / MAX_RESULTS)]
    fit, settings = best_form(task, results), task.settings
    model, link = fit.model, replace(fit.link, log=output.transform == "log")
    kept = ~np.isin(results.ids, fit.outliers)
    used, tested = results[kept], kept & ~np.isnan(fit.held_out)
    simulated = link.backward(used.y)
    held_out = HeldOut(results.ids[tested], link.backward(fit.held_out[tested]), link.backward(results.y[tested]))
    balanced = settings.design in ("auto", "random") and settings.goal == "model"
    measured = measure(task.joint, model, link, used.y, task.quadrature, fit.moments, balanced=balanced)
    facts = fit.facts | _describe_form(task.joint.names, model, link)
    if task.joint.has_controls and measured.figures.std:
        is_cost = settings.optimize and settings.optimize.objective == output.name and not output.limits
        facts["least_std"] = least = measured.figures.std * (1.0 if is_cost else _LEAST_RANDOM_SHARE)
        measured = replace(measured, figures=at_one_setting(measured.figures, task.joint, model, link, used.z, least))
    facts |= {
        "moments": measured.method,
        "training_error": relative_error(link.backward(model(used.z)), simulated),
        "testing_error": relative_error(held_out.predicted, held_out.simulated),
    }
    if link.log:
        facts["log_error"] = measured.transformed_error
    findings = [
        *describe_gaps(task.joint, task.gaps, output.name),
        *diagnosis.on_quality(measured.figures, output, simulated),
        *diagnosis.on_form(fit, link, used.z, output.name),
        *diagnosis.on_results(fit, output.name, unused=available - len(results), tail_heavy=measured.tail_heavy),
    ]
    return Surrogate(
        model=model,
        link=link,
        transform=output.transform,
        figures=measured.figures,
        ids=used.ids,
        z=used.z,
        outliers=list(fit.outliers),
        findings=findings,
        held_out=held_out,
        facts=facts,
        support=fit.support,
        contests=task.held,
    )


def _describe_form(names: tuple[str, ...], model: Model, link: Link) -> dict[str, Any]:
    """`order` is that of the polynomials in the model, which for a Gaussian process are its trend."""
    pieces = model.pieces
    form = "regimes" if len(pieces) > 1 else "clipped" if link.has_rails else "smooth"
    return {
        "form": "polynomial" if form == "smooth" and pieces[0].polynomial else form,
        "order": max(piece.trend.order for piece in pieces),
        "warped_inputs": [names[column] for column in sorted({c for piece in pieces for c in piece.warp.columns})],
    }
