"""The answers over HTTP, from studies run to their end."""

import math

import pytest
from scipy.stats import norm

from tests.support.api import detail, normals


def pair(names=("x1", "x2")):
    """Two N(0, 1) inputs with a correlation of 0.5."""
    return [{"type": "multivariate_normal", "names": list(names), "mean": [0, 0], "covariance": [[1, 0.5], [0.5, 1]]}]


def finished(api, simulate, **fields):
    study = api.create(**{"budget": 30, "design": "random"} | fields)
    study.run(simulate, batch=100)
    return study


def sum_and_difference(point):
    return {"sum": point["x1"] + 2 * point["x2"], "difference": point["x1"] - point["x2"]}


TWO_OUTPUTS = [{"name": "sum"}, {"name": "difference", "upper": 3}]


@pytest.fixture(scope="module")
def study(embedded):
    """Shared: for tests that change nothing."""
    with embedded.api() as api:
        yield finished(api, sum_and_difference, inputs=pair(), outputs=TWO_OUTPUTS)


def test_yield_follows_the_limits_without_new_simulations(api):
    study = finished(api, sum_and_difference, inputs=pair(), outputs=TWO_OUTPUTS)
    answer = study.get("/yield")
    figures = answer["outputs"]["difference"]
    assert answer["interval"][0] < norm.cdf(3) < answer["interval"][1]
    assert figures["interval"][0] < norm.sf(3) < figures["interval"][1]
    assert [answer["sigma"], figures["sigma"], figures["cpk"]] == pytest.approx([3, 3, 1], abs=1e-3)
    assert answer["outputs"]["sum"]["failure_probability"] is None

    tried = study.post("/yield", {"limits": {"difference": {"lower": -6}}})
    assert tried["failure_probability"] == pytest.approx(norm.sf(6), rel=0.01, abs=0)
    assert "extrapolation" in tried["warnings"][0]
    assert study.get("/yield") == answer

    study.patch(outputs=[{"name": "difference", "upper": 1}])
    assert study.get("/yield")["yield"] == pytest.approx(norm.cdf(1), abs=2e-4)
    assert study.get()["progress"]["results"] == 30


def test_limits_density_and_statistics(study):
    limits = study.get("/limits", **{"yield": 0.99})["outputs"]["difference"]
    assert limits["upper"]["value"] == pytest.approx(norm.ppf(0.99), abs=1e-3)
    assert limits["two_sided"]["lower"]["value"] == pytest.approx(norm.ppf(0.005), abs=1e-3)
    assert study.get("/limits", sigma=5)["outputs"]["sum"]["lower"]["value"] == pytest.approx(-5 * 7**0.5, rel=1e-3)
    quantiles = study.get("/density", probability=[0.1])["outputs"]["difference"]["quantiles"]
    assert quantiles == pytest.approx({key: norm.ppf(float(key)) for key in [*quantiles, "0.1"]}, abs=2e-3)
    statistics = study.get("/statistics")
    assert statistics["correlation"]["sum"]["difference"] == pytest.approx(-0.5 / 7**0.5, abs=5e-4)
    assert statistics["outputs"]["sum"]["kurtosis"] == pytest.approx(3, abs=0.01)


def test_shares_of_dependent_inputs_are_the_same_in_either_order(study, embedded_api):
    swapped = finished(embedded_api, sum_and_difference, inputs=pair(("x2", "x1")), outputs=TWO_OUTPUTS)
    for each in (study, swapped):
        found = each.get("/sensitivity")["outputs"]["sum"]
        assert found["variance"] == pytest.approx(7, rel=1e-4)
        assert found["shapley"] == pytest.approx({"x1": 0.3393, "x2": 0.6607}, abs=1e-4)
        assert found["ancova"] == pytest.approx({"x1": 0.2857, "x2": 0.7143}, abs=1e-4)
    both = study.post("/sensitivity", {"sets": {"both": ["x1", "x2"]}})["outputs"]["sum"]
    assert both["shapley"] == {"both": 1}


def test_constant_tiny_and_curved_outputs(embedded_api):
    def simulate(point):
        return {"a": 0.1, "c": 1e-12 * point["x1"], "y": point["x1"] + point["x2"] ** 2}

    outputs = [{"name": "a", "upper": 1}, {"name": "c"}, {"name": "y"}]
    study = finished(embedded_api, simulate, outputs=outputs, budget=40)
    found = study.get("/sensitivity")["outputs"]
    assert (found["a"]["shapley"], found["a"]["ancova"]) == ({}, {})
    assert "constant" in found["a"]["note"]
    assert found["c"]["shapley"] == pytest.approx({"x1": 1, "x2": 0}, abs=1e-6)
    assert found["y"]["shapley"] == pytest.approx({"x1": 1 / 3, "x2": 2 / 3}, abs=1e-4)
    assert found["y"]["ancova"] == pytest.approx({"x1": 1 / 3, "x2": 2 / 3}, abs=1e-4)
    assert (
        study.get("/density")["outputs"]["a"]["median"] == study.get("/limits")["outputs"]["a"]["upper"]["value"] == 0.1
    )
    assert study.get("/corners")["outputs"]["a"]["high"] is None
    assert study.get("/statistics")["outputs"]["a"]["skewness"] is None
    assert study.get("/yield")["yield"] == 1


@pytest.mark.parametrize(
    ("spec", "median"),
    [
        ({"type": "truncated_normal", "mean": 0, "std": 2e-15, "low": 0}, 1.34898e-15),
        ({"type": "truncated_normal", "mean": 0, "std": 2, "low": 0}, 1.34898),
        ({"type": "lognormal", "mean": 200, "std": 100}, 178.885),
    ],
)
def test_medians(embedded_api, spec, median):
    study = finished(embedded_api, lambda point: {"y": point["x"]}, inputs=[spec | {"name": "x"}])
    assert study.get("/density")["outputs"]["y"]["median"] == pytest.approx(median, rel=1e-4, abs=0)


def test_a_logarithmic_output_is_answered_in_its_own_units(embedded_api):
    outputs = [{"name": "y", "transform": "log", "lower": 0, "upper": math.exp(20)}]
    study = finished(embedded_api, lambda point: {"y": math.exp(3 * point["x1"] + 4 * point["x2"])}, outputs=outputs)
    assert study.get("/yield")["sigma"] == pytest.approx(4, abs=1e-3)
    density = study.get("/density")["outputs"]["y"]
    middle = len(density["x"]) // 2
    assert density["density"][middle] == pytest.approx(
        norm.pdf(math.log(density["x"][middle]), 0, 5) / density["x"][middle], rel=0.02
    )
    assert study.get("/corners")["outputs"]["y"]["high"]["predicted"] == pytest.approx(math.exp(15), rel=0.01)
    found = study.get("/sensitivity")["outputs"]["y"]
    assert (found["scale"], found["shapley"]["x1"]) == ("log", pytest.approx(9 / 25, abs=1e-4))


def test_corners_under_correlation_can_be_checked_by_simulation(embedded_api):
    study = finished(
        embedded_api, lambda p: {"y": p["x1"] - p["x2"]}, inputs=pair(), outputs=[{"name": "y", "lower": -4}]
    )
    corners = study.get("/corners", sigma=3)["outputs"]["y"]
    assert corners["high"]["inputs"] == pytest.approx({"x1": 1.5, "x2": -1.5}, abs=1e-3)
    assert corners["high"]["predicted"] == pytest.approx(3, abs=1e-3)
    assert corners["lower_limit"]["inputs"] == pytest.approx({"x1": -2, "x2": 2}, abs=1e-3)
    assert corners["high"]["check"] is corners["upper_limit"] is None

    queued = study.post("/corners", {"sigma": 3})["outputs"]["y"]["high"]["check"]
    assert (queued["state"], queued["simulated"]) == ("queued", None)
    study.post("/corners", {"sigma": 3})
    assert len(study.run(lambda p: {"y": 1.001 * (p["x1"] - p["x2"])})) == 3
    check = study.get("/corners", sigma=3)["outputs"]["y"]["high"]["check"]
    assert (check["id"], check["predicted"]) == (queued["id"], corners["high"]["predicted"])
    assert check["simulated"] == pytest.approx(1.001 * check["predicted"], rel=1e-5)
    assert study.get("/corners", sigma=2)["outputs"]["y"]["high"]["check"] is None

    archive = study.get("/archive")
    label = study.get(f"/samples/{check['id']}")["label"]
    assert label == f"high corner of output 1 at 3.0 sigma, predicted {check['predicted']!r}"
    by_id, old = {each["id"]: each for each in archive["samples"]}, study.get("/corners")["outputs"]["y"]["lower_limit"]
    by_id[check["id"]]["label"] = "reworded"
    del by_id[old["check"]["id"]]["check"]  # the first release's archives have only the label
    moved = embedded_api.call("POST", f"/v1/studies/import?name=moved {study.id}", archive)
    found = embedded_api.call("GET", f"/v1/studies/{moved['id']}/corners")["outputs"]["y"]
    assert (found["high"]["check"], found["lower_limit"]["check"]) == (check, old["check"])


@pytest.mark.parametrize("goal", ["model", "yield"])
def test_failed_runs_are_not_left_out_of_the_yield(embedded_api, goal):
    study = embedded_api.create(inputs=normals(1), outputs=[{"name": "y", "upper": 3}], budget=90, goal=goal)
    study.run(lambda point: None if point["x1"] > 1.5 else {"y": point["x1"]}, batch=30)
    answer = study.get("/yield")
    assert 0.75 < answer["interval"][0] < norm.cdf(1.5) < answer["interval"][1]
    assert answer["yield"] == pytest.approx(norm.cdf(1.5), abs=0.05)
    assert answer["model_yield"] == pytest.approx(norm.cdf(3), abs=1e-5)
    assert "runs failed" in answer["warnings"][0]


def test_a_model_of_noise_says_so(embedded_api):
    study = finished(embedded_api, lambda p: {"y": math.sin(1e6 * p["x1"])}, outputs=[{"name": "y", "upper": 0.5}])
    answer = study.get("/yield")
    assert answer["interval"][0] < 2 / 3 < answer["interval"][1]
    for route in ("/yield", "/density", "/limits", "/statistics", "/sensitivity", "/corners"):
        assert "fit is poor" in study.get(route)["warnings"][0]


def test_an_output_without_a_model_leaves_no_joint_yield(embedded_api):
    outputs = [{"name": "y", "upper": 2}, {"name": "never", "lower": 0}]
    answer = finished(embedded_api, lambda point: {"y": point["x1"], "never": None}, outputs=outputs).get("/yield")
    assert (answer["yield"], list(answer["outputs"])) == (None, ["y"])
    assert answer["warnings"][0].startswith("never: too few")


def test_a_yield_says_when_the_inputs_were_fitted_to_measurements(embedded_api):
    table = {"x1": norm.ppf([(i + 0.5) / 60 for i in range(60)]).tolist()}
    shared = embedded_api.call("POST", "/v1/distributions", {"name": "sixty wafers", "table": table})
    inputs = [{"type": "shared", "id": shared["id"]}]
    study = finished(embedded_api, lambda point: {"y": point["x1"]}, inputs=inputs, outputs=[{"name": "y", "upper": 1}])
    assert "fitted to 60 measurements" in study.get("/yield")["warnings"][-1]


def test_the_exported_module_predicts(study):
    reply = study.api.settled("GET", f"{study.path}/export", params={"format": "python"})
    module = {}
    exec(reply.text, module)
    assert module["predict"]({"x1": 1, "x2": -2}) == pytest.approx({"sum": -3, "difference": 3}, abs=1e-4)
    assert reply.headers["content-disposition"].endswith('.py"')


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [
        ("/yield", {"limits": {"gain": {"upper": 1}}}, "no output 'gain'"),
        ("/yield", {"limits": {"sum": {"lower": 2, "upper": 1}}}, "must be below"),
        ("/sensitivity", {"sets": {"m1": ["vth"]}}, "no input 'vth'"),
        ("/corners", {"sigma": 0}, "sigma"),
        ("/corners?sigma=nan", None, "sigma"),
        ("/limits?yield=99.87", None, "yield"),
        ("/limits?yield=0.99&sigma=3", None, "only one"),
        ("/density?probability=1", None, "probability"),
        ("/export?format=matlab", None, "format"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(study, route, body, cause):
    assert cause in detail(study.api.settled("POST" if body else "GET", study.path + route, json=body), 422)
