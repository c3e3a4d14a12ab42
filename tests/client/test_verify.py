"""`sigmaloop verify` on ngspice, and the same from Python."""

import uuid
from statistics import NormalDist

import pytest

from tests.client.test_kit import DECK, STD
from tests.support.api import normals
from tests.support.ngspice import printed, simulate
from tests.support.programs import require_program


def test_one_command_runs_the_study_verifies_it_and_writes_the_failing_decks(client, command, tmp_path):
    require_program("ngspice")
    limit = 1 + 4 * STD
    (tmp_path / "tb.cir").write_text(DECK)
    (tmp_path / "study.yaml").write_text(
        f"name: v{uuid.uuid4().hex}\ninputs: [{{variation: all}}]\noutputs: [{{name: y, upper: {limit}}}]\nbudget: 12\n"
        "solver: sparse\nsimulator:\n  template: tb.cir\n  command: ngspice -b {{@deck}}\n"
    )
    ran = command("verify", "study.yaml", "--sigma", 3.5, "--jobs", 2, "--decks", "failing")
    assert "pass: on the simulator, the circuit reaches 3.5 sigma, a yield of 99.977%" in ran.err
    assert "the target is 99.977% (3.5 sigma)" in ran.out
    assert "4.00 sigma" in ran.out
    assert "no unknown way to fail" in ran.out
    found = command("verification", "study.yaml", "--json").json
    decks = sorted(tmp_path.glob("failing/*/tb.cir"))
    assert [deck.parent.name.partition("-run")[2] for deck in decks] == [str(id) for id in found["failures"]]
    assert float(printed(simulate(decks[0], tmp_path))["y"][0]) > limit
    *_, modelled, simulated = command("yield", "study.yaml").out.splitlines()
    assert modelled.endswith("by the model")
    assert simulated.startswith("verified on the simulator: yield 99.99")
    assert f"sigma ({found['sigma_interval'][0]:.2f} to " in simulated
    assert simulated.endswith("pass against the target of 99.977% (3.5 sigma)")
    command("report", "study.yaml", "-o", "report.html")
    report = (tmp_path / "report.html").read_text()
    assert report.index("Pass at 3.50σ, on the simulator") < report.index('id="tiles"') < report.index("The upper tail")

    assert "fail" in command("verify", "study.yaml", "--sigma", 4.5, status=3).err
    simulated = command("run", "study.yaml").out.splitlines()[-1]
    assert simulated.startswith("measured on the simulator")
    assert "fail against the target" in simulated
    assert "more runs" in command("verify", "study.yaml", "--sigma", 3.99, "--budget", 20, status=4).err
    (tmp_path / "study.yaml").write_text((tmp_path / "study.yaml").read_text().replace(str(limit), "1.5"))
    assert "stale" in command("verification", "study.yaml", status=4).err


def test_a_python_function_is_verified(client):
    outputs = [{"name": "y", "lower": -3}]
    study = client.create_study(uuid.uuid4().hex, inputs=normals(2), outputs=outputs, budget=12, solver="sparse")
    found = study.verify(lambda point: point["x1"], budget=60, yield_=0.9999)
    assert found["verdict"] == "fail"
    assert found["failure_probability"] == pytest.approx(NormalDist().cdf(-3), rel=0.03)
