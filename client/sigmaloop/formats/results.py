"""Results files of any format, told apart by their content."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sigmaloop.errors import FormatError
from sigmaloop.formats.assignments import NGSPICE_SIGNS, assigned_names, read_assignments
from sigmaloop.formats.hspice import MEASURE_TABLE_SIGNS, read_measure_table, read_wrapped_table
from sigmaloop.formats.json_results import read_json_results
from sigmaloop.formats.ltspice import LTSPICE_SIGNS, read_ltspice_log
from sigmaloop.formats.numbers import check_dialect
from sigmaloop.formats.reading import Reading, Results, stacked
from sigmaloop.formats.spectre import SPECTRE_SIGNS, read_spectre_measures
from sigmaloop.formats.table import WORKBOOK_MAGIC, read_table
from sigmaloop.formats.text import decode, naming, numbered_lines, read_file, shown

_SIMULATORS = (
    (NGSPICE_SIGNS, read_assignments),
    (MEASURE_TABLE_SIGNS, read_measure_table),
    (SPECTRE_SIGNS, read_spectre_measures),
    (LTSPICE_SIGNS, read_ltspice_log),
)
_SIGNS_WITHIN = 500_000
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"')
_ROW_OF_NUMBERS = re.compile(r"^[^\n=]*?(?:[0-9][,;|\t]|[,;|\t][-+]?[0-9]|[0-9] +[-+]?[0-9])", re.MULTILINE)
_XYCE_STEPS = re.compile(r"\s*STEP\s")
_XYCE_STEPS_END = "End of Xyce"
_NO_ERROR = frozenset({"none", "null", "nan", "n/a", "-", "0", "0.0", "ok", "no", "false"})
_ANALYSIS_SUFFIX = re.compile(r"\.m[tsa]([0-9]+)$")


@dataclass(frozen=True)
class _Options:
    names: Sequence[str] | None
    dialect: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None


def read_results(
    data: bytes,
    *,
    source: str,
    names: Sequence[str] | None = None,
    dialect: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Results:
    """Read the values of `names`, or of everything that the file measures; `source` names it in messages.

    With `names`, every list has one value a run. A name that the file lacks counts as failed in a log, where a
    failed measure leaves no line, and is an error in the formats that list their failures.
    """
    reading = _read(data, source, _Options(names, dialect, decimal, encoding, sheet))
    with naming(source):
        return reading.select(names)


def read_result_files(
    paths: Iterable[str | os.PathLike[str]],
    *,
    names: Sequence[str] | None = None,
    dialect: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Results:
    """Read several files as one, in the order of the numbers in their names (`.mt2` before `.mt10`).

    Files that differ only in the analysis (`x.mt0`, `x.ma0`, `x.ms0`) hold different measures of the same runs.
    Xyce's `.res` file gives the stepped parameters of the others' runs.
    """
    options = _Options(names, dialect, decimal, encoding, sheet)
    sources = sorted({os.fspath(path) for path in paths}, key=_natural_order)
    if not sources:
        raise FormatError("no results file was given")
    groups: dict[str, Reading] = {}
    steps = []
    for source in sources:
        reading = _read(read_file(source), source, options)
        if len(sources) > 1:
            reading.faults = {name: f"in {source}, {fault}" for name, fault in reading.faults.items()}
        key = _ANALYSIS_SUFFIX.sub(r".m*\1", source)
        if reading.format == "xyce steps" and len(sources) > 1:
            steps.append((source, reading))
        elif groups.setdefault(key, reading) is not reading:
            _join(groups[key], reading, source)
    whole = stacked(list(groups.values()) or [steps.pop()[1]])
    for source, reading in steps:
        reading.outputs, reading.extras = {}, reading.outputs
        _join(whole, reading, source)
    with naming(sources[0] if len(sources) == 1 else f"{sources[0]} to {sources[-1]}"):
        return whole.select(names)


def _natural_order(path: str) -> list[tuple[str, int]]:
    return [(text, int(digits or -1)) for text, digits in re.findall(r"([^0-9]*)([0-9]*)", path)]


def _join(reading: Reading, other: Reading, source: str) -> None:
    """Add another file's values of the same runs."""
    if other.runs != reading.runs:
        raise FormatError(f"{source}: it has {other.runs} runs, and the files that go with it have {reading.runs}")
    for name, column in other.outputs.items():
        if reading.outputs.setdefault(name, column) != column:
            reading.faults.setdefault(name, f"{shown(name)} has other values in {source}; give each measure one name")
    reading.extras |= other.extras
    reading.faults |= other.faults
    reading.notes += other.notes


def _read(data: bytes, source: str, options: _Options) -> Reading:
    if data.startswith(WORKBOOK_MAGIC):
        return _read_table(data, source, options)
    with naming(source):
        check_dialect(options.dialect)
        text = decode(data, encoding=options.encoding).replace("\xa0", " ")
        if _JSON.match(text):
            return read_json_results(text, options.dialect)
        if _XYCE_STEPS.match(text) and _XYCE_STEPS_END in text:
            reading = Reading("xyce steps")
            read_wrapped_table(list(numbered_lines(text.partition(_XYCE_STEPS_END)[0])), reading)
            return reading
        for signs, read in _SIMULATORS:
            if signs.search(text, 0, _SIGNS_WITHIN):
                return _noting_cut(read(text, options.dialect), text)
    return _read_table_or_log(data, text, source, options)


def _read_table_or_log(data: bytes, text: str, source: str, options: _Options) -> Reading:
    """A table may have `temp = 25` above its names, and a log may have a few measures among rows of numbers."""
    assigned = assigned_names(text)
    declared = {name.lower() for name in options.names or ()}
    lines = sum(1 for _ in numbered_lines(text))
    has_rows = 3 * len(_ROW_OF_NUMBERS.findall(text)) >= lines
    could_be_log = bool(declared.intersection(assigned) or (assigned and not has_rows) or (declared and not lines))
    if not could_be_log or len(assigned) < lines:
        try:
            table = _read_table(data, source, options)
        except FormatError:
            if not could_be_log:
                raise
        else:
            named = table.outputs.keys() | table.extras.keys()
            if not could_be_log or (table.outputs and declared <= named and not any("=" in name for name in named)):
                return table
    return _noting_cut(read_assignments(text, options.dialect), text)


def _noting_cut(reading: Reading, text: str) -> Reading:
    if text[-1:].isdigit():
        reading.notes.append("The last line has no line end: check that the file was not cut short in a number.")
    return reading


def _read_table(data: bytes, source: str, options: _Options) -> Reading:
    table = read_table(
        data,
        source=source,
        decimal=options.decimal,
        dialect=options.dialect,
        encoding=options.encoding,
        sheet=options.sheet,
        strict=False,
    )
    reading = Reading("table", notes=list(table.notes))
    declared = {name.lower() for name in options.names or ()}
    for name, column in table.columns.items():
        key = name.lower()
        values = [value if isinstance(value, float) else None for value in column]
        is_text = name in table.faults and name not in table.damaged
        if key == "error" and key not in declared and (is_text or not any(values)):
            reading.errors = [None if str(text).lower() in _NO_ERROR else text for text in table.texts(name)]
            continue
        (reading.extras if is_text else reading.outputs)[key] = values
        if name in table.faults:
            reading.faults[key] = table.faults[name]
        if is_text and not declared:
            reading.notes.append(f"Left out a column of text: {table.faults[name]}.")
    return reading
