"""Spectre's `.measure` files: single values, sweeps, and the tabular form."""

from __future__ import annotations

import re
from collections import Counter

from sigmaloop.errors import FormatError
from sigmaloop.formats.assignments import assignment
from sigmaloop.formats.hspice import Line, read_wrapped_table
from sigmaloop.formats.reading import Reading, check_count
from sigmaloop.formats.text import numbered_lines, shown

SPECTRE_SIGNS = re.compile(
    r"^[ \t]*(?:Exported variables from|(?:Measurement Name|Swept Measurements)[ \t]*:)"
    r"|\A(?=[\s\S]*?^simulator[ \t]*:[ \t]*spectre)(?=[\s\S]*?^[^\s=]+[ \t]*=)"
    r"|^\S+[ \t]+\S+[ \t]+@[ \t]+\S+[ \t]+=",
    re.MULTILINE | re.IGNORECASE,
)
_PREAMBLE = re.compile(r"[A-Za-z][\w -]*:(?:\s|$)")

# Where in a sweep a value was taken: each parameter with its value, as written.
Place = tuple[tuple[str, str], ...]


def read_spectre_measures(text: str, dialect: str | None) -> Reading:
    reading = Reading("spectre", dialect or "spectre")
    swept: list[tuple[int, str, Place, str]] = []
    tables: list[list[Line]] = [[]]
    unfinished = ""
    for number, line in numbered_lines(text):
        if _PREAMBLE.match(line) or line.startswith("Exported variables"):
            tables.append([])
        elif "@" in line or unfinished:
            # A nested sweep puts each parameter on a line of its own.
            unfinished += " " + line
            if "=" in line:
                swept.append(_swept_value(unfinished, number))
                unfinished = ""
        elif found := assignment(line):
            reading.add(*found, number)
        else:
            tables[-1].append((number, line))
    if unfinished:
        raise FormatError(f"the file ends in the middle of {shown(unfinished.strip())}")
    for table in filter(None, tables):
        read_wrapped_table(table, reading)
    _align(swept, reading)
    return reading


def _swept_value(entry: str, number: int) -> tuple[int, str, Place, str]:
    left, _, value = entry.partition("=")
    name, *words = left.replace("@", " @ ").replace(",", " ").lower().split() or [""]
    if not words or len(words) % 3 or set(words[1::3]) != {"@"}:
        raise FormatError(f"line {number}: expected `name parameter @ value = value`, found {shown(entry.strip())}")
    return number, name, tuple(zip(words[::3], words[2::3], strict=True)), value.strip()


def _align(swept: list[tuple[int, str, Place, str]], reading: Reading) -> None:
    """Pair values by their place in the sweep, so that one left out cannot shift the rest."""
    visits: Counter[tuple[str, Place]] = Counter()
    sweeps: dict[tuple[str, ...], dict[tuple[Place, int], dict[str, float | None]]] = {}
    lines: dict[Place, int] = {}
    for number, name, place, value in swept:
        visits[name, place] += 1
        lines.setdefault(place, number)
        runs = sweeps.setdefault(tuple(parameter for parameter, _ in place), {})
        runs.setdefault((place, visits[name, place]), {})[name] = reading.value(name, value, number)
    check_count(len({name for _, name, _, _ in swept}) * sum(map(len, sweeps.values())))
    for parameters, runs in sweeps.items():
        for name in dict.fromkeys(name for run in runs.values() for name in run):
            reading.outputs.setdefault(name, []).extend(run.get(name) for run in runs.values())
        for index, parameter in enumerate(parameters):
            column = [reading.value(parameter, place[index][1], lines[place]) for place, _ in runs]
            reading.extras.setdefault(parameter, []).extend(column)
