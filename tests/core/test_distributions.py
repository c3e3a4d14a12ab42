import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from core.errors import InputError
from core.inputs import build_joint, count_inputs
from tests.core.exact_models import log_density

SINGLES = [
    ({"type": "normal", "mean": 1.55e-6, "std": 2e-10}, stats.norm(1.55e-6, 2e-10)),
    ({"type": "uniform", "low": 3, "high": 5}, stats.uniform(3, 2)),
    ({"type": "gamma", "shape": 4, "scale": 0.5, "loc": 7}, stats.gamma(4, 7, 0.5)),
    ({"type": "beta", "a": 3, "b": 5, "low": -1, "high": 3}, stats.beta(3, 5, -1, 4)),
    ({"type": "beta", "a": 0.5, "b": 0.5, "low": 0, "high": 1}, stats.beta(0.5, 0.5)),
    ({"type": "lognormal", "log_mean": -30, "log_std": 0.2}, stats.lognorm(0.2, scale=np.exp(-30))),
    ({"type": "truncated_normal", "mean": 500, "std": 10, "low": 490, "high": 530}, stats.truncnorm(-1, 3, 500, 10)),
    ({"type": "truncated_normal", "mean": 0, "std": 2e-15, "low": 0}, stats.halfnorm(0, 2e-15)),
    ({"type": "truncated_normal", "mean": 0, "std": 1, "high": -8}, stats.truncnorm(-np.inf, -8)),
]
MIXTURE = {
    "type": "gaussian_mixture",
    "names": ["vth", "tox"],
    "weights": [0.4, 0.6],
    "means": [[0.58, 7.9e-9], [0.62, 8.1e-9]],
    "covariances": [[[1e-4, 5e-13], [5e-13, 1e-20]], [[1e-4, 0], [0, 1e-20]]],
}
SKEWED = [
    {"type": "lognormal", "name": "r", "log_mean": 0, "log_std": 0.8},
    {"type": "lognormal", "name": "c", "log_mean": 1, "log_std": 0.5},
]


@pytest.mark.parametrize(("spec", "law"), SINGLES)
def test_single_inputs_agree_with_scipy(spec, law):
    joint = build_joint([spec | {"name": "x"}])
    assert joint.mean[0] == pytest.approx(law.mean(), rel=1e-9, abs=0)
    assert joint.std[0] == pytest.approx(law.std(), rel=1e-7, abs=0)
    scores = np.linspace(-3.5, 3.5, 15)[:, None]
    z = joint.from_latent(scores)
    x = joint.unstandardise(z)[:, 0]
    np.testing.assert_allclose(x, law.ppf(stats.norm.cdf(scores[:, 0])), rtol=0, atol=1e-7 * law.std())
    np.testing.assert_allclose(joint.to_latent(z), scores, atol=1e-6)
    np.testing.assert_allclose(log_density(joint, scores), law.logpdf(x) + np.log(law.std()), atol=1e-6)


@pytest.mark.parametrize("spec", [spec for spec, _ in SINGLES])
def test_marginal_polynomials_are_orthonormal_to_order_14(spec):
    joint = build_joint([spec | {"name": "x"}])
    scores = np.linspace(-18, 18, 7201)
    values = joint.recurrence(14).values(joint.from_latent(scores[:, None]), 14)[:, 0]
    gram = integrate.trapezoid(values[:, None] * values * stats.norm.pdf(scores), scores)
    np.testing.assert_allclose(gram, np.eye(15), atol=1e-7)


@pytest.mark.parametrize("spec", [spec for spec, _ in SINGLES])
def test_quantiles_stay_finite_and_in_order_in_the_far_tails(spec):
    z = build_joint([spec | {"name": "x"}]).from_latent(np.linspace(-40, 40, 161)[:, None])[:, 0]
    assert np.isfinite(z).all()
    assert np.diff(z).min() > -1e-9


def test_mixture_marginals_have_orthonormal_polynomials():
    joint = build_joint([MIXTURE])
    x = np.linspace(0.4, 0.8, 8001)
    density = 0.4 * stats.norm.pdf(x, 0.58, 0.01) + 0.6 * stats.norm.pdf(x, 0.62, 0.01)
    z = joint.standardise(np.column_stack([x, np.full_like(x, 8e-9)]))
    values = joint.recurrence(12).values(z, 12)[:, 0]
    np.testing.assert_allclose(integrate.trapezoid(values[:, None] * values * density, x), np.eye(13), atol=1e-9)


def test_mixture_samples_and_density():
    joint = build_joint([MIXTURE])
    z = joint.sample(200_000, np.random.default_rng(0))
    np.testing.assert_allclose(z.mean(axis=0), 0, atol=0.01)
    np.testing.assert_allclose(np.cov(z.T), joint.groups[0].correlation, atol=0.01)
    unit = np.array([1e-2, 1e-10])
    expected = sum(
        weight
        * stats.multivariate_normal(mean / unit, cov / np.outer(unit, unit)).pdf(joint.unstandardise(z[:9]) / unit)
        for weight, mean, cov in zip(MIXTURE["weights"], MIXTURE["means"], MIXTURE["covariances"], strict=True)
    )
    np.testing.assert_allclose(np.exp(joint.latent_logpdf(z[:9])), expected * np.prod(joint.std / unit))


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 40))
def test_the_first_samples_do_not_depend_on_the_count(seed, count):
    joint = build_joint([MIXTURE, *SKEWED])
    many = joint.sample(40, np.random.default_rng(seed))
    np.testing.assert_allclose(joint.sample(count, np.random.default_rng(seed)), many[:count], atol=1e-12)


def copula(correlation, **fields):
    return {"type": "copula", "marginals": SKEWED, "correlation": [[1, correlation], [correlation, 1]]} | fields


def test_a_copula_takes_each_kind_of_correlation():
    closed_form = np.expm1(0.6 * 0.8 * 0.5) / np.sqrt(np.expm1(0.64) * np.expm1(0.25))
    assert build_joint([copula(0.6)]).groups[0].correlation[0, 1] == pytest.approx(closed_form)
    of_values = build_joint([copula(closed_form, correlation_of="values")])
    assert of_values.groups[0].covariances[0, 0, 1] == pytest.approx(0.6)
    z = build_joint([copula(0.6, correlation_of="ranks")]).sample(200_000, np.random.default_rng(1))
    assert stats.spearmanr(z).statistic == pytest.approx(0.6, abs=0.005)


def test_arrays_declare_like_inputs():
    each = {"type": "normal", "mean": 0.1, "std": 0.03}
    specs = [
        {"type": "array", "name": "dvth{i}", "count": 3, "start": 0, "each": each},
        {"type": "array", "names": ["a", "b"], "each": each, "positions": [[0, 0], [3, 4]]}
        | {"correlation_length": 10, "local": 0.2},
    ]
    joint = build_joint(specs)
    assert joint.names == ("dvth0", "dvth1", "dvth2", "a", "b")
    assert count_inputs(specs) == 5
    expected = np.eye(5)
    expected[3, 4] = expected[4, 3] = 0.8 * np.exp(-0.5)
    np.testing.assert_allclose(joint.correlation.times(np.eye(5)), expected)


def correlated(matrix):
    names = ["a", "b", "c"][: len(matrix)]
    return {"type": "multivariate_normal", "names": names, "mean": [0] * len(names), "covariance": matrix}


@pytest.mark.parametrize(
    ("specs", "message"),
    [
        ([correlated([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])], "covariance.*'a', 'b', 'c' contradict"),
        ([correlated([[1, 0, 0], [0, 1, 1], [0, 1, 1]])], "singular.*: 'b', 'c' are perfectly"),
        ([correlated([[1e-20, 5e-21], [2e-21, 1e-20]])], "not symmetric.*'a' and 'b'"),
        ([correlated([[1, 0], [0, -1]])], "variance of 'b'"),
        ([correlated([[1, 0], [0]])], "2 × 2 numbers"),
        ([{"type": "normal", "name": "x", "mean": 0, "std": -0.02}], r"inputs\[0\].std.*positive"),
        ([{"type": "normal", "name": "x", "mean": 1, "std": 1e-17}], "std.*of the mean"),
        ([{"type": "uniform", "name": "x", "low": 5, "high": 3}], "low.*below high"),
        ([{"type": "lognormal", "name": "x", "mean": 1, "log_std": 1}], "either mean with std or log_mean"),
        ([{"type": "truncated_normal", "name": "x", "mean": 0, "std": 1e-9, "low": 1}], "check the units"),
        ([MIXTURE | {"weights": [0.4, 0.5]}], "weights.*sum to 1, got 0.9"),
        ([MIXTURE, MIXTURE], "'vth' is used 2 times"),
        ([copula(-0.9, correlation_of="values")], "'r' and 'c' cannot have a correlation of -0.9"),
        ([{"type": "array", "name": "x", "count": 2, "each": SINGLES[0][0]}], r"name.*\{i\}"),
    ],
)
def test_bad_specs_name_the_field_and_the_cause(specs, message):
    with pytest.raises(InputError, match=message):
        build_joint(specs)
