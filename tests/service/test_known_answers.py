"""Small cases with known answers, through the whole service."""

import itertools
import math
import random

import pytest
from scipy import integrate
from scipy.stats import norm

from sigmaloop import Study, connect
from tests.support.api import StudyHandle, detail, linear, make_spec, normals
from tests.support.servers import Server


def curved(x):
    return {"y": math.sin(x["x1"]) + x["x2"] * x["x3"]}


def tell_singly(study, points):
    """Last first, and with a fit forced half way, as a progress display might."""
    for index, point in enumerate(reversed(points)):
        study.tell([point], curved)
        if index == len(points) // 2:
            study.api.settled("GET", f"{study.path}/model")


@pytest.mark.parametrize("options", [{}, {"solver": "cosamp", "order": 3, "design": "hybrid"}], ids=["auto", "hybrid"])
def test_the_seed_alone_decides_the_points_and_the_model(api, options):
    together, singly, other = (api.create(inputs=normals(3), budget=48, seed=seed, **options) for seed in (0, 0, 1))
    points = together.run(curved, batch=12)
    for start in range(0, 48, 12):
        assert singly.ask(12) == points[start : start + 12]
        tell_singly(singly, points[start : start + 12])
    assert singly.get("/model")["outputs"] == together.get("/model")["outputs"]
    assert other.ask(12) != points[:12]


@pytest.mark.parametrize(("design", "count"), [("auto", 7), ("random", 70)])
def test_the_points_do_not_depend_on_when_the_reserve_is_topped_up(api, design, count):
    at_once, bit_by_bit = (api.create(budget=25 * count, design=design) for _ in range(2))
    assert [point for _ in range(20) for point in bit_by_bit.ask(count)] == at_once.ask(20 * count)


@pytest.mark.slow
def test_a_study_resumes_with_the_same_points_after_a_kill(embedded_api, tmp_path):
    points = embedded_api.create(inputs=normals(3), budget=36).run(curved, batch=12)
    with Server(tmp_path, admin_token="") as server, server.api() as before, server.api() as after:
        study = before.create(inputs=normals(3), budget=36)
        study.tell(study.ask(12), curved)
        study.tell(study.ask(12), curved)
        server.kill()
        server.start()
        assert StudyHandle(after, study.id).run(curved, batch=12) == points[24:]


def test_inputs_are_matched_by_name_and_not_by_order(embedded_api):
    inputs = [{"type": "normal", "name": f"x{i}", "mean": i, "std": 1} for i in range(1, 17)]
    rng = random.Random(0)
    columns = {each["name"]: [rng.gauss(each["mean"], 1) for _ in range(60)] for each in rng.sample(inputs, 16)}
    differences = [a - b for a, b in zip(columns["x10"], columns["x2"], strict=True)]
    study = embedded_api.create(inputs=inputs, budget=60)
    study.post("/samples", {"inputs": columns, "outputs": {"y": differences}})

    output = study.get("/model")["outputs"]["y"]
    assert (output["mean"], output["std"] ** 2) == pytest.approx((8, 2), abs=1e-4)
    assert study.post("/predict", {"inputs": columns})["outputs"]["y"] == pytest.approx(differences, abs=1e-4)


def test_tiny_values_survive_the_trip(api):
    inputs = [{"type": "truncated_normal", "name": "C", "mean": 0, "std": 2e-15, "low": 0}]
    study = api.create(inputs=inputs)
    assert all(point["inputs"]["C"] >= 0 for point in study.run(lambda x: {"y": x["C"]}))
    assert study.get("/model")["outputs"]["y"]["mean"] == pytest.approx(1.59577e-15, rel=1e-5, abs=0)


def test_noise_never_meets_a_tolerance(embedded_api):
    rng = random.Random(0)
    study = embedded_api.create(inputs=normals(30), budget=40, tolerance=0.3)
    study.run(lambda _: {"y": rng.gauss(0, 1)}, batch=10)
    assert study.get()["stop_reason"] == "budget"
    assert study.get("/model")["outputs"]["y"]["error"] > 0.8


def columns(points, names=("x1", "x2")):
    return {name: [point[place] for point in points] for place, name in enumerate(names)}


def test_a_corner_table_passes_no_sign_off_until_planned_runs_fill_its_gaps(embedded_api):
    def bowl(x):
        return {"y": 10 + x["x1"] + 0.5 * x["x2"] + 0.3 * x["x3"] + 0.3 * x["x1"] ** 2}

    corners, names = list(itertools.product([-3, 3], repeat=3)) * 3, ("x1", "x2", "x3")
    study = embedded_api.create(inputs=normals(3), outputs=[{"name": "y", "lower": 9}], budget=60, tolerance=0.05)
    results = [bowl(dict(zip(names, corner, strict=True)))["y"] for corner in corners]
    study.post("/samples", {"inputs": columns(corners, names), "outputs": {"y": results}})
    answer = study.get("/yield")
    assert answer["interval"][0] < 0.8
    assert {key: answer["findings"][0][key] for key in ("code", "output", "figures")} == {
        "code": "undetermined",
        "output": "y",
        "figures": {"inputs": list(names)},
    }
    assert answer["warnings"] == [f"{each['output']}: {each['text']}" for each in answer["findings"]]
    assert study.run(bowl)
    truth = integrate.quad(lambda t: norm.pdf(t) * norm.cdf((-1 - t - 0.3 * t**2) / 0.34**0.5), -9, 9)[0]
    assert study.get("/yield")["failure_probability"] == pytest.approx(truth, rel=0.01)


def test_an_added_output_keeps_the_runs_and_takes_none_for_a_reject(api):
    def both(x):
        return linear(x) | {"gain": 50 + x["x1"]}

    study = api.create(budget=24)
    study.tell(study.ask(20))
    late, failing = study.ask(2)
    study.tell([failing], lambda _: None)
    for _ in range(2):
        assert study.post("/outputs", {"name": "gain", "lower": 40})["spec"]["outputs"][1]["lower"] == 40
    study.tell([late])
    assert study.tell([failing], lambda _: None)["repeated"] == 1
    assert study.get("/yield")["yield"] is None
    study.patch(budget=44)
    study.run(both)
    answer, model = study.get("/yield"), study.get("/model")["outputs"]
    assert (answer["yield"], answer["failed_runs"]["count"]) == (pytest.approx(1), 0)
    assert (model["y"]["samples"], model["gain"]["samples"]) == (43, 22)
    assert study.get("/samples/1")["outputs"].keys() == {"y"}
    assert "gain" in api.settled("GET", f"{study.path}/report").text

    copy = StudyHandle(
        api, api.call("POST", "/v1/studies/import", study.get("/archive"), params={"name": study.id})["id"]
    )
    assert copy.get("/yield")["yield"] == answer["yield"]
    assert "used twice" in detail(api.post(f"{study.path}/outputs", json={"name": "Gain"}), 422)
    wrong = {"inputs": columns([(0, 0)]), "outputs": {"gain": [1]}}
    assert "missing 'y'" in detail(api.post(f"{study.path}/samples", json=wrong), 422)


def test_a_study_with_every_new_input_type(embedded_api):
    inputs = [
        {"type": "constant", "name": "vdd", "value": 1.8},
        {"type": "discrete", "name": "n", "values": [1, 2]},
        {"type": "gumbel", "name": "peak", "mean": 3, "std": 2},
        {"type": "weibull", "name": "life", "shape": 1, "scale": 4},
        {"type": "loguniform", "name": "r", "low": 1, "high": math.e},
    ]
    study = embedded_api.create(inputs=inputs, outputs=[{"name": "y", "upper": 30}], budget=24)
    points = study.run(lambda x: {"y": sum(x.values())})
    assert {(each["inputs"]["vdd"], each["inputs"]["n"]) for each in points} == {(1.8, 1), (1.8, 2)}
    assert study.get("/model")["outputs"]["y"]["mean"] == pytest.approx(1.8 + 1.5 + 3 + 4 + math.e - 1)
    point = {name: [value] for name, value in points[0]["inputs"].items()}
    assert study.post("/samples", {"inputs": point, "outputs": study.post("/predict", {"inputs": point})["outputs"]})
    assert study.post("/corners", {"sigma": 2})["outputs"]["y"]["high"]["check"]["inputs"]["vdd"] == 1.8
    assert "loguniform" in embedded_api.settled("GET", f"{study.path}/report").text


def test_every_tail_answer_warns_of_fitted_inputs_and_exports_of_uncontrolled_ones(embedded_api):
    rng = random.Random(0)
    table = {name: [rng.gauss(0, 1) for _ in range(40)] for name in ("x1", "x2")}
    fitted = embedded_api.call("POST", "/v1/distributions", {"name": "known answers", "table": table})
    study = embedded_api.create(inputs=[{"type": "shared", "id": fitted["id"]}], uncontrolled_variation="a draw in m1")
    study.run()
    for route in ("/yield", "/limits", "/density", "/corners", "/statistics"):
        codes = [each["code"] for each in study.get(route)["findings"]]
        assert (codes[0], codes[-1]) == ("uncontrolled_variation", "fitted_inputs"), route
    assert "a draw in m1" in study.get("/export", format="json")["warnings"][0]


@pytest.mark.parametrize("change", [{"seed": 3}, {"inputs": []}, {"outputs": [{"name": "y", "transform": "log"}]}])
def test_a_field_that_cannot_change_is_refused_as_such(embedded_api, change):
    said = detail(embedded_api.patch(embedded_api.create().path, json=change), 422)
    assert "cannot be changed" in said
    assert "spelling" not in said


def test_a_budget_too_small_for_any_model_is_refused_but_an_archive_with_one_opens(embedded_api):
    assert "the least that works is 4" in detail(embedded_api.post("/v1/studies", json=make_spec(budget=3)), 422)
    archive = {"format": 1, "spec": make_spec(budget=3), "samples": []}
    assert embedded_api.call("POST", "/v1/studies/import", archive)["budget"] == 3


def test_a_long_prediction_comes_from_one_model_while_results_arrive(embedded_api, monkeypatch):
    handle = embedded_api.create(budget=40)
    handle.tell(handle.ask(10))
    with connect(str(embedded_api.base_url), embedded_api.headers["Authorization"].split()[-1]) as client:
        study, post = client.study(handle.id), Study._post

        def post_then_tell(*given, **options):
            reply = post(*given, **options)
            handle.tell(handle.ask(5), lambda x: {"y": 100 * x["x1"] ** 2})
            return reply

        monkeypatch.setattr(Study, "_post", post_then_tell)
        assert study.predict({"x1": [1] * 2500, "x2": [0] * 2500})["outputs"]["y"] == pytest.approx([4] * 2500)


def test_one_input_of_three_values_has_its_exact_mean_and_spread(embedded_api):
    study = embedded_api.create(inputs=[{"type": "discrete", "name": "n", "values": [1, 2, 4]}], budget=40)
    study.run(lambda x: {"y": x["n"] ** 2})
    found = study.get("/statistics")["outputs"]["y"]
    assert (found["mean"], found["std"] ** 2) == pytest.approx((7, 42))


def test_a_condition_at_which_every_run_fails_shows_them_and_yields_nothing(embedded_api):
    conditions, outputs = [{"name": "temp", "values": [-40, 27, 125]}], [{"name": "y", "lower": 80}]
    study = embedded_api.create(conditions=conditions, outputs=outputs, budget=32)
    points = study.run(lambda x: {"y": -20 * math.log10(abs(3e-4 * (x["temp"] == 27) + 2e-5 * x["x1"]))})
    there, found = sum(point["inputs"]["temp"] == 27 for point in points), study.get("/yield")
    (row,) = (row for row in found["conditions"] if row["condition"] == {"temp": 27})
    assert (row["runs"], row["rejects"], found["worst_condition"]) == (there, there, {"temp": 27})
    assert max(found["yield"], row["yield"]) < 1e-3
