"""Results files of any format, told apart by their content."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence

from sigmaloop.errors import FormatError
from sigmaloop.formats.assignments import NGSPICE_SIGNS, assigned_names, read_assignments
from sigmaloop.formats.hspice import MEASURE_TABLE_SIGNS, read_measure_table, read_wrapped_table
from sigmaloop.formats.joining import combined, joined
from sigmaloop.formats.json_results import read_json_results
from sigmaloop.formats.levels import Texts
from sigmaloop.formats.listing import LISTING_SIGNS, read_listing
from sigmaloop.formats.ltspice import LTSPICE_SIGNS, read_ltspice_log
from sigmaloop.formats.numbers import check_dialect
from sigmaloop.formats.qspice import QSPICE_SIGNS, read_qspice_measures
from sigmaloop.formats.raw import RAW_SIGNS, is_binary_raw, read_raw
from sigmaloop.formats.reading import Reading, Results
from sigmaloop.formats.spectre import SPECTRE_SIGNS, read_spectre_measures
from sigmaloop.formats.table import WORKBOOK_MAGIC, Options, listed
from sigmaloop.formats.table_results import read_table_results
from sigmaloop.formats.text import check_size, decode, naming, numbered_lines, read_file
from sigmaloop.formats.unread import refuse_text_form
from sigmaloop.formats.where import chosen_rows, subject

_SIMULATORS = (
    (LISTING_SIGNS, read_listing),
    (QSPICE_SIGNS, read_qspice_measures),
    (MEASURE_TABLE_SIGNS, read_measure_table),
    (SPECTRE_SIGNS, read_spectre_measures),
    (LTSPICE_SIGNS, read_ltspice_log),
)
_SIGNS_WITHIN = 500_000
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"')
_ROW_OF_NUMBERS = re.compile(r"^[^\n=]*?(?:[0-9][,;|\t]|[,;|\t][-+]?[0-9]|[0-9] +[-+]?[0-9])", re.MULTILINE)
_XYCE_STEPS = re.compile(r"\s*STEP\s")
_XYCE_STEPS_END = "End of Xyce"
_ANALYSIS_SUFFIX = re.compile(r"\.m[tsac]([0-9]+)(?:\.csv)?$")


def read_results(
    data: bytes,
    *,
    source: str,
    names: Sequence[str] | None = None,
    dialect: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: str | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    pivot: str | Sequence[str] | None = None,
    convert_units: bool = False,
    texts: Texts | None = None,
) -> Results:
    """Read the values of `names`, or of everything that the file measures; `source` names it in messages.

    With `names`, every list has one value a run. A name that the file lacks counts as failed in a log, where a
    failed measure leaves no line, and is an error in the formats that list their failures. `texts` lists the
    values of each name that takes texts; such a value is read as its place in the list. The other options are those
    of `read_table`.
    """
    shaping = listed(header), listed(where), listed(pivot)
    options = Options(decimal, dialect, encoding, sheet, *shaping, convert_units, _by_lower_case(texts))
    with naming(source):
        return _read(data, source, names, options).select(names)


def read_result_files(
    paths: Iterable[str | os.PathLike[str]],
    *,
    names: Sequence[str] | None = None,
    dialect: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: str | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    pivot: str | Sequence[str] | None = None,
    convert_units: bool = False,
    texts: Texts | None = None,
    one_run: bool = False,
) -> Results:
    """Read several files as one, in the order of the numbers in their names (`.mt2` before `.mt10`).

    Files that differ only in the analysis (`x.mt0`, `x.ma0`, `x.mc0`) hold different values of the same runs, and so
    do files that number their runs and have no measure in common.
    Xyce's `.res` file gives the stepped parameters of the others' runs.
    With `one_run`, an ngspice log may repeat measures other than `names`.
    """
    only = [name.lower() for name in names or ()] if one_run and not where else []
    shaping = listed(header), listed(where), listed(pivot)
    options = Options(decimal, dialect, encoding, sheet, *shaping, convert_units, _by_lower_case(texts), only)
    sources = sorted({os.fspath(path) for path in paths}, key=_natural_order)
    if not sources:
        raise FormatError("no results file was given")
    groups: dict[str, tuple[str, Reading]] = {}
    steps = []
    for source in sources:
        data = read_file(source)
        with naming(source):
            reading = _read(data, source, names, options)
        if len(sources) > 1:
            reading.faults = {name: f"in {source}, {fault}" for name, fault in reading.faults.items()}
        key = _ANALYSIS_SUFFIX.sub(r".m*\1", source)
        if reading.format == "xyce steps" and len(sources) > 1:
            steps.append((source, reading))
        else:
            groups[key] = joined(groups[key], (source, reading)) if key in groups else (source, reading)
    whole = combined(list(groups.values()) or [steps.pop()])
    for source, reading in steps:
        reading.outputs, reading.extras = {}, reading.outputs
        _, whole = joined((sources[0], whole), (source, reading))
    with naming(sources[0] if len(sources) == 1 else f"{sources[0]} to {sources[-1]}"):
        return whole.select(names)


def _by_lower_case(texts: Texts | None) -> Texts:
    return {name.lower(): values for name, values in (texts or {}).items()}


def _natural_order(path: str) -> list[tuple[str, int]]:
    return [(text, int(digits or -1)) for text, digits in re.findall(r"([^0-9]*)([0-9]*)", path)]


def _read(data: bytes, source: str, names: Sequence[str] | None, options: Options) -> Reading:
    check_dialect(options.dialect)
    check_size(data)
    if data.startswith(WORKBOOK_MAGIC) or options.header:
        return read_table_results(data, source, names, options)
    if is_binary_raw(data):
        reading = read_raw(data)
    else:
        text = decode(data, encoding=options.encoding).replace("\xa0", " ")
        reading = _read_known_form(text, options) or _read_table_or_log(data, text, source, names, options)
    if reading.format not in ("table", "json"):
        for name in options.texts.keys() & (reading.outputs | reading.extras).keys():
            reading.faults[name] = f"{name} takes texts, which only a table or JSON can give"
    if options.where and reading.format != "table":
        if reading.format == "json" and any(subject(each, options.texts) for each in options.where):
            raise FormatError("rows cannot be chosen by a text in JSON; use a table")
        reading.keep(chosen_rows(reading.extras | reading.outputs, options.where, reading.dialect, reading.notes))
    return reading


def _read_known_form(text: str, options: Options) -> Reading | None:
    if _JSON.match(text):
        return read_json_results(text, options.dialect, options.texts)
    if RAW_SIGNS.match(text, 0, _SIGNS_WITHIN):
        return read_raw(text.encode())
    if _XYCE_STEPS.match(text) and _XYCE_STEPS_END in text:
        reading = Reading("xyce steps")
        read_wrapped_table(list(numbered_lines(text.partition(_XYCE_STEPS_END)[0])), reading)
        return reading
    if NGSPICE_SIGNS.search(text, 0, _SIGNS_WITHIN):
        return _noting_cut(read_assignments(text, options.dialect, options.only), text)
    for signs, read in _SIMULATORS:
        if signs.search(text, 0, _SIGNS_WITHIN):
            return _noting_cut(read(text, options.dialect), text)
    refuse_text_form(text)
    return None


def _read_table_or_log(data: bytes, text: str, source: str, names: Sequence[str] | None, options: Options) -> Reading:
    """A table may have `temp = 25` above its names, and a log may have a few measures among rows of numbers."""
    assigned = assigned_names(text)
    declared = {name.lower() for name in names or ()}
    lines = sum(1 for _ in numbered_lines(text))
    has_rows = 3 * len(_ROW_OF_NUMBERS.findall(text)) >= lines
    could_be_log = bool(declared.intersection(assigned) or (assigned and not has_rows) or (declared and not lines))
    if not could_be_log or len(assigned) < lines:
        try:
            table = read_table_results(data, source, names, options)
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
