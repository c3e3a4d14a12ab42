"""Small cases with known answers, through the whole service."""

import math
import random

import pytest

from tests.support.api import StudyHandle, normals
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
