"""The shape of each output's distribution, and the correlation between outputs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from core.answers.answer import Result
from core.answers.response import Response
from core.answers.study import At, FittedStudy
from core.arrays import Array, fresh_rng, safe_std
from core.findings import Finding
from core.reliability.estimate import whole
from core.reliability.sample import Sample, even_chips
from core.surrogates.models.calibration import Z95
from core.surrogates.surrogate import FitStatistics

# Past this effective count of points, a fourth moment is no longer decided by a handful of them.
_STEADY_POINTS = 30


def moments_of(figures: FitStatistics, of_mean: float = 0.0, of_std: float = 0.0) -> dict[str, Any]:
    """of_mean, of_std: how far the fit of the inputs may move each, in standard deviations."""
    mean_margin = math.hypot(Z95 * figures.mean_uncertainty, of_mean * figures.std)
    std_margin = math.hypot(Z95 * figures.std_uncertainty, of_std * figures.std)
    return {name: getattr(figures, name) for name in ("mean", "std", "model_std")} | {
        "mean_interval": (figures.mean - mean_margin, figures.mean + mean_margin),
        "std_interval": (max(figures.std - std_margin, 0.0), figures.std + std_margin),
    }


def _user_values(response: Response, values: Array) -> Array:
    """Moved and scaled to be of order 1, which changes no shape and lets no power overflow."""
    offsets = response.fit.link.clip(values) - np.median(response.fit.link.clip(values))
    offsets = np.expm1(np.minimum(offsets, 150)) if response.fit.link.log else offsets
    return np.asarray(offsets / (safe_std(offsets) or 1.0))


def _standardised(response: Response) -> tuple[Sample, Array]:
    """A sample of all chips, and its values in the user's units with mean 0 and variance 1."""
    sample = whole(response.state, fresh_rng())
    values = _user_values(response, response.in_model_units(sample.values))
    values -= sample.weights @ values
    return sample, values / (np.sqrt(sample.weights @ values**2) or 1.0)


def _error_correlation(study: FittedStudy, names: list[str]) -> Array:
    """Of the held-out residuals: what the models miss may have one cause, such as an input that the study lacks."""
    ids = study.data.ids
    residuals = np.zeros((len(names), len(ids)))
    for row, name in zip(residuals, names, strict=True):
        held_out, link = study.surrogates[name].held_out, study.surrogates[name].link
        _, own, places = np.intersect1d(held_out.ids, ids, return_indices=True)
        row[places] = (link.forward(held_out.simulated) - link.forward(held_out.predicted))[own]
        row /= np.abs(row).max() or 1.0
        row /= np.linalg.norm(row) or 1.0
    correlation = residuals @ residuals.T
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)


def _correlation(study: FittedStudy, varying: Mapping[str, Response]) -> Array:
    """Sampled, with the noise of the outputs related as their residuals are."""
    rng, names, responses = fresh_rng(), list(varying), varying.values()
    z = even_chips(study.space, min(each.points for each in responses), rng)
    noises = rng.multivariate_normal(np.zeros(len(names)), _error_correlation(study, names), len(z) // 2, method="eigh")
    # Each point comes twice, with opposite noise, so that noise and model are exactly uncorrelated.
    z, noises = np.tile(z[: len(noises)], (2, 1)), np.vstack([noises, -noises])
    values = np.array(
        [_user_values(each, each.model(z, noise)) for each, noise in zip(responses, noises.T, strict=True)]
    )
    return np.asarray(np.corrcoef(values))


def statistics_of(study: FittedStudy, at: At = None) -> Result:
    responses, outputs, jackknife = study.responses(at), {}, study.jackknife
    findings = study.findings(responses)
    for name, response in responses.items():
        sample, values = _standardised(response)
        shifts = (jackknife.shifts(study.space, sample, each) for each in (values, (values**2 - 1) / 2))
        moments = moments_of(response.figures, *map(jackknife.margin, shifts))
        fourth = sample.weights * values**4
        skewness, kurtosis = (float(sample.weights @ values**3), float(fourth.sum())) if values.any() else (None, None)
        excess = None if kurtosis is None else kurtosis - 3
        outputs[name] = Result(**moments, skewness=skewness, kurtosis=kurtosis, excess_kurtosis=excess)
        if response.is_constant:
            findings.append(
                Finding("constant_output", "the output is constant, so it has no shape and no correlation", name)
            )
        elif np.sum(fourth**2) >= fourth.sum() ** 2 / _STEADY_POINTS:
            findings.append(
                Finding("heavy_tails", "the tails are so heavy that skewness and kurtosis are only rough", name)
            )
    varying = {name: response for name, response in responses.items() if not response.is_constant}
    correlation: dict[str, dict[str, float | None]] = {name: dict.fromkeys(outputs) for name in outputs}
    matrix = _correlation(study, varying) if len(varying) > 1 else np.eye(1)
    np.fill_diagonal(matrix, 1)
    for name, row in zip(varying, matrix.tolist(), strict=False):
        correlation[name] |= dict(zip(varying, row, strict=True))
    return Result(correlation=correlation, findings=findings, outputs=outputs)
