"""Imported runs that fit exactly and cannot determine the model, against closed forms and Monte Carlo."""

import itertools

import numpy as np
import pytest

from core import loop
from core.answers import density_of, statistics_of, yield_of
from core.inputs import build_joint
from core.inputs.quadrature import Quadrature
from core.surrogates.fitting.gaps import find_gaps
from tests.core.fits import codes, fit_data, normals, whole_study
from tests.support.tiers import slow

RANDOM = np.random.default_rng(0).standard_normal((60, 3))
CORNERS = np.array(list(itertools.product([-3.0, 3], repeat=5)))
SWEEP = np.vstack([np.zeros(5), *(step * np.eye(5) for step in (-3, -2, -1, 1, 2, 3))])
GRID = np.array(list(itertools.product([-3.0, 0, 3], repeat=3)))


def line(x):
    return 10 + x @ [1, 0.5, 0.3, 0.2, 0.1]


def bowl(x):
    return line(x) + 0.3 * x[:, 0] ** 2


def saturating(slope):
    return lambda x: np.tanh(slope * x[:, 0]) + x[:, 1:] @ [0.2, 0.1]


CASES = {
    "corners": (CORNERS, bowl, {"lower": 9}, "only 2 values of x1, x2, x3, x4, x5"),
    "corners and nominal": (np.vstack([CORNERS, np.zeros(5)]), bowl, {"lower": 9}, "only 3 values of x1"),
    "one input fixed": (RANDOM * [1, 0, 1], lambda x: x @ [1, 2, 0.5], {"upper": 2}, "never vary x2"),
    "two inputs as one": (RANDOM[:, [0, 0, 2]], lambda x: x @ [2, -2, 0.5], {"upper": 2}, "x1, x2 only in step"),
    "one at a time": (SWEEP, lambda x: line(x) + 0.5 * x[:, 0] * x[:, 1], {"upper": 13}, "never move together"),
    "grid": (GRID, saturating(0.5), {"upper": 1}, "only 3 values of x1, x2, x3"),
    "another distribution": (RANDOM * [0.5, 1, 1] - [2, 0, 0], saturating(0.4), {"upper": 1}, "the range of x1"),
}
SLOW = ("corners and nominal", "another distribution")


def monte_carlo(function, size, limits):
    y = function(np.random.default_rng(1).standard_normal((400_000, size)))
    return y, np.mean((y < limits.get("lower", -np.inf)) | (y > limits.get("upper", np.inf)))


@pytest.mark.parametrize("case", [slow(case) if case in SLOW else case for case in CASES])
def test_every_interval_holds_the_truth_and_a_warning_names_the_gap(case):
    x, function, limits, words = CASES[case]
    study = whole_study(normals(x.shape[1]), function, len(x), given=x, output=limits)
    (y, failing), rating, shape = monte_carlo(function, x.shape[1], limits), yield_of(study), statistics_of(study)
    for (low, high), truth in [
        (rating.failure_interval, failing),
        (shape.outputs["y"].mean_interval, y.mean()),
        (shape.outputs["y"].std_interval, y.std()),
        (density_of(study).outputs["y"].quantile_intervals["0.05"], np.quantile(y, 0.05)),
    ]:
        assert low <= truth <= high
    assert rating.findings[0].code == "undetermined"
    assert words in rating.findings[0].text
    assert study.surrogates["y"].outliers == []
    assert not fit_data(study.joint, x, function(x)).converged(100)


@pytest.mark.parametrize(
    ("case", "goal"), [("corners", "model"), ("one input fixed", "yield"), ("one at a time", "model")]
)
def test_planned_runs_fill_the_gap(case, goal):
    x, function, limits, _ = CASES[case]
    answer = yield_of(whole_study(normals(x.shape[1]), function, len(x) + 40, given=x, output=limits, goal=goal))
    assert "undetermined" not in codes(answer)
    assert answer.failure_probability == pytest.approx(monte_carlo(function, x.shape[1], limits)[1], rel=0.03)


@pytest.mark.parametrize(("size", "count"), [(1, 4), (2, 8), (3, 12), (10, 12), (10, 40), (200, 20), (40, 300)])
def test_random_points_leave_no_gap(size, count):
    skewed = {"type": "lognormal", "name": "r", "log_mean": 0, "log_std": 1}
    joint = build_joint([*normals(size), skewed])
    quadrature = Quadrature.standard(joint)
    assert not any(find_gaps(joint, joint.sample(count, np.random.default_rng(seed)), quadrature) for seed in range(25))


def test_two_inputs_as_one_are_found_among_more_inputs_than_runs():
    joint = build_joint(normals(100))
    z = joint.sample(30, np.random.default_rng(0))
    z[:, 7] = -z[:, 3]
    (axis,) = find_gaps(joint, z, Quadrature.standard(joint)).axes.T
    assert axis == pytest.approx((np.eye(100)[3] + np.eye(100)[7]) / 2**0.5)


def test_a_gap_survives_storage():
    joint = build_joint(normals(5))
    model = fit_data(joint, SWEEP, line(SWEEP))
    point = np.ones((1, 5))
    stored = loop.StudyModel.from_bytes(model.to_bytes(), joint).predict(point)
    assert stored == model.predict(point)
    assert stored["intervals"]["y"]["high"][0] > line(point)[0] + 0.5


def test_a_region_where_runs_fail_is_no_gap():
    joint = build_joint(normals(3))
    x = joint.sample(80, np.random.default_rng(0))
    model = fit_data(joint, x, np.where(x[:, 0] > 0.2, np.nan, x.sum(axis=1)))
    assert codes(model) == {"failed_runs"}
    assert model.converged(1e-3)
