"""The shape of each output's distribution, and the correlation between outputs."""

import math
from dataclasses import dataclass

import numpy as np

from core.answers.answer import Answer
from core.answers.study import FittedStudy
from core.arrays import Array, Bounds, fresh_rng, safe_std
from core.findings import Finding
from core.reliability.estimate import whole
from core.reliability.response import Response
from core.reliability.sample import even_states
from core.surrogates.models.calibration import Z95

# Past this effective count of points, a fourth moment is no longer decided by a handful of them.
_STEADY_POINTS = 30


@dataclass(frozen=True)
class OutputStatistics:
    mean: float
    std: float
    model_std: float
    mean_interval: Bounds
    std_interval: Bounds
    skewness: float | None
    kurtosis: float | None
    excess_kurtosis: float | None


@dataclass(frozen=True, kw_only=True)
class Statistics(Answer):
    outputs: dict[str, OutputStatistics]
    correlation: dict[str, dict[str, float | None]]


def _user_values(response: Response, values: Array) -> Array:
    """Moved and scaled to be of order 1, which changes no shape and lets no power overflow."""
    offsets = response.link.clip(values) - np.median(response.link.clip(values))
    offsets = np.expm1(np.minimum(offsets, 150)) if response.link.log else offsets
    return np.asarray(offsets / (safe_std(offsets) or 1.0))


def _shape(response: Response) -> tuple[float | None, float | None, bool]:
    """Skewness, kurtosis, and whether the sample pins them down."""
    sample = whole(response, fresh_rng())
    values = _user_values(response, sample.values)
    if not values.any():
        return None, None, False
    values -= sample.weights @ values
    values /= np.sqrt(sample.weights @ values**2)
    fourth = sample.weights * values**4
    steady = np.sum((fourth / fourth.sum()) ** 2) < 1 / _STEADY_POINTS
    return float(sample.weights @ values**3), float(fourth.sum()), bool(steady)


def _input_margins(study: FittedStudy, response: Response) -> tuple[float, float]:
    """How far the fit of the inputs may move the mean and the standard deviation, both in units of the latter."""
    if not study.jackknife or response.is_constant:
        return 0.0, 0.0
    sample = whole(response, fresh_rng())
    values = _user_values(response, sample.values)
    values -= sample.weights @ values
    values /= np.sqrt(sample.weights @ values**2) or 1.0
    mean, std = (study.jackknife.shifts(study.space, sample, amounts) for amounts in (values, (values**2 - 1) / 2))
    return study.jackknife.margin(mean), study.jackknife.margin(std)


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


def _correlation(study: FittedStudy, names: list[str]) -> Array:
    """Sampled, with the linear parts as a control variate."""
    space, rng, responses = study.space, fresh_rng(), [study.responses[name] for name in names]
    z = space.inputs(space.latent(even_states(space, min(each.points for each in responses), rng)))
    noises = rng.multivariate_normal(np.zeros(len(names)), _error_correlation(study, names), len(z) // 2, method="eigh")
    # Each point comes twice, with opposite noise, so that noise and model are exactly uncorrelated.
    z, noises = np.tile(z[: len(noises)], (2, 1)), np.vstack([noises, -noises])
    values = np.array([_user_values(each, each.at(z, noise)) for each, noise in zip(responses, noises.T, strict=True)])
    slopes = (
        np.linalg.lstsq(np.c_[z, np.ones(len(z))], values.T)[0][:-1].T
        if len(z) > 20 * z.shape[1]
        else 0 * z[: len(names)]
    )
    covariance = np.cov(values) - np.cov(slopes @ z.T) + study.joint.correlation.times(slopes) @ slopes.T
    spreads = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    return np.asarray(np.clip(covariance / spreads / spreads[:, None], -1, 1))


def statistics_of(study: FittedStudy) -> Statistics:
    outputs, findings = {}, study.findings()
    for name, response in study.responses.items():
        figures = study.surrogates[name].figures
        of_mean, of_std = _input_margins(study, response)
        mean_margin = math.hypot(Z95 * figures.mean_uncertainty, of_mean * figures.std)
        std_margin = math.hypot(Z95 * figures.std_uncertainty, of_std * figures.std)
        skewness, kurtosis, steady = (None, None, True) if response.is_constant else _shape(response)
        outputs[name] = OutputStatistics(
            figures.mean,
            figures.std,
            figures.model_std,
            (figures.mean - mean_margin, figures.mean + mean_margin),
            (max(figures.std - std_margin, 0.0), figures.std + std_margin),
            skewness,
            kurtosis,
            None if kurtosis is None else kurtosis - 3,
        )
        if response.is_constant:
            findings.append(
                Finding("constant_output", "the output is constant, so it has no shape and no correlation", name)
            )
        elif not steady:
            findings.append(
                Finding("heavy_tails", "the tails are so heavy that skewness and kurtosis are only rough", name)
            )
    varying = [name for name, response in study.responses.items() if not response.is_constant]
    correlation: dict[str, dict[str, float | None]] = {name: dict.fromkeys(outputs) for name in outputs}
    matrix = _correlation(study, varying) if len(varying) > 1 else np.eye(1)
    np.fill_diagonal(matrix, 1)
    for name, row in zip(varying, matrix.tolist(), strict=False):
        correlation[name] |= dict(zip(varying, row, strict=True))
    return Statistics(correlation=correlation, findings=findings, outputs=outputs)
