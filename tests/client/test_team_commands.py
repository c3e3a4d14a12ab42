import json
import subprocess
import sys
import uuid

import httpx
import numpy as np
import pytest
import typer

from sigmaloop.cli import app
from tests.support.processes import wait_until


def test_a_studys_life(client, command, project):
    def status():
        return command("status", project.name, "--json").json

    command("run", project.path, "-j", 2, "--budget", 12)
    assert (
        command("set", project.name, "--budget", 30, "--lower", "y=-1.5", "--lease", "2h", "--json").json["budget"]
        == 30
    )
    assert (status()["spec"]["outputs"][0]["lower"], status()["spec"]["lease_seconds"]) == (-1.5, 7200)
    ids = [point["id"] for point in command("ask", project.name, "-n", 3, "--json").json["points"]]
    assert command("renew", project.name, *ids).out == "renewed 3 of 3 leases\n"
    command("release", project.name, ids[0])
    assert command("release", project.name, "--all", "--json").json["ids"] == ids[1:]

    command("stop", project.name)
    wait_until(lambda: status()["stop_reason"] == "stopped")
    assert project.name in command("list", "--state", "finished").out
    assert "sigmaloop reopen" in command("run", project.path).err
    assert command("reopen", project.name, "--json").json["state"] == "running"
    assert command("retry", project.name, "--json").json["state"] == "running"

    command("exclude", project.name, 2, 3)
    command("exclude", project.name, 3, "--undo")
    assert command("model", project.name, "--json").json["samples"] == 11
    assert command("samples", project.name).out.count("excluded") == 1

    before = client.study(project.name).samples()
    command("archive", project.name, "-o", "archive.json")
    assert "--yes" in command("delete", project.name, status=1).err
    command("delete", project.name, "--yes")
    assert "there is no study" in command("status", project.name, status=1).err
    command("restore", "archive.json")
    assert command("samples", project.path, "--json").json == before


def test_tokens_and_other_users_studies(client, command, project, monkeypatch):
    admin = client.me()["user"]
    command("create", project.path)
    made = command("token", "create", "analog", "--expires-in", "1d", "--json").json
    assert made["id"] in (listed := command("token", "list").out)
    assert made["token"] not in listed

    monkeypatch.setenv("SIGMALOOP_TOKEN", made["token"])
    assert command("whoami").out == "analog\n"
    assert command("status", project.name, "--json").json["owner"] == admin
    command("stop", project.name, status=1)
    command("create", project.path)
    assert command("status", project.name, "--json").json["owner"] == "analog"
    assert command("status", f"{admin}/{project.name}", "--json").json["owner"] == admin
    command("token", "revoke", made["id"])
    command("whoami", status=1)


def test_a_study_file_follows_a_published_distribution_unless_it_pins_a_version(client, command, tmp_path):
    name = uuid.uuid4().hex
    for std in (1, 2):
        (tmp_path / "pdk.yaml").write_text(f"- {{type: normal, name: vth, mean: 0, std: {std}}}")
        assert f"version {std}" in command("distribution", "publish", name, "pdk.yaml").out
    assert command("distribution", "list").out.count(name) == 2
    for pin, version in (("", 2), (", version: 1", 1)):
        (tmp_path / "s.yaml").write_text(f"name: s{name}\ninputs: [{{shared: {name}{pin}}}]\noutputs: [y]\nbudget: 5")
        shown = command("distribution", "show", name, "--version", version, "--json").json
        assert shown["inputs"][0]["std"] == version
        assert command("create", "s.yaml", "--json").json["spec"]["inputs"] == [{"type": "shared", "id": shown["id"]}]


@pytest.mark.slow
def test_fit_with_no_server_running(spawn, tmp_path):
    rng = np.random.default_rng(0)
    width, other = rng.normal(np.tile([496e-9, 504e-9], 200), 1e-9), rng.normal(1000, 50, 400)
    rows = [f"L{n // 50};{w:.6e};{r:.2f}".replace(".", ",") for n, (w, r) in enumerate(zip(width, other, strict=True))]
    (tmp_path / "wafer 7.csv").write_text("\r\n".join(["Wafer 7", "", "Lot;width;r", *rows, ""]), encoding="utf-16")
    out, err = spawn("fit", "wafer 7.csv", "--json").communicate(timeout=200)
    assert out, err
    (mixture,) = json.loads(out)["inputs"]
    assert mixture["names"] == ["width", "r"]
    assert sorted(mean[0] for mean in mixture["means"]) == pytest.approx([496e-9, 504e-9], rel=1e-3)


def test_every_command_has_an_example(command):
    def leaves(group, words):
        for name, found in group.commands.items():
            yield from leaves(found, [*words, name]) if hasattr(found, "commands") else [[*words, name]]

    for words in leaves(typer.main.get_command(app), []):
        assert f"sigmaloop {' '.join(words)}" in command(*words, "--help").out.partition("Example")[2]


def test_shell_completion(command, monkeypatch):
    for name, value in {
        "_SIGMALOOP_COMPLETE": "complete_bash",
        "COMP_WORDS": "sigmaloop yi",
        "COMP_CWORD": "1",
    }.items():
        monkeypatch.setenv(name, value)
    assert command().out.split() == ["yield"]


def test_the_command_starts_without_numpy():
    code = "import sys, sigmaloop.cli, sigmaloop.runner.loop; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "sigmaloop.cli.answers" in loaded
    assert not {"numpy", "scipy", "app", "core"} & set(loaded)


def test_a_long_table_is_shaped_alike_by_the_command_the_study_file_and_the_route(client, command, tmp_path, embedded):
    values = np.random.default_rng(2).normal([450, 900], 10, (24, 2)).round(1)
    lines = [
        f"{die // 6},{die},{7 if die == 0 else 1},{step},{value}\n"
        for die, row in enumerate(values)
        for step, value in zip((0.6, 1.2), row, strict=True)
    ]
    (tmp_path / "t.csv").write_text("wafer,die,bin,vg,drop (mV)\n" + "".join(lines))
    (tmp_path / "in.yaml").write_text("{table: t.csv, where: {bin: 1}, convert_units: true, columns: {d: drop}}")
    (tmp_path / "raw.yaml").write_text("table: t.csv")
    fitted = command("fit", "t.csv", "--where", "bin=1", "--convert-units", "--json").json
    published = command("distribution", "publish", uuid.uuid4().hex, "in.yaml", "--json").json
    query = {"name": uuid.uuid4().hex, "where": "bin=1", "convert_units": True}
    headers = {"Authorization": f"Bearer {embedded.token}", "Content-Type": "text/csv"}
    body = (tmp_path / "t.csv").read_bytes()
    posted = httpx.post(f"{embedded.url}/v1/distributions", params=query, headers=headers, content=body).json()
    wait_until(lambda: client.distribution(posted["id"])["state"] == "ready")

    assert fitted["inputs"][0]["means"] == [pytest.approx(values[1:].mean(axis=0) / 1000)]
    assert client.distribution(posted["id"])["inputs"] == fitted["inputs"]
    assert published["inputs"] == [fitted["inputs"][0] | {"names": ["d@vg=0.6", "d@vg=1.2"]}]
    assert "convert_units: true" in command("distribution", "publish", uuid.uuid4().hex, "raw.yaml").err
