"""Sizing over HTTP, on a pair whose optimum is known in closed form."""

import math
from statistics import NormalDist

import pytest

from tests.support.api import detail

VARIABLES = [{"name": "a", "low": 1, "high": 30, "start": 2}, {"name": "b", "low": 1, "high": 30, "start": 2}]
OUTPUTS = [{"name": "offset", "lower": -3, "upper": 3}, {"name": "area"}]


def pair(point):
    """Pelgrom's law for two devices."""
    offset = 2 * point["x1"] / math.sqrt(point["a"]) + point["x2"] / math.sqrt(point["b"])
    return {"offset": offset, "area": point["a"] + point["b"]}


def true_sigma(design):
    return -NormalDist().inv_cdf(2 * NormalDist().cdf(-3 / math.sqrt(4 / design["a"] + 1 / design["b"])))


def least_area(sigma):
    """By Lagrange's method the areas are as 2 to 1, and their sum is 9 over the variance that the limits allow."""
    return NormalDist().inv_cdf(NormalDist().cdf(-sigma) / 2) ** 2


@pytest.fixture(scope="module")
def study(embedded):
    with embedded.api() as api:
        study = api.create(variables=VARIABLES, outputs=OUTPUTS, optimize={"minimize": "area"}, budget=72)
        assert "still moving" in detail(api.post(f"{study.path}/verification", json={}), 409)
        study.asked = study.run(pair, batch=24)
        yield study


def test_the_least_area_at_three_sigma(study):
    found = study.get("/optimum")
    assert (found["feasible"], found["warnings"], found["at_bounds"]) == (True, [], {})
    assert found["objective"] == pytest.approx(least_area(3), rel=0.01)
    assert true_sigma(found["variables"]) == pytest.approx(3, abs=0.02)
    assert found["outputs"]["offset"]["binding"] == ["lower", "upper"]
    assert found["start"]["sigma"] == pytest.approx(true_sigma({"a": 2, "b": 2}), abs=0.1)
    assert [row["sigma"] for row in found["trade_off"]] == [2, 2.5, 3, 3.5, 4]
    for row in found["trade_off"]:
        assert row["objective"] == pytest.approx(least_area(row["sigma"]), rel=0.04)
    late = [point["inputs"]["a"] for point in study.asked[-24:]]
    assert sum(abs(a / found["variables"]["a"] - 1) < 0.3 for a in late) > 16


def test_other_answers_default_to_the_optimum(study):
    best, rating = study.get("/optimum"), study.get("/yield")
    assert (rating["variables"], rating["yield"]) == (best["variables"], best["yield"])
    larger = study.get("/statistics", at="a=8")
    assert larger["variables"] == best["variables"] | {"a": 8}
    assert larger["outputs"]["offset"]["std"] == pytest.approx(math.sqrt(0.5 + 1 / best["variables"]["b"]), rel=0.01)


@pytest.mark.slow
def test_a_corner_keeps_its_check_when_the_optimum_moves(study):
    queued = study.post("/corners", {"sigma": 3})
    study.run(pair)
    after = study.get("/corners")
    assert after["variables"] != queued["variables"]
    check = after["outputs"]["offset"]["high"]["check"]
    assert check["id"] == queued["outputs"]["offset"]["high"]["check"]["id"]
    assert check["simulated"] == pytest.approx(check["predicted"], rel=0.02)
    assert study.get("/corners", at=["a=8", "b=8"])["outputs"]["offset"]["high"]["check"] is None


@pytest.mark.slow
def test_the_optimum_is_verified_at_its_own_sizes(study):
    design = study.get("/optimum")["variables"]
    assert study.post("/verification", {"budget": 40})["variables"] == design
    runs = study.run(pair, batch=40)
    assert all(design.items() <= run["inputs"].items() for run in runs)
    assert study.get("/verification")["sigma"] == pytest.approx(true_sigma(design), abs=0.05)
    after = study.get("/optimum")
    assert (after["variables"], after["verified"]) == (design, True)


def test_a_target_out_of_reach_gives_the_nearest_design(study):
    study.patch(optimize={"minimize": "area", "sigma": 7}, outputs=[{"name": "offset", "lower": -2, "upper": 2}])
    found = study.get("/optimum")
    assert (found["feasible"], found["findings"][0]["code"]) == (False, "infeasible")
    assert (found["variables"], found["at_bounds"]) == ({"a": 30, "b": 30}, {"a": "high", "b": "high"})
    study.patch(optimize=None)
    assert "no optimum" in detail(study.api.get(f"{study.path}/optimum"), 422)
    assert study.get("/yield")["variables"] == {"a": 2, "b": 2}
