import itertools
import json

import numpy as np
import pytest

from core.errors import InputError
from core.inputs import build_joint
from core.paper.basis import build_basis
from core.paper.cosamp import solve_cosamp
from core.paper.theory import Isometry, diagnostics, sample_bound

NOISE = 1e-6


def normals(count):
    return build_joint(
        [{"type": "array", "name": "x{i}", "count": count, "each": {"type": "normal", "mean": 0, "std": 1}}]
    )


@pytest.fixture(scope="module")
def synthetic():
    """The paper's synthetic experiment: 8 correlated inputs, order 3, 200 samples, noise of length 1e-6."""
    distance = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    spec = {
        "type": "gaussian_mixture",
        "names": list("abcdefgh"),
        "weights": [0.4, 0.6],
        "means": np.random.default_rng(0).standard_normal((2, 8)).tolist(),
        "covariances": [(0.7**distance).tolist(), ((-0.4) ** distance).tolist()],
    }
    joint = build_joint([spec])
    basis = build_basis(joint, 3)

    def draw(seed, terms=20, samples=200):
        rng = np.random.default_rng(seed)
        phi, truth, noise = (
            basis.evaluate(joint.sample(samples, rng)),
            np.zeros(basis.size),
            rng.standard_normal(samples),
        )
        truth[np.r_[0, 1 + rng.choice(basis.size - 1, terms - 1, replace=False)]] = rng.standard_normal(terms)
        return phi, phi @ truth + NOISE * noise / np.linalg.norm(noise), truth

    return basis, draw


@pytest.mark.parametrize("sparsity", [20, "third", "auto"])
def test_synthetic_coefficients_are_recovered_to_the_noise_level(synthetic, sparsity):
    basis, draw = synthetic
    for seed in range(5):
        phi, y, truth = draw(seed)
        solution = solve_cosamp(phi, y, sparsity=sparsity, orders=basis.orders)
        assert np.linalg.norm(solution.coefficients - truth) < NOISE
        assert np.flatnonzero(solution.coefficients).tolist() == solution.support.tolist()
        assert len(solution.support) <= solution.sparsity


def test_recovery_with_fewer_samples_than_functions(synthetic):
    basis, draw = synthetic
    for seed in range(5):
        phi, y, truth = draw(seed, terms=10, samples=80)
        assert np.linalg.norm(solve_cosamp(phi, y, sparsity="auto", orders=basis.orders).coefficients - truth) < NOISE


@pytest.mark.parametrize(("samples", "expected"), [(90, 29), (91, 30), (92, 30), (4, 2)])
def test_third_is_the_largest_integer_below_a_third(synthetic, samples, expected):
    basis, draw = synthetic
    phi, y, _ = draw(0, terms=100, samples=samples)
    solution = solve_cosamp(phi, y, sparsity="third", orders=basis.orders)
    assert solution.sparsity == len(solution.support) == expected


@pytest.mark.parametrize(("sparsity", "order"), [("auto", 2), ("auto", 4), ("third", 3)])
def test_never_collapses_to_a_constant(sparsity, order):
    joint = normals(5)
    basis = build_basis(joint, order)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        z = joint.sample(50 + seed, rng)
        y = 3 + z[:, 0] - 2 * z[:, 1] + 0.5 * z[:, 0] * z[:, 2]
        solution = solve_cosamp(basis.evaluate(z), y, sparsity=sparsity, orders=basis.orders)
        assert solution.coefficients[0] == pytest.approx(3, abs=1e-10)
        assert np.sum(solution.coefficients[1:] ** 2) == pytest.approx(5.25, abs=1e-10)
        assert len(solution.support) == 4


@pytest.mark.parametrize(("offset", "scale"), [(0, 1e-200), (0, 1e200), (1.55e-6, 2e-10), (0.1, 0)])
def test_no_absolute_tolerance(offset, scale):
    joint = normals(3)
    basis, z = build_basis(joint, 4), joint.sample(30, np.random.default_rng(0))
    y = offset + scale * z[:, 1]
    solution = solve_cosamp(basis.evaluate(z), y, sparsity="auto", orders=basis.orders)
    expected = np.zeros(basis.size)
    expected[[0, 2]] = offset, scale
    np.testing.assert_allclose(solution.coefficients, expected, rtol=0, atol=1e-9 * scale)
    json.dumps(diagnostics(basis.evaluate(z), y, solution), allow_nan=False)


def test_noise_is_not_fitted():
    joint, rng = normals(30), np.random.default_rng(0)
    basis = build_basis(joint, 2)
    for _ in range(5):
        y = rng.standard_normal(40)
        solution = solve_cosamp(basis.evaluate(joint.sample(40, rng)), y, sparsity="auto", orders=basis.orders)
        assert solution.held_out > 0.8 * y.std()
        assert solution.sparsity < 10


def test_a_dense_response_is_fitted_once_there_are_samples_enough():
    joint, rng = normals(5), np.random.default_rng(0)
    basis = build_basis(joint, 3)
    phi, truth = basis.evaluate(joint.sample(80, rng)), rng.standard_normal(basis.size)
    np.testing.assert_allclose(solve_cosamp(phi, phi @ truth, sparsity="auto", orders=basis.orders).coefficients, truth)


@pytest.mark.parametrize("sparsity", [1, 500, "third", "auto"])
@pytest.mark.parametrize(("distinct", "repeats"), [(2, 1), (3, 1), (1, 6), (4, 10)])
def test_few_or_repeated_points_give_a_finite_fit(sparsity, distinct, repeats):
    joint, rng = normals(4), np.random.default_rng(0)
    basis, z = build_basis(joint, 3), np.repeat(joint.sample(distinct, rng), repeats, axis=0)
    phi, y = basis.evaluate(z), z[:, 0] + 0.01 * rng.standard_normal(len(z))
    solution = solve_cosamp(phi, y, sparsity=sparsity, orders=basis.orders)
    assert np.linalg.norm(phi @ solution.coefficients - y) <= np.linalg.norm(y - y.mean()) * (1 + 1e-9)
    assert np.abs(solution.coefficients).max() < 100
    json.dumps(diagnostics(phi, y, solution), allow_nan=False)


def test_unusable_functions_are_left_out(synthetic):
    basis, draw = synthetic
    phi, y, _ = draw(0)
    solution = solve_cosamp(phi, y, sparsity="auto", orders=basis.orders, usable=basis.orders < 3)
    assert basis.orders[solution.support].max() < 3


def test_bad_arguments_are_named(synthetic):
    basis, draw = synthetic
    phi, y, _ = draw(0)
    with pytest.raises(InputError, match="finite result"):
        solve_cosamp(phi, np.r_[np.nan, y[1:]], sparsity=5, orders=basis.orders)


def test_rip_constant_is_the_spectral_distance_from_the_identity(synthetic):
    basis, draw = synthetic
    constants = []
    for samples in (200, 5000):
        phi, y, _ = draw(0, terms=5, samples=samples)
        solution = solve_cosamp(phi, y, sparsity=5, orders=basis.orders)
        report, columns = diagnostics(phi, y, solution), phi[:, solution.support]
        assert report["rip_constant"] == pytest.approx(np.linalg.norm(columns.T @ columns / samples - np.eye(5), 2))
        assert report["rip_constant_doubled"] >= report["rip_constant"]
        constants.append(report["rip_constant"])
    assert constants[1] < constants[0] / 2


def test_sample_bound_gives_the_isometry_for_bounded_functions():
    # Products of random signs are sub-Gaussian with variance proxy 1.
    needed = sample_bound(3, 1.0, constant=0.5, risk=0.05)
    assert needed == pytest.approx(72 * np.log(40))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (100, int(needed) + 1, 3))
    assert np.mean([Isometry.of(phi, np.arange(3)).constant <= 0.5 for phi in signs]) >= 0.95


@pytest.mark.parametrize("tail", [0, 1e-3])
def test_theorem_3_holds_with_the_true_rip_constant_but_not_as_printed(tail):
    joint, rng, samples = normals(3), np.random.default_rng(0), 2000
    basis = build_basis(joint, 2)
    phi = basis.evaluate(joint.sample(samples, rng))
    parts = [Isometry.of(phi, np.array(columns)) for columns in itertools.combinations(range(basis.size), 4)]
    isometry = Isometry(min(part.lowest for part in parts), max(part.highest for part in parts))
    truth = np.r_[1, 2, np.full(basis.size - 2, tail)]
    noise = 0.05 * phi[:, 1]  # the worst kind, as it cannot be told from the response
    y = phi @ truth + noise
    found = solve_cosamp(phi, y, sparsity=2, orders=basis.orders).coefficients
    misfit, error = np.linalg.norm(noise) + np.linalg.norm(phi @ found - y), np.linalg.norm(found - truth)
    alpha0, alpha1 = isometry.error_factors(samples, 2)
    assert error <= alpha0 * truth[2:].sum() + alpha1 * misfit < 2 * error
    assert error > alpha0 * truth[2:].sum() + misfit / (samples * (1 - isometry.constant))


def test_estimated_bounds_hold_on_the_synthetic_experiment(synthetic):
    basis, draw = synthetic
    phi, y, truth = draw(0)
    solution = solve_cosamp(phi, y, sparsity=20, orders=basis.orders)
    report = diagnostics(phi, y, solution)
    error = np.linalg.norm(solution.coefficients - truth)
    assert error < report["coefficient_error_bound"] < report["approximation_error_bound"] < 10 * NOISE
    assert not report["sample_bound"]["met"]


def test_bounds_are_withheld_when_the_points_cannot_tell_the_columns_apart(synthetic):
    basis, draw = synthetic
    phi, y, _ = draw(0, terms=100, samples=40)
    report = diagnostics(phi, y, solve_cosamp(phi, y, sparsity=30, orders=basis.orders))
    assert (report["rip_holds"], report["alpha0"], report["coefficient_error_bound"]) == (False, None, None)
    assert "say nothing" in report["notes"][-1]
