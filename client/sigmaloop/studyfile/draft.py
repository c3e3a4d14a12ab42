"""A first study file for a netlist."""

from __future__ import annotations

import contextlib
import json
import os
import re
from pathlib import Path

from sigmaloop.errors import FormatError, StudyFileError
from sigmaloop.formats import parse_number
from sigmaloop.runner import netlist
from sigmaloop.runner.template import Template
from sigmaloop.studyfile.inputs import default_name

GUESSED_SPREAD = 0.01
SIMULATORS = {
    "ngspice": ("ngspice -b {{@deck}}", None),
    "hspice": ("hspice -i {{@deck}} -o result", "result.m[tsa]0"),
    "spectre": ("spectre {{@deck}} +log spectre.log", "*.measure"),
    "xyce": ("Xyce {{@deck}}", "*.m[tsa]0"),
    "ltspice": ("LTspice -b {{@deck}}", "{stem}.log"),
}


def draft_study(path: Path, folder: Path, *, simulator: str | None = None, table: Path | None = None) -> str:
    """The text of a study file that will lie in `folder`."""
    simulator = simulator or ("spectre" if path.suffix.lower() == ".scs" else "ngspice")
    if simulator not in SIMULATORS:
        raise StudyFileError(f"unknown simulator {simulator!r}; choose from {', '.join(SIMULATORS)}")
    template = Template(path)
    command, results = SIMULATORS[simulator]
    inputs = _inputs(template, simulator)
    if table:
        inputs = [f"  - table: {_scalar(os.path.relpath(table, folder))}", *(_commented(line) for line in inputs)]
    elif not any(line.startswith("  - ") for line in inputs):
        raise StudyFileError(f"{path} has no parameter with a plain number; give each varying value a .param line")
    count = sum(line.startswith("  - ") for line in inputs)
    outputs = [f"  - name: {_scalar(name)}" for name in netlist.measures(template.text)]
    lines = [
        "# A draft. `sigmaloop check` tests it, and `sigmaloop run` runs it.",
        f"name: {_scalar(default_name(path))}",
        "",
        "# Every spread below is a placeholder. Put in your process's, and delete what does not vary.",
        "inputs:",
        *inputs,
        "",
        "# Give an output `lower` and `upper` limits for a yield, a `unit`, and `valid: [lowest, highest]`.",
        "outputs:",
        *(outputs or ["  # The netlist has no measure. Add one, and name it here:", "  # - name: delay"]),
        "",
        f"budget: {min(400, max(60, 6 * count))}",
        "",
        "simulator:",
        f"  template: {_scalar(os.path.relpath(path, folder))}",
        f"  command: {command}",
        *([f"  results: {_scalar(results.format(stem=path.stem))}"] if results else []),
        f"  dialect: {simulator}",
        "  timeout: 3600",
    ]
    return "\n".join(lines) + "\n"


def _inputs(template: Template, dialect: str) -> list[str]:
    nominal: dict[str, tuple[str, float | None]] = {}
    for parameter in template.parameters:
        written, value = template.text[parameter.start : parameter.end].strip("{}'\" "), None
        with contextlib.suppress(FormatError):
            value = parse_number(written, dialect=dialect)
        nominal[parameter.name.lower()] = (parameter.name, value)
    for name, _ in template.placeholders():
        if not name.startswith("@"):
            nominal[name.lower()] = (name, 0.0)
    lines = []
    for name, value in nominal.values():
        if value is None:
            lines.append(f"  # {name} is an expression, and is left as it is.")
        else:
            # With no nominal value to scale from, a guess could be wrong by decades: the user must fill it in.
            spread = f"{abs(value) * GUESSED_SPREAD:.3g}" if value else "FILL_IN"
            lines.append(f"  - {{type: normal, name: {_scalar(name)}, mean: {value:.12g}, std: {spread}}}")
    return lines


def _commented(line: str) -> str:
    return line.replace("  - ", "  # - ", 1) if line.startswith("  - ") else line


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"[\w./][\w./-]*", text) and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=False)
