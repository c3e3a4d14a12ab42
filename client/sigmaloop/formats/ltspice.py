"""LTspice logs, stepped or not."""

from __future__ import annotations

import re

from sigmaloop.errors import FormatError
from sigmaloop.formats.reading import Reading, check_count
from sigmaloop.formats.text import numbered_lines, shown

LTSPICE_SIGNS = re.compile(
    r"^[ \t]*(?:LTspice \S+ for |Measurement(?::[ \t]*\S+\s*\n[ \t]*step\s| \"[^\"\n]*\" FAIL)"
    r"|tnom = \S+\s*\n[ \t]*temp = "
    r"|Direct Newton iteration|\.OP point found|Total elapsed time: |\.step \w+="
    r"|\w+: [^\n=]{1,500}=\S+ +(?:FROM \S+ TO|AT|at) \S+[ \t]*$|\w+: [^\n=]{1,500}=\(\S+dB,)"
    r"|\A\s*Circuit:[\s\S]*?^(?!Options|Warning|Error|Note)\w+: [^\s=]+=",
    re.MULTILINE,
)
_FAILED = re.compile(r'Measurement "([^"]+)" FAIL', re.IGNORECASE)
_TABLE = re.compile(r"Measurement:\s*(\S+)")
_TABLE_ROW = re.compile(r"([0-9]{1,9})(?:\s+(.*))?")
_FIELD = re.compile(r"\([^()]*\)|\S+")
_NAMED = re.compile(r"([^\s:=]+):\s(.*)|([A-Za-z_]\w*)(=\S.*)")
_TAIL = re.compile(r"(.*\S)\s+(?:(AT|at)\s+(\S+)|FROM\s+\S+\s+TO\s+\S+)")
_COMPLEX = re.compile(r"\(\s*([^,\s]+?)(dB)?\s*,\s*([-+.0-9eE]+|[a-z]+)([^()]*)\)")
_MESSAGES = frozenset({"Options", "WARNING", "Warning", "ERROR", "Error", "Note"})
_MAX_STEPS = 100_000
_LONGEST_LINE = 5_000


def read_ltspice_log(text: str, dialect: str | None) -> Reading:
    reading = Reading("ltspice", dialect or "ltspice", lists_failures=False)
    steps = 0
    tables: dict[str, dict[int, tuple[int, str]]] = {}
    failed = []
    name, answer = "", 0
    for number, line in numbered_lines(text):
        if name and line.startswith("step"):
            answer = _answer_field(line)
        elif name and (row := _TABLE_ROW.fullmatch(line)):
            step, fields = int(row[1]), _FIELD.findall(row[2] or "")
            if not 0 < step <= _MAX_STEPS or step in tables[name]:
                raise FormatError(f"line {number}: step {step} comes twice, or is not from 1 to {_MAX_STEPS:,}")
            tables[name][step] = number, fields[answer] if answer < len(fields) else "failed"
        elif table := _TABLE.fullmatch(line):
            name, answer = table[1].lower(), 0
            tables.setdefault(name, {})
        elif failure := _FAILED.match(line):
            failed.append(failure[1].lower())
        elif line.startswith(".step "):
            steps += 1
            for parameter, _, value in (word.partition("=") for word in line.lower().split()[1:]):
                value = re.sub(r"[^\0-\x7f]+c$", "", value)
                reading.extras.setdefault(parameter, []).append(reading.value(parameter, value, number))
        else:
            name = ""
            _read_single(line, number, reading)

    runs = max(steps, *(max(rows, default=1) for rows in tables.values()), 1)
    check_count(runs * (len(tables) + len(failed)))
    for name, rows in tables.items():
        for step in range(1, runs + 1):
            _add(reading, name, *rows.get(step, (0, "failed")))
    for name in failed:
        reading.outputs.setdefault(name, [None] * runs)
    for name, phases in list(reading.extras.items()):
        if name.endswith(".phase"):
            phases.extend([None] * (len(reading.outputs.get(name.removesuffix(".phase"), [])) - len(phases)))
    return reading


def _answer_field(heading: str) -> int:
    """Which field after the step holds the answer: the first, unless it is the condition of a WHEN."""
    words = heading.split()
    return 1 if words[-1] == "AT" and "=" in heading else 0


def _read_single(line: str, number: int, reading: Reading) -> None:
    named = _NAMED.fullmatch(line)
    if named is None or named[1] == "Circuit":
        return
    name, rest = (named[1] or named[3]), (named[2] or named[4] or "").strip()
    if rest.lower() in ("failed", "fail'ed"):
        reading.add(name.lower(), "failed", number)
        return
    tail = _TAIL.fullmatch(rest[-_LONGEST_LINE:])
    if "=" not in rest or (name in _MESSAGES and not tail):
        return
    # The capitals are the only sign of a WHEN, whose answer is the place; FIND prints a lower-case "at".
    value = tail[3] if tail and tail[2] == "AT" else (tail[1] if tail else rest).rpartition("=")[2].strip()
    if tail or re.match(r"[-+(.]*[0-9]|(?i:-?nan|-?inf|fail)", value):
        _add(reading, name.lower(), number, value)


def _add(reading: Reading, name: str, number: int, text: str) -> None:
    if parts := _COMPLEX.fullmatch(text):
        text, decibels, second, degree_sign = parts.groups()
        if decibels or degree_sign:
            phases = reading.extras.setdefault(f"{name}.phase", [])
            phases.extend([None] * (len(reading.outputs.get(name, [])) - len(phases)))
            phases.append(reading.value(f"{name}.phase", second, number))
            note = f"{shown(name)} is the magnitude{' in dB' if decibels else ''}; ask for {name}.phase for its phase."
            reading.notes.append(note)
        elif reading.value(name, second, number):
            reading.fault(name, number, f"{shown(parts[0])} is complex; measure its magnitude or its real part")
    reading.add(name, text, number)
