"""CSV, TSV and xlsx as people save them, read to named columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from sigmaloop.errors import FormatError
from sigmaloop.formats.ade import read_detail
from sigmaloop.formats.assignments import is_log, read_assignments
from sigmaloop.formats.column import LABEL, Column, Columns, named, parsed
from sigmaloop.formats.delimited import read_grid
from sigmaloop.formats.grid import Cell, Grid
from sigmaloop.formats.header import layout_with_names, named_columns
from sigmaloop.formats.known_names import with_known_names
from sigmaloop.formats.layout import find_layout
from sigmaloop.formats.levels import Texts
from sigmaloop.formats.long_tables import quantity_key, sweep_key
from sigmaloop.formats.numbers import check_dialect
from sigmaloop.formats.pivot import pivot
from sigmaloop.formats.records import read_records
from sigmaloop.formats.text import decode_noting_guess, naming, shown
from sigmaloop.formats.units import converted, scaled_units
from sigmaloop.formats.unread import refuse_text_form
from sigmaloop.formats.where import chosen_rows, subject

WORKBOOK_MAGIC = b"PK\x03\x04"


@dataclass(frozen=True)
class Options:
    """How to read a file, where its content leaves a doubt, and what to make of it. See `read_table`."""

    decimal: str | None = None
    dialect: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: Sequence[str] = ()
    where: Sequence[str] = ()
    pivot: Sequence[str] = ()
    convert_units: bool = False
    texts: Texts = field(default_factory=dict)
    """For results alone, by lower-case name."""
    only: Sequence[str] = ()
    """For an ngspice log of one run: the lower-case names to read."""


@dataclass(frozen=True)
class Table:
    """Columns by name, in the order of the file. A missing or failed value is None."""

    source: str
    columns: dict[str, list[float | str | None]]
    units: dict[str, str]
    notes: list[str]
    lines: list[int] = field(repr=False)
    """Where each row stands in the file."""
    cells: dict[str, list[Cell]] = field(repr=False)
    """The columns as written."""
    faults: dict[str, str] = field(repr=False)
    """For each column that is not all numbers, its first other cell and the cause."""
    damaged: list[str] = field(repr=False)
    """The columns with a fault that are nevertheless meant as numbers."""
    settings: list[str] = field(default_factory=list, repr=False)
    """The columns that say how a run was set up, where the file's form tells them from measurements."""
    scaled: dict[str, str] = field(default_factory=dict, repr=False)
    """The columns that were left in a unit such as mV or nm, with that unit."""

    def numbers(self, name: str) -> list[float | None]:
        """A column, whatever the case of its name, or an error that names the first cell that is no number."""
        key = self._key(name)
        if key in self.faults:
            raise FormatError(f"{self.source}: {self.faults[key]}")
        return [value if isinstance(value, float) else None for value in self.columns[key]]

    def texts(self, name: str) -> list[str | None]:
        """A column as it was written; None only where a cell is empty."""
        return [str(cell) or None for cell in self.cells[self._key(name)]]

    def _key(self, name: str) -> str:
        with naming(self.source):
            return named(self.columns, name)


def read_table(
    data: bytes,
    *,
    source: str,
    decimal: str | None = None,
    dialect: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    strict: bool = True,
    header: str | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    pivot: str | Sequence[str] | None = "none",
    convert_units: bool = False,
) -> Table:
    """Read a table; `source` names it in messages.

    A column of numbers with a cell that cannot be read is an error. With `strict=False` the error waits until
    `Table.numbers` asks for that column.

    `header` names the columns of a file of bare numbers, and `where` holds conditions on the rows, such as "bin=1".
    `pivot` names the columns whose values become columns; with "auto" or None, those of a long table are found.
    `convert_units` takes a column in mV or nm to base units.
    """
    options = Options(decimal, dialect, encoding, sheet, listed(header), listed(where), listed(pivot), convert_units)

    def find_key(columns: Columns) -> str | None:
        return quantity_key(columns, of_results=False, fewest=1 if where else 2) or sweep_key(columns)

    with naming(source):
        table = _shaped(*(_read_printed(data, options) or _read_columns(data, options)), source, options, find_key)
        if strict and table.damaged:
            raise FormatError(table.faults[table.damaged[0]])
        return table


def listed(option: str | Sequence[str] | None) -> list[str]:
    return [option] if isinstance(option, str) else list(option or ())


def shaped_table(
    data: bytes, source: str, options: Options, find_key: Callable[[Columns], str | None], known: Sequence[str] = ()
) -> Table:
    """`find_key` gives the column to pivot on, where the options leave that open. `known` names match first."""
    return _shaped(*_read_columns(data, options), source, options, find_key, known)


def _shaped(
    grid: Grid,
    columns: Columns,
    source: str,
    options: Options,
    find_key: Callable[[Columns], str | None],
    known: Sequence[str] = (),
) -> Table:
    columns = with_known_names(columns, known)
    # A condition may be about a column of the long table or of the wide one.
    early = [condition for condition in options.where if subject(condition, columns)]
    columns = _chosen(columns, early, options, grid)
    keys = [key.lower() for key in _split_at_commas(options.pivot)]
    if keys in ([], ["auto"]):
        while key := find_key(columns):
            columns = pivot(columns, key, grid.notes)
    elif keys != ["none"]:
        for key in keys:
            columns = pivot(columns, named(columns, key), grid.notes)
    columns = with_known_names(columns, known)
    columns = _chosen(columns, [condition for condition in options.where if condition not in early], options, grid)
    if options.convert_units:
        columns = converted(columns, grid.notes)
    if scaled := scaled_units(columns):
        some = ", ".join(f"{name} in {unit}" for name, unit in list(scaled.items())[:20])
        grid.notes.append(
            f"Values are kept as written, not converted to base units: {some}. A simulator expects base units; "
            "the option to convert units (--convert-units) gives them."
        )
    faults = {name: fault for name, column in columns.items() if (fault := column.fault(name, grid))}
    return Table(
        source,
        columns={name: column.values for name, column in columns.items()},
        units={name: column.unit for name, column in columns.items() if column.unit},
        notes=grid.notes,
        lines=next(iter(columns.values())).lines,
        cells={name: column.cells for name, column in columns.items()},
        faults=faults,
        damaged=[
            name
            for name in faults
            if not LABEL.fullmatch(name) and not columns[name].is_setting and columns[name].is_meant_as_numbers
        ],
        settings=[name for name, column in columns.items() if column.is_setting],
        scaled=scaled,
    )


def _split_at_commas(names: Sequence[str]) -> list[str]:
    """A comma inside brackets belongs to a name such as v(a,b)."""
    return [name.strip() for text in names for name in re.split(r",(?![^(]*\))", text)]


def _chosen(columns: Columns, conditions: list[str], options: Options, grid: Grid) -> Columns:
    if not conditions:
        return columns
    values = {name: column.values for name, column in columns.items()}
    rows = chosen_rows(values, conditions, options.dialect, grid.notes)
    return {name: column.take(rows) for name, column in columns.items()}


def _read_printed(data: bytes, options: Options) -> tuple[Grid, Columns] | None:
    """A log in which a loop printed `name = value`, with a row for each pass. None for any other file."""
    if data.startswith(WORKBOOK_MAGIC) or options.header or options.sheet is not None:
        return None
    check_dialect(options.dialect)
    if not is_log(text := decode_noting_guess(data, options.encoding).text.replace("\xa0", " ")):
        return None
    reading = read_assignments(text, options.dialect)
    results = reading.select([name for name, values in reading.outputs.items() if values] or None)
    grid = Grid([], None, ["Read as `name = value` lines; a row is one pass.", *results.notes])
    columns = {
        name: Column(["" if value is None else value for value in values], list(range(1, len(values) + 1)))
        for name, values in results.outputs.items()
    }
    return grid, parsed(columns, grid, None, options.dialect)


def _read_columns(data: bytes, options: Options) -> tuple[Grid, Columns]:
    check_dialect(options.dialect)
    if options.decimal not in (None, ".", ","):
        raise FormatError(f"the decimal option is '.' or ',', not {shown(options.decimal)}")
    names = _split_at_commas(options.header)
    if not all(names):
        raise FormatError("the header option has an empty name")
    grid, guessed = _grid(data, options)
    if columns := read_detail(grid):
        dialect: str | None = options.dialect or "spectre"
    elif columns := read_records(grid):
        dialect = options.dialect
    else:
        columns = named_columns(grid, layout_with_names(grid, names) if names else find_layout(grid))
        dialect = options.dialect
    if guessed:
        _check_guessed_letters(grid, [*columns, *(column.unit for column in columns.values())])
    return grid, parsed(columns, grid, options.decimal, dialect)


def _grid(data: bytes, options: Options) -> tuple[Grid, bool]:
    if data.startswith(WORKBOOK_MAGIC):
        from sigmaloop.formats.workbook import read_sheet

        return read_sheet(data, options.sheet), False
    if options.sheet is not None:
        raise FormatError("the sheet option is for xlsx workbooks, and this file is text")
    text, guessed = decode_noting_guess(data, options.encoding)
    refuse_text_form(text)
    return read_grid(text, has_names=not options.header), guessed


def _check_guessed_letters(grid: Grid, texts: list[str]) -> None:
    for text in texts:
        if re.search(r"[^\0-\x7f]{4}|\ufffd", text):
            raise FormatError(
                f"the file is not UTF-8, and as Windows-1252 it has the name {shown(text)}; "
                "set the encoding option (such as cp1251, gbk or shift_jis), or save it as UTF-8"
            )
    grid.notes.append(
        "The file is not UTF-8 and was read as Windows-1252; set the encoding option if names look wrong."
    )
