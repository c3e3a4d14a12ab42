"""Density, quantiles, shape and corners of given polynomials, against closed forms and brute force."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.stats import norm

from core.inputs import build_joint
from tests.core.exact_models import (
    alike,
    corners_at,
    correlated,
    density_of,
    limits_for,
    peaks,
    polynomial,
    statistics_of,
    study_of,
    sum_of_squares,
    weighted_sum,
)

LOTS = {
    "type": "gaussian_mixture",
    "names": ["a", "b"],
    "weights": [0.6, 0.39, 0.01],
    "means": [[0, 0], [1.5, 0.5], [-2, 3]],
    "covariances": [[[1, 0.6], [0.6, 1]], [[0.5, -0.3], [-0.3, 1]], [[2, 0], [0, 2]]],
}


@pytest.mark.parametrize(
    ("spec", "truth"),
    [
        ({"type": "lognormal", "name": "x", "log_mean": 5, "log_std": 0.5}, stats.lognorm(0.5, scale=np.exp(5))),
        ({"type": "truncated_normal", "name": "x", "mean": 0, "std": 2e-15, "low": 0}, stats.halfnorm(scale=2e-15)),
        ({"type": "uniform", "name": "x", "low": 3, "high": 5}, stats.uniform(3, 2)),
    ],
    ids=["lognormal", "half normal", "uniform"],
)
def test_density_quantiles_and_shape_of_one_input(spec, truth):
    joint = build_joint([spec])
    given = study_of(joint, weighted_sum(joint))
    found, shape = density_of(given, [1e-6])["outputs"]["y"], statistics_of(given)["outputs"]["y"]
    for key, value in found["quantiles"].items():
        low, high = found["quantile_intervals"][key]
        assert value == pytest.approx(truth.ppf(float(key)), abs=2e-3 * truth.std())
        assert low <= truth.ppf(float(key)) <= high
    assert found["median"] == pytest.approx(truth.median(), rel=1e-4, abs=0)
    assert found["density"] == pytest.approx(truth.pdf(found["x"]), abs=0.02 * max(found["density"]))
    assert found["cdf"] == pytest.approx(truth.cdf(found["x"]), abs=3e-4)
    assert [shape["skewness"], shape["excess_kurtosis"]] == pytest.approx(truth.stats("sk"), abs=5e-3)


def test_the_density_keeps_narrow_peaks_apart():
    joint = build_joint([peaks("x", [0.3, 0.7], [-4, 4], [0.5, 1])])
    found = density_of(study_of(joint, weighted_sum(joint)))["outputs"]["y"]
    truth = 0.3 * norm.pdf(found["x"], -4, 0.5) + 0.7 * norm.pdf(found["x"], 4)
    assert found["density"] == pytest.approx(truth, abs=0.006)


def test_limits_for_six_sigma_come_from_whichever_component_reaches_furthest():
    weights, means, stds = [0.999, 0.001], [0, 3], [1, 1.2]
    joint = build_joint([peaks("x", weights, means, stds)])
    found = limits_for(study_of(joint, weighted_sum(joint)), 1e-9)["outputs"]["y"]
    for pair, tail in ((found, 1e-9), (found["two_sided"], 5e-10)):
        assert norm.cdf(pair["lower"]["value"], means, stds) @ weights == pytest.approx(tail, rel=0.01, abs=0)
        assert norm.sf(pair["upper"]["value"], means, stds) @ weights == pytest.approx(tail, rel=0.01, abs=0)
        assert pair["upper"]["extrapolated"]


def test_correlation_between_outputs():
    joint = alike(2)
    curved = polynomial(joint, [1, 0], directions=[[0, 1]], ridges=[[1]])
    found = statistics_of(study_of(joint, curved, polynomial(joint, [-1, 1]), polynomial(joint, constant=2.0)))
    assert found["correlation"]["y"] == {"y": 1, "y2": pytest.approx(-(6**-0.5), abs=1e-3), "y3": None}
    assert found["outputs"]["y"]["skewness"] == pytest.approx(8 / 3**1.5, abs=0.01)
    assert found["outputs"]["y3"]["skewness"] is None


@pytest.mark.parametrize("limit", [4, 14])
def test_a_corner_is_the_most_probable_point_of_a_curved_surface_under_a_mixture(limit):
    joint = build_joint([LOTS])
    model = polynomial(joint, [1, 0.5], directions=[[0, 1]], ridges=[[0.4]])
    corner = corners_at(study_of(joint, (model, None, limit)), 3)["outputs"]["y"]["upper_limit"]
    second = np.linspace(-9, 9, 180_001)
    surface = np.column_stack([limit - 0.5 * second - 0.4 * second**2, second])
    assert list(corner["offsets"].values()) == pytest.approx(surface[joint.latent_logpdf(surface).argmax()], abs=1e-3)
    assert corner["predicted"] == pytest.approx(limit)


def test_a_corner_picks_the_best_of_many_combinations():
    groups = [peaks(f"x{i}", [0.9, 0.1], [0, 6], [0.5, 0.5]) for i in range(12)]
    joint = build_joint(groups)
    corner = corners_at(study_of(joint, (weighted_sum(joint, np.arange(12) < 8), None, 25)), 3)["outputs"]["y"]
    values = np.array(list(corner["upper_limit"]["inputs"].values()))
    assert np.sort(values[:8]) == pytest.approx([0.125] * 4 + [6.125] * 4, abs=1e-3)
    assert values[8:] == pytest.approx(0, abs=1e-3)


def test_corners_of_a_saddle_and_of_a_bowl():
    joint = correlated([[1, 0.5], [0.5, 1]])
    product = polynomial(joint, terms={((0, 1), (1, 1)): 1})
    found = corners_at(study_of(joint, (product, -4, 9), (sum_of_squares(joint), -1, None)), 3)
    saddle, bowl = found["outputs"].values()
    assert np.abs(list(saddle["upper_limit"]["inputs"].values())) == pytest.approx([3, 3], abs=1e-3)
    assert sorted(saddle["lower_limit"]["inputs"].values()) == pytest.approx([-2, 2], abs=1e-3)
    assert bowl["lower_limit"] is None
    assert any("no lower limit corner" in warning for warning in found["warnings"])


def test_a_corner_of_bounded_inputs_is_inside_their_range():
    joint = alike(2, "uniform", low=0, high=1)
    high = corners_at(study_of(joint, weighted_sum(joint)), 3)["outputs"]["y"]["high"]
    total = optimize.brentq(lambda t: (2 - t) ** 2 / 2 - norm.sf(3), 1, 2)
    assert list(high["inputs"].values()) == pytest.approx([total / 2] * 2, abs=1e-3)
