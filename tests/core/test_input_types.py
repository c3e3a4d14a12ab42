"""Gumbel, Weibull, log-uniform, discrete and constant inputs, against SciPy and enumeration."""

import numpy as np
import pytest
from scipy import stats

from core import answers, loop
from core.errors import InputError
from core.inputs import build_joint
from tests.core.exact_models import log_density
from tests.core.fits import codes, fit_data, normals, points, whole_study

SCALE = 2 * 6**0.5 / np.pi
FINGERS = {"type": "discrete", "name": "n", "values": [4, 1, 2], "weights": [1, 6, 3]}
SUPPLY = {"type": "constant", "name": "vdd", "value": 1.8}


@pytest.mark.parametrize(
    ("spec", "truth"),
    [
        ({"type": "gumbel", "mean": 5, "std": 2}, stats.gumbel_r(5 - np.euler_gamma * SCALE, SCALE)),
        ({"type": "weibull", "shape": 0.8, "scale": 3e-9}, stats.weibull_min(0.8, scale=3e-9)),
        ({"type": "weibull", "shape": 12, "scale": 40}, stats.weibull_min(12, scale=40)),
        ({"type": "loguniform", "low": 1e2, "high": 1e5}, stats.loguniform(1e2, 1e5)),
    ],
)
def test_a_marginal_has_its_moments_quantiles_density_and_polynomials(spec, truth):
    joint, scores = build_joint([spec | {"name": "x"}]), np.linspace(-5, 5, 11)[:, None]
    assert (joint.mean[0], joint.std[0]) == pytest.approx((truth.mean(), truth.std()), rel=1e-8, abs=0)
    z = joint.from_latent(scores)
    x = joint.unstandardise(z)
    np.testing.assert_allclose(x, truth.ppf(stats.norm.cdf(scores)), rtol=1e-6)
    np.testing.assert_allclose(joint.to_latent(z), scores, atol=1e-6)
    np.testing.assert_allclose(log_density(joint, scores), truth.logpdf(x[:, 0]) + np.log(truth.std()), atol=1e-6)
    moments = joint.recurrence(4).power_expansions(4)[0, :, 0]
    assert (moments[3], moments[4] - 3) == pytest.approx(truth.stats("sk"), rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"solver": "kernel"}, {"solver": "cosamp", "order": 4, "design": "d-optimal"}])
def test_a_study_with_a_discrete_and_a_constant_input(options):
    def response(x):
        return x[:, 0] * x[:, 1] ** 2 + x[:, 2] * x[:, 1]

    study = whole_study([SUPPLY, FINGERS, *normals(1)], response, 60, output={"upper": 34}, **options)
    values, weights = np.array([1, 2, 4]), np.array([0.6, 0.3, 0.1])
    assert (set(study.data.x[:, 0]), set(study.data.x[:, 1])) == ({1.8}, {1, 2, 4})
    figures, mean = study.surrogates["y"].figures, weights @ (1.8 * values**2)
    variance = weights @ ((1.8 * values**2 - mean) ** 2 + values**2)
    assert (figures.mean, figures.std**2) == pytest.approx((mean, variance), rel=1e-3)
    answer = answers.yield_of(study)
    assert answer.failure_probability == pytest.approx(weights @ stats.norm.sf(34, 1.8 * values**2, values), rel=0.02)
    assert answer.findings == []
    corner = answers.corners_at(study, 3).outputs["y"].upper_limit
    assert corner.inputs == pytest.approx({"vdd": 1.8, "n": 4, "x1": 1.3}, abs=0.01)
    assert sum(answers.sensitivity_of(study).outputs["y"].shapley.values()) == pytest.approx(1, abs=1e-3)
    model = loop.StudyModel(study.joint, ["y"], study.surrogates, [], 60, None)
    basis = loop.build_basis(study.joint, loop.coefficient_order(model, study.joint))
    coefficients = loop.coefficients(model, study.joint, basis)["outputs"]["y"]["coefficients"]
    assert np.sum(np.square(coefficients[1:])) == pytest.approx(variance, rel=1e-3)


def test_a_value_that_was_never_simulated_is_a_gap():
    joint = build_joint([FINGERS, *normals(1)])
    x = points(joint, 40, 0)
    x = x[x[:, 0] < 4]
    assert "undetermined" in codes(fit_data(joint, x, x.sum(axis=1)))


def test_another_value_of_a_constant_is_not_fitted_or_predicted():
    joint = build_joint([*normals(1), SUPPLY])
    x = points(joint, 12, 0)
    x[3, 1] = 1.98
    model = fit_data(joint, x, x[:, 0] * x[:, 1])
    assert (len(model.surrogates["y"].ids), model.findings[0].code) == (11, "unusable_results")
    with pytest.raises(InputError, match=r"inputs.vdd\[3\].*constant, 1.8"):
        model.predict(x)


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ([SUPPLY], "all are constant"),
        ([SUPPLY, FINGERS | {"name": "vdd"}], "used 2 times"),
        ([FINGERS | {"values": [1, 1, 2]}], "must all differ"),
        ([FINGERS | {"weights": [1, 2]}], "weights.*expected 3 numbers"),
        ([FINGERS | {"weights": [1, 2, 0]}], "must all be positive"),
        ([{"type": "discrete", "name": "n", "values": [3]}], "type constant"),
        ([{"type": "copula", "marginals": [FINGERS], "correlation": [[1]]}], "cannot be correlated"),
        ([{"type": "loguniform", "name": "r", "low": 0, "high": 1}], "low.*must be positive"),
        ([{"type": "weibull", "name": "t", "shape": 0.01, "scale": 1}], "shape.*between"),
    ],
)
def test_bad_entries_are_refused_with_their_cause(inputs, cause):
    with pytest.raises(InputError, match=cause):
        build_joint(inputs)


def test_rank_correlations_that_no_gaussian_copula_has_are_refused_as_such():
    marginals = [{"type": "uniform", "name": name, "low": 0, "high": 1} for name in "abc"]
    ranks = {"correlation": [[1, 0.7, 0.7], [0.7, 1, 0], [0.7, 0, 1]], "correlation_of": "ranks"}
    with pytest.raises(InputError, match=r"not positive definite.*converted matrix"):
        build_joint([{"type": "copula", "marginals": marginals, **ranks}])


def test_a_value_too_rare_for_random_points_is_planned():
    defect = {"type": "discrete", "name": "open", "values": [0, 1], "weights": [1, 1e-5]}
    study = whole_study([defect, *normals(1)], lambda x: 20 * x[:, 0] + x[:, 1], 40, batch=10, output={"upper": 10})
    assert answers.yield_of(study).failure_probability == pytest.approx(1e-5, rel=0.1)
