"""The examples, from a copy, against a live server."""

import itertools
import json
import math
import os
import runpy
import subprocess
import uuid
from pathlib import Path
from statistics import NormalDist, fmean

import pytest

import sigmaloop
from tests.support.programs import require_program


@pytest.mark.parametrize(("shell", "script"), [("bash", "loop.sh"), ("tclsh", "loop.tcl")])
def test_a_script_runs_a_whole_study(client, examples, shell, script):
    require_program("curl")
    spec = json.loads((examples / "scripts/study.json").read_text()) | {"name": uuid.uuid4().hex}
    study = client.create_study(**spec)

    def loop(**changed):
        words = [require_program(shell), examples / "scripts" / script, study.id]
        return subprocess.run(words, env=os.environ | changed, capture_output=True, text=True, timeout=200)

    refused = loop(SIGMALOOP_TOKEN="wrong")
    assert refused.returncode == 1
    assert "401" in refused.stderr
    ran = loop()
    assert (ran.returncode, ran.stdout) == (0, "finished\n"), ran.stderr
    mean_rc = 1000 * 1e-12 - 0.6 * 50 * 4e-14
    assert study.model()["outputs"]["delay"]["mean"] == pytest.approx(math.log(2) * mean_rc, rel=1e-5, abs=0)


def test_from_a_wafer_table_to_a_yield(client, command, examples):
    require_program("ngspice")
    path = examples / "wafer/study.yaml"
    ran = command("run", path, "-j", 2, "--json")
    assert "2 components" in ran.err
    assert ran.json["outputs"]["current"]["error"] < 0.02
    assert 0.97 < command("yield", path, "--json").json["yield"] < 0.9999


@pytest.mark.slow
def test_the_grating_runs(client, command, examples):
    output = command("run", examples / "awg/study.yaml", "-j", 2, "--json").json["outputs"]["transmission"]
    # Monte Carlo, 4,000 runs: mean 0.8853, std 0.0120.
    assert output["mean"] == pytest.approx(0.8853, abs=0.001)
    assert output["std"] == pytest.approx(0.0120, rel=0.1)


def test_the_ring_oscillates_faster_in_its_fast_lot(examples):
    require_program("ngspice")
    file = sigmaloop.load_study(examples / "ring")
    (mixture,) = file.spec["inputs"]
    lots = [file.simulate(dict(zip(mixture["names"], mean, strict=True))) for mean in mixture["means"]]
    assert [lot["frequency_mhz"] for lot in lots] == pytest.approx([111, 93, 76], abs=3)


def test_the_ring_says_that_it_needs_ngspice(command, examples, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "apt install ngspice" in command("run", examples / "ring/study.yaml", status=1).err
    assert not (tmp_path / "data").exists()


def test_the_filter_is_maximally_flat_as_designed(examples):
    module = runpy.run_path(examples / "filter/filter.py")
    elements = [2 * math.sin((2 * k - 1) * math.pi / 18) for k in range(1, 10)]
    inner = [math.asin(math.pi * 21.5 / 400 / math.sqrt(a * b)) for a, b in itertools.pairwise(elements)]
    gaps = [120e-9, *(120e-9 + 110e-9 * math.log(module["bus_coupling_angle"]() / angle) for angle in inner), 120e-9]
    point = {f"neff{k}": 2.4 for k in range(1, 10)} | {f"gap{k}": gap for k, gap in enumerate(gaps)}
    assert module["simulate"](point)["bandwidth_ghz"] == pytest.approx(21.5, rel=0.02)


@pytest.mark.slow
def test_the_ring_runs_on_postgres_redis_and_celery(command, examples, stack, monkeypatch):
    require_program("ngspice")
    monkeypatch.setenv("SIGMALOOP_URL", stack.server.url)
    monkeypatch.setenv("SIGMALOOP_TOKEN", stack.server.token)
    model = command("run", examples / "ring", "-j", 2, "--budget", 120, "--fresh", "--json").json
    output = model["outputs"]["frequency_mhz"]
    # Monte Carlo in ngspice, 9,000 runs: mean 93.2 ± 0.15, std 14.6.
    assert (output["mean"], output["std"]) == pytest.approx((93.2, 14.6), abs=0.5)
    assert output["error"] < 0.03


def test_the_manuals_first_python_example(client, capsys):
    manual = (Path(__file__).parents[2] / "docs/client.md").read_text()
    exec(manual.partition("```python\n")[2].partition("```")[0], {})
    std, passing = map(float, capsys.readouterr().out.split())
    x2 = [NormalDist().inv_cdf((k + 0.5) / 20_000) for k in range(20_000)]
    assert std == pytest.approx(3**0.5, rel=1e-3)
    assert passing == pytest.approx(fmean(NormalDist().cdf(8 - x * x) for x in x2), abs=5e-4)
