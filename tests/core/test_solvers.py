import numpy as np
import pytest
from scipy import optimize

from benchmarks import responses
from core import loop
from core.errors import InputError, LimitError
from core.inputs import build_joint
from core.inputs.quadrature import Quadrature
from core.settings import Output, Settings
from core.surrogates.models.kernels import Kernel
from core.surrogates.models.posterior import Posterior
from core.surrogates.solvers.interface import Entrant
from core.surrogates.solvers.polynomial_kernel import KernelSolver, _Objective
from core.surrogates.solvers.selection import select
from core.surrogates.solvers.sparse import SparseSolver
from tests.core.fits import fit_data, fit_function, measured, normals, points
from tests.support.tiers import slow

MIXTURE = [responses.factor_mixture(np.zeros(6), np.ones(6), components=2, seed=0)]


def smooth(x):
    return np.sin(0.4 * x[:, 0] - 0.3 * x[:, 1]) + 0.3 * x[:, 2] + 0.05 * x[:, 3] * x[:, 4]


def test_the_likelihood_and_its_gradient():
    joint, rng = build_joint(MIXTURE), np.random.default_rng(0)
    z = joint.sample(30, rng)
    objective = _Objective(KernelSolver(joint, 4, spread=1.2, rank=2), z, y := smooth(z))
    at = objective.start() + 0.5 * rng.standard_normal(len(objective.start()))
    loss, gradient = objective(at)
    matrix, free = objective.kernel(at).with_noise(z), at[objective.amplitudes + 1 :]
    assert loss == pytest.approx((y @ np.linalg.solve(matrix, y) + np.linalg.slogdet(matrix)[1] + free @ free) / 2)
    np.testing.assert_allclose(gradient, optimize.approx_fprime(at, lambda p: objective(p)[0], 1e-6), atol=2e-4)


def test_the_polynomial_is_the_posterior_mean():
    joint = build_joint(MIXTURE)
    z, fresh = np.split(joint.sample(60, np.random.default_rng(0)), [50])
    kernel = Kernel(joint.correlation, **KernelSolver(joint, 4, spread=1, rank=2).learn(z, y := smooth(z)))
    expected = kernel(fresh, z) @ np.linalg.solve(kernel.with_noise(z), y)
    np.testing.assert_allclose(Posterior(kernel, z).mean(y, joint.recurrence(2))(fresh), expected, atol=1e-6)
    np.testing.assert_allclose(kernel.diagonal(fresh), kernel(fresh, fresh).diagonal())


def test_held_out_predictions_never_saw_their_results():
    joint = build_joint(MIXTURE)
    z = joint.sample(40, np.random.default_rng(0))
    solvers, y = [Entrant(KernelSolver(joint, 3, spread=1.5))], smooth(z)
    before = select(solvers, z, y, quadrature=Quadrature.standard(joint), thorough=False)
    y[before.folds[0]] += 5
    after, first = (
        select(solvers, z, y, quadrature=Quadrature.standard(joint), thorough=False),
        len(before.folds[0]),
    )
    np.testing.assert_allclose(after.predicted[:first], before.predicted[:first], atol=1e-12)
    assert np.abs(after.predicted[first:] - before.predicted[first:]).max() > 0.1


def test_a_final_fit_that_strays_from_its_folds_is_not_used():
    joint = build_joint(normals(2))

    class Unlucky(SparseSolver):
        def learn(self, z, y):
            return super().learn(z, y if len(y) < 40 else z[:, 1])

    z, solver = joint.sample(40, np.random.default_rng(0)), Unlucky(joint, 3)
    selection = select([Entrant(solver)], z, z[:, 0] ** 2, quadrature=Quadrature.standard(joint), thorough=False)
    np.testing.assert_allclose(solver.fit(selection.hyperparameters, z, z[:, 0] ** 2)(z), z[:, 0] ** 2, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "most"), [("ishigami", 1e-4), ("borehole", 0.01), slow("amplifier30", 0.025), slow("leakage60", 0.06)]
)
def test_accuracy_with_an_honest_error(name, most):
    response = (responses.STANDARD | responses.CIRCUITS)[name]()
    fit = fit_function(response.inputs, response.simulate, response.budget)
    error, coverage = measured(response.joint, fit, response.simulate)
    assert error < most
    assert 0.4 < max(fit.figures.error, 1e-6) / max(error, 1e-6) < 2.5
    assert coverage > 0.85


def test_ishigami_has_its_closed_form_moments():
    response = responses.ishigami()
    fit = fit_function(response.inputs, response.simulate, 100)
    assert fit.facts["order"] > 12
    assert fit.figures.mean == pytest.approx(3.5, abs=1e-5)
    assert fit.figures.std**2 == pytest.approx(49 / 8 + np.pi**4 / 50 + np.pi**8 / 1800 + 0.5, rel=1e-5)


def test_auto_picks_cosamp_for_a_response_that_is_sparse_in_its_basis():
    joint = build_joint([responses.factor_mixture(np.zeros(18), np.ones(18), components=2, seed=0)])
    basis, rng = loop.build_basis(joint, 3), np.random.default_rng(0)
    truth = np.zeros(basis.size)
    truth[[0, 9, 17, 150, 188, 900, 1300]] = [2, 1, -1, 0.5, 0.5, 0.3, -0.3]
    z = joint.sample(150, rng)
    model = fit_data(joint, joint.unstandardise(z), basis.evaluate(z) @ truth)
    assert model.summary()["outputs"]["y"]["solver"] == "cosamp"
    found = loop.coefficients(model, joint, basis)["outputs"]["y"]
    assert found["indices"] == np.flatnonzero(truth).tolist()
    np.testing.assert_allclose(found["coefficients"], truth[found["indices"]], atol=1e-8)


@pytest.mark.parametrize("solver", ["kernel", "sparse", "cosamp"])
def test_every_solver_has_orthonormal_coefficients_that_give_its_moments(solver):
    joint = build_joint(MIXTURE)
    x = points(joint, 80, 0)
    model = fit_data(joint, x, smooth(x), solver=solver, order=3)
    fit, basis = model.surrogates["y"], loop.build_basis(joint, loop.coefficient_order(model, joint))
    values = loop.coefficients(model, joint, basis)["outputs"]["y"]["coefficients"]
    assert fit.facts["solver"] == solver
    assert (values[0], np.linalg.norm(values[1:])) == pytest.approx((fit.figures.mean, fit.figures.model_std), rel=1e-7)


def test_coefficients_too_many_for_memory_are_refused_with_the_limit():
    response = responses.leakage60()
    x = response.sample(200, 0)
    model = fit_data(response.joint, x, response.simulate(x), solver="kernel", order=5)
    with pytest.raises(LimitError, match="limit is 50,000"):
        loop.coefficient_order(model, response.joint)


def test_a_warm_start_and_storage_change_nothing():
    joint = build_joint(MIXTURE)
    x, fresh = points(joint, 53, 0), points(joint, 5, 1)
    earlier = fit_data(joint, x[:45], smooth(x[:45]), final=False)
    stored = loop.StudyModel.from_bytes(earlier.to_bytes(), joint)
    assert stored.summary() == earlier.summary()
    assert stored.predict(fresh) == earlier.predict(fresh)
    warm, cold = (fit_data(joint, x, smooth(x), previous=previous, final=False) for previous in (stored, None))
    ((key, contest),) = warm.surrogates["y"].contests.items()
    assert contest is stored.surrogates["y"].contests[key]
    assert warm.summary() == cold.summary()
    assert warm.predict(fresh) == cold.predict(fresh)


def test_far_points_are_flagged_and_get_wider_intervals():
    joint = build_joint(normals(6))
    x = points(joint, 80, 0)
    model = fit_data(joint, x, smooth(x))
    assert np.mean(model.predict(points(joint, 2000, 1))["extrapolated"]) < 0.01
    reply = model.predict(np.array([[0.0] * 6, [8.0] + [0] * 5, [3.5] * 6]))
    assert reply["extrapolated"] == [False, True, True]
    widths = np.subtract(reply["intervals"]["y"]["high"], reply["intervals"]["y"]["low"])
    assert widths[1] > 5 * widths[0]
    with pytest.raises(InputError, match=r"inputs.x1\[0\].*units"):
        model.predict(np.array([[1e9] + [0] * 5]))


def test_options_that_would_do_nothing_are_refused():
    with pytest.raises(InputError, match="sparsity"):
        loop.check_size(build_joint(normals(2)), Settings((Output("y"),), 10, solver="kernel", sparsity=3))


def test_one_high_power_of_a_normal_input_is_recovered_exactly():
    fit = fit_function(normals(2), lambda x: x[:, 0] ** 12 + x[:, 1], 100)
    mean, square = np.prod(np.arange(1.0, 12, 2)), np.prod(np.arange(1.0, 24, 2))
    assert (fit.figures.mean, fit.figures.std**2) == pytest.approx((mean, square - mean**2 + 1), rel=1e-7)


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_a_high_order_that_would_swing_in_the_tails_does_not_pass_for_accurate(seed):
    def saturating(x):
        return np.tanh(2 * x[:, 0]) + x[:, 1]

    fit = fit_function(normals(2), saturating, 100, seed=seed)
    assert fit.figures.error > measured(build_joint(normals(2)), fit, saturating, 9000)[0] / 2
    assert fit.figures.std == pytest.approx(1.279, rel=0.04)


def test_a_polynomial_that_follows_a_wave_inside_the_runs_owns_up_to_its_error_beyond_them():
    def wave(x):
        return np.sin(1.5 * x[:, 0]) + 0.5 * x[:, 1]

    fit = fit_function(normals(2), wave, 60)
    assert 0.1 > fit.figures.error > measured(build_joint(normals(2)), fit, wave, 20_000)[0] / 2
