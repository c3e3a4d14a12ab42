"""The Gaussian process, the classifier and the limit state, against their definitions."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from core.inputs import build_joint
from core.surrogates.fitting.gate import _propagate
from core.surrogates.models.kernels import Kernel
from core.surrogates.models.matern import PROFILES, Matern
from core.surrogates.solvers.matern import MaternSolver, _Objective
from tests.core.fits import fit_data, normals, points

JOINT = build_joint(normals(4))


@pytest.mark.parametrize(("profile", "smoothness"), [(0, 1.5), (1, 3.5)])
def test_the_profiles_are_materns(profile, smoothness):
    t = np.linspace(0.1, 8, 20)
    bessel = 2 ** (1 - smoothness) / special.gamma(smoothness) * t**smoothness * special.kv(smoothness, t)
    kernel = Matern(np.array([4.0]), np.zeros((1, 0)), PROFILES[profile])
    np.testing.assert_allclose(kernel(t[:, None] / 2, np.zeros((1, 1)))[:, 0], bessel)


def test_the_likelihood_and_its_gradient():
    rng = np.random.default_rng(0)
    z = JOINT.sample(30, rng)
    objective = _Objective(MaternSolver(JOINT, 2), z, y := np.abs(z[:, 0] - z[:, 1]) - 1)
    at = objective.start(rng.standard_normal((4, 2)))
    loss, gradient = objective(at)
    likelihood = stats.multivariate_normal(cov=objective.kernel(at).with_noise(z)).logpdf(y) + 15 * np.log(2 * np.pi)
    assert loss == pytest.approx(objective._prior(at[7:])[0] / 2 - likelihood)
    np.testing.assert_allclose(gradient, optimize.approx_fprime(at, lambda p: objective(p)[0], 1e-6), atol=5e-4)


def test_a_kink_along_a_mix_of_many_inputs_is_found():
    joint, mix = build_joint(normals(15)), np.ones(15) / 15**0.5
    x, fresh = points(joint, 120, 0), points(joint, 2000, 1)
    fit = fit_data(joint, x, np.abs(x @ mix), solver="matern", final=False).surrogates["y"]
    assert np.sqrt(np.mean((fit.predict(fresh) - np.abs(fresh @ mix)) ** 2)) < 0.02


def test_expectation_propagation_against_rejection_sampling():
    joint, rng = build_joint(normals(1)), np.random.default_rng(0)
    z, signs = np.array([[-1.5], [-0.4], [0.2], [0.9], [1.6]]), np.array([-1.0, -1, -1, 1, 1])
    kernel = Kernel(joint.correlation, np.array([4.0]), np.ones(1), 0.0, np.zeros((1, 0)), np.zeros(3), 0.3)
    draws = rng.multivariate_normal(np.zeros(5), kernel.with_noise(z), 400_000)
    agree, sites = draws * signs > 0, _propagate(kernel, z, signs)
    assert sites.log_evidence == pytest.approx(np.log(agree.all(axis=1).mean()), abs=0.1)
    assert sites.cavity[2] == pytest.approx(draws[np.delete(agree, 2, axis=1).all(axis=1), 2].mean(), abs=0.05)


@pytest.fixture(scope="module")
def jumping():
    joint = build_joint([*normals(2), {"type": "gamma", "name": "g", "shape": 1, "scale": 1}])
    x = points(joint, 90, 0)
    y = np.where(x[:, 0] > 0.6, 12 + x[:, 1], np.abs(x[:, 1]) + np.cbrt(x[:, 2]))
    model = fit_data(joint, x, y, final=False).surrogates["y"].model
    return model, joint.sample(500, np.random.default_rng(1))


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("threshold", [1.5, 7, 12])
@pytest.mark.parametrize("shift", [-2, 0, 2])
def test_a_limit_state_passes_the_threshold_where_its_model_does(jumping, sign, threshold, shift):
    model, z = jumping
    noise, state = np.random.default_rng(2).standard_normal(len(z)), model.limit_state(threshold, sign, 3.0)
    own, continuous = (sign * (each.perturbed(z, noise, shift) - threshold) > 0 for each in (model, state))
    np.testing.assert_array_equal(continuous, own)


def test_gradients_match_differences(jumping):
    model, z = jumping
    z = z[z[:, 2] > -0.9][:40]
    assert model.below.warp
    assert not model.below.polynomial
    for each in (*model.pieces, model.limit_state(1.5, -1, 3.0)):
        steps = [(each(z + 1e-5 * axis) - each(z - 1e-5 * axis)) / 2e-5 for axis in np.eye(3)]
        np.testing.assert_allclose(each.gradient(z), np.transpose(steps), atol=1e-3, rtol=1e-3)
