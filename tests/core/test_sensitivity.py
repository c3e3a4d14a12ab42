"""Shapley effects, ANCOVA shares and Sobol indices of given polynomials, against their definitions."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from core.errors import InputError
from core.inputs import build_joint
from core.inputs.recurrence import normal_rule
from tests.core.exact_models import alike, correlated, polynomial, sensitivity_of, study_of, weighted_sum


def causes(joint, model, sets=None):
    return sensitivity_of(study_of(joint, model), sets)["outputs"]["y"]


def column(found, key="shapley"):
    return np.array(list(found[key].values()))


def shapley_by_definition(explained, count):
    """`explained` gives Var E[y | a list of players]."""
    shares = np.zeros(count)
    for size in range(1, count + 1):
        for known in map(list, itertools.combinations(range(count), size)):
            value = explained(known) / count
            shares -= value / math.comb(count - 1, size) if size < count else 0
            shares[known] += value / math.comb(count - 1, size - 1)
            shares[known] += value / math.comb(count - 1, size) if size < count else 0
    return shares / shares.sum()


def linear_explained(covariance, slopes, known):
    shared = (covariance @ slopes)[known]
    return shared @ np.linalg.solve(covariance[np.ix_(known, known)], shared)


def random_correlation(size, rng):
    return np.corrcoef(rng.standard_normal((size, size + 2)))


@pytest.mark.parametrize(("size", "tolerance"), [(2, 1e-9), (5, 1e-9), (10, 3e-3)])
def test_a_linear_output_of_correlated_normals(size, tolerance):
    rng = np.random.default_rng(size)
    covariance, slopes = random_correlation(size, rng), rng.standard_normal(size)
    joint = correlated(covariance)
    found = causes(joint, weighted_sum(joint, slopes))
    truth = shapley_by_definition(lambda known: linear_explained(covariance, slopes, known), size)
    variance = slopes @ covariance @ slopes
    assert column(found) == pytest.approx(truth, abs=tolerance)
    assert np.all(np.abs(column(found) - truth) <= 5 * column(found, "shapley_error") + 1e-9)
    assert column(found, "ancova") == pytest.approx(slopes * (covariance @ slopes) / variance)
    assert column(found, "ancova_uncorrelated") == pytest.approx(slopes**2 / variance)


def test_a_set_is_one_player():
    rng = np.random.default_rng(0)
    covariance, slopes = random_correlation(6, rng), rng.standard_normal(6)
    joint, members = correlated(covariance), [[0, 4], [1, 2, 5], [3]]
    found = causes(joint, weighted_sum(joint, slopes), {"m1": ["x1", "x5"], "m2": ["x2", "x3", "x6"]})
    truth = shapley_by_definition(
        lambda known: linear_explained(covariance, slopes, [i for k in known for i in members[k]]), 3
    )
    assert found["shapley"] == pytest.approx(dict(zip(["m1", "m2", "x4"], truth, strict=True)))


@pytest.mark.parametrize("curvature", [0, 0.6])
def test_a_mixture_against_quadrature(curvature):
    weights, means = [0.7, 0.3], [[0, 0, 0], [2, -1, 1]]
    covariances = [[[1, 0.6, 0], [0.6, 1, 0.3], [0, 0.3, 1]], [[0.5, -0.3, 0.1], [-0.3, 1, 0], [0.1, 0, 0.6]]]
    spec = {"names": ["a", "b", "c"], "weights": weights, "means": means, "covariances": covariances}
    joint = build_joint([{"type": "gaussian_mixture", **spec}])
    model = polynomial(joint, [1, 0.5, 0], directions=[[0.5, 0, 1]], ridges=[[curvature]])
    grid = np.stack(np.meshgrid(*[np.linspace(-7, 7, 57)] * 3, indexing="ij"), axis=-1)
    mass = sum(
        w * stats.multivariate_normal(m, c).pdf(grid) for w, m, c in zip(weights, means, covariances, strict=True)
    )
    mass /= mass.sum()
    values = model(joint.standardise(grid.reshape(-1, 3))).reshape(mass.shape)
    values -= np.sum(mass * values)

    def explained(known):
        others = tuple({0, 1, 2} - set(known))
        return np.sum(np.sum(mass * values, axis=others) ** 2 / mass.sum(axis=others))

    found = causes(joint, model)
    assert column(found) == pytest.approx(shapley_by_definition(explained, 3), abs=4e-3)
    marginals = [mass.sum(axis=tuple({0, 1, 2} - {i}), keepdims=True) for i in range(3)]
    effects = [
        np.sum(values * math.prod(marginals) / marginals[i], axis=tuple({0, 1, 2} - {i}), keepdims=True)
        for i in range(3)
    ]
    ancova = [np.sum(mass * values * effect) / explained([0, 1, 2]) for effect in effects]
    assert column(found, "ancova") == pytest.approx(ancova, abs=3e-3)


def test_a_copula_against_quadrature():
    marginals = [
        {"type": "lognormal", "name": "a", "mean": 1, "std": 0.5},
        {"type": "uniform", "name": "b", "low": 0, "high": 1},
    ]
    joint = build_joint([{"type": "copula", "marginals": marginals, "correlation": [[1, 0.7], [0.7, 1]]}])
    model, (nodes, weights) = polynomial(joint, [1, -0.5]), normal_rule(60)

    def explained(known):
        first, other = np.repeat(nodes, 60), 0.7 * np.repeat(nodes, 60) + 0.51**0.5 * np.tile(nodes, 60)
        values = model(joint.from_latent(np.column_stack([other, first] if known == [1] else [first, other])))
        table = values.reshape(60, 60)
        return weights @ (table**2 @ weights if len(known) == 2 else (table @ weights) ** 2)

    assert column(causes(joint, model)) == pytest.approx(shapley_by_definition(explained, 2), abs=4e-3)


def test_products_of_independent_inputs_are_shared_exactly():
    joint = alike(4, "gamma", shape=3, scale=1)
    model = polynomial(joint, [1, 0, 0, 0], terms={((1, 2),): 2, ((0, 1), (1, 3), (2, 1)): 3**0.5})
    found = causes(joint, model)
    assert column(found) == pytest.approx(np.array([2, 5, 1, 0]) / 8)
    assert [(each["first"], each["total"]) for each in found["sobol"]] == pytest.approx(
        np.array([[1, 4], [4, 7], [0, 3], [0, 0]]) / 8
    )
    assert found["ancova_interactions"] == pytest.approx(3 / 8)


def test_sobol_indices_are_given_for_whole_groups():
    pair = {"type": "multivariate_normal", "names": ["a", "b"], "mean": [0, 0], "covariance": [[1, 0.5], [0.5, 1]]}
    joint = build_joint([pair, *({"type": "normal", "name": name, "mean": 0, "std": 1} for name in "cd")])
    model = polynomial(joint, [1, 1, 0, 1], terms={((0, 1), (2, 1)): 2})
    found = causes(joint, model)["sobol"]
    assert [each["inputs"] for each in found] == [["a", "b"], ["c"], ["d"]]
    assert [(each["first"], each["total"]) for each in found] == pytest.approx(
        np.array([[3, 7], [0, 4], [1, 1]]) / 8, abs=5e-3
    )
    assert [each["inputs"] for each in causes(joint, model, {"set": ["b", "d"]})["sobol"]] == [["a", "b", "d"], ["c"]]


def test_a_thousand_inputs_with_interactions():
    joint, direction = alike(1000), 1 / np.arange(1, 1001)
    direction /= np.linalg.norm(direction)
    slopes = direction[::-1]
    # 0.2·(t³ − 3t) has variance 0.24, of which input i has the share direction[i]².
    found = causes(joint, polynomial(joint, slopes - 0.6 * direction, directions=[direction], ridges=[[0, 0.2]]))
    truth = (slopes**2 + 0.24 * direction**2) / 1.24
    assert column(found) == pytest.approx(truth, abs=0.03)
    assert np.mean(np.abs(column(found) - truth) <= 4 * column(found, "shapley_error") + 1e-5) > 0.95


@pytest.mark.parametrize(
    ("sets", "cause"),
    [
        ({"a": ["x9"]}, "no input 'x9'"),
        ({"a": ["x1"], "b": ["x1", "x2"]}, "'x1' is also in 'a'"),
        ({"a": []}, "at least one"),
        ({"x2": ["x1"]}, "name of an input"),
    ],
)
def test_bad_sets_are_named(sets, cause):
    joint = alike(2)
    with pytest.raises(InputError, match=cause):
        causes(joint, weighted_sum(joint), sets)
