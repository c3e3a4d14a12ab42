"""Ask and tell, on both back ends."""

import math
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.api import detail, linear
from tests.support.processes import wait_until
from tests.support.tiers import both_back_ends

TWO_OUTPUTS = [{"name": "y"}, {"name": "gain"}]


def ids(points):
    return [point["id"] for point in points]


def test_a_study_runs_to_its_final_model(api):
    study = api.create()
    points = study.run(batch=8)

    assert ids(points) == list(range(1, 21))
    shown = study.get()
    assert (shown["state"], shown["stop_reason"]) == ("finished", "budget")
    assert shown["progress"] == {"results": 20, "failed": 0, "leased": 0, "excluded": 0}
    model = study.get("/model")
    assert (model["samples"], model["final"], model["current"]) == (20, True, True)
    assert model["outputs"]["y"]["mean"] == pytest.approx(3, abs=1e-4)
    assert model["outputs"]["y"]["std"] == pytest.approx(math.sqrt(5), abs=1e-4)
    assert shown["model"] == {
        "version": model["version"],
        "samples": 20,
        "errors": {"y": model["outputs"]["y"]["error"]},
    }
    predicted = study.post("/predict", {"inputs": {"x2": [0, 1], "x1": [1, 0]}})
    assert predicted["outputs"]["y"] == pytest.approx([4, 1], abs=1e-4)


@pytest.mark.slow
def test_points_planned_ahead_of_the_fit_do_not_depend_on_whether_it_came_first(api):
    def simulate(point):
        return {"y": math.exp(0.2 * point["x1"]) + point["x2"]}

    def run(looks):
        study, asked = api.create(budget=44), []
        for count in (24, 4, 4, 6, 6):
            asked += study.ask(count)
            for part in (asked[-count:-2], asked[-2:]):
                study.tell(part, simulate)
                if looks:
                    assert study.get("/model")["samples"] == part[-1]["id"]
        return asked, study.get("/model")["outputs"]

    assert run(looks=True) == run(looks=False)


def test_the_budget_counts_results_and_live_leases(api):
    study = api.create(budget=10)
    first = study.ask(6)
    study.tell(first[:2])
    assert len(study.ask(100)) == 4
    assert study.post("/ask", {"count": 1}) == {"state": "running", "points": [], "lease_seconds": 3600}
    assert study.get()["progress"]["leased"] == 8


def test_one_ask_can_take_hundreds_of_points(api):
    points = api.create(budget=1000).ask(600)
    assert len({tuple(point["inputs"].values()) for point in points}) == 600


def test_an_ask_that_does_not_wait_is_served_from_the_reserve(api):
    study = api.create(budget=100)
    study.tell(study.ask(4))
    assert len(study.ask(4, wait=0)) == 4


@both_back_ends
@pytest.mark.parametrize("design", ["auto", "random"])
def test_a_farm_gets_every_point_once(server, api, design):
    study = api.create(budget=150, design=design)

    def job(wait):
        points = []
        while (reply := study.post("/ask", {"count": 3, "wait": wait}))["state"] != "finished":
            assert reply["state"] != "failed"
            points += reply["points"]
            study.tell(reply["points"])
            time.sleep(0 if reply["points"] else 0.1)
        return points

    with ThreadPoolExecutor(6) as farm:
        points = [point for points in farm.map(job, [0, 0, 0, 30, 30, 30]) for point in points]
    assert sorted(ids(points)) == list(range(1, 151))
    assert len({tuple(point["inputs"].values()) for point in points}) == 150
    assert study.get("/model")["samples"] == 150


@both_back_ends
def test_an_expired_lease_is_offered_again_and_the_first_result_stands(api):
    study = api.create(budget=4, lease_seconds=0.2)
    points = study.ask(4)
    study.patch(lease_seconds=600)
    wait_until(lambda: study.get()["progress"]["leased"] == 0)
    assert study.get("/samples", state="queued")["total"] == 4

    assert study.tell(points[:1])["stored"] == 1  # late, but the first
    assert study.ask(4) == points[1:]
    study.tell(points[1:2])
    second = api.post(f"{study.path}/tell", json={"results": [{"id": 2, "outputs": {"y": 99}}]})
    assert "id 2" in detail(second, 409)
    assert study.get("/samples/2")["outputs"] == linear(points[1]["inputs"])


def test_leases_can_be_renewed_and_handed_back(api):
    study = api.create(budget=4, lease_seconds=0.2)
    *points, last = study.ask(4)
    study.tell([last])
    study.patch(lease_seconds=600)
    study.tell(points[:1])
    assert study.post("/renew", {"ids": [1, 2, 3, 99]}) == {"ids": [2, 3], "lease_seconds": 600}
    time.sleep(0.25)
    assert study.ask(3) == []

    assert study.post("/release", {"ids": [1, 3]}) == {"ids": [3]}
    assert study.post("/renew", {"ids": [3]})["ids"] == []
    assert study.ask(3) == points[2:]


@both_back_ends
def test_a_repeated_ask_gets_the_same_points_but_not_another_callers(api):
    study = api.create()
    with ThreadPoolExecutor(4) as retries:
        replies = list(retries.map(lambda _: study.ask(3, headers={"Idempotency-Key": "a"}), range(4)))
    assert [ids(reply) for reply in replies] == [[1, 2, 3]] * 4
    assert ids(study.ask(2, headers={"Idempotency-Key": "b"})) == [4, 5]

    study.post("/release", {"ids": [2]})
    assert ids(study.ask(1)) == [2]
    assert ids(study.ask(3, headers={"Idempotency-Key": "a"})) == [1, 3]


@both_back_ends
def test_a_tell_is_all_or_nothing_and_can_be_repeated(api):
    study = api.create()
    points = study.ask(3)
    study.tell(points[:1])
    good = {"id": 2, "outputs": {"y": 1.0}}
    for bad, status, named in [
        ({"id": 1, "outputs": {"y": 99.0}}, 409, "id 1"),
        ({"id": 1, "error": "crashed"}, 409, "id 1"),
        ({"id": 2, "outputs": {"y": 2.0}}, 409, "id 2"),
        ({"id": 77, "outputs": {"y": 1.0}}, 422, "id 77"),
        ({"id": 3, "outputs": {"Y": 1.0}}, 422, "results[1].outputs: unknown 'Y'; missing 'y'"),
        ({"id": 3, "outputs": {}}, 422, "missing 'y'"),
        ({"id": 3, "outputs": {"y": "1.0"}}, 422, "results[1].outputs.y"),
        ({"id": 3, "outputs": {"y": 1e200}}, 422, "at most 1e+150"),
        ({"id": 3, "outputs": {"y": 1.0}, "error": "crashed"}, 422, "results[1]"),
        ({"id": 3}, 422, "results[1]: give outputs"),
    ]:
        assert named in detail(api.post(f"{study.path}/tell", json={"results": [good, bad]}), status)
    assert study.get()["progress"]["results"] == 1
    assert study.tell([*points[::-1], points[2]]) == {"state": "running", "stored": 2, "repeated": 2}


@both_back_ends
def test_failed_runs_and_missing_outputs_are_kept_and_counted(api):
    study = api.create(outputs=TWO_OUTPUTS, budget=24)
    study.ask(3)
    results = [
        {"id": 1, "error": "no\0 convergence" + "." * 10_000 + " the end"},
        {"id": 2, "outputs": {"y": None, "gain": None}},
        {"id": 3, "outputs": {"y": None, "gain": 7.0}, "error": "y was not measured"},
    ]
    study.post("/tell", {"results": results})
    assert study.post("/tell", {"results": results})["repeated"] == 3
    assert len(study.run(lambda x: linear(x) | {"gain": 7.0})) == 21

    assert study.get()["progress"]["failed"] == 2
    crashed, empty = study.get("/samples", state="failed")["items"]
    assert crashed["error"].startswith("no\ufffd convergence")
    assert crashed["error"].endswith("the end")
    assert empty["error"] == "no output had a value"
    assert study.get("/samples/3")["outputs"] == {"y": None, "gain": 7.0}
    assert study.get("/model")["outputs"]["y"]["mean"] == pytest.approx(3, abs=1e-4)


def test_a_value_that_has_no_logarithm_is_kept_with_a_warning(embedded_api):
    study = embedded_api.create(outputs=[{"name": "y", "transform": "log"}])
    study.tell(study.ask(1), lambda _: {"y": -1.0})
    study.run(lambda x: {"y": math.exp(0.5 * x["x1"])})
    assert study.get("/samples/1")["outputs"] == {"y": -1.0}
    output = study.get("/model")["outputs"]["y"]
    assert output["mean"] == pytest.approx(math.exp(0.125), rel=0.01)
    assert output["warnings"]


def test_ask_and_tell_speak_csv(api):
    study = api.create(outputs=TWO_OUTPUTS)
    study.patch(budget=3)
    asked = api.post(f"{study.path}/ask?count=3&wait=100", headers={"Accept": "text/csv"})
    header, *rows = asked.text.splitlines()
    assert (header, asked.headers["Sigmaloop-State"]) == ("id,x1,x2", "running")
    stored = study.get("/samples")["items"]
    assert [list(map(float, row.split(","))) for row in rows] == [[s["id"], *s["inputs"].values()] for s in stored]
    assert api.post(f"{study.path}/ask?wait=0", headers={"Accept": "text/csv"}).text == "id,x1,x2\n"

    def tell(text, kind="text/csv"):
        return api.post(f"{study.path}/tell", content=text, headers={"Content-Type": kind})

    assert "gain" in detail(tell("id,y\n1,2\n"), 422)
    assert "'1.2.3'" in detail(tell("id,y,gain\n1,1.2.3,4\n2,1,2\n3,1,2\n"), 422)
    assert "`id`" in detail(tell("y,gain\n1,2\n"), 422)
    assert "text/csv" in detail(tell("id,y,gain\n1,2,3\n", "text/plain"), 415)
    assert tell("id,y,gain\n").json()["stored"] == 0
    assert tell("GAIN,id,y,error\r\n2.5,1,1e-9,\r\n,2,,no convergence\r\nfailed,3,4,\r\n").json()["stored"] == 3
    assert [(s["outputs"], s["error"]) for s in study.get("/samples")["items"]] == [
        ({"y": 1e-9, "gain": 2.5}, None),
        ({"y": None, "gain": None}, "no convergence"),
        ({"y": 4.0, "gain": None}, None),
    ]


def test_curl_need_not_name_the_content_type(embedded_api):
    study = embedded_api.create()
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert (
        len(embedded_api.post(f"{study.path}/ask", content='{"count": 2, "wait": 100}', headers=form).json()["points"])
        == 2
    )
