"""No result counts before the deck is shown to be the designer's. The faults are put into the reader here."""

import shutil
import threading
import uuid

import pytest

from sigmaloop.deck import draws, oddities
from sigmaloop.runner import comparison, originals, proof
from sigmaloop.studyfile import proving
from tests.support.ngspice import printed, simulate
from tests.support.programs import require_program
from tests.support.tiers import slow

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
    patch.setattr(oddities, "is_early", lambda line: False)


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


@pytest.mark.slow
def test_an_edited_limit_or_budget_is_not_compared_again(name, command, tmp_path):
    command("run", "study.yaml")
    (tmp_path / "calls").unlink()
    (path := tmp_path / "study.yaml").write_text(path.read_text().replace("[y]", "[{name: y, upper: 9}]"))
    command("run", "study.yaml")
    assert not (tmp_path / "calls").exists()
    command("run", "study.yaml", "--budget", 22)
    assert len((tmp_path / "calls").read_text().split()) == 2 + 1  # and a stored point, as at any resumption


@pytest.mark.slow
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
    client.study(name).update(remarks=None)
    assert "may never have been compared" in command("model", "study.yaml").err
    ran = command("run", "study.yaml", status=0 if was_right else 1)
    assert len(client.study(name).samples()) == 20
    assert "may never" not in command("yield", "study.yaml", *GATE, status=0 if was_right else 4).err
    if not was_right:
        assert "--fresh" in ran.err
        assert mean(command("run", "study.yaml", "--fresh", "--json")) == 8


def test_what_changes_nothing_and_an_unscaled_multiplier_are_findings(name, client, command, tmp_path):
    (tmp_path / "hot.inc").write_text("v2 b 0 {spare*unused*lot}\nr2 y 0 {agauss(1k,100,1)} m=4\n")
    (tmp_path / "tb.cir").write_text(DECK.replace("\n", "\n.param spare=1 unused=1 z=agauss(1,1,1) lot=z\n", 1))
    (path := tmp_path / "study.yaml").write_text(
        path.read_text().replace("all}]", "all}, {type: normal, name: spare, mean: 1, std: 0.1}]")
        + "conditions: [{name: temp, values: [30, 40]}, {name: unused, low: 1, high: 2}]\n"
    )
    found = command("run", "study.yaml", "--json").json["findings"]
    idle = [each["text"].partition(" changes no")[0] for each in found if each["code"] == "no_effect"]
    assert idle == ["the condition unused", "the deck's process variation", "the input spare"]
    assert ["r2 has m=4" in each["text"] for each in found if each["code"] == "unscaled_mismatch"] == [True]
    assert len(client.study(name).samples()) == 20
    assert "input spare changes no output" in client.study(name).report()


@pytest.mark.parametrize("is_large", [slow(False), True])
def test_check_sets_our_spread_beside_the_simulators_own(name, command, tmp_path, monkeypatch, is_large):
    monkeypatch.setattr(originals.Originals, "is_large", is_large)
    (tmp_path / "hot.inc").write_text(".option seed=5\n")
    spread = command("check", "study.yaml", "--spread", "--runs", 50, "--json").json["spread"]["y"]
    assert [spread[side]["std"] for side in ("ours", "simulator")] == pytest.approx([0.2, 0.2], rel=0.3)
    assert (len((tmp_path / "calls").read_text().split()) < 70) == is_large  # a large kit is read once for all its runs

    # Nine draws taken for one: with all at one value, nothing shows.
    (tmp_path / "hot.inc").write_text("".join(f"i{k} 0 y {{agauss(0,0.1,1)}}\n" for k in range(2, 10)))
    monkeypatch.setattr(draws.Names, "of", lambda *_: "one")
    ran = command("check", "study.yaml", "--spread", "--runs", 50, status=1)
    assert (ran.out.split()[-1], "y from our deck does not agree" in ran.err) == ("NO", True)
