"""Failure probabilities of given polynomials, against closed forms."""

import json

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.stats import norm

from core.inputs import build_joint
from tests.core.exact_models import (
    alike,
    correlated,
    peaks,
    polynomial,
    study_of,
    sum_of_squares,
    weighted_sum,
    yield_of,
)


def assert_fails_with(truth, joint, *outputs, rel):
    answer = yield_of(study_of(joint, *outputs))
    low, high = answer["failure_interval"]
    assert answer["failure_probability"] == pytest.approx(truth, rel=rel, abs=0)
    assert low <= truth <= high
    json.dumps(answer, allow_nan=False)
    return answer


@pytest.mark.parametrize("sigma", [-4, 0, 1, 3, 4.5, 6])
def test_a_linear_output_of_correlated_normals_is_nearly_exact(sigma):
    joint = correlated([[1, 0.5], [0.5, 1]])
    answer = assert_fails_with(norm.sf(sigma), joint, (weighted_sum(joint, [1, 2]), None, sigma * 7**0.5), rel=2e-3)
    assert answer["sigma"] == pytest.approx(sigma, abs=1e-3)


def test_both_limits_are_measured_among_a_thousand_inputs():
    joint = alike(1000)
    answer = assert_fails_with(norm.sf(5) + norm.sf(6), joint, (weighted_sum(joint, 1000**-0.5), -5, 6), rel=0.02)
    assert answer["outputs"]["y"]["above"] == pytest.approx(norm.sf(6), rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("weights", "means", "stds"),
    [([1 - 1e-6, 1e-6], [0, 20], [1, 1]), ([1 - 1e-4, 1e-4], [0, 0], [1, 2]), ([0.7, 0.3], [-1, 4], [1.2, 0.2])],
    ids=["rare and far", "rare and wide", "near but narrow"],
)
def test_every_component_counts(weights, means, stds):
    joint = build_joint([peaks("x", weights, means, stds)])
    assert_fails_with(norm.sf(5, means, stds) @ weights, joint, (weighted_sum(joint), None, 5), rel=0.005)


def test_a_million_combinations_of_components():
    joint = build_joint([peaks(f"x{i}", [0.8, 0.2], [0, 3], [1, 0.5]) for i in range(20)])
    second = np.arange(21)
    truth = stats.binom.pmf(second, 20, 0.2) @ norm.sf(45, 3 * second, np.sqrt(20 - 0.75 * second))
    assert_fails_with(truth, joint, (weighted_sum(joint), None, 45), rel=0.05)


def test_a_very_rare_component_among_many_groups():
    groups = [peaks(f"x{i}", [0.5, 0.5], [-1, 1], [1, 1]) for i in range(8)]
    joint = build_joint([*groups, peaks("defect", [1 - 1e-6, 1e-6], [0, 40], [1, 1])])
    second = np.arange(9)
    truth = 1e-6 + stats.binom.pmf(second, 8, 0.5) @ norm.sf(19, 2 * second - 8, 3)
    assert_fails_with(truth, joint, (weighted_sum(joint), None, 19), rel=0.05)


def test_a_region_in_two_pieces():
    joint = alike(4)
    truth = integrate.quad(lambda t: special.k0(t) / np.pi, 12, 60, epsabs=0)[0]
    assert_fails_with(truth, joint, (polynomial(joint, terms={((0, 1), (1, 1)): 1}), None, 12), rel=0.02)


def test_a_region_that_the_bulk_gives_no_sign_of():
    joint = alike(2)
    model = polynomial(joint, [1, 0], directions=[[0, 1]], ridges=[[0] * 10 + [6 / 4.2**12]])
    truth = integrate.quad(lambda x: norm.pdf(x) * norm.sf(6 - 6 * (x / 4.2) ** 12), -8, 8, points=[-4.2, 4.2])[0]
    assert_fails_with(truth, joint, (model, None, 6), rel=0.03)


@pytest.mark.parametrize("size", [1, 5, 30])
def test_the_outside_and_inside_of_a_sphere(size):
    joint = alike(size)
    lower, upper = stats.chi2.ppf(1e-5, size), stats.chi2.isf(1e-5, size)
    assert_fails_with(2e-5, joint, (sum_of_squares(joint), lower, upper), rel=0.2)


def test_a_shrinking_shell_among_a_hundred_inputs():
    joint, weights = alike(100), np.r_[0, np.full(99, 0.1)]
    model = polynomial(joint, np.eye(100)[0], directions=np.eye(100), ridges=-weights[:, None])
    truth = integrate.quad(lambda q: stats.chi2.pdf(q, 99) * norm.sf(0.1 * q - 4.5), 0, 300, points=[50, 100])[0]
    assert_fails_with(truth, joint, (model, None, -4.5), rel=0.05)


def test_inputs_that_are_not_normal():
    uniform, gamma = alike(5, "uniform", low=0, high=1), alike(10, "gamma", shape=0.5, scale=1)
    assert_fails_with(0.1**5 / 120, uniform, (weighted_sum(uniform), None, 4.9), rel=0.04)
    assert_fails_with(1e-7, gamma, (weighted_sum(gamma), None, stats.gamma.isf(1e-7, 5)), rel=0.08)


def test_a_limit_that_cannot_be_reached():
    joint = alike(3, "uniform", low=0, high=1)
    answer = assert_fails_with(0, joint, (weighted_sum(joint), -0.1, 3.1), rel=0)
    assert (answer["yield"], answer["sigma"]) == (1, 8)
    assert assert_fails_with(1, joint, (weighted_sum(joint), 3.1, None), rel=0)["sigma"] == -8


@pytest.mark.parametrize("sigma", [1, 4])
@pytest.mark.parametrize("correlation", [-0.5, 0, 0.9, 1])
def test_the_joint_yield_counts_an_overlap_once(sigma, correlation):
    joint, rest = alike(2), np.sqrt(1 - correlation**2)
    given = (lambda x: norm.sf((sigma - correlation * x) / rest)) if rest else (lambda x: 1)
    both = integrate.quad(lambda x: norm.pdf(x) * given(x), sigma, 12, epsabs=0)[0]
    outputs = [(polynomial(joint, slopes), None, sigma) for slopes in ([1, 0], [correlation, rest])]
    assert_fails_with(2 * norm.sf(sigma) - both, joint, *outputs, rel=0.005)


def test_the_interval_holds_the_error_of_the_model():
    joint = alike(3)
    answer = yield_of(study_of(joint, (polynomial(joint, [1, 0, 0]), None, 4), error=0.1))
    shifted = norm.sf(np.array([4.196, 3.804]) / np.hypot(1, 0.1))
    assert answer["outputs"]["y"]["interval"] == pytest.approx(shifted, rel=0.06)


def test_only_a_limit_beyond_the_results_is_called_extrapolated():
    joint = alike(1)
    near, far = (yield_of(study_of(joint, (weighted_sum(joint), -30, upper))) for upper in (2, 5))
    assert (near["extrapolated"], near["warnings"]) == (False, [])
    assert far["extrapolated"]
    assert "upper limit" in far["warnings"][0]


def test_no_limits_give_no_yield():
    joint = alike(1)
    answer = yield_of(study_of(joint, weighted_sum(joint)))
    assert answer["yield"] is answer["outputs"]["y"]["failure_probability"] is None
    assert "no output has a limit" in answer["warnings"][0]


def test_equal_results_bound_the_yield_only_by_their_number():
    joint = alike(1)
    answer = yield_of(study_of(joint, (polynomial(joint, constant=1.0), 0.5, None)))
    assert answer["yield"] == 1
    assert answer["interval"][0] == pytest.approx(1 - 3 / 200, abs=1e-3)


@pytest.mark.parametrize("spread", [1, 2.5], ids=["random points", "points in the tails"])
@pytest.mark.parametrize(
    ("size", "fails", "truth"),
    [
        (1, lambda z: z[:, 0] > 1.5, norm.sf(1.5)),
        (20, lambda z: np.abs(z[:, 3]) > 2, 2 * norm.sf(2)),
        (20, lambda z: z.sum(axis=1) < -1.5 * 20**0.5, norm.sf(1.5)),
        (5, lambda z: np.arange(len(z)) % 20 == 0, 0.05),
    ],
    ids=["one side", "two sides", "all inputs", "anywhere"],
)
def test_failed_runs_are_rejects_at_their_true_rate(size, fails, truth, spread):
    joint = alike(size)
    z = joint.sample(300, np.random.default_rng(3))
    z[100:] *= spread
    answer = yield_of(study_of(joint, (polynomial(joint, np.eye(size)[0]), None, 5), z=z, fails=fails))
    assert truth / 2 < answer["failure_probability"] < 2 * truth
    assert 1 - 4 * truth < answer["interval"][0] < 1 - truth
    assert answer["interval"][1] > answer["model_yield"] > 0.999999
    assert "runs failed" in answer["warnings"][0]


def test_runs_that_fail_only_beyond_the_limit_leave_a_high_sigma_answer_standing():
    joint = alike(1)
    z = np.r_[joint.sample(100, np.random.default_rng(0)), np.linspace(4, 5.5, 200)[:, None]]
    answer = yield_of(study_of(joint, (weighted_sum(joint), None, 4.5), z=z, fails=lambda z: z[:, 0] > 5))
    assert answer["sigma_interval"] == pytest.approx([4.5, 4.5], abs=0.1)
