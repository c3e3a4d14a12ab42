"""The optimum and the worst condition on responses that a model fits exactly, beside closed forms and enumeration."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

from core import loop
from core.answers import FittedStudy, optimum_of, yield_of
from core.data import Data
from core.events import Controls
from core.inputs import build_joint, with_controls
from core.settings import Optimize, Output, Settings
from tests.core.fits import normals


def fitted(inputs, conditions, variables, outputs, respond, runs=70, **options):
    """`respond` takes the columns of x."""
    joint = with_controls(build_joint(inputs), conditions, variables)
    controls = Controls(joint)
    x = joint.unstandardise(
        controls.whole(joint.random.sample(runs, np.random.default_rng(0)), controls.even(0, runs, 0))
    )
    data = Data(np.arange(runs), x, np.column_stack(respond(*x.T)))
    settings = Settings(tuple(outputs), runs, **{"solver": "sparse"} | options)
    model = loop.fit(joint, settings, data, basis=None, previous=None, final=True)
    return FittedStudy(joint, settings.outputs, model.surrogates, data)


def test_centring_follows_the_true_mixture_and_not_its_mean():
    weights, means, stds = np.array([0.9, 0.1]), np.array([0.0, 2.0]), np.array([0.3, 0.4])
    lots = {"type": "gaussian_mixture", "names": ["x"], "weights": weights, "means": means[:, None]}
    inputs, variables = [lots | {"covariances": stds[:, None, None] ** 2}], [{"name": "d", "low": -3, "high": 3}]
    study = fitted(inputs, [], variables, [Output("y", -2, 2)], lambda x, d: [x + d])

    def failing(d):
        return weights @ (stats.norm.cdf(-2, means + d, stds) + stats.norm.sf(2, means + d, stds))

    best, found = optimize.minimize_scalar(failing, bounds=(-2, 0)), optimum_of(study, Optimize())
    assert failing(found.variables["d"]) == pytest.approx(best.fun, rel=0.02)
    assert found.failure_probability == pytest.approx(best.fun, rel=0.03)
    assert failing(-weights @ means) > 20 * best.fun


@pytest.mark.parametrize("each", [True, False])
def test_limits_share_the_risk_unless_each_has_its_own(each):
    variables = [{"name": name, "low": 0, "high": 8} for name in "ab"]
    outputs = [Output("gain"), Output("p", lower=0), Output("q", lower=0)]
    study = fitted(normals(2), [], variables, outputs, lambda x, y, a, b: [-a - 4 * b, a - x, b - y])

    def partner(b):
        return stats.norm.ppf(stats.norm.cdf(3) / stats.norm.cdf(b))

    least = 15 if each else optimize.minimize_scalar(lambda b: partner(b) + 4 * b, bounds=(3.001, 4)).fun
    found = optimum_of(study, Optimize("gain", -1, 3.0, each))
    assert found.objective == pytest.approx(-least, rel=0.003)
    assert [found.outputs[name].binding for name in "pq"] == [["lower"], ["lower"]]


def test_listed_and_named_variables_over_corners_and_operating_conditions():
    conditions = [{"name": "corner", "values": ["s", "f"], "kind": "corner"}, {"name": "t", "values": [0, 1]}]
    counts, kinds = [1, 2, 3, 4, 6, 8], {"plain": (0, 0.0), "boosted": (1.9, 2.5), "cascode": (1.0, 3.0)}
    variables = [{"name": "kind", "values": list(kinds)}, *({"name": name, "values": counts} for name in "mn")]

    def respond(x, corner, t, kind, m, n):
        gain, price = np.array(list(kinds.values()))[np.asarray(kind, dtype=int)].T
        return [price + 1.7 * m + n, gain + m + 0.55 * n - 1.5 * corner - t - (1 + 0.2 * t) * x]

    study = fitted(normals(1), conditions, variables, [Output("cost"), Output("y", lower=0)], respond, runs=90)
    feasible = [each for each in itertools.product(range(3), counts, counts) if respond(3, 1, 1, *each)[1] >= 0]
    kind, m, n = min(feasible, key=lambda each: respond(0, 0, 0, *each)[0])
    found = optimum_of(study, Optimize("cost", 1, 3.0))
    assert found.variables == {"kind": list(kinds)[kind], "m": m, "n": n}
    assert (found.feasible, found.worst_condition) == (True, {"corner": "f", "t": 1})


def test_the_optimum_keeps_out_of_sizes_at_which_the_simulation_breaks_down():
    def respond(x, d):
        return [np.where(d < 5, np.nan, each) for each in (d, d - x)]

    study = fitted(normals(1), [], [{"name": "d", "low": 0, "high": 10}], [Output("cost"), Output("y", 0)], respond)
    found = optimum_of(study, Optimize("cost", 1, 3.0))
    assert found.feasible
    assert 4.8 < found.variables["d"] < 5.5


def test_a_part_that_breaks_both_limits_at_two_conditions_counts_once():
    conditions = [{"name": "t", "values": [-1, 1]}]
    study = fitted(normals(1), conditions, [], [Output("y", -1, 1)], lambda x, t: [t * x])
    assert yield_of(study, {}).yield_ == pytest.approx(stats.norm.cdf(1) - stats.norm.cdf(-1), abs=0.003)


def test_a_corner_that_fails_only_off_the_main_direction_is_the_worst():
    conditions = [{"name": "corner", "values": ["a", "b"], "kind": "corner"}]

    def respond(x, y, corner):
        return [x + 0.3 * (1 - corner) + 0.012 * corner * y**4]

    study = fitted(normals(2), conditions, [], [Output("y", upper=5)], respond, runs=120)
    y = np.linspace(-9, 9, 2001)
    truth = np.trapezoid(stats.norm.pdf(y) * stats.norm.sf(5 - 0.012 * y**4), y)
    found = yield_of(study, {})
    assert truth > 5 * stats.norm.sf(4.7)
    assert (found.failure_probability, found.worst_condition) == (pytest.approx(truth, rel=0.05), {"corner": "b"})
    assert found.conditions[1].failure_probability == pytest.approx(truth, rel=0.2)


@pytest.mark.parametrize("solver", ["auto", "kernel", "matern"])
def test_every_solver_takes_named_conditions(solver):
    conditions = [{"name": "corner", "values": ["a", "b", "c"], "kind": "corner"}, {"name": "vdd", "values": [1.8]}]
    study = fitted(
        normals(1), conditions, [], [Output("y", upper=4)], lambda x, c, _: [x + 1.0 * (c == 1)], 30, solver=solver
    )
    found = yield_of(study, {})
    assert (found.sigma, found.worst_condition) == (pytest.approx(3, abs=0.02), {"corner": "b", "vdd": 1.8})


def test_each_condition_counts_noise_and_runs_that_fail_anywhere():
    def respond(x, t):
        noise = np.random.default_rng(1).standard_normal(len(x))
        return [np.where(np.arange(len(x)) % 37 == 5, np.nan, x + t + 0.7 * noise)]

    conditions = [{"name": "t", "values": [0, 1]}]
    found = yield_of(fitted(normals(1), conditions, [], [Output("y", upper=3)], respond, runs=200), {})
    assert found.failure_probability > found.failed_runs.probability + 0.02 > 0.03
    assert found.conditions[1].failure_probability == pytest.approx(found.failure_probability, rel=0.1)


def test_a_circuit_that_collapses_at_one_corner():
    conditions = [{"name": "corner", "values": ["a", "b"], "kind": "corner"}, {"name": "t", "values": [0, 1]}]

    def respond(x, y, corner, t):
        return [np.where(x + corner + 0.5 * t > 2.5, 0.0, 10 + y)]

    found = yield_of(fitted(normals(2), conditions, [], [Output("y", 5)], respond, runs=200, solver="auto"), {})
    assert found.failure_interval[0] < stats.norm.sf(1) < found.failure_interval[1] < 0.4
    assert found.worst_condition == {"corner": "b", "t": 1}


@pytest.mark.parametrize(("inputs", "limit", "code"), [(30, 0.4, "undecided"), (1, 0.02, "infeasible")])
def test_a_target_is_out_of_reach_only_if_the_model_rules_it_out(inputs, limit, code):
    def respond(*x):
        mismatch, width = np.sum(x[:-1], axis=0) / inputs**0.5, x[-1]
        return [width, mismatch * (1 - 0.009 * width)]

    variables, outputs = [{"name": "w", "low": 40, "high": 100}], [Output("area"), Output("offset", upper=limit)]
    found = optimum_of(fitted(normals(inputs), [], variables, outputs, respond, runs=24), Optimize("area", 1, 3.0))
    # At the top of the range the offset has a standard deviation of 0.1.
    assert (found.feasible, found.findings[0].code) == (False, code)
