import gc
import os
import signal
import uuid

import numpy as np
import pytest

import sigmaloop
from sigmaloop import Result, errors
from tests.support.processes import living, wait_until

INPUTS = [{"type": "normal", "name": name, "mean": 0, "std": 1} for name in ("x1", "x2")]


def create(client, outputs=("y",), budget=20, **settings):
    return client.create_study(uuid.uuid4().hex, inputs=INPUTS, outputs=outputs, budget=budget, **settings)


def test_embedded_with_no_set_up_it_survives_its_servers_death_and_leaves_no_process(alone, tmp_path):
    (tmp_path / "app.py").write_text("raise SystemExit('the user has an app of their own')")
    study = create(sigmaloop.connect(), budget=30, solver="sparse", order=2)
    gc.collect()
    server = study._transport._revive.__self__
    first, calls = server._process.pid, []

    def simulate(point):
        calls.append(point)
        if len(calls) == 12:
            os.kill(first, signal.SIGKILL)
        return point["x1"] + point["x2"] ** 2

    output = study.run(simulate, batch=10)["outputs"]["y"]
    assert (output["mean"], output["std"] ** 2) == pytest.approx((1, 3), rel=1e-3)
    assert len(calls) == 31
    second = server._process.pid
    study._transport.close()
    del study
    gc.collect()
    assert wait_until(lambda: not living([first, second]), "the servers to end")


def test_exceptions_and_nan_are_failed_runs_and_numpy_values_are_welcome(client):
    def simulate(point):
        if point["x1"] > 1:
            raise ArithmeticError("no convergence\0")
        return {"y": np.float32(point["x2"]), "z": np.nan if point["x2"] < 0 else 1, "note": "ignored"}

    study = create(client, ["y", "z"], budget=30)
    study.run(simulate, jobs=3)
    samples = study.samples()
    assert {sample["state"] for sample in samples} == {"done", "failed"}
    for sample in samples:
        if sample["inputs"]["x1"] > 1:
            assert sample["error"].startswith("ArithmeticError: no convergence")
        else:
            assert (sample["outputs"]["z"] is None) == (sample["inputs"]["x2"] < 0)


def test_a_bug_in_the_function_is_raised_and_spends_no_budget(client):
    study = create(client)
    with pytest.raises(errors.SimulatorError, match="KeyError: 'x3'"):
        study.run(lambda point: point["x3"], batch=8)
    with pytest.raises(errors.SimulatorError, match="for each of y, but returned"):
        study.run(lambda point: {"Y": 1.0}, jobs=2)
    assert study.status()["progress"] == {"results": 0, "failed": 0, "leased": 0, "excluded": 0}


def test_an_edited_function_does_not_get_the_old_model(client):
    study = create(client, budget=10)
    study.run(lambda point: point["x1"], batch=10)
    with pytest.raises(errors.SimulatorError, match="has changed"):
        study.run(lambda point: 1.1 * point["x1"])


def test_a_result_that_the_server_refuses_does_not_cost_the_others(client, caplog):
    study = create(client, budget=12)
    values = iter([1e200, *range(11)])

    def simulate(point):
        if (value := next(values)) == 0:
            study.tell([Result(2, {"y": -5})])  # as another runner would, after the lease ran out
        return value

    study.run(simulate, batch=12, check=False)
    first, second, *others = study.samples()
    assert "1e+200" in first["error"]
    assert [sample["outputs"]["y"] for sample in (second, *others)] == [-5, *range(1, 11)]
    assert "point 2" in caplog.text


def test_an_ask_whose_reply_was_lost_to_ctrl_c_leaves_no_lease(client, monkeypatch):
    study = create(client)
    ask = study.ask_batch

    def interrupted(*arguments, **options):
        monkeypatch.setattr(study, "ask_batch", ask)
        assert ask(*arguments, **options).points
        raise KeyboardInterrupt

    monkeypatch.setattr(study, "ask_batch", interrupted)
    with pytest.raises(KeyboardInterrupt):
        study.run(lambda point: 0, batch=5)
    assert len(study.samples(state="queued")) == 5


def test_the_loop_by_hand_and_long_columns(client):
    study = create(client, budget=16)
    while points := study.ask(8):
        study.tell(Result(point.id, {"y": 3 * point.inputs["x1"]}) for point in points)
    x = np.linspace(-2, 2, 2500)
    predicted = study.predict({"x1": x, "x2": 0 * x})
    assert predicted["outputs"]["y"] == pytest.approx(3 * x, abs=1e-3)
    assert len(predicted["intervals"]["y"]["low"]) == len(predicted["extrapolated"]) == 2500
    assert len(study.held_out()["outputs"]["y"]["ids"]) == 16
    with pytest.raises(errors.SigmaloopError, match="x1 has 2500, x2 has 1"):
        study.predict({"x1": x, "x2": [0]})


def test_lists_come_whole_across_pages(client):
    study = create(client, budget=1000)
    x = np.random.default_rng(0).normal(size=(2, 230))
    ids = study.queue_points({"x1": x[0], "x2": x[1]}, label="sweep")
    assert [sample["id"] for sample in study.samples()] == ids
    assert len(study.samples(limit=130)) == 130
    study.delete()
