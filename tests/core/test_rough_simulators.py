import numpy as np
import pytest

from core.inputs import build_joint
from tests.core.fits import fit_data, fit_function, measured, normals, points
from tests.support.tiers import slow

JOINT = build_joint(normals(5))


def response(x):
    return 10 + x[:, 0] - 0.5 * x[:, 1] + 0.2 * x[:, 2] ** 2 + 0.1 * np.sin(x[:, 3])


def warned(fit, words):
    return any(words in finding.text for finding in fit.findings)


def test_noise_is_averaged_out_and_reported():
    rng = np.random.default_rng(1)

    def noisy(x):
        return response(x) + 0.1 * rng.standard_normal(len(x))

    fit = fit_function(normals(5), noisy, 200)
    error, coverage = measured(JOINT, fit, noisy)
    assert measured(JOINT, fit, response)[0] < 0.04
    assert fit.figures.error == pytest.approx(error, rel=0.2)
    assert 0.9 < coverage < 0.98
    assert fit.outliers == []


def test_values_rounded_to_four_digits():
    fit = fit_function(normals(5), lambda x: np.array([float(f"{y:.4g}") for y in response(x)]), 150)
    assert measured(JOINT, fit, response)[0] < 0.004
    assert fit.outliers == []


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
@pytest.mark.parametrize("glitches", [[8, -6, 12], [1e30, 40, -10], [1e3]])
def test_wild_outliers_are_reported_by_id_and_spoil_nothing(glitches, seed):
    x = points(JOINT, 100, seed)
    y, rows = response(x), [6, 41, 77][: len(glitches)]
    y[rows] += glitches
    fit = fit_data(JOINT, x, y).surrogates["y"]
    assert fit.outliers == [row + 1 for row in rows]
    assert warned(fit, "wild outliers: results 7")
    assert measured(JOINT, fit, response)[0] < 0.02


@pytest.mark.parametrize(
    "step",
    [
        lambda x: (x[:, 0] > 0.3) * 1.0,
        slow(lambda x: x[:, 1] + 10 * (x[:, 0] > 1.7)),
        slow(lambda x: x[:, 1] + 10 * (x[:, 0] - x[:, 2] + x[:, 3] > 2.8)),
    ],
)
def test_a_step_is_modelled_as_one_with_an_honest_error(step):
    fit = fit_function(normals(5), step, 150)
    error, coverage = measured(JOINT, fit, step)
    assert (fit.facts["form"], fit.outliers) == ("regimes", [])
    assert fit.figures.error > error / 2
    assert coverage > 0.95


def leakage(x):
    return 1e-12 * np.exp(2 * x[:, 0] + x[:, 1])


@pytest.mark.slow
def test_a_long_tail_is_not_taken_for_outliers():
    fit = fit_function(normals(5), leakage, 120)
    assert fit.outliers == []
    assert fit.figures.error > measured(JOINT, fit, leakage)[0] / 4


def test_the_log_transform_gives_statistics_in_the_users_units():
    fit = fit_function(normals(5), leakage, 40, transform="log")
    assert fit.figures.mean == pytest.approx(1e-12 * np.exp(2.5), rel=2e-3, abs=0)
    assert fit.figures.std == pytest.approx(1e-12 * np.exp(2.5) * np.sqrt(np.expm1(5)), rel=2e-3, abs=0)
    assert measured(JOINT, fit, leakage)[0] < 1e-8


def test_results_that_cannot_be_used_are_named():
    x = points(JOINT, 30, 0)
    y = leakage(x)
    y[[2, 4]], x[9, 0] = [np.nan, -1], 1e9
    fit = fit_data(JOINT, x, y, transform="log").surrogates["y"]
    assert len(fit.ids) == 27
    assert all(warned(fit, words) for words in ("succeed (ids 3)", "(ids 5)", "(ids 10)"))


@pytest.mark.slow
def test_pure_noise_never_converges():
    joint = build_joint(normals(30))
    for seed in range(3):
        model = fit_data(joint, points(joint, 40, seed), np.random.default_rng(seed + 9).standard_normal(40))
        assert model.surrogates["y"].figures.error > 0.85
        assert not model.converged(0.5)


@pytest.mark.parametrize("count", [4, 5, 9])
def test_a_handful_of_results_fits_a_line_but_does_not_converge(count):
    joint = build_joint(normals(1))
    x = points(joint, count, 0)
    model = fit_data(joint, x, 3 * x[:, 0])
    assert model.surrogates["y"].figures.std == pytest.approx(3, rel=1e-4)
    assert not model.converged(0.1)


def test_repeated_points():
    x = np.tile(points(JOINT, 30, 0), (3, 1))
    fit = fit_data(JOINT, x, response(x)).surrogates["y"]
    assert fit.figures.error > measured(JOINT, fit, response)[0] / 3
