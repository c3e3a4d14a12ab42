"""Verification over HTTP: its life, its faults, and what it belongs to."""

import random
from statistics import NormalDist

import pytest

from tests.support.api import StudyHandle, detail, linear

# `linear` has mean 3 and variance 5.
LIMIT = 3 + 3.5 * 5**0.5
TRUTH = NormalDist().cdf(-3.5)


def finished(api, **fields):
    study = api.create(**{"outputs": [{"name": "y", "upper": LIMIT}], "solver": "sparse"} | fields)
    study.run()
    return study


def codes(answer):
    return [finding["code"] for finding in answer["findings"]]


def test_a_farm_verifies_in_any_order_and_the_verdict_belongs_to_its_limits(api):
    study = finished(api, lease_seconds=0.5)
    assert "has not been verified" in detail(api.get(f"{study.path}/verification"), 404)
    assert study.get("/yield")["verified"] is False
    started = study.post("/verification", {"budget": 200, "sigma": 3})
    assert (started["state"], started["verdict"], study.get()["state"]) == ("running", "undecided", "running")
    assert study.post("/verification", {"budget": 200, "sigma": 3})["budget"] == 200

    # Some points are lost with their runner, and the others come back in any order.
    points = study.ask(30)
    random.Random(0).shuffle(points)
    study.tell(points[5:])
    assert study.get("/verification")["failure_probability"] is None
    study.run(batch=64)
    found = study.get("/verification")
    assert (found["state"], found["verdict"], found["warnings"]) == ("finished", "pass", [])
    assert found["runs"] == study.get()["progress"]["results"] - 20 < 200
    assert found["failure_probability"] == pytest.approx(TRUTH, rel=0.03)
    assert found["failure_interval"][0] < TRUTH < found["failure_interval"][1] < found["target"]["failure_probability"]
    assert found["outputs"]["y"]["interval"] == found["failure_interval"]
    assert study.get(f"/samples/{found['failures'][0]}")["outputs"]["y"] > LIMIT
    assert 20 < study.get("/model")["samples"] == 20 + found["runs"] - sum(far_runs(study))
    rating = study.get("/yield")
    assert (rating["verified"], rating["verification"]["verdict"]) == (True, "pass")

    moved = StudyHandle(api, api.call("POST", f"/v1/studies/import?name=moved-{study.id}", study.get("/archive"))["id"])
    moved.wait_for("finished")
    assert moved.get("/verification") == found

    study.patch(outputs=[{"name": "y", "upper": LIMIT - 2}])
    stale = study.get("/verification")
    assert (stale["state"], stale["verdict"], codes(stale)) == ("stale", None, ["stale"])
    assert study.get("/yield")["verified"] is False
    study.patch(outputs=[{"name": "y", "upper": LIMIT}])
    assert study.get("/verification") == found
    study.patch(outputs=[{"name": "y", "upper": LIMIT - 2}])
    assert study.post("/verification", {"budget": 200, "sigma": 3})["runs"] == 0
    study.run(batch=64)
    assert study.get("/verification")["verdict"] == "fail"


def far_runs(study):
    return [stage["hunts"] + stage["probes"] for stage in study.get("/archive")["verification"]["stages"]]


def test_a_failed_simulation_counts_until_it_is_excluded_and_simulated_again(embedded_api):
    study = finished(embedded_api)
    study.post("/verification", {"budget": 120, "yield": 0.995})
    first = study.ask(200)
    # A search run, and so well clear of the limit.
    study.tell(first[-1:], lambda _: None)
    study.tell(first[:-1])
    study.run(batch=64)
    found = study.get("/verification")
    assert first[-1]["id"] in found["failures"]
    assert found["verdict"] == "undecided"
    assert "scattered_failures" in codes(found)
    embedded_api.call("PATCH", f"{study.path}/samples/{first[-1]['id']}", {"excluded": True})
    study.wait_for("finished")
    found = study.get("/verification")
    assert (found["verdict"], codes(found)[0], found["missing_runs"]) == (
        "undecided",
        "excluded_runs",
        [first[-1]["id"]],
    )
    study.post("/verification", {"budget": 300, "yield": 0.995})
    assert study.run(batch=64)[0]["inputs"] == first[-1]["inputs"]
    found = study.get("/verification")
    assert (found["verdict"], codes(found)) == ("pass", [])


def test_a_stop_ends_it_and_a_new_request_goes_on(embedded_api):
    study = finished(embedded_api, uncontrolled_variation="the deck draws")
    study.post("/verification", {"budget": 100, "sigma": 2.5})
    study.tell(study.ask(5))
    study.post("/stop")
    study.wait_for("finished")
    found = study.get("/verification")
    assert (found["state"], found["verdict"], found["failure_probability"]) == ("finished", "undecided", None)
    assert len(found["missing_runs"]) == found["runs"] - 5
    assert study.post("/verification", {"budget": 100, "sigma": 2.5})["budget"] == found["runs"] + 100
    study.run(batch=64)
    found = study.get("/verification")
    assert found["failure_interval"][1] < found["target"]["failure_probability"]
    assert (found["verdict"], codes(found)) == ("undecided", ["uncontrolled_variation"])


def test_imported_chips_that_fail_undo_a_pass_and_the_next_stages_measure_them(embedded_api):
    def broken(point):
        return {"y": 99.0} if abs(point["x1"] - 0.5) < 0.1 else linear(point)

    study, rng = finished(embedded_api, order=1), random.Random(0)
    study.post("/verification", {"budget": 200, "sigma": 3})
    study.run(batch=64)
    assert study.get("/verification")["verdict"] == "pass"
    chips = [{"x1": rng.gauss(0, 1), "x2": rng.gauss(0, 1)} for _ in range(150)]
    inputs = {name: [chip[name] for chip in chips] for name in chips[0]}
    study.post("/samples", {"inputs": inputs, "outputs": {"y": [broken(chip)["y"] for chip in chips]}})
    assert study.get("/verification")["verdict"] == "undecided"
    study.wait_for("finished")
    found, truth = study.get("/verification"), NormalDist().cdf(0.6) - NormalDist().cdf(0.4)
    assert (found["verdict"], found["newer_results"]) == ("undecided", 150)
    assert found["failure_probability"] == pytest.approx(truth, rel=0.6)
    study.post("/verification", {"budget": 200, "sigma": 3})
    study.run(broken, batch=64)
    assert study.get("/verification")["verdict"] == "fail"


def test_a_model_that_the_simulator_contradicts_says_so(embedded_api):
    def broken(point):
        return {"y": 99.0} if point["x1"] < -2.5 else linear(point)

    study = finished(embedded_api, order=1, design="random")
    study.post("/verification", {"budget": 200})
    study.run(broken, batch=64)
    found, rating = study.get("/verification"), study.get("/yield")
    assert found["verdict"] is None
    assert found["failure_interval"][0] < TRUTH + NormalDist().cdf(-2.5) < found["failure_interval"][1]
    assert not rating["verified"] or rating["failure_probability"] > found["failure_interval"][0]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"budget": 5}, "budget"),
        ({"sigma": 3, "yield": 0.99}, "give only one"),
        ({"yield": 99.9}, "yield"),
        ({}, "nothing to verify"),
    ],
)
def test_a_wrong_request_is_refused(embedded_api, body, cause):
    study = embedded_api.create()
    assert cause in detail(embedded_api.post(f"{study.path}/verification", json=body), 422)
