from dataclasses import replace

import numpy as np
import pytest

from benchmarks import responses
from core import loop
from core.data import Data
from core.design.variance import IntegratedVariance
from core.inputs.quadrature import Quadrature
from core.settings import Output, Settings
from core.surrogates.models.posterior import Posterior
from tests.core.fits import fit_data, measured, whole_study

RESPONSE = responses.piston()


@pytest.fixture(scope="module")
def start():
    x = RESPONSE.sample(40, 0)
    y = RESPONSE.simulate(x)
    return Data(np.arange(1, 41), x, y[:, None]), fit_data(RESPONSE.joint, x, y, final=False)


def plan(start, count, pending=None):
    data, model = start
    pending = data.x[:0] if pending is None else pending
    settings = Settings((Output("y"),), 100)
    return loop.plan(RESPONSE.joint, settings, data, basis=None, model=model, pending=pending, count=count, issued=40)


def test_the_first_points_do_not_depend_on_the_count(start):
    many = plan(start, 150)
    assert len(np.unique(many, axis=0)) == 150
    np.testing.assert_array_equal(plan(start, 7), many[:7])


def test_points_that_are_out_are_not_chosen_again(start):
    first = plan(start, 2)
    assert len(np.unique(np.vstack([first, plan(start, 2, pending=np.vstack([first, first[:1]]))]), axis=0)) == 4


def test_rank_one_updates_match_conditioning_anew(start):
    posterior, pool = (
        start[1].surrogates["y"].model.posterior,
        Quadrature.of(RESPONSE.joint, 60, np.random.default_rng(0)),
    )
    noise = posterior.kernel.noise
    planner = IntegratedVariance(posterior.covariance(pool.z, pool.z), pool.weights, np.full(60, noise))
    for index in (3, 17):
        planner.add(index)
    left = Posterior(posterior.kernel, np.vstack([posterior.z, pool.z[[3, 17]]])).covariance(pool.z, pool.z)
    gains = left**2 @ pool.weights / (left.diagonal() + noise)
    np.testing.assert_allclose(planner.gains(), gains, rtol=1e-3, atol=1e-3 * gains.max())


@pytest.mark.slow
def test_a_study_with_planned_points_beats_one_with_random_points():
    def error(design, seed):
        fit = whole_study(RESPONSE.inputs, RESPONSE.simulate, 80, design=design, seed=seed).surrogates["y"]
        return measured(RESPONSE.joint, fit, RESPONSE.simulate)[0]

    assert np.mean([error("auto", seed) for seed in range(2)]) < np.mean([error("random", seed) for seed in range(2)])


def test_a_good_model_steers_until_the_results_have_grown_or_one_surprises_it():
    joint, settings = RESPONSE.joint, Settings((Output("y"),), 100)
    x = RESPONSE.sample(60, 0)
    z = joint.standardise(x)
    y = z[:, 0] + 0.1 * z[:, 1] ** 2
    model = fit_data(joint, x[:40], y[:40], final=False)

    def steers(rows, y=y, model=model, **changes):
        data = Data(np.arange(1, 61)[rows], x[rows], y[rows, None])
        return loop.still_steers(joint, replace(settings, **changes), data, model)

    assert steers(np.s_[:56])
    assert not steers(np.s_[:57])
    assert not steers(np.s_[1:50])  # one of its own results is excluded
    for odd in (y[45] + 0.2, np.nan):
        assert not steers(np.s_[:50], np.where(np.arange(60) == 45, odd, y))
    assert not steers(np.s_[:50], goal="yield")
    assert not steers(np.s_[:50], tolerance=1e-3)
    assert not steers(np.s_[:50], outputs=(Output("added"),))
    rough = np.sin(9 * z[:, 0])
    assert not steers(np.s_[:40], rough, fit_data(joint, x[:40], rough[:40], final=False))
