"""The README's and the tutorial's commands, typed as they stand."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from sigmaloop.cli import app
from tests.client.conftest import ROOT
from tests.support.ngspice import require_sky130
from tests.support.programs import require_program

# Installing is tested in test_install.py.
SET_UP = ("make ", "source ")


def shape(line):
    return " ".join(re.sub(r"-?\d[\d.,e+-]*( [µm]?V)?", "#", line).split())


def follow(page, examples):
    """Types every `sh` and `python` block. A `text` block must be in what the one before it printed, but for digits."""
    require_program("ngspice")
    (examples / "sky130/kit").symlink_to(require_sky130())
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    folder, said = examples.parent, []
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL):
        if kind == "text":
            for line in block.splitlines():
                assert any(shape(each).startswith(shape(line)) for each in said[-1].splitlines()), (line, said[-1])
        elif kind in ("sh", "python"):
            script = "\n".join(line for line in block.splitlines() if not line.startswith(SET_UP))
            words = ["sh", "-ec", f"{script}\npwd"] if kind == "sh" else [sys.executable, "-c", script]
            ran = subprocess.run(
                words, cwd=folder, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            )
            assert ran.returncode == 0, (script, ran.stdout)
            said.append(ran.stdout)
            folder = ran.stdout.splitlines()[-1] if kind == "sh" else folder
    return said


@pytest.mark.slow
@pytest.mark.timeout(1500)
def test_the_tutorial(client, examples):
    _, _, ran, rated, *_ = follow("docs/tutorial.md", examples)
    assert "warning" not in ran + rated
    # ngspice's own Monte Carlo of the untouched deck, 4,000 runs, as `python -m benchmarks.kit` makes it.
    assert float(re.search(r"^offset .* (\S+) mV", ran, re.MULTILINE)[1]) == pytest.approx(4.089, rel=0.03)
    assert float(re.search(r"^yield (\S+)%", rated, re.MULTILINE)[1]) == pytest.approx(86.0, abs=1.5)
    sized = (examples.parent / "my-amplifier/sized.cir").read_text()
    assert float(re.search(r"w_in=([\d.]+)", sized)[1]) > 30
    assert "Pass at" in (examples.parent / "my-amplifier/report.html").read_text()


@pytest.mark.slow
def test_the_readme(client, examples):
    said = follow("README.md", examples)
    assert abs(float(said[-1]) - 3**0.5) < 1e-3


def test_help_lists_every_command_once(command):
    listed = re.findall(r"^  (\w+)  +[A-Z]", command("--help").out, re.MULTILINE)
    assert sorted(listed) == sorted(get_command(app).commands)
