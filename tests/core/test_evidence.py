"""Answers against the study's own runs, where the model is wrong and where it is right."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

from benchmarks.high_sigma import run_study
from core import answers
from core.answers.evidence import checked, checked_yield
from core.data import Data
from core.findings import Finding
from core.inputs import build_joint
from core.inputs.controls import with_controls
from core.settings import Output, Settings
from tests.core.exact_models import alike, polynomial, study_of
from tests.core.fits import codes, fit_data, normals, points, whole_study

CONDITIONS = [
    {"name": "corner", "values": ["ss", "tt", "ff"], "kind": "corner"},
    {"name": "temp", "values": [-40, 125]},
]
HOT_FAST = {"corner": "ff", "temp": 125}


def mix(x):
    weights = 1 / np.arange(1, x.shape[1] + 1)
    return x @ weights / np.linalg.norm(weights)


def yield_of(study):
    return checked_yield(study, answers.yield_of(study), {})


def with_results(study, y):
    """The model stays as it is, whatever the results."""
    return replace(study, data=Data(study.data.ids, study.data.x, y.reshape(len(y), -1)))


def aimed_at(sigma, size, seed=0):
    """Sixty random chips, and 140 on both sides of a limit in the first input."""
    z = np.random.default_rng(seed).standard_normal((200, size))
    z[60:, 0] = sigma + 0.05 * z[60:, 0]
    return z


@pytest.mark.parametrize("size", [2, 30])
@pytest.mark.parametrize("sigma", [0.5, 2, 4.3])
def test_runs_aimed_at_a_limit_do_not_speak_against_a_good_model(sigma, size):
    joint, z = alike(size), aimed_at(sigma, size)
    study = study_of(joint, (polynomial(joint, np.eye(size)[0]), None, sigma), z=z, error=0.03)
    study = with_results(study, z[:, 0] + 0.03 * np.random.default_rng(1).standard_normal(200))
    rating = answers.yield_of(study)
    found = checked_yield(study, rating, {})
    assert (found.failure_probability, found.findings) == (rating.failure_probability, rating.findings)
    assert found.failure_interval == pytest.approx(rating.failure_interval, rel=1e-6)


def test_rejects_among_ordinary_chips_are_found_among_the_aimed_runs():
    joint, z = alike(4), aimed_at(4.3, 4)
    study = study_of(joint, (polynomial(joint, [1, 0, 0, 0]), None, 4.3), z=z)
    found = yield_of(with_results(study, z[:, 0] + 9 * (abs(z[:, 1] - 0.5) < 0.2)))
    low, high = found.failure_interval
    assert 0.03 < low < norm.cdf(0.7) - norm.cdf(0.3) < high < 0.35
    assert (found.findings[-1].code, found.outputs["y"].interval) == ("contradicted", pytest.approx((low, high)))


def test_one_ordinary_chip_that_passes_refutes_a_yield_of_nothing():
    joint = alike(3)
    study = study_of(joint, (polynomial(joint, [1, 0, 0]), 9, None))
    found = yield_of(with_results(study, np.where(np.arange(200) == 3, 10, study.data.y[:, 0])))
    assert found.interval == pytest.approx(stats.binomtest(1, 200).proportion_ci(), rel=0.2)
    assert found.yield_ == pytest.approx(1 / 200, rel=0.2)


def test_outliers_that_pass_may_be_real_and_under_a_poor_model_count_in_the_spread():
    joint = alike(3)
    study = study_of(joint, (polynomial(joint, [1, 0, 0]), 2, None))
    wild = np.flatnonzero(study.data.y[:, 0] < 0)[:5]
    y = np.where(np.isin(np.arange(200), wild), 20, study.data.y[:, 0])
    poor = Finding("poor_fit", "", "y", {"error": 0.4})
    fit = replace(study.surrogates["y"], outliers=wild.tolist())
    assert yield_of(study).interval[1] < 0.03
    study = replace(with_results(study, y), surrogates={"y": fit})
    assert yield_of(study).interval[1] > norm.sf(2) + 5 / 200
    assert checked(study, answers.statistics_of(study)).outputs["y"].std == pytest.approx(1, rel=0.15)
    study = replace(study, surrogates={"y": replace(fit, findings=[poor])})
    assert checked(study, answers.statistics_of(study)).outputs["y"].std == pytest.approx(y.std(), rel=0.1)


def test_a_vague_model_is_no_wider_than_counting_and_says_what_helps():
    joint = alike(3)
    study = study_of(joint, (polynomial(joint, [1, 0, 0]), None, 1), error=0.6)
    found, rejects = yield_of(study), int(np.sum(study.data.y > 1))
    assert found.failure_interval == pytest.approx(stats.binomtest(rejects, 200).proportion_ci())
    assert "More runs" in found.findings[-1].text
    assert checked_yield(study, rating := answers.yield_of(study), {}, own_inputs=False).yield_ == rating.yield_


@cache
def rejection_study():
    """A rejection ratio that collapses at one condition, beside an output that fails often at others."""

    def simulate(x):
        leak = 3e-4 * ((x[:, 4] == 2) & (x[:, 5] == 125))
        return np.c_[-20 * np.log10(abs(leak + 2e-5 * mix(x[:, :4]))), x[:, 0] - 3 * (x[:, 5] == -40)]

    joint = with_controls(build_joint(normals(4)), CONDITIONS, [])
    settings = Settings((Output("cmrr", lower=80), Output("y", lower=-3)), 54, design="random")
    study = run_study(joint, settings, simulate)
    return study, answers.yield_of(study, {})


def test_a_condition_at_which_every_run_fails_yields_nothing():
    study, rating = rejection_study()
    found = checked_yield(study, rating, {})
    first = min(found.conditions, key=lambda row: row.sigma)
    there = int(np.sum((study.data.x[:, 4] == 2) & (study.data.x[:, 5] == 125)))
    assert (first.condition, found.worst_condition) == (HOT_FAST, HOT_FAST)
    assert (first.runs, first.rejects, first.outputs["y"].rejects) == (there, there, 0)
    assert max(found.yield_, first.yield_) < 1e-3
    assert found.interval[1] <= stats.binomtest(0, there).proportion_ci().high + 1e-9
    assert sum(row.runs for row in found.conditions) == 54
    for row in found.conditions:
        assert found.yield_ <= row.yield_ <= min(each.yield_ for each in row.outputs.values())


def test_the_whole_follows_a_row_that_the_runs_correct():
    study, _ = rejection_study()
    there = (study.data.x[:, 4] == 2) & (study.data.x[:, 5] == 125)
    study = replace(study, outputs=(Output("cmrr"), Output("y", lower=-4.5)))
    rating = answers.yield_of(study, {})
    found = checked_yield(with_results(study, study.data.y - 20 * there[:, None] * [0, 1]), rating, {})
    assert (rating.yield_, rating.worst_condition["temp"]) == (pytest.approx(norm.cdf(1.5), abs=0.01), -40)
    assert (found.yield_, found.worst_condition, found.outputs["y"].worst_condition) == (0, HOT_FAST, HOT_FAST)
    assert (found.findings[-1].code, found.findings[-1].figures["at"]) == ("contradicted", HOT_FAST)


def test_where_most_runs_crash_the_figures_are_those_of_the_others():
    def simulate(x):
        return np.where(x[:, 0] < -0.6, 1 + 0.1 * x[:, 0], np.nan)

    study = whole_study(normals(3), simulate, 40, output={"lower": 0.65})
    truth = stats.truncnorm(-np.inf, -0.6, 1, 0.1)
    shape, density = (checked(study, ask(study)).outputs["y"] for ask in (answers.statistics_of, answers.density_of))
    assert shape.mean_interval[0] < truth.mean() < shape.mean_interval[1] < 0.95
    assert study.surrogates["y"].figures.mean == density.mean == shape.mean
    assert max(density.quantiles.values()) <= density.x[-1] <= 0.94
    assert yield_of(study).outputs["y"].cpk is None


def test_crashes_at_random_leave_an_exact_model_alone():
    study = whole_study(normals(3), lambda x: np.where(np.arange(len(x)) % 4, x[:, 0], np.nan), 40, output={"upper": 2})
    assert study.surrogates["y"].figures.mean == pytest.approx(0, abs=1e-4)
    assert not codes(yield_of(study)) & {"counted", "contradicted"}


def test_a_model_that_predicts_nothing_names_no_cause_and_no_corner():
    study = whole_study(normals(10), lambda x: np.sin(9 * x.sum(axis=1)), 40, design="random")
    causes, corners = checked(study, answers.sensitivity_of(study)), checked(study, answers.corners_at(study, 3))
    assert (causes.outputs["y"].shapley, causes.outputs["y"].unexplained) == ({}, 1)
    assert (corners.outputs["y"].low, corners.outputs["y"].high) == (None, None)
    limits = checked(study, answers.limits_for(study, 0.00135)).outputs["y"]
    assert (limits.lower.value, limits.upper.value) == pytest.approx((-1, 1), abs=0.05)


def test_a_noisy_outputs_corner_is_at_its_quantile():
    joint = alike(2)
    study = study_of(joint, polynomial(joint, [1, 0]), error=1.0)
    assert answers.corners_at(study, 3).outputs["y"].low.predicted == pytest.approx(-3 * 2**0.5, rel=0.02)


@pytest.mark.parametrize(("period", "warned"), [(40, True), (np.inf, False)])
def test_a_wrap_of_any_period_is_named_and_a_step_is_not(period, warned):
    def power(x):
        return (60 + 8 * x[:, 0] + 25 * (x[:, 0] > 0.5) * (not warned) + 16) % period

    assert ("wrapped_phase" in codes(whole_study(normals(1), power, 50, design="random").surrogates["y"])) == warned


@pytest.mark.parametrize("again", [pytest.param(0.0, marks=pytest.mark.slow), 0.1])
def test_an_outlier_that_comes_again_is_data(again):
    joint = build_joint(normals(6))
    x = points(joint, 60, 0)
    x[[7, 30]] *= 0.6
    x[[50, 51]] = x[[7, 30]] + again
    y = mix(x) + 12 * np.isin(np.arange(60), [7, 30, 50, 51])
    assert fit_data(joint, x[:50], y[:50]).surrogates["y"].outliers == [8, 31]
    assert fit_data(joint, x, y).surrogates["y"].outliers == []


@pytest.mark.parametrize("values", [[[0, 1]], [[1, 2, 4]], [[1, 2, 3, 5, 9]], [[0, 1], [1, 2, 4]]], ids=str)
def test_a_few_discrete_points_give_the_exact_mean_and_spread(values):
    def simulate(x):
        return np.sin(3 * x.sum(axis=1)) + x[:, -1] ** 2

    inputs = [{"type": "discrete", "name": f"n{k}", "values": each} for k, each in enumerate(values)]
    figures = whole_study(inputs, simulate, 40).surrogates["y"].figures
    every = simulate(np.array(np.meshgrid(*values), dtype=float).reshape(len(values), -1).T)
    assert (figures.mean, figures.std) == pytest.approx((every.mean(), every.std()))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "goal"), [(0, "model"), (1, "model"), (2, "model"), (3, "yield")])
def test_a_narrow_resonance_keeps_its_yield(seed, goal):
    def power(x):
        return 0.95 / (1 + (mix(x) / 0.06) ** 2)

    found = yield_of(whole_study(normals(6), power, 100, output={"lower": 0.5}, seed=seed, goal=goal))
    assert found.interval[0] < 2 * norm.cdf(0.06 * 0.9**0.5) - 1 < found.interval[1] < 0.15
