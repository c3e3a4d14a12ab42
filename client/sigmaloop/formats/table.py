"""CSV, TSV and xlsx as people save them, read to named columns."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

from sigmaloop.errors import FormatError
from sigmaloop.formats.delimited import read_grid
from sigmaloop.formats.grid import Cell, Grid
from sigmaloop.formats.layout import SCALE, Layout, find_layout, is_unit
from sigmaloop.formats.marks import BEYOND_DOUBT, Evidence, Marks, is_numeral
from sigmaloop.formats.numbers import AmbiguousNumberError, check_dialect, is_missing, parse_number
from sigmaloop.formats.text import decode_noting_guess, naming, shown

WORKBOOK_MAGIC = b"PK\x03\x04"

# Columns in which numbers and text may mix, as in lots 1041 and 1041B.
_LABEL = re.compile(
    r"(?:lot|batch|wafer|slot|site|die|chip|device|dut|part|serial|sample|bin|name|label|date|error|status|notes?"
    r"|comments?|remarks?)[ _-]?(?:id|no\.?|nr\.?|number|name|#)?",
    re.IGNORECASE,
)
# What someone meant as a value, though it cannot be read: "<0.1", "(3.2)", "0.5 furlongs". Not a date.
_ATTEMPTED_NUMBER = re.compile(r"[<>≤≥~≈±($€£ ]*[+-]?[0-9]*[.,][0-9]+(?![0-9]*[./:-][0-9])|[<>≤≥~≈±($€£]+ ?[0-9]")
_NAME_WITH_UNIT = re.compile(r"(.*?\S)( ?)[(\[] ?([^()\[\]]+?) ?[)\]]")
_PROBE = re.compile(r"[vip](?:db|m|p|r|i|[0-9])?|db|mag|ph|abs|max|min|avg|rms", re.IGNORECASE)
_LONGEST_NAME = 1000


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
        for key in self.columns:
            if key.lower() == name.lower():
                return key
        there = ", ".join(map(shown, list(self.columns)[:20]))
        raise FormatError(f"{self.source}: no column is named {shown(name)}; there are {there}")


def read_table(
    data: bytes,
    *,
    source: str,
    decimal: str | None = None,
    dialect: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    strict: bool = True,
) -> Table:
    """Read a table; `source` names it in messages.

    A column of numbers with a cell that cannot be read is an error. With `strict=False` the error waits until
    `Table.numbers` asks for that column.
    """
    with naming(source):
        check_dialect(dialect)
        if decimal not in (None, ".", ","):
            raise FormatError(f"the decimal option is '.' or ',', not {shown(decimal)}")
        grid, guessed = _grid(data, encoding, sheet)
        layout = find_layout(grid)
        if not layout.body:
            raise FormatError(f"there are no rows of data under the names in {grid.row_word} {layout.header.number}")
        grid.notes.extend(layout.notes)
        positions, units = _names(grid, layout)
        if guessed:
            _check_guessed_letters(grid, [*positions, *units.values()])
        _check_widths(grid, layout, positions)
        table = _convert(source, grid, layout, positions, units, decimal, dialect)
        if strict and table.damaged:
            raise FormatError(table.faults[table.damaged[0]])
        return table


def _grid(data: bytes, encoding: str | None, sheet: str | None) -> tuple[Grid, bool]:
    if data.startswith(WORKBOOK_MAGIC):
        from sigmaloop.formats.workbook import read_sheet

        return read_sheet(data, sheet), False
    if sheet is not None:
        raise FormatError("the sheet option is for xlsx workbooks, and this file is text")
    text, guessed = decode_noting_guess(data, encoding)
    if re.match(r"\s*<(?:\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise FormatError("the file is HTML or XML; save it as .xlsx or CSV")
    return read_grid(text), guessed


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


def _names(grid: Grid, layout: Layout) -> tuple[dict[str, int], dict[str, str]]:
    """Each name's position in a row, and the units that the header states."""
    header = layout.header
    written = {index: " ".join(str(cell).split()) for index, cell in enumerate(header.cells) if cell != ""}
    if written.get(0, "").startswith("# "):
        written[0] = written[0][2:]
    split = {index: _split_unit(name[:_LONGEST_NAME]) for index, name in written.items()}
    uses = Counter(name.lower() for name, _ in split.values())
    positions: dict[str, int] = {}
    units = {}
    taken = set()
    if 0 not in written and "index" not in uses and all(row.cells[0] != "" for row in layout.body):
        positions["index"] = 0
        grid.notes.append("The first column has no name and was read as 'index'.")
    for index, (name, unit) in split.items():
        if len(written[index]) > _LONGEST_NAME:
            raise FormatError(f"{grid.place(header, index)}: a name may have at most {_LONGEST_NAME:,} characters")
        if uses[name.lower()] > 1:
            name = written[index]
        if name.lower() in taken:
            raise FormatError(f"{grid.place(header, index)}: the name {shown(name)} is used twice; rename one")
        taken.add(name.lower())
        positions[name] = index
        if layout.units and not is_missing(below := str(layout.units.at(index))):
            unit = below.strip("()[] ")
        if unit:
            units[name] = unit
    scaled = [f"{name} in {unit}" for name, unit in units.items() if re.match(SCALE, unit) and is_unit(unit[1:])]
    if scaled:
        grid.notes.append(f"Values are kept as written, not converted to base units: {', '.join(scaled[:20])}.")
    return positions, units


def _split_unit(name: str) -> tuple[str, str]:
    """`vth (mV)` and `vth[mV]` hold a unit; `v(out)`, `v(A)` and `q[0]` do not."""
    parts = _NAME_WITH_UNIT.fullmatch(name)
    if parts and is_unit(parts[3]) and (parts[2] or not _PROBE.fullmatch(parts[1])):
        return parts[1], parts[3]
    return name, ""


def _check_widths(grid: Grid, layout: Layout, positions: dict[str, int]) -> None:
    """Refuse rows whose values may have slipped under the wrong names."""
    named = set(positions.values())
    needed = 1 + max(
        (
            index
            for name, index in positions.items()
            if not _LABEL.fullmatch(name) and not _only_text([row.at(index) for row in layout.body])
        ),
        default=0,
    )
    for row in layout.body:
        if len(row.cells) > len(named) or len(named) <= max(named):
            for index, cell in enumerate(row.cells):
                if cell != "" and index not in named and (grid.separator or is_numeral(cell)):
                    hint = " (a decimal comma needs quotation marks)" if grid.separator == "," else ""
                    raise FormatError(
                        f"{grid.place(row, index)}: {shown(cell)} stands in a column that has no name in "
                        f"{grid.row_word} {layout.header.number}; name the column, or remove the extra cell{hint}"
                    )
        if grid.separator and len(row.cells) < needed:
            raise FormatError(
                f"line {row.number} ({shown(row.cells[0])}) has {len(row.cells)} cells for {len(named)} names; "
                "the file may be cut short; give every column a cell, empty if there is no value"
            )


def _only_text(cells: list[Cell]) -> bool:
    return not any(map(is_numeral, cells)) and not all(is_missing(str(cell)) for cell in cells)


def _convert(
    source: str,
    grid: Grid,
    layout: Layout,
    positions: dict[str, int],
    units: dict[str, str],
    decimal: str | None,
    dialect: str | None,
) -> Table:
    cells = {name: [row.at(index) for row in layout.body] for name, index in positions.items()}
    evidence = {name: Evidence.of(cell for cell in column if isinstance(cell, str)) for name, column in cells.items()}
    whole = Evidence()
    for name, found in evidence.items():
        if not _LABEL.fullmatch(name):
            whole |= found
    table = Table(source, {}, units, grid.notes, [row.number for row in layout.body], cells, {}, [])
    for name, column in cells.items():
        marks = Marks(evidence[name], whole, grid.separator, decimal)
        values = table.columns[name] = []
        balance = 0  # cells meant as numbers, less cells of text
        for row, cell in zip(layout.body, column, strict=True):
            try:
                values.append(value := _value(cell, marks, dialect))
                balance += value is not None
            except FormatError as error:
                values.append(cell)
                attempted = isinstance(error, AmbiguousNumberError) or _ATTEMPTED_NUMBER.match(str(cell)[:60])
                balance += 1 if attempted else -1
                if name not in table.faults:
                    cause = error if isinstance(error, AmbiguousNumberError) else f"{shown(cell)} is not a number"
                    table.faults[name] = f"{grid.place(row, positions[name])}, column {shown(name)}: {cause}"
        if name in table.faults and not _LABEL.fullmatch(name) and (balance >= 0 or _varies_as_numbers(values)):
            table.damaged.append(name)
    if "," in whole.decimal or (grid.separator == ";" and not whole.decimal and _has_comma(cells)):
        table.notes.append("Commas were read as decimal marks.")
    return table


def _varies_as_numbers(values: list[float | str | None]) -> bool:
    """Whether the text, though in most cells, is a word or two for a failure among many different numbers."""
    distinct = set(values) - {None}
    texts = sum(isinstance(value, str) for value in distinct)
    return len(distinct) - texts > max(texts, 2)


def _has_comma(cells: dict[str, list[Cell]]) -> bool:
    return any("," in str(cell) and is_numeral(cell) for column in cells.values() for cell in column)


def _value(cell: Cell, marks: Marks, dialect: str | None) -> float | None:
    if isinstance(cell, float) or BEYOND_DOUBT.fullmatch(cell):
        return float(cell)
    return None if is_missing(cell) else parse_number(marks.with_point(cell), dialect=dialect)
