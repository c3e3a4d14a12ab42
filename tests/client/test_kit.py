"""From a designer's own deck to its yield, with the commands that a new user types."""

import re
import subprocess
import sys
import uuid
from statistics import NormalDist

import pytest

import sigmaloop
from tests.deck.conftest import KIT, MIRROR
from tests.support.ngspice import printed, simulate
from tests.support.programs import require_program

# y = 1 + 0.1 z(x1) + 0.2 z(x2) + 0.1 lot, as long as `supply` is 1.
DECK = """\
sum of three draws
.option seed=8
.param supply=1 draw=agauss(0,0.3,3) lot=draw
.subckt cell a b k=1
v1 a b {agauss(0,0.1*k,1)}
.ends
x1 y n1 cell
x2 n1 n2 cell k=2
v1 n2 0 {supply+lot}
.control
op
print y
.endc
.end
"""
STD = 0.06**0.5
SUPPLY = "{type: normal, name: supply, mean: 1, std: 1m}"


@pytest.fixture
def study(tmp_path):
    require_program("ngspice")
    name = f"kit{uuid.uuid4().hex[:8]}"

    def study(inputs, deck=DECK):
        (tmp_path / "tb.cir").write_text(deck)
        (tmp_path / "study.yaml").write_text(
            f"name: {name}\ninputs: [{inputs}]\noutputs: [{{name: y, upper: 1.3}}]\nbudget: 20\n"
            "solver: sparse\norder: 1\nsimulator:\n  template: tb.cir\n  command: ngspice -b {{@deck}}\n"
        )
        return "study.yaml"

    return study


def test_the_draws_give_the_true_yield_its_causes_and_decks(client, command, study, tmp_path):
    path = study("{variation: all}")
    assert "2 mismatch and 1 process draws" in command("run", path).err
    assert command("yield", path, "--json").json["yield"] == pytest.approx(NormalDist().cdf(0.3 / STD), abs=0.003)
    assert "pass" in command("yield", path, "--target", "85%").err
    causes = command("causes", path, "--json").json["outputs"]["y"]
    assert causes["devices"] == pytest.approx({"x1.v1": 1 / 6, "x2.v1": 4 / 6}, abs=1e-3)
    assert causes["subcircuits"] == pytest.approx({"x1": 1 / 6, "x2": 4 / 6}, abs=1e-3)
    rows = command("causes", path, "--by", "device").out.splitlines()
    assert [row.split()[1] for row in rows] == ["device", "x2.v1", "x1.v1", "(process"]
    command("report", path, "-o", "report.html")
    assert re.search(r"Enlarge (<\w+>)?x2\.v1", (tmp_path / "report.html").read_text())

    def result(deck):
        return float(printed(simulate(deck, tmp_path))["y"][0])

    command("deck", path, "--corner", "y=upper", "-o", "corner.cir")
    assert result("corner.cir") == pytest.approx(1.3, abs=1e-4)
    samples = command("samples", path, "--json").json
    command("deck", path, samples[3]["id"], "-o", "run.cir")
    assert result("run.cir") == samples[3]["outputs"]["y"]
    command("deck", path, "--failing", "-o", "failing")
    failing = {f"run{each['id']}": each["outputs"]["y"] for each in samples if each["outputs"]["y"] > 1.3}
    assert {deck.parent.name: result(deck) for deck in tmp_path.glob("failing/*/tb.cir")} == failing != {}
    assert "would overwrite" in command("deck", path, 1, "-o", "tb.cir", status=1).err
    assert "has no lower corner" in command("deck", path, "--corner", "y=lower", status=1).err
    assert (tmp_path / "tb.cir").read_text() == DECK


def test_seeded_draws_that_the_study_leaves_out_never_pass(client, command, study, tmp_path):
    path, warning = study(SUPPLY), "does not control all of the circuit's variation"
    checked = command("check", path)
    assert warning in checked.err
    assert "tb.cir, line 5" in checked.err
    assert "cannot pass" in checked.out
    assert warning in command("run", path).err
    assert "undecided" in command("yield", path, "--upper", "y=9", "--target", "50%", status=4).err
    found = client.study(sigmaloop.load_study(path).name)
    asked = ("model", "yield_", "limits", "statistics", "sensitivity", "corners", "density", "coefficients", "held_out")
    for answer in (*(getattr(found, name)() for name in asked), found.predict({"supply": [1]})):
        assert warning in answer["warnings"][0]
    assert "variation left out" in found.report()
    moved = client.restore(found.archive(), name=f"{found.name}-moved")
    assert "undecided" in command("yield", moved.id, "--upper", "y=9", "--target", "50%", status=4).err

    # A study from before the deck was ever read gets the warning at its next use.
    found.update(uncontrolled_variation=None)
    command("yield", path, "--upper", "y=9", "--target", "50%", status=4)

    path = study(f"{SUPPLY}, {{variation: none}}")
    ran = command("run", path, "--json")
    assert (ran.json["outputs"]["y"]["mean"], ran.json["warnings"]) == (pytest.approx(1, abs=1e-6), [])
    command("yield", path, "--target", "99%")


def test_limit_draws_take_their_two_values_only(client, command, study):
    path = study("{variation: all}", DECK.replace("agauss(0,0.1*k,1)", "limit(0,0.1*k)"))
    assert command("run", path, "--json").json["outputs"]["y"]["std"] == pytest.approx(0.06**0.5, rel=1e-3)
    runs = command("samples", path, "--json").json
    assert {value for run in runs for name, value in run["inputs"].items() if name.startswith("x2.")} == {-1, 1}


def test_a_deck_that_cannot_be_read_but_holds_draws_cannot_pass_either(client, command, study):
    assert "could not be read" in command("check", study(SUPPLY, DECK.replace(".ends\n", ""))).err


def test_init_drafts_the_draws_and_never_a_switch(client, command, tmp_path):
    require_program("ngspice")
    (tmp_path / "kit.lib").write_text(KIT)
    (tmp_path / ".spiceinit").write_text("set ngbehavior=hsa\n")
    (tmp_path / "tb.cir").write_text(MIRROR.format(section="tt").replace(".param ", ".param mm_switch=1 avt=5m "))
    said = command("init", "tb.cir").err
    assert "found 2 mismatch draws, in 2 devices" in said
    assert "pr_switch is 0" in said
    draft = (tmp_path / "study.yaml").read_text()
    assert re.findall(r"name: (\w+)", draft) == ["tb", "length", "y"]
    assert "files: .spiceinit" in draft
    assert "y from 2 inputs; no fault found" in command("check", "study.yaml").out

    (tmp_path / "tb.cir").write_text(MIRROR.format(section="tt"))
    assert "warning: mismatch variation is switched off" in command("init", "tb.cir", "--force").err
    assert "use section tt_mm in place of tt" in command("check", "study.yaml", status=1).err
    (tmp_path / "tb.cir").write_text(MIRROR.format(section="stat").replace("length=2u", "length=2"))
    assert "xmirror.xa is 4e-06 m wide and 2 m long, and no bin of n is" in command("check", "study.yaml").err
    (tmp_path / "tb.cir").write_text(MIRROR.format(section="tt_mm").replace("in out mirror", "in out miror"))
    assert "line 6: there is no subcircuit miror" in command("check", "study.yaml", status=1).err


@pytest.mark.parametrize(
    ("control", "outputs"),
    [
        ("op\nlet a = v(y) - 1\nprint a v(y) @r1[i]\nprint all", ["a", "v(y)", "@r1[i]"]),
        ("tran 1n 9n\nlet wave = v(y)*2\nlet top = vecmax(wave)\nlet b = top/2\nprint wave top b v(y)", ["top", "b"]),
        ('ac dec 9 1 9\nmeas ac g max vdb(y)\nlet h = 2*g\necho "twice = $&h"\nprint g > file', ["twice", "g"]),
    ],
)
def test_init_finds_the_single_values_that_are_printed(command, tmp_path, control, outputs):
    (tmp_path / "tb.cir").write_text(DECK.replace("op\nprint y", control))
    command("init", "tb.cir")
    assert [output["name"] for output in sigmaloop.load_study("study.yaml").spec["outputs"]] == outputs


@pytest.mark.parametrize(
    ("name", "text", "status", "advice"),
    [
        ("tb.sch", "v {xschem version=3.4.5}\n", 1, "is a schematic, and init needs its netlist: in xschem"),
        ("tb.cir", DECK.replace("print y", "plot y"), 0, "Add a `meas` line"),
        ("tb.cir", DECK.replace("op\n", "dowhile run < 9\nreset\nop\nend\n"), 0, "line 11: .* loop of its own"),
    ],
)
def test_init_says_what_to_do_with_a_deck_that_is_not_ready(command, tmp_path, name, text, status, advice):
    (tmp_path / name).write_text(text)
    assert re.search(advice, command("init", name, status=status).err)


def test_the_example_uses_an_installed_kit(examples, tmp_path):
    models = tmp_path / "pdk/sky130A/libs.tech/ngspice"
    models.mkdir(parents=True)
    (models / "sky130.lib.spice").touch()
    subprocess.run([sys.executable, examples / "sky130/get_kit.py"], env={"PDK_ROOT": tmp_path / "pdk"}, check=True)
    assert (examples / "sky130/kit").resolve() == models.resolve()
