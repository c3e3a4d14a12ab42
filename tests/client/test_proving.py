"""No result counts before the deck is shown to be the designer's. The faults are put into the reader here."""

import shutil
import threading
import uuid

import pytest

from sigmaloop.deck import definitions, oddities
from sigmaloop.runner import comparison, proof
from sigmaloop.studyfile import proving
from tests.support.ngspice import printed, simulate
from tests.support.programs import require_program

# y = 8 + 0.8 z, and 2 + 0.2 z if the option is lost.
DECK = "t\ni1 0 y {agauss(1,0.1,1)}\nr1 y 0 2 tc1=0.1\n.include hot.inc\n.control\nop\nprint y\n.endc\n.end\n"
GATE = ("--upper", "y=99", "--target", "50%")


@pytest.fixture
def name(client, tmp_path):
    require_program("ngspice")
    (tmp_path / "tb.cir").write_text(DECK)
    (tmp_path / "hot.inc").write_text(".if (0)\n.option temp=57\n.endif\n")
    (tmp_path / "sim.sh").write_text(f'echo run >> "{tmp_path}/calls"\nexec ngspice -b "$1"\n')
    (tmp_path / "study.yaml").write_text(
        f"name: {(name := f'p{uuid.uuid4().hex[:8]}')}\ninputs: [{{variation: all}}]\noutputs: [y]\nbudget: 20\n"
        "solver: sparse\norder: 1\nsimulator:\n  template: tb.cir\n  command: sh sim.sh {{@deck}}\n"
    )
    return name


def lose_the_option(patch):
    patch.setattr(oddities, "is_early", lambda line: isinstance(line, definitions.Control))


def mean(ran):
    return pytest.approx(ran.json["outputs"]["y"]["mean"], abs=1e-3)


def test_a_slow_comparison_runs_beside_the_study_which_starts_anew_after_a_difference(
    name, client, command, monkeypatch, tmp_path
):
    lose_the_option(monkeypatch)
    monkeypatch.setattr(proving, "HEAD_START_SECONDS", 0)
    judge, meanwhile = comparison.Comparison.judge, []

    def late(self, **options):
        while not client.study(name).status()["progress"]["results"]:
            threading.Event().wait(0.05)
        meanwhile.append(client.study(name).spec["uncontrolled_variation"])
        return judge(self, **options)

    monkeypatch.setattr(comparison.Comparison, "judge", late)
    assert mean(command("run", "study.yaml", "--json")) == 8
    assert ["has not ended" in each for each in meanwhile] == [True]
    assert "from a deck that differs from your own files" in client.study(name).spec["uncontrolled_variation"]
    command("yield", "study.yaml", *GATE)

    run = command("samples", "study.yaml", "--json").json[0]
    (tmp_path / "out").mkdir()
    command("deck", "study.yaml", run["id"], "-o", "out/run.cir")
    assert float(printed(simulate("run.cir", tmp_path / "out"))["y"][0]) == run["outputs"]["y"]


def test_an_edited_limit_or_budget_is_not_compared_again(name, command, tmp_path):
    command("run", "study.yaml")
    (tmp_path / "calls").unlink()
    (path := tmp_path / "study.yaml").write_text(path.read_text().replace("[y]", "[{name: y, upper: 9}]"))
    command("run", "study.yaml")
    assert not (tmp_path / "calls").exists()
    command("run", "study.yaml", "--budget", 22)
    assert len((tmp_path / "calls").read_text().split()) == 2 + 1  # and a stored point, as at any resumption


@pytest.mark.parametrize("was_right", [True, False])
def test_a_study_from_before_the_comparison_goes_on_only_if_its_deck_was_right(
    name, client, command, monkeypatch, tmp_path, was_right
):
    with monkeypatch.context() as earlier:
        earlier.setattr(proof.Comparison, "judge", lambda self, **_: comparison.Verdict())
        if not was_right:
            lose_the_option(earlier)
        command("run", "study.yaml")
    shutil.rmtree(tmp_path / "data/compared")
    ran = command("run", "study.yaml", status=0 if was_right else 1)
    assert len(client.study(name).samples()) == 20
    command("yield", "study.yaml", *GATE, status=0 if was_right else 4)
    if not was_right:
        assert "--fresh" in ran.err
        assert mean(command("run", "study.yaml", "--fresh", "--json")) == 8
