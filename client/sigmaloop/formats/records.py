"""Instruments' files in which each row begins with its kind: Eagle testers' datalogs, and Keysight's B1500 exports."""

from __future__ import annotations

import contextlib
import re
from collections import Counter

from sigmaloop.errors import FormatError
from sigmaloop.formats.column import Column, Columns
from sigmaloop.formats.grid import Cell, Grid, Row, check_shape
from sigmaloop.formats.rows import written
from sigmaloop.formats.text import shown

_EAGLE_TEST, _EAGLE_RESULT, _EAGLE_PART = "10", "100", "130"


def read_records(grid: Grid) -> Columns | None:
    """None for any other file."""
    kinds = {_kind(row) for row in grid.rows}
    if {"dataname", "datavalue"} <= kinds:
        return _read_analyser(grid)
    results = [row for row in grid.rows if _kind(row) == _EAGLE_RESULT]
    if results and _EAGLE_TEST in kinds and all(row.at(3) in ("P", "F") for row in results[:-1] or results):
        tests = [row for row in grid.rows if _kind(row) == _EAGLE_TEST]
        if not any(row.at(3) in ("P", "F") for row in tests):  # as in a plain table whose dies have these numbers
            return _read_datalog(grid, tests)
    return None


def _kind(row: Row) -> str:
    kind = written(row.at(0)).lower()
    with contextlib.suppress(ValueError):
        return written(float(kind))
    return kind


def _read_datalog(grid: Grid, tests: list[Row]) -> Columns:
    """A test is defined once. Each die then has a row for each result, and one that closes it."""
    defined = {row.at(1): row for row in tests}
    dies: list[tuple[Row, dict[Cell, Cell]]] = []
    values: dict[Cell, Cell] = {}
    alarms = 0
    for row in grid.rows:
        if _kind(row) == _EAGLE_PART:
            dies.append((row, values))
            values = {}
        elif _kind(row) == _EAGLE_RESULT:
            if (test := row.at(1)) not in defined or test in values:
                fault = "comes twice for one die" if test in values else "is never defined"
                raise FormatError(f"{grid.place(row.number, None)}: test {shown(test)} {fault} in this Eagle datalog")
            alarms += row.at(2) != ""
            values[test] = row.at(4) if row.at(2) == "" else ""
    if not dies:
        raise FormatError("this Eagle datalog ends before its first die does; the file may be cut short")
    check_shape(len(dies) * len(defined), len(defined))
    grid.notes.append(f"Read as an Eagle tester's datalog of {len(dies)} dies.")
    if values:
        grid.notes.append("Skipped the last die's results, as no record closes them; the file may be cut short.")
    if alarms:
        grid.notes.append(f"Results with an alarm count as missing: {alarms}.")
    lines = [row.number for row, _ in dies]
    columns = {
        "die": Column([str(number) for number in range(1, len(dies) + 1)], lines),
        "site": Column([row.at(1) for row, _ in dies], lines),
        "bin": Column([row.at(7) for row, _ in dies], lines),
    }
    uses = Counter([*columns, *(written(row.at(6)).lower() for row in defined.values())])
    for test, row in defined.items():
        name = written(row.at(6))
        name = name if name and uses[name.lower()] == 1 else f"{name or 'test'}_{written(test)}"
        if any(test in values for _, values in dies):
            columns[name] = Column([values.get(test, "") for _, values in dies], lines, unit=written(row.at(5)))
    return columns


def _read_analyser(grid: Grid) -> Columns:
    """Settings, then the names and the values, once for each measurement."""
    names: list[str] = []
    rows: list[tuple[int, Row]] = []
    run = 0
    for row, below in zip(grid.rows, [*grid.rows[1:], None], strict=True):
        is_among_values = run and below is not None and _kind(below) == "datavalue"
        if is_among_values and not re.match("dataname$|datavalue$|dimension|unit", _kind(row)):
            raise FormatError(f"{grid.place(row.number, None)} begins with {shown(row.at(0))}, where DataValue belongs")
        if _kind(row) == "dataname":
            own = [written(cell) for cell in row.filled()[1:]]
            if (run and own != names) or len({name.lower() for name in own}) < len(own):
                raise FormatError(
                    f"{grid.place(row.number, None)} names a column twice, or other columns than the first "
                    "measurement; export each measurement by itself"
                )
            names, run = own, run + 1
        elif _kind(row) == "datavalue":
            if len(row.cells) <= len(names) or any(cell != "" for cell in row.cells[len(names) + 1 :]):
                raise FormatError(f"{grid.place(row.number, None)} does not have a value for each of the DataName row")
            rows.append((run, row))
    lines = [row.number for _, row in rows]
    columns = {"run": Column([str(number) for number, _ in rows], lines)} if run > 1 else {}
    settings = (written(cell) for row in grid.rows if not _kind(row).startswith("data") for cell in row.cells)
    grid.notes.append("Read as a parameter analyser's export, without its settings.")
    if run == 1 and any(re.search(r"sweep|primary\.st", text, re.IGNORECASE) for text in settings):
        grid.notes.append("Its rows are the steps of one sweep of one device, so they show no variation between parts.")
    return columns | {name: Column([row.at(at) for _, row in rows], lines, at) for at, name in enumerate(names, 1)}
