"""An output's density and quantiles, and the limits that give a wanted yield."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage, special

from core.answers.answer import Result
from core.answers.response import Response, extrapolation
from core.answers.study import At, FittedStudy
from core.arrays import Array, Bounds, fresh_rng
from core.findings import Finding
from core.reliability.band import Band
from core.reliability.estimate import whole
from core.reliability.index import sigmas
from core.reliability.limit_state import LimitState
from core.reliability.sample import Sample

PROBABILITIES = (0.00135, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.99865)
# Quantiles rarer than this get a sample of their own.
_TAIL = 0.005
_BINS = 256
_STEP = 0.1  # in sigmas
_SMOOTHINGS = (1, 1.5, 2, 2.5, 3, 4, 5, 6)
_LEFT_OFF_THE_PLOT = 1e-4


@dataclass(frozen=True)
class Quantile:
    value: float
    interval: Bounds
    extrapolated: bool


def by_probability(quantiles: Mapping[str, Quantile]) -> dict[str, Any]:
    """The fields of a density that hold them."""
    return {
        "median": quantiles["0.5"].value,
        "quantiles": {key: each.value for key, each in quantiles.items()},
        "quantile_intervals": {key: each.interval for key, each in quantiles.items()},
        "extrapolated_quantiles": [key for key, each in quantiles.items() if each.extrapolated],
    }


def _quantile(
    study: FittedStudy, response: Response, state: LimitState, sample: Sample, probability: float
) -> Quantile:
    """The value, in the user's units, that the response passes with this probability."""
    level = sample.exceeded_with(probability)
    if response.is_constant:
        return Quantile(value := response.user_value(level), (value, value), False)
    band = Band.of(state, sample, level)
    ends = zip((-1, 1), band.quantile(sample, probability), _input_margins(study, sample, probability), strict=True)
    low, high = sorted(response.user_value(level + side * math.hypot(end - level, own)) for side, end, own in ends)
    return Quantile(response.user_value(level), (low, high), band.extrapolated)


def _input_margins(study: FittedStudy, sample: Sample, probability: float) -> Bounds:
    """How far the fit of the inputs may move the quantile down and up: to the quantiles at its margin in sigmas."""
    threshold, jackknife = sample.exceeded_with(probability), study.jackknife
    margin = jackknife.in_sigmas(probability, jackknife.shifts(study.space, sample, sample.values > threshold))
    if not margin:
        return 0.0, 0.0
    # A tail's sample reaches only a little way, so there the slope is carried on.
    step = _STEP if probability < _TAIL else margin
    low, high = (sample.exceeded_with(special.ndtr(each - sigmas(probability))) for each in (step, -step))
    return (threshold - low) * margin / step, (high - threshold) * margin / step


def _mismatch(masses: Array, others: Array, width: float) -> float:
    return float(np.sum((ndimage.gaussian_filter1d(masses, width) - others) ** 2))


def _curves(response: Response, sample: Sample) -> dict[str, list[float]]:
    """A lightly smoothed histogram, even in the model's own units. It is mirrored at its ends, as at a hard bound."""
    link = response.fit.link
    sample = replace(sample, values=link.clip(response.in_model_units(sample.values)))
    low, high = (sample.exceeded_with(probability) for probability in (1 - _LEFT_OFF_THE_PLOT, _LEFT_OFF_THE_PLOT))
    if low == high and (low := float(sample.values.min())) == (high := float(sample.values.max())):
        return {"x": [], "density": [], "cdf": []}
    steps = np.linspace(0, 1, _BINS + 1)
    places = (sample.values - low) / (high - low)
    even, odd = (np.histogram(places, steps, weights=sample.weights * (sample.replicate % 2 == k))[0] for k in (0, 1))
    # The smoothing with which each half of the sample best predicts the other.
    width = min(_SMOOTHINGS, key=lambda width: _mismatch(even, odd, width) + _mismatch(odd, even, width))
    masses = even + odd
    smooth = np.pad(ndimage.gaussian_filter1d(masses, width), 1, mode="edge")
    grid = low + (high - low) * steps
    x, density = link.backward(grid), (smooth[:-1] + smooth[1:]) / 2 * _BINS / (high - low)
    cdf = np.minimum(sample.weights[places < 0].sum() + np.r_[0, np.cumsum(masses)], 1)
    return {"x": x.tolist(), "density": (density / x if link.log else density).tolist(), "cdf": cdf.tolist()}


def density_of(study: FittedStudy, probabilities: Sequence[float] = (), at: At = None) -> Result:
    """With the usual quantiles, and those at `probabilities`."""
    responses, outputs = study.responses(at), {}
    findings = study.findings(responses)
    for output in (output for output in study.outputs if output.name in responses):
        name, response, quantiles = output.name, responses[output.name], {}
        sample = whole(response.state, fresh_rng())
        for probability in sorted({*PROBABILITIES, *probabilities}):
            signed, own = (response, sample) if probability > 0.5 else (-response, -sample)
            rarity = min(probability, 1 - probability)
            tail = signed.tail(rarity) if rarity < _TAIL else (signed.state, own)
            quantiles[repr(probability)] = quantile = _quantile(study, signed, *tail, rarity)
            if quantile.extrapolated and probability in probabilities:
                findings.append(extrapolation(name, f"the quantile at {probability!r}"))
        outputs[name] = Result(
            **_curves(response, sample),
            **by_probability(quantiles),
            mean=response.figures.mean,
            std=response.figures.std,
            lower=output.lower,
            upper=output.upper,
        )
        if not outputs[name].x:
            findings.append(Finding("constant_output", "the output is constant, so it has no density", name))
    return Result(findings=findings, outputs=outputs)


def limits_for(study: FittedStudy, failure_probability: float, at: At = None) -> Result:
    """Each output's limits that reject this share of parts: one side alone, or both with half each."""
    responses, outputs = study.responses(at), {}
    findings = study.findings(responses)
    for name, response in responses.items():
        alone, together = {}, {}
        for side, signed in (("lower", -response), ("upper", response)):
            tail = signed.tail(failure_probability)
            alone[side] = _quantile(study, signed, *tail, failure_probability)
            together[side] = _quantile(study, signed, *tail, failure_probability / 2)
            if alone[side].extrapolated or together[side].extrapolated:
                findings.append(extrapolation(name, f"the {side} limit"))
        outputs[name] = Result(**alone, two_sided=Result(**together))
    return Result(yield_=1 - failure_probability, sigma=sigmas(failure_probability), findings=findings, outputs=outputs)
