"""Tails of fitted models, through the whole loop."""

import numpy as np
import pytest
from scipy import optimize
from scipy.stats import norm

from benchmarks.high_sigma import run_study
from benchmarks.responses import factor_mixture
from benchmarks.sram import EXAMPLES, run_example
from core.inputs import build_joint
from core.settings import Output, Settings
from sigmaloop import load_study
from tests.core.exact_models import alike, yield_of
from tests.support.programs import require_program


def test_one_in_a_million_on_a_curved_response_of_twenty_mixture_inputs():
    spec = factor_mixture(np.zeros(20), np.ones(20), components=3, seed=0)
    slopes = np.random.default_rng(0).standard_normal(20) / 7
    means, stds = spec["means"] @ slopes, np.sqrt(spec["covariances"] @ slopes @ slopes)
    edge = optimize.brentq(lambda t: norm.sf(t, means, stds) @ spec["weights"] - 1e-6, 0, 20)
    settings = Settings((Output("y", upper=np.exp(edge / 2)),), 150, goal="yield", solver="kernel")
    answer = yield_of(run_study(build_joint([spec]), settings, lambda x: np.exp(x @ slopes / 2)))
    low, high = answer["failure_interval"]
    assert answer["failure_probability"] == pytest.approx(1e-6, rel=0.25)
    assert 3e-7 < low < 1e-6 < high < 3e-6
    assert not answer["extrapolated"]


@pytest.mark.slow
def test_a_way_to_fail_that_no_ordinary_run_shows_is_found():
    settings = Settings((Output("y", upper=5.3),), 120, goal="yield")
    evidence = run_study(alike(4), settings, lambda x: np.maximum(x[:, 0], 3 * x[:, 1] - 7.5), batch=20)
    assert yield_of(evidence)["failure_interval"][1] > norm.sf((5.3 + 7.5) / 3) > 100 * norm.sf(5.3)


def test_a_response_that_flattens_beyond_the_results_gets_a_wide_interval():
    settings = Settings((Output("y", upper=np.tanh(0.5 * 3.7)),), 100, design="random")
    answer = yield_of(run_study(alike(2), settings, lambda x: np.tanh(x @ [0.4, 0.3]), batch=100))
    assert answer["sigma_interval"][0] < 3.7 < answer["sigma_interval"][1]
    assert answer["extrapolated"]


def test_outliers_widen_the_interval_and_leave_the_estimate():
    settings = Settings((Output("y", upper=4),), 100, design="random")
    answer = yield_of(run_study(alike(3), settings, lambda x: x[:, 0] + 50 * (np.arange(100) % 40 == 7), batch=100))
    assert answer["sigma"] == pytest.approx(4, abs=0.01)
    assert 0.03 < answer["failure_interval"][1] < 0.2
    assert "3 of 100 runs were outliers" in answer["warnings"][0]


@pytest.mark.slow
def test_the_sram_example_is_near_four_and_a_half_sigma():
    require_program("ngspice")
    study = load_study(EXAMPLES / "sram")
    study.settings.update(budget=70, goal="model")
    for figures in yield_of(run_example(study))["outputs"].values():
        assert figures["sigma"] == pytest.approx(4.5, abs=0.6)
        assert figures["failed_runs"]["count"] == 0
