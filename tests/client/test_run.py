"""`sigmaloop run` against a live server: edits, failures, interruptions and outages."""

import json
import signal

import pytest

import sigmaloop
from tests.support.processes import living, wait_until
from tests.support.servers import Server

STD = 7**0.5
# These tests are about the runner, and the default method would take most of their time.
PLAIN_FIT = "solver: sparse\norder: 1\n"
# From the eighth run on, each notes its process id and waits until `go` exists.
PAUSE = """
if [ "$(wc -l < "$here/calls")" -ge 8 ] && [ ! -e "$here/go" ]; then
    echo $$ >> "$here/paused"
    while [ ! -e "$here/go" ]; do sleep 0.1; done
fi
"""


def paused(runner, project, count):
    def pids():
        assert runner.poll() is None, runner.stderr.read()
        found = (project.folder / "paused").read_text().split() if (project.folder / "paused").exists() else []
        return [int(pid) for pid in found] if len(found) >= count else None

    return wait_until(pids, "the simulators to pause")


@pytest.fixture
def project(project):
    project.edit("outputs:", f"{PLAIN_FIT}outputs:")
    return project


@pytest.fixture
def pausing(project):
    project.hook(PAUSE)
    yield project
    (project.folder / "go").touch()


def test_a_run_prints_the_model_and_a_second_one_simulates_nothing(client, command, project):
    project.edit(PLAIN_FIT, "")
    ran = command("run", project.path, "--jobs", 3, "--json")
    assert ran.json["samples"] == 20
    assert ran.json["outputs"]["y"]["std"] == pytest.approx(STD, rel=1e-3)
    assert "20/20" in ran.err
    assert len(project.calls) == 21  # one point twice
    again = command("run", project.path)
    assert "2.645" in again.out
    assert "already finished" in again.err
    assert len(project.calls) == 21


def test_jobs_really_run_at_once(client, command, project):
    project.hook('until [ "$(wc -l < "$here/calls")" -ge 4 ]; do sleep 0.05; done')
    project.edit("simulator:", "simulator:\n  timeout: 60")
    assert command("run", project.path, "--jobs", 4, "--json").json["samples"] == 20


@pytest.mark.slow
def test_one_job_gives_the_same_points_and_model_every_time(client, command, project):
    project.edit(PLAIN_FIT, "")
    project.edit("budget: 20", "budget: 16\ndesign: hybrid\norder: 2")
    project.edit("a + 2 * b", "a + exp(b / 3)", "sim.sh")
    models = [command("run", project.path, "--fresh", "--batch", 4, "--json").json["outputs"] for _ in range(2)]
    first, second = client.study(project.name), client.study(f"{project.name}-v2")
    assert first.samples() == second.samples()
    assert models[0] == models[1]


def test_budget_and_limits_apply_but_another_circuit_is_another_study(client, command, project):
    command("run", project.path, "-j", 2)
    project.edit("budget: 20", "budget: 24")
    project.edit("unit: V, upper: 5", "unit: A, lower: -4")
    assert command("run", project.path, "-j", 2, "--json").json["samples"] == 24
    (output,) = client.study(project.name).spec["outputs"]
    assert (output["lower"], output["upper"], output["unit"]) == (-4, None, "A")

    project.edit("a + 2 * b", "a - b", "sim.sh")
    assert "changed since the last run" in command("yield", project.path, status=1).err
    ran = command("run", project.path, "-j", 2, "--json")
    assert ran.json["outputs"]["y"]["std"] == pytest.approx(1, rel=1e-3)
    assert f"starting {project.name}-v2" in ran.err
    assert f"{project.name}-v2" in command("model", project.name).err
    assert "differ" in command("run", project.path, "--study", project.name, status=1).err

    project.edit("a - b", "a + 2 * b", "sim.sh")
    assert command("model", project.path, "--json").json["outputs"]["y"]["std"] == pytest.approx(STD, rel=1e-3)
    project.edit("mean: [0, 0]", "mean: [1, 0]")
    command("model", project.path, status=1)


def test_a_change_that_no_file_shows_is_caught_by_simulating_a_stored_point(client, command, project):
    command("run", project.path, "-j", 2, "--budget", 10)
    project.hook('set -- "$2" "$1"')
    assert "the simulator has changed" in command("run", project.path, status=1).err
    assert client.study(project.name).status()["progress"]["results"] == 10


def test_a_random_simulator_is_warned_of(client, command, project):
    project.hook('echo "y = $$"; exit')
    assert "was simulated twice" in command("run", project.path, "-j", 2, "--budget", 8).err


@pytest.mark.parametrize("jobs", [1, 3])
def test_when_every_run_fails_it_stops_early_with_the_log_and_spends_nothing(client, command, project, jobs):
    project.hook("echo 'unknown model nch' >&2; exit 1")
    ran = command("run", project.path, "-j", jobs, "--budget", 200, status=1)
    assert "all 8 runs failed" in ran.err
    assert "unknown model nch" in ran.err
    assert len(project.calls) < 20
    assert not client.studies(name=project.name)


def test_an_output_that_never_comes_stops_the_run(client, command, project):
    project.edit("outputs:", "outputs:\n  - gian")
    assert "none of 8 runs gave gian" in command("run", project.path, "-j", 2, "--budget", 200, status=1).err


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_circuits_own_failures_are_recorded_and_can_be_replayed(client, command, project, jobs):
    project.hook('case $3 in 1 | 5 | 19 | 20) echo "no convergence"; exit;; esac')
    command("run", project.path, "-j", jobs, "--batch", 5)
    assert [sample["id"] for sample in client.study(project.name).samples(state="failed")] == [1, 5, 19, 20]
    assert "no convergence" in command("replay", project.path, 5, status=1).err
    replayed = command("replay", project.path, 6, "--json").json
    assert replayed["outputs"] == replayed["stored"]


def test_a_licence_outage_is_not_recorded_as_failed_circuits(client, command, project):
    project.hook('[ "$(wc -l < "$here/calls")" -gt 6 ] && echo "no licence" && exit')
    assert "stopped working" in command("run", project.path, status=1).err
    progress = client.study(project.name).status()["progress"]
    assert (progress["results"], progress["failed"], progress["leased"]) == (5, 0, 0)
    project.hook("")
    assert command("run", project.path, "-j", 2, "--json").json["samples"] == 20


@pytest.mark.parametrize(("jobs", "ending"), [(1, signal.SIGTERM), (3, signal.SIGINT)])
def test_an_interrupted_run_keeps_its_results_hands_back_the_rest_and_resumes(
    client, command, spawn, pausing, jobs, ending
):
    runner = spawn("run", pausing.path, "-j", jobs, "--batch", 10, "--no-check")
    simulators = paused(runner, pausing, jobs)
    runner.send_signal(ending)
    assert runner.wait(60) == 130
    assert not living(simulators)
    progress = client.study(pausing.name).status()["progress"]
    assert (progress["results"], progress["failed"], progress["leased"]) == (len(pausing.calls) - jobs, 0, 0)
    (pausing.folder / "go").touch()
    assert command("run", pausing.path, "-j", 2, "--no-check", "--json").json["samples"] == 20
    assert len(pausing.calls) == 20 + jobs


def test_a_killed_runners_results_and_leases_are_recovered_at_once(client, command, spawn, pausing):
    runner = spawn("run", pausing.path, "--batch", 10, "--no-check")
    paused(runner, pausing, 1)
    runner.kill()
    runner.wait()
    (pausing.folder / "go").touch()
    ran = command("run", pausing.path, "-j", 2, "--no-check", "--json")
    assert "sent 7 results" in ran.err
    assert ran.json["samples"] == 20
    assert len(pausing.calls) == 21
    assert not list((pausing.folder / "data/outbox").glob("*/*"))


def test_leases_are_renewed_while_a_simulation_outlasts_them(client, spawn, pausing):
    pausing.edit("budget: 20", "budget: 20\nlease_seconds: 3")
    runner = spawn("run", pausing.path, "-j", 2, "--no-check")
    paused(runner, pausing, 2)
    with pytest.raises(TimeoutError):
        wait_until(lambda: client.study(pausing.name).status()["progress"]["leased"] < 2, seconds=4)
    (pausing.folder / "go").touch()
    assert runner.wait(120) == 0


def test_runners_share_a_study_one_of_them_with_a_farm_token(client, command, spawn, project, monkeypatch):
    project.hook('echo $PPID >> "$here/hosts"; until [ "$(sort -u "$here/hosts" | wc -l)" -ge 2 ]; do sleep 0.1; done')
    study = command("create", project.path).out.strip()
    owner = spawn("run", project.path, "-j", 2, "--no-check", "--json")
    monkeypatch.setenv("SIGMALOOP_TOKEN", command("token", "create", "--study", study).out.strip())
    assert "may not read its model" in command("run", project.path, "--study", study, "--no-check").err
    assert json.loads(owner.communicate(timeout=120)[0])["samples"] == 20
    assert sorted(project.calls) == list(range(1, 21))


def test_a_farm_token_has_the_same_guards(client, command, project, monkeypatch):
    command("run", project.path, "-j", 2, "--budget", 10)
    study = client.study(project.name)
    study.update(budget=13)
    monkeypatch.setenv("SIGMALOOP_TOKEN", study.create_token()["token"])
    project.hook('set -- "$2" "$1"')
    assert "the simulator has changed" in command("run", project.path, "--study", study.id, status=1).err
    project.hook('echo "no licence"; exit')
    assert "stopped working" in command("run", project.path, "--study", study.id, "--no-check", status=1).err
    assert study.status()["progress"]["results"] == 10
    with sigmaloop.connect() as farm, pytest.raises(sigmaloop.errors.AuthError):
        farm.study(study.id).samples(state="done", origin="planned", limit=21)


def test_results_wait_on_disk_while_the_server_is_away(command, spawn, pausing, tmp_path, monkeypatch):
    with Server(tmp_path / "server", workers=1) as server:
        for name, value in {"URL": server.url, "TOKEN": server.token, "PATIENCE": "1"}.items():
            monkeypatch.setenv(f"SIGMALOOP_{name}", value)
        runner = spawn("run", pausing.path, "--batch", 10, "--no-check")
        paused(runner, pausing, 1)
        server.kill()
        (pausing.folder / "go").touch()
        assert "10 results are kept" in runner.communicate(timeout=120)[1]
        assert runner.returncode == 1

        monkeypatch.delenv("SIGMALOOP_PATIENCE")
        server.start()
        with sigmaloop.connect() as client:
            study = client.study(pausing.name)
            server.kill()
            server.start(wait=False)
            assert study.status()["progress"]["results"] == 0  # the client rides the restart out
        assert command("run", pausing.path, "-j", 2, "--no-check", "--json").json["samples"] == 20
    assert sorted(pausing.calls) == list(range(1, 21))


def test_fingerprints_never_change_or_an_upgrade_would_lose_track_of_every_study(client, command, tmp_path):
    (tmp_path / "deck.cir").write_text(".param a=1\n.include models.inc\n")
    (tmp_path / "models.inc").write_text("r1 1 0 {a}\n")
    (tmp_path / "frozen.yaml").write_text(
        "inputs: [{type: normal, name: a, mean: 0, std: 1}]\noutputs: [{name: y, valid: [0, 9]}]\nbudget: 5\nseed: 3\n"
        "simulator: {template: deck.cir, command: 'ngspice -b {{@deck}}'}"
    )
    made = command("create", "frozen.yaml", "--json").json
    assert made["spec"]["fingerprint"] == "6f3f05173cc99e594795b86a-ba69a2acf0879e3e83b19e95"
