"""The shape of each output's distribution, and the correlation between outputs."""

import numpy as np

from core.analysis.evidence import Answer, Evidence, fresh_rng
from core.analysis.margin import Z95
from core.arrays import Array
from core.tails.estimate import whole
from core.tails.response import Response
from core.tails.sample import even_states

# Past this effective count of points, a fourth moment is no longer decided by a handful of them.
_STEADY_POINTS = 30


def _user_values(response: Response, values: Array) -> Array:
    """Moved and scaled to be of order 1, which changes no shape and lets no power overflow."""
    if response.surrogate.transform == "log":
        return np.exp(np.minimum(values - np.median(values), 150))
    return np.asarray((values - np.median(values)) / response.spread)


def _shape(response: Response) -> tuple[float, float, bool]:
    """Skewness, kurtosis, and whether the sample pins them down."""
    sample = whole(response, fresh_rng())
    values = _user_values(response, sample.values)
    values -= sample.weights @ values
    values /= np.sqrt(sample.weights @ values**2)
    fourth = sample.weights * values**4
    steady = np.sum((fourth / fourth.sum()) ** 2) < 1 / _STEADY_POINTS
    return float(sample.weights @ values**3), float(fourth.sum()), bool(steady)


def _correlation(evidence: Evidence, responses: list[Response]) -> Array:
    """Sampled, but for the linear parts, whose covariance is known. The models' errors count as independent."""
    space, rng = evidence.space, fresh_rng()
    z = space.inputs(space.latent(even_states(space, min(response.points for response in responses), rng)))
    values = np.array([_user_values(each, each.surrogate.polynomial(z)) for each in responses])
    slopes = np.array([each.surrogate.polynomial.gradient(z[:512]).mean(axis=0) / each.spread for each in responses])
    slopes[[each.surrogate.transform == "log" for each in responses]] = 0
    covariance = np.cov(values) - np.cov(slopes @ z.T) + evidence.joint.correlate(slopes) @ slopes.T
    scatters = np.array([each.scatter / each.spread for each in responses])
    spreads = np.sqrt(np.maximum(np.diag(covariance) + scatters**2, 1e-300))
    return np.asarray(np.clip(covariance / spreads / spreads[:, None], -1, 1))


def statistics_of(evidence: Evidence) -> Answer:
    outputs, cautions = {}, evidence.cautions()
    for name, response in evidence.responses.items():
        surrogate = response.surrogate
        mean, std = surrogate.mean, surrogate.std
        mean_margin, std_margin = Z95 * surrogate.mean_uncertainty, Z95 * surrogate.std_uncertainty
        skewness, kurtosis, steady = (None, None, True) if response.is_constant else _shape(response)
        outputs[name] = {
            "mean": mean,
            "std": std,
            "mean_interval": [mean - mean_margin, mean + mean_margin],
            "std_interval": [max(std - std_margin, 0.0), std + std_margin],
            "skewness": skewness,
            "kurtosis": kurtosis,
            "excess_kurtosis": None if kurtosis is None else kurtosis - 3,
        }
        if response.is_constant:
            cautions.append(f"{name}: the output is constant, so it has no shape and no correlation")
        elif not steady:
            cautions.append(f"{name}: the tails are so heavy that skewness and kurtosis are only rough")
    varying = [name for name, response in evidence.responses.items() if not response.is_constant]
    correlation: dict[str, dict[str, float | None]] = {name: dict.fromkeys(outputs) for name in outputs}
    matrix = _correlation(evidence, [evidence.responses[name] for name in varying]) if len(varying) > 1 else np.eye(1)
    np.fill_diagonal(matrix, 1)
    for name, row in zip(varying, matrix.tolist(), strict=False):
        correlation[name] |= dict(zip(varying, row, strict=True))
    return {"correlation": correlation, "warnings": cautions, "outputs": outputs}
