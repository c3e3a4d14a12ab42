"""Conditions and variables from the study file to the simulator and back, by the commands that a user types."""

import json
import re
import uuid

import pytest

from tests.support.ngspice import printed, simulate
from tests.support.programs import require_program

LIBRARY = "".join(
    f".lib {name}_mm\n.param shift={shift}\n.subckt cell a w=1\nv1 a 0 {{shift+agauss(0,1/sqrt(w),1)}}\n.ends\n.endl\n"
    for name, shift in [("tt", 0), ("ss", 0.5)]
)
# At ss and 100 degrees, y has the mean 1.5 and the std 1/sqrt(width). So 3 sigma to the limit takes a width of 4.
DECK = """\
a cell
.lib kit.lib tt_mm
.param width=2
x1 n cell w={width}
b1 y 0 v=v(n)+temper/100
v2 area 0 {width}
.control
op
print y area
.endc
.end
"""
STUDY = """\
inputs: [{variation: all}]
conditions:
  - {name: corner, values: [tt, ss], kind: corner}
  - {name: temp, values: [0, 100]}
variables: [{name: width, low: 2, high: 8, start: 2}]
optimize: {minimize: area}
outputs: [{name: y, upper: 3}, area]
budget: 30
simulator: {template: tb.cir, command: "ngspice -b {{@deck}}"}
"""
ODD_TEXTS = ["=1+1", "a, b", "$(touch made); 'x'", "007"]


@pytest.mark.slow
def test_a_sized_circuit_and_its_decks(client, command, tmp_path):
    require_program("ngspice")
    path = tmp_path / "study.yaml"
    for name, text in {"kit.lib": LIBRARY, "tb.cir": DECK, path: f"{STUDY}name: s{uuid.uuid4().hex}"}.items():
        (tmp_path / name).write_text(text)
    assert "from 1 input, 2 conditions, 1 variable; no fault" in command("check", path).out
    assert "tb.cir, line 2: tt_mm, ss_mm" in command("run", path, "--batch", 15).err

    command("deck", path, "--optimum", "-o", "sized.cir")
    sized = (tmp_path / "sized.cir").read_text()
    width = float(re.search(r"width=(.*)", sized)[1])
    assert width == pytest.approx(4, rel=0.05)
    assert sized == DECK.replace("width=2", f"width={width!r}")

    command("deck", path, "--corner", "y=upper", "-o", "corner.cir")
    assert "* at corner=ss, temp=100, width=" in (tmp_path / "corner.cir").read_text()
    results = printed(simulate("corner.cir", tmp_path))
    assert [float(results[name][0]) for name in ("y", "area")] == pytest.approx([3, width], abs=0.05)

    (tmp_path / "other").mkdir()
    command("deck", path, "--optimum", "--at", "corner=ss", "-o", "other/sized.cir")
    assert float(printed(simulate("sized.cir", tmp_path / "other"))["area"][0]) == pytest.approx(width)
    assert re.search(r"^\.lib /.*kit\.lib ss_mm$", (tmp_path / "other/sized.cir").read_text(), re.MULTILINE)

    for aim, sigma in [("optimize: {minimize: area, sigma: 3.5}", 3.5), ("", None)]:
        path.write_text(re.sub("optimize:.*", aim, path.read_text()))
        changed = command("create", path, "--json")
        assert "now follows" in changed.err
        assert changed.json["spec"].get("optimize", {}).get("sigma") == sigma
        assert "now follows" not in command("create", path).err


def test_any_text_reaches_a_farm_job_and_comes_back_from_a_table(client, command, project, tmp_path):
    project.edit("budget: 20", f"budget: 12\nconditions: [{{name: mode, values: {json.dumps(ODD_TEXTS)}}}]")
    project.edit("{{@id}}", "{{@id}} {{mode}}")
    project.hook('printf "%s\\n" "$4" >> "$here/modes"')
    command("run", project.path, "--batch", 12, "--keep", "--prefix", "sh {{@job}}")
    assert set((tmp_path / "modes").read_text().splitlines()) == set(ODD_TEXTS)
    assert not list(tmp_path.rglob("made"))

    table = command("samples", project.path, "--csv").out
    assert ",'=1+1," in table
    (tmp_path / "runs.csv").write_text(table)
    assert "added 0 of 12 runs" in command("import", project.path, "runs.csv").err
    project.edit("budget: 12", "budget: 13")
    assert "is a number; use csv or json" in command("ask", project.path, "-f", "hspice", status=1).err
    assert command("ask", project.path, "--json").json["points"][0]["inputs"]["mode"] in ODD_TEXTS
