"""Each answer through the command, for y = a + 2b with correlation 0.5, whose answers are known."""

import runpy
from statistics import NormalDist

import pytest

import sigmaloop

Y = NormalDist(0, 7**0.5)
HOSTILE = "\x1b[2J=cmd|[red]"


@pytest.fixture(scope="module")
def study(embedded, tmp_path_factory):
    inputs = [{"type": "multivariate_normal", "names": ["a", "b"], "mean": [0, 0], "covariance": [[1, 0.5], [0.5, 1]]}]
    outputs = [{"name": "y", "upper": 5, "unit": "V"}, {"name": "minus_a"}, {"name": "flat"}]
    with sigmaloop.connect(embedded.url, embedded.token, data_dir=tmp_path_factory.mktemp("data")) as client:
        study = client.create_study("answer-commands", inputs=inputs, outputs=outputs, budget=24)
        study.run(lambda x: {"y": x["a"] + 2 * x["b"], "minus_a": -x["a"], "flat": 0.1}, batch=12)
        return study.id


@pytest.fixture
def answer(client, command, study):
    return lambda name, *arguments, **options: command(name, study, *arguments, **options)


def test_yield_and_its_gate(answer):
    found = answer("yield", "--json").json
    assert found["yield"] == pytest.approx(Y.cdf(5), abs=2e-3)
    assert "yield 97." in answer("yield", "--target", "80%").out
    assert "fail" in answer("yield", "--target-sigma", 3, status=3).err
    assert "undecided" in answer("yield", "--target", (found["yield"] + found["interval"][0]) / 2, status=4).err
    assert "between 0 and 1" in answer("yield", "--target", 99.9, status=2).err
    assert "no output has a limit" in answer("yield", "--upper", "y=none", "--target", 0.5, status=1).err


def test_limits_for_one_call_keep_the_other_side(answer):
    assert answer("yield", "--lower", "y=-2500m", "--json").json["yield"] == pytest.approx(
        Y.cdf(5) - Y.cdf(-2.5), abs=5e-3
    )
    assert answer("status", "--json").json["spec"]["outputs"][0]["lower"] is None


def test_limits_density_and_statistics(answer):
    upper = answer("limits", "--yield", "99%", "--json").json["outputs"]["y"]["upper"]["value"]
    assert upper == pytest.approx(Y.inv_cdf(0.99), rel=0.01)
    assert "either alone" in answer("limits", "--yield", "99%").out
    assert "99.865%" in answer("density").out
    curve = [line.split(",") for line in answer("density", "--csv").out.splitlines() if line.startswith("y,")]
    assert [float(cdf) for *_, cdf in curve] == pytest.approx([Y.cdf(float(x)) for _, x, *_ in curve], abs=0.01)
    assert "-0.76" in answer("statistics").out


def test_causes(answer):
    ran = answer("causes")
    rows = [line.split() for line in ran.out.splitlines() if line.startswith("y ")]
    assert [(row[1], float(row[2].rstrip("%"))) for row in rows] == [
        ("b", pytest.approx(66.07, abs=1)),
        ("a", pytest.approx(33.93, abs=1)),
    ]
    assert "flat" in ran.err
    assert answer("causes", "--set", "both=?", "--json").json["outputs"]["y"]["shapley"] == {"both": pytest.approx(1)}
    assert "no input matches" in answer("causes", "--set", "x=q*", status=1).err


def test_predict_export_and_report(answer, tmp_path):
    assert answer("predict", "--at", "a=500m", "--at", "b=1").out.splitlines()[1].startswith("2.5")
    (tmp_path / "points.csv").write_text("B,A\n1,0\n0,50\n")
    ran = answer("predict", "points.csv", "--csv")
    assert [float(line.split(",")[0]) for line in ran.out.splitlines()[1:]] == pytest.approx([2, 50], rel=1e-2)
    assert "1 of 2 points lie far outside" in ran.err
    answer("export", "-o", "model.py")
    assert runpy.run_path("model.py")["predict"]({"a": -1, "b": 2})["y"] == pytest.approx(3, rel=1e-3)
    assert "module" in answer("export", "--format", "veriloga").out
    assert "y" in answer("coefficients").json["outputs"]
    assert "24" in answer("history").out
    answer("report")
    assert "answer-commands" in (tmp_path / "answer-commands.html").read_text()


def test_queued_corners_are_simulated_by_the_next_run_on_top_of_the_files_budget(client, command, project):
    command("run", project.path, "-j", 2)
    command("corners", project.path, "--queue")
    command("run", project.path, "-j", 2)
    corner = command("corners", project.path, "--json").json["outputs"]["y"]["high"]
    assert corner["check"]["simulated"] == pytest.approx(3 * Y.stdev, rel=0.01)
    assert "(point " in command("corners", project.path).out
    assert command("status", project.path, "--json").json["budget"] == 23


def test_other_users_text_cannot_drive_the_terminal_or_a_spreadsheet(client, command):
    inputs = [{"type": "normal", "name": "x", "mean": 0, "std": 1}]
    study = client.create_study(HOSTILE, inputs=inputs, outputs=["y"], budget=5)
    study.tell([sigmaloop.Result(study.ask()[0].id, error="=1+1")])
    listed = command("list").out + command("status", study.id).out
    assert "\x1b" not in listed
    assert listed.count("=cmd|[red]") == 2
    assert ",'=1+1" in command("samples", study.id, "--csv").out
    study.delete()
