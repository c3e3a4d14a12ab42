"""An output's density and quantiles, and the limits that give a wanted yield."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from core.analysis.evidence import Answer, Evidence, fresh_rng
from core.analysis.margin import Margin, extrapolation_caution, sigmas, threshold_bounds, with_less_scatter
from core.arrays import Array
from core.tails.estimate import tail_of, whole
from core.tails.response import Response
from core.tails.sample import Sample

PROBABILITIES = (0.00135, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.99865)
# Quantiles rarer than this get a sample of their own.
_TAIL = 0.005
_BINS = 256
_SMOOTHINGS = (1, 1.5, 2, 2.5, 3, 4, 5, 6)
_LEFT_OFF_THE_PLOT = 1e-4


def _limit(response: Response, sample: Sample | None, probability: float, results: Array) -> Answer:
    """The value, in the user's units, that the response passes with this probability. A constant has no sample."""
    if sample is None:
        value = float(np.median(results))
        return {"value": value, "interval": [value, value], "extrapolated": False}
    rng = fresh_rng()
    margin = Margin.of(response, sample, sample.exceeded_with(probability), results, rng)
    if probability < _TAIL:
        response, sample = with_less_scatter(response, sample, margin.error)
    bounds = threshold_bounds(response, sample, probability, margin, rng)
    return {
        "value": response.user_value(sample.exceeded_with(probability)),
        "interval": sorted(map(response.user_value, bounds)),
        "extrapolated": margin.extrapolated,
    }


def _tail(response: Response, probability: float) -> Sample | None:
    return None if response.is_constant else tail_of(response, probability, fresh_rng())


def _mismatch(masses: Array, others: Array, width: float) -> float:
    return float(np.sum((ndimage.gaussian_filter1d(masses, width) - others) ** 2))


def _curves(response: Response, sample: Sample | None) -> Answer:
    """A lightly smoothed histogram, even in the model's own units. It is mirrored at its ends, as at a hard bound."""
    if sample is None:
        return {"x": [], "density": [], "cdf": []}
    low, high = (sample.exceeded_with(probability) for probability in (1 - _LEFT_OFF_THE_PLOT, _LEFT_OFF_THE_PLOT))
    steps = np.linspace(0, 1, _BINS + 1)
    places = (sample.values - low) / (high - low)
    even, odd = (np.histogram(places, steps, weights=sample.weights * (sample.replicate % 2 == k))[0] for k in (0, 1))
    # The smoothing with which each half of the sample best predicts the other.
    width = min(_SMOOTHINGS, key=lambda width: _mismatch(even, odd, width) + _mismatch(odd, even, width))
    masses = even + odd
    smooth = np.pad(ndimage.gaussian_filter1d(masses, width), 1, mode="edge")
    grid = low + (high - low) * steps
    x, density = response.surrogate.backward(grid), (smooth[:-1] + smooth[1:]) / 2 * _BINS / (high - low)
    return {
        "x": x.tolist(),
        "density": (density / x if response.surrogate.transform == "log" else density).tolist(),
        "cdf": np.minimum(sample.weights[places < 0].sum() + np.r_[0, np.cumsum(masses)], 1).tolist(),
    }


def density_of(evidence: Evidence, probabilities: Sequence[float] = ()) -> Answer:
    """With the usual quantiles, and those at `probabilities`."""
    outputs, cautions = {}, evidence.cautions()
    for output, response in evidence.modelled():
        results = evidence.fitted(output.name)
        sample = None if response.is_constant else whole(response, fresh_rng())
        mirrored = None if sample is None else -sample
        quantiles = {}
        for probability in sorted({*PROBABILITIES, *probabilities}):
            signed, rarity = (response, 1 - probability) if probability > 0.5 else (-response, probability)
            chosen = _tail(signed, rarity) if rarity < _TAIL else sample if probability > 0.5 else mirrored
            quantiles[repr(probability)] = quantile = _limit(signed, chosen, rarity, results)
            if quantile["extrapolated"] and probability in probabilities:
                cautions.append(extrapolation_caution(output.name, f"the quantile at {probability!r}"))
        outputs[output.name] = _curves(response, sample) | {
            "median": quantiles["0.5"]["value"],
            "quantiles": {key: quantile["value"] for key, quantile in quantiles.items()},
            "quantile_intervals": {key: quantile["interval"] for key, quantile in quantiles.items()},
            "extrapolated_quantiles": [key for key, quantile in quantiles.items() if quantile["extrapolated"]],
            "mean": response.surrogate.mean,
            "std": response.surrogate.std,
            "lower": output.lower,
            "upper": output.upper,
        }
        if sample is None:
            cautions.append(f"{output.name}: the output is constant, so it has no density")
    return {"warnings": cautions, "outputs": outputs}


def limits_for(evidence: Evidence, failure_probability: float) -> Answer:
    """Each output's limits that reject this share of parts: one side alone, or both with half each."""
    outputs, cautions = {}, evidence.cautions()
    for output, response in evidence.modelled():
        results, alone, together = evidence.fitted(output.name), {}, {}
        for side, signed in (("lower", -response), ("upper", response)):
            sample = _tail(signed, failure_probability)
            alone[side] = _limit(signed, sample, failure_probability, results)
            together[side] = _limit(signed, sample, failure_probability / 2, results)
            if alone[side]["extrapolated"] or together[side]["extrapolated"]:
                cautions.append(extrapolation_caution(output.name, f"the {side} limit"))
        outputs[output.name] = alone | {"two_sided": together}
    wanted = {"yield": 1 - failure_probability, "sigma": sigmas(failure_probability)}
    return wanted | {"warnings": cautions, "outputs": outputs}
