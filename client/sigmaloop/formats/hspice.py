"""The measure tables of HSPICE (`.mt0`, `.ms0`, `.ma0`), which Spectre and others write too."""

from __future__ import annotations

import re

from sigmaloop.errors import FormatError
from sigmaloop.formats.assignments import assignment
from sigmaloop.formats.numbers import is_failure, is_number
from sigmaloop.formats.reading import Reading, stacked
from sigmaloop.formats.text import numbered_lines, shown

MEASURE_TABLE_SIGNS = re.compile(
    r"^[ \t]*\$(?:DATA1|[ \t]*Simulator|OPTION MEASFORM)|[ \t]alter#[ \t]*$", re.MULTILINE | re.IGNORECASE
)
_PREAMBLE = re.compile(r"[$*]|#\s|\.(?:title|alter)\b", re.IGNORECASE)
# A comma inside brackets belongs to a name such as v(a,b).
_TOKEN = re.compile(r"(?:[^\s,(]|\([^\s()]{0,200}\)|\()+")
_WRAPPED_TITLE = re.compile(r"^\.title\s{1,9}'[^'#]{0,2000}'[ \t]*$", re.IGNORECASE | re.MULTILINE)
_LAST_NAME = "alter#"

Line = tuple[int, str]


def read_measure_table(text: str, dialect: str | None) -> Reading:
    kind = (
        "spectre" if re.search(r"^[ \t]*\$(?:[ \t]*simulator|DATA1 SOURCE='spectre)", text, re.I | re.M) else "hspice"
    )
    blocks: list[list[Line]] = [[]]
    # A long title may run on to further lines, inside its quotation marks.
    text = _WRAPPED_TITLE.sub(lambda title: ".title" + "\n" * title[0].count("\n"), text)
    for number, line in numbered_lines(text):
        if not _PREAMBLE.match(line):
            blocks[-1].append((number, line))
        elif blocks[-1] and re.match(r"\$DATA|\$\s*Simulator|\.title", line, re.IGNORECASE):
            blocks.append([])
    if not blocks[-1]:
        raise FormatError("the file ends before the names of the measures; the simulation may not have finished")
    return stacked([_read_block(block, Reading(kind, dialect or kind)) for block in blocks])


def _read_block(lines: list[Line], reading: Reading) -> Reading:
    if assignment(lines[0][1]):  # MEASFORM=2
        for number, line in lines:
            found = assignment(line)
            if found is None:
                raise FormatError(f"line {number}: expected `name = value`, found {shown(line)}")
            reading.add(*found, number)
        return reading
    read_wrapped_table(lines, reading)
    alters = reading.outputs.get(_LAST_NAME, [])
    for run, alter in enumerate(alters, 1):
        if alter is None or not alter.is_integer():
            raise FormatError(f"run {run} has no whole number under {_LAST_NAME}: values are missing or out of step")
    return reading


def read_wrapped_table(lines: list[Line], reading: Reading) -> None:
    """Names, then values, each wrapped at any width: only the count of tokens tells where a run ends."""
    tokens = [(number, token) for number, line in lines for token in _TOKEN.findall(line)]
    words = [token.lower() for _, token in tokens]
    if _LAST_NAME in words:
        width = words.index(_LAST_NAME) + 1
    else:
        width = next((index for index, word in enumerate(words) if is_number(word) or is_failure(word)), len(words))
    if not width:
        raise FormatError(f"line {lines[0][0]}: expected the names of the measures, found {shown(lines[0][1])}")
    values = tokens[width:]
    if not values:
        raise FormatError("there are names but no values; the simulation may not have finished")
    if len(values) % width:
        raise FormatError(
            f"line {values[-1][0]}: {len(values)} values do not make whole runs of {width} names "
            f"({len(values) % width} left over); the file is cut short or still being written"
        )
    for index, name in enumerate(words[:width]):
        column = [
            None if token.lower() == "error" else reading.value(name, token, number)
            for number, token in values[index::width]
        ]
        if reading.outputs.setdefault(name, column) != column:
            reading.fault(name, tokens[index][0], "the name is used twice, with different values")
