"""Verification against failure probabilities in closed form, with models that are right and models that are not."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.whole_parts import KINDS
from core.inputs import build_joint
from core.settings import Output
from core.verification import judge, sampling
from core.verification.search import spokes
from tests.core.verifying import Verifier, at_random, normals, ordinary

ALONG = np.ones(6) / 6**0.5
ACROSS = np.array([1, -1, 1, -1, 0, 0]) / 2
FOUR_SIGMA = special.ndtr(-4)
TEMP = {"name": "temp", "values": [-40, 27, 125]}
CORNER = {"name": "corner", "values": ["ss", "tt", "ff"], "kind": "corner"}


def linear(x):
    return 4 - x[:, :6] @ ALONG


def verifier(simulate, modelled=linear, seed=0, conditions=(), runs=40, **options):
    joint = normals(6, conditions)
    data = at_random(joint, modelled, runs, seed)
    return Verifier(joint, simulate, data, seed=seed, **{"refit": False, "solver": "sparse"} | options)


def verified(simulate, modelled=linear, budget=200, seed=0, target=None, **options):
    study = verifier(simulate, modelled, seed, **options)
    return study.verify(budget, target), study.data, study.spent


def codes(found):
    return [finding.code for finding in found.findings]


def holds(found, truth):
    return found.failure_interval[0] <= truth <= found.failure_interval[1]


def test_a_right_model_is_confirmed_with_an_interval_that_has_a_width():
    found, data, runs = verified(linear)
    assert found.failure_probability == pytest.approx(FOUR_SIGMA, rel=0.02)
    assert 0.7 < found.failure_interval[0] / FOUR_SIGMA < 0.98 < 1.05 < found.failure_interval[1] / FOUR_SIGMA < 1.6
    assert (found.verdict, runs, found.findings) == (None, 200, [])
    assert set(found.failures) == set(data.ids[data.y[:, 0] < 0])
    distances = np.linalg.norm(data.x[np.array(found.failures) - 1], axis=1)
    assert np.all(np.diff(distances) >= 0)
    tail = found.outputs["y"].tails
    assert [point.simulated for point in tail] == pytest.approx([4 - point.sigma for point in tail], abs=0.25)


@pytest.mark.slow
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

    for seed in range(2):
        found, data, _ = verified(cliff, lambda x: linear(x) + 3, 400, seed, target=special.ndtr(-5))
        assert found.verdict != "pass"
        assert np.sum(data.x[np.array(found.failures) - 1] @ ACROSS > 4) > 5
        assert "unforeseen_failures" in codes(found)


@pytest.mark.parametrize(("sigma", "verdict"), [(3.6, "pass"), (4.3, "fail"), (4.0, "undecided")])
def test_it_stops_once_the_verdict_is_clear_and_else_says_what_would_decide(sigma, verdict):
    found, _, runs = verified(linear, budget=400, target=special.ndtr(-sigma) * 1.05)
    assert found.verdict == verdict
    assert (runs < 400) == (verdict != "undecided")
    assert (found.more_runs is not None and found.more_runs > 400) == (verdict == "undecided")


def test_several_limits_of_several_outputs_under_a_mixture():
    lots = {"type": "gaussian_mixture", "names": ["a"], "weights": [0.9, 0.1], "means": [[0], [1.5]]}
    joint = build_joint([lots | {"covariances": [[[1]], [[1]]]}, {"type": "uniform", "name": "b", "low": 0, "high": 1}])
    outputs = (Output("a", -3.5, 4.8), Output("free"), Output("b", upper=0.9995))

    def simulate(x):
        return x[:, [0, 0, 1]]

    found = Verifier(joint, simulate, at_random(joint, simulate, 30, 0), outputs=outputs, refit=False).verify(240)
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


@pytest.mark.slow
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
    chances = sampling.inclusion(rng.lognormal(0, 2, 40), 8)
    assert (chances.sum(), chances.max()) == pytest.approx((8, 1))
    picks = [sampling.choose(chances, rng.permutation(40), rng) for _ in range(4000)]
    assert {len(set(each)) for each in picks} == {8}
    assert np.bincount(np.concatenate(picks), minlength=40) / 4000 == pytest.approx(chances, abs=0.03)


@pytest.mark.parametrize(("size", "count"), [(1, 9), (6, 9), (6, 30), (40, 30)])
def test_search_runs_are_normal_and_miss_a_half_space_no_more_often_than_random_ones(size, count):
    rng = np.random.default_rng(0)
    along = np.array([spokes(count, size, rng)[:, 0] for _ in range(1500)])
    assert stats.kstest(along[:, [0, 2, -1]].ravel(), "norm").pvalue > 1e-3
    assert np.mean(along.max(axis=1) < 1.3) < special.ndtr(1.3) ** count


def test_the_search_rules_out_no_more_than_silence_would_by_chance():
    """A cliff at the distance that the search claims must be hit by nearly every search of the same kind."""
    study = verifier(linear)
    sigma = study.verify(300, special.ndtr(-3.5)).search.sigma
    runs = study.data.x[np.array(sorted(study.far)) - 1]
    axes = np.random.default_rng(0).standard_normal((6, 4000))
    assert 3.5 < sigma < 4
    assert np.mean(np.max(runs @ (axes / np.linalg.norm(axes, axis=0)), axis=0) < sigma) < 0.025


def test_chips_that_fail_where_the_model_sees_no_danger_are_counted_once():
    def circuit(x):
        cold = np.where(x[:, :6] @ ACROSS > 1.5, -1.0, 5.0)
        return np.where(x[:, 6] < 0, np.minimum(cold, linear(x)), linear(x) - 2.5 * (x[:, 6] + 40) / 165)

    def modelled(x):
        return linear(x) - 2.5 * (x[:, 6] + 40) / 165

    truth = 1 - special.ndtr(1.5) ** 2
    found = verified(circuit, modelled, 600, conditions=[TEMP])[0]
    assert holds(found, truth)
    assert found.failure_probability == pytest.approx(truth, rel=0.3)
    assert found.failure_interval[0] > special.ndtr(-1.5)


def test_common_failures_that_no_model_follows_are_counted_on_ordinary_chips():
    def trimmed(x):
        error = 0.06 * x[:, 0]
        return 0.016 - abs(error - 0.03 * np.round(error / 0.03) + 0.005 * x[:, 1] * x[:, 2])

    joint = normals(2, [{"name": "temp", "values": [-1, 0, 1]}])
    chips = np.random.default_rng(0).standard_normal((200_000, 2))
    truth = np.mean(np.any([trimmed(np.c_[chips, np.full(len(chips), temp)]) < 0 for temp in (-1, 1)], axis=0))
    for seed in range(3):
        verifier = Verifier(
            joint, trimmed, at_random(joint, trimmed, 40, seed), seed=seed, refit=False, solver="kernel"
        )
        low, high = verifier.verify(500).failure_interval
        assert low < truth < high < low + 0.3


def test_a_kink_at_the_temperature_that_looks_safer_is_no_pass():
    def circuit(x):
        return np.where(x[:, 6] > 100, linear(x) + 0.3, np.minimum(linear(x) + 0.8, 6 * (linear(x) - 0.3)))

    found = verified(circuit, circuit, 400, target=FOUR_SIGMA, conditions=[TEMP], runs=60)[0]
    assert found.verdict != "pass"
    assert holds(found, special.ndtr(-3.7))


def test_a_pass_covers_every_condition_and_takes_the_runs_that_this_needs():
    def circuit(x):
        return linear(x) + 0.2 * x[:, 6] + (x[:, 7] + 40) / 400

    study, target = verifier(circuit, circuit, conditions=[CORNER, TEMP]), special.ndtr(-3.3)
    short = study.verify(100, target)
    assert (short.verdict, codes(short)) == ("undecided", ["search_incomplete", "undecided"])
    assert short.measured_interval[1] < target < short.failure_interval[1]
    found = study.verify(short.more_runs + 60, target)
    assert (found.verdict, found.worst_condition) == ("pass", {"corner": "ss"})
    assert (found.coverage.corners, found.coverage.operating_conditions) == (3, 3)
    assert sum(corner.runs for corner in found.corners) == study.spent
    searched = np.unique(study.data.x[np.array(sorted(study.far)) - 1, 6:], axis=0, return_counts=True)[1]
    assert (len(searched), searched.min()) == (9, found.coverage.least_runs)


@pytest.mark.parametrize("kind", ["cliff", "lot"])
def test_a_cliff_at_one_condition_or_in_one_lot_is_found(kind):
    joint, circuit, truth = KINDS[kind](6, 3.0, ALONG, ACROSS, np.random.default_rng(1))
    study = Verifier(joint, circuit, at_random(joint, circuit, 40, 1), refit=False, solver="sparse")
    found = study.verify(400, truth / 3)
    assert found.verdict != "pass"
    assert holds(found, truth)
    assert found.failure_interval[0] > truth / 30


def passed(**options):
    study = verifier(linear, **options)
    assert study.verify(200, special.ndtr(-3)).verdict == "pass"
    return study


@pytest.mark.parametrize("refit", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "fails",
    [lambda x: x @ ACROSS > 1.5, lambda x: np.arange(300) % 60 == 0],
    ids=["region", "few"],
)
def test_later_runs_that_fail_undo_a_pass(fails, refit):
    study = passed(refit=refit)
    x = ordinary(study.joint, 300, 9)
    study.add(x, np.where(fails(x), -1.0, linear(x))[:, None])
    found = judge(study.review(special.ndtr(-3)))
    assert found.verdict == "undecided"
    assert found.failure_probability == pytest.approx(fails(x).mean(), rel=0.6)
    assert holds(found, fails(x).mean())


def test_later_runs_that_fail_where_the_verification_said_leave_it_standing():
    study = passed(refit=True)
    x = ordinary(study.joint, 300, 9)
    x[:100] += np.outer(np.linspace(3.5, 4.5, 100) - x[:100] @ ALONG, ALONG)
    study.add(x)
    found = judge(study.review(special.ndtr(-3)))
    assert (found.verdict, found.findings) == ("pass", [])


def test_a_stopped_stage_still_speaks():
    study = passed()
    study.simulate = lambda x: -np.ones(len(x))
    study.step(study.review(special.ndtr(-3.95), study.spent + 400))
    study.unfinished, study.simulate = [len(study.data)], linear
    stopped = judge(study.review(special.ndtr(-3)))
    assert (stopped.verdict, stopped.missing_runs) == ("undecided", study.unfinished)
    assert study.verify(300, special.ndtr(-3)).verdict != "pass"


def test_excluded_failures_are_simulated_again():
    def crashing(x):
        return np.where(x @ ACROSS > 2.5, np.nan, linear(x) + 3)

    study, target = verifier(crashing, lambda x: linear(x) + 3), special.ndtr(-5)
    study.excluded = study.verify(200, target).failures
    found = judge(study.review(target))
    assert (found.verdict, found.missing_runs) == ("undecided", sorted(study.excluded))
    again = study.verify(200, target)
    assert (again.verdict, again.missing_runs) == ("fail", [])
    assert holds(again, special.ndtr(-2.5))
