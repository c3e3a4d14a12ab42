import itertools
import json
import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from core.errors import InputError, LimitError
from core.inputs import build_joint
from core.inputs.recurrence import normal_rule
from core.paper.basis import Basis, build_basis, check_basis
from core.paper.mixture_moments import moment_matrix
from core.polynomials.indices import Indices, basis_size
from core.polynomials.polynomial import Polynomial, Terms

GAMMA = {"type": "gamma", "name": "g", "shape": 4, "scale": 0.5}
UNIFORM = {"type": "uniform", "name": "u", "low": -1, "high": 3}
LOGNORMAL = {"type": "lognormal", "name": "l", "mean": 200, "std": 40}


def mixture(size, components=3, *, seed=0, width=1.0, name="x"):
    rng = np.random.default_rng(seed)
    roots = rng.standard_normal((components, size, size + 2))
    return {
        "type": "gaussian_mixture",
        "names": [f"{name}{i}" for i in range(size)],
        "weights": rng.dirichlet(np.full(components, 5.0)).tolist(),
        "means": (2 * rng.standard_normal((components, size))).tolist(),
        "covariances": (width**2 * roots @ roots.transpose(0, 2, 1) / (size + 2)).tolist(),
    }


def twins(correlation, components):
    return {
        "type": "gaussian_mixture",
        "names": ["x1", "x2"],
        "weights": [1 / components] * components,
        "means": [[3 * k, 3 * k] for k in range(components)],
        "covariances": [[[1, correlation], [correlation, 1]]] * components,
    }


def normals(count):
    return {"type": "array", "name": "n{i}", "count": count, "each": {"type": "normal", "mean": 0, "std": 1}}


def copula(marginals, correlation):
    size = len(marginals)
    matrix = (1 - correlation) * np.eye(size) + correlation
    return {"type": "copula", "marginals": marginals, "correlation": matrix.tolist()}


def mixture_rule(weights, means, covariances, count):
    nodes, node_weights = special.roots_hermitenorm(count)
    grid = np.array(list(itertools.product(range(count), repeat=len(means[0]))))
    factors = np.linalg.cholesky(covariances)
    points = np.vstack([mean + nodes[grid] @ factor.T for mean, factor in zip(means, factors, strict=True)])
    return points, np.outer(weights, (node_weights / node_weights.sum())[grid].prod(axis=1)).ravel()


def exact_rule(specs, order):
    """z and weights, exact to twice the order, made from the specs and SciPy's Gauss rules alone."""
    points, weights = np.zeros((1, 0)), np.ones(1)
    for spec in specs:
        if spec["type"] == "gamma":
            nodes, part = special.roots_genlaguerre(order + 1, spec["shape"] - 1)
            x = spec["scale"] * nodes[:, None]
        elif spec["type"] == "uniform":
            nodes, part = special.roots_legendre(order + 1)
            x = spec["low"] + (spec["high"] - spec["low"]) * (nodes[:, None] + 1) / 2
        else:
            x, part = mixture_rule(spec["weights"], spec["means"], spec["covariances"], order + 1)
        points = np.hstack([np.repeat(points, len(x), axis=0), np.tile(x, (len(points), 1))])
        weights = np.outer(weights, part / part.sum()).ravel()
    return build_joint(specs).standardise(points), weights


def tensor_train_moment(weights, means, covariances, word):
    """E[Πⱼ z[word[j]]] by the paper's Algorithm 1. The reference: its ranks double with each letter.

    With z = μ + Aη, input j is the train (μⱼ 1) · Πᵢ [[1, 0], [Aⱼᵢηᵢ, 1]] · (1 0)ᵀ. The cores of a product are the
    Kronecker products of its factors' cores, and as the ηᵢ are independent each core is averaged by itself.
    """
    nodes, node_weights = normal_rule(len(word) // 2 + 1)
    total = 0.0
    for weight, mean, factor in zip(weights, means, np.linalg.cholesky(covariances), strict=True):
        train = np.ones(1)
        for j in word:
            train = np.kron(train, [mean[j], 1.0])
        for column in factor.T:
            cores = np.ones((len(nodes), 1, 1))
            for j in word:
                core = np.eye(2) + np.multiply.outer(column[j] * nodes, [[0, 0], [1, 0]])
                cores = np.einsum("qab,qcd->qacbd", cores, core).reshape(len(nodes), 2 * cores.shape[1], -1)
            train = train @ np.tensordot(node_weights, cores, 1)
        total += weight * train[0]
    return float(total)


def gram_error(phi, weights):
    return np.abs((phi.T * weights) @ phi - np.eye(phi.shape[1])).max()


def words(size, order):
    return [word for k in range(order + 1) for word in itertools.combinations_with_replacement(range(size), k)]


def monomials(z, order):
    return np.column_stack([z[:, list(word)].prod(axis=1) for word in words(z.shape[1], order)])


@pytest.mark.parametrize(("size", "order"), [(1, 5), (4, 0), (5, 1), (2, 6), (6, 3)])
def test_indices_are_graded_lexicographic_and_can_be_found(size, order):
    indices = Indices(size, order)
    spelled = [tuple(i for i, degree in factors for _ in range(degree)) for factors in indices.terms.factors()]
    assert spelled == words(size, order)
    assert indices.find(indices.words[:, ::-1]).tolist() == list(range(basis_size(size, order)))
    assert indices.find_terms(indices.terms).tolist() == list(range(indices.size))


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(size=st.integers(1, 4), order=st.integers(1, 3), components=st.integers(1, 3), seed=st.integers(0, 999))
def test_tensor_train_stein_and_quadrature_give_the_same_moments(size, order, components, seed):
    spec = mixture(size, components, seed=seed)
    parts = [np.array(spec[key]) for key in ("weights", "means", "covariances")]
    points, weights = mixture_rule(*parts, order + 1)
    values = monomials(points, order)
    truth = (values.T * weights) @ values
    tolerance = 1e-12 * np.abs(truth).max()
    stein = moment_matrix(*parts, Indices(size, order))
    np.testing.assert_allclose(np.triu(stein), np.triu(truth), rtol=0, atol=tolerance)
    listed = words(size, order)
    for i, j in np.sort(np.random.default_rng(seed).integers(len(listed), size=(12, 2))):
        train = tensor_train_moment(*parts, listed[i] + listed[j])
        assert train == pytest.approx(stein[i, j], abs=tolerance)
        assert train == pytest.approx(truth[i, j], abs=tolerance)


def test_tensor_train_agrees_with_stein_where_quadrature_cannot_go():
    parts = [np.array(mixture(30)[key]) for key in ("weights", "means", "covariances")]
    stein, listed = moment_matrix(*parts, Indices(30, 2)), words(30, 2)
    for i, j in np.sort(np.random.default_rng(0).integers(len(listed), size=(15, 2))):
        assert tensor_train_moment(*parts, listed[i] + listed[j]) == pytest.approx(stein[i, j], abs=1e-11)


@pytest.mark.parametrize(
    ("specs", "order"),
    [
        ([mixture(4)], 3),
        ([mixture(3, 1)], 5),
        ([mixture(3)], 1),
        ([mixture(1)], 12),
        ([mixture(2)], 20),
        ([mixture(3)], 12),
        ([mixture(2, width=0.2)], 12),
        ([mixture(3, width=0.01)], 4),
        ([twins(0.999999, 1)], 12),
        ([twins(0.999999, 2)], 12),
        ([GAMMA, UNIFORM], 14),
        ([GAMMA, mixture(2), UNIFORM, mixture(2, 2, seed=1, name="y")], 3),
    ],
)
def test_basis_is_orthonormal_by_quadrature(specs, order):
    basis = build_basis(build_joint(specs), order)
    z, weights = exact_rule(specs, order)
    phi = basis.evaluate(z)
    assert gram_error(phi, weights) < 1e-6
    np.testing.assert_allclose(phi[:, 0], 1, atol=1e-12)
    assert (basis.regularisation, basis.report()["moments"]) == (0, "exact")


@pytest.mark.parametrize(("specs", "order"), [([mixture(3)], 3), ([mixture(2)], 5), ([GAMMA, mixture(2), UNIFORM], 3)])
def test_basis_is_the_papers_cholesky_basis_of_monomials(specs, order):
    z, weights = exact_rule(specs, order)
    values = monomials(z, order)
    papers = np.linalg.solve(np.linalg.cholesky((values.T * weights) @ values), values.T).T
    np.testing.assert_allclose(build_basis(build_joint(specs), order).evaluate(z), papers, rtol=1e-6, atol=1e-6)


def test_a_lower_order_is_a_prefix():
    joint = build_joint([mixture(3), GAMMA])
    z = joint.sample(20, np.random.default_rng(0))
    low, high = build_basis(joint, 2), build_basis(joint, 6)
    np.testing.assert_allclose(high.evaluate(z)[:, : low.size], low.evaluate(z), atol=1e-10)
    assert high.terms[: low.size].factors() == low.terms.factors()


def test_units_and_offsets_do_not_change_the_basis():
    plain = mixture(2)
    scale, offset = np.array([2e-15, 1e4]), np.array([1e-11, -3e7])
    scaled = plain | {
        "means": (offset + scale * plain["means"]).tolist(),
        "covariances": (np.outer(scale, scale) * plain["covariances"]).tolist(),
    }
    z = np.random.default_rng(0).standard_normal((20, 2))
    first, second = (build_basis(build_joint([spec]), 4).evaluate(z) for spec in (plain, scaled))
    np.testing.assert_allclose(second, first, rtol=1e-8, atol=1e-8)


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(order=st.integers(0, 5), seed=st.integers(0, 999))
def test_coefficients_and_polynomials_are_inverses(order, seed):
    rng = np.random.default_rng(seed)
    specs = [GAMMA, mixture(2, seed=seed), mixture(1, name="m"), mixture(2, 1, seed=seed, name="y")]
    joint = build_joint([specs[i] for i in rng.permutation(len(specs))])
    basis, z = build_basis(joint, order), joint.sample(30, rng)
    coefficients = rng.standard_normal(basis.size)
    polynomial = basis.polynomial(coefficients)
    np.testing.assert_allclose(polynomial(z), basis.evaluate(z) @ coefficients, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(basis.coefficients(polynomial), coefficients, atol=1e-5)


def test_coefficients_of_ridges_and_terms_are_the_projections():
    specs, rng = [UNIFORM, mixture(3), GAMMA], np.random.default_rng(0)
    joint = build_joint(specs)
    terms = Terms.of([((0, 1), (2, 2)), ((4, 4),), ((1, 1), (3, 1), (4, 1))])
    parts = (rng.standard_normal(shape) for shape in (5, (7, 5), (7, 3)))
    polynomial = Polynomial(0.3, *parts, terms, rng.standard_normal(3), joint.recurrence(4))
    basis, (z, weights) = build_basis(joint, 4), exact_rule(specs, 4)
    np.testing.assert_allclose(basis.coefficients(polynomial), (weights * polynomial(z)) @ basis.evaluate(z), atol=1e-8)
    with pytest.raises(InputError, match="order 4 does not fit a basis of order 3"):
        build_basis(joint, 3).coefficients(polynomial)


@pytest.mark.parametrize("order", [1, 3, 12])
def test_difference_of_nearly_equal_inputs_keeps_its_std(order):
    joint = build_joint([twins(0.999999, 1)])
    terms = Terms.of([((0, 1),), ((1, 1),)])
    difference = Polynomial.of_terms(0, terms, np.array([1.0, -1]), joint.recurrence(1))
    coefficients = build_basis(joint, order).coefficients(difference)
    assert np.linalg.norm(coefficients[1:]) == pytest.approx(math.sqrt(2e-6), rel=1e-8)


@pytest.mark.parametrize("spec", [twins(0.999999, 1), twins(0.999999, 2), mixture(2, width=0.01)])
def test_usable_functions_keep_their_mean_variance_and_polynomial(spec):
    joint, rng = build_joint([spec]), np.random.default_rng(0)
    basis, (z, weights) = build_basis(joint, 12), exact_rule([spec], 12)
    assert basis.usable[basis.orders <= 2].all()
    assert basis.report()["unusable"] == np.count_nonzero(~basis.usable) > 0
    coefficients = rng.standard_normal(basis.size) * basis.usable
    values, variance = basis.polynomial(coefficients)(z), np.sum(coefficients[1:] ** 2)
    assert weights @ (values - basis.evaluate(z) @ coefficients) ** 2 < 1e-8 * variance
    assert weights @ values == pytest.approx(coefficients[0], abs=1e-4)
    assert weights @ (values - coefficients[0]) ** 2 == pytest.approx(variance, rel=1e-3)


def test_regularisation_is_reported():
    basis = build_basis(build_joint([mixture(2, width=0.01)]), 12)
    report = basis.report()
    assert report["regularisation"] == basis.regularisation > 0
    assert "'x0' is nearly singular" in report["warnings"][0]


def test_copula_of_lognormals_matches_their_closed_form_moments():
    joint = build_joint([copula([LOGNORMAL | {"name": name} for name in "ab"], 0.7)])
    basis, spread = build_basis(joint, 4), math.log1p(0.2**2)
    z = joint.sample(200, np.random.default_rng(0))
    a, b = joint.unstandardise(z).T / 200
    coefficients = np.linalg.lstsq(basis.evaluate(z), a * b**2)[0]
    log_variance = spread * (1 + 4 + 4 * 0.7)
    mean = math.exp((log_variance - 3 * spread) / 2)
    assert coefficients[0] == pytest.approx(mean, rel=1e-9)
    assert np.sum(coefficients[1:] ** 2) == pytest.approx(mean**2 * math.expm1(log_variance), rel=1e-9)
    assert (basis.report()["moments"], basis.report()["warnings"]) == ("quadrature", [])


@pytest.mark.parametrize(("size", "order", "method"), [(2, 8, "quadrature"), (8, 2, "sobol"), (8, 1, "exact")])
def test_copula_basis_is_orthonormal_by_monte_carlo(size, order, method):
    joint = build_joint([copula([UNIFORM | {"name": f"u{i}"} for i in range(size)], 0.15)])
    basis, count = build_basis(joint, order), 200_000
    assert gram_error(basis.evaluate(joint.sample(count, np.random.default_rng(0))), 1 / count) < 0.05
    assert basis.report()["moments"] == method
    assert (basis.report()["moment_error"] > 0) == (method != "exact")
    assert basis.report()["moment_error"] < 0.01


def test_a_copula_whose_moments_are_out_of_reach_is_flagged():
    wide = [{"type": "lognormal", "name": f"l{i}", "log_mean": 0, "log_std": 1.0} for i in range(7)]
    report = build_basis(build_joint([copula(wide, 0.5)]), 3).report()
    assert report["moment_error"] > 0.05
    assert "integrated numerically" in report["warnings"][0]


def test_copula_functions_that_were_integrated_badly_are_not_usable():
    joint = build_joint([copula([{"type": "beta", "name": "b", "a": 0.2, "b": 0.2, "low": 0, "high": 1}, GAMMA], 0.9)])
    basis = build_basis(joint, 10)
    squares = np.mean(basis.evaluate(joint.sample(50_000, np.random.default_rng(0))) ** 2, axis=0)
    assert squares[basis.usable].max() < 3 < squares.max()
    assert basis.usable[basis.orders <= 2].all()


def test_stored_basis_is_the_same():
    joint = build_joint([mixture(2, width=0.01), GAMMA, copula([UNIFORM, LOGNORMAL], 0.3)])
    basis, z = build_basis(joint, 8), joint.sample(5, np.random.default_rng(0))
    restored = Basis.from_bytes(basis.to_bytes(), joint)
    np.testing.assert_allclose(restored.evaluate(z)[:, basis.usable], basis.evaluate(z)[:, basis.usable], atol=1e-4)
    assert json.dumps(restored.report(), allow_nan=False) == json.dumps(basis.report())


@pytest.mark.parametrize(("count", "order"), [(200, 2), (1000, 1)])
def test_independent_inputs_need_no_square_matrix(count, order):
    joint = build_joint([normals(count)])
    z = joint.sample(4, np.random.default_rng(0))
    ridge = np.ones((1, order - 1))
    total = Polynomial(0, np.ones(count), np.ones((1, count)), ridge, Terms.of([]), np.zeros(0), joint.recurrence(1))
    tracemalloc.start()
    basis = build_basis(joint, order)
    coefficients, phi = basis.coefficients(total), basis.evaluate(z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * basis.size**2
    np.testing.assert_allclose(phi @ coefficients, total(z))
    assert np.sum(coefficients[1:] ** 2) == pytest.approx(count + (order - 1) * 2 * count**2)


@pytest.mark.parametrize(
    ("specs", "order", "message"),
    [
        ([normals(1000)], 2, "501,501 basis functions, and the limit is 50,000"),
        ([mixture(57, 1)], 3, "34,220 basis functions, and the limit is 6,000"),
        ([normals(80) | {"correlation_length": 2, "each": UNIFORM}], 2, "80 copula inputs .* limit is 2,500"),
        ([{"type": "lognormal", "name": "l", "log_mean": 0, "log_std": 3}], 12, "tail of 'l' .* limit of 1e200"),
        ([GAMMA], 31, "at most 30"),
    ],
)
def test_too_large_a_basis_is_refused_with_the_limit(specs, order, message):
    for call in (check_basis, build_basis):
        with pytest.raises(LimitError, match=message):
            call(build_joint(specs), order)
