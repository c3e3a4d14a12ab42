"""Responses that are no polynomial, through whole studies with the default settings, against closed forms."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

from core import answers, loop
from core.data import Data
from core.inputs import build_joint
from core.settings import Output, Settings
from tests.core.fits import codes, fit_data, normals, points, whole_study
from tests.support.tiers import slow

MIX = np.array([0.6, 0.64, 0.48])
RESISTOR = [{"type": "lognormal", "name": "r", "log_mean": 0, "log_std": 0.5}]


def phase(x):
    return (178.07 + 0.78 * x @ MIX + 180) % 360 - 180


def collapse(x):
    return np.where(x[:, 2:] @ MIX > 2, 0, 40 + x[:, 0] - x[:, 1])


# Inputs, response, runs, limit, and the true failure probability.
CASES = {
    "magnitude": (normals(2), lambda x: np.hypot(*x.T), 100, {"lower": 0.2}, 1 - np.exp(-0.02)),
    "rail": (normals(3), lambda x: np.minimum(0.8 + 0.1 * x @ MIX, 1), 100, {"upper": 0.99}, norm.sf(1.9)),
    "skewed": (RESISTOR, lambda x: x / (1 + x), 30, {"upper": 0.75}, norm.sf(np.log(3) / 0.5)),
    "two values": (normals(3), lambda x: 1.0 * (x @ MIX < 1.5), 60, {"lower": 1}, norm.sf(1.5)),
    "collapse": (normals(5), collapse, 80, {"lower": 35}, 1 - norm.cdf(2) * norm.cdf(5 / 2**0.5)),
    "wrapped": (normals(3), phase, 60, {"lower": 170}, norm.sf(1.93 / 0.78)),
}


@cache
def studied(case):
    inputs, function, budget, limits, _ = CASES[case]
    return whole_study(inputs, function, budget, output=limits, batch=10)


def with_limits(study, **limits):
    return answers.FittedStudy(study.joint, (Output("y", **limits),), study.surrogates, study.data)


@pytest.mark.parametrize("case", CASES)
def test_the_yield_is_right_and_its_interval_holds(case):
    answer, truth = answers.yield_of(studied(case)), CASES[case][-1]
    low, high = answer.failure_interval
    assert truth / 1.5 < answer.failure_probability < 1.5 * truth
    assert truth / 10 < low <= truth <= high < 10 * truth


@pytest.mark.parametrize("case", [slow("magnitude"), "rail", "skewed", slow("two values"), slow("collapse")])
def test_every_other_answer_agrees_with_monte_carlo(case):
    study, function = studied(case), CASES[case][1]
    y = function(points(study.joint, 400_000, 1)).ravel()
    shape, density = answers.statistics_of(study), answers.density_of(study)
    (low, high), slack = shape.outputs["y"].std_interval, 0.02 * y.std()
    assert low - slack < y.std() < high + slack
    assert shape.outputs["y"].std == pytest.approx(y.std(), rel=0.2)
    for level in ("0.01", "0.05", "0.25", "0.5", "0.75", "0.95", "0.99"):
        low, high = density.outputs["y"].quantile_intervals[level]
        assert low - slack <= np.quantile(y, float(level)) <= high + slack
    limits, corners = answers.limits_for(study, 0.005), answers.corners_at(study, 2.5)
    assert limits.outputs["y"].lower.value == pytest.approx(np.quantile(y, 0.005), abs=0.1 * y.std())
    assert corners.outputs["y"].low.predicted == pytest.approx(np.quantile(y, norm.sf(2.5)), abs=0.1 * y.std())
    causes = answers.sensitivity_of(study)
    assert sum(causes.outputs["y"].shapley.values()) + causes.outputs["y"].unexplained == pytest.approx(1)
    for answer in (shape, density, limits, corners, causes):
        json.dumps(answer.as_json(), allow_nan=False)


@pytest.mark.slow
def test_causes_of_a_magnitude_and_of_a_collapse():
    assert answers.sensitivity_of(studied("magnitude")).outputs["y"].shapley == pytest.approx(
        {"x1": 0.5, "x2": 0.5}, abs=0.02
    )
    shares = answers.sensitivity_of(studied("collapse"), {"gate": ["x3", "x4", "x5"]}).outputs["y"].shapley
    assert shares["gate"] > 0.8


def test_the_corner_of_a_collapse_lies_at_its_edge():
    corner = answers.corners_at(studied("collapse"), 3).outputs["y"].lower_limit
    assert corner.predicted == 0
    assert np.array(list(corner.inputs.values()))[2:] @ MIX == pytest.approx(2, abs=0.3)


def test_nothing_passes_a_limit_beyond_a_rail():
    answer = answers.yield_of(with_limits(studied("rail"), upper=1.005))
    assert answer.failure_probability == 0
    assert "rail" in codes(answer)
    assert answers.yield_of(with_limits(studied("rail"), lower=1)).yield_ == pytest.approx(norm.sf(2), rel=0.01)


def test_rounding_is_no_rail():
    joint = build_joint(normals(2))
    x = points(joint, 80, 0)
    assert not fit_data(joint, x, np.round(x @ [1, 0.5]), final=False).surrogates["y"].link.has_rails


def test_a_skewed_input_is_modelled_on_its_logarithm():
    surrogate = studied("skewed").surrogates["y"]
    variance = integrate.quad(lambda t: norm.pdf(t) * (1 / (1 + np.exp(-t / 2)) - 0.5) ** 2, -10, 10)[0]
    assert (surrogate.figures.mean, surrogate.figures.std) == pytest.approx((0.5, variance**0.5), rel=2e-3)
    assert surrogate.facts["warped_inputs"] == ["r"]


def test_a_wrapped_phase_is_named_and_can_be_unwrapped():
    assert "wrapped_phase" in codes(answers.yield_of(studied("wrapped")))
    x = studied("wrapped").data.x
    study = whole_study(normals(3), phase, 60, given=x, output={"upper": 180.41, "transform": "unwrap_degrees"})
    answer, figures = answers.yield_of(study), study.surrogates["y"].figures
    assert (figures.mean, figures.std, answer.sigma) == pytest.approx((178.07, 0.78, 3), rel=1e-3)
    assert answer.findings == []


@pytest.mark.slow
def test_a_rare_collapse_is_not_lost_among_the_high_quantiles():
    study = whole_study(
        normals(2), lambda x: np.where(x[:, 1] > 3.2, 0, 40 + x[:, 0]), 100, output={"lower": 35}, goal="yield"
    )
    assert answers.yield_of(study).failure_probability == pytest.approx(norm.sf(3.2), rel=0.3)
    assert answers.limits_for(study, 1e-4).outputs["y"].lower.value == 0


@pytest.mark.parametrize("case", ["magnitude", "rail", "skewed", "collapse"])
def test_storage_changes_nothing(case):
    study = studied(case)
    model, x = loop.StudyModel(study.joint, ["y"], study.surrogates, [], 0, None), points(study.joint, 20, 2)
    stored = loop.StudyModel.from_bytes(model.to_bytes(), study.joint)
    assert stored.summary() == model.summary()
    assert stored.predict(x) == model.predict(x)


def test_coefficients_are_those_of_the_projection_and_say_so():
    study = studied("rail")
    model = loop.StudyModel(study.joint, ["y"], study.surrogates, [], 0, None)
    answer = loop.coefficients(
        model, study.joint, loop.build_basis(study.joint, loop.coefficient_order(model, study.joint))
    )
    found = answer["outputs"]["y"]
    # By Stein's lemma, E[y z] is the mean slope.
    assert found["coefficients"][1:4] == pytest.approx(0.1 * norm.cdf(2) * MIX, abs=3e-4)
    assert (found["projection"], answer["findings"][0]["code"]) == (True, "projection")
    assert 0 < found["projection_error"] < 0.05


def test_a_named_polynomial_solver_or_order_gives_a_polynomial():
    joint = build_joint(normals(1))
    x = points(joint, 30, 0)
    for options in ({"solver": "kernel"}, {"order": 3}):
        assert fit_data(joint, x, 1.0 * (x[:, 0] > 0), **options).surrogates["y"].polynomial


def test_what_is_no_input_counts_in_std_cpk_and_density_and_is_unexplained():
    rng = np.random.default_rng(0)
    study = whole_study(
        normals(4),
        lambda x: 1e-3 * (x[:, 0] + 15**0.5 * rng.standard_normal(len(x))),
        300,
        batch=300,
        output={"upper": 5e-3},
    )
    figures, rating, causes = study.surrogates["y"].figures, answers.yield_of(study), answers.sensitivity_of(study)
    assert figures.std == pytest.approx(4e-3, rel=0.1)
    assert figures.model_std < 2e-3
    assert rating.outputs["y"].cpk == pytest.approx(5 / 12, rel=0.15)
    assert answers.density_of(study).outputs["y"].quantiles["0.95"] == pytest.approx(1.645 * 4e-3, rel=0.15)
    assert causes.outputs["y"].unexplained == pytest.approx(15 / 16, abs=0.06)
    assert max(causes.outputs["y"].shapley[name] for name in ("x2", "x3", "x4")) < 0.03
    assert "unexplained" in codes(causes)


def test_more_inputs_than_runs_leave_the_std_whole():
    joint = build_joint(normals(400))
    x = points(joint, 40, 0)
    assert fit_data(joint, x, x.sum(axis=1)).surrogates["y"].figures.std == pytest.approx(20, rel=0.25)


@pytest.mark.parametrize("shared", [False, True], ids=["own noise", "shared noise"])
def test_the_correlation_of_two_noisy_logarithmic_outputs(shared):
    joint, rng = build_joint(normals(2)), np.random.default_rng(0)
    x, noise = points(joint, 100, 0), rng.standard_normal((100, 1 if shared else 2))
    y = np.exp(0.02 * (x[:, :1] + (1 if shared else 0.05) * noise) + [0, 3])
    data, settings = (
        Data(np.arange(100), x, y),
        Settings((Output("a", transform="log"), Output("b", transform="log")), 100),
    )
    model = loop.fit(joint, settings, data, basis=None, previous=None, final=False)
    found = answers.statistics_of(answers.FittedStudy(joint, settings.outputs, model.surrogates, data))
    assert found.correlation["a"]["b"] == pytest.approx(1 if shared else 1 / (1 + 0.05**2), abs=2e-3)


@pytest.mark.slow
def test_a_step_at_which_the_slopes_change_too_is_a_regime_of_its_own():
    joint = build_joint(normals(8))
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 3)))[0]

    def response(x):
        a, b, c = (x @ axes).T
        return np.where(c < 0.8, 4 + a - b, 4 - 0.3 * a - b + 0.5 * c)

    x, fresh = points(joint, 150, 0), points(joint, 2000, 1)
    fit = fit_data(joint, x, response(x)).surrogates["y"]
    assert fit.facts["form"] == "regimes"
    assert np.mean(np.abs(fit.predict(joint.standardise(fresh)) - response(fresh)) < 1e-6) > 0.93


def test_the_runs_near_a_limit_take_out_the_bias_of_a_model_that_is_too_stiff():
    joint, output = build_joint(normals(1)), Output("y", lower=np.exp(-0.3 * 1.8))
    x = np.r_[points(joint, 300, 0), np.linspace(-2, -1.2, 40)[:, None]]
    data = Data(np.arange(1, 341), x, np.exp(0.3 * x))
    fit = fit_data(joint, x, data.y[:, 0], solver="sparse", order=1).surrogates["y"]
    uncorrected = replace(fit, held_out=replace(fit.held_out, simulated=fit.held_out.predicted))
    corrected, plain = (
        answers.yield_of(answers.FittedStudy(joint, (output,), {"y": each}, data)).failure_probability / norm.sf(1.8)
        for each in (fit, uncorrected)
    )
    assert 0.8 < corrected < 0.8 * plain
