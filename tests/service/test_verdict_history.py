"""Verdicts over time: other limits, newer results and archives."""

import math
from statistics import NormalDist

import pytest

from tests.support.api import StudyHandle, detail, linear

# `linear` has mean 3 and variance 5, so these lie 2 and 3.5 sigma out.
TIGHT, LOOSE = (3 + sigma * math.sqrt(5) for sigma in (2, 3.5))
REQUEST = {"budget": 200, "sigma": 2.5}


def limited(api, upper):
    study = api.create(outputs=[{"name": "y", "upper": upper}], solver="sparse", order=1, design="random")
    study.run(batch=20)
    return study


def verify(study, simulate=linear, **request):
    study.post("/verification", REQUEST | request)
    study.run(simulate, batch=200)
    return study.get("/verification")


def set_limit(study, upper):
    study.patch(outputs=[{"name": "y", "upper": upper}])
    return study.get("/verification")


def codes(answer):
    return [finding["code"] for finding in answer["findings"]]


def test_each_set_of_limits_keeps_its_own_verdict(api):
    study = limited(api, TIGHT)
    failed = verify(study)
    assert (failed["verdict"], failed["earlier"], failed["newer_results"]) == ("fail", [], 0)
    assert failed["interval"][0] < NormalDist().cdf(2) < failed["interval"][1]
    assert failed["yield"] == pytest.approx(NormalDist().cdf(2), abs=0.01)

    assert set_limit(study, LOOSE)["state"] == "stale"
    passed = verify(study)
    [earlier] = passed["earlier"]
    assert (passed["verdict"], earlier["verdict"], earlier["runs"]) == ("pass", "fail", failed["runs"])
    assert earlier["limits"] == {"y": {"lower": None, "upper": TIGHT}}

    back = set_limit(study, TIGHT)
    assert (back["state"], back["verdict"], back["runs"]) == ("finished", "fail", failed["runs"])
    assert back["yield"] == pytest.approx(failed["yield"], abs=0.005)
    assert (back["newer_results"], back["earlier"][0]["verdict"]) == (passed["runs"], "pass")
    assert study.get("/yield")["verification"]["interval"] == back["interval"]

    archive = study.get("/archive")
    kept = [archive["verification"], *archive["earlier_verifications"]]
    assert [each["limits"][0]["upper"] for each in kept] == [TIGHT, LOOSE]
    far = [sum(batch["far"] for batch in each["drawn"]) for each in kept]
    assert min(far) > 0
    assert study.get("/model")["samples"] == len(archive["samples"]) - sum(far)
    moved = StudyHandle(api, api.call("POST", f"/v1/studies/import?name=moved-{study.id}", archive)["id"])
    moved.wait_for("finished")
    assert moved.get("/verification") == back
    twice = archive | {"earlier_verifications": kept[:1]}
    assert "same limits" in detail(api.post("/v1/studies/import?name=twice", json=twice), 422)

    resumed = study.post("/verification", REQUEST)
    assert (resumed["runs"], resumed["budget"]) == (failed["runs"], failed["runs"] + 200)
    study.run(batch=200)
    stale = set_limit(study, TIGHT - 1)
    assert (stale["state"], stale["verdict"], stale["limits"]) == ("stale", None, back["limits"])


def test_a_request_for_other_limits_ends_the_one_under_way_and_loses_none_of_its_runs(embedded_api):
    study = limited(embedded_api, LOOSE)
    study.post("/verification", REQUEST)
    out = study.ask(200)
    set_limit(study, TIGHT)
    study.post("/verification", REQUEST)
    study.tell(out)
    study.run(batch=200)
    assert study.get("/verification")["verdict"] == "fail"
    first = set_limit(study, LOOSE)
    assert (first["state"], first["runs"], first["missing_runs"]) == ("finished", len(out), [])
    assert first["interval"][0] < NormalDist().cdf(3.5) < first["interval"][1]


def test_newer_results_put_a_pass_in_doubt_until_they_are_judged_and_a_fail_stands(embedded_api):
    study = limited(embedded_api, LOOSE)
    assert verify(study)["verdict"] == "pass"
    study.patch(budget=study.get()["budget"] + 10)
    assert study.get("/verification")["verdict"] == "pass"
    study.tell(study.ask(4))
    found = study.get("/verification")
    assert (found["state"], found["verdict"], found["newer_results"]) == ("finished", "undecided", 4)
    assert {"undecided", "newer_results"} <= set(codes(found))
    rating = study.get("/yield")
    assert (rating["verified"], rating["verification"]["verdict"]) == (False, "undecided")

    study.post("/stop")
    study.wait_for("finished")
    found = study.get("/verification")
    assert (found["verdict"], found["newer_results"], codes(found)) == ("pass", 4, ["newer_results"])

    assert verify(study, sigma=4.5)["verdict"] == "fail"
    study.patch(budget=study.get()["budget"] + 10)
    study.post("/samples", {"inputs": {"x1": [0], "x2": [0]}, "outputs": {"y": [3]}})
    found = study.get("/verification")
    assert (study.get()["state"], found["state"], found["verdict"]) == ("running", "finished", "fail")
