"""Small cases of the kinds that break other tools, each through a whole study."""

import numpy as np
import pytest

from tests.core.fits import fit_function, normals, whole_study


def single(kind, **fields):
    return [{"type": kind, "name": "x", **fields}]


def pair(covariance):
    return [{"type": "multivariate_normal", "names": ["x1", "x2"], "mean": [0, 0], "covariance": covariance}]


def first(x):
    return x[:, 0]


CASES = {
    "farads": (single("truncated_normal", mean=0, std=2e-15, low=0), first, 1.595769e-15, 1.205621e-15),
    "femtofarads": (single("truncated_normal", mean=0, std=2, low=0), first, 1.595769, 1.205621),
    "mean far from zero": (single("normal", mean=1.55e-6, std=2e-10), first, 1.55e-6, 2e-10),
    "mixed units": (pair([[4e-18, 0], [0, 1e4]]), lambda x: x[:, 0] / 2e-9 + x[:, 1] / 100, 0, 2**0.5),
    "nearly singular": (pair([[1, 0.999999], [0.999999, 1]]), lambda x: x[:, 0] - x[:, 1], 0, 1.414214e-3),
    "tiny output": (normals(2), lambda x: 1e-12 * x[:, 0], 0, 1e-12),
    "huge output": (normals(2), lambda x: 1e140 * x[:, 0], 0, 1e140),
    "normalised basis": (normals(2), lambda x: x[:, 0] + x[:, 1] ** 2, 1, 3**0.5),
    "gamma's scale": (single("gamma", shape=4, scale=0.5), first, 2, 1),
    "lognormal's parameters": (single("lognormal", mean=200, std=100), first, 200, 100),
    "truncation": (single("truncated_normal", mean=500, std=10, low=490, high=530), first, 502.82786, 7.849470),
    "correlation": (pair([[1, 0.5], [0.5, 1]]), lambda x: x[:, 0] + 2 * x[:, 1], 0, 7**0.5),
}
OPTIONS = {"defaults": {}, "order 4": {"order": 4}, "paper": {"solver": "cosamp", "order": 4, "design": "hybrid"}}


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("case", CASES)
def test_mean_and_std(case, options):
    inputs, function, mean, std = CASES[case]
    fit = whole_study(inputs, function, 30, **OPTIONS[options]).surrogates["y"]
    assert fit.figures.mean == pytest.approx(mean, rel=0, abs=2e-6 * std)
    assert fit.figures.std == pytest.approx(std, rel=2e-6, abs=0)
    assert fit.figures.error < 1e-6
    assert fit.findings == []


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("value", [0.1, 0.0])
def test_a_constant_output_says_so(value, options):
    fit = whole_study(normals(2), lambda x: np.full(len(x), value), 30, **OPTIONS[options]).surrogates["y"]
    assert (fit.figures.mean, fit.figures.std, fit.figures.error) == (value, 0, 0)
    assert fit.findings[0].code == "constant_output"


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"solver": "cosamp", "order": 2}], ids=["defaults", "cosamp"])
def test_no_seed_collapses_to_a_constant(options):
    def response(x):
        return 3 + x[:, 0] - 2 * x[:, 1] + 0.5 * x[:, 0] * x[:, 2]

    for seed in range(21):
        fit = fit_function(normals(5), response, 50 + seed, seed=seed, **options)
        assert (fit.figures.mean, fit.figures.std**2) == pytest.approx((3, 5.25), rel=1e-8)


def test_the_sum_of_200_inputs():
    fit = fit_function(normals(200), lambda x: x.sum(axis=1), 300)
    assert fit.figures.std == pytest.approx(200**0.5, rel=1e-5)
    assert fit.figures.error < 1e-3
