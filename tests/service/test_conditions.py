"""Conditions over HTTP, on a response whose yield follows from a quadrature."""

import csv

import numpy as np
import pytest
from scipy import stats

from tests.support.api import StudyHandle, detail, make_spec

SHIFTS = {"ss": 0.0, "tt": -0.5, "=ff": 0.4}
CONDITIONS = [
    {"name": "corner", "values": list(SHIFTS), "kind": "corner"},
    {"name": "temp", "values": [-40, 125]},
    {"name": "vdd", "low": 1.6, "high": 2.0},
]
LIMIT = 4.0
WORST = {"corner": "=ff", "temp": -40, "vdd": 1.85}


def circuit(point):
    """The nominal part is worst when hot, but the spread is wider when cold. The supply is worst inside its range."""
    heat = (point["temp"] + 40) / 165
    y = SHIFTS[point["corner"]] + (1 - heat) * 1.4 * point["x1"] + heat * (0.6 + point["x2"])
    return {"y": y - 20 * (point["vdd"] - 1.85) ** 2, "power": point["vdd"] ** 2 * (1 + 0.1 * point["x1"])}


def failing(corner):
    cold, hot = stats.norm.sf((LIMIT - SHIFTS[corner]) / 1.4), stats.norm.sf(LIMIT - SHIFTS[corner] - 0.6)
    return cold + hot - cold * hot


@pytest.fixture(scope="module")
def study(embedded):
    with embedded.api() as api:
        study = api.create(conditions=CONDITIONS, outputs=[{"name": "y", "upper": LIMIT}, {"name": "power"}], budget=60)
        study.asked = study.run(circuit, batch=20)
        yield study


def test_one_part_must_pass_at_every_operating_condition_of_the_worst_corner(study):
    rating = study.get("/yield")
    assert rating["failure_probability"] == pytest.approx(failing("=ff"), rel=0.02)
    assert rating["failure_interval"][0] < failing("=ff") < rating["failure_interval"][1]
    assert rating["worst_condition"] == rating["outputs"]["y"]["worst_condition"] == pytest.approx(WORST)
    assert (rating["warnings"], rating["outputs"]["power"]["worst_condition"]) == ([], None)
    assert len(rating["conditions"]) >= 18
    for row in rating["conditions"]:
        nominal = circuit(row["condition"] | {"x1": 0, "x2": 0})["y"]
        std = 1.4 if row["condition"]["temp"] < 0 else 1
        assert row["sigma"] == pytest.approx((LIMIT - nominal) / std, abs=0.03)
        assert (row["outputs"]["y"]["mean"], row["outputs"]["y"]["std"]) == pytest.approx((nominal, std), abs=0.02)
    assert study.get("/yield", at="corner=tt")["failure_probability"] == pytest.approx(failing("tt"), rel=0.02)


def test_runs_gather_at_the_conditions_that_are_worst_at_the_limit(study):
    late = [point["inputs"] for point in study.asked[20:]]
    worst = [point["temp"] for point in late if point["corner"] == "=ff"]
    # Spread evenly, a third would be at this corner and a sixth cold there. Hot fails a quarter as often as cold.
    assert len(worst) > 2 * len(late) / 3
    assert worst.count(-40) > len(late) / 4


def test_other_answers_default_to_the_worst_condition_and_take_another(study):
    worst = study.get("/statistics")["outputs"]["y"]
    assert (worst["mean"], worst["std"]) == pytest.approx((0.4, 1.4), abs=0.01)
    assert worst["condition"] == pytest.approx(WORST)
    hot = study.get("/sensitivity", at=["temp=125", "corner=ss", "vdd=1.6"])["outputs"]["y"]
    assert hot["shapley"] == pytest.approx({"x1": 0, "x2": 1}, abs=0.01)
    assert hot["condition"] == {"corner": "ss", "temp": 125, "vdd": 1.6}
    corner = study.get("/corners")["outputs"]["y"]["upper_limit"]["inputs"]
    assert corner == pytest.approx(WORST | {"x1": 3.6 / 1.4, "x2": 0}, abs=0.01)
    for at, cause in (("temp=27", "takes -40, 125"), ("vdd=3", "takes 1.6 to 2"), ("heat=1", "one of corner, temp")):
        assert cause in detail(study.api.settled("GET", f"{study.path}/density", params={"at": at}), 422)


def test_names_stay_names_in_predictions_exports_and_tables(study):
    points = {"x1": [1, 0], "x2": [0, 2], "corner": ["tt", "=ff"], "temp": [-40, 125], "vdd": [1.6, 2.0]}
    truth = [circuit({name: values[row] for name, values in points.items()})["y"] for row in (0, 1)]
    predicted = study.post("/predict", {"inputs": points})
    assert (predicted["outputs"]["y"], predicted["extrapolated"]) == (pytest.approx(truth), [False, False])
    exported = {}
    exec(study.api.settled("GET", f"{study.path}/export").text, exported)
    assert exported["predict"](points)["y"] == pytest.approx(truth)
    for name, values, cause in (("corner", ["tt", "fs"], "[1]: expected one of"), ("temp", ["a", "b"], "a number")):
        reply = study.api.post(f"{study.path}/predict", json={"inputs": points | {name: values}})
        assert cause in detail(reply, 422)
    other = study.api.create(conditions=CONDITIONS)
    table = study.api.post(f"{other.path}/ask", params={"count": 8}, headers={"Accept": "text/csv"}).text
    assert {row["corner"] for row in csv.DictReader(table.splitlines())} == {"ss", "tt", "'=ff"}


def test_a_verification_measures_each_corner_and_travels_in_an_archive(study):
    study.post("/verification", {"budget": 150})
    study.run(circuit, batch=64)
    found = study.get("/verification")
    assert found["failure_probability"] == pytest.approx(failing("=ff"), rel=0.05)
    assert (found["worst_condition"], found["findings"][0]["code"]) == ({"corner": "=ff"}, "search_incomplete")
    assert sum(corner["runs"] for corner in found["corners"]) == found["runs"]
    for corner in found["corners"]:
        assert corner["interval"][0] < failing(corner["condition"]["corner"]) < corner["interval"][1]
    moved = StudyHandle(study.api, study.api.call("POST", "/v1/studies/import?name=pvt", study.get("/archive"))["id"])
    moved.wait_for("finished")
    assert moved.get("/verification") == found


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"conditions": [{"name": "x1", "values": [1, 2]}]}, "'x1' is used 2 times"),
        ({"conditions": [{"name": "y", "values": [1, 2]}]}, "also the name of an input"),
        ({"conditions": [{"name": "t", "values": [1, "a"]}]}, "numbers, or of 1 to 32 names"),
        ({"conditions": [{"name": "t", "values": ["a", "a"]}]}, "must all differ"),
        ({"conditions": [{"name": "t", "low": 2, "high": 1}]}, "must be below high"),
        ({"conditions": [{"name": "t"}]}, "conditions[0]"),
        ({"conditions": [{"name": f"t{i}", "low": 0, "high": 1} for i in range(8)]}, "6,561 combinations"),
        ({"variables": [{"name": "w", "low": 1, "high": 2, "start": 3}]}, "variables[0].start: w takes 1 to 2"),
        ({"conditions": CONDITIONS, "solver": "cosamp"}, "no condition or variable with more than two names"),
        ({"optimize": {}}, "nothing to choose"),
        ({"variables": [{"name": "w", "values": [1, 2]}], "optimize": {}}, "needs a lower or an upper limit"),
        ({"variables": [{"name": "w", "values": [1, 2]}], "optimize": {"minimize": "z"}}, "no output 'z'"),
    ],
)
def test_a_bad_spec_is_refused_with_its_cause(embedded_api, fields, cause):
    assert cause in detail(embedded_api.post("/v1/studies", json=make_spec(**fields)), 422)


def test_a_condition_at_which_the_simulation_breaks_down_has_no_yield(embedded_api):
    study = embedded_api.create(conditions=CONDITIONS[:2], outputs=[{"name": "y", "upper": 9}], budget=48)
    corners, temps = np.repeat(list(SHIFTS), 16).tolist(), [-40, 125] * 24
    x1, x2 = np.random.default_rng(0).standard_normal((2, 48)).tolist()
    y = [None if (corner, temp) == ("tt", 125) else x for corner, temp, x in zip(corners, temps, x1, strict=True)]
    study.post("/samples", {"inputs": {"x1": x1, "x2": x2, "corner": corners, "temp": temps}, "outputs": {"y": y}})
    rating = study.get("/yield")
    assert (rating["yield"], rating["worst_condition"]) == (pytest.approx(0, abs=0.01), {"corner": "tt", "temp": 125})
    assert study.get("/yield", at="corner=ss")["yield"] > 0.999
