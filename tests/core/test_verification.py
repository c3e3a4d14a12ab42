"""Verification against failure probabilities in closed form, with models that are right and models that are not."""

import numpy as np
import pytest
from scipy import special

from core.inputs import build_joint
from core.settings import Output
from core.verification import pool
from core.verification.hunting import _bound
from tests.core.verifying import at_random, normals, verify

ALONG = np.ones(6) / 6**0.5
ACROSS = np.array([1, -1, 1, -1, 0, 0]) / 2
FOUR_SIGMA = special.ndtr(-4)


def linear(x):
    return 4 - x @ ALONG


def verified(simulate, modelled=linear, budget=200, seed=0, size=6, **options):
    joint = normals(size)
    data = at_random(joint, modelled, 40, seed)
    return verify(joint, simulate, data, budget, seed=seed, refit=False, solver="sparse", **options)


def holds(found, truth):
    return found.failure_interval[0] <= truth <= found.failure_interval[1]


def test_a_right_model_is_confirmed_with_an_interval_that_has_a_width():
    found, data, _ = verified(linear)
    assert found.failure_probability == pytest.approx(FOUR_SIGMA, rel=0.02)
    assert 0.7 < found.failure_interval[0] / FOUR_SIGMA < 0.98 < 1.05 < found.failure_interval[1] / FOUR_SIGMA < 1.6
    assert (found.verdict, found.runs, found.findings) == (None, 200, [])
    assert set(found.failures) == set(data.ids[data.y[:, 0] < 0])
    distances = np.linalg.norm(data.x[np.array(found.failures) - 1], axis=1)
    assert np.all(np.diff(distances) >= 0)
    tail = found.outputs["y"].tails
    assert [point.simulated for point in tail] == pytest.approx([4 - point.sigma for point in tail], abs=0.25)


def test_the_mean_is_the_truth_when_the_model_is_tilted_and_shifted():
    def wrong(x):
        return 4.5 - x @ (ALONG + 0.35 * ACROSS)

    found = [verified(linear, wrong, 300, seed)[0] for seed in range(12)]
    ratios = np.array([each.failure_probability / FOUR_SIGMA for each in found])
    assert abs(ratios.mean() - 1) < 3 * ratios.std() / len(ratios) ** 0.5 < 0.6
    assert sum(holds(each, FOUR_SIGMA) for each in found) >= 10


def test_a_cliff_that_no_ordinary_run_reaches_is_found_and_listed():
    def cliff(x):
        return np.where(x @ ACROSS > 4, -1.0, linear(x) + 3)

    for seed in range(3):
        found, data, _ = verified(cliff, lambda x: linear(x) + 3, 400, seed, target=special.ndtr(-5))
        assert found.verdict != "pass"
        assert np.sum(data.x[np.array(found.failures) - 1] @ ACROSS > 4) > 5
        assert "unforeseen_failures" in [finding.code for finding in found.findings]


@pytest.mark.parametrize(("sigma", "verdict"), [(3.6, "pass"), (4.3, "fail"), (4.0, "undecided")])
def test_it_stops_once_the_verdict_is_clear_and_else_says_what_would_decide(sigma, verdict):
    found = verified(linear, budget=400, target=special.ndtr(-sigma) * 1.05)[0]
    assert found.verdict == verdict
    assert (found.runs < 400) == (verdict != "undecided")
    assert (found.more_runs is not None and found.more_runs > 400) == (verdict == "undecided")


def test_several_limits_of_several_outputs_under_a_mixture():
    lots = {"type": "gaussian_mixture", "names": ["a"], "weights": [0.9, 0.1], "means": [[0], [1.5]]}
    joint = build_joint([lots | {"covariances": [[[1]], [[1]]]}, {"type": "uniform", "name": "b", "low": 0, "high": 1}])
    outputs = (Output("a", -3.5, 4.8), Output("free"), Output("b", upper=0.9995))

    def simulate(x):
        return x[:, [0, 0, 1]]

    found = verify(joint, simulate, at_random(joint, simulate, 30, 0), 240, outputs=outputs, refit=False)[0]
    first = np.array([0.9, 0.1]) @ (special.ndtr([-3.5, -5]) + special.ndtr([-4.8, -3.3]))
    assert {name: each.failure_probability for name, each in found.outputs.items()} == pytest.approx(
        {"a": first, "b": 5e-4}, rel=0.1
    )
    assert holds(found, first + 5e-4)


def test_a_pass_or_fail_output_needs_no_model():
    def flag(x):
        return np.where(x @ ALONG > 3.2, -1.0, 1.0)

    found = verified(flag, lambda x: np.ones(len(x)), 400)[0]
    assert holds(found, special.ndtr(-3.2))
    assert found.failure_probability == pytest.approx(special.ndtr(-3.2), rel=0.5)


def test_simulations_that_fail_count_against_the_circuit():
    def diverging(x):
        return np.where(x @ ACROSS > 3, np.nan, linear(x))

    found = verified(diverging, budget=400)[0]
    assert holds(found, FOUR_SIGMA + special.ndtr(-3))
    assert found.failure_interval[0] > 3 * FOUR_SIGMA

    def flaky(x):
        return np.where(np.round(1e6 * x[:, 0]) % 20 == 0, np.nan, linear(x))

    found = verified(flaky, target=special.ndtr(-3))[0]
    assert found.verdict != "pass"
    assert holds(found, 0.05)


def test_each_point_of_the_pool_is_chosen_with_its_stated_chance():
    rng = np.random.default_rng(0)
    chances = pool.inclusion(rng.lognormal(0, 2, 40), 8)
    assert (chances.sum(), chances.max()) == pytest.approx((8, 1))
    picks = [pool.choose(chances, rng.permutation(40), rng) for _ in range(4000)]
    assert {len(set(each)) for each in picks} == {8}
    assert np.bincount(np.concatenate(picks), minlength=40) / 4000 == pytest.approx(chances, abs=0.03)


def test_silent_hunts_rule_out_what_would_have_been_hit():
    search = _bound(np.array([100.0]), np.zeros(1), np.array([3.0]))
    assert np.exp(-100 * special.ndtr(-search.sigma / 3)) == pytest.approx(0.025)
