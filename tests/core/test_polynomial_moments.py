"""Each exact method against a Gauss grid over all inputs, built here from the raw specs."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from core.inputs import build_joint
from core.polynomials.polynomial import Polynomial, Terms
from core.surrogates.moments import exact, exponential_moments, polynomial_moments, ridges


def mixture(names, seed):
    rng, size = np.random.default_rng(seed), len(names)
    roots = rng.standard_normal((2, size, size))
    covariances = (roots @ roots.transpose(0, 2, 1) + np.eye(size)).tolist()
    means = (2 * rng.standard_normal((2, size))).tolist()
    return {
        "type": "gaussian_mixture",
        "names": names,
        "weights": [0.3, 0.7],
        "means": means,
        "covariances": covariances,
    }


GAMMA = {"type": "gamma", "name": "g", "shape": 3, "scale": 2}
UNIFORM = {"type": "uniform", "name": "u", "low": 1, "high": 4}
SPECS = {
    "one mixture": [mixture(["a", "b", "c"], 0), GAMMA],
    "two mixtures": [mixture(["a", "b"], 1), mixture(["c", "d"], 2), UNIFORM],
    "independent": [GAMMA, UNIFORM, mixture(["m"], 3)],
}


def rule(spec, count):
    if spec["type"] == "gamma":
        nodes, weights = special.roots_genlaguerre(count, spec["shape"] - 1)
        return spec["scale"] * nodes[:, None], weights / weights.sum()
    if spec["type"] == "uniform":
        nodes, weights = special.roots_sh_legendre(count)
        return spec["low"] + (spec["high"] - spec["low"]) * nodes[:, None], weights
    nodes, weights = special.roots_hermitenorm(count)
    grid = np.array(list(itertools.product(range(count), repeat=len(spec["names"]))))
    pairs = zip(spec["means"], spec["covariances"], strict=True)
    x = np.vstack([mean + nodes[grid] @ np.linalg.cholesky(covariance).T for mean, covariance in pairs])
    return x, np.outer(spec["weights"], (weights / weights.sum())[grid].prod(axis=1)).ravel()


def by_grid(specs, function, count):
    rules = [rule(spec, count) for spec in specs]
    grid = np.indices([len(weights) for _, weights in rules]).reshape(len(rules), -1)
    values = function(np.hstack([x[at] for (x, _), at in zip(rules, grid, strict=True)]))
    weights = np.prod([w[at] for (_, w), at in zip(rules, grid, strict=True)], axis=0)
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)


def random_polynomial(joint, rng, order=4):
    size = joint.size
    words = [np.unique(rng.choice(size, rng.integers(1, order + 1)), return_counts=True) for _ in range(8)]
    terms = Terms.of(sorted({tuple(zip(*(part.tolist() for part in word), strict=True)) for word in words}))
    ridge = 0.5 * rng.standard_normal((5, size)), 0.2 * rng.standard_normal((5, order - 1))
    return Polynomial(
        1.5, rng.standard_normal(size), *ridge, terms, rng.standard_normal(len(terms)), joint.recurrence(order)
    )


@pytest.mark.parametrize("method", ["quadrature", "component by component", "mixtures as series"])
@pytest.mark.parametrize("case", SPECS)
@settings(max_examples=4, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32))
def test_exact_moments(case, method, seed):
    joint = build_joint(SPECS[case])
    polynomial = random_polynomial(joint, np.random.default_rng(seed))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact, "MAX_QUADRATURE_WORK", 1e9 if method == "quadrature" else 1)
        patch.setattr(ridges, "MAX_COMBINATIONS", 1 if method == "mixtures as series" else 12)
        moments = polynomial_moments(polynomial, joint)
    assert moments.method == "exact"
    expected = by_grid(SPECS[case], lambda x: polynomial(joint.standardise(x)), 5)
    np.testing.assert_allclose((moments.mean, moments.std), expected, rtol=1e-9)


def test_the_gradient_matches_differences():
    joint, rng = build_joint(SPECS["two mixtures"]), np.random.default_rng(0)
    polynomial, z = random_polynomial(joint, rng), joint.sample(6, rng)
    differences = [(polynomial(z + step) - polynomial(z - step)) / 2e-6 for step in 1e-6 * np.eye(joint.size)]
    np.testing.assert_allclose(polynomial.gradient(z), np.transpose(differences), atol=1e-6)


def test_a_copula_is_sampled_within_its_stated_error():
    marginals = [{"type": "lognormal", "name": name, "log_mean": 0, "log_std": 0.3} for name in "ab"]
    joint = build_joint([{"type": "copula", "marginals": marginals, "correlation": [[1, 0.6], [0.6, 1]]}])
    mean, std = joint.mean[0], joint.std[0]
    term = Terms.of([((0, 1),), ((1, 1),), ((0, 1), (1, 1))])
    product = Polynomial.of_terms(mean**2, term, np.array([mean * std, mean * std, std**2]), joint.recurrence(2))
    moments, variance = polynomial_moments(product, joint), 0.09 * 3.2
    assert moments.method == "sampled"
    assert abs(moments.mean - np.exp(variance / 2)) < 4 * moments.mean_error < 1e-3
    assert abs(moments.std - np.exp(variance / 2) * np.sqrt(np.expm1(variance))) < 4 * moments.std_error < 1e-2


def test_an_exponential_that_spans_decades():
    joint = build_joint([{"type": "normal", "name": name, "mean": 0, "std": 1} for name in "abcd"])
    line = Polynomial.of_terms(-20, Terms.of([((0, 1),), ((2, 1),)]), np.array([2.0, -1.5]), joint.recurrence(1))
    moments, mean = exponential_moments(line, joint), np.exp(-20 + 6.25 / 2)
    assert moments.mean == pytest.approx(mean, rel=2e-3, abs=0)
    assert moments.std == pytest.approx(mean * np.sqrt(np.expm1(6.25)), rel=2e-3, abs=0)
