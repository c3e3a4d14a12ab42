"""Where `goal: yield` puts its points."""

import numpy as np
import pytest

from core.design.variance import unseen
from core.inputs import build_joint
from core.loop.planning import plan_at_limits
from core.settings import Settings
from tests.core.exact_models import alike, peaks, polynomial, study_of, sum_of_squares, weighted_sum


def plan(given, count, seed=0):
    taken, rng = given.joint.standardise(given.data.x), np.random.default_rng(seed)
    settings = Settings(given.outputs, 1000, goal="yield")
    return plan_at_limits(given.controls, settings, given.data, given.surrogates, taken, count, rng)


def test_points_lie_near_every_limit_of_every_output():
    joint = alike(10)
    first, second = (polynomial(joint, slopes) for slopes in np.eye(10)[:2])
    z = plan(study_of(joint, (first, -4, 4.5), (second, None, 5), error=0.02), 60)
    near = np.abs([z[:, 0] + 4, z[:, 0] - 4.5, z[:, 1] - 5]) < 1
    assert near.any(axis=0).mean() > 0.75
    assert near.sum(axis=1).min() >= 5


def test_both_pieces_of_a_region_and_a_rare_component_get_points():
    joint = alike(1)
    z = plan(study_of(joint, (sum_of_squares(joint), None, 20), error=0.02), 40)
    assert 5 < np.sum(z > 0) < 35
    joint = build_joint([peaks("a", [1 - 1e-5, 1e-5], [0, 5], [1, 0.3]), peaks("b", [1], [0], [1])])
    a = joint.unstandardise(plan(study_of(joint, (weighted_sum(joint), None, 6), error=0.02), 40))[:, 0]
    assert min(np.sum(a > 4.5), np.sum(a < 4)) >= 4


def test_inputs_that_seem_harmless_are_each_tried_as_far_out_as_the_limit():
    joint = alike(4)
    z = plan(study_of(joint, (polynomial(joint, [1, 0, 0, 0]), None, 5), error=0.02), 100)
    assert np.sum(np.abs(z[:, 1:]) > 4.8, axis=0).tolist() == [2, 2, 2]


def test_a_failed_probe_is_followed_by_one_half_way_to_it():
    joint = alike(2)
    z = np.vstack([np.clip(joint.sample(100, np.random.default_rng(0)), -2, 2), [[0, 5]]])
    given = study_of(joint, (polynomial(joint, [1, 0]), None, 5), z=z, fails=lambda z: z[:, 1] > 4, error=0.02)
    assert plan(given, 6)[:, 1].max() == pytest.approx(3.5)


def test_the_first_points_do_not_depend_on_the_count_and_none_repeats():
    joint = alike(3)
    given = study_of(joint, (weighted_sum(joint), -7, 7), error=0.02)
    many = plan(given, 700)
    assert plan(given, 9) == pytest.approx(many[:9])
    assert len(np.unique(many, axis=0)) == 700


@pytest.mark.parametrize("upper", [None, -50, 50])
def test_points_stay_plausible_when_there_is_no_limit_to_reach(upper):
    joint = alike(2)
    z = plan(study_of(joint, (weighted_sum(joint), None, upper)), 20)
    assert z.shape == (20, 2)
    assert np.linalg.norm(z, axis=1).max() < 9


def test_failed_runs_do_not_make_the_last_results_count_as_pending():
    joint = alike(2)
    z = joint.sample(20, np.random.default_rng(0))
    given = study_of(joint, (weighted_sum(joint), None, 4), z=z, fails=lambda z: np.arange(len(z)) < 3)
    out = np.ones((1, 2))
    np.testing.assert_array_equal(unseen(np.vstack([z, out]), given.surrogates["y"].z), np.vstack([z[:3], out]))
