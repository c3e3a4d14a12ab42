"""The uncertainty that a fit to measurements adds, against the sampling theory of a normal table."""

import numpy as np
import pytest
from scipy import special, stats

from core import loop
from core.answers import FittedStudy, Jackknife, density_of, limits_for, statistics_of, yield_of
from core.inputs import build_joint
from core.reliability.jackknife import Table
from core.settings import Output, Settings
from tests.core.verifying import at_random


def study_of(cells, upper):
    values = np.array(cells["vth"])
    joint = build_joint([{"type": "normal", "name": "vth", "mean": values.mean(), "std": values.std()}])
    outputs, data = (Output("y", upper=upper),), at_random(joint, lambda x: x[:, 0], 20, 0)
    model = loop.fit(joint, Settings(outputs, 20, solver="sparse"), data, basis=None, previous=None, final=True)
    return FittedStudy(joint, outputs, model.surrogates, data, Jackknife(joint, [Table.of(cells)]))


def half_width(interval):
    return (interval[1] - interval[0]) / 2


def test_independent_rows_widen_every_interval_as_theory_says():
    rows = 400
    values = np.random.default_rng(0).permutation(special.ndtri((np.arange(rows) + 0.5) / rows))
    study = study_of({"vth": values.tolist()}, upper=3.0)
    at_three_sigma = 1.96 * np.sqrt(1 / rows + 3**2 / (2 * rows))
    assert half_width(yield_of(study).sigma_interval) == pytest.approx(at_three_sigma, rel=0.25)
    assert half_width(yield_of(study).outputs["y"].sigma_interval) == pytest.approx(at_three_sigma, rel=0.25)
    limit = limits_for(study, special.ndtr(-3)).outputs["y"].upper
    assert half_width(limit.interval) == pytest.approx(at_three_sigma, rel=0.25)
    figures = statistics_of(study).outputs["y"]
    assert half_width(figures.mean_interval) == pytest.approx(1.96 / rows**0.5, rel=0.25)
    assert half_width(figures.std_interval) == pytest.approx(1.96 / (2 * rows) ** 0.5, rel=0.25)


def test_rows_of_a_few_lots_count_as_those_few():
    rng = np.random.default_rng(1)
    lots = np.repeat(np.arange(8), 50)
    values = rng.normal(size=8)[lots] + 0.2 * rng.normal(size=400)
    study = study_of({"lot": [f"L{lot}" for lot in lots], "vth": values.tolist()}, upper=3.0)
    means = values.reshape(8, 50).mean(axis=1)
    by_lots = stats.t.ppf(0.975, 7) * means.std(ddof=1) / 8**0.5
    assert half_width(statistics_of(study).outputs["y"].mean_interval) == pytest.approx(by_lots, rel=0.1)


def test_a_median_between_two_furnaces_stays_inside_both():
    rng = np.random.default_rng(0)
    lots = np.repeat(np.arange(8), 40)
    cells = {"lot": [f"L{lot}" for lot in lots], "vth": (8 * (lots % 2) + rng.standard_normal(320)).tolist()}
    furnaces = {"weights": [0.5, 0.5], "means": [[0], [8]], "covariances": [[[1]], [[1]]]}
    joint = build_joint([{"type": "gaussian_mixture", "names": ["vth"], **furnaces}])
    outputs, data = (Output("y"),), at_random(joint, lambda x: x[:, 0], 20, 0)
    model = loop.fit(joint, Settings(outputs, 20, solver="sparse"), data, basis=None, previous=None, final=True)
    study = FittedStudy(joint, outputs, model.surrogates, data, Jackknife(joint, [Table.of(cells)]))
    low, high = density_of(study).outputs["y"].quantile_intervals["0.5"]
    # Eight lots leave open which furnace makes more parts, so the median may lie in either.
    assert -2 < low < 1.5
    assert 6.5 < high < 10
