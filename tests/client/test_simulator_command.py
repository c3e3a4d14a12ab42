"""One point through a real process: templates, netlists, time-outs, retries and reading the measures."""

import os
import re
import shutil
import textwrap

import pytest

from sigmaloop import load_study
from sigmaloop.errors import SimulatorError, StudyFileError
from sigmaloop.runner import netlist
from sigmaloop.runner.template import Template
from sigmaloop.studyfile.draft import draft_study
from tests.support.processes import living, wait_until
from tests.support.programs import require_program

DIVIDER = """\
divider
.include "parts/load.inc"
.PARAM Top = 1k  bottom={2 * 500} $ the comment holds top=7
+ supply=1.8
.subckt leg a b
.param top=3
r1 a b {top}
.ends
v1 in 0 {supply}
r1 in out {top}
xload out 0 load
.dc v1 0 1 1
.meas dc ratio find v(out) at=1
.end
"""
LOAD = ".subckt load a b\nr1 a b {bottom}\n.ends\n"


@pytest.fixture
def study(tmp_path):
    folder = tmp_path / "a folder; $(with) 'odd' text"

    def study(simulator, outputs="[y]", files=()):
        for name, text in dict(files).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(textwrap.dedent(text))
        folder.mkdir(exist_ok=True)
        section = textwrap.indent(textwrap.dedent(simulator), "  ")
        inputs = "[{type: normal, name: x, mean: 0, std: 1}]"
        (folder / "study.yaml").write_text(f"inputs: {inputs}\noutputs: {outputs}\nsimulator:\n{section}\n")
        return load_study(folder)

    study.folder = folder
    return study


def shell(study, script, settings="", outputs="[y]"):
    return study("command: sh sim.sh {{x}}\n" + settings, outputs, {"sim.sh": script})


def test_a_value_arrives_as_one_argument_with_every_digit_and_nothing_is_left_behind(study):
    file = shell(study, 'echo "y = $1"; echo "threads = $OMP_NUM_THREADS"; exit 1', outputs="[y, threads]")
    assert file.simulate({"x": -1.2345678901234567e-15}) == {"y": -1.2345678901234567e-15, "threads": 1}
    assert not list((study.folder / ".sigmaloop").iterdir())


def test_python_is_the_interpreter_that_runs_sigmaloop(study, monkeypatch):
    script = "import json, sys, sigmaloop; print('y =', 2 * json.load(open(sys.argv[1]))['x'])"
    file = study("command: python sim.py {{@json}}", files={"sim.py": script})
    monkeypatch.setenv("PATH", os.devnull)
    assert file.simulate({"x": 4}) == {"y": 8}


def test_a_failed_point_keeps_its_deck_and_log(study):
    file = study(
        "template: deck.sp\ncommand: sh sim.sh {{@deck}}",
        files={"deck.sp": "r1 a b {{ x }}\n", "sim.sh": "echo 'timestep too small' >&2; exit 0"},
    )
    with pytest.raises(SimulatorError, match=r"(?s)y is missing.*timestep too small.*files kept in"):
        file.simulate({"x": 0.25})
    (kept,) = (study.folder / ".sigmaloop").iterdir()
    assert (kept / "deck.sp").read_text() == "r1 a b 0.25\n"


def test_a_value_outside_its_valid_range_fails_that_output_alone(study):
    outputs = "[{name: delay, measure: TPD, valid: [1p, null]}, power]"
    file = shell(study, 'echo "tpd = $1"; echo "power = 2"', outputs=outputs)
    assert file.simulate({"x": 0}) == {"delay": None, "power": 2}
    assert file.simulate({"x": 3e-12}) == {"delay": 3e-12, "power": 2}


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("echo 'y = 1'; echo 'y = 2'", "2 different values"),
        ("printf 'y = 9.1'; kill -KILL $$", "killed"),
        ("echo 'y = failed'", "missing or failed"),
        ("echo 'y = 3M'", "ambiguous"),
    ],
)
def test_a_doubtful_number_is_a_failed_run(study, script, cause):
    with pytest.raises(SimulatorError, match=cause):
        shell(study, script).simulate({"x": 0})


def test_a_timeout_ends_the_children_too(study):
    script = """
        (trap '' TERM; exec sleep 600) &
        echo $! > "$(dirname "$0")/child"
        wait
    """
    with pytest.raises(SimulatorError, match="timed out after 2 s"):
        shell(study, script, "timeout: 2").simulate({"x": 0})
    child = int((study.folder / "child").read_text())
    assert wait_until(lambda: not living([child]), "the child to end", seconds=20)


def test_retries_start_from_an_empty_folder(study):
    script = """
        [ -e marker ] && exit
        touch marker
        echo run >> "$(dirname "$0")/count"
        [ "$(wc -l < "$(dirname "$0")/count")" -ge 3 ] && echo "y = 5"
    """
    assert shell(study, script, "retries: 2").simulate({"x": 0}) == {"y": 5}


def test_results_come_from_the_points_own_file_behind_a_prefix(study):
    files = {
        "submit": '#!/bin/sh\nshift\nexec "$@"\n',
        "sim.sh": 'printf "\\$DATA1 SOURCE=HSPICE\\n.TITLE t\\ny temper alter#\\n$1 25 1\\n" > "$2"',
        "out.mt0": "y = 99\n",
    }
    file = study("prefix: ./submit -K\ncommand: sh sim.sh {{x}} out.mt0\nresults: '*.mt0'", files=files)
    (study.folder / "submit").chmod(0o755)
    assert file.simulate({"x": 7}) == {"y": 7}
    assert (study.folder / "out.mt0").read_text() == "y = 99\n"


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("r1 a b {{x}} {{vht}}", "deck.sp, line 1: nothing fills {{vht}}; did you mean vth?"),
        ("r1 a b {{x}}", "never gets vth"),
        ("r1 a b {{x}}\n* was {{vth}}", "never gets vth"),
        ("r1 a b {{x}}\n.subckt s a\n.param vth=1\n.ends", "never gets vth"),
        ("r1 a b {{x}}\n.param vth=1 $ vth", "defines vth but never uses it"),
    ],
)
def test_inputs_and_placeholders_must_match_before_any_run(study, deck, message):
    file = study("template: deck.sp\ncommand: cat {{@deck}}", files={"deck.sp": deck})
    with pytest.raises(StudyFileError, match=re.escape(message)):
        file.simulate({"x": 1, "vth": 2})
    assert not (study.folder / ".sigmaloop").exists()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (DIVIDER, {"Top": "1k", "bottom": "{2 * 500}", "supply": "1.8"}),
        (
            ".param a=1, b = agauss(0, 1, 3), c='a == b ? 1 : 2'",
            {"a": "1", "b": "agauss(0, 1, 3)", "c": "'a == b ? 1 : 2'"},
        ),
        (".param a=1\n* between\n\n+ b = 1 + 2 ; why\nr1 1 0 r=3", {"a": "1", "b": "1 + 2"}),
        (".param f(x)='2*x' g=2\n*.param h=1", {"g": "2"}),
        (
            "parameters w=1u \\\n  l=2u // m=3\nsubckt s a\nparameters k=1\nends s\nparameters z=0",
            {"w": "1u", "l": "2u", "z": "0"},
        ),
    ],
)
def test_top_level_parameters_are_found_with_their_whole_values(text, values):
    assert {found.name: text[found.start : found.end] for found in netlist.parameters(text)} == values


def test_only_the_varied_values_change(tmp_path):
    (tmp_path / "d.cir").write_bytes(DIVIDER.replace("\n", "\r\n").encode("utf-16"))
    deck = Template(tmp_path / "d.cir").render({}, {"top": "-2.0", "supply": "1e-05"})
    assert deck == DIVIDER.replace("Top = 1k", "Top = -2.0").replace("supply=1.8", "supply=1e-05")


def test_a_drafted_study_runs_an_untouched_netlist_in_ngspice(tmp_path):
    require_program("ngspice")
    (tmp_path / "my parts").mkdir()
    (tmp_path / "my parts/load.inc").write_text(LOAD)
    (tmp_path / "divider.cir").write_text(DIVIDER.replace("parts/", "my parts/"))
    (tmp_path / "study.yaml").write_text(draft_study(tmp_path / "divider.cir", tmp_path))
    file = load_study(tmp_path)
    assert [(entry["name"], entry["mean"]) for entry in file.spec["inputs"]] == [("Top", 1000), ("supply", 1.8)]
    assert file.simulate({"Top": 3000, "bottom": 2000}) == {"ratio": pytest.approx(0.4)}


def test_the_circuits_digest_follows_what_decides_the_results(study):
    settings = "template: d.cir\ncommand: python sim.py {{@deck}}\n"
    files = {
        "d.cir": DIVIDER,
        "parts/load.inc": ".lib 'tt.lib' tt",
        "parts/tt.lib": "",
        "sim.py": "import aid",
        "aid.py": "",
    }

    def digest(more="", outputs="[y]", **changed):
        return study(settings + more, outputs, files | changed).circuit_digest

    first = digest()
    assert digest("timeout: 9\nprefix: srun\nretries: 1", "[{name: y, upper: 3}]") == first
    assert digest(**{"d.cir": DIVIDER.replace("\n", "\r\n")}) == first
    assert load_study(shutil.copytree(study.folder, study.folder.parent / "elsewhere")).circuit_digest == first
    edits = [digest(**{name: text + "\n#"}) for name, text in files.items()]
    edits += [digest("env: {CORNER: ss}"), digest(outputs="[{name: y, valid: [0, 1]}]")]
    assert len({first, *edits}) == len(edits) + 1


def test_a_parameter_that_a_later_include_defines_again_is_warned_of(study, caplog):
    files = {
        "d.cir": ".param x=1\n.include {{@folder}}/pdk.inc\nr1 a b {x}",
        "pdk.inc": ".PARAM X=2",
        "sim": "echo y=1",
    }
    study("template: d.cir\ncommand: sh sim {{@deck}}", files=files).simulate({"x": 3})
    assert "pdk.inc defines x again" in caplog.text
    caplog.clear()
    files["d.cir"] = ".include pdk.inc\n.param x=1\nr1 a b {x}"
    study("template: d.cir\ncommand: sh sim {{@deck}}", files=files).simulate({"x": 3})
    assert not caplog.text
