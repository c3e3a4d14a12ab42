from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from core.errors import LimitError
from core.inputs import build_joint
from core.paper.basis import build_basis
from core.paper.cosamp import solve_cosamp
from core.paper.criteria import OutputFit
from core.paper.design import initial_points, next_points
from core.paper.planning import check_design_size, plan_paper
from core.settings import Output, Settings

DESIGNS = ["d-optimal", "r-optimal", "e-optimal", "hybrid"]
JOINT = build_joint(
    [
        {"type": "multivariate_normal", "names": ["a", "b"], "mean": [0, 0], "covariance": [[1, 0.6], [0.6, 1]]},
        {"type": "uniform", "name": "c", "low": 0, "high": 1},
        {"type": "gamma", "name": "d", "shape": 4, "scale": 1},
    ]
)
BASIS = build_basis(JOINT, 3)
SETTINGS = Settings((Output("y"),), budget=60, candidates=80)
NONE = np.zeros((0, JOINT.size))


def sample(count, seed):
    return JOINT.sample(count, np.random.default_rng(seed))


def fit_on(z, support=(0, 1, 3, 7, 12, 30)):
    return OutputFit(np.array(support), z, np.sin(7 * z[:, 0]))


def choose(design, pool, taken, fits, count):
    return next_points(design, BASIS, pool, taken, fits, count, np.random.default_rng(0)).tolist()


def brute_force(score, supports, pool, taken, count):
    """Greedy choice with every candidate's matrix formed and scored afresh."""
    chosen = []
    for turn in range(len(taken), len(taken) + count):
        support = supports[turn % len(supports)]
        known, rows = (BASIS.evaluate(z)[:, support] for z in (np.vstack([taken, pool[chosen]]), pool))
        scores = np.array([score(np.vstack([known, row])) for row in rows])
        scores[chosen] = -np.inf
        chosen.append(int(scores.argmax()))
    return chosen


def determinant(phi):
    return np.linalg.slogdet(phi.T @ phi)[1]


def isometry(phi):
    return -np.linalg.norm(phi.T @ phi / len(phi) - np.eye(phi.shape[1]), 2)


def test_initial_points_are_the_pivots_of_lapacks_qr():
    pool = sample(200, 0)
    pivots = linalg.qr(BASIS.evaluate(pool).T, pivoting=True, mode="r")[1]
    assert initial_points(BASIS, pool, NONE, 30).tolist() == pivots[:30].tolist()


def test_initial_points_go_on_from_those_taken_and_past_the_rank():
    pool = sample(200, 0)
    whole = initial_points(BASIS, pool, NONE, 45)
    assert initial_points(BASIS, pool, pool[whole[:12]], 20).tolist() == whole[12:32].tolist()
    rest = np.delete(pool, whole[: BASIS.size], axis=0)
    expected = brute_force(determinant, [np.arange(BASIS.size)], rest, pool[whole[: BASIS.size]], 10)
    np.testing.assert_array_equal(pool[whole[BASIS.size :]], rest[expected])


@pytest.mark.parametrize(("design", "score"), [("d-optimal", determinant), ("r-optimal", isometry)])
@pytest.mark.parametrize("outputs", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_updates_choose_what_brute_force_chooses(design, score, outputs, seed):
    pool, taken = sample(60, seed), sample(25, 100 + seed)
    fits = [fit_on(taken[:18]), fit_on(taken[:20], (0, 2, 4, 9))][:outputs]  # the other points are still out
    assert choose(design, pool, taken, fits, 8) == brute_force(score, [fit.support for fit in fits], pool, taken, 8)


def test_e_optimal_goes_where_residuals_are_large_even_if_they_cancel():
    pool, taken = sample(400, 0), sample(120, 1)
    residuals = np.where(taken[:, 0] > 0.5, (-1.0) ** np.arange(120), 0.05)
    chosen = pool[choose("e-optimal", pool, taken, [OutputFit(np.arange(3), taken, residuals)], 12)]
    assert chosen[:, 0].mean() > 0.7
    assert chosen[:, 1:].std(axis=0).min() > 0.4  # a batch spreads over several clusters


def test_hybrid_takes_each_rule_in_turn():
    pool = sample(100, 0)
    for count, design in enumerate(["d-optimal", "r-optimal", "e-optimal"], start=30):
        taken = sample(count, 1)
        assert choose("hybrid", pool, taken, [fit_on(taken)], 1) == choose(design, pool, taken, [fit_on(taken)], 1)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("known", [0, 10, 30])
def test_plans_are_ranked_repeatable_and_new(design, known):
    settings, taken = replace(SETTINGS, design=design), sample(known, 99)
    fits = [fit_on(taken)] if known else []
    long = plan_paper(JOINT, settings, BASIS, taken, fits, 100, known)  # more than one pool holds
    assert len(np.unique(np.vstack([taken, long]), axis=0)) == known + 100
    for count in (0, 1, 13, 33):
        np.testing.assert_allclose(plan_paper(JOINT, settings, BASIS, taken, fits, count, known), long[:count])
    for other, issued in ((replace(settings, seed=1), known), (settings, known + 1)):
        assert not np.isin(plan_paper(JOINT, other, BASIS, taken, fits, 5, issued), long).any()


@pytest.mark.parametrize("design", DESIGNS)
def test_one_candidate_one_result_and_a_constant_output(design):
    taken = sample(25, 0)
    fits = [OutputFit(np.zeros(1, dtype=int), taken[:1], np.zeros(1))]
    for candidates in (1, 50):
        z = plan_paper(JOINT, replace(SETTINGS, design=design, candidates=candidates), BASIS, taken, fits, 4, 25)
        assert len(np.unique(z, axis=0)) == 4


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("fitted", [False, True])
def test_an_imported_point_in_the_wrong_units_does_not_stop_the_plan(design, fitted):
    taken = np.vstack([sample(25, 0), [1e200, -np.inf, 0, 1e9]])
    z = plan_paper(JOINT, replace(SETTINGS, design=design), BASIS, taken, [fit_on(taken[:25])] * fitted, 12, 25)
    assert len(np.unique(z, axis=0)) == 12
    assert np.abs(z).max() < 10


@pytest.mark.parametrize("design", DESIGNS)
def test_the_loop_learns_two_outputs_with_points_still_out(design):
    def simulate(z):
        return np.array([z[:, 0] * z[:, 2] + z[:, 3] ** 3, np.exp(0.1 * z[:, 1] - 0.2 * z[:, 2])])

    settings, taken, fits = replace(SETTINGS, design=design), NONE, []
    while len(taken) < settings.budget:
        taken = np.vstack([taken, plan_paper(JOINT, settings, BASIS, taken, fits, 10, len(taken))])
        z = taken[:-4]
        phi, results = BASIS.evaluate(z), simulate(z)
        solutions = [solve_cosamp(phi, y, sparsity="auto", orders=BASIS.orders) for y in results]
        fits = [OutputFit(s.support, z, phi @ s.coefficients - y) for s, y in zip(solutions, results, strict=True)]
    fresh = sample(2000, 5)
    for solution, y, limit in zip(solutions, simulate(fresh), (1e-10, 5e-3), strict=True):
        assert np.sqrt(np.mean((BASIS.evaluate(fresh) @ solution.coefficients - y) ** 2)) < limit * y.std()


def test_too_many_points_for_the_basis_are_refused_with_the_limit():
    check_design_size(replace(SETTINGS, budget=400, candidates=None), 50_000)
    with pytest.raises(LimitError, match="the limit is 2,000"):
        check_design_size(replace(SETTINGS, budget=3000), 20_000)
